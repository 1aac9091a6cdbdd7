"""Measure one image: the geometry of its phase, its conductivity, and what the figures and the TIFF files need."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cpct.config.sections import Config
from cpct.machine import limits
from cpct.machine.cpus import available_cpus
from cpct.machine.monitor import Monitor
from cpct.model.findings import Columns
from cpct.model.grid import grid_points
from cpct.model.image import Image, Lattice
from cpct.numerics import Array
from cpct.readers import extras
from cpct.results.tiff import SUFFIX
from cpct.runs.grids import check_step
from cpct.runs.images.conductivities import Conductivities
from cpct.voxels import conduction, geometry, slices, transport

_GEOMETRY_SHARE = 0.35  # of the time that an image takes, if its conductivity is found too
# The relative error of the current density: one that a figure cannot show, and one for a stack that is analysed later.
_ERROR_IN_A_SLICE = 2e-2
_ERROR_IN_A_STACK = 1e-3
_MOST_IN_16_BITS = 2**16 - 1
_BYTES_OF_A_STACK = 4  # for each voxel of the labels, and of the current along each axis


class Voxels(NamedTuple):
    """An image that is ready to be measured."""

    values: Array  # [z, y, x]
    mask: Array  # the voxels of the phase
    lattice: Lattice


class Measured(NamedTuple):
    """All that is found in one image, or the mean of that over several. Each value and column comes with its error."""

    values: dict[str, float]
    curves: Columns
    tables: dict[str, Columns]
    # The slices for the figures and, if they are asked for, the whole images for the TIFF files.
    arrays: Columns
    too_small: str | None  # why the image cannot stand for its material
    is_sampled: bool  # g and P are from a sample of the pairs
    phase_insulates: bool = False  # although something else conducts


@dataclass(frozen=True)
class Task:
    """What a run measures in each of its images."""

    config: Config
    conductivities: Conductivities | None
    # The number of independent Markov chains that the frames come from in turn; None if they are one series in time.
    chains: int | None = None

    @classmethod
    def of(cls, config: Config, chains: int | None = None) -> "Task":
        """Check the config of a run on images, so that a fault shows before the work."""
        if "tiff" in config.output.formats:
            extras.imported("tifffile", "images", "Writing TIFF stacks", "output.formats")
        return cls(config, Conductivities.of(config), chains)

    @property
    def settings(self) -> Image:
        assert self.config.image is not None
        return self.config.image

    @property
    def keeps_stacks(self) -> bool:
        return "tiff" in self.config.output.formats

    def bytes_per_voxel(self) -> float:
        """The memory that measuring an image takes at its peak, beside that of its values."""
        solving = conduction.BYTES_PER_VOXEL if self.conductivities else 0.0
        stacks = (4 if self.conductivities else 1) if self.keeps_stacks else 0
        return 2 + max(geometry.BYTES_PER_VOXEL, solving) + _BYTES_OF_A_STACK * stacks

    def grid_for(self, image: Voxels) -> dict[str, float]:
        """The values of grid.dr and grid.r_max: the config's, or else those that suit this image."""
        grid = self.config.grid
        dr, r_max = (grid.dr, grid.r_max) if grid.dr and grid.r_max else geometry.default_edges(*image[1:])
        dr = grid.dr or min(dr, grid.r_max or dr)
        r_max = grid.r_max or max(r_max, dr)
        check_step(dr, r_max)
        remedy = "Raise grid.dr or lower grid.r_max, and check that both are in the unit of the voxel."
        limits.IMAGE_BINS.check(r_max / dr, "grid.r_max / grid.dr", remedy, key="grid.dr")
        return {"grid.dr": dr, "grid.r_max": r_max}

    def measure(
        self, image: Voxels, grid: dict[str, float], with_errors: bool, report: Callable[[str, float], None]
    ) -> Measured:
        """Measure an image. Its errors come from its parts or, without `with_errors`, are nan."""
        values, mask, lattice = image
        threads = self.config.simulation.threads or available_cpus()
        share = _GEOMETRY_SHARE if self.conductivities else 1.0
        found = geometry.geometry_of(
            mask,
            lattice,
            self.settings.neighbors,
            grid_points(grid["grid.r_max"], grid["grid.dr"]),
            with_errors=with_errors,
            threads=threads,
            report=lambda stage, done: report(stage, share * done),
        )
        arrays = slices.of_clusters(found.labels, found.spans, lattice)
        if self.keeps_stacks:
            # ImageJ has no integers of 32 bits. Its floats hold whole numbers up to 16 million.
            is_short = found.values["clusters"] <= _MOST_IN_16_BITS
            arrays[f"labels{SUFFIX}"] = found.labels.astype(np.uint16 if is_short else np.float32)
        too_small = geometry.too_small(found, mask.shape, lattice) if with_errors else None
        tables: dict[str, Columns] = {"thickness": found.thickness, "clusters": found.clusters}
        measured = Measured(dict(found.values), found.curves, tables, arrays, too_small, found.is_sampled)
        del found  # the labels make room for the solver
        if self.conductivities is None:
            return measured

        def keep(axis: str, current: Array) -> None:
            arrays.update(slices.of_current(current, axis))
            if self.keeps_stacks:
                arrays[f"current_{axis}{SUFFIX}"] = current

        materials, conductivities = self.conductivities.materials(values, mask)
        job = transport.Job(
            threads,
            with_errors,
            _ERROR_IN_A_STACK if self.keeps_stacks else _ERROR_IN_A_SLICE,
            keep,
            lambda stage, done: report(stage, share + (1 - share) * done),
        )
        measured.values.update(transport.transport_of(materials, conductivities, lattice, job))
        conducts = (conductivities > 0)[materials]
        return measured._replace(phase_insulates=bool(conducts.any() and not conducts.any(where=mask)))


def stoppable(monitor: Monitor) -> Callable[[str, float], None]:
    """A function that shows the progress of a run, and raises KeyboardInterrupt once that is asked to stop."""

    def report(stage: str, done: float) -> None:
        if monitor.stop.is_set():
            raise KeyboardInterrupt
        monitor.report(stage, done)

    return report
