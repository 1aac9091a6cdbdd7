"""Probe a fluid of a fixed density and range at falling temperatures, to find where it connects or falls apart.

Cooling connects particles that attract, and may part those that repel. The search follows the same log link ratio as
that along the density (`search.py`), and returns the highest temperature at which its sign changes.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cpct.errors import NoSolutionError
from cpct.ladder.search import Obstacle, Rung
from cpct.model.mixture import Mixture

_HOTTEST = 10.0  # the first kT, over the typical energy of the forces
_COLDEST = 1e-3  # the last one
_DEEPEST = 20.0  # in kT: the search also ends where a well is this deep, since its bonds then never break
_STEP = 1.6  # the ratio of two temperatures, at most
_STEP_IN_DEPTH = 0.5  # in kT: the most by which a step deepens a well
_HALVINGS = 3  # how often a step that leaves the uniform fluid is bisected
_SIGNIFICANT = 3.0  # the sign of a log link ratio counts if it lies so many standard errors from 0
_LARGEST_RATIO = 2.0  # a log link ratio may be infinite, and is capped at this
# The distances at which a potential's energies are read, in units of the particles' size.
_DISTANCES = np.geomspace(1, 30, 4000)
_OTHER_REMEDY = (
    "Change the loading or the range, or find the critical loading with threshold.vary = 'density'."
)


class Bracket(NamedTuple):
    """A rough percolation temperature. It is held as a value v = kT^power, with which the links rise."""

    power: int  # −1 if cooling connects the particles, and 1 if heating does
    value: float
    slope: float  # of the log link ratio against ln v
    unit: str  # of the temperature

    def temperature(self, value: float) -> float:
        """The temperature that belongs to a value v."""
        return value**self.power

    def words(self, value: float, digits: int = 3) -> str:
        """The temperature of a value v, as text for a message."""
        return in_words(self.temperature(value), self.unit, digits)

    def refusal(self, obstacle: Obstacle, value: float | None) -> NoSolutionError:
        """Build the error for a threshold that would lie at this value v, where there is no uniform fluid."""
        return obstacle.refusal(self.words(value or self.value), _OTHER_REMEDY)

    def too_flat(self, value: float) -> NoSolutionError:
        """Build the error for links that change too little with the temperature to place a threshold."""
        return NoSolutionError(
            f"No one threshold stands out: around {self.words(value, 2)} the particles are barely connected, and the "
            f"temperature hardly changes that. {_OTHER_REMEDY}"
        )


def in_words(temperature: float, unit: str, digits: int = 3) -> str:
    """A temperature as text for a message, such as "kT = 0.25" or "300 K"."""
    number = f"{float(f'{temperature:.{digits}g}'):g}"
    return f"{number} K" if unit == "K" else f"kT = {number} {unit}".strip()


class _Probed(NamedTuple):
    """One probed temperature, with what was measured there."""

    temperature: float
    rung: Rung

    @property
    def is_connected(self) -> bool:
        return self.rung.log_link_ratio > 0

    @property
    def is_clear(self) -> bool:
        """Whether the noise leaves no doubt on which side of the threshold it lies."""
        return abs(self.rung.log_link_ratio) > _SIGNIFICANT * self.rung.log_link_ratio_err


def _across(hotter: list[_Probed], probed: _Probed) -> _Probed | None:
    """The coldest of the `hotter` probes that lies clearly on the other side of the threshold, if any does."""
    return next(
        (each for each in hotter[::-1] if each.is_clear and each.is_connected != probed.is_connected), None
    )


@dataclass(frozen=True)
class Cooling:
    """Chooses the temperatures at which a fluid is probed, in the search for the one at which it percolates."""

    energy: float  # the largest |V| outside the particles' cores
    depth: float  # of the deepest well; 0 if nothing attracts
    unit: str  # of both, and of the temperature

    @classmethod
    def of(cls, mixture_at: Callable[[float], Mixture], temperature: float, unit: str) -> "Cooling":
        """Read the energies off a fluid at this temperature and at twice that. What is fixed in kT cancels."""
        pairs = {
            id(here.original or here): (here.original or here, hotter.original or hotter)
            for rows in zip(
                mixture_at(temperature).interactions, mixture_at(2 * temperature).interactions, strict=True
            )
            for here, hotter in zip(*rows, strict=True)
        }
        energies = [
            2
            * temperature
            * (here.energy(here.length * _DISTANCES) - hotter.energy(here.length * _DISTANCES))
            for here, hotter in pairs.values()
            if here.length
        ]
        return cls(float(np.max(np.abs(energies), initial=0.0)), -float(np.min(energies, initial=0.0)), unit)

    @property
    def hottest(self) -> float:
        """The temperature at which the search starts."""
        return _HOTTEST * self.energy

    def _colder(self, temperature: float) -> float | None:
        """The temperature that is probed after this one; None if it is the last."""
        colder = max(temperature / _STEP, self.depth / (self.depth / temperature + _STEP_IN_DEPTH))
        return colder if colder > max(_COLDEST * self.energy, self.depth / _DEEPEST) else None

    def bracket(self, probe: Callable[[float], Rung]) -> Bracket:
        """Cool the fluid until it starts or ceases to percolate. `probe` measures it at a temperature.

        Raises `NoSolutionError` if neither happens as long as it is a uniform fluid.
        """
        uniform: list[_Probed] = []  # from hot to cold
        beyond: _Probed | None = None  # the hottest at which there is no uniform fluid
        halvings = 0
        temperature: float | None = self.hottest
        while temperature:
            probed = _Probed(temperature, probe(temperature))
            if probed.rung.obstacle:
                beyond = probed
            elif probed.is_clear and (hotter := _across(uniform, probed)):
                return self._between(hotter, probed)
            else:
                uniform.append(probed)
            if beyond is None:
                temperature = self._colder(temperature)
            else:
                halvings += 1
                goes_on = uniform and halvings <= _HALVINGS
                temperature = math.sqrt(uniform[-1].temperature * beyond.temperature) if goes_on else None
        if uniform and (hotter := _across(uniform, uniform[-1])):
            return self._between(hotter, uniform[-1])
        raise self._no_change(uniform, beyond.rung.obstacle if beyond else None)

    def _between(self, hot: _Probed, cold: _Probed) -> Bracket:
        """Interpolate the threshold between two probed temperatures at which the log link ratios differ in sign."""
        ratios = [hot.rung.log_link_ratio, cold.rung.log_link_ratio]
        at_hot, at_cold = np.clip(ratios, -_LARGEST_RATIO, _LARGEST_RATIO).tolist()
        step = math.log(hot.temperature / cold.temperature)
        temperature = hot.temperature * math.exp(-step * at_hot / (at_hot - at_cold))
        power = -1 if at_cold > 0 else 1
        return Bracket(power, temperature**power, abs(at_hot - at_cold) / step, self.unit)

    def _no_change(self, uniform: list[_Probed], beyond: Obstacle | None) -> NoSolutionError:
        """Build the error for a fluid that stays on one side of the threshold as long as it is `uniform`.

        `beyond` says what becomes of it at lower temperatures, if the search got there.
        """
        end = f"they are {beyond.value}" if beyond else "nothing was tried"
        hottest = in_words(self.hottest, self.unit, 2)
        if not uniform:
            return NoSolutionError(
                f"These particles have no threshold: even at {hottest} {end}. {_OTHER_REMEDY}"
            )
        side = "connected" if uniform[-1].is_connected else "not connected"
        if not all(each.is_clear for each in uniform):
            side += ", or on the brink,"
        return NoSolutionError(
            f"There is no percolation temperature: the particles are {side} from {hottest} down to "
            f"{in_words(uniform[-1].temperature, self.unit, 2)}, and below that {end}. {_OTHER_REMEDY}"
        )
