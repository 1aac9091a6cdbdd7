"""Small circuits that are built by hand, against the rules of series and parallel resistors."""

import doctest
import math

import numpy as np
import pytest

import cpct.circuit
from cpct.circuit import Circuit, solve


def with_a_battery(links, source, sink):
    """A circuit of the links (first, second, conductance), and a last one that drives a current from source to sink."""
    first, second, conductance = zip(*links, (sink, source, math.inf), strict=True)
    return Circuit.of(first, second, conductance, [0] * len(links) + [1])


def check(flow, conductance, currents):
    lower, upper = flow.conductance_bounds
    assert lower * (1 - 1e-12) <= conductance <= upper * (1 + 1e-12)
    assert upper - lower <= 1e-6 * conductance
    assert flow.conductance == pytest.approx(conductance, rel=1e-9, abs=0)
    assert flow.currents == pytest.approx(currents, rel=1e-6, abs=1e-9 * conductance)


def test_the_example_in_the_docstring():
    failed, attempted = doctest.testmod(cpct.circuit)
    assert attempted and not failed


@pytest.mark.parametrize("unit", [1.0, 1e-200, 1e200])
def test_unlike_resistors_in_series(unit):
    """2, 3 and 5 Ω, of which the second is listed against the current."""
    (flow,) = solve(with_a_battery([(0, 1, unit / 2), (2, 1, unit / 3), (2, 3, unit / 5)], 0, 3))
    check(flow, unit / 10, unit / 10 * np.array([1, -1, 1, 1]))


def test_unlike_resistors_in_parallel():
    (flow,) = solve(with_a_battery([(0, 1, 2.0), (0, 1, 3.0), (0, 1, 0.25)], 0, 1), [[-2.0]])
    check(flow, 5.25, [-4, -6, -0.5, -10.5])
    assert flow.dissipation == pytest.approx(21)


@pytest.mark.parametrize(
    ("a", "b", "c", "d", "bridge"), [(1, 2, 3, 4, 5), (1, 2, 3, 6, 5), (1e4, 1, 1, 1e4, 0.01)]
)
def test_a_wheatstone_bridge(a, b, c, d, bridge):
    """The source 0 is at the potential 1 and the sink 3 at 0. The second bridge is balanced."""
    determinant = (a + c + bridge) * (b + d + bridge) - bridge**2
    left = (a * (b + d + bridge) + bridge * b) / determinant
    right = (b * (a + c + bridge) + bridge * a) / determinant
    total = c * left + d * right
    (flow,) = solve(with_a_battery([(0, 1, a), (0, 2, b), (1, 3, c), (2, 3, d), (1, 2, bridge)], 0, 3))
    check(flow, total, [a * (1 - left), b * (1 - right), c * left, d * right, bridge * (left - right), total])


def test_a_dead_end_carries_nothing_even_if_it_holds_a_loop():
    path = [(0, 1, 1.0), (1, 2, 3.0)]
    dead_end = [(1, 3, 7.0), (3, 4, 1.0), (4, 5, 2.0), (5, 3, 3.0)]
    (flow,) = solve(with_a_battery(path + dead_end, 0, 2))
    check(flow, 0.75, [0.75, 0.75, 0, 0, 0, 0, 0.75])
    assert flow.on_backbone.tolist() == [True, True, False, False, False, False, True]


@pytest.mark.parametrize(
    "circuit",
    [
        with_a_battery([(0, 1, 1.0), (2, 3, 1.0)], 0, 3),
        with_a_battery([(0, 1, 1.0), (1, 2, 0.0)], 0, 2),
        Circuit.of([0, 1], [1, 0], [1.0, 2.0], [1, -1]),  # a loop that crosses the cut, and crosses back
        Circuit.of([], [], [], [], nodes=3),
        Circuit.of([], [], [], []),
    ],
)
def test_nothing_connected(circuit):
    (flow,) = solve(circuit)
    assert flow.conductance_bounds == (0, 0)
    assert flow.currents.tolist() == [0] * len(circuit.first)


def test_a_short_circuit():
    (flow,) = solve(with_a_battery([(0, 1, 1.0), (0, 1, math.inf)], 0, 1))
    assert flow.conductance == math.inf
    assert np.isnan(flow.currents).all()


def test_each_cut_has_its_own_voltage():
    """One node, with a loop across each cut. The last crosses the first cut once, and the third twice backwards."""
    circuit = Circuit.of([0, 0, 0], [0, 0, 0], [2.0, 3.0, 5.0], [[1, 0, 0], [0, 1, 0], [1, 0, -2]])
    first, second, third, balanced, none = solve(circuit, [*np.eye(3), [2, 0, 1], [0, 0, 0]])
    check(first, 7, [2, 0, 5])
    check(second, 3, [0, 3, 0])
    check(third, 20, [0, 0, -10])
    check(balanced, 2, [4, 0, 0])
    assert none.dissipation == 0 and math.isnan(none.conductance)
    (alone,) = solve(circuit.with_only_cut(2), [[1, 1, 1]])
    check(alone, 20, [0, 0, -10])
    assert alone.on_backbone.tolist() == [False, False, True]


@pytest.mark.parametrize(
    ("arrays", "words"),
    [
        (([0], [1, 2], [1.0], [0]), "Each link needs"),
        (([0], [-1], [1.0], [0]), "not among"),
        (([0], [2], [1.0], [0], 2), "not among"),
        (([0.5], [1], [1.0], [0]), "integers"),
        (([0], [1], [-1.0], [0]), "negative or nan"),
        (([0], [1], [math.nan], [0]), "negative or nan"),
        (([0], [1], [1.0], [[0, 0, 0, 1]]), "at most 3 cuts"),
    ],
)
def test_arrays_that_are_no_circuit_are_refused(arrays, words):
    with pytest.raises(ValueError, match=words):
        Circuit.of(*arrays)


@pytest.mark.parametrize("voltages", [[1.0], [[1, 0, 0, 0]], [[math.inf]]])
def test_unusable_voltages_are_refused(voltages):
    with pytest.raises(ValueError, match="voltages must be"):
        solve(with_a_battery([(0, 1, 1.0)], 0, 1), voltages)
