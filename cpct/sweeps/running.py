"""The way of every sweep: prepare its folder, run the missing points here or on a cluster, and collect them."""

from collections.abc import Sequence

from cpct.config.document import Document
from cpct.config.sections import Slurm
from cpct.config.validation import validate
from cpct.machine.atomic import make_folder
from cpct.machine.monitor import Monitor
from cpct.results.sweep_files import forget_target
from cpct.sweeps import ledger, local
from cpct.sweeps.points import Sweep


def slurm_settings(document: Document) -> Slurm:
    """The config's section [slurm], checked, or the defaults if it has none."""
    return validate({"slurm": document.tables.get("slurm", {})}).slurm or Slurm()


def prepare(grid: Sweep, indices: Sequence[int]) -> list[int]:
    """Create the folder of a parameter sweep, and return those `indices` whose runs have no up-to-date result yet.

    Raises `InputError` if the folder holds a sweep.csv that cpct did not write.
    """
    ledger.check_table(grid)
    make_folder(grid.directory)
    forget_target(grid.directory)
    return local.missing(grid, indices)


def run_and_collect(
    grid: Sweep, wanted: list[int], jobs: int, cluster: Slurm | None, monitor: Monitor
) -> list[ledger.Row]:
    """Carry out the `wanted` runs of a parameter sweep, then write sweep.csv and return its rows, those of all runs.

    The runs go to Slurm if `cluster` gives its settings, and otherwise to `jobs` local processes. sweep.csv is also
    written if they are interrupted.
    """
    try:
        ledger.forget_causes(grid, wanted)
        if cluster and wanted:
            from cpct.sweeps.slurm import run_array

            run_array(grid, wanted, cluster, monitor)
        else:
            local.run_points(grid, wanted, jobs, monitor)
    except KeyboardInterrupt:
        ledger.collect(grid)
        raise
    return ledger.collect(grid)
