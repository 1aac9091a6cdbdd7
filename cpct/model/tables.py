"""Inputs that are tabulated in two variables. A function of one variable is a `Curve`."""

from dataclasses import dataclass

from cpct.model.grid import Sampling
from cpct.numerics import Array


@dataclass(frozen=True)
class PairTable:
    """ρ(x) and g(x₁,x₂) of a fluid in a field, at evenly spaced x or as means over the cells between `edges`."""

    x: Array
    edges: Array
    density: Array
    g: Array  # symmetric; nan where there are no particles
    g_error: Array | None
    sampling: Sampling
    jumps: tuple[float, ...]  # in x₂ − x₁
    d: float | None  # as the file states it

    @property
    def step(self) -> float:
        """The spacing of the points x."""
        return float(self.x[-1] - self.x[0]) / (len(self.x) - 1)


@dataclass(frozen=True)
class SampledClosure:
    """The kernel c of Coupette, Härtel and Schilling's closure for the pair connectedness, as a simulation sampled it.

    It is binned by r − u (rows) and u (columns), where r and u are the distances of a third particle from a particle
    and from that one's nearest neighbour.
    """

    c: Array
    error: Array
    eta: float  # of the ideal gas in which it was sampled; nan if the file does not say
