"""Made-up tables whose threshold is known. `python -m tests.fitting.made_up` prints how often the interval holds it."""

import sys
from dataclasses import dataclass

import numpy as np

from cpct.errors import CpctError
from cpct.fitting.law.estimate import fit_law
from cpct.fitting.measurements import Measurements


@dataclass(frozen=True)
class Recipe:
    """A pair is a range from which each table draws its own value."""

    spacing: str = "any"  # "linear", "geometric", "distance" (geometric above the threshold) or "grid"
    first: tuple = (0.05, 0.6)  # the first row's distance from the threshold, as a share of it
    last: tuple = (4, 10)  # the last loading over the threshold
    rows: int = 8
    plateau_rows: tuple = (1, 5)
    plateau: str = "noisy"  # "flat", "rising", "wild", "zeros" or "limit"
    jump: tuple = (3, 12)  # in decades, from the plateau to the first row
    adds: bool = False  # the plateau goes on under the law
    exponent: tuple = (1.1, 4)
    noise: float = 0.3
    normal: bool = False
    uneven: bool = False  # each row has a noise of its own
    stated: float = 0.0  # the error column over the true error
    repeats: int = 1
    batch: float = 0.0  # the noise that the repeats of a loading share
    averaged: bool = False  # the repeats are given as their mean and standard deviation
    foot: int = 0  # rows between the plateau and the threshold


RECIPES = {
    "mixed": Recipe(),
    "linear": Recipe("linear"),
    "geometric": Recipe("geometric"),
    "geometric in the distance": Recipe("distance"),
    "one grid, threshold anywhere": Recipe("grid"),
    "first row 0.2% to 2% above": Recipe(first=(0.002, 0.02), plateau_rows=(2, 5)),
    "first row 2% to 10% above": Recipe(first=(0.02, 0.1)),
    "first row far above": Recipe(first=(0.8, 2), last=(8, 15)),
    "no plateau": Recipe(plateau_rows=(0, 0)),
    "no plateau, first row far": Recipe(plateau_rows=(0, 0), first=(0.8, 2), last=(8, 15)),
    "one plateau row": Recipe(plateau_rows=(1, 1)),
    "one plateau row, 3 decades": Recipe(plateau_rows=(1, 1), jump=(3, 3)),
    "flat plateau": Recipe(plateau="flat"),
    "rising plateau": Recipe(plateau="rising"),
    "plateau scattered by a decade": Recipe(plateau="wild", jump=(4, 12)),
    "zeros": Recipe(plateau="zeros"),
    "detection limit": Recipe(plateau="limit"),
    "plateau + law, 3 decades": Recipe(adds=True, jump=(3, 3)),
    "plateau + law, first row half sunk": Recipe(adds=True, jump=(-0.5, 1.5), plateau_rows=(3, 5)),
    "t = 1.1": Recipe(exponent=(1.1, 1.1)),
    "t = 4": Recipe(exponent=(4, 4)),
    "normal noise": Recipe(normal=True),
    "5% noise": Recipe(noise=0.05),
    "60% noise": Recipe(noise=0.6),
    "honest errors": Recipe(stated=1),
    "honest errors, uneven": Recipe(stated=1, uneven=True),
    "errors 5 times too small": Recipe(stated=0.2, uneven=True),
    "errors 3 times too large": Recipe(stated=3, uneven=True),
    "uneven noise, no errors": Recipe(uneven=True),
    "3 repeats": Recipe(repeats=3),
    "3 repeats of one batch": Recipe(repeats=3, noise=0.05, batch=0.3),
    "mean and deviation of 3": Recipe(repeats=3, averaged=True),
    "5 rows": Recipe(rows=5),
    "20 rows": Recipe(rows=20),
    "a row in the foot": Recipe(foot=1, plateau_rows=(2, 5)),
    "two rows in the foot": Recipe(foot=2, plateau_rows=(2, 5)),
}


def measurements(loading, conductivity, error=np.nan, is_limit=False):
    loading, conductivity, error, is_limit = np.broadcast_arrays(loading, conductivity, error, is_limit)
    return Measurements(np.arange(len(loading)) + 2, loading * 1.0, conductivity * 1.0, error, is_limit)


def _loadings(recipe, rng):
    """Below and above a threshold of 1."""
    spacing = rng.choice(["linear", "geometric", "distance"]) if recipe.spacing == "any" else recipe.spacing
    count = rng.integers(recipe.plateau_rows[0], recipe.plateau_rows[1] + 1) + recipe.foot
    if spacing == "grid":
        grid = np.arange(1, count + recipe.rows + 1) / (count + rng.random())
        return grid[:count], grid[count:]
    first, last = np.exp(rng.uniform(*np.log(recipe.first))), rng.uniform(*recipe.last)
    above = {
        "linear": np.linspace(1 + first, last, recipe.rows),
        "geometric": np.geomspace(1 + first, last, recipe.rows),
        "distance": 1 + np.geomspace(first, last - 1, recipe.rows),
    }
    return np.linspace(rng.uniform(0.5, 0.97), rng.choice([0, 0.2]), count)[::-1], above[spacing]


def table(recipe, rng):
    """The measurements, the threshold and the exponent."""
    threshold, exponent = 10 ** rng.uniform(-3, 1), rng.uniform(*recipe.exponent)
    below, above = _loadings(recipe, rng)
    law, jump = 10 ** rng.uniform(-3, 3) * (above - 1) ** exponent, rng.uniform(*recipe.jump)
    level, flat = law[0] / 10**jump, len(below) - recipe.foot
    decades = {"rising": np.linspace(-rng.uniform(0.5, 2), 0, flat), "wild": rng.uniform(-1, 1, flat)}
    plateau = level * 10 ** decades.get(recipe.plateau, np.zeros(flat)) * (recipe.plateau != "zeros")
    foot = level * 10 ** (jump * np.sort(rng.uniform(0.25, 0.75, recipe.foot)))
    loading = threshold * np.concatenate([below, above])
    true = np.concatenate([plateau, foot, law + recipe.adds * level])
    is_plateau = np.arange(len(true)) < flat
    noise = recipe.noise * (
        np.exp(rng.uniform(-1.2, 0.7, len(true))) if recipe.uneven else np.ones(len(true))
    )
    noise[is_plateau] *= recipe.plateau not in ("flat", "limit")
    draws = noise * rng.normal(size=(recipe.repeats, len(true))) + recipe.batch * rng.normal(size=len(true))
    values = true * (np.maximum(1 + draws, 0) if recipe.normal else np.exp(draws))
    if recipe.averaged:
        return measurements(loading, values.mean(0), values.std(0, ddof=1)), threshold, exponent
    error = (recipe.stated or np.nan) * noise * values
    is_limit = np.tile(is_plateau & (recipe.plateau == "limit"), recipe.repeats)
    data = measurements(np.tile(loading, recipe.repeats), values.ravel(), error.ravel(), is_limit)
    return data, threshold, exponent


def coverage(recipe, tables, seed=0):
    """Shares of the tables. One that is refused counts as a miss."""
    rng, rows = np.random.default_rng(seed), []
    for _ in range(tables):
        data, threshold, exponent = table(recipe, rng)
        try:
            law = fit_law(data)
        except CpctError:
            rows.append([False] * 6 + [True])
            continue
        holds = law.intervals.threshold.low <= threshold <= law.intervals.threshold.high
        is_warned = bool(law.rivals or law.remote) or law.split.foot < law.split.start
        rows.append(
            [
                holds,
                holds or is_warned,
                law.intervals.exponent.low <= exponent <= law.intervals.exponent.high,
                abs(law.threshold - threshold) <= law.errors.threshold.error_of(law.threshold),
                len(law.split.profile.rise.loading) == recipe.rows,
                is_warned,
                False,
            ]
        )
    names = ("threshold", "or warned", "exponent", "one error", "right rows", "warned", "refused")
    return dict(zip(names, np.mean(rows, axis=0), strict=True))


if __name__ == "__main__":
    for index, (name, recipe) in enumerate(RECIPES.items()):
        shares = coverage(recipe, int(sys.argv[1]) if len(sys.argv) > 1 else 500, seed=index)
        print(f"{name:<36}", *(f"{key} {share:6.1%} " for key, share in shares.items()), flush=True)
