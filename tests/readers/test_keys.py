"""The keys for trackers and analysts, and what is said where a choice was made."""

import json
from pathlib import Path

import numpy as np
import pytest

import cpct
from cpct.model.frame import Box, Frame
from tests.clusters import brute_force

RNG = np.random.default_rng(1)
PIXELS, SIZES, MASSES = (
    np.round(100 * RNG.random((2, 70, 2)), 2),
    np.round(RNG.uniform(1, 6, 70), 2),
    RNG.random(70),
)
TRACKED = ["--box", "20,20", "--periodic", "no"]


def table(header, form):
    lines = (
        form.format(*xy, *0.2 * xy, frame=frame, size=size, mass=mass, id=index)
        for frame, points in enumerate(PIXELS)
        for index, (xy, size, mass) in enumerate(zip(points, SIZES, MASSES, strict=True))
    )
    return "\n".join([header, *lines, ""])


def expected(ranges, kept=slice(None), sides=(20.0, 20.0), periodic=False):
    boxes = [Box(side * np.eye(2), (periodic,) * 2, np.zeros(2)) for side in sides]
    frames = [Frame(0.2 * points[kept], box) for points, box in zip(PIXELS, boxes, strict=True)]
    sizes = np.array(
        [len(places) for f in frames for places, loops in brute_force.clusters(f, ranges) if not loops]
    )
    return pytest.approx(sizes @ sizes / sizes.sum())


def analyze(cli, content, *options):
    run = cli("analyze", "-", "--json", "-o", "result", *options, stdin=content)
    assert run.code == 0, run.err
    return json.loads(run.out)


@pytest.mark.parametrize(
    ("header", "form", "options", "warning"),
    [
        ("frame,x,y", "{frame},{0},{1}", ["--scale", "0.2"], None),
        ("Frame;X (px);Y (px);X (µm);Y (µm)", "{frame};{0};{1};{2};{3}", ["--columns", "x=X (µm)"], None),
        ("x_um,y_um,x_raw,y_raw,t", "{2},{3},{0},{1},{frame}", [], "not from x_raw, y_raw"),
        ("x_um,y_px,t", "{2},{1},{frame}", ["--scale", "1,0.2"], "differ in their unit"),
        (
            "centroid-0,centroid-1,img",
            "{3},{2},{frame}",
            ["--columns", "x=centroid-1,y=centroid-0,frame=img"],
            None,
        ),
        ("", "p{id} {frame} {2} {3}", ["--columns", "label,frame,x,y"], None),
        ("", "{id} {frame} {2} {3}", ["--columns", "x=3,y=4,frame=2"], None),
        ("", "{frame} {2} {3}", [], "taken for frame, x, y"),
        ("time_s,x,y", "{frame},{2},{3}", [], None),
        ("x,y,step,t", "{2},{3},{frame},{id}", [], "not from 't'"),
        ("frame,x,y,depth", "{frame},{2},{3},{size}", [], "No column was taken for z"),
    ],
)
def test_columns_and_scale(header, form, options, warning, cli):
    summary = analyze(cli, table(header, form), "--d", 1.8, *TRACKED, *options)
    assert (summary["frames"], summary["mean_cluster_size"]) == (2, expected(1.8))
    said = [text for text in summary["warnings"] if "column" in text]
    assert [warning in text for text in said] == ([True] if warning else [])


def test_radii_in_pixels_and_a_filter_with_missing_values(cli):
    Path("tracks").write_text(
        table("frame,x,y,size,Mass", "{frame},{0},{1},{size},{mass}").replace(f",{MASSES[0]}", ",")
    )
    options = [
        "--shell",
        0.5,
        "--scale",
        0.2,
        "--columns",
        "radius=size",
        "--where",
        "mass=0.2:",
        "--where",
        "y=:999",
    ]
    assert cli("analyze", "tracks", *TRACKED, *options).code == 0
    kept = (MASSES >= 0.2) & (np.arange(70) > 0)
    radii = 0.2 * SIZES[kept]
    for result in (cpct.load_result("out/tracks"), cpct.analyze("out/tracks/run.toml")):
        summary = result.summary
        assert summary["mean_cluster_size"] == expected(radii + radii[:, None] + 0.5, kept)
        assert summary["d"] == pytest.approx(2 * radii.mean() + 0.5, rel=1e-5)
        assert summary["shell_c"] == pytest.approx(summary["d_c"] - summary["d"] + 0.5)
    assert summary["warnings"] == cpct.load_result("out/tracks").summary["warnings"]


def test_a_shell_says_what_it_lies_on(cli):
    content = table("frame,type,x,y,radius", "{frame},A,{2},{3},{size}")
    summary = analyze(cli, content.replace("radius", "size"), "--shell", 0.8, *TRACKED)
    assert (summary["mean_cluster_size"], "diameter of 1" in " ".join(summary["warnings"])) == (
        expected(1.8),
        True,
    )
    sigma = ["--set", "potential.kind=hard-core", "--set", "potential.sigma=1.5"]
    summary = analyze(cli, content, "--shell", 0.3, *sigma, *TRACKED)
    assert (summary["mean_cluster_size"], "config's sigma" in " ".join(summary["notes"])) == (
        expected(1.8),
        True,
    )


@pytest.mark.parametrize(
    ("boxes", "warning"),
    [
        ("20\n25\n", None),
        ("step,Lx,Ly,pressure\n0,20,20,1\n10,25,25,2\n", None),
        (
            "# Step Time [fs] Ax Ay Az Bx By Bz Cx Cy Cz Volume\n"
            "0 0 20 0 0 0 20 0 0 0 1 9\n5 1 25 0 0 0 25 0 0 0 1 9\n",
            None,
        ),
        ("frame lx ly xy\n-1 9 9 9\n0 20 20 40\n0.5 9 9 9\n1 25 25 -25\n", None),
        ("20 20\n25 25\n30 30\n", "3 rows for 2 frames"),
    ],
)
def test_a_box_for_each_frame(boxes, warning, cli):
    Path("boxes").write_text(boxes)
    summary = analyze(
        cli, table("frame,x,y", "{frame},{2},{3}"), "--d", 1.8, "--box", "boxes", "--periodic", "yes"
    )
    assert summary["mean_cluster_size"] == expected(1.8, sides=(20.0, 25.0), periodic=True)
    assert [warning in text for text in summary["warnings"] if "trajectory.box" in text] == (
        [True] if warning else []
    )
    assert summary["inputs"]["trajectory.box"]["sha256"]


def test_a_sample_with_edges_needs_no_box(cli):
    summary = analyze(cli, table("frame,x,y", "{frame},{2},{3}"), "--d", 1.8, "--periodic", "no")
    assert summary["mean_cluster_size"] == expected(1.8)
    assert summary["density"] == pytest.approx(np.mean(70 / np.ptp(0.2 * PIXELS, axis=1).prod(axis=1)))


def test_a_table_cut_within_a_row_loses_its_last_frame(cli):
    summary = analyze(cli, table("frame,x,y", "{frame},{2},{3}").rpartition(",")[0], "--d", 1.8, *TRACKED)
    assert (summary["frames"], "cut short" in summary["warnings"][0]) == (1, True)


@pytest.mark.parametrize(
    ("options", "phrase"),
    [
        (["--where", "mas=0:1"], "Did you mean 'mass'"),
        (["--where", "mass=1:0"], "lowest and the highest"),
        (["--where", "mass=5:6"], "keep no particle"),
        (["--where", "mass"], "mass=0.2:0.9"),
        (["--columns", "x=X_mu"], "no column 'X_mu'"),
        (["--columns", "size=mass"], "no role"),
        (["--columns", "x=y,y=y"], "two axes"),
        (["--columns", "a,b"], "has 4 values"),
        (["--set", "trajectory.columns={x=1.5}"], "trajectory.columns"),
        (["--scale", "0"], "trajectory.scale"),
        (["--scale", "1,1,1,1"], "4 factors"),
        (["--box", "one"], "no row for frame 1"),
        (["--box", "none"], "path of a table"),
    ],
)
def test_bad_keys(options, phrase, cli):
    Path("one").write_text("20 20\n")
    run = cli(
        "analyze", "-", "--d", 1, *TRACKED, *options, stdin=table("frame,x,y,mass", "{frame},{2},{3},{mass}")
    )
    assert (run.code, phrase in run.err) == (2, True), run.err


def dump(name, steps, rows, columns="id type x y"):
    head = "ITEM: TIMESTEP\n{}\nITEM: NUMBER OF ATOMS\n{}\nITEM: BOX BOUNDS pp pp pp\n0 20\n0 20\n0 1\nITEM: ATOMS {}\n"
    with open(name, "w") as file:
        for step in steps:
            own = np.column_stack([np.arange(70), np.arange(70) % 2 + 1, 0.2 * PIXELS[step]])[rows(step)]
            file.write(head.format(step, len(own), columns))
            np.savetxt(file, own if "id" in columns else own[:, 1:], "%.10g")


def halves(processor):
    return lambda step: (PIXELS[step, :, 0] > 50) == processor


@pytest.mark.parametrize("columns", ["id type x y", "type x y"])
def test_files_for_each_processor_and_step_and_repeated_runs(columns):
    for processor, step in np.ndindex(2, 2):
        dump(f"part.{processor}.{step}", [step], halves(processor), columns)
        dump(f"run.{processor}", [0, 1], lambda _: slice(None), columns)
    for pattern, frames in (("part.*", 2), ("run.*", 4)):
        summary = cpct.analyze({"system": {"d": 1.8}, "trajectory": {"file": pattern}}).summary
        assert (summary["frames"], summary["mean_cluster_size"]) == (frames, expected(1.8, periodic=True))
    Path("part.1.1").unlink()
    with pytest.raises(cpct.InputError, match="only 1 for step 1"):
        cpct.analyze({"system": {"d": 1.8}, "trajectory": {"file": "part.*"}})


def test_runs_that_start_empty_are_not_taken_for_processors():
    for run in (1, 2):
        dump(f"run.{run}", [0, 1], lambda step: slice(70 * step))
    assert cpct.analyze({"system": {"d": 1.8}, "trajectory": {"file": "run.*"}}).summary["frames"] == 4


def test_a_table_is_matched_to_its_topology_by_id_and_keeps_its_own_types(cli):
    dump("topology", [0], lambda _: slice(None))
    header, *rows = table("frame,id,x,y,type", "{frame},{id},{2},{3},2").split()
    content = "\n".join([header, *RNG.permutation(rows), ""])
    options = ["--d", 2.5, "--topology", "topology", "--types", 2, *TRACKED]
    assert analyze(cli, content, *options)["mean_cluster_size"] == expected(2.5)
    summary = analyze(cli, content.replace("type", "other"), *options)
    assert summary["mean_cluster_size"] == expected(2.5, slice(1, None, 2))


@pytest.mark.parametrize(
    ("content", "phrase"),
    [
        (table("ImageNumber,x,y", "{frame},{2},{3}"), "If the column 'ImageNumber' numbers frames"),
        (table("id,x,y", "{id},{2},{3}").replace("\n0,", "\n\n0,"), "blocks of rows"),
    ],
    ids=["column", "blocks"],
)
def test_frames_that_may_have_been_stacked_get_a_warning(content, phrase, cli):
    assert phrase in " ".join(analyze(cli, content, "--d", 1, *TRACKED)["warnings"])


def test_a_type_that_never_links_still_counts():
    dump("dump", [0, 1], lambda _: slice(None))
    pairs = [{"species": pair, "d": d} for pair, d in (([1, 1], 0), ([1, 2], 0), ([2, 2], 2.5))]
    summary = cpct.analyze({"trajectory": {"file": "dump"}, "pair": pairs}).summary
    is_linking = np.arange(70) % 2
    assert summary["mean_cluster_size"] == expected(2.5 * np.outer(is_linking, is_linking), periodic=True)


def test_a_pair_that_never_links_in_theory_and_simulation():
    """Two kinds of hard rods at random: half of all neighbours are unlike, and only those link."""
    config = {
        "system": {"density": 0.5, "d": 1.5, "dimension": 1},
        "potential": {"kind": "hard-core"},
        "species": [{"name": name, "fraction": 0.5} for name in "AB"],
        "pair": [{"species": [name, name], "d": 0} for name in "AB"],
        "simulation": {"particles": 1000, "sweeps": 200, "seed": 0},
    }
    bond = (1 - np.exp(-0.5)) / 2
    assert cpct.solve(config).summary["mean_cluster_size"] == pytest.approx((1 + bond) / (1 - bond))
    sampled = cpct.simulate(config).summary
    assert abs(sampled["mean_cluster_size"] - (1 + bond) / (1 - bond)) < 4 * sampled["mean_cluster_size_err"]


def test_a_distribution_of_sizes_is_said_to_be_unused():
    frames = [(points, [100.0, 100.0]) for points in PIXELS]
    sizes = {"sizes": {"distribution": "lognormal", "cv": 0.3}}
    plain, sized = (
        cpct.analyze({"system": {"d": 8.0}, **rest}, frames=frames).summary for rest in ({}, sizes)
    )
    assert set(sized["notes"]) - set(plain["notes"]) == {"[sizes] is not used; the frames have their own."}
    assert sized["mean_cluster_size"] == plain["mean_cluster_size"]
