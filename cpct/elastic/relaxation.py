"""Let the nodes move until their forces balance, under all strains at once, and tell how far that has got.

Whatever the nodes do, the Gram matrix sᵀ·s of the deformations bounds the tensor of twice the least energy from
above. So a strain is proved to be floppy once its energy has all but gone.

That a strain is resisted takes more, since an iteration may stall on a soft mode. A mode of the stiffness λ, on which
the force f is left, still holds the energy f²/λ. The forces are therefore balanced so well that this is negligible
down to a softest λ. A mode that is softer still either shows in the forces, and the strain is not settled, or it cannot
be told from the rounding of the links' directions.
"""

import numpy as np

from cpct.elastic.cholesky import Factor
from cpct.elastic.linkage import Linkage
from cpct.elastic.preconditioners import Preconditioner, preconditioners_for
from cpct.numerics import Array
from cpct.numerics.compiled import kernel
from cpct.numerics.lanes import WIDTH, load, spread, store

_ACCURACY = 1e-7  # the share of a resisted strain's energy that may be left to relax
# The softest modes that count, over a node's weight. Only a complete factor can settle a network near its rigidity
# threshold, where chains of levers make modes that soft. With it, the forces are balanced to 3e-13.
_SOFTEST = 1e-14
_SOFTEST_WITH_A_FACTOR = 1e-18
_SOFTEST_OF_A_KIND = 1e-8  # over the softest kind of spring, if that is less
_DAMPING = 1e-3  # over the softest mode; it keeps the iteration from chasing the rounding in the free ones
_MARGIN = 0.25  # an iteration aims at this share of a limit, so that mixtures of its strains meet it too
# One round of iterations can reduce the energy by this factor, and the squared forces by that, before rounding takes
# over. The next round starts from forces that are computed anew.
_ENERGY_IN_A_ROUND = 1e-13
_FORCES_IN_A_ROUND = 1e-30
_ROUNDS = 8  # with one preconditioner; one or two are usual


class Relaxation:
    """The deformations of a linkage under a set of strains, on their way to equilibrium.

    Attributes:
        deformations: (links, kinds, WIDTH), for the strains below.
        strains: (WIDTH, WIDTH), each column a combination of the lanes that were given. They are turned to be the
            eigenvectors of the Gram matrix, so that a weak response is not hidden in a strong one.
        energies: the eigenvalues, which bound those at equilibrium from above.
        excesses: by how much each may lie above its value at equilibrium.
        travel: how far the nodes have moved, as Σ weight·x² over all rounds and strains.
    """

    def __init__(self, linkage: Linkage, deformations: Array, gone: float, contrast: float) -> None:
        """Start from these deformations. An energy below `gone` is relaxed no further."""
        self._linkage = linkage
        self._gone = gone
        self._contrast = contrast
        self.deformations = deformations
        self.strains = np.eye(WIDTH)
        self.travel = 0.0
        self._move(linkage.at_rest(), None)

    @property
    def is_settled(self) -> Array:
        """For each strain, whether its energy has gone, or is known to the accuracy."""
        return (self.energies <= self._gone) | (self.excesses <= _ACCURACY * self.energies)

    def run(self) -> None:
        """Try ever stronger preconditioners until all strains are settled, or none is left to try."""
        if self.is_settled.all():
            return
        for preconditioner, iterations in preconditioners_for(self._linkage):
            for _ in range(_ROUNDS):
                motions, used = self._iterate(preconditioner, iterations)
                self._move(motions, preconditioner)
                iterations -= used
                if self.is_settled.all():
                    return
                if not (used and iterations):
                    break
            del preconditioner  # before the next takes its memory

    def _move(self, motions: Array, preconditioner: Preconditioner | None) -> None:
        """Move the nodes, turn the strains to the new eigenvectors, and judge the forces that are left."""
        self.travel += float(np.einsum("np,nps,nps->", self._linkage.weights, motions, motions))
        forces = self._linkage.deform(motions, self.deformations)
        flat = self.deformations.reshape(-1, WIDTH)
        turn = np.linalg.eigh(flat.T @ flat)[1]
        flat = flat @ turn
        self.deformations = flat.reshape(self.deformations.shape)
        self.strains = self.strains @ turn
        self.energies = _dots(flat, flat)
        self._forces = (forces.reshape(-1, WIDTH) @ turn).reshape(forces.shape)
        if isinstance(preconditioner, Factor):
            preconditioner.solve(self._forces, motions)
        else:
            motions[:-1] = self._forces[:-1] / self._linkage.weights[:-1, :, None]
        self.excesses = _dots(self._forces, motions) * self._amplification(preconditioner)

    def _softest(self, preconditioner: Preconditioner | None) -> float:
        """The stiffness of the softest mode that has to relax."""
        usual = _SOFTEST_WITH_A_FACTOR if isinstance(preconditioner, Factor) else _SOFTEST
        return min(usual, _SOFTEST_OF_A_KIND / self._contrast)

    def _amplification(self, preconditioner: Preconditioner | None) -> float:
        """The most by which the energy f·K⁻¹·f of some forces exceeds f·M⁻¹·f, for the matrix M of a factor or W."""
        softest = self._softest(preconditioner)
        return 1 + preconditioner.shift / softest if isinstance(preconditioner, Factor) else 1 / softest

    def _iterate(self, preconditioner: Preconditioner, most: int) -> tuple[Array, int]:
        """Find motions that balance the forces, by at most so many conjugate gradients; with the number used."""
        linkage = self._linkage
        damping = _DAMPING * self._softest(preconditioner) * linkage.weights.ravel()
        goal = _MARGIN * _ACCURACY / self._amplification(preconditioner)
        forces, motions, direction, guess, resistance = (linkage.at_rest() for _ in range(5))
        forces[:] = self._forces
        energies = self.energies.copy()
        least_energies = np.maximum(_MARGIN * self._gone, _ENERGY_IN_A_ROUND * energies)
        least_squares = _FORCES_IN_A_ROUND / preconditioner.shift * energies
        is_active = energies > self._gone
        previous = np.ones(WIDTH)
        for iteration in range(most):
            preconditioner.solve(forces, guess)
            squares = _dots(forces, guess)
            is_active &= (energies > least_energies) & (squares > np.maximum(goal * energies, least_squares))
            if not is_active.any():
                return motions, iteration
            kept = np.divide(squares, previous, out=np.zeros(WIDTH), where=is_active)
            _redirect(direction.reshape(-1), kept, guess.ravel(), damping, resistance.reshape(-1))
            linkage.add_resistance(direction, resistance)
            steps = np.divide(squares, _dots(direction, resistance), out=np.zeros(WIDTH), where=is_active)
            _advance(motions.reshape(-1), forces.reshape(-1), steps, direction.ravel(), resistance.ravel())
            energies -= steps * squares
            previous = squares
        return motions, most


def _dots(first: Array, second: Array) -> Array:
    """The scalar product of two arrays in each of the lanes along their last axis."""
    sums = np.empty(WIDTH)
    _sum_products(first.ravel(), second.ravel(), sums)
    return sums


@kernel
def _sum_products(first: Array, second: Array, out: Array) -> None:
    sums = spread(0.0)
    for at in range(0, len(first), WIDTH):
        sums = sums + load(first, at) * load(second, at)
    store(out, 0, sums)


@kernel
def _redirect(direction: Array, kept: Array, guess: Array, damping: Array, resistance: Array) -> None:
    """Set the direction to kept·direction + guess, and the resistance to that of the damping alone."""
    for part in range(len(damping)):
        lanes = load(kept, 0) * load(direction, part * WIDTH) + load(guess, part * WIDTH)
        store(direction, part * WIDTH, lanes)
        store(resistance, part * WIDTH, lanes * damping[part])


@kernel
def _advance(motions: Array, forces: Array, steps: Array, direction: Array, resistance: Array) -> None:
    """Move the nodes by steps·direction, which lessens their forces by steps·resistance."""
    for at in range(0, len(motions), WIDTH):
        store(motions, at, load(motions, at) + load(steps, 0) * load(direction, at))
        store(forces, at, load(forces, at) - load(steps, 0) * load(resistance, at))
