"""The rule that links the particles of a trajectory: from the config, its types and its own sizes."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from cpct.config.entries import Species
from cpct.config.sections import Config
from cpct.errors import InputError, Remark, abridge
from cpct.model.by_kind import Thicknesses
from cpct.model.frame import Frame
from cpct.model.links import LinkRule
from cpct.numerics import Array
from cpct.readers.trajectories.trajectory import Numbered, OpenTrajectory
from cpct.runs.species import link_rule

_OTHER_TYPES = ""  # the name of the last kind, which stands for those that appear after the first frames


def has_own_ranges(config: Config, names: Sequence[str]) -> bool:
    """Whether the config gives the named particle types their link ranges in some other way than by system.d.

    That is so if it has system.shell (a gap between surfaces), a d for any species, or a [[pair]] with a d for every
    pair of the types that link.
    """
    if config.system.shell or any(entry.d for entry in config.species or ()):
        return True
    left_out = {entry.name for entry in config.species or () if not entry.links}
    pairs = itertools.combinations_with_replacement([name for name in names if name not in left_out], 2)
    return bool(config.pair) and all(config.pair_of(*pair).d is not None for pair in pairs)


def rule_of(config: Config, trajectory: OpenTrajectory, frames: Sequence[Frame]) -> LinkRule:
    """Build the rule that says within which distance each two particles of a trajectory are linked.

    `frames` are typical ones, which give the mean diameter and the share of each particle type. Types that the config
    does not name get its default range and size.
    """
    system = config.system
    frames = [frame.particles() for frame in frames]
    diameter = None
    if has_radii := trajectory.has_radii and system.shell:
        diameter = float(f"{2 * np.concatenate([frame.radii for frame in frames]).mean():.6g}") or None
    sigma: float = getattr(config.potential, "sigma", diameter or 1.0)
    if has_radii and diameter is None:
        raise InputError(
            "The particles all have the size 0. Give system.d in place of system.shell.", key="system.shell"
        )
    if not (config.species or config.pair or system.shell):
        assert system.d is not None
        return LinkRule(system.d)
    if not trajectory.names:
        if diameter is None and not hasattr(config.potential, "sigma"):
            remedy = (
                'Name a column of them with trajectory.columns, such as {radius = "size"}, or give system.d.'
            )
            raise InputError(
                "system.shell needs the sizes of the particles, which this trajectory lacks. "
                + trajectory.advice(remedy, "radii"),
                key="system.shell",
            )
        assert system.shell is not None
        return LinkRule(sigma + system.shell, diameter=diameter)
    entries = _entries(config, trajectory)
    has_a_default = system.d is not None or (
        system.shell and (diameter or hasattr(config.potential, "sigma"))
    )
    entries.append(Species(name=_OTHER_TYPES, links=bool(has_a_default)))
    sizes = _sigmas(config, entries, sigma)
    kinds = frames[-1].kinds
    assert kinds is not None
    rule = link_rule(config, entries, np.bincount(kinds, minlength=len(entries)) + 1e-300, sizes, None)
    return replace(rule, diameter=diameter)


def _entries(config: Config, trajectory: OpenTrajectory) -> list[Species]:
    """List the settings of each particle type of the trajectory: its [[species]] entry, or else a default one."""
    given = {entry.name: entry for entry in config.species or ()}
    return [given.get(name, Species(name=name)) for name in trajectory.names]


def _sigmas(config: Config, entries: Sequence[Species], default: float) -> Array:
    """The diameter for each pair of these species: the [[pair]]'s sigma, or the mean of the two species' own."""
    own = np.array([entry.potential.get("sigma", default) for entry in entries], float)
    sizes = (own + own[:, None]) / 2
    names = [entry.name for entry in entries]
    for pair in config.pair or ():
        i, j = map(names.index, pair.species)
        sizes[i, j] = sizes[j, i] = pair.potential.get("sigma", sizes[i, j])
    return sizes


def known_sigmas(config: Config, trajectory: OpenTrajectory, rule: LinkRule) -> Array | None:
    """Return the matrix of the contact distances between a trajectory's particle types, by the config's sigmas.

    An entry is nan where the config gives no sigma. The last row and column are for types that appear only after the
    first frames, which have the sigma of [potential], or else the mean. If the link rule treats all types alike, the
    matrix is 1 × 1. Returns None if the trajectory has the particles' radii itself.
    """
    if trajectory.has_radii:
        return None
    default = getattr(config.potential, "sigma", math.nan)
    if rule.ratios is None:
        return np.array([[default]])
    sizes = _sigmas(config, _entries(config, trajectory), default)
    later = sizes[rule.may_link[:-1, :-1]].mean() if math.isnan(default) else default
    return np.pad(sizes, (0, 1), constant_values=later)


def thicknesses_in(config: Config, trajectory: OpenTrajectory, rule: LinkRule) -> Thicknesses:
    """Say how thick a trajectory's particles are: as the config's sigma, as the file's radii, or else as their range.

    That is the range within their own type, without any system.shell. The range of a chemical rule is no size.
    """
    sigmas = known_sigmas(config, trajectory, rule)
    if sigmas is None:
        return Thicknesses(None)
    ranges = np.nan if rule.chemistry else rule.like_ranges - (config.system.shell or 0.0)
    return Thicknesses(np.where(np.isnan(np.diag(sigmas)), ranges, np.diag(sigmas)))


def about_the_sizes(config: Config, trajectory: OpenTrajectory) -> tuple[list[Remark], list[Remark]]:
    """Return warnings and notes on the diameters assumed when particles are linked by the gap between their surfaces.

    That gap is system.shell. A note says that the config's sigma is used, and a warning that some types get a diameter
    of 1. There are none if the sizes come from the trajectory.
    """
    if not config.system.shell or trajectory.has_radii:
        return [], []
    sized = {entry.name for entry in config.species or () if "sigma" in entry.potential or not entry.links}
    unsized = [
        name
        for name in trajectory.names
        if name not in sized and "sigma" not in config.pair_of(name, name).potential
    ]
    if not unsized or hasattr(config.potential, "sigma"):
        return [], [
            Remark(
                "shell-on-sigma",
                "system.shell lies on the config's sigma. Any sizes in the file are not used.",
            )
        ]
    remedy = trajectory.advice(
        "Give each its species.sigma or, to use the sizes in the file, give none and name their column: "
        'trajectory.columns = {radius = "size"}.',
        "radii",
    )
    words = f"system.shell lies on a diameter of 1 for the types {abridge(unsized)}. {remedy}"
    return [Remark("diameter-assumed", words)], []


def check_kinds(numbered: Numbered, rule: LinkRule) -> None:
    """Raise `InputError` if a frame has a particle type that the first frames lacked, and no link range covers it."""
    kinds = numbered.frame.kinds
    if kinds is not None and not rule.linking[-1] and kinds.max(initial=0) == len(rule.linking) - 1:
        raise InputError(
            f"{numbered.place} has a type that the first frames lack, and for which the config has no range. Give "
            "system.d, or keep the others with trajectory.types.",
            key="trajectory.types",
        )
