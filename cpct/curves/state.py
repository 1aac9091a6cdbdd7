"""Settle the dimension, the density and the range d of a curve: from the config, else its file, else by a guess."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cpct.curves import coordination
from cpct.curves.spacing import bin_edges
from cpct.errors import Remark
from cpct.model.curve import Curve
from cpct.model.grid import Sampling
from cpct.model.state import eta_per_density
from cpct.model.units import converted
from cpct.numerics import Array

_WRITERS = {"gromacs": "GROMACS", "vmd": "VMD", "dlpoly": "DL_POLY"}
_CONTRADICTS = 0.02  # two densities that differ by more than this share contradict each other
_SET_DIMENSION = "set --dimension or system.dimension."


class Stated(NamedTuple):
    """The metadata that a file gives about its curve, as in a line `# density = 0.5`; None for any that it omits."""

    density: float | None = None
    d: float | None = None
    dimension: int | None = None
    sampling: Sampling | None = None
    jumps: tuple[float, ...] | None = None
    # The density stays in the file's unit, since its conversion needs the dimension. Lengths grow by this factor.
    length_factor: float = 1.0

    def in_another_unit(self, factor: float) -> "Stated":
        """These metadata for the curve whose lengths are multiplied by a factor."""
        return self._replace(
            d=self.d and converted(self.d, factor),
            jumps=self.jumps and tuple(converted(radius, factor) for radius in self.jumps),
            length_factor=factor,
        )

    def density_in(self, dimension: int) -> float | None:
        """The density in the unit of the curve, which has this dimension."""
        return self.density and converted(self.density, self.length_factor**-dimension)


class Writer(NamedTuple):
    """The format of a file, and the dimension that the program which writes this format implies."""

    format: str
    dimension: int | None
    dimension_is_guess: bool


class Given(NamedTuple):
    """The spatial dimension, the density or volume fraction, and the connection range d that the user's config gives.

    A field is None if the config leaves it out.
    """

    dimension: int | None
    density: float | None
    eta: float | None
    d: float | None
    diameter: float | None  # of the balls that eta counts, if that is not d


def with_state(curve: Curve, n_of_r: Curve | None, writer: Writer, file: Stated, system: Given) -> Curve:
    """Return the curve with the fluid's spatial dimension, density and connection range d set.

    The config comes first, then what the file states, then the coordination number, and last the file's format. The
    curve gets warnings where a value is guessed or these sources disagree. `n_of_r` is the coordination number n(r) on
    the curve's rows, if the file has it. In 1D, a g from LAMMPS is replaced by the g that follows from n(r).
    """
    edges = bin_edges(curve.r) if curve.edges is None else curve.edges
    is_chain = False
    fit = coordination.normalisation(edges, curve.values, n_of_r.values) if n_of_r else None
    if n_of_r and writer.format == "lammps":
        is_chain, curve = _chain_or_not(curve, edges, n_of_r.values, system)
        if is_chain and (density_on_line := coordination.line_density(edges, n_of_r.values)):
            fit = coordination.Normalisation(1, density_on_line)

    implied = file.dimension or (fit.dimension if fit else None)
    if not implied and not writer.dimension_is_guess:
        implied = writer.dimension
    if system.dimension and implied and system.dimension != implied and writer.format != "vmd":
        curve = curve.noting(
            Remark(
                "dimension-mismatch",
                f"The dimension is given as {system.dimension}, but {curve.name} implies {implied}.",
            )
        )
    if not (system.dimension or file.dimension or fit):
        curve = _with_assumed_dimension(curve, writer)
    dimension = system.dimension or implied or writer.dimension or 1

    density = file.density_in(dimension)
    if fit and not density and fit.dimension == dimension:
        density = fit.density
        if not (system.density or system.eta):
            how = "estimated from the slope of" if is_chain else "taken from"
            curve = curve.noting(
                Remark(
                    "density-from-coordination",
                    f"{curve.name}: dimension {dimension} and density {density:g} were {how} the coordination "
                    "column; in a mixture that is the partial density.",
                )
            )
    curve = with_density(replace(curve, dimension=dimension), density, file, system)
    if is_chain and n_of_r and curve.density:
        note = f"{curve.name}: in 1D, g is taken from the coordination column, not from LAMMPS's own g."
        return coordination.chain_g(curve, n_of_r, edges, curve.density).noting(
            Remark("g-from-coordination", note)
        )
    return curve


def with_density(curve: Curve, implied: float | None, file: Stated, system: Given) -> Curve:
    """Return the curve with the connection range d and the number density set, from the config or else from the file.

    `implied` is the density that the file states or that its coordination number gives. The curve gets a warning if the
    config contradicts that.
    """
    d = system.d or file.d
    given = system.density
    if system.eta and (diameter := system.diameter or d):
        with np.errstate(all="ignore"):  # a length past the limit is refused later
            given = float(system.eta / eta_per_density(np.float64(diameter), curve.dimension))
    if given and implied and abs(given / implied - 1) > _CONTRADICTS:
        curve = curve.noting(
            Remark(
                "density-mismatch",
                f"The density is given as {given:g}, which contradicts the {implied:g} of {curve.name}.",
            )
        )
    return replace(curve, density=given or implied, d=d)


def _chain_or_not(curve: Curve, edges: Array, n_of_r: Array, system: Given) -> tuple[bool, Curve]:
    """Decide whether a g from LAMMPS is that of particles on a line, by the config or the coordination number n(r).

    LAMMPS has no 1D mode, so a 1D system runs in a 2D or 3D box, and its g is normalised for that. Returns the answer
    and the curve, which has gained a warning if n(r) leaves the matter open.
    """
    if system.dimension:
        return system.dimension == 1, curve
    if coordination.is_clearly_a_chain(edges, n_of_r):
        return True, curve
    if coordination.line_density(edges, n_of_r):
        curve = curve.noting(
            Remark(
                "may-be-chain",
                f"The coordination number of {curve.name} grows almost linearly, but over too few neighbours to show a "
                "chain. If the particles do lie on a line, set the dimension to 1.",
            )
        )
    return False, curve


def _with_assumed_dimension(curve: Curve, writer: Writer) -> Curve:
    """Add the warning that says which dimension is assumed for a curve whose config and file give none."""
    name = curve.name
    dimension = writer.dimension
    if dimension is None:
        return curve.doubting(
            Remark(
                "dimension-guessed",
                f"Nothing fixes the dimension of {name}, so 1 is assumed, and no result from it counts as exact. "
                f"Most files are 3D: whichever this one is, {_SET_DIMENSION}",
            )
        )
    if writer.format == "gromacs" and writer.dimension_is_guess:
        return curve.doubting(
            Remark(
                "dimension-guessed",
                f"{name} does not show the command that wrote it, so 3D is a guess; {_SET_DIMENSION}",
            )
        )
    if writer.dimension_is_guess:
        return curve.doubting(
            Remark(
                "dimension-guessed",
                f"{name} has no header, and its rows lie at the centres of bins. It is assumed to be {dimension}D, "
                f"which is a guess; {_SET_DIMENSION}",
            )
        )
    return curve.noting(
        Remark(
            "dimension-from-format",
            f"{name} is taken as {dimension}D, as {_WRITERS[writer.format]} output is.",
        )
    )
