"""Two large spheres among small ones that feel only those two, for which the distance has a closed form."""

import numpy as np
import pytest

from cpct.config.document import load_document
from cpct.runs.run_size import fluid_of
from cpct.runs.settle import settle
from cpct.sampling.space.spheres import SWEEPS_PER_PASS, Spheres
from tests.support import config

PARTICLES, REACH, LARGE = 200, 1.5, 2.0  # lengths in mean spacings
UNLIKE = {
    "hard": ({"kind": "hard-core", "sigma": REACH}, -1.0),
    "soft": ({"kind": "square-shoulder", "sigma": 1e-3, "range": REACH, "epsilon": 1.0}, np.exp(-1.0) - 1),
}


@pytest.mark.slow_except("hard")
@pytest.mark.parametrize("name", UNLIKE)
def test_cluster_moves_alone_sample_the_depletion_of_asakura_and_oosawa(name):
    unlike, mayer = UNLIKE[name]
    species = [
        {"name": "s", "fraction": 1 - 2 / PARTICLES, "kind": "ideal"},
        {"name": "l", "fraction": 2 / PARTICLES, "kind": "hard-core", "sigma": LARGE},
    ]
    settings = config(1.0, 1.0, dimension=3, kind="ideal")
    settings |= {"species": species, "pair": [{"species": ["s", "l"], **unlike}]}
    fluid = fluid_of(settle("simulate", load_document(settings))[0])
    chain = Spheres(fluid, PARTICLES, np.random.default_rng(1), 1.0)
    chain.advance(400, tune=True)
    chain.steps[1], distances = 1e-9, []
    for _ in range(6000):
        chain.advance(SWEEPS_PER_PASS)
        apart = np.subtract(*chain.points()[chain.kinds == 1])
        distances.append(np.linalg.norm(apart - chain.side * np.round(apart / chain.side)))

    # The spheres of the reach overlap in a lens, also over the far face of the box.
    points = chain.side * (np.random.default_rng(0).random((400_000, 3)) - 0.5)
    shifts = chain.side * np.sign(points)[:, None] * np.eye(4, 3)
    images = np.minimum(np.linalg.norm(points[:, None] - shifts, axis=2), 2 * REACH)
    lenses = (np.pi / 12 * (4 * REACH + images) * (2 * REACH - images) ** 2).sum(axis=1)
    free = chain.side**3 + 2 * mayer * 4 / 3 * np.pi * REACH**3
    r = np.linalg.norm(points, axis=1)
    weights = (r > LARGE) * (1 + mayer**2 * lenses / free) ** (PARTICLES - 2)

    close = 1.2 * LARGE
    blocks = (np.array(distances) < close).reshape(30, -1).mean(axis=1)
    error, without = blocks.std(ddof=1) / np.sqrt(len(blocks)), np.mean(r[r > LARGE] < close)
    expected = np.average(r < close, weights=weights)
    assert min(distances) >= LARGE
    assert abs(blocks.mean() - expected) < 4 * error < expected - without
