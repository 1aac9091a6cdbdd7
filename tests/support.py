"""What several test modules share."""

import json
from pathlib import Path

import numpy as np

ROOT = Path(__file__).parents[1]
DATA = ROOT / "tests" / "data"
RODS_BINS = ROOT / "configs" / "tables" / "rods.csv"
POTENTIALS = [
    {"kind": "ideal"},
    {"kind": "hard-core"},
    {"kind": "square-well", "range": 1.35, "epsilon": 2},
    {"kind": "square-shoulder", "range": 1.55, "epsilon": 1},
    {"kind": "inverse-power", "epsilon": 10},
    {"kind": "lennard-jones", "epsilon": 2, "cutoff": 2.5},
    {"kind": "wca", "epsilon": 1},
    {"kind": "yukawa", "epsilon": -1.5, "kappa": 2, "cutoff": 2, "shift": True},
    {"kind": "table", "file": DATA / "potential.csv"},
    {"kind": "morse", "epsilon": 1.5, "steepness": 6, "cutoff": 2},
    {"kind": "asakura-oosawa", "size_ratio": 0.4, "polymer_fraction": 0.3},
]


def reference(name):
    return json.loads((DATA / f"{name}.json").read_text())


def config(density=0.5, d=1.5, r_max=None, dr=None, dimension=None, kind="hard-core", **potential):
    return {
        "system": {"density": density, "d": d, "dimension": dimension},
        "potential": {"kind": kind, **potential},
        "grid": {"r_max": r_max, "dr": dr},
    }


def sticky_spheres(stickiness, width, volume_fraction=None):
    """A narrow square well in 3D, in which the particles are linked."""
    epsilon = float(np.log1p(1 / (4 * stickiness * ((1 + width) ** 3 - 1))))
    return {
        "system": {"dimension": 3, "d": 1 + width, "volume_fraction": volume_fraction},
        "potential": {"kind": "square-well", "range": 1 + width, "epsilon": epsilon},
    }


def at(result, name, r):
    """A curve's values at radii that are among its rows."""
    rows = np.abs(result.curves["r"][:, None] - np.asarray(r)).argmin(axis=0)
    np.testing.assert_allclose(result.curves["r"][rows], r, rtol=1e-9)
    return result.curves[name][rows]


def deviation(values, expected):
    """The largest difference: absolute below 1, relative above."""
    return np.max(np.abs(np.subtract(values, expected)) / np.maximum(1, np.abs(expected)))


def order_of_convergence(error, count):
    """How many halvings of the error each halving of the step gives, over two of them."""
    return np.log2(error(count) / error(4 * count)) / 2


def table_text(*columns, header="r,g", separator=","):
    rows = [separator.join(repr(float(value)) for value in row) for row in zip(*columns, strict=True)]
    return "\n".join([header, *rows, ""] if header else [*rows, ""])


def parse_csv(text):
    header, *lines = (line for line in text.splitlines() if not line.startswith("#"))
    return dict(zip(header.split(","), np.loadtxt(lines, delimiter=",", ndmin=2).T, strict=True))


def snapshot(folder):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir() if path.is_file()}


def percus_yevick_structure_factor(k, density):
    """Of hard spheres of diameter 1, from Wertheim's direct correlation function."""
    eta, (nodes, weights) = np.pi * density / 6, np.polynomial.legendre.leggauss(400)
    a, b, r = (1 + 2 * eta) ** 2, -6 * eta * (1 + eta / 2) ** 2, (nodes + 1) / 2
    direct = -(a + b * r + eta * a / 2 * r**3) / (1 - eta) ** 4
    return 1 / (1 - 2 * np.pi * density * (np.sinc(np.outer(k, r) / np.pi) * r**2 * direct) @ weights)


def percus_yevick_g(r, density):
    """Of hard spheres for 1 <= r < 2, from the poles of Wertheim's Laplace transform."""
    eta = np.pi * density / 6
    cubic = np.poly1d([(1 - eta) ** 2, 6 * eta * (1 - eta), 18 * eta**2, -12 * eta * (1 + 2 * eta)])
    poles = cubic.roots
    residues = poles * ((1 + eta / 2) * poles + 1 + 2 * eta) / cubic.deriv()(poles)
    return (np.exp(np.outer(r - 1, poles)) @ residues).real / r


def percus_yevick_links(density, d):
    nodes, weights = np.polynomial.legendre.leggauss(20)
    r = 1 + (d - 1) * (nodes + 1) / 2
    return 2 * np.pi * density * (d - 1) * (r**2 * percus_yevick_g(r, density)) @ weights
