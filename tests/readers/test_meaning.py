"""Relatives of g, the checks of physical sense, and curves of poor resolution."""

import json
from pathlib import Path

import numpy as np
import pytest
from scipy.interpolate import CubicSpline

import cpct
from tests.support import DATA, parse_csv, percus_yevick_links, percus_yevick_structure_factor, table_text

R, G = np.loadtxt(DATA / "fluids/lj-liquid.csv", delimiter=",", skiprows=3, usecols=(0, 1)).T
DENSITY, D = 0.8, 1.03


def solve(text, density=DENSITY, d=D, **options):
    Path("file").write_text(text, encoding="utf-8")
    system = {"dimension": 3, "density": density, "d": d}
    return cpct.solve({"system": system, "input": {"g": "file", **options}, "grid": {"dr": 0.25}}).summary


def said(summary):
    return " ".join(summary["warnings"][:-1])  # the last is about the theory


def links(d=D):
    """By a sum over whole bins, and a share of the last."""
    edges = 0.02 * np.arange(len(R) + 1)
    total = np.append(0, np.cumsum(DENSITY * G * 4 * np.pi / 3 * np.diff(edges**3)))
    return float(CubicSpline(edges, total)(d))


@pytest.mark.parametrize(
    ("header", "values", "quantity"),
    [
        ("r,h(r)", G - 1, "auto"),
        ("", G - 1, "h"),
        ("r,G(r)", 4 * np.pi * DENSITY * R * (G - 1), "auto"),
        ("", 4 * np.pi * DENSITY * R * (G - 1), "reduced"),
    ],
)
def test_relatives_in_real_space(header, values, quantity):
    summary = solve(table_text(R, values, header=header), quantity=quantity)
    assert summary["links_per_particle"] == pytest.approx(links(), rel=2e-3)
    assert "converted" in said(summary)


@pytest.mark.parametrize(
    ("header", "values", "phrase"),
    [
        ("", G - 1, 'input.quantity = "h"'),
        ("r,G(r)", 0.4 * (G - 1), "weighted by"),
        ("# neutron-weighted total\nr,g", G, "weighted by"),
        ("Q,F(Q)", R * (G - 1), "not the structure factor"),
    ],
)
def test_what_is_refused_by_name(header, values, phrase):
    with pytest.raises(cpct.InputError, match=phrase):
        solve(table_text(R, values, header=header))


@pytest.mark.slow
@pytest.mark.parametrize("fluid", ["hard spheres", "liquid"])
def test_links_from_a_noisy_structure_factor(fluid, cli):
    k = np.arange(0.3, 22, 0.1)
    if fluid == "liquid":
        tapered = (G - 1) * np.cos(np.pi / 2 * np.clip(R / 2 - 1.5, 0, 1)) ** 2
        factor = 1 + DENSITY * np.sinc(np.outer(k, R) / np.pi) @ (4 * np.pi * R**2 * tapered) * 0.02
        density, d, expected = DENSITY, D, links()
    else:
        factor, density, d = percus_yevick_structure_factor(k, 0.5), 0.5, 1.1
        expected = percus_yevick_links(density, d)
    text = table_text(k, factor * (1 + 0.01 * np.random.default_rng(1).normal(size=len(k))), header="q,S(q)")
    summary = solve(text, density, d)
    assert (
        abs(summary["links_per_particle"] - expected)
        < 2 * summary["links_per_particle_err"]
        < 0.08 * expected
    )
    assert cli("inspect", "file", "--density", density, "-o", "g.csv").code == 0
    g = parse_csv(Path("g.csv").read_text())
    assert g["g"][g["r"] < 0.8].max() < 0.01  # no ripples in the core


@pytest.mark.parametrize("rows", [130, 170, 210, 250])
def test_a_sound_g_draws_no_warning(rows):
    assert said(solve(table_text(R[:rows], G[:rows]))) == ""


def test_each_fault_names_the_key_that_mends_it():
    expected = pytest.approx(links(), rel=3e-3)
    low = table_text(R, 0.96 * G)
    assert "input.normalize" in said(solve(low))
    assert solve(low, normalize=True)["links_per_particle"] == expected

    own = np.append(1 / (DENSITY * 4 * np.pi / 3 * 0.02**3), G[1:])
    mended = solve(table_text(R, own))
    assert "input.r_min" in said(mended)
    assert mended["links_per_particle"] == expected

    outside_a_cube = np.minimum(3 * 3.9 / R - 2, 1)
    assert "input.r_max" in said(solve(table_text(R, G * outside_a_cube)))
    assert said(solve(table_text(R, G * outside_a_cube), r_max=3.9)) == ""

    assert "structure factor" in said(solve(table_text(R, G), density=1.7, d=0.98))


@pytest.mark.slow_except("0")
@pytest.mark.parametrize("seed", range(3))
def test_traced_curve(seed):
    rng = np.random.default_rng(seed)
    r = np.sort(np.append(rng.uniform(0.85, 5, 200), rng.uniform(0.9, 1.2, 80)))
    summary = solve(
        table_text(r + 0.003 * rng.normal(size=280), np.interp(r, R, G) + 0.004 * rng.normal(size=280))
    )
    assert abs(summary["links_per_particle"] - links()) < 2 * summary["links_per_particle_err"] < 0.3
    assert summary["jumps"] == [] or summary["jumps"][0] < 0.9


def test_traced_hard_core():
    rng = np.random.default_rng(0)
    r = np.concatenate([rng.uniform(0.5, 1, 10), np.ones(30), rng.uniform(1, 4, 200)])
    g = np.concatenate([np.zeros(10), rng.uniform(0, 2, 30), 1 + np.exp(-4 * (r[40:] - 1))])
    order = np.argsort(r, kind="stable")
    r, g = (column[order] + 0.003 * rng.normal(size=240) for column in (r, g))
    summary, x = solve(table_text(r, g), density=0.3, d=1.15), np.linspace(1, 1.15, 1001)
    expected = 0.3 * 0.15 * np.mean(4 * np.pi * x**2 * (1 + np.exp(-4 * (x - 1))))
    assert summary["jumps"][-1] == pytest.approx(1, abs=0.002)
    assert abs(summary["links_per_particle"] - expected) < 2 * summary["links_per_particle_err"] < 0.1


@pytest.mark.slow_except("2")
@pytest.mark.parametrize("decimals", [1, 2])
def test_rounded_curve(decimals):
    summary = solve(table_text(R, np.round(G, decimals)))
    assert summary["jumps"] == []
    assert abs(summary["links_per_particle"] - links()) < 2 * summary["links_per_particle_err"]


def test_an_assumed_dimension_is_not_exact(cli):
    text = table_text(R, np.ones_like(R))
    Path("g.csv").write_text(text)
    config = {"system": {"density": 0.5, "d": 1.0}, "input": {"g": "g.csv"}}
    assert not cpct.solve(config).summary["exact"]
    assert cpct.solve(config | {"system": config["system"] | {"dimension": 1}}).summary["exact"]
    assert "assumed" in json.loads(cli("inspect", "g.csv", "--json").out)["warnings"][0]
