"""Restate a result in the unit of length of another, so that the two can be compared or drawn together."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from cpct.model.contents import Contents
from cpct.model.units import size_in
from cpct.observables import units_in

C = TypeVar("C", bound=Contents)

_LENGTHS_OF_THE_FRAME = ("frame_positions", "frame_box", "frame_extent", "frame_thickness")


def in_the_units_of(model: Contents, result: C) -> C:
    """Convert all numbers of a result to the unit of length of the result `model`.

    It is returned as it is if the two have one unit, or if either has none.
    """
    length, own = model.summary.get("length_unit"), result.summary.get("length_unit")
    if not (length and own) or length == own:
        return result
    wanted = {**result.summary, "length_unit": length}

    def converted(values: Mapping[str, Any]) -> dict[str, Any]:
        """Convert the entries of the summary, or the columns of a table."""
        changed = dict(values)
        new_units = units_in(wanted, values)
        for name, unit in units_in(result.summary, values).items():
            if (value := values[name]) is not None:
                scaled = np.multiply(value, size_in(unit, new_units[name]) or 1.0)
                changed[name] = scaled if isinstance(value, np.ndarray) else scaled.tolist()
        return changed

    size = size_in(own, length)
    arrays = {
        name: size * values if name in _LENGTHS_OF_THE_FRAME else values
        for name, values in result._arrays.items()
    }
    return replace(
        result,
        curves=converted(result.curves),
        summary=converted(wanted) | {"units": units_in(wanted, wanted)},
        tables={name: converted(table) for name, table in result.tables.items()},
        _arrays=arrays,
    )
