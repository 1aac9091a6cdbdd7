"""Hand out single configurations of a simulated fluid, for work that takes far longer than making them."""

from collections.abc import Iterator

from cpct.errors import Remark
from cpct.model.frame import Frame
from cpct.sampling.ensemble import BLOCKS, Runner
from cpct.sampling.fluid import Fluid
from cpct.sampling.room import count_warnings
from cpct.sampling.space.phases import phase_warnings
from cpct.sampling.starting import start
from cpct.sampling.trial import floc_warnings

_SWEEPS_APART = 256  # between two configurations of one chain, in which a fluid forgets its shapes


def sweeps_apart(fluid: Fluid) -> int:
    """The sweeps that one configuration takes: one for particles that are placed afresh."""
    return 1 if fluid.is_placed else _SWEEPS_APART


class Snapshots:
    """The configurations that `sweeps` sweeps of a fluid give, from each of several Markov chains in turn.

    Attributes:
        count: their number.
        sweeps: those that have been made so far.
    """

    def __init__(self, fluid: Fluid, particles: int, sweeps: int, runner: Runner) -> None:
        self._interval = min(sweeps_apart(fluid), sweeps)
        self.count = sweeps // self._interval
        self.sweeps = 0
        self._ensemble = start(fluid, particles, BLOCKS * self._interval, runner, min(self.count, BLOCKS))
        for chain in self._ensemble.chains:
            # The ideal gas has its density as seen from a particle, but an image sees the whole box.
            chain.side = float(particles) ** (1 / chain.dimension)

    def __iter__(self) -> Iterator[Frame]:
        chains = self._ensemble.chains
        for number in range(self.count):
            chain = chains[number % len(chains)]
            self._ensemble.advance(chain, self._interval)
            self._ensemble.runner.check_stop()
            self.sweeps += self._interval
            yield chain.frame()

    def warnings(self) -> list[Remark]:
        """Warnings if the fluid has not settled or has split into phases, or its flocs or species lack room."""
        chains = self._ensemble.chains
        warnings = [
            *phase_warnings(chains),
            *floc_warnings(chains),
            *count_warnings(chains[0].fluid, chains[0].particles),
        ]
        if not self._ensemble.settled:
            words = (
                f"The run has not equilibrated: after {self._ensemble.equilibration} sweeps of each chain its energy "
                "or structure still drifts, so the values may be off by far more than their errors. Check whether the "
                "fluid freezes or separates at this state."
            )
            warnings.append(Remark("not-equilibrated", words))
        return warnings
