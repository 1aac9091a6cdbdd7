"""The model between the trial values that were simulated.

Those lie on a cross through a centre (G₀, k₀): one arm varies the conductance G, and the other the key k. Elsewhere

    σ(G, k) = σ(G₀, k)·σ(G, k₀)/σ(G₀, k₀).

That is exact where σ is proportional to G. Otherwise it holds near the centre, which the search moves to the best fit.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.interpolate import PchipInterpolator

from cpct.fitting.law.intervals import Interval
from cpct.fitting.model.simulator import Curve
from cpct.numerics import Array

CONTACT, KEY = 0, 1  # the places of the two parameters in an array


class Predicted(NamedTuple):
    """The fields of `Simulated` at some pairs of values. The last axis of each array is that of the points."""

    conductivity: Array
    noise: Array
    excess: Array


class Cross:
    """Interpolates the curves on the two arms of a cross. `nodes` holds the simulated values of each, in order."""

    def __init__(self, centre: Array, arms: Sequence[dict[float, Curve]], limits: Sequence[Interval]) -> None:
        """Each arm maps the logarithms of its parameter to the curves there, and includes the centre.

        Some point must conduct there. `limits` are the logarithms beyond which the config does not allow each
        parameter, and infinite where none is known.
        """
        self.centre = centre
        self.limits = limits
        self.nodes = [np.array(sorted(arm)) for arm in arms]

        def table(axis: int, name: str) -> Array:
            """One field of the curves on an arm; shape (nodes, points)."""
            return np.array([arms[axis][node].column(name) for node in self.nodes[axis]])

        # A point that does not conduct at the centre is taken to depend on G as the lowest one that does.
        sigma = table(CONTACT, "conductivity")
        conducts = sigma.min(axis=0) > 0
        sigma = sigma[:, np.where(conducts, np.arange(len(conducts)), np.argmax(conducts))]
        at_the_centre = sigma[np.searchsorted(self.nodes[CONTACT], centre[CONTACT])]
        self._log_factor = _interpolated(self.nodes[CONTACT], np.log(sigma / at_the_centre))

        # A point that stops conducting has no logarithm, so its least σ above 0 is added to all of them.
        sigma = table(KEY, "conductivity")
        least = np.where(sigma > 0, sigma, np.inf).min(axis=0)
        self._offset = np.where((sigma > 0).all(axis=0), 0.0, np.where(np.isfinite(least), least, 1.0))
        self._ever_conducts = np.isfinite(least)
        self._log_sigma = _interpolated(self.nodes[KEY], np.log(sigma + self._offset))
        self._log_noise, self._log_excess = (
            _interpolated(self.nodes[KEY], np.log(np.maximum(table(KEY, name), np.finfo(float).eps)))
            for name in ("noise", "excess")
        )

    def predict(self, contact: Array | float, key: Array | float) -> Predicted:
        """The model at these logarithms of the conductance and of the key, which are broadcast against each other."""
        sigma = np.maximum(np.exp(self._log_sigma(key)) - self._offset, 0.0) * self._ever_conducts
        factor = np.exp(self._log_factor(contact))
        return Predicted(sigma * factor, np.exp(self._log_noise(key)), np.exp(self._log_excess(key)))


def _interpolated(nodes: Array, values: Array) -> Callable[[Array | float], Array]:
    """Interpolate each column of `values` by cubics that do not overshoot. With one node it is constant."""
    if len(nodes) == 1:
        return lambda x: np.broadcast_to(values[0], (*np.shape(x), values.shape[1]))
    spline: Callable[[Array | float], Array] = PchipInterpolator(nodes, values)
    return spline
