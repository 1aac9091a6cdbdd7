"""The method of `cpct analyze` for an image in a file, or for an array of voxels that is passed from Python."""

import math
from dataclasses import replace

import msgspec

from cpct.errors import InputError
from cpct.machine.monitor import Monitor
from cpct.model.findings import Findings
from cpct.model.image import Lattice
from cpct.numerics import Array
from cpct.readers.images import Stack
from cpct.readers.images.phases import Phases, phases_of
from cpct.readers.remarks import Remarks
from cpct.readers.units import RunUnits
from cpct.runs.images.findings import findings_of
from cpct.runs.images.measuring import Task, Voxels, stoppable
from cpct.runs.problem import Problem


def measure(problem: Problem, monitor: Monitor) -> Findings:
    """Read the run's image, find its phase, and measure it. The errors come from the scatter of its parts."""
    stack = problem.inputs.image
    assert stack is not None
    task = Task.of(problem.config)
    remarks = Remarks()
    voxel, unit = _voxel(problem, stack, remarks)
    lattice = Lattice.of(voxel, task.settings.for_each_axis("periodic", len(voxel)) or [False] * len(voxel))
    report = stoppable(monitor)
    report("reading", 0.0)
    values = stack.read(task.bytes_per_voxel())
    phases = _phases(task, values, stack.name)
    remarks.warnings += phases.warnings
    remarks.notes += phases.notes
    if task.conductivities:
        task.conductivities.describe(phases.values, phases.level is not None, remarks)
    image = Voxels(values, phases.mask, lattice)
    grid = task.grid_for(image)
    findings = findings_of(task, [task.measure(image, grid, True, report)], image, grid, unit)
    return replace(
        findings,
        scalars=findings.scalars if phases.level is None else {**findings.scalars, "level": phases.level},
        warnings=(*stack.warnings, *remarks.warnings, *findings.warnings),
        notes=(*stack.notes, *remarks.notes, *findings.notes),
    )


def _phases(task: Task, values: Array, name: str) -> Phases:
    """Find the phase of an image. If the config does not say which of many values it is, the best conductor is."""
    try:
        return phases_of(values, task.settings, name)
    except InputError:
        if task.settings.names_a_phase or not (task.conductivities and task.conductivities.best_values):
            raise
    return phases_of(
        values, msgspec.structs.replace(task.settings, phase=task.conductivities.best_values), name
    )


def _voxel(problem: Problem, stack: Stack, remarks: Remarks) -> tuple[tuple[float, ...], str | None]:
    """The size of a voxel along each axis, from the config or else from the file, and its unit if it has one."""
    settings = problem.config.image
    assert settings is not None
    dimension = problem.state.dimension
    units = RunUnits.of(problem.document)
    stated = stack.voxel and stack.voxel[:dimension]
    if given := settings.for_each_axis("voxel", dimension):
        instead = f", in place of the file's {_in_words(stated, stack.unit)}" if stated else ""
        remarks.note("voxel-size", f"A voxel measures {_in_words(given, units.length)}{instead}.")
        return given, units.length
    if units.length and not (stack.unit or units.is_length_given):
        raise _no_unit(stack.name)
    factor = units.length_factor(stack.unit, stack.name, remarks)
    unit = units.length or stack.unit or None
    if not stated:
        meaning = f"it is taken to be 1 {unit}" if unit else "lengths are in voxels"
        words = (
            f'{stack.name} states no size of a voxel, so {meaning}. image.voxel (--voxel "0.2 µm") gives it.'
        )
        remarks.note("voxel-size-unknown", words)
        return (1.0,) * dimension, unit
    sizes = tuple(float(f"{size * factor:.12g}") for size in stated)
    if math.isnan(sizes[-1]):
        sizes = (*sizes[:-1], sizes[0])
        remarks.warn(
            "slice-spacing-assumed",
            f"{stack.name} states the size of a pixel, but not how far its slices are apart. They were taken to be as "
            "far as the columns. Give image.voxel (--voxel) for x, y and z if they are not.",
        )
    return sizes, unit


def _no_unit(name: str) -> InputError:
    """The error for a config with units, whose image has none."""
    return InputError(
        f'The config has units, but {name} states none for its voxels. Give their size, as in image.voxel = "0.2 µm" '
        "(--voxel).",
        key="image.voxel",
        related_keys=["units.length"],
    )


def _in_words(sizes: tuple[float, ...], unit: str | None) -> str:
    """The size of a voxel for a message, such as "0.2 × 0.2 × 0.5 µm in x, y and z"."""
    known = [size for size in sizes if not math.isnan(size)]
    numbers = " × ".join(f"{size:.6g}" for size in known)
    return f"{numbers}{f' {unit}' if unit else ''} in {'x, y and z' if len(known) == 3 else 'x and y'}"
