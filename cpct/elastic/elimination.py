"""The order in which a Cholesky factorisation eliminates the nodes, and where its factor L has entries.

The parent of a node in the elimination tree is the first later node that it is tied to when its turn comes. The row i
of L has entries on the paths up that tree from the earlier neighbours of i (Liu, SIAM J. Matrix Anal. Appl. 11, 134).
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse
import scipy.sparse.linalg

from cpct.elastic.linkage import Linkage
from cpct.numerics import Array
from cpct.numerics.compiled import kernel, signed

WIDEST = 96  # columns of a panel; a few rows of that many stay in the CPU's first cache
_PADDING = 0.1  # a node joins the panel of its parent if that lengthens its column by no more than this share


class Pattern(NamedTuple):
    """Where a factor has entries. Consecutive nodes whose columns have the same rows form one dense panel.

    A node goes by its rank, which is its place in the order of elimination.
    """

    ranks: Array  # of each node of the linkage
    firsts: Array  # the first node of each panel, and the end
    starts: Array  # where the rows of each panel begin, and the end
    rows: Array  # for each panel its own nodes, and then the later ones that they are tied to, ascending
    is_whole: Array  # for each panel; if not, it is one node, whose ties to later ones are dropped

    @classmethod
    def diagonal(cls, nodes: int) -> "Pattern":
        """The pattern without any ties, whose factor is the block-Jacobi preconditioner."""
        each = np.arange(nodes + 1)
        return cls(each[:-1], each, each, each[:-1], np.zeros(nodes, bool))


class Elimination(NamedTuple):
    """An order of elimination that keeps the factor sparse. All arrays but `ranks` go by the rank."""

    ranks: Array
    earlier: scipy.sparse.csr_matrix  # the row of a node has its neighbours of lower rank
    parents: Array  # the number of nodes for a root
    ties: Array  # the number of later nodes in a node's column of the factor
    most_ties: Array  # of any node in its subtree
    size: int  # the unknowns of a node

    @classmethod
    def of(cls, linkage: Linkage) -> "Elimination":
        """Order the nodes by minimum degree, with the nodes of each subtree together."""
        nodes = linkage.nodes
        ends = np.array([linkage.first, linkage.second])
        ends = ends[:, (ends[0] != ends[1]) & (ends < nodes).all(axis=0)]
        ranks = _minimum_degree(_earlier(ends, nodes))
        earlier = _earlier(ranks[ends], nodes)
        parents, ties, most_ties, places, scratch = np.zeros((5, nodes + 1), np.int64)
        _grow_tree(earlier.indptr, earlier.indices, parents, ties, most_ties, places, scratch)
        order = np.argsort(places[:-1])
        ranks = places[ranks]
        earlier = _earlier(ranks[ends], nodes)
        return cls(ranks, earlier, places[parents[order]], ties[order], most_ties[order], len(linkage.parts))

    @property
    def entries(self) -> float:
        """About how many numbers the complete factor holds."""
        return float((self.ties + 1).sum()) * self.size**2

    @property
    def operations(self) -> float:
        """About how many multiplications and additions the complete factor takes."""
        return float(((self.ties + 1.0) ** 2).sum()) * self.size**3

    def pattern(self, most_ties: float = np.inf) -> Pattern:
        """The pattern of a factor that is exact in the subtrees without a node of more ties, and diagonal elsewhere."""
        nodes = len(self.ranks)
        each = np.arange(nodes)
        is_whole = self.most_ties <= most_ties
        ties = self.ties * is_whole
        joins = (self.parents[:-1] == each[1:]) & is_whole[1:] & (ties[1:] + 1 <= (1 + _PADDING) * ties[:-1])
        run_starts = np.maximum.accumulate(np.where(np.append(False, joins), 0, each))
        begins = (each - run_starts) % (WIDEST // self.size) == 0
        firsts = np.append(np.flatnonzero(begins), nodes)
        lasts = firsts[1:] - 1
        starts = np.append(0, np.cumsum(np.diff(firsts) + ties[lasts]))
        pattern = Pattern(self.ranks, firsts, starts, np.empty(starts[-1], np.int64), is_whole[lasts])
        panels = np.append(np.cumsum(begins) - 1, len(lasts))
        above = panels[self.parents[lasts]]
        _list_rows(self.earlier.indptr, self.earlier.indices, panels, above, starts.copy(), pattern)
        return pattern


def _earlier(ends: Array, nodes: int) -> scipy.sparse.csr_matrix:
    """The strictly lower triangle of the matrix that counts the links between these pairs of nodes."""
    entries = np.ones(ends.shape[1]), (ends.max(axis=0), ends.min(axis=0))
    return scipy.sparse.csr_matrix(entries, shape=(nodes, nodes))


def _minimum_degree(earlier: scipy.sparse.csr_matrix) -> Array:
    """The rank of each node by SuperLU's multiple minimum degree.

    SciPy gives that order only with a factorisation. So it gets one in which all but the diagonal is dropped.
    """
    matrix = (earlier + scipy.sparse.identity(earlier.shape[0]) * 1e30).tocsc()
    options = {"SymmetricMode": True, "Equil": False}
    return scipy.sparse.linalg.spilu(
        matrix, 0.5, 1, "basic", "MMD_AT_PLUS_A", diag_pivot_thresh=0, relax=1, panel_size=1, options=options
    ).perm_c


@kernel
def _grow_tree(
    starts: Array,
    earlier: Array,
    parents: Array,
    ties: Array,
    most_ties: Array,
    places: Array,
    scratch: Array,
) -> None:
    """Fill the arrays of an `Elimination`, and `places` with new ranks by which each subtree ends in its root.

    They come filled with 0, and have one more entry, for a node that is the parent of all roots.
    """
    nodes = len(parents) - 1
    for row in range(nodes):
        parents[row] = nodes
        scratch[row] = row  # the last row that has passed through a node
        for at in range(starts[row], starts[row + 1]):
            node = signed(earlier[at])
            while scratch[node] != row:
                scratch[node] = row
                ties[node] += 1
                if parents[node] == nodes:
                    parents[node] = row
                node = parents[node]
    for node in range(nodes):  # `places` first counts the descendants
        places[parents[node]] += places[node] + 1
        most_ties[node] = max(most_ties[node], ties[node])
        most_ties[parents[node]] = max(most_ties[parents[node]], most_ties[node])
    scratch[nodes] = nodes  # now the end of the places that are still free below a node
    for node in range(nodes - 1, -1, -1):
        place = scratch[parents[node]] - 1
        scratch[parents[node]] = place - places[node]
        places[node] = scratch[node] = place


@kernel
def _list_rows(
    starts: Array, earlier: Array, panels: Array, above: Array, ends: Array, pattern: Pattern
) -> None:
    """Fill `pattern.rows`. `panels` has each node's, `above` each panel's parent, and `ends` where its rows go on."""
    for row in range(len(starts) - 1):
        pattern.rows[ends[panels[row]]] = row
        ends[panels[row]] += 1
        for at in range(starts[row], starts[row + 1]):
            panel = panels[earlier[at]]
            while pattern.is_whole[panel] and pattern.rows[ends[panel] - 1] != row:
                pattern.rows[ends[panel]] = row
                ends[panel] += 1
                panel = above[panel]
