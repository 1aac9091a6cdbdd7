"""The strongest spanning tree of a circuit, and the loops that wrap.

Each link outside the tree closes one loop with it, and is the weakest link of that loop.
"""

from typing import NamedTuple

import numpy as np

from cpct.numerics import Array
from cpct.numerics.compiled import inlined, kernel


class Circuit(NamedTuple):
    nodes: int
    first: Array
    second: Array
    conductance: Array  # infinite between nodes that are one
    image: Array  # the code of the boxes by which the second node is displaced

    def only(self, links: Array) -> "Circuit":
        return Circuit(self.nodes, *(column[links] for column in self[1:]))


class Tree(NamedTuple):
    """One for each connected part. It has a row for each node but the roots, and a node comes before its parent."""

    node: Array
    parent: Array
    link: Array  # between the two


def strongest_tree(circuit: Circuit) -> Tree:
    """By Kruskal's method."""
    conductance = circuit.conductance
    are_alike = not len(conductance) or conductance.min() == conductance.max()
    turns = np.arange(len(conductance)) if are_alike else np.argsort(-conductance)
    degrees, links = np.zeros((2, circuit.nodes), np.int32)
    _choose(circuit, turns, np.arange(circuit.nodes, dtype=np.int32), degrees, links)
    tree = Tree(*np.empty((3, degrees.sum() // 2), np.int32))
    _take_off_leaves(circuit, degrees, links, tree)
    return tree


def windings(circuit: Circuit, tree: Tree) -> Array:
    """For each link, the code of the boxes that its loop passes; 0 in the tree."""
    images, boxes = circuit.image[tree.link], np.zeros(circuit.nodes, np.int64)
    add_from_the_roots(tree, np.where(circuit.first[tree.link] == tree.parent, images, -images), boxes)
    return circuit.image + boxes[circuit.first] - boxes[circuit.second]


def on_wrapping_loops(circuit: Circuit, tree: Tree, winding: Array) -> Array:
    """Whether each link lies on a loop that wraps and passes no node twice. No other link carries a current.

    Two links share a block if some such loop, wrapping or not, passes both. If one loop of a block wraps, then
    one through each of its links does. The blocks are found as by Tarjan and Vishkin, SIAM J. Comput. 14, 862.
    """
    sizes, numbers, spare = np.ones(circuit.nodes, np.int32), *np.zeros((2, circuit.nodes), np.int32)
    _number_in_preorder(tree, sizes, numbers, spare)
    blocks = np.empty(len(winding), np.int32)
    sets = np.arange(circuit.nodes, dtype=np.int32)
    _find_blocks(circuit, tree, sizes, numbers, numbers.copy(), numbers.copy(), sets, blocks)
    is_closed = circuit.first == circuit.second
    wraps = np.zeros(circuit.nodes, bool)
    wraps[blocks[(winding != 0) & ~is_closed]] = True
    return np.where(is_closed, winding != 0, wraps[blocks])


@kernel
def add_from_the_roots(tree: Tree, steps: Array, values: Array) -> None:
    """Give each node its parent's value, and the step of its row."""
    for row in range(len(tree.node) - 1, -1, -1):
        values[tree.node[row]] = values[tree.parent[row]] + steps[row]


@kernel
def join_along(tree: Tree, joins: Array, labels: Array) -> None:
    """Give the nodes of these rows their parent's label."""
    for row in range(len(tree.node) - 1, -1, -1):
        if joins[row]:
            labels[tree.node[row]] = labels[tree.parent[row]]


@inlined
def _set_of(sets: Array, node: int) -> int:
    while sets[node] != node:
        sets[node] = sets[sets[node]]
        node = sets[node]
    return node


@inlined
def _unite(sets: Array, first: int, second: int) -> bool:
    """Returns whether they were apart."""
    a, b = _set_of(sets, first), _set_of(sets, second)
    sets[max(a, b)] = min(a, b)
    return a != b


@kernel
def _choose(circuit: Circuit, turns: Array, sets: Array, degrees: Array, links: Array) -> None:
    """A node keeps the exclusive or of its links in the tree, which names the last one when the others are gone."""
    for link in turns:
        first, second = circuit.first[link], circuit.second[link]
        if _unite(sets, first, second):
            for node in (first, second):
                degrees[node] += 1
                links[node] ^= link


@kernel
def _take_off_leaves(circuit: Circuit, degrees: Array, links: Array, tree: Tree) -> None:
    row = 0
    for start in range(circuit.nodes):
        node = start
        while degrees[node] == 1:
            link = links[node]
            parent = circuit.first[link] + circuit.second[link] - node
            tree.node[row], tree.parent[row], tree.link[row] = node, parent, link
            degrees[node] = 0
            degrees[parent] -= 1
            links[parent] ^= link
            node, row = parent, row + 1


@kernel
def _number_in_preorder(tree: Tree, sizes: Array, numbers: Array, before: Array) -> None:
    """In each tree from 0, so that the `sizes` nodes of a branch have the numbers from that of its top on."""
    for row in range(len(tree.node)):
        before[row] = sizes[tree.parent[row]]
        sizes[tree.parent[row]] += sizes[tree.node[row]]
    add_from_the_roots(tree, before, numbers)


@kernel
def _find_blocks(
    circuit: Circuit,
    tree: Tree,
    sizes: Array,
    numbers: Array,
    lowest: Array,
    highest: Array,
    sets: Array,
    blocks: Array,
) -> None:
    """A node stands for the link to its parent. `lowest` and `highest` are the numbers that a branch links to."""
    for link in range(len(blocks)):
        early, late = circuit.first[link], circuit.second[link]
        if numbers[early] > numbers[late]:
            early, late = late, early
        lowest[late], highest[early] = min(lowest[late], numbers[early]), max(highest[early], numbers[late])
        if numbers[late] >= numbers[early] + sizes[early]:  # neither lies in the other's branch
            _unite(sets, early, late)
        blocks[link] = late
    for row in range(len(tree.node)):
        node, parent = tree.node[row], tree.parent[row]
        if lowest[node] < numbers[parent] or highest[node] >= numbers[parent] + sizes[parent]:
            _unite(sets, node, parent)
        lowest[parent] = min(lowest[parent], lowest[node])
        highest[parent] = max(highest[parent], highest[node])
    for link in range(len(blocks)):
        blocks[link] = _set_of(sets, blocks[link])
