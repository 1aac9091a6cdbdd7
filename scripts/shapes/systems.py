"""The rods, platelets and blends on which the estimate is calibrated, and their simulated thresholds.

Those of overlapping particles are loadings. Hard ones are simulated at a given loading for their critical shell,
which takes a fraction of the time and gives the same point of the line.
"""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

import cpct

STORE = Path(__file__).with_name("thresholds.jsonl")
_DRAWN, _DRAWN_UNSEEN = 100, 60
_WIDEST_DRAWN = (("lognormal", 0.7), ("schulz", 0.9), ("uniform", 0.57), ("gaussian", 0.3))
Table = dict[str, Any]


def _rod(length: float, **keys: Any) -> Table:
    return {"kind": "rod", "length": length, **keys}


def _platelet(diameter: float, **keys: Any) -> Table:
    return {"kind": "platelet", "diameter": diameter, **keys}


def _spread(distribution: str, cv: float) -> Table:
    return {"distribution": distribution, "cv": cv}


def _blend(*species: tuple[float, Table | None, Table]) -> Table:
    return {
        "species": [
            {"name": "ABC"[place], "fraction": fraction, **keys} | ({"shape": shape} if shape else {})
            for place, (fraction, shape, keys) in enumerate(species)
        ]
    }


def _system(dimension: int, kind: str, particles: Table, **system: float) -> Table:
    described = particles if "species" in particles else {"shape": particles}
    return {"system": {"dimension": dimension, **system}, "potential": {"kind": kind}, **described}


def _overlapping() -> Iterator[Table]:
    lognormal, schulz, uniform = _spread("lognormal", 0.5), _spread("schulz", 0.9), _spread("uniform", 0.55)
    in_space = [_rod(length) for length in (0.1, 1, 2, 5, 10, 20, 50, 100, 300, 1000)]
    in_space += [_platelet(diameter) for diameter in (0.5, 2, 5, 10, 30, 100)]
    for alignment in (0.5, 0.9, -0.45):
        in_space += [_rod(length, alignment=alignment) for length in (4, 20, 150)]
        in_space += [_platelet(diameter, alignment=alignment) for diameter in (4, 40)]
    in_space += [_rod(30, alignment=0.99), _rod(30, alignment=-0.5), _platelet(15, alignment=0.99)]
    in_space += [_rod(50, alignment=1), _platelet(20, alignment=1)]
    for spread in (lognormal, schulz, uniform):
        in_space += [_rod(5, **spread), _rod(60, **spread), _platelet(3, **spread), _platelet(40, **spread)]
    in_space += [_rod(15, alignment=0.7, **lognormal), _platelet(15, alignment=0.7, **uniform)]
    in_space += [
        _blend((0.1, _rod(15), {}), (0.9, None, {})),
        _blend((0.02, _rod(60), {}), (0.98, None, {})),
        _blend((0.9, _rod(40), {}), (0.1, None, {"d": 12})),
        _blend((0.05, _platelet(10), {}), (0.95, None, {})),
        _blend((0.5, _rod(20), {}), (0.5, _platelet(10), {})),
        _blend((0.95, _rod(40), {}), (0.05, _platelet(40), {})),
        _blend((0.7, _rod(100), {}), (0.3, _platelet(25), {})),
        _blend((0.9, _rod(8), {}), (0.1, _rod(80), {})),
        _blend((0.3, _rod(10), {}), (0.2, _platelet(7), {}), (0.5, None, {"d": 2})),
    ]
    yield from (_system(3, "ideal", particles, d=1) for particles in in_space)
    crossing = [
        _platelet(1),
        _platelet(1, alignment=0.8),
        _blend((0.7, _rod(2), {}), (0.3, _platelet(1), {})),
    ]
    yield from (_system(3, "ideal", particles, d=0) for particles in crossing)

    in_a_plane = [_rod(length) for length in (0.1, 1, 3, 10, 30)] + [_rod(20, alignment=1)]
    in_a_plane += [_rod(length, alignment=alignment) for length in (3, 20) for alignment in (0.5, 0.9)]
    in_a_plane += [_rod(length, **spread) for length in (2, 15) for spread in (lognormal, schulz)]
    in_a_plane += [
        _blend((0.1, _rod(10), {}), (0.9, None, {})),
        _blend((0.8, _rod(30), {}), (0.2, None, {"d": 15})),
    ]
    yield from (_system(2, "ideal", particles, d=1) for particles in in_a_plane)
    sticks = [_rod(1), *(_rod(1, alignment=alignment) for alignment in (0.5, 0.9))]
    sticks += [_rod(1, **spread) for spread in (lognormal, schulz, uniform)]
    yield from (_system(2, "ideal", particles, d=0) for particles in sticks)


def _unequal() -> Iterator[Table]:
    """Many small particles and a few that are far larger, where both count."""
    for dimension, small, large, d, shares in (
        (2, _rod(0.5), None, 12, (0.005, 0.025)),
        (2, _rod(10), None, 60, (0.011,)),
        (2, None, _rod(40), 1, (0.001, 0.004)),
        (2, _rod(5), _rod(150), 1, (0.0024,)),
        (3, _rod(1), None, 12, (0.0018, 0.004)),
        (3, _rod(10), None, 30, (0.003,)),
        (3, None, _rod(60), 1, (0.0006,)),
        (3, _rod(5), _rod(200), 1, (0.0015,)),
        (3, None, _platelet(14), 1, (0.001,)),
        (3, _rod(20), _platelet(80), 1, (0.002,)),
    ):
        for share in shares:
            yield _system(dimension, "ideal", _blend((1 - share, small, {}), (share, large, {"d": d})), d=1)


def _drawn(count: int, seed: int, share_of_blends: float) -> Iterator[Table]:
    """Overlapping shapes and blends at random, which fill the gaps between the chosen ones."""
    rng = np.random.default_rng(seed)

    def shape(dimension: int) -> Table:
        size, keys = float(f"{np.exp(rng.uniform(-0.7, 4.6)):.2g}"), {}
        if rng.random() < 0.55:
            name, widest = _WIDEST_DRAWN[rng.integers(len(_WIDEST_DRAWN))]
            keys |= _spread(name, round(widest * rng.uniform(0.3, 1), 2))
        if rng.random() < 0.45:
            keys["alignment"] = round(rng.uniform(-0.48, 0.97), 2)
        return (_platelet if dimension == 3 and rng.random() < 0.4 else _rod)(size, **keys)

    def reach(own: Table | None, d: float) -> float:
        """Roughly the diameter of a sphere with the same excluded volume."""
        return (
            d if own is None else (1 + own["length"]) ** 0.7 if "length" in own else 1 + 0.6 * own["diameter"]
        )

    for _ in range(count):
        dimension = 3 if rng.random() < 0.7 else 2
        particles = first = shape(dimension)
        if rng.random() < share_of_blends:  # with fractions at which both species count
            second = shape(dimension) if rng.random() < 0.5 else None
            d = 1 if second else round(float(np.exp(rng.uniform(0, 2.3))), 1)
            odds = (reach(second, d) / reach(first, 1)) ** dimension * np.exp(rng.uniform(-1, 1))
            fraction = round(float(np.clip(odds / (1 + odds), 0.02, 0.98)), 2)
            particles = _blend((fraction, first, {}), (round(1 - fraction, 2), second, {"d": d}))
        yield _system(dimension, "ideal", particles, d=1)


def _hard() -> Iterator[Table]:
    lognormal = _spread("lognormal", 0.4)
    in_space = [
        (_rod(0.5), (0.1, 0.35)),
        (_rod(2), (0.05, 0.15, 0.3)),
        (_rod(5), (0.04, 0.12, 0.25)),
        (_rod(10), (0.02, 0.06, 0.16)),
        (_rod(25), (0.008, 0.025, 0.07)),
        (_rod(60), (0.003, 0.015)),
        (_rod(200), (0.001, 0.005)),
        (_platelet(1), (0.08, 0.3)),
        (_platelet(4), (0.04, 0.12, 0.22)),
        (_platelet(12), (0.015, 0.05, 0.11)),
        (_platelet(50), (0.008, 0.025)),
        (_platelet(400), (0.002,)),
        (_rod(12, alignment=0.5), (0.03, 0.08)),
        (_rod(30, alignment=0.85), (0.03,)),
        (_rod(15, alignment=-0.4), (0.05,)),
        (_platelet(15, alignment=0.4), (0.05,)),
        (_platelet(8, alignment=0.8), (0.12,)),
        (_rod(15, **lognormal), (0.015, 0.06)),
        (_platelet(10, **lognormal), (0.06,)),
        (_blend((0.2, _rod(15), {}), (0.8, None, {})), (0.08,)),
        (_blend((0.7, _rod(15), {}), (0.3, _platelet(10), {})), (0.06,)),
    ]
    in_a_plane = [
        (_rod(0.5), (0.2, 0.55)),
        (_rod(3), (0.1, 0.25, 0.45)),
        (_rod(10), (0.05, 0.15, 0.27)),
        (_rod(60), (0.015, 0.045)),
        (_rod(8, alignment=0.6), (0.2,)),
        (_rod(10, **lognormal), (0.15,)),
    ]
    for dimension, systems in ((3, in_space), (2, in_a_plane)):
        for particles, loadings in systems:
            yield from (
                _system(dimension, "hard-core", particles, volume_fraction=share) for share in loadings
            )


def _unseen() -> Iterator[Table]:
    """Mostly past the fitted ones: wider, longer, more aligned or denser."""
    wide, lognormal = _spread("lognormal", 1.0), _spread("lognormal", 0.6)
    in_space = [_rod(3000), _platelet(500), _rod(8, alignment=1), _rod(300, alignment=0.9999)]
    in_space += [_platelet(100, alignment=1), _platelet(6, alignment=0.995)]
    in_space += [
        _rod(500, alignment=0.95),
        _platelet(60, alignment=-0.5),
        _rod(200, alignment=0.6, **lognormal),
    ]
    in_space += [_rod(20, **wide), _platelet(10, **_spread("lognormal", 0.8))]
    yield from (_system(3, "ideal", particles, d=1) for particles in in_space)
    in_a_plane = [_rod(300), _rod(60, alignment=-1), _rod(100, alignment=0.98), _rod(10, **wide)]
    yield from (_system(2, "ideal", particles, d=1) for particles in in_a_plane)
    yield _system(2, "ideal", _blend((0.988, _rod(3), {}), (0.012, None, {"d": 25})), d=1)
    yield _system(3, "ideal", _blend((0.997, _rod(40), {}), (0.003, None, {"d": 80})), d=1)
    hard = [
        (3, _rod(7), 0.22),
        (3, _rod(20), 0.11),
        (3, _rod(40), 0.03),
        (3, _rod(100), 0.022),
        (3, _rod(500), 0.0015),
        (3, _platelet(7), 0.17),
        (3, _platelet(25), 0.06),
        (3, _platelet(100), 0.008),
        (3, _rod(20, alignment=0.3), 0.05),
        (3, _platelet(20, alignment=-0.3), 0.04),
        (3, _rod(30, **lognormal), 0.02),
        (3, _blend((0.05, _platelet(12), {}), (0.95, None, {})), 0.1),
        (3, _blend((0.9, _rod(25), {}), (0.1, None, {"sigma": 6})), 0.08),
        (2, _rod(6), 0.33),
        (2, _rod(25), 0.08),
        (2, _blend((0.3, _rod(8), {}), (0.7, None, {})), 0.25),
    ]
    for dimension, particles, share in hard:
        yield _system(dimension, "hard-core", particles, volume_fraction=share)


def _simulated(config: Table) -> Table:
    """A config for a loading, and the simulated one with its relative error."""
    if config["potential"]["kind"] == "ideal":
        summary = cpct.threshold(config | {"simulation": {"seed": 1, "precision": 0.01}}).summary
        return {
            "config": config,
            "density_c": summary["density_c"],
            "error": summary["density_c_err"] / summary["density_c"],
        }
    system = {"dimension": config["system"]["dimension"]}
    summary = cpct.threshold(
        config | {"system": config["system"] | {"shell": 1}, "simulation": {"seed": 1, "sweeps": 1024}}
    ).summary
    return {
        "config": config | {"system": system | {"shell": summary["shell_c"]}},
        "density_c": summary["density"],
        "error": summary["shell_c_err"] / summary["shell_c"],
    }


def for_the_fit() -> list[Table]:
    return _thresholds([*_overlapping(), *_unequal(), *_drawn(_DRAWN, seed=0, share_of_blends=0.4), *_hard()])


def for_the_test() -> list[Table]:
    """These have no part in the fit. One that leads to a change of its terms moves there, and gets a successor."""
    return _thresholds([*_drawn(_DRAWN_UNSEEN, seed=1, share_of_blends=0.6), *_unseen()])


def _thresholds(systems: list[Table]) -> list[Table]:
    """Systems that the store lacks are simulated and added to it."""
    lines = STORE.read_text().splitlines() if STORE.exists() else []
    known, found = {json.dumps(row["system"]): row for row in map(json.loads, lines)}, []
    for system in systems:
        if (row := known.get(json.dumps(system))) is None:
            row = {"system": system, **_simulated(system)}
            with STORE.open("a") as store:
                print(json.dumps(row), file=store)
        found.append(row)
    return found
