"""The keys of [sweep], and the values that each of them takes."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from cpct.config.sections import CONDUCTIVITIES
from cpct.config.validation import check_key, check_section
from cpct.config.values import value_of
from cpct.errors import InputError, suggest
from cpct.machine import limits

_ENDS = ("start", "stop")
_RANGE_KEYS = (*_ENDS, "num", "log")

Spec = Any  # what [sweep] gives for one key: a value, a list of values, or a range


def specs_of(table: Mapping[str, Any]) -> dict[str, Spec]:
    """Check the table [sweep] of a config, and return what it gives for each dotted key.

    Raises `InputError` if it sweeps nothing, has a key or a range that cannot be used, or has too many points.
    """
    specs = dict(_flattened(table))
    if not specs:
        raise InputError(
            'The config sweeps nothing. Add [sweep] with a line such as "system.density" = [0.1, 0.2].',
            key="sweep",
        )
    size = math.prod(_length(key, spec) for key, spec in specs.items())
    limits.SWEEP_POINTS.check(size, "[sweep]", "Use fewer values, or split it.", key="sweep")
    return specs


def written_values(spec: Spec) -> list[Any]:
    """The values that [sweep] spells out for a key: all of a list, and the two ends of a range."""
    if isinstance(spec, dict):
        return [spec[end] for end in _ENDS]
    return spec if isinstance(spec, list) else [spec]


def with_changed_values(spec: Spec, change: Callable[[Any], Any]) -> Spec:
    """A copy of what [sweep] gives for a key, with each of its `written_values` changed."""
    values = [change(value) for value in written_values(spec)]
    return spec | dict(zip(_ENDS, values, strict=True)) if isinstance(spec, dict) else values


def concerns_swept_values(error: InputError, keys: Iterable[str]) -> bool:
    """Whether an error in the config of one point may be due to its values of these swept keys, and so spare others."""
    blamed = {key.lower() for key in (error.key, *error.related_keys) if key}
    # A swept kind decides which other keys are allowed, so any fault may be that point's alone.
    return any(key in blamed or key.endswith(".kind") for key in keys)


def _flattened(table: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    """Yield each key of [sweep] by its dotted name, with its value, list or range. Raises if it cannot be swept.

    TOML reads a dotted key without quotes as nested tables, whose names are joined again here.
    """
    for name, spec in table.items():
        has_entries = name.startswith("species.") or name == CONDUCTIVITIES
        if isinstance(spec, dict) and (
            "." not in name or (has_entries and not set(spec) <= set(_RANGE_KEYS))
        ):
            yield from _flattened({f"{name}.{key}": item for key, item in spec.items()})
            continue
        section, _, key = name.partition(".")
        check_section(section)
        if section in ("sweep", "slurm", "pair", "units") or name == "output.directory":
            raise InputError(f"[sweep]: '{name}' cannot be swept. Remove it.", key=f"sweep.{name}")
        if section == "species":
            owner, _, key = key.rpartition(".")
            section = "shape" if owner.endswith(".shape") else section
        if not name.startswith(f"{CONDUCTIVITIES}."):
            check_key(section, key)
        yield name, spec


def _length(key: str, spec: Any) -> int:
    """The number of values that [sweep] gives a key, repeats included. Raises `InputError` for none or a bad range."""
    if isinstance(spec, dict):
        _check_range(key, spec)
        return int(spec["num"])
    if spec == []:
        raise InputError(f"[sweep]: '{key}' has no values. List some.", key=f"sweep.{key}")
    return len(spec) if isinstance(spec, list) else 1


def _check_range(key: str, spec: dict[str, Any]) -> None:
    """Raise `InputError` unless a swept key's range has finite ends, a count of 1 or more, and a usable `log`."""
    for name in spec:
        if name not in _RANGE_KEYS:
            raise InputError(
                f"[sweep]: unknown key '{name}' in the range of '{key}'. {suggest(name, _RANGE_KEYS)}",
                key=f"sweep.{key}",
            )
    has_ends = all(_is_a_number(key, spec.get(end)) for end in _ENDS)
    has_count = type(spec.get("num")) is int and spec["num"] >= 1
    if not (has_ends and has_count and isinstance(spec.get("log", False), bool)):
        raise InputError(
            f"[sweep]: the range of '{key}' cannot be used. Write {{ start = 0.1, stop = 0.9, num = 9 }}.",
            key=f"sweep.{key}",
        )


def _is_a_number(key: str, value: Any) -> bool:
    """Whether a value of a key is a finite number, with a unit or without."""
    if (given := value_of(key, value)) and given.quantity:
        value = given.quantity[0]
    return type(value) in (int, float) and math.isfinite(value)


def values_of(key: str, spec: Spec) -> list[Any]:
    """The distinct values of a swept key, in their order. The ends of a range must have been converted to numbers."""
    values = _range_values(key, spec) if isinstance(spec, dict) else written_values(spec)
    return list({repr(value): value for value in values}.values())


def _range_values(key: str, spec: dict[str, Any]) -> list[Any]:
    """The values of a range { start, stop, num, log }, evenly or geometrically spaced.

    They are rounded to 14 digits, which removes the noise of rounding. They are integers if both ends are and every
    value is whole.
    """
    if spec.get("log") and not np.sign(spec["start"]) == np.sign(spec["stop"]) != 0:
        raise InputError(
            f"[sweep]: '{key}' has log = true, so start and stop must have one sign and not be 0.",
            key=f"sweep.{key}",
        )
    spaced = np.geomspace if spec.get("log") else np.linspace
    values = [float(f"{value:.14g}") for value in spaced(spec["start"], spec["stop"], spec["num"]).tolist()]
    whole_ends = isinstance(spec["start"], int) and isinstance(spec["stop"], int)
    if whole_ends and all(value.is_integer() for value in values):
        return [int(value) for value in values]
    return values
