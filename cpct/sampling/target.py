"""An input g(r) as the target of a fit: its bins, its noise, and whether a fluid could have it at all."""

import itertools
import math
from dataclasses import dataclass, replace

import numpy as np

from cpct.errors import NoSolutionError
from cpct.model.curve import Curve
from cpct.model.state import State
from cpct.model.structure import lowest_structure_factor
from cpct.numerics import Array
from cpct.numerics.noise import moving, roughness

_REACH = {1: 9.0, 2: 5.0, 3: 2.9}  # of the fitted forces, at most, in mean spacings
_REMEDY = "Check the file with `cpct inspect`, and the density, the dimension and the unit."


@dataclass(frozen=True)
class Target:
    curve: Curve
    edges: Array  # from the hard core on; every jump is one of them
    g: Array
    noise: Array
    free: int  # the potential is fitted in this many bins; the rest show the level of the tail

    @classmethod
    def of(cls, curve: Curve, state: State) -> "Target":
        if objection := curve.not_normalised():
            raise NoSolutionError(f"No fluid has this g(r). {objection}")
        first = int(np.argmax(curve.values > 2e-4))
        core = float(curve.r[max(first - 1, 0)] * (first > 0) if curve.edges is None else curve.edges[first])
        core = next((jump for jump in curve.jumps if core <= jump <= core + 1.01 * curve.step), core)
        rise = float(curve.r[np.argmax(curve.values > 0.5)])
        size = max(rise, min(state.spacing, curve.end) / 4)
        width = float(np.clip(curve.step, size / 70, size / 35))
        reach = min(max(_REACH[state.dimension] * state.spacing, 2.5 * rise), curve.end, 400 * width)
        end = min(1.3 * reach, curve.end)
        if end < core + 6 * width:
            raise NoSolutionError(
                f"{curve.name} ends too soon after its core to fit a potential. Give a longer table."
            )
        stops = [core, *(jump for jump in curve.jumps[:8] if core + width < jump < reach - width), end]
        parts = [
            np.linspace(a, b, max(round((b - a) / width), 1) + 1)[1:] for a, b in itertools.pairwise(stops)
        ]
        edges = np.concatenate([[core], *parts])
        g, centres = np.maximum(curve.means(edges), 0.0), (edges[1:] + edges[:-1]) / 2
        noise = np.interp(centres, curve.r, curve.noise()) * math.sqrt(min(curve.step / width, 1.0))
        noise = np.hypot(noise, np.abs(curve.means(edges, curve.variants()[0]) - g) / 2)
        _check_fluid(curve, state, edges, g, noise)

        # Where g has become flat, so has the potential.
        level = float(np.median(g[-max(len(g) // 5, 1) :]))
        level = level if abs(level - 1) < 0.05 else 1.0
        structured = np.abs(moving(g - level, 9).mean(axis=1)) > np.maximum(0.004, 1.2 * noise)
        reach = min(reach, max(1.2 * centres[np.flatnonzero(structured).max(initial=0)], 2 * size))
        return cls(curve, edges, g, noise, max(int(np.searchsorted(centres, reach)), 4))

    @property
    def damping(self) -> float:
        """Of the Newton step: enough that the noise does not drive the potential."""
        return float(np.clip(2 * np.median(self.noise), 0.01, 0.15))

    def rows(self, energy: Array) -> tuple[Array, Array]:
        """A table of βV from its value in each free bin: linear between the centres, with steps at the jumps."""
        edges = self.edges[: self.free + 1]
        centres = (edges[1:] + edges[:-1]) / 2
        cuts = [0, *np.flatnonzero(np.isin(edges[1:-1], self.curve.jumps)) + 1, self.free]
        r, values = [], []
        for a, b in itertools.pairwise(cuts):
            rises = np.diff(energy[a:b]) if b - a > 1 else np.zeros(1)
            r += [edges[a], *centres[a:b], edges[b]]
            values += [energy[a] - rises[0] / 2, *energy[a:b], energy[b - 1] + rises[-1] / 2]
        return np.array(r), np.array([*values[:-1], 0.0])

    def offset(self, g: Array) -> float:
        """The factor by which the input lies above the fluid where no force acts, as a finite box makes it."""
        tail = slice(self.free, None)
        if len(g[tail]) < 8:
            return 1.0
        ratio = self.g[tail] / np.maximum(g[tail], 0.1) - 1
        mean, doubt = ratio.mean(), ratio.var() / 2 + 3e-7  # neighbouring bins err together
        return 1 + float(np.clip(mean * max(1 - doubt / (mean**2 + 1e-300), 0.0), -0.1, 0.1))

    def misfit(self, g: Array, error: Array) -> float:
        """The mean χ² of a sampled g over the free bins."""
        return float(np.mean(((g - self.g) ** 2 / (self.noise**2 + error**2))[: self.free]))

    def worst_misfit(self, g: Array) -> str:
        row = int(np.argmax(np.abs(g - self.g)))
        r = self.edges[row : row + 2].mean()
        return f"worst at r = {r:.4g}, where it has g = {g[row]:.4g} for {self.g[row]:.4g}"

    def uncertainty(self, weights: Array, scale: float = 1.0) -> float:
        """The error of weights·g: from the noise, from the resolution, and from half of any rescaling."""
        curve = self.curve
        if curve.error is None:  # its roughness stands in for its noise
            curve = replace(curve, error=roughness(curve.values))
        base = self.curve.means(self.edges)
        changes = [
            weights @ (curve.means(self.edges, other) - base)
            for other in (*curve.replicas(), *curve.variants())
        ]
        return math.hypot(*changes, weights @ base * (scale - 1) / 2)


def _check_fluid(curve: Curve, state: State, edges: Array, g: Array, noise: Array) -> None:
    """Refuse at once a g that shows a crystal, or whose structure factor would be negative."""
    r = (edges[1:] + edges[:-1]) / 2
    outer = (r > 1.9 * state.spacing) & (r > 1.9 * r[np.argmax(g > 0.5)])
    if state.dimension > 1 and outer.sum() > 5 and g[outer].max() > 3 and g[outer].min() < 0.1:
        raise NoSolutionError(
            f"No fluid has this g(r): {curve.name} looks like a crystal, swinging between {g[outer].min():.2g} and "
            f"{g[outer].max():.3g} beyond r = {r[outer][0]:.3g}. cpct finds the clusters of fluids only."
        )
    edges = np.append(np.linspace(0, edges[0], 40)[:-1], edges)
    lowest, weights = lowest_structure_factor(
        edges, np.append(np.zeros(39), g), state.density, state.dimension
    )
    if lowest < -0.1 - (0.03 + float(np.median(noise))) * np.abs(weights).sum():
        raise NoSolutionError(
            f"No fluid has the g(r) of {curve.name} at the density {state.density:g}: its structure factor would be "
            f"negative ({lowest:.2g}), so the density is too high for it. {_REMEDY}"
        )
