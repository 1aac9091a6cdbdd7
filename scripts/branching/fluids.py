"""The fluids on which the branching estimate is calibrated, and their simulation."""

import tempfile
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import cpct
from cpct.model.curve import Curve
from cpct.model.grid import centres
from cpct.theory.space.overlaps import Neighborhood

DATA = Path(__file__).with_name("fluids.npz")
_PARTICLES, _SWEEPS, _BINS = 4000, 3200, 320
# At the threshold a cluster wraps around at least one axis with this probability (Pinson; Wang et al.).
_CRITICAL_WRAPPING = {2: 0.690473725, 3: 0.46002}
_SIZES = (2, 3, 4.5, 7, 10, 14, 20)  # at which S is compared
_R = np.linspace(0, 4, 401)
_OUTSIDE = _R[100:]
_TABLES = {
    "gaussian": (_R, np.exp(-(_R**2)) * (_R < 4)),
    "ramp": (np.array([1.0, 1.75]), np.array([1.0, 0.0])),
    "competing": (_OUTSIDE, (0.2 * np.exp(-0.8 * (_OUTSIDE - 1)) - np.exp(-4 * (_OUTSIDE - 1))) / _OUTSIDE),
}


def _cut(kind: str, epsilon: float, cutoff: float, **keys: float) -> dict[str, Any]:
    return {"kind": kind, "epsilon": epsilon, "cutoff": cutoff, "shift": True, **keys}


def _step(kind: str, epsilon: float, reach: float) -> dict[str, Any]:
    return {"kind": f"square-{kind}", "epsilon": epsilon, "range": reach}


def _table(name: str, epsilon: float) -> dict[str, Any]:
    return {"kind": "table", "file": name, "epsilon": epsilon}


# Each potential, in units of kT, with its densities in 3D and in 2D.
_FAMILIES = [
    ({"kind": "ideal"}, [1.0], [1.0]),
    ({"kind": "hard-core"}, [0.1, 0.3, 0.5, 0.7, 0.8], [0.15, 0.4, 0.7]),
    (_step("well", 0.6, 1.5), [0.1, 0.35, 0.7], []),
    (_step("well", 1.1, 1.5), [], [0.2, 0.55]),
    (_step("well", 1.3, 1.15), [0.2, 0.5], [0.4]),
    (_step("shoulder", 1.5, 1.5), [0.15, 0.45], [0.3]),
    (_cut("inverse-power", 1.0, 2.0, exponent=12), [0.4, 0.9], [0.6]),
    (_cut("inverse-power", 2.0, 2.5, exponent=6), [0.3, 0.9], [0.5]),
    (_cut("inverse-power", 3.0, 3.0, exponent=3), [0.5], [0.4, 0.9]),
    (_cut("lennard-jones", 0.8, 2.5), [0.05, 0.2, 0.45, 0.7], []),
    (_cut("lennard-jones", 0.5, 2.5), [0.3, 0.9], [0.5]),
    (_cut("lennard-jones", 1.3, 2.5), [0.8], [0.1, 0.3, 0.55, 0.75]),
    ({"kind": "wca", "epsilon": 1.0}, [0.25, 0.75], [0.35, 0.7]),
    (_cut("yukawa", 5.0, 3.0, kappa=3.0), [0.1, 0.35], [0.3]),
    (_cut("yukawa", 30.0, 7.0, kappa=1.0), [0.03, 0.07], [0.08]),
    (_cut("yukawa", -1.5, 2.5, kappa=4.0), [0.12, 0.4], [0.35]),
    (_table("gaussian", 3.0), [0.3], [0.4]),
    (_table("gaussian", 30.0), [0.15], [0.3]),
    (_table("ramp", 3.0), [0.3], [0.35]),
    (_table("competing", 1.8), [0.12, 0.3], [0.3]),
]
FLUIDS = {
    f"{dimension}D {density} " + " ".join(map(str, potential.values())): (dimension, density, potential)
    for potential, *densities in _FAMILIES
    for dimension, some in zip((3, 2), densities, strict=True)
    for density in some
}


def config_of(name: str) -> dict[str, Any]:
    dimension, density, potential = FLUIDS[name]
    if potential["kind"] == "table":
        r, shape = _TABLES[potential["file"]]
        path = Path(tempfile.gettempdir(), f"cpct-{potential['file']}-{potential['epsilon']}.csv")
        np.savetxt(path, np.column_stack([r, potential["epsilon"] * (shape - shape[-1])]), delimiter=",")
        potential = {"kind": "table", "file": path}
    return {"system": {"dimension": dimension, "density": density, "d": 1.0}, "potential": potential}


def simulate(name: str) -> dict[str, np.ndarray]:
    """g and the neighbours in fine bins, S against d, and the threshold."""
    dimension, density, _ = FLUIDS[name]
    reach = 3.0 * density ** (-1 / dimension)
    dr = 1 / (20 * round(_BINS / reach / 20))  # so that every jump lies on an edge
    simulation = {"particles": _PARTICLES, "sweeps": _SWEEPS * (5 - dimension) // 2, "seed": 0}
    result = cpct.simulate(config_of(name) | {"grid": {"r_max": reach, "dr": dr}, "simulation": simulation})
    scan = result.tables["percolation"]
    critical = np.interp(_CRITICAL_WRAPPING[dimension], scan["wrapping_probability"], scan["d"])
    print(name, f"d_c = {critical:.4f}", *(w for w in result.summary["warnings"] if "equil" in w), flush=True)
    return {
        "curves": np.array([result.curves[key] for key in ("r", "g", "nnd", "nnd2")], np.float32),
        "sizes": np.array([scan["d"], scan["mean_cluster_size"]], np.float32)[:, scan["d"] < critical],
        "d_c": np.array(critical),
        "jumps": np.array(result.summary["jumps"]),
    }


def simulate_missing() -> None:
    stored = dict(np.load(DATA)) if DATA.exists() else {}
    for name in FLUIDS:
        if f"{name}/d_c" not in stored:
            stored |= {f"{name}/{key}": value for key, value in simulate(name).items()}
            np.savez_compressed(DATA, **stored)


class Sample(NamedTuple):
    name: str
    curve: Curve
    fluid: Neighborhood
    neighbors: np.ndarray  # the first and the second, in the curve's bins
    sizes: np.ndarray  # rows of d and S
    critical: float


def load(dimension: int) -> list[Sample]:
    stored, samples = np.load(DATA), []
    for name, (own, density, _) in FLUIDS.items():
        if own == dimension:
            r, g, *neighbors = stored[f"{name}/curves"].astype(float)
            edges = np.arange(len(r) + 1) / round(0.5 / r[0])
            curve = Curve(centres(edges), g, edges, jumps=tuple(stored[f"{name}/jumps"]), dimension=dimension)
            sizes = stored[f"{name}/sizes"].astype(float).T
            rows = np.searchsorted(np.maximum.accumulate(sizes[:, 1]), _SIZES) - 1
            fluid = Neighborhood(curve.function(), density, dimension)
            samples.append(
                Sample(name, curve, fluid, np.array(neighbors), sizes[rows], float(stored[f"{name}/d_c"]))
            )
    return samples
