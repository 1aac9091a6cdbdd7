"""What a sweep's writer and readers share: the units of sweep.csv, how its numbers are shown, and target.json."""

import json
from pathlib import Path
from typing import Any

from cpct.errors import InputError
from cpct.machine.atomic import write_file
from cpct.numerics.notation import plus_minus
from cpct.observables import quantity_named
from cpct.results.files import FORMAT

UNITS = "units"  # the column of sweep.csv that maps each column with a unit to that unit, as JSON
TARGET = "target.json"
# What the screen and the figure show beside the main result, if the points have it.
ALSO_SHOWN = ("gauge_factor",)
OF_IMAGES = ("spanning_fraction", "volume_fraction")  # what they show of images, beside any conductivity


def units_in_a_cell(text: str | None) -> dict[str, str]:
    """Read one cell of the column `units`; the result is empty if the cell is, or if it holds something else."""
    try:
        units = json.loads(text or "")
    except (ValueError, RecursionError):
        return {}
    return {name: str(unit) for name, unit in units.items()} if isinstance(units, dict) else {}


def in_words(name: str, unit: str, number: float, error: float | None = None) -> str:
    """Write a number of one of a sweep's columns, which is in `unit`, as people read it: "1.20 ± 0.03 %"."""
    unit, factor = quantity_named(name).shown_in or (unit, 1.0)
    digits = plus_minus(factor * number, factor * error) if error else f"{factor * number:.7g}"
    return f"{digits} {unit}".rstrip()


def read_target(directory: Path) -> dict[str, Any] | None:
    """Read the answer to the target of a sweep; None if its folder holds none that cpct wrote."""
    try:
        answer = json.loads((directory / TARGET).read_bytes())
    except (OSError, ValueError, RecursionError):
        return None
    is_ours = isinstance(answer, dict) and answer.get("format") == FORMAT and "reached" in answer
    return answer if is_ours else None


def check_room_for_a_target(directory: Path) -> None:
    """Raise `InputError` if storing the answer to a target would overwrite a file that cpct did not write."""
    if (directory / TARGET).exists() and not read_target(directory):
        raise InputError(
            f"{directory / TARGET} exists and cpct did not write it. Move it away, or choose another -o."
        )


def write_target(directory: Path, answer: dict[str, Any]) -> None:
    """Store the answer to the target of a sweep in its folder."""
    text = json.dumps({"format": FORMAT} | answer, indent=2, allow_nan=False) + "\n"
    write_file(directory / TARGET, lambda stream: stream.write(text.encode()))


def forget_target(directory: Path) -> None:
    """Remove the stored answer to a target, which does not belong to the table that is about to be written."""
    if read_target(directory):
        (directory / TARGET).unlink(missing_ok=True)
