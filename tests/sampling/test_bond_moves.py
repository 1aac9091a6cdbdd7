"""The moves that make and break bonds, against plain Metropolis, closed forms and independent simulations."""

import numpy as np
import pytest

import cpct
from cpct.config.document import load_document
from cpct.runs.run_size import fluid_of
from cpct.runs.settle import settle
from cpct.sampling.space.bond_moves import BondMoves
from cpct.sampling.space.linked_cells import LinkedCells
from cpct.sampling.space.random_numbers import seed_from
from cpct.sampling.space.spheres import Spheres
from cpct.sampling.space.wells import narrow_wells
from tests.support import config, reference, sticky_spheres

PARTICLES = 16
BLOCKS = 40
MORSE = {"kind": "lennard-jones", "epsilon": 1.5, "cutoff": 1.4}
BLEND = {
    "species": [
        {"name": "a", "fraction": 0.5, "kind": "square-well", "range": 1.1, "epsilon": 1.2},
        {"name": "b", "fraction": 0.5, "kind": "hard-core", "sigma": 0.5},
    ],
    "pair": [{"species": ["a", "b"], "kind": "square-well", "sigma": 0.75, "range": 0.85, "epsilon": 1.5}],
}
FLUIDS = {
    "wide-3d": config(0.4, dimension=3, kind="square-well", range=1.5, epsilon=0.7),
    "wide-2d": config(0.4, dimension=2, kind="square-well", range=1.5, epsilon=1.0),
    "narrow-3d": config(0.4, dimension=3, kind="square-well", range=1.08, epsilon=1.7),
    "smooth-3d": config(0.3, dimension=3, **MORSE),
    "smooth-2d": config(0.3, dimension=2, **MORSE),
    "blend-3d": config(0.5, dimension=3, kind="ideal") | BLEND,
    "blend-2d": config(0.4, dimension=2, kind="ideal") | BLEND,
}


@pytest.fixture
def any_well_is_sticky(monkeypatch):
    monkeypatch.setattr("cpct.model.wells.NARROW", np.inf)
    monkeypatch.setattr("cpct.sampling.space.wells._DEEP", 0.0)


def small_box(settings, particles):
    """A Markov chain, its particles in linked cells, and its bond moves."""
    fluid = fluid_of(settle("simulate", load_document(settings))[0])
    chain = Spheres(fluid, particles, np.random.default_rng(1), 1.0)
    moves = BondMoves(fluid, narrow_wells(fluid.mixture.interactions, fluid.state.spacing), particles)
    return chain, LinkedCells.of(chain.columns, chain.kinds, chain._layers), moves


def distances(apart, side):
    return np.linalg.norm(apart - side * np.round(apart / side), axis=-1)


def plain_metropolis(chain, replicas, sweeps):
    """The last configurations of many copies of the box, moved by uniform steps with the exact potentials."""
    rng = np.random.default_rng(2)
    spacing = chain.fluid.state.spacing
    points = np.tile(chain.points(), (replicas, 1, 1))

    def energy(particle, places):
        r = distances(points - places[:, None], chain.side) * spacing
        r[:, particle] = chain.side * spacing
        row = chain.fluid.mixture.interactions[chain.kinds[particle]]
        return sum(pair.energy(r[:, chain.kinds == kind]).sum(axis=1) for kind, pair in enumerate(row))

    for sweep in range(sweeps):
        step = (chain.side, 0.6, 0.3)[sweep % 3]
        for particle in range(chain.particles):
            old = points[:, particle]
            new = old + step * (rng.random(old.shape) - 0.5)
            accepted = energy(particle, new) - energy(particle, old) < rng.standard_exponential(replicas)
            old[accepted] = new[accepted]
    return points


def pair_counts(samples, chain):
    """The mean number of pairs in each of some shells, and its standard error."""
    first, second = np.triu_indices(chain.particles, 1)
    r = distances(samples[:, first] - samples[:, second], chain.side) * chain.fluid.state.spacing
    edges = [0.0, 0.85, 1.04, 1.08, 1.2, 1.5, 1.8, 2.1]
    counts = np.array([np.histogram(block, edges)[0] / len(block) for block in np.split(r, BLOCKS)])
    return counts.mean(axis=0), counts.std(axis=0, ddof=1) / np.sqrt(BLOCKS)


@pytest.mark.slow_except("wide-3d", "blend-2d")
@pytest.mark.usefixtures("any_well_is_sticky")
@pytest.mark.parametrize("name", FLUIDS)
def test_bond_moves_alone_give_the_g_of_plain_metropolis(name):
    chain, box, moves = small_box(FLUIDS[name], PARTICLES)
    seed = seed_from(chain.rng)
    moves.turns = 3.0
    samples = []
    for _ in range(50 * BLOCKS + 100):
        moves.make(box, chain.rng, seed, tune=False)
        samples.append(box.points[:, : chain.dimension].copy())
    counts, error = pair_counts(np.array(samples[100:]), chain)
    expected, its_error = pair_counts(plain_metropolis(chain, 6 * BLOCKS, 240), chain)
    error = np.hypot(error, its_error)
    assert (np.abs(counts - expected) <= 4 * error).all()
    assert error.max() < 0.025 * expected.max()


@pytest.mark.parametrize("dimension", [2, 3])
def test_a_very_narrow_well_has_the_bonds_and_the_chemical_potential_of_its_virial(dimension):
    """To first order in the density, a particle has ρ·exp(ε)·(the well's volume) bonds, and βμ = 2ρB₂."""
    particles, density, width, epsilon = 100, 0.002, 1e-4, 9.0
    settings = config(density, dimension=dimension, kind="square-well", range=1 + width, epsilon=epsilon)
    chain, box, moves = small_box(settings, particles)
    seed = seed_from(chain.rng)
    first, second = np.triu_indices(particles, 1)
    moves.turns = 4.0
    bonds = []
    sums = moves.insertions(box, seed)
    for _ in range(2000):
        moves.make(box, chain.rng, seed, tune=False)
        sums += moves.insertions(box, seed)
        r = distances(box.points[first] - box.points[second], chain.side) * chain.fluid.state.spacing
        bonds.append(2 * np.sum(r < 1 + width) / particles)
    core = density * np.pi * (1 if dimension == 2 else 4 / 3)
    expected = core * ((1 + width) ** dimension - 1) * np.exp(epsilon)
    assert np.mean(bonds[100:]) == pytest.approx(expected, rel=0.1)
    assert sums.excess_potential == pytest.approx(core - expected, abs=0.004)


@pytest.mark.slow
@pytest.mark.usefixtures("any_well_is_sticky")
def test_the_moves_leave_the_g_of_molecular_dynamics_as_it_is():
    case = reference("lammps")["fluid"]
    simulation = {"seed": 1, "particles": 1000, "sweeps": 2000}
    result = cpct.simulate(case["config"] | {"simulation": simulation})
    error = np.hypot(result.curves["g_err"], case["g_err"])
    seen = np.array(case["g"]) > 0.1
    assert np.mean(((result.curves["g"] - case["g"])[seen] / error[seen]) ** 2) < 2.5


@pytest.mark.slow
def test_sticky_spheres_meet_an_independent_simulation():
    summary = cpct.simulate(sticky_spheres(0.2, 0.01, 0.13) | {"simulation": {"seed": 1}}).summary
    for key, value, error in (("links_per_particle", 1.2711, 0.0023), ("mean_cluster_size", 7.146, 0.068)):
        assert abs(summary[key] - value) < 3 * np.hypot(error, summary[f"{key}_err"])
    assert not summary["warnings"]


@pytest.mark.slow
def test_the_critical_loading_of_sticky_spheres_comes_without_a_warning():
    simulation = {"seed": 1, "particles": 2000, "sweeps": 2000}
    summary = cpct.threshold(sticky_spheres(0.2, 0.01) | {"simulation": simulation}).summary
    assert summary["volume_fraction_c"] == pytest.approx(0.2062, rel=0.015)
    assert not summary["warnings"]


@pytest.mark.slow
def test_spheres_that_are_sticky_enough_to_condense_say_so():
    """Their critical point lies near τ = 0.113 (Miller and Frenkel)."""
    simulation = {"seed": 1, "particles": 1000, "sweeps": 1000}
    with pytest.raises(cpct.NoSolutionError, match="gas and liquid"):
        cpct.threshold(sticky_spheres(0.08, 0.05) | {"simulation": simulation})
    summary = cpct.simulate(sticky_spheres(0.06, 0.05, 0.1) | {"simulation": simulation}).summary
    assert "fluid-separates" in summary["warning_codes"]
