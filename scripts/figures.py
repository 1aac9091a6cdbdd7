"""Redraw the manual's figures. Most are those of Coupette, Härtel and Schilling (2020)."""

import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import cpct
from cpct.config.document import load_document
from cpct.drawing.scene import Scene
from cpct.drawing.style import draw, panels, save, styled
from cpct.results.plot.curves import draw_curve
from cpct.results.plot.labels import symbol
from cpct.results.plot.view import draw_clusters

ROOT = Path(__file__).parents[1]


def config(name: str, **changes: Any) -> dict[str, Any]:
    """An example config; `system__d=2` changes system.d."""
    document = load_document(ROOT / "configs" / f"{name}.toml")
    return document.with_values({key.replace("__", "."): value for key, value in changes.items()}).tables


def simulate(name: str, sweeps: int = 640, **changes: Any) -> cpct.Result:
    return cpct.simulate(config(name, simulation__seed=1, simulation__sweeps=sweeps, **changes))


def solve_from(sampled: cpct.Result, *curves: str) -> cpct.Result:
    """The theory's result from these curves of a simulation."""
    with tempfile.TemporaryDirectory() as folder:
        sampled.save(folder)
        grid = {"dr": 0.01, "r_max": 2 * sampled.curves["r"][0] * len(sampled.curves["r"])}
        return cpct.solve({"input": dict.fromkeys(curves, f"{folder}/curves.csv"), "grid": grid})


def exact(name: str, **changes: Any) -> cpct.Result:
    """The result of the transfer operator, to more digits than a figure shows."""
    settings = {"solver__method": "transfer", "solver__tolerance": 1e-4, "grid__dr": 0.01}
    return cpct.solve(config(name, **settings, **changes))


def draw_exact(axes: Axes, result: cpct.Result, curve: str) -> None:
    axes.plot(result.curves["r"], result.curves[curve], color="black", linewidth=0.7, zorder=5, label="exact")


def write(name: str, figure: Figure, x_label: str = "$r$") -> None:
    for axes in figure.axes:
        if axes.get_legend_handles_labels()[0]:
            axes.legend()
    figure.axes[-1].set_xlabel(x_label)
    with (ROOT / "docs" / "figures" / f"{name}.png").open("wb") as stream:
        save(figure, stream, "png")
    print(name)


def overlay(
    name: str, curve: str, series: dict[str, tuple[cpct.Result, cpct.Result]], **axes_settings: Any
) -> None:
    figure, (axes,) = panels(1)
    for index, (label, (theory, sampled)) in enumerate(series.items()):
        draw_curve(axes, theory, curve, index, label=label if len(series) > 1 else None)
        draw_curve(axes, sampled, curve, index)
    axes.set(ylabel=symbol(curve), **axes_settings)
    write(name, figure)


def closed_form_systems() -> None:
    ideal = cpct.solve(config("ideal-gas")), simulate("ideal-gas", 64, grid__dr=0.2)
    overlay("ideal-gas", "P", {"": ideal}, ylim=(0, 1.05))
    rods = {
        rf"$\rho = {density}$": (
            cpct.solve(config("hard-rods", system__density=density, grid__r_max=8)),
            simulate("hard-rods", system__density=density, grid__r_max=8, grid__dr=0.1),
        )
        for density in (0.3, 0.5, 0.7)
    }
    overlay("hard-rods", "P", rods)


def inverse_square() -> None:
    sampled = simulate("inverse-square", grid__r_max=12, grid__dr=0.05)
    figure, (axes,) = panels(1)
    r, g = sampled.curves["r"], sampled.curves["g"]
    for order, name in enumerate(("nnd", "nnd2"), 1):
        draw(axes, r, cpct.nnd(r, g, density=0.5, order=order), None, order - 1, False, label=symbol(name))
        draw_curve(axes, sampled, name, order - 1)
    axes.set(xlim=(0, 8), ylabel="probability density")
    write("inverse-square-neighbors", figure)
    overlay("inverse-square", "P", {"": (solve_from(sampled, "g"), sampled)})


def lennard_jones() -> None:
    sampled = simulate("paper/lennard-jones-all", 1600)
    theory = solve_from(sampled, "g")
    truth = exact("paper/lennard-jones-all")
    figure, (axes,) = panels(1)
    draw_curve(axes, theory, "P", 0, label="from $g$")
    draw_curve(axes, sampled, "P", 0)
    draw_exact(axes, truth, "P")
    axes.set_ylabel(symbol("P"))
    write("lennard-jones", figure)
    figure, (top, bottom) = panels(2)
    draw_curve(top, sampled, "g", 0, label=symbol("g"))
    draw_curve(top, solve_from(sampled, "g", "nnd"), "inhomogeneity", 2, label=symbol("inhomogeneity"))
    draw_curve(bottom, theory, "nnd", 1, label="$w(r)$ from $g(r)$")
    draw_curve(bottom, sampled, "nnd", 1)
    draw_exact(bottom, truth, "nnd")
    bottom.set(xlim=(0, 7), yscale="log", ylim=(3e-3, 4))
    write("lennard-jones-auxiliary", figure)


def long_ranged() -> None:
    figure, grid = panels(4)
    runs = {count: simulate("long-ranged", 1600, potential__neighbors=count) for count in (1, 2, 5, 20)}
    truths = {count: exact("long-ranged", potential__neighbors=count) for count in runs}
    for index, (axes, (count, sampled)) in enumerate(zip(grid, runs.items(), strict=True)):
        theory = solve_from(sampled, "g")
        axes.axhline(0, color="grey", linewidth=0.5)
        draw_curve(axes, theory, "nnd", index, label=f"neighbors = {count}")
        draw_curve(axes, sampled, "nnd", index)
        draw_exact(axes, truths[count], "nnd")
        axes.set(xlim=(0.5, 6.5), ylim=(-0.12, 1.05), ylabel=symbol("nnd"))
        print(f"{count} neighbours: the least nnd from g is {np.nanmin(theory.curves['nnd']):.4f}")
    figure.set_figheight(5.5)
    write("neighbor-ranges", figure)

    sampled = runs[5]
    plain, rescaled = solve_from(sampled, "g"), solve_from(sampled, "g", "nnd")
    figure, grid = panels(3)
    for axes, name in zip(grid[:2], ("P", "p_conn"), strict=True):
        draw_curve(axes, sampled, name, 6)
        draw_curve(axes, plain, name, 1, label="from $g$ alone", linestyle="--")
        draw_curve(axes, rescaled, name, 0, label="rescaled")
        draw_exact(axes, truths[5], name)
        axes.set_ylabel(symbol(name))
    draw_curve(grid[2], sampled, "g", 6)
    draw_curve(grid[2], rescaled, "g_substitute", 2, label="substitute $g$")
    draw_exact(grid[2], truths[5], "g")
    grid[2].set_ylabel(symbol("g"))
    write("rescaled", figure)


def three_dimensions() -> None:
    series = {
        rf"$\eta = {eta}$": (
            cpct.solve(config("ideal-gas-3d", system__eta=eta, grid__dr=0.005)),
            simulate("ideal-gas-3d", 32, system__eta=eta, grid__dr=0.1),
        )
        for eta in (0.05, 0.1, 0.2, 0.25)
    }
    overlay("ideal-gas-3d", "p_conn", series, xlim=(1, 4), ylim=(0, 0.6))
    overlay("ideal-gas-3d-log", "p_conn", series, xlim=(1, 4), yscale="log", ylim=(1e-6, 1))


def polydisperse() -> None:
    """Not from the paper: the manual's figure for mixtures."""
    widths, (figure, grid) = np.array([0, 0.1, 0.2, 0.3, 0.4]), panels(2)
    for axes, kind, name in zip(grid, ("ideal", "hard-core"), ("eta_c", "shell_c"), strict=True):
        summaries = []
        for cv in widths:
            mean_volume = np.pi / 6 * (1 + cv**2) * (1 + 2 * cv**2)  # of Schulz's distribution
            system = {
                "dimension": 3,
                "density": 0.25 / mean_volume,
                "shell": None if kind == "ideal" else 0.1,
            }
            settings = {
                "system": system,
                "potential": {"kind": kind},
                "sizes": {"distribution": "schulz", "cv": cv},
                "simulation": {"seed": 1, "particles": 12_000, "precision": 0.001},
            }
            summaries.append(cpct.threshold(settings).summary)
        values, errors = (np.array([summary[key] for summary in summaries]) for key in (name, f"{name}_err"))
        label = "overlapping spheres" if kind == "ideal" else "hard spheres that fill 25%"
        draw(
            axes,
            widths,
            values,
            errors,
            int(kind != "ideal"),
            True,
            label=label,
            linestyle="-",
            linewidth=0.6,
        )
        axes.set_ylabel(symbol(name))
        axes.margins(y=0.15)  # room for the legend
    write("polydisperse", figure, symbol("sizes.cv"))


def real_fillers() -> None:
    """How bending, flocs and grains move the threshold of one rod, each above a view of its last sample."""
    length, side, depth = 20.0, 240.0, 16.0
    rod = {"kind": "rod", "length": length}
    base = {"system": {"dimension": 3, "d": 1.0}, "potential": {"kind": "ideal"}, "shape": rod}
    precise = {"simulation": {"seed": 1, "precision": 0.02}}
    flocs = {"kind": "flocs", "diameter": 50.0, "volume_fraction": 0.06}
    series = {
        "length over persistence length": {
            bends: {"shape": rod | {"persistence_length": length / bends}} for bends in (1, 2, 4, 6)
        },
        "share of the rods in flocs": {
            share: {"mixing": flocs | {"share": share}} for share in (0.3, 0.6, 0.8, 1.0)
        },
        "share of the volume in grains": {
            fraction: {"mixing": {"kind": "grains", "diameter": 60.0, "fraction": fraction}}
            for fraction in (0.15, 0.3, 0.45, 0.6)
        },
    }
    plain = cpct.threshold(base | precise).summary
    figure, grid = panels(6, columns=3, share_x=False)
    for index, (label, points) in enumerate(series.items()):
        found = [plain, *(cpct.threshold(base | precise | changes).summary for changes in points.values())]
        y, error = (
            100 * np.array([each[f"volume_fraction_c{end}"] for each in found]) for end in ("", "_err")
        )
        print(label, y.round(2), error.round(2))
        draw(grid[index], np.array([0, *points]), y, error, index, sampled=True, ls="-", lw=0.8)
        grid[index].set(xlabel=label, ylabel="critical loading (% by volume)", ylim=(0, 5.2))
        density = 1.1 * found[-1]["density_c"]
        sample = base | [*points.values()][-1] | {"output": {"formats": ["npz", "xyz"]}}
        sample["system"] = base["system"] | {"density": density}
        sample["simulation"] = {"seed": 1, "particles": round(density * side**3), "sweeps": 16}
        draw_clusters(grid[3 + index], Scene.of(cpct.simulate(sample)._arrays).slab(depth / side, along=0))
    write("real-fillers", figure, "")


def sticky_spheres() -> None:
    """The percolation line of the example, beside Percus-Yevick's closed form for a well of no width."""
    example = config("loadings/sticky-spheres")
    swept = example.pop("sweep")
    stickiness = np.array(swept["potential.stickiness"])
    figure, (axes,) = panels(1)
    phi = np.linspace(0.1, 0.42, 100)
    closed_form = (19 * phi**2 - 2 * phi + 1) / (12 * (1 - phi) ** 2)
    axes.plot(100 * phi, closed_form, color="grey", linewidth=0.7, label="Percus-Yevick, no width")
    for index, (method, label) in enumerate(
        (("simulation", "simulation"), ("percus-yevick", "Percus-Yevick"))
    ):
        loadings = []
        for value in stickiness:
            point = {
                "potential": example["potential"] | {"stickiness": value},
                "threshold": {"method": method},
            }
            loadings.append(100 * cpct.threshold(example | point).summary["volume_fraction_c"])
        print(label, np.round(loadings, 2))
        draw(axes, np.array(loadings), stickiness, None, index, method == "simulation", label=label)
    axes.set_ylabel(r"stickiness $\tau$")
    write("sticky", figure, "critical loading (% by volume)")


def front_page() -> None:
    """The README's and that of a gel, as their commands draw them."""
    gel = "--d 1.12 --window 5 --lags 30 --stiffness 1"
    configs, seeded = ROOT / "configs", ("--set", "simulation.seed=1")
    runs = {
        "connects": (
            ["analyze", configs / "trajectories/fluid.lammpstrj.gz", "--d", "1.06"],
            ["--y", "view,wrapping_probability"],
        ),
        "gel": (
            ["analyze", configs / "trajectories/colloids.lammpstrj.gz", *gel.split()],
            ["--y", "connection,lifetime,rigidity"],
        ),
        "image": (["analyze", configs / "images/electrode.tif", "--conductivity"], []),
        "loading": (["threshold", configs / "loadings/filler.toml", *seeded], []),
        "conducts": (["sweep", configs / "simulated/nanotube-composite.toml"], []),
    }
    with tempfile.TemporaryDirectory() as folder:
        for name, (run, choices) in runs.items():
            out = Path(folder, Path(run[1]).name.partition(".")[0])
            plot = ["plot", out, *choices, "-o", ROOT / "docs" / "figures" / f"{name}.png"]
            for arguments in ([*run, "-o", out], plot):
                subprocess.run([sys.executable, "-m", "cpct", *arguments], check=True)


if __name__ == "__main__":
    with styled():
        for group in (closed_form_systems, inverse_square, lennard_jones, long_ranged, three_dimensions):
            group()
        polydisperse()
        real_fillers()
        sticky_spheres()
    front_page()
