"""The conductivities and tortuosity factors of an image, with the errors by which they stand for its material.

The solver's own error is bounded, and far smaller. The errors here come from solving each part of the image by itself.
A part of the conductivity σ_p changes that of the whole, σ, as an inclusion in D dimensions does (Maxwell):

    δσ/σ = D·(σ_p − σ)/(σ_p + (D − 1)·σ),  times its share of the volume.

That is its relative deviation as long as this is small. But it stays finite for a part that a far better conductor
happens to span, and which hardly changes the whole.
"""

import concurrent.futures
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from cpct.model.image import Lattice
from cpct.numerics import Array
from cpct.voxels.conduction import conduct
from cpct.voxels.labels import tally
from cpct.voxels.parts import Part, parts_of, whole_of

_TOLERANCE_OF_A_PART = 1e-2  # the parts of a large image scatter by as much, but the solver errs alike in all
_SHARE_OF_THE_WHOLE = 0.6  # of the time, beside that of the parts


class Job(NamedTuple):
    """How the conductivities of an image are to be found."""

    threads: int
    with_errors: bool
    current_error: float  # the relative error that the current density may have
    # Is handed each axis that conducts, with the current density in each voxel.
    keep: Callable[[str, Array], None]
    report: Callable[[str, float], None]  # is told the stage, and the share of the work that is done


def transport_of(materials: Array, conductivities: Array, lattice: Lattice, job: Job) -> dict[str, float]:
    """Solve for the conductivity σ along each axis, and return the entries of the summary that follow from it.

    `materials` [z, y, x] are indices into `conductivities`. The tortuosity factor φ·σ_phase/σ is nan unless all that
    conducts, a share φ of the image, has the one conductivity σ_phase.
    """
    share = _SHARE_OF_THE_WHOLE if job.with_errors else 1.0
    along = {}
    bound = 0.0
    for axis, found in conduct(
        materials,
        conductivities,
        lattice,
        threads=job.threads,
        current_error=job.current_error,
        report=lambda axis, done: job.report(f"conductivity along {axis}", share * done),
    ):
        along[axis] = found.conductivity
        if found.current is not None:
            bound = max(bound, (found.upper - found.lower) / found.lower)
            job.keep(axis, found.current)
        del found  # before the next axis needs the room
    whole = np.array(list(along.values()))
    parts = parts_of(materials.shape) if job.with_errors else [whole_of(materials.shape)]
    changes = np.zeros((len(parts), len(along)))
    if len(parts) > 1 and whole.any():
        changes = _changes(_of_the_parts(materials, conductivities, lattice, parts, job), whole)
    values = {"conductivity": whole.mean(), "conductivity_err": _error((changes * whole).mean(axis=1))}
    for (axis, conductivity), change in zip(along.items(), changes.T, strict=True):
        values[f"conductivity_{axis}"] = conductivity
        values[f"conductivity_{axis}_err"] = conductivity * _error(change)
    values["conductivity_bound"] = bound

    in_parts = np.array([tally(materials[part], len(conductivities)) for part in parts])
    counts = in_parts.sum(axis=0)
    is_one_phase = len(np.unique(conductivities[(counts > 0) & (conductivities > 0)])) == 1
    parallel = counts @ conductivities / materials.size  # φ·σ_phase
    parallel_in_parts = in_parts @ conductivities / in_parts.sum(axis=1)
    for (axis, conductivity), change in zip(along.items(), changes.T, strict=True):
        factor = error = math.nan
        if is_one_phase and conductivity:
            factor = parallel / conductivity
            error = factor * _error(parallel_in_parts / parallel - change)
        values[f"tortuosity_factor_{axis}"] = factor
        values[f"tortuosity_factor_{axis}_err"] = error
    return values


def _changes(of_parts: Array, whole: Array) -> Array:
    """How much each part raises the conductivity of the whole, relative to it and per share of the volume.

    The arrays have a column for each axis. Along one that does not conduct σ is exactly 0, whatever some parts do.
    """
    dimension = len(whole)
    ratios = np.divide(of_parts, whole, out=np.ones_like(of_parts), where=whole > 0)
    return dimension * (ratios - 1) / (ratios + dimension - 1)


def _of_the_parts(
    materials: Array, conductivities: Array, lattice: Lattice, parts: list[Part], job: Job
) -> Array:
    """The conductivities of the parts of an image, each between electrodes of its own; (parts, axes)."""
    open_lattice = lattice._replace(periodic=(False, False, False))
    rows: list[list[float]] = []

    def report(*_: object) -> None:
        done = _SHARE_OF_THE_WHOLE + (1 - _SHARE_OF_THE_WHOLE) * len(rows) / len(parts)
        job.report("errors of the conductivity", done)

    def solve(part: Part) -> list[float]:
        solved = conduct(
            materials[part], conductivities, open_lattice, tolerance=_TOLERANCE_OF_A_PART, report=report
        )
        return [found.conductivity for _, found in solved]

    with concurrent.futures.ThreadPoolExecutor(job.threads) as pool:
        for row in pool.map(solve, parts):
            rows.append(row)
    return np.reshape(rows, (len(parts), lattice.dimension))


def _error(of_parts: Array) -> float:
    """The standard error of the mean over the parts; nan unless there are several."""
    if len(of_parts) < 2:
        return math.nan
    return float(of_parts.std(ddof=1) / math.sqrt(len(of_parts)))
