"""The potentials of a resistor network into whose nodes given currents flow.

Star-mesh steps take out most nodes. Conjugate gradients solve for the rest, preconditioned by SuperLU if they are
few, and otherwise by algebraic multigrid. The conductances may span about twenty decades.
"""

from collections.abc import Callable

import numpy as np
import scipy.sparse
import scipy.sparse.linalg

from cpct.circuit.star_mesh import Neighbors, Step, fill_in, pass_on, without_stars
from cpct.numerics import Array
from cpct.numerics.compiled import kernel

_MOST_RAYS = 9  # a star with more rays adds more links than its removal saves
_LEAST_SHARE = 0.04  # a star-mesh step that removes a smaller share of the nodes is the last
_FEW_NODES = 600  # a network of so few nodes is factorised at once, however they are linked
# In the preconditioner, this share of each node's conductance leads to the ground: more than rounding can take away.
_LEAK = 1e-13
# Multigrid interpolates along the links that have at least this share of the conductance of a node's best link.
# Below 0.25, high contrasts stall it.
_STRONG = 0.4
# A coarse level with less than this share of the links above it is visited twice. That costs little, and keeps the
# number of steps from growing with the network.
_CHEAP = 0.55
_MOST_STEPS = 200  # of conjugate gradients, which usually take about ten

Preconditioner = Callable[[Array], Array]  # from currents to rough potentials


class Kirchhoff:
    """Solves Kirchhoff's equations of one resistor network, set up once for any number of injected currents."""

    def __init__(self, network: Neighbors) -> None:
        self._steps: list[Step] = []
        while (before := network.nodes) > _FEW_NODES:
            step, network = without_stars(network, _MOST_RAYS)
            self._steps.append(step)
            if len(step.centres) < _LEAST_SHARE * before:
                break
        self._rest = network
        self._preconditioner = _preconditioner_for(network)

    def potentials(self, inflow: Array, dissipation: float, share: float) -> Array:
        """Solve for the potentials of a resistor network's nodes, when the currents `inflow` are injected at them.

        The currents must add up to 0 in each connected part. The caller adds the result to trial potentials, to lower
        the power `dissipation` that those dissipate. The iteration stops once that power could fall by only about a
        further `share` of its value.
        """
        at_the_centres = []
        for step in self._steps:
            centre_inflow = inflow[step.centres]
            inflow = inflow[step.kept]
            pass_on(step, centre_inflow, inflow)
            dissipation -= float(centre_inflow @ (centre_inflow / step.totals))
            at_the_centres.append(centre_inflow)
        potentials = self._by_conjugate_gradients(inflow, dissipation, share)
        for step, centre_inflow in zip(self._steps[::-1], at_the_centres[::-1], strict=True):
            known = potentials
            potentials = np.empty(len(centre_inflow) + len(known))
            fill_in(step, centre_inflow, known, potentials)
        return potentials

    def _by_conjugate_gradients(self, inflow: Array, dissipation: float, share: float) -> Array:
        """Solve for the potentials of the nodes that star-mesh elimination has left, by conjugate gradients.

        `inflow` holds the injected currents. Each step of the preconditioned iteration lowers the dissipated power,
        which starts at `dissipation`, and it stops once a step would lower it by less than this `share`. The libraries'
        solvers stop at a small residual, which says nothing where the conductances differ widely.
        """
        potentials, direction, outflow = np.zeros((3, len(inflow)))
        residual = inflow.copy()
        last_gain = np.inf
        for _ in range(_MOST_STEPS):
            rough = self._preconditioner(residual)
            gain = float(residual @ rough)
            if not gain > share * abs(dissipation):
                break
            direction = rough + gain / last_gain * direction
            _outflow(self._rest, direction, outflow)
            if not (stiffness := float(direction @ outflow)) > 0:  # only rounding is left
                break
            potentials += gain / stiffness * direction
            residual -= gain / stiffness * outflow
            dissipation -= gain**2 / stiffness
            last_gain = gain
        return potentials


@kernel
def _outflow(network: Neighbors, potentials: Array, outflow: Array) -> None:
    """Write the net current that leaves each node under these potentials into `outflow`.

    It is summed link by link. In a product with the matrix, the weak links would drown in the rounding of the strong.
    """
    for node in range(len(outflow)):
        total = 0.0
        here = potentials[node]
        for entry in range(np.uint64(network.starts[node]), np.uint64(network.starts[node + 1])):
            total += network.conductances[entry] * (here - potentials[np.uint32(network.others[entry])])
        outflow[node] = total


def _preconditioner_for(network: Neighbors) -> Preconditioner:
    """Build a preconditioner for a resistor network: a function from injected currents to approximate potentials.

    It uses a sparse factorisation if the network is small, and otherwise multigrid.
    """
    if not network.nodes:
        return np.copy
    links = scipy.sparse.csr_matrix(network[::-1], shape=(network.nodes, network.nodes))
    totals = links @ np.ones(network.nodes)
    matrix = (scipy.sparse.diags(np.where(totals > 0, totals * (1 + _LEAK), 1.0)) - links).tocsr()
    return _factorised(matrix) if network.nodes <= _FEW_NODES else _multigrid(matrix)


def _factorised(matrix: scipy.sparse.csr_matrix) -> Preconditioner:
    """A function that solves the equations of a symmetric, positive definite matrix by its SuperLU factors."""
    options = {"SymmetricMode": True}
    return scipy.sparse.linalg.splu(
        matrix.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options=options
    ).solve


def _multigrid(matrix: scipy.sparse.csr_matrix, is_finest: bool = True) -> Preconditioner:
    """Build a function that roughly solves matrix·x = b, by one cycle of Ruge and Stüben's algebraic multigrid.

    The cycle is built from the parts in pyamg. Its splitting into coarse and fine nodes leaves some fine ones without a
    coarse neighbour to interpolate from. Their links then act as leaks, which stalls the iteration if the conductances
    differ widely. Here such nodes are made coarse themselves.
    """
    from pyamg.classical.interpolate import direct_interpolation
    from pyamg.classical.split import RS
    from pyamg.relaxation.relaxation import gauss_seidel
    from pyamg.strength import classical_strength_of_connection

    strong = classical_strength_of_connection(matrix, _STRONG)
    is_coarse = RS(strong)
    is_coarse[(strong @ is_coarse == 0) & (np.diff(strong.indptr) > 1)] = 1
    spread = direct_interpolation(matrix, strong, is_coarse)
    gather = spread.T.tocsr()
    coarse = (gather @ matrix @ spread).tocsr()
    is_last = coarse.shape[0] <= _FEW_NODES or is_coarse.all()
    below = _factorised(coarse) if is_last else _multigrid(coarse, is_finest=False)
    is_visited_twice = not (is_finest or is_last) and coarse.nnz < _CHEAP * matrix.nnz

    def cycle(inflow: Array) -> Array:
        """Find approximate potentials for the injected currents by one multigrid cycle: smooth, correct, smooth."""
        potentials = np.zeros_like(inflow)
        gauss_seidel(matrix, potentials, inflow, sweep="forward")
        residual = gather @ (inflow - matrix @ potentials)
        correction = below(residual)
        if is_visited_twice:
            correction += below(residual - coarse @ correction)
        potentials += spread @ correction
        gauss_seidel(matrix, potentials, inflow, sweep="backward")
        return potentials

    return cycle
