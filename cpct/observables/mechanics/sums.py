"""The moduli of a run: what each frame adds, the means that follow, and what is kept of the last frame."""

import math
from dataclasses import dataclass
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from cpct.clusters.cells import Links, separations
from cpct.clusters.observable import Cost, LinkCount, NetworkColumns, Observable, Picture, Report, Run, Sample
from cpct.model.findings import Columns
from cpct.model.frame import Frame
from cpct.model.mechanics import Mechanics
from cpct.numerics import Array
from cpct.numerics.statistics import Sums
from cpct.observables.mechanics import meaning
from cpct.observables.mechanics.loading import Loaded, loaded

_WORK_PER_PARTICLE = 30_000  # nanoseconds to solve a typical frame
# For the default size of a simulation, a particle counts as so many links of the search. That keeps a sample to a few
# thousand particles, past which the time to solve it grows faster than their number.
_AS_MANY_LINKS = 500
_LINKS_IN_A_PICTURE = 60_000  # the most loaded ones are stored; more would not show
# A link with less than this share of the mean load has only what the solver has left of none at all.
_LEAST_SHARE = 1e-9
_POINTS_OF_THE_CURVE = 201  # of the share of the energy against that of the links


@dataclass(frozen=True)
class ElasticSums(Sums):
    """The moduli of some frames and what is needed to judge them, summed over the frames."""

    frames: int
    constants: Array  # these three leave out the frames that are unknown
    bulk: float
    shear: float
    rigid: int  # the number of frames that are so, as are the next four
    unknown: int  # the solver cannot tell their moduli
    undecided: int  # nor whether they are rigid
    cut: int  # a strain that is resisted very weakly counts as floppy
    marginal: int  # the moduli hang on modes that are all but free
    members: int  # the particles of the clusters that wrap or span
    held: int  # those of them that an open face holds


class Elasticity(Observable[ElasticSums]):
    """Measures the elastic constants of each frame."""

    name = "mechanics"

    def __init__(self, section: Mechanics, metres: float) -> None:
        self.section = section
        self.metres = metres  # in the unit of length; 1 if that is unknown, so that nothing is converted
        # The solution of each frame that is still held, so that its picture and its tables need no second solve.
        self._loaded: WeakKeyDictionary[Frame, Loaded] = WeakKeyDictionary()

    def cost(self, link_count: LinkCount) -> Cost:
        return Cost(_WORK_PER_PARTICLE, _AS_MANY_LINKS)

    def _solved(self, sample: Sample) -> Loaded:
        """The springs of a frame, which are solved only once."""
        if (solved := self._loaded.get(sample.frame)) is None:
            solved = self._loaded[sample.frame] = loaded(sample, self.section, self.metres)
        return solved

    def count(self, sample: Sample) -> ElasticSums:
        moduli, _, members, held = self._solved(sample)
        return ElasticSums(
            frames=1,
            constants=np.nan_to_num(moduli.constants),
            bulk=np.nan_to_num(moduli.bulk),
            shear=np.nan_to_num(moduli.shear),
            rigid=int(bool(moduli.is_rigid)),
            unknown=int(math.isnan(moduli.bulk)),
            undecided=int(moduli.is_rigid is None),
            cut=int(moduli.is_cut),
            marginal=int(moduli.is_marginal),
            members=members,
            held=held,
        )

    def estimate(self, sums: ElasticSums) -> dict[str, Any]:
        """The means over the frames. One unknown frame makes them unknown, since such frames are no fair sample."""
        frames = math.nan if sums.unknown else sums.frames
        return {
            "bulk_modulus": np.divide(sums.bulk, frames),
            "shear_modulus": np.divide(sums.shear, frames),
            "rigid_probability": np.divide(sums.rigid, math.nan if sums.undecided else sums.frames),
            "elastic_constants": sums.constants / frames,
        }

    def report(self, total: ElasticSums, run: Run) -> Report:
        """Report the elastic constants and the first rigid step, with what speaks against them and what they mean."""
        scalars: dict[str, Any] = {
            name: None if np.isnan(run.values[name]).any() else run.values[name].tolist()
            for name in ("elastic_constants", "elastic_constants_err")
        }
        warnings = [*meaning.about_the_solver(total.frames, total.unknown, total.cut, total.marginal)]
        notes = [meaning.MODEL]
        if total.members and not (total.rigid or total.undecided or total.cut):
            notes.append(meaning.why_floppy(self.section))
        if not all(run.last.box.periodic):
            is_mostly_held = total.held > meaning.MOSTLY_HELD * total.members
            (warnings if is_mostly_held else notes).append(meaning.about_the_faces(total.held, total.members))
        if run.series is not None:
            scalars["rigid_step"], remarks = meaning.first_rigid_step(run.series)
            notes += remarks
        elif 0 < total.rigid < total.frames - total.undecided:
            warnings.append(meaning.NEAR_THE_THRESHOLD)
        return Report(scalars, warnings=warnings, notes=notes)

    def per_particle(self, sample: Sample) -> Columns:
        """Each particle's share of the energy, which is half that of its links."""
        moduli, links, *_ = self._solved(sample)
        ends = np.append(links.first, links.second)
        return {"load": np.bincount(ends, np.tile(_load(moduli.shares), 2), sample.network.size) / 2}

    def picture(self, sample: Sample) -> Picture:
        """The links that carry most, from the least up, and the share of the energy that the most loaded ones hold.

        Their ends are in shares of the box's edges. Nothing but "link_load" is there if the load is unknown.
        """
        solved = self._solved(sample)
        if math.isnan(solved.moduli.bulk):
            return Picture({}, {"link_load": np.array([np.nan])})
        network = sample.network
        box = network.frame.box
        load = _load(solved.moduli.shares)
        order = np.argsort(load)
        shown = order[-_LINKS_IN_A_PICTURE:]
        shown = shown[load[shown] > 0]
        links = Links(*(column[shown] for column in solved.links_in(network)))
        starts = network.cells.points[links.first]
        ends = np.stack([starts, starts + separations(network.cells, links)], axis=1)[:, :, : box.dimension]
        counts = np.linspace(0, len(load), _POINTS_OF_THE_CURVE)
        return Picture(
            {},
            {
                "link_load": load[shown].astype(np.float32),
                "link_ends": (ends @ box.inverse).astype(np.float32),
                "load_curve": np.interp(
                    counts, np.arange(len(load) + 1), np.append(0, load[order[::-1]].cumsum())
                ),
            },
        )

    def network_columns(self, sample: Sample) -> NetworkColumns:
        solved = self._solved(sample)
        of_links = {"load": _load(solved.moduli.shares)}
        return NetworkColumns(
            sample.network, solved.links_in(sample.network), of_links, self.per_particle(sample)
        )


def _load(shares: Array) -> Array:
    """The shares of the links in the energy, with 0 for those that have all but relaxed."""
    return np.where(shares * len(shares) < _LEAST_SHARE, 0.0, shares)
