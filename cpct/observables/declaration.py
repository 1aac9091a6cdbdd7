"""What the folder of a measurement declares, so that the rest of cpct can show its results without naming it.

Every command reads the declarations. So a folder's `__init__.py` imports no numba, SciPy or matplotlib, and its
functions import the modules that do.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

from cpct.model.quantities import Quantity

if TYPE_CHECKING:
    from cpct.clusters.observable import Observable
    from cpct.config.sections import Config
    from cpct.drawing.panel import Panel
    from cpct.model.by_kind import Thicknesses
    from cpct.model.contents import Contents
    from cpct.model.links import LinkRule
    from cpct.numerics import Array


class Setup(NamedTuple):
    """What an observable is created from: the facts that a simulation or a trajectory knows before its first frame."""

    config: Config
    rule: LinkRule
    # For each kind of particle in the frames: the name of its species or type, or "" if it has none; whether it
    # occurs; and whether any of it are rods or fibres. Of a trajectory, the first frames tell.
    names: tuple[str, ...]
    occurs: Array
    has_rods: Array
    thicknesses: Thicknesses  # a file's radii are among them only if the `Needs` ask for sizes
    # Returns the distance at which the particles of each pair of kinds touch, with nan where that is unknown. It
    # returns None if the frames have the radius of each particle.
    contact_distances: Callable[[], Array | None]
    is_a_trajectory: bool = False  # or else a simulation
    frames: int | None = None  # of a trajectory that is so short that all of it was read ahead


class Needs(NamedTuple):
    """What the reader of a trajectory must supply for an observable: the particles' sizes, or the frames in order."""

    sizes: bool = False  # of the particles: the config's sigma, or else the radii in the file
    order: bool = False  # the frames one after the other, with an id for each particle


class Colouring(NamedTuple):
    """How the picture of a run's last frame colours its particles by an observable, such as their share of the current.

    It names arrays that the observable's `per_particle` returns, and gives their titles.
    """

    column: str  # the shares, of the shape (particles, dimension)
    title: str  # what they are; the axis is named after it
    # Flags for the particles that are coloured even where their share is small. A frame may lack them.
    marked_column: str
    marked_title: str  # what those are


class Figures(NamedTuple):
    """The plots that an observable offers, beyond those of its quantities against time, which it gets anyway."""

    panels: Mapping[str, Panel]  # by their names in `cpct plot --y`
    # Returns the names of the row of panels that it adds to the figure of these results.
    row: Callable[[Sequence[Contents]], tuple[str, ...]] = lambda results: ()
    row_name: str = ""  # by which `--y` asks for that row alone
    headline: Callable[[Contents], list[str]] = lambda result: []  # what it adds to the title of one result
    course: tuple[str, ...] = ()  # the names of its panels that belong to the course of a run in time


class Declaration(NamedTuple):
    """All that the rest of cpct needs to know of one observable: what it reports, how to create it and how to plot it.

    Each folder of `observables/` has one, as its `DECLARATION`. Only the first two fields have to be given.
    """

    quantities: Callable[[int], tuple[Quantity, ...]]  # for a system of this dimension
    create: Callable[[Setup], Observable[Any] | None]  # returns None for a run that does not measure it
    asked_by: str = "another config"  # completes "that needs ...", for a result that lacks it
    needs: Callable[[Config], Needs] = lambda config: Needs()
    particle_columns: tuple[str, ...] = ()  # those of `per_particle` that go to clusters.xyz
    colouring: Colouring | None = None
    figures: Callable[[], Figures] | None = None
    window_tables: tuple[str, ...] = ()  # those of its tables that each window has too, in window_<name>.csv
