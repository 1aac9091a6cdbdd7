"""Sample a distribution of a few parameters."""

import math
from collections.abc import Callable

import numpy as np

from cpct.numerics import Array

_STAGES = 8  # equal parts of the walk; the first half of them learn the steps and are thrown away
_ACCEPTED = 0.25  # the share of the trials that makes a walk in several dimensions fastest


def adaptive_walk(
    log_density: Callable[[Array], float],
    start: Array,
    first_steps: Array,
    steps: int,
    rng: np.random.Generator,
) -> Array:
    """Sample a distribution by a Metropolis walk, and return the walk's second half; shape (steps/2, parameters).

    During the first half, the trial steps adapt to the covariance of the points so far. `first_steps` holds their
    first size for each parameter.
    """
    point = start
    height = log_density(start)
    shape = np.diag(first_steps)
    scale = 1.0
    path: list[Array] = []
    for stage in range(_STAGES):
        is_learning = stage < _STAGES // 2
        for _ in range(steps // _STAGES):
            trial = point + scale * shape @ rng.normal(size=len(point))
            trial_height = log_density(trial)
            accepted = math.log(1 - rng.random()) < trial_height - height
            if accepted:
                point, height = trial, trial_height
            if is_learning:
                scale *= math.exp(0.05 * (accepted - _ACCEPTED))
            path.append(point)
        if stage < _STAGES // 2 - 1:
            seen = np.cov(np.array(path[len(path) // 2 :]).T)
            shape = np.linalg.cholesky(seen + np.diag((first_steps / 30) ** 2))
            scale = 2 / math.sqrt(len(point))
    return np.array(path[len(path) // 2 :])
