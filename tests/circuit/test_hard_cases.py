"""Random circuits against a solve in many digits and against all their loops, and extreme contrasts."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cpct.circuit import Backbone, Circuit, solve
from tests.circuit.exact import least_dissipation

SEEDS = st.integers(0, 10**6)


def random_circuit(rng, nodes, links, decades):
    """Links between random nodes, a third of which cross the cut, with conductances over so many decades."""
    first, second = rng.integers(0, nodes, (2, links), dtype=np.int32)
    windings = rng.choice([-1, 0, 0, 0, 0, 1], links)
    return Circuit.of(first, second, 10.0 ** rng.uniform(-decades, 0, links), windings, nodes)


@settings(max_examples=60)
@given(SEEDS, st.sampled_from([0, 10, 40, 150]))
def test_any_contrast(seed, decades):
    circuit = random_circuit(np.random.default_rng(seed), 14, 24, decades)
    (found,) = solve(circuit)
    expected = least_dissipation(zip(*(column.tolist() for column in circuit[1:]), strict=True))
    assert (
        found.dissipation * (1 + 1e-12) >= expected >= (found.dissipation - found.uncertainty) * (1 - 1e-12)
    )
    assert found.uncertainty <= 1e-6 * expected


@settings(max_examples=150)
@given(SEEDS)
def test_the_backbone_is_all_wrapping_loops_that_pass_no_node_twice(seed):
    rng = np.random.default_rng(seed)
    circuit = random_circuit(rng, 9, 12, rng.integers(2))
    expected = set()
    steps = [(k, i, j, winding) for k, (i, j, _, winding) in enumerate(zip(*circuit[1:], strict=True))]
    steps += [(k, j, i, -winding) for k, i, j, winding in steps]

    def walk(nodes, links, crossings):
        for k, i, j, winding in steps:
            if i == nodes[-1] and k not in links:
                if j == nodes[0] and crossings + winding:
                    expected.update([*links, k])
                elif j not in nodes:
                    walk([*nodes, j], [*links, k], crossings + winding)

    for start in range(circuit.nodes):
        walk([start], [], 0)
    assert set(np.flatnonzero(Backbone.of(circuit).carries)) == expected


def test_many_good_links_in_series_are_not_all_shorted():
    """Each is a billion times the critical one, but together they add 1e-5 to its resistance."""
    nodes = np.arange(20_001, dtype=np.int32)
    ring = Circuit.of(nodes, np.roll(nodes, -1), np.where(nodes, 2e9, 1.0), np.where(nodes, 0, 1))
    (found,) = solve(ring)
    assert found.dissipation == pytest.approx(1 / (1 + 1e-5), rel=1e-9)
