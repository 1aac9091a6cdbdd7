"""The units in the headings of a table of particles, which may differ from column to column."""

from collections.abc import Mapping

from cpct.model.units import size_in
from cpct.readers.text.headings import factor_in, unit_in
from cpct.readers.trajectories.column_names import AXES, LENGTH, SECOND_END, SIZES
from cpct.readers.trajectories.snapshot import Request
from cpct.readers.units import length_named, stated_in_a_heading

_LENGTHS = (*AXES, *SECOND_END, *SIZES, LENGTH)  # the roles that have a unit of length
# The field of a `Snapshot` that each role of a size fills.
_SIZE_FIELDS = dict.fromkeys(SIZES, "radii") | {LENGTH: "lengths"}


def to_one_unit(
    headings: Mapping[str, str], own_units: Mapping[str, str], request: Request
) -> dict[str, float]:
    """Find the factors that convert a table's columns of lengths to the unit of its x column, from their headings.

    `headings` and the result are keyed by quantity, such as "z" or "radius"; a column that is not converted has no
    entry, as for the sizes with `own_units`, from `size_units`. Warns of units that differ but are not converted, and
    of a multiplier written in a heading, which is never applied.
    """
    scale = request.settings.scale or ()
    unit = unit_in(headings["x"])
    factors = {}
    for role, heading in headings.items():
        if role not in _LENGTHS:
            continue
        its_unit = unit_in(heading)
        if factor_in(heading) and not scale:
            request.remarks.warn(
                "factor-not-applied",
                f"The factor '{factor_in(heading)}' of '{heading}' was not applied, so d and the box must be in the "
                "unit of the bare numbers. trajectory.scale converts them.",
            )
        if its_unit.lower() == unit.lower() or _SIZE_FIELDS.get(role) in own_units:
            continue
        # A factor for each axis is the user's own conversion.
        is_scaled = len(set(scale)) > 1 and role in (*AXES, *SECOND_END)
        size = size_in(its_unit, unit) if its_unit and unit and not is_scaled else None
        if size is None:
            request.remarks.warn(
                "units-may-differ",
                f"The columns '{headings['x']}' and '{heading}' may differ in their unit, and were used as they are. "
                "trajectory.scale gives each axis a factor.",
            )
        elif size != 1:
            factors[role] = size
            request.remarks.note(
                "unit-converted",
                f"The column '{heading}' was converted to {unit}, the unit of '{headings['x']}'.",
            )
    return factors


def size_units(headings: Mapping[str, str], request: Request) -> dict[str, str]:
    """The units of length in the headings of the columns of sizes, by the field of a `Snapshot` that each fills.

    They count only in a config with units, and only if x has no unit of length, as when it is in pixels.
    """
    if not request.has_units or length_named(stated_in_a_heading(headings["x"])):
        return {}
    return {
        field: unit
        for role, field in _SIZE_FIELDS.items()
        if role in headings and (unit := length_named(stated_in_a_heading(headings[role])))
    }
