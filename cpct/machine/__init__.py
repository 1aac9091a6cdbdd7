"""What a run needs of its machine: files in and out, CPUs, progress, and the limits of a job's size."""
