"""A run that cannot work is refused before it starts, and what is run is what is recorded."""

import tomllib
from pathlib import Path

import numpy as np
import pytest

import cpct
from cpct.sampling.ensemble import Ensemble
from tests.support import config


def blend(fraction, system, kind="hard-core", particles=None, **rare):
    return {
        "system": system,
        "potential": {"kind": kind},
        "species": [
            {"name": "dust", "fraction": 1 - fraction},
            {"name": "rock", "fraction": fraction, **rare},
        ],
        "simulation": {"particles": particles, "sweeps": 16, "seed": 1},
    }


HOPELESS = {
    "a given box without a whole rock": (
        cpct.simulate,
        blend(1e-4, {"dimension": 2, "density": 0.2, "shell": 0.2}, particles=3000, sigma=20),
        r"only 0.3 of the species 'rock'.*simulation.particles to 100,000",
    ),
    "a default box without a whole rod": (
        cpct.threshold,
        blend(1e-7, {"dimension": 3, "density": 0.3, "d": 1}, "ideal", shape={"kind": "rod", "length": 300}),
        "of the species 'rock'.*species.rock.fraction",
    ),
    "a loading among huge rocks": (
        cpct.threshold,
        blend(1e-8, {"dimension": 3, "shell": 0.2}, sigma=300, links=False),
        "'rock' is too large.*smaller",
    ),
    "a huge range": (
        cpct.simulate,
        blend(1e-7, {"dimension": 3, "density": 0.3, "d": 1}, "ideal", d=200),
        "'rock' is too large",
    ),
    "a huge cutoff": (
        cpct.simulate,
        config(0.5, 1.1, dimension=3, kind="lennard-jones", epsilon=0.5, cutoff=100),
        "Shorten potential.cutoff",
    ),
}


@pytest.mark.parametrize("name", HOPELESS)
def test_a_hopeless_run_is_refused_before_any_chain_starts(name, monkeypatch):
    monkeypatch.setattr(Ensemble, "__init__", lambda *_: pytest.fail("A chain was started."))
    run, settings, message = HOPELESS[name]
    with pytest.raises(cpct.InputError, match=message):
        run(settings)


def test_a_trace_of_like_particles_is_only_named():
    settings = blend(1e-5, {"dimension": 3, "density": 0.1, "d": 1}, "ideal", particles=500)
    assert any(
        "0.005 of the species 'rock'" in warning for warning in cpct.simulate(settings).summary["warnings"]
    )


FIELD = {
    "system": {"d": 1.5},
    "potential": {"kind": "hard-core"},
    "field": {"kind": "linear", "length": 6, "slope": 0.1, "activity": 1},
    "grid": {"dr": 1},
}


@pytest.mark.parametrize(
    ("run", "settings", "asked", "made"),
    [
        (cpct.simulate, config(0.3, 1, dimension=3, kind="ideal"), 8, 16),
        (cpct.simulate, config(0.3, 1, dimension=3, kind="ideal"), 32, 32),
        (cpct.simulate, config(0.3, 1.1, dimension=2), 8, 64),  # a turn of 4 sweeps in each of 16 chains
        (cpct.simulate, config(0.5), 200, 256),
        (cpct.threshold, config(1.0, None, dimension=2, kind="ideal"), 20, 32),
        (cpct.simulate, FIELD, 1000, 1008),
    ],
)
def test_the_sweeps_that_are_made_are_recorded_and_repeat_the_run(run, settings, asked, made):
    first = run(settings | {"simulation": {"particles": 200, "sweeps": asked, "seed": 1}})
    first.save("first")
    recorded = tomllib.loads(Path("first/run.toml").read_text(encoding="utf-8"))
    assert first.summary["sweeps"] == recorded["simulation"]["sweeps"] == made
    assert any("rounded up" in note for note in first.summary["notes"]) == (made > asked)
    again = run(recorded)
    for key in ("sweeps", "mean_cluster_size", "d_c"):
        np.testing.assert_equal(again.summary.get(key), first.summary.get(key))
