"""The areal mass and the transmittance of a config's own 2D fluid, which follow exactly from its density."""

import math

import numpy as np

from cpct.config.loadings import present
from cpct.model.film import film_values, no_thickness, projected_areas
from cpct.observables.film import is_asked_for
from cpct.runs.particles import known_thicknesses
from cpct.runs.problem import Problem


def film_entries(problem: Problem, density: float) -> dict[str, float]:
    """The summary's `areal_mass` and `transmittance` at this number density, as far as the config gives their keys.

    It is empty unless the run is of particles that the config describes in 2D. Frames have `observables/film/`.
    Raises InputError if a transmittance is asked for, and some particles have no thickness.
    """
    config = problem.config
    if not is_a_film(problem) or math.isnan(density):
        return {}
    mixture = problem.mixture
    extinction = config.material.extinction if config.material else None
    thicknesses = known_thicknesses(config, mixture)
    if thicknesses is None or not thicknesses.all():
        if extinction:
            raise no_thickness()
        return {}
    numbers = density * mixture.fractions
    lengths = np.array([shape.size for shape in mixture.shapes] or 0.0)
    shaded = numbers @ (mixture.primaries * projected_areas(lengths, thicknesses))
    masses = [config.filler_density_of(entry) for entry in present(config) or (None,)]
    mass = numbers @ (np.array(masses) * mixture.volumes(thicknesses, 3)) if all(masses) else None
    return film_values(mass, shaded, extinction, config.metres)


def is_a_film(problem: Problem) -> bool:
    """Whether a run is of particles that its config describes in 2D, with what they weigh or with their extinction."""
    is_described = problem.command != "analyze" and not (problem.inputs.g or problem.inputs.nnd)
    return problem.state.dimension == 2 and is_described and is_asked_for(problem.config)
