"""How the motions of the nodes deform the links, and the forces that follow.

Each deformation is multiplied by the root of its stiffness, so that the energy is half the sum of their squares. They
are linear in the motions x of the nodes: s = a + B·x, where a comes from the strain. The forces on the nodes are −Bᵀ·s,
and the stiffness matrix is K = Bᵀ·B.

All strains are treated at once, one in each lane of a SIMD vector. So motions and forces have the shape (nodes + 1,
parts, WIDTH), and deformations (links, kinds, WIDTH). The parts of a motion are three shifts and, with sliding, three
turns; in 2D some stay 0. The last node stands for all that are held, and never moves.
"""

import math
from typing import NamedTuple

import numpy as np

from cpct.elastic.springs import Springs
from cpct.numerics import Array
from cpct.numerics.compiled import inlined, kernel
from cpct.numerics.lanes import WIDTH, Lanes, load, spread, store

SHIFTS = 3  # the parts of a motion that come before its turns
Triple = tuple[Lanes, Lanes, Lanes]  # a vector in space, for each strain


class Linkage(NamedTuple):
    """The matrix B, link by link.

    A link stretches and slides by levers·(uⱼ − uᵢ, ωᵢ + ωⱼ), and it rolls by rolling·(ωⱼ − ωᵢ).
    """

    first: Array
    second: Array
    levers: Array  # (links, 1 or dimension, parts)
    rolling: float
    parts: Array  # those of a motion that exist in this dimension
    # (nodes + 1, parts): the trace of a node's own block of K, for its shifts and for its turns. It is the scale
    # against which a motion is soft, or a force small.
    weights: Array

    @classmethod
    def of(cls, springs: Springs, levers: Array, is_kept: Array) -> "Linkage":
        """The linkage of the links that a mask keeps. The nodes that they can move are numbered anew."""
        ends = np.array([springs.first[is_kept], springs.second[is_kept]])
        moves = (np.bincount(ends.ravel(), minlength=len(springs.is_held)) > 0) & ~springs.is_held
        nodes = int(moves.sum())
        ends = np.where(moves, np.cumsum(moves) - 1, nodes)[ends]
        levers = levers.compress(is_kept, axis=0)
        degrees = np.bincount(ends.ravel(), minlength=nodes + 1)
        traces: list[Array] = [degrees * (springs.stiffness + (springs.dimension - 1) * springs.sliding)]
        parts = list(range(springs.dimension))
        rolling = 0.0
        if springs.has_turns:
            rolling = springs.rolling
            arms = np.einsum("lkp,lkp->l", levers[:, :, SHIFTS:], levers[:, :, SHIFTS:])
            traces.append(np.bincount(ends.ravel(), np.tile(arms + rolling, 2), nodes + 1))
            parts += [3, 4, 5] if springs.dimension == 3 else [5]
        weights = np.repeat(np.column_stack(traces), SHIFTS, axis=1).astype(float)
        weights[-1] = 0.0
        return cls(ends[0], ends[1], levers, math.sqrt(rolling), np.array(parts), weights)

    @property
    def nodes(self) -> int:
        """The number of nodes that move."""
        return len(self.weights) - 1

    @property
    def has_turns(self) -> bool:
        return self.weights.shape[1] > SHIFTS

    def at_rest(self) -> Array:
        """A new array of motions, or of forces, that are all 0."""
        return aligned_zeros(self.weights.size * WIDTH).reshape(*self.weights.shape, WIDTH)

    def deform(self, motions: Array, deformations: Array) -> Array:
        """Add B·motions to the deformations, and return the forces that those then exert on the nodes."""
        forces = self.at_rest()
        self.add_resistance(motions, forces, deformations)
        return np.negative(forces, out=forces)

    def add_resistance(self, motions: Array, out: Array, deformations: Array | None = None) -> None:
        """Add K·motions to `out`. With `deformations`, add B·motions to those instead, and Bᵀ times them to `out`."""
        stored = np.empty(0) if deformations is None else deformations.reshape(-1)
        _resist(self.first, self.second, self.levers, self.rolling, motions.ravel(), stored, out.reshape(-1))


def aligned_zeros(count: int) -> Array:
    """So many zeros, placed so that no SIMD vector straddles two lines of the CPU's cache, which costs a quarter."""
    spare = np.zeros(count + WIDTH)
    start = -(spare.ctypes.data // spare.itemsize) % WIDTH
    return spare[start : start + count]


def levers_of(springs: Springs) -> Array:
    """The `levers` of all links: those of stretching along n, and of sliding along each tangent t.

    A link slides by t·(δ − ½(ωᵢ + ωⱼ) × r) = t·δ + ½(t × r)·(ωᵢ + ωⱼ).
    """
    vectors = np.pad(springs.vectors, ((0, 0), (0, 3 - springs.dimension)))
    normals = _unit(vectors)
    if not springs.has_turns:
        return math.sqrt(springs.stiffness) * normals[:, None]
    # Any tangents serve. In 2D the one must lie in the plane.
    aside = np.eye(3)[2 if springs.dimension == 2 else np.abs(normals).argmin(axis=1)]
    tangents = [_unit(np.cross(normals, aside))]
    if springs.dimension == 3:
        tangents.append(np.cross(normals, tangents[0]))
    levers = np.zeros((len(vectors), springs.dimension, 2 * SHIFTS))
    levers[:, 0, :SHIFTS] = math.sqrt(springs.stiffness) * normals
    for kind, tangent in enumerate(tangents, 1):
        levers[:, kind] = math.sqrt(springs.sliding) * np.hstack([tangent, np.cross(tangent, vectors) / 2])
    return levers


def _unit(vectors: Array) -> Array:
    return vectors / np.sqrt(np.einsum("lp,lp->l", vectors, vectors))[:, None]


def unrelaxed(springs: Springs, levers: Array, strains: Array) -> Array:
    """The deformations a of the links under each of these strains, of the shape (strains, dimension, dimension)."""
    links, kinds, _ = levers.shape
    dimension = springs.dimension
    in_lanes = np.zeros((dimension, dimension, WIDTH))
    in_lanes[:, :, : len(strains)] = strains.T
    moved = (springs.vectors @ in_lanes.reshape(dimension, -1)).reshape(links, dimension, WIDTH)
    rolls = SHIFTS if springs.has_turns and springs.rolling else 0
    deformations = np.zeros((links, kinds + rolls, WIDTH))
    np.matmul(levers[:, :, :dimension], moved, out=deformations[:, :kinds])
    return deformations


@kernel
def _resist(
    first: Array, second: Array, levers: Array, rolling: float, motions: Array, stored: Array, out: Array
) -> None:
    """Do the work of `Linkage.add_resistance` on flat arrays. Most of an iteration's time is spent here."""
    _, kinds, parts = levers.shape
    has_turns = parts > SHIFTS
    zero = spread(0.0)
    at = 0  # in `stored`
    for link in range(len(first)):
        i = first[link] * parts * WIDTH
        j = second[link] * parts * WIDTH
        turn_i = i + SHIFTS * WIDTH
        turn_j = j + SHIFTS * WIDTH
        shift = _plus(_read(motions, j), -1.0, _read(motions, i))
        force = torque = turn = (zero, zero, zero)
        if has_turns:
            turn = _plus(_read(motions, turn_j), 1.0, _read(motions, turn_i))
        for kind in range(kinds):
            along = arm = (levers[link, kind, 0], levers[link, kind, 1], levers[link, kind, 2])
            deformation = _dot(shift, along)
            if has_turns:
                arm = (levers[link, kind, 3], levers[link, kind, 4], levers[link, kind, 5])
                deformation = deformation + _dot(turn, arm)
            if len(stored):
                deformation = deformation + load(stored, at)
                store(stored, at, deformation)
                at += WIDTH
            force = _plus(force, deformation, along)
            if has_turns:
                torque = _plus(torque, deformation, arm)
        _add(out, i, -1.0, force)
        _add(out, j, 1.0, force)
        if has_turns:
            roll = _plus(
                (zero, zero, zero), rolling, _plus(_read(motions, turn_j), -1.0, _read(motions, turn_i))
            )
            if len(stored) and rolling:
                _add(stored, at, 1.0, roll)
                roll = _read(stored, at)
                at += SHIFTS * WIDTH
            _add(out, turn_i, 1.0, _plus(torque, -rolling, roll))
            _add(out, turn_j, 1.0, _plus(torque, rolling, roll))


@inlined
def _read(values: Array, at: int) -> Triple:
    return load(values, at), load(values, at + WIDTH), load(values, at + 2 * WIDTH)


@inlined
def _plus(start: Triple, factor: Lanes, step: Triple) -> Triple:
    return start[0] + factor * step[0], start[1] + factor * step[1], start[2] + factor * step[2]


@inlined
def _dot(a: Triple, b: Triple) -> Lanes:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@inlined
def _add(values: Array, at: int, factor: float, step: Triple) -> None:
    """Add a multiple of a vector to the one that is stored from this index on."""
    x, y, z = _plus(_read(values, at), factor, step)
    store(values, at, x)
    store(values, at + WIDTH, y)
    store(values, at + 2 * WIDTH, z)
