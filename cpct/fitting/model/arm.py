"""One arm of a cross: the curves along one parameter, and the value at which the next is needed."""

import math

import numpy as np

from cpct.errors import CpctError, InputError
from cpct.fitting.law.intervals import Interval
from cpct.fitting.model.cross import CONTACT, KEY
from cpct.fitting.model.estimate import Estimate
from cpct.fitting.model.simulator import Curve, Simulator
from cpct.numerics import Array

# The steps between nodes near the best value and the ends of its interval, for the logarithms of the conductance and of
# the key. They are about as long as that interval, but within these bounds.
FINEST_STEPS = np.array([0.7, 0.04])
COARSEST_STEPS = np.array([1.2, 0.15])
_FLAT = 0.002  # a parameter whose χ² rises by no more at both ends of its arm has no best value to look for
_ALIKE = 0.005  # two curves whose σ differ by no more than this share are as good as the same
_SLACK = 2.1  # a gap is halved once it is so many steps wide


class Arm:
    """The curves along one parameter through the centre of a cross, by the logarithm of its value."""

    def __init__(self, axis: int, centre: Array, step: float, reach: float, central: Curve) -> None:
        """Start with the `central` curve. The first nodes will lie a `step` from it, and none beyond `reach`."""
        self.curves = {float(centre[axis]): central}
        self._axis = axis
        self._centre = centre
        self._step = step
        self._reach = reach
        self._refused: list[float] = []  # the values that cannot be run, or would take too long
        self._forbidden: list[float] = []  # those among them that lie outside the key's own range

    def add(self, node: float, simulator: Simulator) -> None:
        """Simulate the curve at this value, or remember that it was refused."""
        place = self._centre.copy()
        place[self._axis] = node
        try:
            self.curves[node] = simulator.curve(place)
        except CpctError as error:
            self._refused.append(node)
            if isinstance(error, InputError) and self._axis == KEY and error.key == simulator.template.key:
                self._forbidden.append(node)

    @property
    def limits(self) -> Interval:
        """The nearest values at which the config refuses the key itself, as a share above 1; infinite without any.

        They count only once the nodes have come close to them.
        """
        low = max((node for node in self._forbidden if node < min(self.curves)), default=-math.inf)
        high = min((node for node in self._forbidden if node > max(self.curves)), default=math.inf)
        return Interval(
            low if self._beyond(-1) is None else -math.inf, high if self._beyond(1) is None else math.inf
        )

    def for_the_best(self, estimate: Estimate) -> float | None:
        """The next value to simulate, until the best one lies between two nodes that are close enough; then None."""
        best = estimate.best[self._axis]
        if best <= min(self.curves) and (node := self._beyond(-1)) is not None:
            return node
        if best >= max(self.curves):
            return self._beyond(1)
        is_flat = max(estimate.rise_at(self._axis, end) for end in (0, -1)) < _FLAT
        return None if is_flat else self._beside(best, estimate)

    def for_the_interval(self, estimate: Estimate, depth: float) -> float | None:
        """The next value to simulate, until the nodes reach `depth` times the rise of χ² at an interval's end.

        From a depth of 1 on, they also have to resolve those ends.
        """
        nodes = [
            self._beyond(side)
            for side, end in ((-1, 0), (1, -1))
            if estimate.rise_at(self._axis, end) < depth
        ]
        if depth >= 1:
            nodes += [
                self._beside(end, estimate) for end in estimate.interval(self._axis) if math.isfinite(end)
            ]
        return next((node for node in nodes if node is not None), None)

    def _beyond(self, side: int) -> float | None:
        """The next value beyond the lowest (−1) or the highest (1); None at the end of the arm's reach.

        It doubles the distance from the centre, but goes only halfway to a value that was refused. The conductance
        also ends where σ has stopped following it.
        """
        nodes = sorted(self.curves)[::side]
        if (
            self._axis == CONTACT
            and len(self.curves) > 2
            and self._are_alike(*nodes[-2:])
            and not self._are_alike(nodes[0], nodes[-1])
        ):
            return None
        middle = self._centre[self._axis]
        last = max(side * (node - middle) for node in self.curves)
        refused = (side * (node - middle) for node in self._refused)
        wall = min((distance for distance in refused if distance > last), default=math.inf)
        if min(wall, self._reach) - last < FINEST_STEPS[self._axis] * (1 + last):
            return None
        return float(middle + side * min(2 * last + self._step, self._reach, (last + wall) / 2))

    def _beside(self, value: float, estimate: Estimate) -> float | None:
        """The middle of the gap between nodes in which a value lies, if it is too wide to interpolate; else None.

        A gap in which a fitted point crosses the threshold has to be the narrowest.
        """
        nodes = sorted(self.curves)
        index = int(np.clip(np.searchsorted(nodes, value), 1, len(nodes) - 1))
        low, high = nodes[index - 1], nodes[index]
        before, after = (self.curves[node].column("excess") < 1 for node in (low, high))
        crosses = (before != after)[estimate.misfit.points.is_fitted].any()
        step = 0.0 if crosses else np.ptp(estimate.interval(self._axis))
        step = np.clip(step, FINEST_STEPS[self._axis], COARSEST_STEPS[self._axis])
        middle = (low + high) / 2
        is_needed = high - low > _SLACK * step and not self._are_alike(low, high)
        return middle if is_needed and middle not in self._refused else None

    def _are_alike(self, first: float, second: float) -> bool:
        """Whether the curves at two nodes hardly differ."""
        one, other = (self.curves[node].column("conductivity") for node in (first, second))
        return bool(np.allclose(one, other, rtol=_ALIKE, atol=0.0))
