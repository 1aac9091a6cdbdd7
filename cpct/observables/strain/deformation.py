"""A frame under an affine strain F: the box and the centres follow F, and each particle keeps its size and turns.

The axis u of a rod turns to F·u, and the normal n of a platelet to F⁻ᵀ·n. Each piece of a fibre turns as a rod. An
aggregate or a molecule turns as a whole, by the rotation that brings it closest to its image under F. For a straight or
a flat one that is the rule of a rod or of a platelet, and a round one does not turn.

F is diagonal, so `stretches`, its three diagonal entries, stand for it.
"""

from dataclasses import replace

import numpy as np

from cpct.errors import InputError
from cpct.model.frame import DISC, SEGMENT, Box, Cores, Frame
from cpct.numerics import Array

# Every body counts as this share of its squared size thick in all directions, so that a straight or a flat one has a
# definite rotation too. That moves its ends by about the same share, and is well above the rounding of a float.
_LEAST_THICKNESS = 1e-10
_MOST_ASTRAY = (
    0.25  # in boxes: two ends that stray from their joint by less are still each other's nearest images
)


def stretches_at(strain: float, axis: int, poisson: float, dimension: int) -> Array:
    """The factors by which x, y and z grow: 1 + ε along the axis, (1 + ε)^(−ν) across it, and 1 past the dimension."""
    stretches = np.ones(3)
    stretches[:dimension] = (1 + strain) ** -poisson
    stretches[axis] = 1 + strain
    return stretches


def strained(frame: Frame, stretches: Array) -> Frame:
    """The frame with its box stretched by these three factors, and its particles moved and turned with it.

    It remembers the frame at rest, so that electrodes at open faces go on holding the same parts of the same particles.
    """
    if (stretches == 1).all():
        return frame
    box = frame.box
    factors = stretches[: box.dimension]
    stretched_box = Box(box.vectors * factors, box.periodic, box.origin * factors).reduced()
    cores = frame.cores and _turned(frame.cores, stretches)
    if frame.bodies is None or not len(frame.positions):
        positions = frame.positions * factors
    elif frame.has_fibres:
        assert cores
        positions = _of_fibres_and_aggregates(frame, cores, stretches)
    else:
        positions, cores = _of_rigid_bodies(frame, stretches)
    after = replace(frame, positions=positions, box=stretched_box, cores=cores, unstrained=frame)
    if frame.joints is not None:
        _check_joints(frame, after, factors)
    return after


def _check_joints(before: Frame, after: Frame, factors: Array) -> None:
    """Refuse a strain that takes joined ends of fibres so far apart that one may be mistaken for its periodic image.

    Rigid fibres do not follow their joints, so their ends part. They stay joined in the circuit.
    """
    assert before.joints is not None
    rows, sides = np.nonzero(before.joints >= 0)

    def ends(frame: Frame) -> Array:
        assert frame.cores
        halves = frame.cores.axes[rows, : len(factors)] * frame.cores.extents[rows, None]
        return frame.positions[rows] + (2 * sides[:, None] - 1) * halves

    if np.abs((ends(after) - ends(before) * factors) @ after.box.inverse).max(initial=0.0) > _MOST_ASTRAY:
        raise InputError(
            "The strain takes an end of a rigid fibre further than a quarter of the box from its joint. Give smaller "
            "strain.values.",
            key="strain.values",
        )


def _turned(cores: Cores, stretches: Array) -> Cores:
    """The cores with each segment turned as a line of the matrix turns, and each disc as a plane of it."""
    axes = np.where((cores.forms == DISC)[:, None], cores.axes / stretches, cores.axes * stretches)
    norms = np.linalg.norm(axes, axis=1, keepdims=True)
    return cores._replace(axes=np.divide(axes, norms, out=axes, where=norms > 0))


def _of_fibres_and_aggregates(frame: Frame, turned: Cores, stretches: Array) -> Array:
    """The strained positions in a frame that has fibres, and perhaps aggregates and single particles beside them.

    Each fibre is put together again from its `turned` pieces, about the new place of its centre of mass.
    """
    assert frame.cores
    dimension = frame.box.dimension
    is_a_piece = frame.cores.forms == SEGMENT
    firsts = frame.first_rows()
    counts = np.diff(firsts, append=len(frame.positions))
    # A piece's middle moves by the change of all the pieces before it, and by that of its own first half.
    halves = ((turned.axes - frame.cores.axes) * (frame.cores.extents * is_a_piece)[:, None])[:, :dimension]
    shifts = 2 * np.cumsum(halves, axis=0) - halves
    shifts -= np.repeat(shifts[firsts], counts, axis=0)
    bent = replace(frame, positions=frame.positions + shifts, cores=turned)
    positions: Array = bent.positions - bent.centres() + frame.centres() * stretches[:dimension]
    if not is_a_piece.all():
        positions[~is_a_piece] = _of_rigid_bodies(frame.only(~is_a_piece), stretches)[0]
    return positions


def _of_rigid_bodies(frame: Frame, stretches: Array) -> tuple[Array, Cores | None]:
    """The strained positions and cores of a frame whose bodies are rigid: aggregates, or molecules.

    A molecule that is bonded to its own periodic image has to grow with the box, so its atoms follow the strain singly.
    """
    assert frame.bodies is not None
    dimension = frame.box.dimension
    bodies = frame.bodies
    if frame.loops is not None:
        bodies = np.where(np.isin(bodies, frame.loops[:, 0]), -1 - np.arange(len(bodies)), bodies)
    bodies = np.unique(bodies, return_inverse=True)[1]
    points = np.pad(frame.positions, ((0, 0), (0, 3 - dimension)))
    centres = (_summed(points, bodies) / np.bincount(bodies)[:, None])[bodies]
    arms = points - centres
    moments = arms[:, :, None] * arms[:, None, :]
    if frame.cores:
        moments += _second_moments(frame.cores)
    rotations = _closest_rotations(_summed(moments, bodies), stretches)[bodies]
    positions = centres * stretches + np.einsum("nij,nj->ni", rotations, arms)
    cores = frame.cores and frame.cores._replace(axes=np.einsum("nij,nj->ni", rotations, frame.cores.axes))
    return positions[:, :dimension].copy(), cores


def _summed(values: Array, bodies: Array) -> Array:
    """Add up the rows of `values` for each of the bodies, which are numbered from 0 without gaps."""
    columns = [np.bincount(bodies, column) for column in values.reshape(len(values), -1).T]
    return np.column_stack(columns).reshape(-1, *values.shape[1:])


def _second_moments(cores: Cores) -> Array:
    """The mean of r⊗r over each core, about its centre: a²/3 along a segment, and a²/4 in the plane of a disc."""
    along = cores.axes[:, :, None] * cores.axes[:, None, :]
    shapes = np.where((cores.forms == DISC)[:, None, None], (np.eye(3) - along) / 4, along / 3)
    return cores.extents[:, None, None] ** 2 * shapes


def _closest_rotations(moments: Array, stretches: Array) -> Array:
    """For each body, the rotation R with the least Σ|R·r − F·r|² over its points r; shape (bodies, 3, 3).

    That is the orthogonal factor U·Vᵀ of F·M = U·S·Vᵀ, where M = Σ r⊗r are the body's `moments` (the orthogonal
    Procrustes problem). F·M has a positive determinant, so R is no reflection.
    """
    sizes = np.trace(moments, axis1=1, axis2=2)[:, None, None]
    shapes = np.divide(moments, sizes, out=np.zeros_like(moments), where=sizes > 0)
    left, _, right = np.linalg.svd(stretches[:, None] * (shapes + _LEAST_THICKNESS * np.eye(3)))
    return left @ right
