"""The units of a sweep: one unit of length for all its points, and one unit for the values of each swept key."""

import contextlib
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

from cpct.config.document import Document
from cpct.config.units import Conversion, default_length_unit
from cpct.config.values import Value, may_have_units, value_of
from cpct.errors import InputError, joined_with_and
from cpct.model.units import converted, size_in, with_unit
from cpct.runs.file_units import with_unit_of_the_files
from cpct.sweeps.axes import Spec, concerns_swept_values, with_changed_values, written_values


class KeyUnit(NamedTuple):
    """The unit of a swept key's numbers, and its size in SI units, by which a value keeps its seed in any unit."""

    name: str
    size: float


def in_numbers(
    command: str, base: Document, specs: Mapping[str, Spec]
) -> tuple[Document, dict[str, Spec], dict[str, KeyUnit]]:
    """Settle the units of a sweep, and convert the values of [sweep] to numbers in them.

    Returns the config with its unit of length, the converted values, and the unit of each key that has one. Raises
    `InputError` for a unit that does not suit its key, and for a bare number that needs one.
    """
    written = {key: written_values(spec) for key, spec in specs.items()}
    if not (may_have_units([base.tables, written]) or "units" in base.tables):
        return base, dict(specs), {}
    folder = base.path.parent if base.path else None
    one_of_each = {key: next(filter(may_have_units, values), values[0]) for key, values in written.items()}
    one_point = base.with_values(one_of_each, folder)
    try:
        one_point = with_unit_of_the_files(command, one_point)
    except InputError as error:
        if not concerns_swept_values(error, specs):
            raise
    # The config's units are settled and checked by all its values together, and a list passes for several of them.
    quantities = {key: values for key, values in written.items() if value_of(key, None)}
    all_points = one_point.with_values(quantities, folder)
    if not (all_points.length_unit or base.states("units.length")):
        all_points = replace(all_points, length_unit=default_length_unit([all_points.tables]))
    conversion = all_points.conversion

    numbers = dict(specs)
    units = {}
    for key, given in quantities.items():
        values = [value for each in given if (value := value_of(key, each))]
        if _needs_its_own_unit(values, conversion, "system.temperature" in specs):
            numbers[key], units[key] = _in_the_first_unit(values[0], specs[key])
            continue
        numbers[key], unit = _in_the_unit_of_the_run(values[0], specs[key], conversion)
        if unit.name:
            units[key] = unit
    return replace(base, length_unit=all_points.length_unit), numbers, units


def check_units_of_images(base: Document, specs: Mapping[str, Spec]) -> None:
    """Refuse a sweep over images whose lengths would be in different units, each in that of its own file."""
    if "image.file" not in specs or "image.voxel" in specs or base.has_units or base.states("image.voxel"):
        return
    from cpct.readers.images import open_image

    units = set()
    for file in written_values(specs["image.file"]):
        with contextlib.suppress(InputError):  # that point will fail, and say why
            settings = base.with_values({"image.file": file}, base.path and base.path.parent).preview().image
            assert settings is not None
            units.add(open_image(settings).unit or "voxels")
    if len(units) > 1:
        raise InputError(
            f"The images have their lengths in {joined_with_and(sorted(units))}, and a sweep has one unit. Choose it "
            'with units.length = "µm" or the like.',
            key="units.length",
        )


def _needs_its_own_unit(values: list[Value], conversion: Conversion, sweeps_the_temperature: bool) -> bool:
    """Whether the values of a key have units that no one factor turns into the unit in which the runs hold that key.

    That is so for multiples of kT if the temperature is bare or is swept too, and for the size of a file's pixel.
    """
    with_units = [value for value in values if value.quantity and value.dimension.bases]
    warmer = replace(conversion, temperature=2 * conversion.temperature)
    return any(
        not conversion.unit_of(value.dimension)
        or (sweeps_the_temperature and warmer.number(value) != conversion.number(value))
        for value in with_units
    )


def _in_the_first_unit(first: Value, spec: Spec) -> tuple[Spec, KeyUnit]:
    """Convert the values of a key to the unit of the `first` of them. Raises `InputError` if one cannot be."""
    _, unit = first.quantity or (0.0, "")

    def number(given: Any) -> float:
        quantity = first._replace(given=given).quantity
        if not (quantity and (size := size_in(quantity[1], unit))):
            raise InputError(
                f"[sweep]: the values of '{first.key}' cannot be brought to one unit. Write them all in the same.",
                key=f"sweep.{first.key}",
            )
        return converted(quantity[0], size)

    return with_changed_values(spec, number), KeyUnit(unit, 1.0)


def _in_the_unit_of_the_run(first: Value, spec: Spec, conversion: Conversion) -> tuple[Spec, KeyUnit]:
    """Convert the values of a key to the unit in which the runs hold it, whose name is empty for a pure number."""
    unit = conversion.unit_of(first.dimension)

    def number(given: Any) -> Any:
        is_a_whole_number = unit and type(given) is int  # 1500 is the same point as "1.5 µm"
        return float(given) if is_a_whole_number else conversion.number(first._replace(given=given))

    in_si = replace(conversion, system=conversion.system._replace(length="m", energy="J"))
    return with_changed_values(spec, number), KeyUnit(
        unit, in_si.number(first._replace(given=with_unit(1, unit)))
    )
