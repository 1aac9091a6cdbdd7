"""The static structure factor S(q) = ⟨|Σⱼ exp(−iq·rⱼ)|²⟩/N, averaged over the wave vectors of the box in shells of |q|.

With the weights w of a taper, it is ⟨|Σⱼ wⱼ·exp(−iq·rⱼ)|²⟩/Σⱼ wⱼ². Either is 1 for an ideal gas, and at large q.
"""

import math
import random
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from cpct.clusters.observable import Observable, Report, Run, Sample
from cpct.errors import Remark
from cpct.model.frame import Box, Frame
from cpct.numerics import Array
from cpct.numerics.compiled import kernel, unsigned
from cpct.numerics.statistics import Sums
from cpct.observables.scattering.shells import Shells
from cpct.observables.scattering.transform import amplitudes
from cpct.observables.scattering.window import Window

# The wave vectors of a comb. With so many for each particle, they take less time than spreading the particles does.
_VECTORS_PER_PARTICLE = 0.2
_FEWEST_VECTORS = 729  # fewer would save no time, since more combs were needed
_MOST_VECTORS = 20_000  # a larger grid would not fit into the CPU's cache
# For all its frames together; they take a few per cent of the time of starting cpct.
_VECTORS_OF_A_SHORT_RUN = 120_000
# Past this stride, the positions in fixed point no longer give a wave's phase. Only a box that is millions of times as
# long as that of the first frames needs one.
_WIDEST_STRIDE = 1 << 24
# A taper makes neighbouring vectors alike. At the strides 1 and 2, so many along its axis count as one.
_ALIKE = {1: 35 / 18, 2: 19 / 18}
# Signs of Bragg peaks. In a shell of a fluid or a gel, ⟨S²⟩/⟨S⟩² is 2, and at large q, S is about 1.
_SPIKY = 10.0
_TOO_DARK = 0.7
_BRAGG_PEAKS = Remark(
    "sampled-bragg-peaks",
    "The sample seems to be crystalline. Where `share` is below 1 in structure_factor.csv, only some wave vectors were "
    "measured, so a Bragg peak may be missing there or too high, by more than S_err.",
)
_TAPER = Remark("tapered-window", "S(q) is smoothed over about 2π/L, where L is the length of an open axis.")


@dataclass(frozen=True)
class ScatteringSums(Sums):
    """The sums over the measured wave vectors of some frames, with a column for each shell, and the rows of `_Rows`."""

    rows: Array


class _Rows(NamedTuple):
    """The sums over the measured wave vectors in each shell. Their weights u make all frames count alike."""

    vectors: Array  # Σ1
    represented: Array  # the vectors of the box for which they stand
    weight: Array  # Σu
    q: Array  # Σu·|q|
    intensity: Array  # Σu·S
    squares: Array  # Σu·S²
    noise: Array  # Σu², times the number of vectors that count as one


@dataclass(frozen=True)
class Scattering(Observable[ScatteringSums]):
    """Measures the structure factor of the centres of all particles, or atoms, in each frame."""

    name = "scattering"
    curves_apart = 6  # it then takes about 2% of a simulation's time, which the plan leaves out of account
    d: float
    frames: int | None = None  # of a trajectory that is known to be short
    shells: Shells | None = None  # until `suited_to` has chosen them
    is_tapered: bool = False  # along any axis, in a typical frame

    def suited_to(self, frames: Iterable[Frame]) -> Self:
        """Return a copy whose shells and grid fit the fullest of these frames."""
        frame = max((frame.particles() for frame in frames), key=lambda frame: len(frame.positions))
        if not (particles := len(frame.positions)):
            return self
        vectors = min(max(_VECTORS_PER_PARTICLE * particles, _FEWEST_VECTORS), _MOST_VECTORS)
        if self.frames:
            vectors = max(vectors, _VECTORS_OF_A_SHORT_RUN / self.frames)
        window = Window.of(frame)
        shells = Shells.suited_to(window.box, particles, self.d, vectors)
        return replace(self, shells=shells, is_tapered=any(window.is_tapered))

    def count(self, sample: Sample) -> ScatteringSums | None:
        """Measure S at some wave vectors of each shell; None for a frame that is empty, or too large for the shells."""
        frame = sample.frame.particles()
        if not (self.shells and len(frame.positions)):
            return None
        positions = np.ascontiguousarray(frame.positions, float)
        window = Window.of(frame)
        box = window.box
        idle = 3 - box.dimension
        inverse = np.zeros((3, 3))
        inverse[idle:, : box.dimension] = box.inverse.T
        strides, limits = self.shells.combs(box)
        if not strides.size or strides.max() > _WIDEST_STRIDE:
            return None
        # The frame itself seeds its offsets, so they depend neither on the threads nor on the other frames.
        rng = random.Random(positions[0].tobytes() if sample.step is None else float(sample.step).hex())
        offsets = [[int(rng.random() * stride) - stride // 2 for stride in comb] for comb in strides.tolist()]
        alike = [_count_alike(*comb, window) for comb in zip(strides.tolist(), offsets, strict=True)]
        chosen = (strides, np.array(offsets))

        waves = amplitudes(positions, inverse, window.weights, (1,) * idle + self.shells.nodes, *chosen)
        norm = float(window.weights @ window.weights if len(window.weights) else len(positions))
        rows = np.zeros((len(_Rows._fields), len(self.shells.edges) - 1))
        hidden = (0,) * idle + window.hidden
        metric = (2 * math.pi) ** 2 * inverse @ inverse.T
        _tally(
            waves, norm, *chosen, limits, np.array(alike), metric, box.volume, hidden, self.shells.edges, rows
        )
        if all(window.is_tapered):
            _Rows(*rows).noise[:] *= _share_in_one_shell(self.shells.edges, limits[1], box)
        return ScatteringSums(rows)

    def estimate(self, sums: ScatteringSums) -> dict[str, Array]:
        """Compute S in each shell; nan in one without any measured wave vector."""
        rows = _Rows(*sums.rows)
        return {"structure_factor": np.where(rows.vectors > 0, rows.intensity / rows.weight, np.nan)}

    def report(self, total: ScatteringSums, run: Run) -> Report:
        """Report structure_factor.csv, which has the same rows for any frames of a run, and notes on its limits.

        The error is that from the scatter of the frames, but at least that of independent wave vectors. In a
        disordered sample, S at each of those is distributed exponentially, so it scatters by as much as its mean.
        """
        assert self.shells
        rows = _Rows(*total.rows)
        low, high = self.shells.edges[:-1], self.shells.edges[1:]
        values = run.values["structure_factor"]
        with np.errstate(divide="ignore", invalid="ignore"):
            share = rows.vectors / rows.represented
            table = {
                "q": np.where(rows.vectors > 0, rows.q / rows.weight, (low + high) / 2),
                "S": values,
                "S_err": np.fmax(
                    run.values["structure_factor_err"], values * np.sqrt(rows.noise) / rows.weight
                ),
                "q_low": low,
                "q_high": high,
                "vectors": rows.vectors,
                "share": share,
            }
            is_spiky = rows.squares / rows.weight > _SPIKY * values**2
        outer = (share < 1) & (low > high[-1] / 2)
        is_dark = rows.intensity[outer].sum() < _TOO_DARK * rows.weight[outer].sum()
        may_miss_peaks = is_dark or (is_spiky & (share < 1)).any()
        notes = [
            note for note, applies in ((_TAPER, self.is_tapered), (_BRAGG_PEAKS, may_miss_peaks)) if applies
        ]
        return Report(tables={"structure_factor": table}, notes=notes)


def _count_alike(strides: list[int], offsets: list[int], window: Window) -> float:
    """How many wave vectors of a comb count as one independent one. S is the same at q and −q, if it has both."""
    has_both = all(2 * offset % stride == 0 for stride, offset in zip(strides, offsets, strict=True))
    along_axes = zip(strides[-window.box.dimension :], window.is_tapered, strict=True)
    return (1.0 + has_both) * math.prod(
        _ALIKE.get(stride, 1.0) for stride, is_tapered in along_axes if is_tapered
    )


def _share_in_one_shell(edges: Array, limit: float, box: Box) -> Array:
    """For each shell, roughly the share of a wave vector's likes that lie in it too, if all axes have a taper.

    Past the `limit` of the first comb, vectors have hardly any likes, and it is 1.
    """
    blur = _ALIKE[1] * 2 * math.pi / box.volume ** (1 / box.dimension)
    widths = np.diff(edges)
    return np.where(edges[1:] <= limit, widths / np.hypot(widths, blur), 1.0)


@kernel
def _tally(
    waves: Array,
    norm: float,
    strides: Array,
    offsets: Array,
    limits: Array,
    alike: Array,
    metric: Array,
    volume: float,
    hidden: tuple[int, ...],
    edges: Array,
    rows: Array,
) -> None:
    """Add S = |ρ|²/norm at each wave vector n of some combs to its shell in `rows`, which are those of `_Rows`.

    `waves` holds ρ, and q² = n·metric·n. A comb counts only between its `limits`, and not where n is `hidden`.
    """
    shell = 0
    combs, layers, lines, points = waves.shape
    for comb in range(combs):
        represented = strides[comb, 0] * strides[comb, 1] * strides[comb, 2]
        weight = represented / volume
        for i in range(layers):
            x = offsets[comb, 0] + strides[comb, 0] * (i - layers // 2)
            for j in range(lines):
                y = offsets[comb, 1] + strides[comb, 1] * (j - lines // 2)
                across = metric[0, 0] * x * x + 2 * metric[0, 1] * x * y + metric[1, 1] * y * y
                mixed = 2 * (metric[0, 2] * x + metric[1, 2] * y)
                may_hide = abs(x) <= hidden[0] and abs(y) <= hidden[1]
                for k in range(points):
                    z = offsets[comb, 2] + strides[comb, 2] * (k - points // 2)
                    q = math.sqrt(abs(across + (mixed + metric[2, 2] * z) * z))
                    if q < limits[comb] or q >= limits[comb + 1] or (may_hide and abs(z) <= hidden[2]):
                        continue
                    while q < edges[shell]:
                        shell -= 1
                    while q >= edges[shell + 1]:
                        shell += 1
                    wave = waves[comb, i, j, k]
                    intensity = (wave.real * wave.real + wave.imag * wave.imag) / norm
                    column = unsigned(shell)
                    rows[0, column] += 1
                    rows[1, column] += represented
                    rows[2, column] += weight
                    rows[3, column] += weight * q
                    rows[4, column] += weight * intensity
                    rows[5, column] += weight * intensity * intensity
                    rows[6, column] += weight * weight * alike[comb]
