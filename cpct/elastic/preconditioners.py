"""The preconditioners of the relaxation, and the choice among them.

A complete factor settles any network, but in 3D its cost grows as the square of the nodes. So a dear one is made only
after iterations with two levels have taken as long. The choice follows from counts, and is the same on any machine.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.sparse
import scipy.sparse.csgraph

from cpct.elastic.cholesky import Factor
from cpct.elastic.elimination import Elimination, Pattern
from cpct.elastic.linkage import Linkage
from cpct.numerics import Array
from cpct.numerics.compiled import kernel
from cpct.numerics.lanes import WIDTH, load, spread, store

_SHIFT = 1e-12  # of a complete factor, over the weights: just above its rounding
_MOST_ENTRIES = 1.5e8  # of a complete factor, which then takes 1.2 GB
_ITERATIONS_WITH_A_FACTOR = 500  # two or three do, plus a few for each mode below the shift

_SHIFT_OF_A_LEVEL = 1e-8  # a smaller one would amplify the rounding of the forces past the accuracy
_FEW_TIES = 32  # the most that an eliminated node has; with more, the iterations get dearer faster than fewer
_GROUP = 48  # nodes; the same holds for smaller groups
_MOST_GROUPS = 1500  # the factor of more would take longer than the rest of an iteration
_OPERATIONS_PER_UNKNOWN = 2500  # so many of a factorisation take as long as one iteration with two levels
_USUAL_ITERATIONS = 400  # with two levels; a factor that costs no more than these is made at once
_MOST_ITERATIONS = 10_000
# A 3D network of so many nodes, with so many links for each, has little to eliminate, and most likely relaxes within
# the usual iterations. It is not even ordered before those.
_MANY_NODES = 2000
_MANY_LINKS = {"stretching": 6.5, "sliding": 5.0, "rolling": 3.0}
# Among far more nodes, the softest of the loosely tied parts slows the iterations. Only more links rule that out.
_VERY_MANY_NODES = 30_000
_MORE_LINKS = 1.3


class Blocks(NamedTuple):
    """The inverse of each node's own block of K. It does what a diagonal `Factor` does, in a quarter of the time."""

    inverses: Array  # (nodes + 1, parts, parts)

    @classmethod
    def of(cls, linkage: Linkage) -> "Blocks":
        parts = linkage.weights.shape[1]
        inverses = linkage.at_rest()
        factor = Factor.of(linkage, Pattern.diagonal(linkage.nodes), _SHIFT_OF_A_LEVEL)
        factor.solve(np.broadcast_to(np.eye(parts, WIDTH), inverses.shape), inverses)
        return cls(inverses[:, :, :parts].copy())

    def solve(self, forces: Array, motions: Array) -> None:
        _multiply_blocks(self.inverses, forces.ravel(), motions.reshape(-1))


class TwoLevels(NamedTuple):
    """A cheap approximation of the motions that some forces cause: by a partial factor, plus a coarse network.

    The partial factor may eliminate what is loosely tied, such as chains, and moves each other node as if its
    neighbours stood still. So it is slow to find long waves. The coarse network finds those. Each of its nodes is a
    group of nearby nodes that all shift and turn alike.
    """

    fine: Factor | Blocks
    coarse: Factor
    groups: Array  # of each node; the held node is the last group

    @classmethod
    def of(cls, linkage: Linkage, fine: Factor | Blocks) -> "TwoLevels":
        """Group the nodes of a linkage, and put the factor of their network beside a fine level."""
        groups = _groups(linkage)
        first, second = groups[linkage.first], groups[linkage.second]
        weights = np.column_stack([np.bincount(groups, column) for column in linkage.weights.T])
        # A link within a group is deformed only by its turn.
        is_kept = (first != second) | linkage.has_turns
        coarse = linkage._replace(
            first=first[is_kept], second=second[is_kept], levers=linkage.levers[is_kept], weights=weights
        )
        return cls(
            fine,
            Factor.of(coarse, Elimination.of(coarse).pattern(), _SHIFT_OF_A_LEVEL),
            groups,
        )

    @property
    def shift(self) -> float:
        return _SHIFT_OF_A_LEVEL

    def solve(self, forces: Array, motions: Array) -> None:
        """Write the approximate motions under these forces into `motions`."""
        nodes = np.arange(len(self.groups))
        on_groups, of_groups = np.zeros((2, self.groups[-1] + 1, *forces.shape[1:]))
        _add_rows(forces.reshape(len(forces), -1), nodes, on_groups.reshape(len(on_groups), -1), self.groups)
        self.coarse.solve(on_groups, of_groups)
        self.fine.solve(forces, motions)
        _add_rows(of_groups.reshape(len(of_groups), -1), self.groups, motions.reshape(len(forces), -1), nodes)


Preconditioner = Factor | TwoLevels  # such a factor is complete


def preconditioners_for(linkage: Linkage) -> Iterator[tuple[Preconditioner, int]]:
    """Yield the preconditioners to try, each with the iterations that it is worth."""
    is_in_space = 2 in linkage.parts
    resisted = "rolling" if linkage.rolling else "sliding" if linkage.has_turns else "stretching"
    many_links = _MANY_LINKS[resisted] * (_MORE_LINKS if linkage.nodes > _VERY_MANY_NODES else 1)
    if is_in_space and _MANY_NODES <= linkage.nodes <= len(linkage.first) / many_links:
        yield TwoLevels.of(linkage, Blocks.of(linkage)), _USUAL_ITERATIONS
    elimination = Elimination.of(linkage)
    fits = elimination.entries <= _MOST_ENTRIES
    worth = int(elimination.operations / (_OPERATIONS_PER_UNKNOWN * linkage.weights.size))
    if not fits or worth > _USUAL_ITERATIONS:
        pattern = elimination.pattern(_FEW_TIES)
        iterations = worth if fits else _MOST_ITERATIONS
        yield TwoLevels.of(linkage, Factor.of(linkage, pattern, _SHIFT_OF_A_LEVEL)), iterations
    if fits:
        yield Factor.of(linkage, elimination.pattern(), _SHIFT), _ITERATIONS_WITH_A_FACTOR


def _groups(linkage: Linkage) -> Array:
    """Group each node with the one of evenly spaced seeds that is the fewest links away."""
    nodes = linkage.nodes
    ends = linkage.first, linkage.second
    graph = scipy.sparse.csr_matrix((np.ones(len(linkage.first)), ends), shape=(nodes + 1, nodes + 1))
    seeds = np.arange(0, nodes, max(_GROUP, nodes // _MOST_GROUPS))
    nearest = scipy.sparse.csgraph.dijkstra(
        graph[:-1, :-1],
        directed=False,
        indices=seeds,
        return_predecessors=True,
        unweighted=True,
        min_only=True,
    )[2]
    return np.unique(np.append(nearest, nodes), return_inverse=True)[1]


@kernel
def _add_rows(source: Array, taken: Array, target: Array, given: Array) -> None:
    """Add the row taken[i] of the source to the row given[i] of the target, for each i."""
    for i in range(len(taken)):
        row, to = source[taken[i]], target[given[i]]
        for at in range(0, len(row), WIDTH):
            store(to, at, load(to, at) + load(row, at))


@kernel
def _multiply_blocks(blocks: Array, forces: Array, motions: Array) -> None:
    """Set each node's motion to its block times its forces."""
    nodes, parts, _ = blocks.shape
    for node in range(nodes):
        for part in range(parts):
            lanes = spread(0.0)
            for other in range(parts):
                lanes = lanes + load(forces, (node * parts + other) * WIDTH) * blocks[node, part, other]
            store(motions, (node * parts + part) * WIDTH, lanes)
