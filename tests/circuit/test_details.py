"""Single potentials and currents, where the conductances span many decades."""

import math

import mpmath
import numpy as np
import pytest

from cpct.circuit import Circuit, details_of, solve


def random_circuit(rng, nodes, links, decades):
    """A ring through all nodes, which crosses the cut once, and further links of which some cross it too."""
    first = np.append(np.arange(nodes), rng.integers(nodes, size=links))
    second = np.append(np.roll(np.arange(nodes), -1), (first[nodes:] + rng.integers(1, 9, links)) % nodes)
    return Circuit.of(first, second, 10 ** (-decades * rng.random(len(first))), (second < first).astype(int))


def in_many_digits(circuit):
    """The potentials over that of node 0, and the currents, under a unit voltage: by Gauss, with 400 digits."""
    links = list(zip(*(column.tolist() for column in circuit[1:]), strict=True))
    with mpmath.workdps(400):
        matrix, driven = mpmath.zeros(circuit.nodes), mpmath.zeros(circuit.nodes, 1)
        for i, j, conductance, emf in links:
            for node, sign in ((i, 1), (j, -1)):
                matrix[node, i] += sign * conductance
                matrix[node, j] -= sign * conductance
                driven[node] -= sign * conductance * emf
        potentials = [0, *mpmath.lu_solve(matrix[1:, 1:], driven[1:, 0])]
        currents = [conductance * (potentials[i] - potentials[j] + emf) for i, j, conductance, emf in links]
        return np.array(potentials, float), np.array(currents, float)


@pytest.mark.parametrize("decades", [0, 6, 20, 60, 250])
@pytest.mark.parametrize("seed", range(3))
def test_each_potential_and_current(decades, seed):
    circuit = random_circuit(np.random.default_rng(seed), 24, 40, decades)
    potentials, currents = in_many_digits(circuit)
    (found,) = details_of(circuit, [[1.0]])
    np.testing.assert_allclose(found.potentials - found.potentials[0], potentials, rtol=0, atol=1e-11)
    np.testing.assert_allclose(found.currents, currents, rtol=0, atol=1e-11 * np.abs(currents).max())
    (rough,) = details_of(circuit, [[1.0]], is_rough=True)
    np.testing.assert_allclose(rough.potentials - rough.potentials[0], potentials, rtol=0, atol=1e-3)
    (quick,) = details_of(circuit, [[1.0]], is_rough=True, known=solve(circuit)[0].potentials)
    np.testing.assert_allclose(quick.potentials - quick.potentials[0], potentials, rtol=0, atol=1e-3)


def test_very_good_links_share_their_current_and_very_poor_ones_their_voltage():
    """Two good links in parallel and a plain one make a ring. Two poor ones in series bridge the plain one."""
    circuit = Circuit.of([0, 0, 1, 1, 2], [1, 1, 0, 2, 0], [1e30, 3e30, 1, 1e-40, 4e-40], [0, 0, 1, 0, 1])
    (found,) = details_of(circuit, [[1.0]])
    np.testing.assert_allclose(found.currents, [0.25, 0.75, 1, 0.8e-40, 0.8e-40], rtol=1e-12)
    np.testing.assert_allclose(found.voltages, [0.25e-30, 0.25e-30, 1, 0.8, 0.2], rtol=1e-12)


def test_dead_ends_shorts_and_loose_nodes():
    circuit = Circuit.of([0, 1, 2, 1], [1, 2, 0, 3], [0.5, 1 / 6, math.inf, 1e-9], [0, 0, 1, 0], nodes=5)
    driven, idle = details_of(circuit, [[4.0, 0.0], [0.0, 1.0]])
    assert driven.currents == pytest.approx([0.5, 0.5, 0.5, 0])
    assert driven.potentials[:4] - driven.potentials[2] == pytest.approx([4, 3, 0, 3])
    assert len(set(driven.parts[:4])) == 1
    assert driven.parts[4] != driven.parts[0]
    assert not idle.currents.any()
    assert details_of(Circuit.of([0], [0], [math.inf], [1]), [[1.0]]) == [None]


@pytest.mark.parametrize("decades", [2, 14, 50])
def test_the_current_is_conserved_in_a_circuit_that_needs_multigrid(decades):
    circuit = random_circuit(np.random.default_rng(1), 3000, 20_000, decades)
    (found,) = details_of(circuit, [[1.0]])
    whole = found.currents @ circuit.winding
    inflow = np.bincount(circuit.second, found.currents) - np.bincount(circuit.first, found.currents)
    assert np.abs(inflow).max() < 1e-11 * whole
    assert found.currents @ found.voltages == pytest.approx(whole, rel=1e-10, abs=0)
    assert solve(circuit)[0].dissipation == pytest.approx(whole, rel=1e-6, abs=0)
