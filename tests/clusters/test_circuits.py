"""The conduction of random frames, against the circuit of all their pairs solved in many digits."""

import itertools
from fractions import Fraction

import numpy as np
import pytest
import scipy.sparse
import scipy.sparse.linalg
from hypothesis import given, settings
from hypothesis import strategies as st

from cpct.circuit import Circuit, solve
from cpct.clusters.linking import link
from cpct.errors import NoSolutionError
from cpct.model.conduction import Barrier, Conductor
from cpct.model.frame import DISC, POINT, SEGMENT, Box, Cores, Frame
from cpct.model.links import LinkRule
from cpct.observables.conduction.sums import currents_in
from tests.circuit.exact import least_dissipation
from tests.clusters import brute_force

SEEDS = st.integers(0, 10**6)


def by_all_pairs(frame, depth, conductance_at):
    """Yield the exact dissipation along each axis, with every pair in every image joined by `conductance_at(r)`."""
    box = frame.box
    shifts, apart = brute_force.all_pairs(frame)
    conductances = conductance_at(np.linalg.norm(apart, axis=-1))
    exact = np.vectorize(Fraction)(box.vectors)  # so that the shifts around a loop cancel
    rows = [
        (i, j, conductances[s, i, j], shifts[s] @ exact)
        for s, i, j in np.argwhere(conductances > 0).tolist()
        if i < j or (i == j and shifts[s].tolist() > [0] * box.dimension)
    ]
    for axis, height in enumerate(box.heights):
        if box.periodic[axis]:
            yield least_dissipation([(i, j, g, shift[axis]) for i, j, g, shift in rows])
            continue
        above = (frame.positions - box.origin) @ box.inverse[:, axis] * height
        lower = np.flatnonzero(above < depth).tolist()
        upper = np.flatnonzero(height - above < depth).tolist()
        fixed = dict.fromkeys(lower, 0) | dict.fromkeys(upper, height)
        is_shorted = set(lower) & set(upper)
        yield np.inf if is_shorted else least_dissipation([(i, j, g, 0) for i, j, g, _ in rows], fixed)


def small_frame(seed, most):
    """A random frame cut down to at most so many particles, and a d that is widened to make up for the others."""
    frame, d = brute_force.random_frame(seed)
    kept = np.arange(len(frame.positions)) < most
    return frame.only(kept), min(
        d * (1 / kept.mean()) ** (1 / frame.box.dimension), 0.999 * frame.box.shortest_period
    )


def solved(frame, d, conductor):
    """The conduction of a frame along each of its axes, as cpct finds it."""
    currents = currents_in(link(frame, LinkRule(d)), d, conductor)
    return [currents.axes[axis] for axis in range(frame.box.dimension)]


@settings(max_examples=60)
@given(SEEDS)
def test_contacts_in_any_box(seed):
    frame, d = small_frame(seed, 25)
    found = [along.dissipation for along in solved(frame, d, Conductor(1.0, 0.0, d / 3))]
    np.testing.assert_allclose(found, list(by_all_pairs(frame, d / 3, lambda r: 1.0 * (r < d))), rtol=1e-9)


@pytest.mark.parametrize("examples", [5, pytest.param(25, marks=pytest.mark.slow)])
def test_tunneling_lies_within_its_bound(examples):
    settings(max_examples=examples)(given(SEEDS, st.sampled_from([0.03, 0.06, 0.1]))(check_the_bound))()


def check_the_bound(seed, steepness):
    frame, d = small_frame(seed, 7)
    decay = steepness * min(d, frame.box.shortest_period / 3)
    axes = solved(frame, d, Conductor(1.0, 0.0, d / 3, Barrier(LinkRule(d / 2), decay)))
    exact = by_all_pairs(frame, d / 3, lambda r: np.exp(-2 * np.maximum(r - d / 2, 0) / decay))
    for along, expected in zip(axes, exact, strict=True):
        if 0 < expected < np.inf:
            assert abs(along.dissipation - expected) <= along.uncertainty + 1e-12 * expected < 1e-3 * expected
        else:
            assert along.dissipation == pytest.approx(expected, abs=1e-180)


def overlapping_spheres(count, eta, seed):
    """A periodic cube of random spheres of unit diameter, at the reduced density eta."""
    side = (count * np.pi / 6 / eta) ** (1 / 3)
    return Frame(np.random.default_rng(seed).random((count, 3)) * side, Box.cube(side, 3))


@pytest.mark.parametrize("decay", [np.inf, 0.15])
def test_multigrid_against_a_factorisation(decay):
    frame = overlapping_spheres(5000, 0.7, 1)
    links = link(frame, LinkRule(1.0)).stored
    conductances = np.exp(-2 * np.sqrt(links.square) / decay)
    (found,) = solve(Circuit.of(links.first, links.second, conductances, links.image))
    rows = np.arange(len(conductances))
    shifts = (links.image + 1) % 4 - 1
    ends = scipy.sparse.csr_array(
        (np.repeat([-1.0, 1.0], len(rows)), (np.tile(rows, 2), np.append(links.first, links.second)))
    )
    matrix = ends.T @ scipy.sparse.diags(conductances) @ ends + 1e-14 * scipy.sparse.eye(ends.shape[1])
    potentials = scipy.sparse.linalg.spsolve(matrix.tocsc(), -ends.T @ (conductances * shifts))
    assert found.dissipation == pytest.approx(conductances @ (ends @ potentials + shifts) ** 2, rel=1e-7)


def test_a_solve_that_has_not_converged_is_refused(monkeypatch):
    monkeypatch.setattr("cpct.circuit.kirchhoff._MOST_STEPS", 0)
    with pytest.raises(NoSolutionError, match="currents of a frame have not converged"):
        solved(overlapping_spheres(5000, 0.7, 1), 1.0, Conductor(1.0, 0.0, 1.0))


def nearest_point(form, axis, extent, point):
    """The point of a core at the origin that is nearest to the given point."""
    if form != DISC:
        return np.clip(point @ axis, -extent, extent) * axis
    inside = point - (point @ axis) * axis
    return inside * min(extent / np.linalg.norm(inside), 1.0)


@settings(max_examples=8)
@given(SEEDS, st.sampled_from([1e-14, 0.5, 1e9]))
def test_wires_among_spheres_and_platelets(seed, resistance):
    """Each contact's places are found by projecting from one core to the other and back."""
    rng = np.random.default_rng(seed)
    count = 9
    d = 0.6
    axes = rng.normal(size=(count, 3))
    axes /= np.linalg.norm(axes, axis=1, keepdims=True)
    cores = Cores(np.array([SEGMENT] * 7 + [POINT, DISC]), axes, np.array([1.3] * 7 + [0.0, 0.7]))
    frame = Frame(rng.random((count, 3)) * 3, Box.cube(3.0, 3), cores=cores)
    network = link(frame, LinkRule(d))
    links = []
    places = {i: set() for i in range(count)}
    for first, second, _, image in zip(*network.stored, strict=True):
        i, j = network.cells.order[[first, second]]
        shift = 3.0 * (
            ((image + (1 << 19) + (1 << 39) + (1 << 59)) >> np.array([0, 20, 40])) % (1 << 20) - (1 << 19)
        )
        apart = frame.positions[j] + shift - frame.positions[i]
        on_i = np.zeros(3)
        for _ in range(20_000):
            on_j = nearest_point(*cores.taken(j), on_i - apart)
            before, on_i = on_i, nearest_point(*cores.taken(i), on_j + apart)
            if np.abs(on_i - before).max() < 1e-13:
                break
        ends = [(k, round(float(on @ axes[k]), 9) if k < 7 else 0) for k, on in ((i, on_i), (j, on_j))]
        links.append((*ends, 1.0, shift))
        for k, place in ends:
            places[k].add(place)
    for k, on_the_rod in places.items():
        links += [
            ((k, a), (k, b), 1 / (resistance * (b - a)), np.zeros(3))
            for a, b in itertools.pairwise(sorted(on_the_rod))
        ]
    expected = [least_dissipation([(*row[:3], row[3][axis]) for row in links]) for axis in range(3)]
    found = [along.dissipation for along in solved(frame, d, Conductor(1.0, resistance, d))]
    np.testing.assert_allclose(found, expected, rtol=1e-6)
