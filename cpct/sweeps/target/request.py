"""What a target asks for: the quantity and its value, the key that is varied, and the command that is run."""

import contextlib
import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from cpct.config.document import Document
from cpct.config.values import value_of, values_in
from cpct.errors import CpctError, InputError, Remark, joined_with_and, suggest
from cpct.machine.limits import SMALLEST_NUMBER
from cpct.model.units import SQUARE, converted, is_known, size_in, split_quantity, without_its_basis
from cpct.observables import declarations, quantity_named
from cpct.results.files import CALIBRATED
from cpct.runs.settle import settle
from cpct.sweeps.ledger import Row
from cpct.sweeps.points import Sweep, sweep_of
from cpct.sweeps.target.series import Scale

_EXAMPLE = '"conductivity=1 S/m"'
_OF_A_THRESHOLD = re.compile(r"(?!estimated_).*_c(_err|:.*)?")
_CRITICAL_LOADINGS = (
    "density_c",
    "volume_fraction_c",
    "weight_fraction_c",
    "areal_mass_c",
    "transmittance_c",
)
# What a theory gives. If it covers the config, it is preferred to a simulation.
_OF_A_THEORY = (
    *("mean_cluster_size", "estimated_cluster_size", "estimated_d_c", "decay_length", "spanning_probability"),
    *("bond_probability", "links_per_particle", "pressure", "compressibility", "activity"),
    *("density", "d", "eta", "volume_fraction", "weight_fraction"),
)
_JUST_BELOW_ZERO = -1e-3  # times a listed value: a key that takes this may have either sign


class Goal(NamedTuple):
    """A quantity of the summary, and the number that it is to reach, in the unit that the user wrote."""

    quantity: str
    number: float
    unit: str

    @property
    def is_an_inverse(self) -> bool:
        """Whether the quantity is the inverse of the conductivity, which the search then follows in its place.

        Towards the threshold that falls to 0 with errors that hold, whereas its inverse grows and then has no number.
        """
        return self.quantity in ("resistivity", "sheet_resistance")

    def __str__(self) -> str:
        return f"--target {self.quantity}={self.number:g} {self.unit}".rstrip()


@dataclass(frozen=True)
class Request:
    """A sweep over one key, the goal for which points are to be added to it, and notes on what was chosen."""

    goal: Goal
    grid: Sweep
    key: str
    scale: Scale
    notes: list[Remark]


def request_of(document: Document, target: Any, directory: str | None) -> Request:
    """Read a target, and build the sweep from which its search begins. Raises `InputError` if either cannot be used."""
    goal = _goal_of(target)
    table = document.tables.get("sweep")
    table = dict(table) if isinstance(table, dict) else {}
    notes = []

    def grid_for(command: Any) -> Sweep:
        return sweep_of(
            replace(document, tables=document.tables | {"sweep": table | {"command": command}}), directory
        )

    if not set(table) - {"command"}:
        key, table[key] = _loading_to_sweep(document, goal)
        notes.append(
            Remark("loading-swept", f"The config sweeps nothing, so {key} is varied, from {table[key]}.")
        )
    if "command" in table:
        grid = grid_for(table["command"])
    else:
        grid = grid_for(_command_for(goal.quantity, document))
        if grid.command == "solve" and not any(_has_a_theory(grid, index) for index in range(len(grid))):
            grid = grid_for("simulate")
        notes.append(
            Remark(
                "command-chosen",
                f"sweep.command is not given; {goal.quantity} is taken from `{grid.command}`.",
            )
        )
    if document.path and document.path.name == CALIBRATED:
        notes.append(
            Remark(
                "target-of-a-calibration",
                "The answer's error is that of the runs alone. The calibration adds its own, which is mostly the "
                "larger: `cpct fit` states it in a note, and at the top of calibrated.toml.",
            )
        )
    key = _varied_key(grid)
    return Request(goal, grid, key, _scale_of(grid, key), notes)


def _goal_of(target: Any) -> Goal:
    """Parse a text such as "conductivity=1 S/m", or a mapping of one quantity to its value."""
    if isinstance(target, Mapping) and len(target) == 1:
        target = "{}={}".format(*next(iter(target.items())))
    name, _, text = target.partition("=") if isinstance(target, str) else ("", "", "")
    text = text.strip().strip("\"'")
    try:
        number, unit = split_quantity(text) or (float(text), "")
    except ValueError:
        number, unit = math.nan, ""
    if not (name.strip() and math.isfinite(number)):
        raise InputError(
            f"--target {target!r} cannot be used. Give one number of the summary and its value, as in {_EXAMPLE}.",
            key="target",
        )
    unit = without_its_basis(unit, name.strip())
    if unit and not is_known(unit):
        raise InputError(
            f"--target {target} has a unit that is not known for that quantity. Write it as in {_EXAMPLE}.",
            key="target",
        )
    head, colon, species = name.strip().partition(":")
    goal = Goal(head.lower() + colon + species, number, unit)
    if goal.is_an_inverse and number < SMALLEST_NUMBER:
        raise InputError(f"{goal} cannot be used. Give a number above 0.", key="target")
    return goal


def _loading_to_sweep(document: Document, goal: Goal) -> tuple[str, Any]:
    """The key and the value of the one loading that a config gives. Raises `InputError` if that cannot be varied."""
    keys = document.preview().loading_keys
    # Of the thresholds, only a critical range or temperature depends on the loading.
    is_a_loading = _OF_A_THRESHOLD.fullmatch(goal.quantity) and not goal.quantity.startswith(
        ("d_c", "shell_c", "scale_c", "eta_c", "temperature_c")
    )
    if len(keys) != 1 or is_a_loading or document.states("trajectory.file"):
        example = keys[0] if len(keys) > 1 and not is_a_loading else "system.d"
        raise InputError(
            f"{goal} needs a key to vary, and the config sweeps none. Add [sweep] with that key and a value to start "
            f"from, or give --set sweep.{example}=VALUE or the like.",
            key="sweep",
        )
    return keys[0], next(value.given for value in values_in(document.tables) if value.key == keys[0])


def _command_for(quantity: str, document: Document) -> str:
    """The command whose summary has this quantity. "solve" holds only if a theory covers the config."""
    if "trajectory" in document.tables or document.states("image.file"):
        return "analyze"
    if document.states("image.voxel") and not _OF_A_THRESHOLD.fullmatch(quantity):
        return "simulate"
    if _OF_A_THRESHOLD.fullmatch(quantity):
        return "threshold"
    return "solve" if quantity in _OF_A_THEORY else "simulate"


def _has_a_theory(grid: Sweep, index: int) -> bool:
    """Whether `cpct solve` takes the config of one point of a sweep."""
    with contextlib.suppress(CpctError):
        settle("solve", grid.point(index).document)
        return True
    return False


def _varied_key(grid: Sweep) -> str:
    """The one key that a sweep varies, whose values must be numbers. Keys with a single value may stand beside it."""
    keys = [key for key, values in grid.axes.items() if len(values) > 1] or list(grid.axes)
    if len(keys) > 1:
        raise InputError(
            f"--target varies one key, and [sweep] has {joined_with_and(keys)}. Keep one of them there, and give the "
            "others one value each in their own sections.",
            key="sweep",
        )
    (key,) = keys
    has_numbers = all(type(value) in (int, float) and math.isfinite(value) for value in grid.axes[key])
    if not has_numbers or key == "simulation.seed":
        raise InputError(
            f"--target interpolates between the values of '{key}', so they must be amounts of something. Sweep a key "
            "such as a loading or a length.",
            key=f"sweep.{key}",
        )
    return key


def _scale_of(grid: Sweep, key: str) -> Scale:
    """Find out from the config's own checks which values the varied key can take."""
    others = {name: values[0] for name, values in grid.axes.items()}

    def allows(value: float) -> bool:
        with contextlib.suppress(InputError):
            grid.document_at(others | {key: value}).preview()
            return True
        return False

    listed = grid.axes[key]
    # Counts measure nothing. Nor do grey levels, which are whole unless the listed ones are not.
    is_whole = value_of(key, None) is None and all(float(value).is_integer() for value in listed)
    size = max(map(abs, listed)) or 1.0
    if min(listed) <= 0 or allows(0 if is_whole else _JUST_BELOW_ZERO * size):
        return Scale(size, is_whole, allows)
    return Scale(None, is_whole, allows)


def wanted_number(goal: Goal, rows: list[Row], command: str) -> float:
    """Convert the value of a goal to the unit of these finished points.

    Raises `InputError` if they lack the quantity, or if its unit does not suit it.
    """
    name = goal.quantity
    row = next((row for row in rows if name in _numbers_in(row)), None)
    if row is None:
        raise InputError(
            f"{goal}: the summary of `{command}` has no number '{name}' for this config. {_remedy(name, rows[0])}",
            key="target",
        )
    if not goal.unit:
        return goal.number
    unit = unit_of_the_result(row, name)
    if not unit and quantity_named(name).lab_unit:
        raise InputError(
            f"{goal} has a unit, but the config has none, and so neither has its {name}. Give a bare number, or give "
            "the config's values their units.",
            key="target",
        )
    # A sheet's resistance is in Ω, which labs also write as Ω/sq; and likewise its conductance.
    per_square = [f"{unit}/{SQUARE}", f"{unit}*{SQUARE}"] if unit in ("Ω", "S") else []
    sizes = (size_in(goal.unit, each) for each in (unit or "1", *per_square))
    if not (size := next(filter(None, sizes), None)):
        remedy = (
            f"is in {unit}. Give it in that or a like unit"
            if unit
            else "is a pure number. Give that, or per cent"
        )
        raise InputError(f"{goal} has a unit of the wrong dimension: {name} {remedy}.", key="target")
    return converted(goal.number, size)


def unit_of_the_result(row: Row, name: str) -> str:
    """The unit of a number of a point's summary, whether the config's units give it one or it always has one."""
    return row.unit_of(name) or quantity_named(name).unit


def _numbers_in(row: Row) -> list[str]:
    """The names of the entries of a point's summary that are numbers, or null."""
    return [name for name, value in row.cells.items() if value is None or type(value) in (int, float)]


def _remedy(name: str, row: Row) -> str:
    """Say how to get a quantity that the summary of a point lacks."""
    for declaration in declarations():
        if name in (quantity.name for quantity in declaration.quantities(3)):
            return f"It comes with {declaration.asked_by}, and may also need units, 2D or another command."
    if _OF_A_THRESHOLD.fullmatch(name) and not any(map(_OF_A_THRESHOLD.fullmatch, row.cells)):
        return 'That needs sweep.command = "threshold".'
    if name.startswith(_CRITICAL_LOADINGS) and "d_c" in row.cells:
        return "These runs find a critical range. For a critical loading, give --set threshold.vary=density."
    return suggest(name, _numbers_in(row))
