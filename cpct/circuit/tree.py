"""The strongest spanning tree of a circuit, and its backbone: the links that can carry a current.

Each link outside the tree closes one loop with it, and is the weakest link of that loop. A loop wraps if the
windings of its links do not cancel.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cpct.circuit.links import Circuit
from cpct.numerics import Array
from cpct.numerics.compiled import kernel, unsigned
from cpct.numerics.sets import unite


class Tree(NamedTuple):
    """A spanning tree for each connected part of a circuit, as a table.

    There is a row for each node but the roots, and the row of a node comes before that of its parent.
    """

    node: Array
    parent: Array
    link: Array  # between the two

    def labels(self, joins: Array, nodes: int) -> Array:
        """Give nodes that are connected by marked links of the tree the number of the one nearest the root.

        `joins` marks the links, with an entry for each row of the tree.
        """
        labels = np.arange(nodes, dtype=np.int32)
        _join_along(self, joins, labels)
        return labels

    def summed(self, circuit: Circuit, steps: Array) -> Array:
        """For each node, the sum of `steps` along the tree from its root.

        `steps` has an entry for each link of the circuit, which counts from its first node to its second.
        """
        sums = np.zeros(circuit.nodes, steps.dtype)
        directions = 2 * (circuit.first.take(self.link) == self.parent).astype(np.int8) - 1  # 1 is outwards
        _add_from_the_roots(self, directions * steps.take(self.link), sums)
        return sums


@dataclass(frozen=True)
class Backbone:
    """The backbone of a circuit: the links that can carry a current.

    Those are the links on a loop that passes no node twice and has a net crossing of a cut, a surface across which a
    voltage is applied.
    """

    carries: Array  # for each link of the whole circuit, whether it is one of them
    circuit: Circuit  # of those links alone, each with the winding of the loop that it closes with the tree
    tree: Tree  # the strongest spanning tree of that circuit
    whole_tree: Tree  # and that of the whole one
    # For each node, the winding of its path along that, which was moved onto the other links.
    from_root: Array

    @classmethod
    def of(cls, whole: Circuit) -> "Backbone":
        """Find the links of a circuit that can carry a current (its backbone), without solving for any current."""
        tree = strongest_tree(whole)
        from_root = tree.summed(whole, whole.winding)
        # The winding of the loop that each link closes with the tree, which is 0 for the tree's own links.
        winding = whole.winding + from_root.take(whole.first) - from_root.take(whole.second)
        carries = _on_wrapping_loops(whole, tree, winding)
        rows = np.flatnonzero(carries.take(tree.link))
        renumbered = np.cumsum(carries, dtype=np.int32) - 1
        own_tree = Tree(tree.node[rows], tree.parent[rows], renumbered.take(tree.link[rows]))
        return cls(carries, whole._replace(winding=winding).only(carries), own_tree, tree, from_root)


def strongest_tree(circuit: Circuit) -> Tree:
    """The spanning tree of a circuit whose links have the highest conductances, by Kruskal's method."""
    conductance = circuit.conductance
    are_alike = not len(conductance) or conductance.min() == conductance.max()
    order = np.arange(len(conductance)) if are_alike else np.argsort(-conductance)
    degrees, links = np.zeros((2, circuit.nodes), np.int32)
    _choose(circuit, order, np.arange(circuit.nodes, dtype=np.int32), degrees, links)
    tree = Tree(*np.empty((3, degrees.sum() // 2), np.int32))
    _take_off_leaves(circuit, degrees, links, tree)
    return tree


def _on_wrapping_loops(circuit: Circuit, tree: Tree, winding: Array) -> Array:
    """Return a mask of the links that can carry a current: those on a loop that wraps and passes no node twice.

    A loop wraps if it has a net crossing of a cut, a surface across which a voltage is applied. `winding` holds those
    net crossings for the loop that each link closes with the spanning tree. Two links share a block (a biconnected
    component) if some loop without a repeated node, wrapping or not, passes both. If one loop of a block wraps, then
    one through each of its links does. The blocks are found as by Tarjan and Vishkin, SIAM J. Comput. 14, 862.
    """
    sizes = np.ones(circuit.nodes, np.int32)
    numbers, spare = np.zeros((2, circuit.nodes), np.int32)
    _number_in_preorder(tree, sizes, numbers, spare)
    blocks = np.empty(len(winding), np.int32)
    sets = np.arange(circuit.nodes, dtype=np.int32)
    _find_blocks(circuit, tree, sizes, numbers, numbers.copy(), numbers.copy(), sets, blocks)
    is_self_loop = circuit.first == circuit.second
    wraps = np.zeros(circuit.nodes, bool)
    wraps[blocks[(winding != 0) & ~is_self_loop]] = True
    return np.where(is_self_loop, winding != 0, wraps.take(blocks))


@kernel
def _add_from_the_roots(tree: Tree, steps: Array, values: Array) -> None:
    """Write into `values` each node's sum of `steps` along the path from its root, added to the root's value.

    `steps` has an entry for each row of the tree, which stands for the link from one node to its parent.
    """
    for row in range(len(tree.node) - 1, -1, -1):
        values[unsigned(tree.node[row])] = values[unsigned(tree.parent[row])] + steps[row]


@kernel
def _join_along(tree: Tree, joins: Array, labels: Array) -> None:
    """Do the work of `Tree.labels` in place, on `labels` that start as the numbers of the nodes."""
    for row in range(len(tree.node) - 1, -1, -1):
        if joins[row]:
            labels[tree.node[row]] = labels[tree.parent[row]]


@kernel
def _choose(circuit: Circuit, order: Array, sets: Array, degrees: Array, links: Array) -> None:
    """Choose the links of a spanning tree: take the links in the given order, and keep each unless it closes a loop.

    The tree is written to two arrays. For each node, `degrees` counts its links in the tree and `links` holds the
    exclusive or of their indices. That names the node's last link once the others are gone.
    """
    for link in order:
        first, second = circuit.first[link], circuit.second[link]
        if unite(sets, first, second):
            for node in (unsigned(first), unsigned(second)):
                degrees[node] += 1
                links[node] ^= link


@kernel
def _take_off_leaves(circuit: Circuit, degrees: Array, links: Array, tree: Tree) -> None:
    """Write a spanning tree into `tree` as rows of (node, parent, link), by removing one leaf after another.

    So each node comes before its parent. `degrees` and `links` hold each node's number of links in the tree and the
    exclusive or of their indices, as `_choose` leaves them; both are overwritten.
    """
    row = 0
    for start in range(unsigned(circuit.nodes)):
        node = start
        while degrees[node] == 1:
            link = unsigned(links[node])
            parent = unsigned(circuit.first[link] + circuit.second[link]) - node
            tree.node[row], tree.parent[row], tree.link[row] = node, parent, link
            degrees[node] = 0
            degrees[parent] -= 1
            links[parent] ^= link
            node = parent
            row += 1


@kernel
def _number_in_preorder(tree: Tree, sizes: Array, numbers: Array, before: Array) -> None:
    """Number the nodes of each tree in preorder from 0, and count the nodes of the branch below each in `sizes`.

    The nodes of a branch then have consecutive numbers, from that of its top on. `sizes` must start as 1 and
    `numbers` as 0; `before` is scratch space.
    """
    for row in range(len(tree.node)):
        before[row] = sizes[tree.parent[row]]
        sizes[tree.parent[row]] += sizes[tree.node[row]]
    _add_from_the_roots(tree, before, numbers)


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
    """Label each link with its block (biconnected component) in `blocks`, by the method of Tarjan and Vishkin.

    In the union-find structure `sets`, a node stands for the link to its parent. `lowest` and `highest` start as the
    preorder `numbers`, and become the extreme numbers that the branch below each node links to.
    """
    for link in range(unsigned(len(blocks))):
        first, second = unsigned(circuit.first[link]), unsigned(circuit.second[link])
        is_in_order = numbers[first] <= numbers[second]
        early = first if is_in_order else second
        late = second if is_in_order else first
        lowest[late] = min(lowest[late], numbers[early])
        highest[early] = max(highest[early], numbers[late])
        if numbers[late] >= numbers[early] + sizes[early]:  # neither lies in the other's branch
            unite(sets, early, late)
        blocks[link] = late
    for row in range(unsigned(len(tree.node))):
        node, parent = unsigned(tree.node[row]), unsigned(tree.parent[row])
        if (lowest[node] < numbers[parent]) | (highest[node] >= numbers[parent] + sizes[parent]):
            unite(sets, node, parent)
        lowest[parent] = min(lowest[parent], lowest[node])
        highest[parent] = max(highest[parent], highest[node])
    for node in range(unsigned(len(sets))):  # the earlier ones point to the first of their set already
        sets[node] = sets[unsigned(sets[node])]
    for link in range(unsigned(len(blocks))):
        blocks[link] = sets[unsigned(blocks[link])]
