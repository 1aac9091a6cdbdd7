"""Add up what the particles of a 2D frame weigh, and the area that they shade."""

from dataclasses import dataclass

import numpy as np

from cpct.clusters.observable import Observable, Report, Run, Sample
from cpct.errors import Remark, abridge
from cpct.model.by_kind import for_each_row
from cpct.model.film import film_values, no_thickness, projected_areas
from cpct.model.frame import SEGMENT
from cpct.model.shapes import grown_volumes
from cpct.numerics.statistics import Sums
from cpct.observables.declaration import Setup


@dataclass(frozen=True)
class FilmSums(Sums):
    """Sums over the particles of some frames, and the area of those frames."""

    area: float
    mass: float  # nan if the mass density or the thickness of some particle is unknown
    shaded: float


class Film(Observable[FilmSums]):
    """Measures the areal mass and the transmittance of the frames, from all their particles, linking or not."""

    name = "film"

    def __init__(self, setup: Setup) -> None:
        config = setup.config
        entries = {entry.name: entry for entry in config.species or ()}
        self.densities = np.array(
            [config.filler_density_of(entries.get(name)) for name in setup.names], float
        )
        self.unweighed = [
            name for name, mass in zip(setup.names, self.densities, strict=True) if name and np.isnan(mass)
        ]
        self.thicknesses = setup.thicknesses
        self.extinction = config.material.extinction if config.material else None
        self.metres = config.metres

    def count(self, sample: Sample) -> FilmSums:
        frame = sample.frame
        thicknesses = self.thicknesses.of(frame)
        if not (thicknesses > 0).all():
            if self.extinction:
                raise no_thickness()
            return FilmSums(frame.box.volume, np.nan, np.nan)
        lengths = 2 * frame.cores.extents if frame.cores else np.zeros(len(thicknesses))
        volumes = grown_volumes(SEGMENT, lengths / 2, thicknesses, 3)
        if frame.has_fibres:  # a fibre has two round ends, and not two for each piece
            is_inner = lengths > 0
            is_inner[frame.first_rows()] = False
            volumes -= is_inner * grown_volumes(SEGMENT, 0 * lengths, thicknesses, 3)
        mass = float(for_each_row(self.densities, frame) @ volumes)
        return FilmSums(frame.box.volume, mass, projected_areas(lengths, thicknesses).sum())

    def estimate(self, sums: FilmSums) -> dict[str, float]:
        mass = None if np.isnan(self.densities).all() else np.divide(sums.mass, sums.area)
        return film_values(mass, np.divide(sums.shaded, sums.area), self.extinction, self.metres)

    def report(self, total: FilmSums, run: Run) -> Report:
        """Say why the areal mass has no value, if the config asks for one."""
        if not np.isnan(run.values.get("areal_mass", 0.0)):
            return Report()
        if np.isnan(total.shaded):
            cause = (
                "some particles have no thickness. Give it as system.d, as potential.sigma, or in a column"
            )
        else:
            cause = (
                f"filler_density is missing for {abridge(self.unweighed) or 'some types'}. Give it under [[species]], "
                "or for all under [material]"
            )
        return Report(warnings=[Remark("no-areal-mass", f"The film has no areal mass, since {cause}.")])
