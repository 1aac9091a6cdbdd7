"""Pair potentials: each class is one `potential.kind` of the config.

The theory and the simulation see a potential only as an `Interaction`.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, ClassVar, Literal

import numpy as np

from cpct.model.dimensions import ENERGY, PER_LENGTH, Energy, Length, SignedEnergy
from cpct.model.schema import Count, NonNegative, Place, Positive, Section, check_alternatives
from cpct.numerics import Array
from cpct.numerics.kinks import broken_line_breaks

_FEW_BREAKS = 6  # up to this many, a solver follows every sum of the breaks' radii
_ACCESSIBLE = 3.0  # in kT: particles do get where the energy is this close to its minimum


@dataclass(frozen=True)
class Interaction:
    """A pair potential in units of kT.

    `breaks` holds (radius, n) wherever the n-th derivative of exp(−βV) jumps; n = 0 is a jump of
    the value itself, where `energy` gives the right-hand limit.
    """

    between: Callable[[Array], Array]  # βV for hard_diameter <= r < reach
    hard_diameter: float  # βV is infinite below it; 0 if there is no hard core
    reach: float  # βV is 0 from here on; infinite for a tail with no cutoff
    length: float | None  # the particles' size; None for the ideal gas
    breaks: tuple[tuple[float, int], ...] = ()
    original: "Interaction | None" = None  # the potential of which this is a `scaled` copy
    diameter: float | None = None  # of the particles for a loading, where that is not their `length`

    def scaled(self, factor: float) -> "Interaction":
        """A copy of the potential with every length multiplied by the factor."""
        return Interaction(
            lambda r: self.between(r / factor),
            self.hard_diameter * factor,
            self.reach * factor,
            self.length and self.length * factor,
            tuple((radius * factor, order) for radius, order in self.breaks),
            self.original or self,
            self.diameter and self.diameter * factor,
        )

    @property
    def thickness(self) -> float | None:
        """The diameter from which the particles' volume fraction is computed: `diameter` if given, or else `length`."""
        return self.diameter or self.length

    def energy(self, r: Array) -> Array:
        """The pair energy βV at any distances r >= 0: infinite below the hard diameter, and 0 from the reach on."""
        with np.errstate(over="ignore", divide="ignore"):
            inside = self.between(np.maximum(r, self.hard_diameter))
        return np.where(r < self.hard_diameter, np.inf, np.where(r < self.reach, inside, 0.0))

    @property
    def jumps(self) -> tuple[float, ...]:
        """The distances at which exp(−βV) jumps."""
        return tuple(radius for radius, order in self.breaks if order == 0)

    @property
    def has_many_pieces(self) -> bool:
        """Whether the potential has too many jumps and kinks for a solver to track their effects, as a long table has.

        Those effects lie at every sum of the distances in `breaks`.
        """
        return len(self.breaks) > _FEW_BREAKS

    @property
    def is_ideal(self) -> bool:
        """Whether the particles do not interact at all."""
        return self.reach == 0


class Potential(Section, frozen=True, kw_only=True, tag_field="kind"):
    """The base of the kinds of [potential]. In 1D, `neighbors` is how many neighbours on each side a particle feels."""

    neighbors: Count | Literal["all"] = 1

    @property
    def is_thermal(self) -> bool:
        """Whether βV changes with the temperature. It does not for hard cores, or where the keys give it in kT."""
        return getattr(self, "epsilon", None) is not None

    def interaction(self, temperature: float) -> Interaction:
        """The potential in units of kT, at the given kT. Unless a subclass says otherwise, nothing interacts."""
        return Interaction(np.zeros_like, hard_diameter=0.0, reach=0.0, length=None)


class Ideal(Potential, frozen=True, tag="ideal"):
    """The ideal gas: V = 0."""


class HardCore(Potential, frozen=True, kw_only=True, tag="hard-core"):
    """Hard particles: V = ∞ below sigma, and 0 from there on."""

    sigma: Length = 1.0

    def interaction(self, temperature: float) -> Interaction:
        return Interaction(np.zeros_like, self.sigma, self.sigma, self.sigma, ((self.sigma, 0),))


class _Step(Potential, frozen=True, kw_only=True):
    """A potential with a hard core of diameter sigma, then a constant energy up to the distance `range`."""

    sigma: Length = 1.0
    range: Length

    def check(self, place: Place) -> None:
        if self.range <= self.sigma:
            raise place.error(
                f"{place.key('range')} = {self.range:g} must exceed {place.key('sigma')} = {self.sigma:g}: "
                "it is the distance between centres at which the step ends, not its width.",
                "range",
                "sigma",
            )

    def of_height(self, height: float) -> Interaction:
        """The potential whose step has βV = `height`."""
        breaks = ((self.sigma, 0), (self.range, 0))
        return Interaction(lambda r: np.full_like(r, height), self.sigma, self.range, self.sigma, breaks)


class SquareWell(_Step, frozen=True, kw_only=True, tag="square-well"):
    """The square well: a hard core, then V = −epsilon up to the distance `range`.

    In 3D, Baxter's `stickiness` τ may give the depth instead: ((range/sigma)³ − 1)·(exp(epsilon/kT) − 1) = 1/(4τ).
    """

    epsilon: Annotated[NonNegative, ENERGY] | None = None
    stickiness: Positive | None = None

    def check(self, place: Place) -> None:
        super().check(place)
        check_alternatives(self, place)
        if self.epsilon is None and self.stickiness is None:
            raise place.error(
                f"{place.key('epsilon')} is missing. Add the depth of the well or, in 3D, {place.key('stickiness')}.",
                "epsilon",
                "kind",
            )

    def depth(self, temperature: float) -> float:
        """The depth of the well in kT."""
        if self.stickiness:
            return math.log1p(1 / (4 * self.stickiness * ((self.range / self.sigma) ** 3 - 1)))
        assert self.epsilon is not None
        return self.epsilon / temperature

    def interaction(self, temperature: float) -> Interaction:
        return self.of_height(-self.depth(temperature))


class SquareShoulder(_Step, frozen=True, kw_only=True, tag="square-shoulder"):
    """The square shoulder: a hard core, then V = +epsilon up to the distance `range`."""

    epsilon: Annotated[NonNegative, ENERGY]

    def interaction(self, temperature: float) -> Interaction:
        return self.of_height(self.epsilon / temperature)


class AsakuraOosawa(Potential, frozen=True, kw_only=True, tag="asakura-oosawa"):
    """Hard spheres among ideal polymers, whose diameter is q = `size_ratio` times sigma and whose reservoir has the
    volume fraction η = `polymer_fraction`.

    βV = −η·((1 + q)/q)³·(1 − 3x/2 + x³/2) for x = r/(sigma·(1 + q)) below 1.
    """

    sigma: Length = 1.0
    size_ratio: Positive
    polymer_fraction: NonNegative

    def interaction(self, temperature: float) -> Interaction:
        reach = self.sigma * (1 + self.size_ratio)
        strength = self.polymer_fraction * (1 + 1 / self.size_ratio) ** 3

        def energy(r: Array) -> Array:
            x = r / reach
            return -strength * (1 - x) ** 2 * (1 + x / 2)  # the same cubic, with no cancellation near x = 1

        return Interaction(energy, self.sigma, reach, self.sigma, ((self.sigma, 0), (reach, 2)))


class Tailed(Potential, frozen=True, kw_only=True):
    """A potential given by a formula, which may be cut off and shifted to zero there."""

    sigma: Length = 1.0
    cutoff: Length | None = None
    shift: bool = False
    hard: ClassVar[bool] = False  # V = ∞ below sigma
    natural_reach: ClassVar[float] = math.inf  # in sigma: V and its slope vanish there by themselves

    def check(self, place: Place) -> None:
        if self.hard and self.cutoff is not None and self.cutoff <= self.sigma:
            raise place.error(
                f"{place.key('cutoff')} = {self.cutoff:g} lies inside the hard core. "
                f"Choose a cutoff above {place.key('sigma')} = {self.sigma:g}.",
                "cutoff",
                "sigma",
                "kind",
            )

    def formula(self, r: Array) -> Array:
        """The energy V(r) before the cutoff and the shift, not divided by kT."""
        return np.zeros_like(r)

    def interaction(self, temperature: float) -> Interaction:
        hard_diameter = self.sigma if self.hard else 0.0
        reach = self.natural_reach * self.sigma
        offset = 0.0
        breaks = [(hard_diameter, 0)] if self.hard else []
        if self.cutoff is not None and self.cutoff < reach:
            reach = self.cutoff
            offset = float(self.formula(np.array(reach))) if self.shift else 0.0
            breaks.append((reach, 1 if self.shift else 0))
        elif reach < math.inf:
            breaks.append((reach, 2))
        return Interaction(
            lambda r: (self.formula(r) - offset) / temperature,
            hard_diameter,
            reach,
            self.sigma,
            tuple(breaks),
        )


class InversePower(Tailed, frozen=True, kw_only=True, tag="inverse-power"):
    """A soft repulsion: V = epsilon·(sigma/r)^exponent."""

    epsilon: Energy
    exponent: Positive = 2.0

    def formula(self, r: Array) -> Array:
        return self.epsilon * (self.sigma / r) ** self.exponent


class LennardJones(Tailed, frozen=True, kw_only=True, tag="lennard-jones"):
    """The Lennard-Jones potential: V = 4·epsilon·[(sigma/r)^12 − (sigma/r)^6]."""

    epsilon: Energy

    def formula(self, r: Array) -> Array:
        square = (self.sigma / r) ** 2
        sixth = square * square * square
        return 4 * self.epsilon * sixth * (sixth - 1)


class WeeksChandlerAndersen(LennardJones, frozen=True, tag="wca"):
    """The Lennard-Jones potential, cut at its minimum and raised by epsilon."""

    natural_reach: ClassVar[float] = 2 ** (1 / 6)

    def formula(self, r: Array) -> Array:
        return super().formula(r) + self.epsilon


class Morse(Tailed, frozen=True, kw_only=True, tag="morse"):
    """The Morse potential: V = epsilon·y·(y − 2) with y = exp(−steepness·(r/sigma − 1)). Its minimum is at sigma."""

    epsilon: Energy
    steepness: Positive

    def formula(self, r: Array) -> Array:
        y = np.exp(-self.steepness * (r / self.sigma - 1))
        return self.epsilon * y * (y - 2)


class Yukawa(Tailed, frozen=True, kw_only=True, tag="yukawa"):
    """A hard core, then V = epsilon·(sigma/r)·exp(−kappa·(r − sigma)). A negative epsilon attracts."""

    epsilon: SignedEnergy
    kappa: Annotated[NonNegative, PER_LENGTH]
    hard: ClassVar[bool] = True

    def formula(self, r: Array) -> Array:
        return self.epsilon * self.sigma / r * np.exp(-self.kappa * (r - self.sigma))


class TablePotential(Potential, frozen=True, kw_only=True, tag="table"):
    """A pair potential V(r) that is tabulated in a file. `tabulated` interpolates it once the file is read."""

    file: str
    diameter: Length | None = None  # of the particles, for a loading

    @property
    def is_thermal(self) -> bool:
        return True


AnyPotential = (
    Ideal
    | HardCore
    | SquareWell
    | SquareShoulder
    | InversePower
    | LennardJones
    | WeeksChandlerAndersen
    | Yukawa
    | Morse
    | AsakuraOosawa
    | TablePotential
)


def tabulated(r: Array, energy: Array) -> Interaction:
    """Make an `Interaction` from a table of βV in order of r, interpolated linearly between the rows.

    βV is infinite below the first row and 0 beyond the last. Two rows with the same r make a step.
    """
    hard_diameter = float(r[0])
    reach = float(r[-1])
    orders = {reach: 1} | broken_line_breaks(r, energy) | {hard_diameter: 0}
    if energy[-1]:
        orders[reach] = 0
    orders.pop(0.0, None)
    breaks = tuple(sorted(orders.items()))
    return Interaction(lambda x: np.interp(x, r, energy), hard_diameter, reach, _size(r, energy), breaks)


def _size(r: Array, energy: Array) -> float:
    """Estimate the particles' size from a table of βV: the least distance to which its repulsion lets them come.

    If the table does not start with a repulsion, the size is its hard diameter or, without one, its reach.
    """
    accessible = r[(energy < energy.min() + _ACCESSIBLE) & (r > 0)]
    if energy[0] > _ACCESSIBLE and len(accessible):
        return float(accessible[0])
    return float(r[0] or r[-1])
