"""Refine the transfer operator of a 1D fluid until its result settles, and say how far it has."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from cpct.errors import NoSolutionError, Remark
from cpct.model.findings import Findings, connection_probability
from cpct.model.grid import snap
from cpct.model.potentials import Interaction
from cpct.model.state import State
from cpct.numerics import Array
from cpct.theory.accuracy import disagreement
from cpct.theory.line.chain import solve_chain
from cpct.theory.line.chain_clusters import overflow_warning
from cpct.theory.line.transfer.far_forces import (
    Break,
    last_rise,
    neighbors_within_reach,
    pressure_beyond,
    worst_break,
)
from cpct.theory.line.transfer.memory import Resolution, mean_field_gaps, memory_of
from cpct.theory.line.transfer.operator import Chain, at_its_density

# Each has a sample of its own, so two of them do not agree by sharing an error. The last takes some seconds.
_RESOLUTIONS = (
    Resolution(64, 1e-4, 12),
    Resolution(128, 1e-6, 17),
    Resolution(256, 1e-8, 24),
    Resolution(448, 1e-10, 32),
    Resolution(640, 1e-12, 42),
)
_MOST_NEIGHBORS = 32  # the work grows as their square
# A change that is smaller than the one before by this factor shows convergence, and bounds the remaining error. If the
# result changes more slowly, or erratically, the larger of the two is taken.
_CONVERGING = 30.0
_SHARE_OF_THE_SUMS = 0.3  # of the tolerance, for summing the gaps to g and P
_NEAREST_TOLERANCE = 1e-10  # at most, where only nearest neighbours interact: the default of their own theory
_UNKNOWN = 1e-2  # a decay length that changes by more than this share may have no right digit
_MATTERS = 1e-6  # further neighbours that add less than this to g at a corner do not feel it


class _Step(NamedTuple):
    """The result at one resolution."""

    chain: Chain
    neighbors: int
    pressure: float
    values: dict[str, Any]  # the pure numbers: S, the bond probability and nnd/ρ; later g and P too
    error_of_sums: float = 0.0  # that of solving for g and P on a grid


def _change(step: _Step, earlier: _Step) -> float:
    """How far two results differ, in all but the decay length."""
    with np.errstate(invalid="ignore"):  # both cluster sizes may be infinite
        of_values = disagreement(step.values, earlier.values, step.values)
    return max(of_values, abs(earlier.pressure / step.pressure - 1))


def _change_of_decay(step: _Step, earlier: _Step) -> float:
    """How far two decay lengths differ, over the longer one."""
    slower, faster = sorted([step.chain.decay_rate, earlier.chain.decay_rate])
    return 0.0 if slower == faster else 1 - slower / faster


def _unsettled(steps: list[_Step], change: Callable[[_Step, _Step], float]) -> float:
    """The error that is left in the last of three ever finer results, from the changes between them."""
    first = change(steps[1], steps[0])
    second = change(steps[2], steps[1])
    return second if second < first / _CONVERGING else max(first, second)


def solve_transfer(
    interaction: Interaction, state: State, neighbors: float, r: Array, tolerance: float, roughest: float
) -> Findings:
    """Solve a 1D fluid in which so many neighbours on each side interact, which may be infinitely many.

    Gives g, nnd and P at r, and the cluster statistics. It aims at the `tolerance`, and raises NoSolutionError, with
    the cause, if its error estimate stays above `roughest`.
    """
    neighbors = min(neighbors, neighbors_within_reach(interaction, interaction.hard_diameter))
    if neighbors <= 1:
        aim = tolerance if interaction.has_many_pieces else min(tolerance, _NEAREST_TOLERANCE)
        return replace(solve_chain(interaction, state, r, aim), method="transfer")
    at = snap(r, (*interaction.jumps, state.d))
    mean_field = mean_field_gaps(interaction, state, int(min(neighbors, _MOST_NEIGHBORS)))
    neighbors = min(neighbors, max(neighbors_within_reach(interaction, mean_field.mesh().edges[0]), 2))
    counts = _neighbor_counts(interaction, state, neighbors, tolerance)
    rough = worst_break(interaction, mean_field, counts[-1])
    floor = rough.error if rough else 0.0
    if floor > roughest:
        raise _refusal(floor, roughest, _cause_in(rough))

    steps: list[_Step] = []
    error = math.inf
    for resolution, count in zip(_RESOLUTIONS, counts, strict=True):
        step = _solved(interaction, state, count, neighbors, resolution, at)
        steps = [*steps[-2:], step] if step else []
        if len(steps) < 3:
            error = math.inf
            continue
        # g and P take the longest, so they wait until the rest has settled, and are no finer than that.
        aim = max(tolerance, floor)
        error = _unsettled(steps, _change)
        decay_error = _unsettled(steps, _change_of_decay)
        if error > roughest or (max(error, decay_error) > aim and resolution is not _RESOLUTIONS[-1]):
            continue
        with_curves = [_with_curves(each, at, _SHARE_OF_THE_SUMS * max(aim, error)) for each in steps]
        step = with_curves[-1]
        unsettled = _unsettled(with_curves, _change)
        error = unsettled + floor + step.error_of_sums
        if error <= tolerance or (unsettled <= max(floor, step.error_of_sums) and error <= roughest):
            break
    if step is None or not error <= roughest:
        raise _refusal(error, roughest, _cause(step, error, rough, neighbors))
    if decay_error <= min(max(tolerance, _CONVERGING * error), roughest):
        return _findings(step, state, neighbors, r, at, max(error, decay_error))
    return _with_decay_error(_findings(step, state, neighbors, r, at, error), decay_error)


def _neighbor_counts(interaction: Interaction, state: State, neighbors: float, tolerance: float) -> list[int]:
    """The number of neighbours that interact at each resolution: all that are asked for, or else more each time.

    Two numbers could agree by both ending short of a distant well or barrier, so the first reaches past it.
    """
    if neighbors <= _MOST_NEIGHBORS:
        return [int(neighbors)] * len(_RESOLUTIONS)
    first = max(2, math.ceil(last_rise(interaction, tolerance) * state.density))
    if 2 * first > _MOST_NEIGHBORS:
        raise NoSolutionError(
            f"The potential still grows at the distance of {first} neighbours, and the method 'transfer' must go well "
            f"past that, but follows at most {_MOST_NEIGHBORS}. Run `cpct simulate`.",
            key="potential.neighbors",
        )
    return np.rint(np.geomspace(first, _MOST_NEIGHBORS, len(_RESOLUTIONS))).astype(int).tolist()


def _solved(
    interaction: Interaction, state: State, count: int, neighbors: float, resolution: Resolution, r: Array
) -> _Step | None:
    """Solve the fluid with `count` of its neighbours, and the rest as a mean field. None if that makes no sense."""
    density = state.density
    beyond = 0.0
    if count < neighbors:
        beyond = pressure_beyond(interaction, density, count) - pressure_beyond(
            interaction, density, neighbors
        )
    try:
        with np.errstate(over="raise", invalid="raise"):
            chain = Chain(at_its_density(memory_of(interaction, state, count, resolution)), state.d)
            if not (chain.mean_cluster_size >= 1 and chain.broken[0, 0] >= 0 and chain.decay_rate >= 0):
                return None
    except (FloatingPointError, np.linalg.LinAlgError):
        return None
    values = {
        "nnd": chain.nnd(r) / density,
        "mean_cluster_size": chain.mean_cluster_size,
        "bond_probability": min(float(chain.closed[0, 0]), 1.0),
    }
    return _Step(chain, count, chain.memory.gaps.pressure + beyond, values)


def _with_curves(step: _Step, r: Array, tolerance: float) -> _Step:
    """Add g and P to a result."""
    g, g_error = step.chain.pair_distribution(r, tolerance)
    connected, connected_error = step.chain.pair_connectedness(r, tolerance)
    curves = {"g": g, "P": np.where(r < step.chain.d, g, np.minimum(connected, g))}
    return step._replace(values=step.values | curves, error_of_sums=max(g_error, connected_error))


def _findings(step: _Step, state: State, neighbors: float, r: Array, at: Array, error: float) -> Findings:
    """Put the result of the last resolution into the config's units. `at` is r, moved onto the jumps."""
    values = step.values
    gaps = step.chain.memory.gaps
    rate = step.chain.decay_rate
    clusters, notes = step.chain.size_distribution()
    if step.neighbors < neighbors:
        notes += (
            Remark(
                "neighbors-settled",
                f"The forces of {step.neighbors} neighbours on each side were followed, and the rest enter the "
                "pressure by their mean. The error estimate includes what that leaves out.",
            ),
        )
    resolved = np.where(values["g"] > error, values["g"], 0.0)
    return Findings(
        method="transfer",
        exact=True,
        curves={
            "r": r,
            "g": values["g"],
            "nnd": values["nnd"] * state.density,
            "P": values["P"],
            "p_conn": connection_probability(at, state.d, resolved, values["P"]),
        },
        scalars={
            "mean_cluster_size": values["mean_cluster_size"],
            "pressure": step.pressure,
            "bond_probability": values["bond_probability"],
            "decay_length": 1 / rate if rate else math.inf,
            "error_estimate": error,
        },
        tables={"clusters": clusters},
        jumps=gaps.interaction.jumps,
        warnings=(overflow_warning(gaps.mesh(lower=state.d).log_integral),)
        if step.chain.never_breaks
        else (),
        notes=notes,
    )


def _with_decay_error(findings: Findings, error: float) -> Findings:
    """Give the decay length its own relative `error`, or withdraw it if that is large."""
    length = findings.scalars["decay_length"]
    is_known = error < _UNKNOWN
    scalars = {"decay_length_err": error * length} if is_known else {"decay_length": math.nan}
    note = Remark(
        "decay-length-unsettled",
        f"The decay length {'has a larger error than the other results' if is_known else 'is left out'}, since it "
        "rests on long rows of links, which are too rare here to be resolved as well.",
    )
    return replace(findings, scalars={**findings.scalars, **scalars}, notes=(*findings.notes, note))


def _cause_in(rough: Break | None) -> str:
    """Say where the potential is not smooth enough, and what helps; empty if it is smooth wherever it matters."""
    if rough is None or rough.crowding < _MATTERS:
        return ""
    fault = f"jumps by {rough.jump:.2g} kT" if rough.jump else "has a corner"
    return (
        f"The potential {fault} at r = {rough.radius:g}, which second or further neighbours reach, and the method "
        "needs it to be smooth there. If that is its cutoff, move it further out"
        + (" or shift it." if rough.jump else ".")
    )


def _cause(step: _Step | None, error: float, rough: Break | None, neighbors: float) -> str:
    """Name what most likely kept the result from settling."""
    if step and step.error_of_sums > error / 2:
        return "The curves have too many narrow peaks to be followed out to grid.r_max; lower that."
    # A corner slows the convergence, but does not prevent a solution.
    is_to_blame = rough and (rough.error > error / _CONVERGING if rough.jump else error < 1)
    if is_to_blame and (cause := _cause_in(rough)):
        return cause
    if step and step.neighbors < neighbors:
        return (
            f"The result still changes with {step.neighbors} neighbours, the most that are followed, since the "
            "potential falls too slowly for this density; potential.neighbors may be a number."
        )
    return "The further neighbours couple the gaps too strongly for the states that the method can afford."


def _refusal(error: float, tolerance: float, cause: str) -> NoSolutionError:
    """The error that says how near the method came, why it came no nearer, and what else the user can do."""
    reached = f"reaches an error of {error:.1e}, not {tolerance:g}" if error < 1 else "finds no solution"
    accept = ", or accept that error by a larger solver.tolerance" if error < 1 else ""
    return NoSolutionError(
        f"The method 'transfer' {reached}. {cause} Otherwise run `cpct simulate`{accept}.",
        key="solver.tolerance",
    )
