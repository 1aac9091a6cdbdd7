#!/usr/bin/env bash
# A sweep as a job array, without submitit:  sbatch scripts/array.sbatch config.toml
#SBATCH --array=1-4
#SBATCH --time=60
#SBATCH --cpus-per-task=1
cpct sweep "$1" --shard "$SLURM_ARRAY_TASK_ID/$SLURM_ARRAY_TASK_COUNT"
