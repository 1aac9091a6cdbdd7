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
from cpct.model.excluded import Population
from cpct.model.shapes import SPHERE, Shape

STORE = Path(__file__).with_name("thresholds.jsonl")
_DRAWN, _DRAWN_UNSEEN = 100, 60
_WIDEST_DRAWN = (("lognormal", 0.7), ("schulz", 0.9), ("uniform", 0.57), ("gaussian", 0.3))
_FEWEST_OVERLAPPING = 20_000  # particles in the short run of an overlapping blend
_FEWEST_LARGE = 250  # and so many of its larger species
_RAREST = 0.006  # the least share of large particles in a drawn blend: rarer ones take too long
_UNSEEN_BLENDS = {3: 26, 2: 10}  # how many are drawn, by dimension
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


def _short_run(particles: int, sweeps: int) -> Table:
    return {"simulation": {"seed": 1, "particles": particles, "sweeps": sweeps}}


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


def _two_species(dimension: int, small: Table | None, large: Table | None, d: float, share: float) -> Table:
    """A short run of an overlapping blend, in a box that holds enough of the `share` of large particles."""
    blend = _blend((1 - share, small, {}), (share, large, {"d": d}))
    particles = max(_FEWEST_OVERLAPPING, round(_FEWEST_LARGE / share))
    return _system(dimension, "ideal", blend, d=1) | _short_run(particles, 64)


def _balanced() -> Iterator[Table]:
    """Blends of two species that each have a good part of the density at which they would percolate alone."""
    lognormal = _spread("lognormal", 0.5)
    for dimension, small, large, d, shares in (
        (3, None, _rod(10), 1, (0.013,)),
        (3, None, _rod(16), 1, (0.013,)),
        (3, None, _platelet(6), 1, (0.0046, 0.016)),
        (3, _rod(8), _rod(40), 1, (0.04,)),
        (3, _rod(30), _platelet(60), 1, (0.0051, 0.025)),
        (3, _rod(100), _platelet(100), 1, (0.023,)),
        (3, _rod(60), None, 60, (0.039,)),
        (3, _rod(30), None, 40, (0.0065,)),
        (3, _rod(100), None, 40, (0.12,)),
        (3, _platelet(6), _rod(80), 1, (0.041,)),
        (3, _platelet(20), _rod(200), 1, (0.089,)),
        (3, _platelet(8), _platelet(40), 1, (0.018,)),
        (3, _platelet(10), None, 30, (0.029,)),
        (3, _rod(20, alignment=0.9), _platelet(25, alignment=0.9), 1, (0.038,)),
        (3, _rod(15, alignment=-0.45), _platelet(40, alignment=0.8), 1, (0.013,)),
        (3, _rod(10, **lognormal), _platelet(25, **lognormal), 1, (0.017,)),
        (2, None, _rod(20), 1, (0.0039,)),
        (2, _rod(10), _rod(100), 1, (0.044,)),
        (2, _rod(10, alignment=-0.9), _rod(30, alignment=0.9), 1, (0.15,)),
        (2, _rod(5, alignment=0.9), _rod(60, alignment=0.9), 1, (0.021,)),
        (2, _rod(20), None, 50, (0.093,)),
        (2, _rod(3, **lognormal), _rod(40, **lognormal), 1, (0.021,)),
    ):
        yield from (_two_species(dimension, small, large, d, share) for share in shares)


def _far_apart() -> Iterator[Table]:
    """Nearly round particles and far larger spheres. `share` is that of the spheres in the sum of their volumes."""
    for dimension, d, share in ((2, 40, 0.35), (2, 50, 0.55), (3, 12, 0.5), (3, 20, 0.5), (3, 20, 0.7)):
        fraction = float(f"{share / (share + (1 - share) * d**dimension):.2g}")
        system = _two_species(dimension, _rod(0.01), None, d, fraction)
        yield system | _short_run(1_500_000, 64) if dimension == 2 else system


def _crossed() -> Iterator[Table]:
    """Blends whose particles link mostly, or only, to those of the other species."""
    for dimension, d, first, second, share in (
        (2, 0, _rod(1, alignment=1), _rod(1, alignment=-1), 0.5),
        (2, 1, _rod(20, alignment=0.97), _rod(20, alignment=-0.97), 0.2),
        (2, 1, _rod(10, alignment=1), _rod(40, alignment=-1), 0.1),
        (3, 1, _rod(40, alignment=1), _rod(40, alignment=-0.5), 0.5),
        (3, 1, _rod(10, alignment=1), _platelet(20, alignment=1), 0.1),
        (3, 0, _rod(1), _platelet(1), 0.1),
    ):
        blend = _blend((1 - share, first, {}), (share, second, {}))
        yield _system(dimension, "ideal", blend, d=d) | _short_run(_FEWEST_OVERLAPPING, 64)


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


def _hard_and_crowded() -> Iterator[Table]:
    """Thin platelets that are about to order, crowded particles in a field, and hard blends."""
    in_space = [
        (_platelet(100), 0.02),
        (_platelet(30), 0.062),
        (_platelet(400), 0.004),
        (_platelet(60, alignment=0.5), 0.03),
        (_platelet(40, alignment=0.85), 0.06),
        (_platelet(30, alignment=-0.4), 0.05),
        (_platelet(30, **_spread("lognormal", 0.3)), 0.035),
        (_blend((0.06, _rod(30), {}), (0.94, None, {})), 0.05),
        (_blend((0.03, _platelet(7), {}), (0.97, None, {})), 0.2),
        (_blend((0.25, _platelet(15), {}), (0.75, None, {})), 0.07),
        (_blend((0.3, _platelet(20), {}), (0.7, None, {"sigma": 4})), 0.08),
        (_blend((0.9, _rod(10), {}), (0.1, _platelet(20), {})), 0.05),
        (_blend((0.85, _rod(5), {}), (0.15, _rod(40), {})), 0.04),
        (_blend((0.96, _rod(3), {}), (0.04, None, {"sigma": 5})), 0.2),
    ]
    in_a_plane = [
        (_rod(30), 0.1),
        (_rod(20, alignment=0.8), 0.15),
        (_rod(5, alignment=0.4), 0.35),
        (_rod(25, alignment=0.4), 0.07),
        (_blend((0.06, _rod(15), {}), (0.94, None, {})), 0.3),
        (_blend((0.8, _rod(3), {}), (0.2, _rod(20), {})), 0.17),
        (_blend((0.9, _rod(8), {}), (0.1, None, {"sigma": 8})), 0.3),
    ]
    for dimension, systems in ((3, in_space), (2, in_a_plane)):
        for particles, share in systems:
            system = _system(dimension, "hard-core", particles, volume_fraction=share)
            yield system | _short_run(3000 if "species" in particles else 1500, 256)


def _hard_and_thin() -> Iterator[Table]:
    """Thin platelets like those of the example `graphene`, other hard particles, and hard blends."""
    in_space = [
        (_platelet(50), 0.034),
        (_platelet(18), 0.09),
        (_platelet(35), 0.03),
        (_platelet(75), 0.024),
        (_platelet(150), 0.01),
        (_platelet(250), 0.0075),
        (_platelet(50, alignment=0.3), 0.032),
        (_platelet(50, alignment=0.7), 0.045),
        (_platelet(120, alignment=0.9), 0.02),
        (_platelet(70, alignment=-0.25), 0.02),
        (_platelet(60, **_spread("uniform", 0.3)), 0.02),
        (_rod(3.5), 0.2),
        (_rod(16), 0.07),
        (_rod(50, alignment=0.6), 0.03),
        (_rod(25, **_spread("schulz", 0.4)), 0.025),
        (_blend((0.3, _rod(10), {}), (0.7, None, {})), 0.09),
        (_blend((0.93, _rod(15), {}), (0.07, None, {"sigma": 7})), 0.12),
        (_blend((0.15, _platelet(6), {}), (0.85, None, {})), 0.12),
        (_blend((0.6, _platelet(30), {}), (0.4, None, {"sigma": 10})), 0.07),
        (_blend((0.85, _rod(30), {}), (0.15, _platelet(30), {})), 0.03),
        (_blend((0.7, _rod(6), {}), (0.3, _rod(20), {})), 0.06),
        (_blend((0.8, _platelet(10), {}), (0.2, _platelet(25), {})), 0.055),
    ]
    in_a_plane = [
        (_rod(1.5), 0.4),
        (_rod(15), 0.16),
        (_rod(40, alignment=0.7), 0.06),
        (_blend((0.4, _rod(5), {}), (0.6, None, {})), 0.3),
        (_blend((0.7, _rod(6), {}), (0.3, _rod(18), {})), 0.14),
        (_blend((0.8, _rod(12), {}), (0.2, None, {"sigma": 6})), 0.22),
    ]
    for dimension, systems in ((3, in_space), (2, in_a_plane)):
        for particles, share in systems:
            # Rods in 3D have few links each, so their threshold needs a longer run.
            run = (
                _short_run(4000, 768) if dimension == 3 and "rod" in str(particles) else _short_run(1500, 320)
            )
            yield _system(dimension, "hard-core", particles, volume_fraction=share) | run


def _hard_and_mixed() -> Iterator[Table]:
    """Hard blends of three species, in a field or of very unequal sizes, and hard particles in weak fields."""
    hard = [
        (3, _blend((0.8, _rod(12, alignment=0.7), {}), (0.2, _platelet(10, alignment=-0.3), {})), 0.08),
        (3, _blend((0.2, _platelet(12, alignment=0.6), {}), (0.8, None, {"sigma": 2})), 0.12),
        (3, _blend((0.6, None, {}), (0.3, _rod(8), {}), (0.1, _platelet(8), {})), 0.1),
        (3, _blend((0.97, _rod(2), {}), (0.03, None, {"sigma": 8})), 0.25),
        (3, _platelet(40, alignment=0.1), 0.045),
        (3, _platelet(15, **_spread("lognormal", 0.5)), 0.05),
        (2, _rod(12, alignment=0.15), 0.15),
        (2, _blend((0.5, _rod(8, alignment=0.7), {}), (0.5, None, {"sigma": 2})), 0.3),
    ]
    for dimension, particles, share in hard:
        yield _system(dimension, "hard-core", particles, volume_fraction=share) | _short_run(3000, 512)


def _far_out() -> Iterator[Table]:
    """Very unequal blends, and hard particles that are longer, thinner or denser than those above."""
    lognormal = _spread("lognormal", 0.6)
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


def _unseen_blends() -> Iterator[Table]:
    """Overlapping blends at random, in which both species have a good part of their own critical density."""
    rng = np.random.default_rng(2)

    def shape(dimension: int) -> tuple[Table | None, float]:
        """A rod, a platelet or a sphere, and its range."""
        size = float(f"{np.exp(rng.uniform(0.7, 5.0)):.2g}")
        keys = _spread("lognormal", 0.3) if rng.random() < 0.25 else {}
        if rng.random() < 0.25:
            keys["alignment"] = round(rng.uniform(-0.45, 0.9), 2)
        kind = rng.choice(["sphere", "rod", "platelet" if dimension == 3 else "rod"])
        if kind == "sphere":
            return None, round(size / 3, 1)
        return (_rod if kind == "rod" else _platelet)(size, **keys), 1

    def volume(own: Table | None, d: float, dimension: int) -> float:
        population = Population.of([Shape(**own) if own else SPHERE], np.ones(1), dimension)
        return population.chain_volume(population.lengths(np.full((1, 1), d), np.ones((1, 1))))

    for dimension, count in _UNSEEN_BLENDS.items():
        while count:
            small, (large, d) = shape(dimension)[0], shape(dimension)
            ratio = volume(large, d, dimension) / volume(small, 1, dimension)
            share = float(f"{1 / (1 + ratio * np.exp(rng.uniform(-1.6, 0.7))):.2g}")
            if (small or large) and ratio > 1.5 and share >= _RAREST:
                count -= 1
                yield _two_species(dimension, small, large, d, share)


def _unseen_kinds() -> Iterator[Table]:
    """Overlapping blends of kinds that the fit lacks: three species, and rods that lie in the plane of platelets."""
    overlapping = [
        (3, _blend((0.9, None, {}), (0.08, _rod(10), {}), (0.02, _platelet(7), {}))),
        (3, _blend((0.8, _rod(40), {}), (0.1, _platelet(25), {}), (0.1, None, {"d": 15}))),
        (3, _blend((0.95, _rod(20, alignment=0.95), {}), (0.05, _platelet(25, alignment=-0.45), {}))),
        (2, _blend((0.85, None, {}), (0.1, _rod(6), {}), (0.05, _rod(15, alignment=0.6), {}))),
    ]
    for dimension, particles in overlapping:
        yield _system(dimension, "ideal", particles, d=1) | _short_run(_FEWEST_OVERLAPPING, 128)


def _unseen_hard() -> Iterator[Table]:
    """Hard particles and blends of every kind."""
    hard = [
        (3, _platelet(65), 0.026),
        (3, _platelet(22), 0.075),
        (3, _platelet(200), 0.006),
        (3, _platelet(25, alignment=0.75), 0.07),
        (3, _platelet(10, alignment=-0.45), 0.1),
        (3, _platelet(40, **_spread("schulz", 0.4)), 0.022),
        (3, _platelet(6, **_spread("lognormal", 0.45)), 0.11),
        (3, _rod(13), 0.1),
        (3, _rod(8, alignment=0.8), 0.14),
        (3, _rod(35, **_spread("uniform", 0.4)), 0.025),
        (3, _blend((0.93, _rod(4), {}), (0.07, None, {"sigma": 6})), 0.2),
        (3, _blend((0.15, _rod(8), {}), (0.85, None, {})), 0.15),
        (3, _blend((0.12, _platelet(9), {}), (0.88, None, {})), 0.13),
        (3, _blend((0.85, _platelet(5), {}), (0.15, _platelet(16), {})), 0.08),
        (3, _blend((0.8, _rod(18, alignment=0.4), {}), (0.2, _platelet(14, alignment=0.4), {})), 0.05),
        (2, _rod(18, alignment=0.9), 0.2),
        (2, _rod(7, **_spread("schulz", 0.6)), 0.22),
        (2, _rod(45), 0.04),
        (2, _blend((0.92, _rod(2), {}), (0.08, None, {"sigma": 6})), 0.4),
        (2, _blend((0.2, _rod(11), {}), (0.8, None, {})), 0.2),
    ]
    for dimension, particles, share in hard:
        yield _system(dimension, "hard-core", particles, volume_fraction=share) | _short_run(3000, 512)


def _simulated(config: Table) -> Table:
    """A config for a loading, and the simulated one with its relative error. A config may give its own run's size."""
    run = {key: table for key, table in config.items() if key == "simulation"}
    config = {key: table for key, table in config.items() if key != "simulation"}
    if config["potential"]["kind"] == "ideal":
        summary = cpct.threshold(config | {"simulation": {"seed": 1, "precision": 0.01}} | run).summary
        return {
            "config": config,
            "density_c": summary["density_c"],
            "error": summary["density_c_err"] / summary["density_c"],
        }
    system = {"dimension": config["system"]["dimension"]}
    summary = cpct.threshold(
        config | {"system": config["system"] | {"shell": 1}, "simulation": {"seed": 1, "sweeps": 1024}} | run
    ).summary
    return {
        "config": config | {"system": system | {"shell": summary["shell_c"]}},
        "density_c": summary["density"],
        "error": summary["shell_c_err"] / summary["shell_c"],
    }


def for_the_fit() -> list[Table]:
    drawn = _drawn(_DRAWN, seed=0, share_of_blends=0.4)
    blends = [*_unequal(), *_balanced(), *_far_apart(), *_crossed()]
    hard = [*_hard(), *_hard_and_crowded(), *_hard_and_thin(), *_hard_and_mixed()]
    return _thresholds([*_overlapping(), *blends, *drawn, *hard, *_far_out()])


def for_the_test() -> list[Table]:
    """These have no part in the fit. One that leads to a change of its terms moves there, and gets a successor."""
    drawn = _drawn(_DRAWN_UNSEEN, seed=1, share_of_blends=0.6)
    return _thresholds([*drawn, *_unseen(), *_unseen_blends(), *_unseen_hard(), *_unseen_kinds()])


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
