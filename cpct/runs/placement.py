"""From [mixing] and the shapes to the way in which a simulation places its particles, and what the user should know."""

import math
from dataclasses import replace

import msgspec
import numpy as np

from cpct.errors import InputError, Remark
from cpct.model.fibres import pieces_of
from cpct.model.mixing import Equilibrium, Flocs, Grains, Placement, Sequential
from cpct.model.state import eta_per_density
from cpct.runs.particles import check_hard_or_ideal, known_thicknesses, needed_thicknesses
from cpct.runs.problem import Problem

_NOMINAL = Remark(
    "loading-is-nominal",
    "The particles overlap, and their loading is 1 − exp(−η), as if they lay at random. With flocs or grains that is "
    "nominal: they overlap more, and cover less.",
)
_NOT_IN_EQUILIBRIUM = Remark(
    "placed-sequentially",
    "The hard particles are added one by one where they fit, and never move. That is not their equilibrium, from "
    "which it differs the more, the denser they are.",
)
_CROSSING_THEMSELVES = Remark(
    "fibres-cross-themselves",
    "Hard fibres keep clear of each other. One may run through itself, since avoiding that would raise its persistence "
    "length.",
)
_FIXED_THICKNESS = Remark(
    "thickness-is-fixed",
    "Only the range of the links was varied: the overlapping particles keep the thickness system.d, as the spheres of "
    "an aggregate and against grains. With system.d = d_c they would be thicker too, so that is another system, and "
    "eta_c is not that of the critical loading.",
)
# A fibre whose persistence length is below its thickness is a lump in which each piece links to many. It is refused
# if its pieces are shorter than this share of the thickness.
_SHORTEST_PIECE_OF_A_LUMP = 1 / 3


def with_mixing(problem: Problem) -> Problem:
    """Check [mixing] against the particles, fill in its default for hard bodies, and note what the model assumes."""
    config = problem.config
    mixture = problem.mixture
    is_hard = bool(mixture.matrix("hard_diameter").any())
    if is_hard and mixture.has_bodies:
        if isinstance(config.mixing, Equilibrium):
            raise InputError(
                'mixing.kind = "equilibrium" is not available for hard fibres or aggregates, which cpct cannot move. '
                'Use "sequential", which adds them one by one where they fit.',
                key="mixing.kind",
                related_keys=["shape.kind", "shape.persistence_length"],
            )
        problem = replace(
            problem, config=msgspec.structs.replace(config, mixing=config.mixing or Sequential())
        )
    _check_bending(problem)
    notes = _about_the_pieces(problem)
    placement = placement_of(problem)
    if problem.varies == "range":
        is_ideal = np.diag(mixture.matrix("thickness")) == 0
        is_used = (
            is_ideal.any()
            if placement and placement.grain_fraction
            else is_ideal[list(mixture.aggregates)].any()
        )
        notes += [_FIXED_THICKNESS] * bool(is_used)
    if placement:
        notes += [_CROSSING_THEMSELVES] * (is_hard and any(shape.is_bent for shape in mixture.shapes))
        notes += [_NOT_IN_EQUILIBRIUM] * is_hard
        notes += [_NOMINAL] * bool(problem.loading.overlapping > 0 and placement.diameter)
    return problem.filled({}, notes=notes)


def placement_of(problem: Problem) -> Placement | None:
    """Work out how the problem's particles are placed; None if they are in equilibrium, as ideal ones are by default.

    Raises InputError if they have forces, or if a floc would hold less than one of them.
    """
    config = problem.config
    mixing = config.mixing
    if mixing is None or not config.is_placed:
        return None
    check_hard_or_ideal(
        config, f'which cannot act on particles that are placed by mixing.kind = "{mixing.kind}"'
    )
    if isinstance(mixing, Grains) and mixing.fraction:
        thicknesses = needed_thicknesses(config, problem.mixture, "to keep them out of the grains")
        return Placement(tuple(thicknesses.tolist()), mixing.diameter, grain_fraction=mixing.fraction)
    without_grains = tuple(np.zeros(len(problem.mixture.fractions)).tolist())
    if isinstance(mixing, Flocs) and mixing.share:
        return Placement(without_grains, mixing.diameter, mixing.share, _in_a_floc(problem, mixing))
    return Placement(without_grains)


def _in_a_floc(problem: Problem, flocs: Flocs) -> float:
    """The mean number of particles in one floc: as given, or as many as make the volume fraction inside it."""
    if flocs.particles:
        return float(flocs.particles)
    assert flocs.volume_fraction is not None
    needed_thicknesses(problem.config, problem.mixture, "for mixing.volume_fraction")
    loading = problem.loading
    density = loading.density(flocs.volume_fraction) if loading.solid or loading.overlapping else math.inf
    particles = density * eta_per_density(flocs.diameter, problem.state.dimension)
    if not 1 <= particles < math.inf:
        held = (
            f"only {particles:.2g} particles"
            if particles < 1
            else "endlessly many particles without a thickness"
        )
        raise InputError(
            f"With mixing.volume_fraction = {flocs.volume_fraction:g}, a floc of the diameter {flocs.diameter:g} holds "
            f"{held}. Check the unit of mixing.diameter, or give mixing.particles.",
            key="mixing.volume_fraction",
            related_keys=["mixing.diameter"],
        )
    return particles


def _check_bending(problem: Problem) -> None:
    """Refuse finely divided fibres that curl up within their own thickness, whose links would fill the memory."""
    thicknesses = known_thicknesses(problem.config, problem.mixture)
    for shape, thickness in zip(
        problem.mixture.shapes, () if thicknesses is None else thicknesses, strict=False
    ):
        if not (shape.length and shape.persistence_length and shape.persistence_length < thickness):
            continue
        most = max(math.floor(shape.length / (_SHORTEST_PIECE_OF_A_LUMP * thickness)), 1)
        if pieces_of(shape, problem.state.dimension) > most:
            raise InputError(
                f"With shape.persistence_length = {shape.persistence_length:g}, a fibre curls up within its own "
                f"thickness, {thickness:g}. Check the unit. For a freely jointed chain, give shape.pieces, at most "
                f"{most:,}.",
                key="shape.persistence_length",
                related_keys=["shape.pieces"],
            )


def _about_the_pieces(problem: Problem) -> list[Remark]:
    """Notes that say into how many straight pieces the bent fibres are cut, where the config does not say so."""
    shapes = problem.mixture.shapes
    return [
        Remark(
            "pieces-chosen",
            f"shape.pieces is not given; a fibre of the mean length gets {pieces}, which puts a threshold within "
            "about 1% of the smooth fibre's.",
        )
        for pieces in sorted(
            {
                pieces_of(shape, problem.state.dimension)
                for shape in shapes
                if shape.is_bent and not shape.pieces
            }
        )
    ]
