"""Runs on images as a user makes them: their options, units, messages, files and figures."""

import json
import sys
import tomllib
from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image
from scipy import ndimage

import cpct
from cpct.config.document import load_document
from cpct.machine.monitor import Monitor
from cpct.results.compare import compare
from cpct.runs.api import run
from tests.support import DATA

PORES = DATA / "images" / "pores.tif"
GREY = DATA / "images" / "grey.tif"  # with voxels of 0.2 × 0.2 × 0.5 µm
THREE = DATA / "images" / "three-phases.tif"
CONDUCTS = {"image": {}, "conduction": {}}
GAS = {
    "system": {"dimension": 2, "eta": 0.5, "d": 1.0},
    "potential": {"kind": "ideal"},
    "image": {"voxel": 0.2},
    "simulation": {"particles": 40, "sweeps": 3, "seed": 0},
}


def numbers(summary):
    return {key: value for key, value in summary.items() if isinstance(value, float)}


def channel(width):
    values = np.zeros((24, 24, 30), np.uint8)
    values[4 : 4 + width, 4 : 4 + width] = 1
    return values


def test_one_stack_in_every_format_gives_one_result(cli):
    field = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(120, 10, 14)), 1.2)
    values = (255 * (field > -0.02)).astype(np.uint8)
    about = {"axes": "ZYX", "spacing": 0.5, "unit": "um"}
    tifffile.imwrite("imagej.tif", values, imagej=True, resolution=(5, 4), metadata=about)
    sizes = {"PhysicalSizeX": 0.2, "PhysicalSizeY": 0.25, "PhysicalSizeZ": 0.5}
    tifffile.imwrite("stack.ome.tif", values, metadata={"axes": "ZYX", **sizes})
    tifffile.imwrite("lzw.tif", values, compression="lzw")
    for number, page in enumerate(values, start=1):
        Image.fromarray(page).save(f"slice{number}.png")
    values.tofile("stack.raw")
    np.save("stack.npy", values)

    voxel = ["--voxel", "0.2,0.25,0.5 µm"]
    summaries = []
    for arguments in (
        ["imagej.tif"],
        ["stack.ome.tif"],
        ["lzw.tif", *voxel],
        ["slice*.png", *voxel],
        [*sorted(Path().glob("slice*.png")), *voxel],  # as a shell lists them
        ["stack.raw", "--shape", "120,10,14", "--dtype", "uint8", *voxel],
        ["stack.npy", *voxel],
    ):
        ran = cli("analyze", *arguments, "--conductivity", "--json")
        assert ran.code == 0, ran.err
        summaries.append(json.loads(ran.out))
    for summary in summaries:
        assert (summary["voxels"], summary["voxel"], summary["length_unit"]) == (
            [14, 10, 120],
            [0.2, 0.25, 0.5],
            "µm",
        )
        assert numbers(summary) == numbers(summaries[0])
    assert summaries[0]["conductivity_z"] > 0


def test_lengths_have_the_unit_of_the_file_or_of_the_config():
    image = {"file": GREY, "above": 2900}
    own = cpct.analyze({"image": image, "conduction": {}}).summary
    assert (own["bottleneck_x"], own["units"]["bottleneck_x"]) == (pytest.approx(0.4), "µm")
    assert "conductivity" not in own["units"]

    by_default = cpct.analyze({"image": image, "grid": {"dr": "400 nm", "r_max": "2 µm"}})
    assert (by_default.summary["length_unit"], by_default.curves["r"][0]) == ("µm", pytest.approx(0.2))

    converted = cpct.analyze({"units": {"length": "nm"}, "image": image, "conduction": {}}).summary
    assert converted["bottleneck_x"] == pytest.approx(400)
    assert converted["conductivity"] == pytest.approx(own["conductivity"], rel=1e-4)

    bare = cpct.analyze({"image": image | {"voxel": 1}}).summary
    assert "length_unit" not in bare
    assert any("in place of the file's" in note for note in bare["notes"])

    with pytest.raises(cpct.InputError, match="states none for its voxels"):
        cpct.analyze({"image": {"file": PORES}, "grid": {"dr": "1 µm"}})


@pytest.mark.parametrize(
    ("given", "expected", "unit"),
    [("3 mS/cm", 0.3, "S/m"), ("400 W/mK", 400, "W/(m·K)"), ("2 cm^2/s", 2e-4, "m²/s"), (7, 7, None)],
)
@pytest.mark.parametrize("shape", [(5, 6, 7), (6, 7)])
def test_a_full_image_has_its_own_conductivity_and_unit(given, expected, unit, shape):
    config = {"image": {}, "conduction": {"conductivities": {1: given}}}
    summary = cpct.analyze(config, np.ones(shape, np.uint8)).summary
    assert summary["conductivity"] == pytest.approx(expected, rel=1e-12)
    assert summary.get("units", {}).get("conductivity_x") == unit
    assert summary.get("resistivity") == (pytest.approx(1 / expected) if unit == "S/m" else None)
    assert (summary["bottleneck_x"], summary["gap_x"], summary["mean_finite_size"]) == (None, 0, None)


@pytest.mark.parametrize(
    ("conductivities", "words"),
    [
        ({"1": -1.0}, "Give 0, or a number"),
        ({"1": "5 kg"}, "with a unit such as"),
        ({"1": "5 S/m", "2": 3.0}, "different kinds"),
        ({"metal": 1.0}, "must be a value of the image"),
        ({"1": 1.0, "1.0": 2.0}, "twice"),
        ({}, "0 entries"),
    ],
)
def test_conductivities_that_cannot_be_used(conductivities, words):
    with pytest.raises(cpct.InputError, match=words) as error:
        cpct.analyze({"image": {"file": THREE, "phase": 2}, "conduction": {"conductivities": conductivities}})
    assert error.value.key == "conduction.conductivities"


def test_grey_values_conduct_by_their_side_of_the_level():
    image = {"file": GREY, "above": 2900, "crop": [[0, 12], [0, 12], [0, 8]]}
    with pytest.raises(cpct.InputError, match="two sides of the level"):
        cpct.analyze({"image": image, "conduction": {"conductivities": {0: 1.0, 1: 9.0}}})
    by_side = cpct.analyze({"image": image, "conduction": {"conductivities": {"phase": 9.0, "rest": 1.0}}})
    segmented = tifffile.imread(GREY)[:8, :12, :12] > 2900
    config = {"image": {"voxel": [0.2, 0.2, 0.5]}, "conduction": {"conductivities": {0: 1.0, 1: 9.0}}}
    assert numbers(cpct.analyze(config, segmented).summary).items() <= numbers(by_side.summary).items()


def test_the_best_conductor_is_the_phase_and_every_value_is_accounted_for():
    config = {"image": {"file": THREE}, "conduction": {"conductivities": {1: 1.0, 2: 500.0, 7: 3.0}}}
    summary = cpct.analyze(config).summary
    assert summary["volume_fraction"] == np.mean(tifffile.imread(THREE) == 2)
    assert any("of 7 is not used" in warning for warning in summary["warnings"])
    assert any("insulate: 0." in note for note in summary["notes"])


def test_a_part_that_a_good_conductor_spans_does_not_swamp_the_error():
    config = {
        "image": {"file": THREE, "phase": 2},
        "conduction": {"conductivities": {0: 1.0, 1: 1.0, 2: 1e8}},
    }
    summary = cpct.analyze(config).summary
    assert summary["spanning_fraction"] == 0
    assert 0 < summary["conductivity_err"] < summary["conductivity"] < 10


def test_a_narrow_bottleneck_and_a_thin_gap_draw_warnings():
    assert "bottleneck-not-resolved" in cpct.analyze(CONDUCTS, channel(2)).summary["warning_codes"]
    assert "bottleneck-not-resolved" not in cpct.analyze(CONDUCTS, channel(9)).summary["warning_codes"]
    sealed = channel(9)
    sealed[:, :, 14] = 0
    summary = cpct.analyze(CONDUCTS, sealed).summary
    assert "gap-not-resolved" in summary["warning_codes"]
    assert (summary["conductivity"], summary["gap_x"]) == (0, 2)


def test_the_samples_draw_a_warning_only_if_they_are_cropped_too_small(cli):
    sample = DATA.parents[1] / "configs" / "images" / "electrode.tif"
    assert json.loads(cli("analyze", sample, "--json").out)["warnings"] == []
    cropped = json.loads(cli("analyze", sample, "--crop", ":20,:20,-20:", "--json").out)
    assert cropped["voxels"] == [20, 20, 20]
    assert "image-too-small" in cropped["warning_codes"]


def test_the_stacks_hold_the_clusters_and_a_current_that_is_conserved(cli):
    assert cli("analyze", GREY, "--above", 2900, "--conductivity", "--tiff", "-o", "grey").code == 0
    mask = tifffile.imread(GREY) > 2900
    expected, count = ndimage.label(mask)
    with tifffile.TiffFile("grey/labels.tif") as file:
        labels = file.asarray()
        assert (file.imagej_metadata["spacing"], file.imagej_metadata["unit"]) == (0.5, "um")
    assert len(set(zip(labels.ravel(), expected.ravel(), strict=True))) == count + 1 == labels.max() + 1
    assert (np.diff(np.bincount(labels.ravel())[1:]) <= 0).all()
    current = tifffile.imread("grey/current_z.tif")
    assert not current[labels != 1].any()
    assert (current.mean(axis=(1, 2)) > 0.99).all()  # every layer carries the whole current
    assert "labels.tif" not in np.load("grey/result.npz")

    again = cpct.analyze({"image": {"file": "grey/labels.tif", "above": 0}}).summary
    assert (again["voxel"], again["length_unit"]) == (pytest.approx([0.2, 0.2, 0.5]), "µm")


@pytest.mark.parametrize("config", [{"image": {"file": str(GREY), "above": "otsu"}, "conduction": {}}, GAS])
def test_a_result_reads_back_and_its_config_repeats_it(config):
    command = cpct.simulate if config is GAS else cpct.analyze
    result = command(config)
    result.save("first")
    assert cpct.load_result("first").summary == result.summary
    again = command(tomllib.loads(Path("first/run.toml").read_text(encoding="utf-8")))
    assert again.summary == result.summary
    assert compare(result, again)["max_deviation"] == 0


@pytest.mark.parametrize(
    "values",
    [
        np.zeros((6, 7, 8), bool),
        np.ones((6, 7, 8), bool),
        np.eye(9, dtype=bool),
        np.ones((1, 1), bool),
        channel(3),
    ],
    ids=["empty", "full", "diagonal", "one-pixel", "channel"],
)
def test_no_panel_is_empty(values):
    figure = cpct.plot(cpct.analyze(CONDUCTS, values), "figure.png")
    assert all(axes.images or axes.lines for axes in figure.axes)
    assert not any(axes.texts for axes in figure.axes)


def test_panels_of_one_image_and_of_two():
    pores, islands = (
        cpct.analyze({"image": {"file": path}, "conduction": {}})
        for path in (PORES, PORES.with_name("islands.tif"))
    )

    def titles(*arguments, **options):
        return [axes.get_title("left").split(",")[0] for axes in cpct.plot(*arguments, **options).axes]

    assert titles(pores)[:4] == ["Clusters", "Clusters", "Current along $x$", "Pair connectedness"]
    assert "Current along $x$" not in titles(islands)
    assert titles(pores, y="current") == [f"Current along ${axis}$" for axis in "xyz"]
    assert "Clusters" not in titles([pores, islands])
    with pytest.raises(cpct.InputError, match="no panel 'current'"):
        cpct.plot(islands, y="current")


def test_a_sweep_over_the_level_and_over_one_conductivity(cli):
    Path("levels.toml").write_text(f"[image]\nfile = '{GREY}'\n[sweep]\n'image.above' = [2500, 2900, 3300]\n")
    ran = cli("sweep", "levels.toml")
    assert ran.code == 0, ran.err
    table = cpct.sweep("levels.toml")
    assert table["volume_fraction"].tolist() == [
        np.mean(tifffile.imread(GREY) > level) for level in (2500, 2900, 3300)
    ]
    assert [axes.get_ylabel() for axes in cpct.plot("out/levels").axes] == [
        "spanning fraction",
        "share of the phase (%)",
    ]

    np.save("layers.npy", np.broadcast_to(np.array([1, 2, 2, 2], np.uint8), (4, 4)))
    config = {
        "image": {"file": "layers.npy"},
        "conduction": {"conductivities": {1: 4.0}},
        "sweep": {"conduction": {"conductivities": {"2": [0.0, 8.0]}}},
    }
    assert cpct.sweep(config, "layers")["conductivity_y"] == pytest.approx([1.0, 7.0], rel=1e-4)


def test_types_are_painted_with_their_own_values_and_sizes():
    frame = cpct.Frame([[2.0, 2.0], [6.0, 2.0]], [8.0, 4.0], types=["small", "large"])
    species = [{"name": "small", "sigma": 1.0}, {"name": "large", "sigma": 3.0}]
    config = {"species": species, "potential": {"kind": "hard-core"}}
    for phase, diameters in ((None, [1, 3]), (1, [1]), (2, [3])):
        summary = cpct.analyze(config | {"image": {"voxel": 0.02, "phase": phase}}, frame).summary
        assert summary["volume_fraction"] == pytest.approx(
            np.pi / 4 * np.sum(np.square(diameters)) / 32, rel=0.01
        )
        assert (summary["kind"], summary["periodic"]) == ("image", [True, True])
        assert "unused-key" not in summary["warning_codes"]


def test_painted_frames_are_averaged():
    radii = [0.6, 0.8, 1.0]
    frames = [cpct.Frame([[2.0, 2.0]], [4.0, 4.0], radii=[radius]) for radius in radii]
    config = {"image": {"voxel": 0.05, "phase": 0}, "conduction": {}}
    singles = [cpct.analyze(config, frame).summary for frame in frames]
    result = cpct.analyze(config, frames)
    conductivities = [each["conductivity_x"] for each in singles]
    assert result.tables["frames"]["conductivity_x"].tolist() == conductivities
    assert result.summary["conductivity_x"] == pytest.approx(np.mean(conductivities))
    assert result.summary["conductivity_x_err"] >= 0.99 * np.std(conductivities, ddof=1) / np.sqrt(3)
    assert result.summary["tortuosity_factor_x"] == pytest.approx(
        result.summary["volume_fraction"] / result.summary["conductivity_x"]
    )
    assert "few-independent-frames" in result.summary["warning_codes"]


def test_hard_particles_need_no_range_and_their_merging_is_named():
    config = GAS | {"system": {"dimension": 2, "volume_fraction": 0.5}, "potential": {"kind": "hard-core"}}
    summary = cpct.simulate(config | {"simulation": {"particles": 56, "sweeps": 512, "seed": 0}}).summary
    assert summary["volume_fraction"] == pytest.approx(0.5, abs=0.01)
    assert "particles-merge" in summary["warning_codes"]


def test_a_stop_keeps_the_frames_that_are_done():
    monitor = Monitor(lambda stage, done: stage.startswith("frame 3") and monitor.stop.set())
    summary = run("simulate", load_document(GAS), monitor).summary
    assert (summary["frames"], summary["partial"]) == (2, True)


def test_the_progress_of_the_solve_is_reported():
    reports = []
    config = {"image": {"file": PORES}, "conduction": {}, "simulation": {"threads": 1}}
    run("analyze", load_document(config), Monitor(lambda *report: reports.append(report)))
    shares = [done for _, done in reports]
    assert {f"conductivity along {axis}" for axis in "xyz"} <= {stage for stage, _ in reports}
    assert shares == sorted(shares) and 0.9 < shares[-1] <= 1


@pytest.mark.parametrize(
    ("command", "config", "named"),
    [
        (cpct.analyze, {"image": {"file": PORES}, "system": {"d": 2.0}}, "system.d"),
        (
            cpct.analyze,
            {"image": {"file": PORES}, "conduction": {"conductance": 2.0}},
            "conduction.conductance",
        ),
        (cpct.analyze, {"image": {"file": PORES}, "mechanics": {}}, "[mechanics]"),
        (cpct.simulate, GAS | {"image": {"phase": 0}}, "[image]"),
        (
            cpct.simulate,
            GAS | {"image": None, "conduction": {"conductivities": {1: 2.0}}},
            "conduction.conductivities",
        ),
        (cpct.simulate, GAS | {"output": {"formats": ["csv", "xyz"]}}, "'xyz'"),
    ],
)
def test_keys_without_effect_are_named(command, config, named):
    assert any(
        warning.startswith(named) and "not used" in warning for warning in command(config).summary["warnings"]
    )


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ([GREY], "--above"),
        ([GREY, "--above", "high"], "a number, or 'otsu'"),
        ([GREY, "--above", "1", "--phase", "2"], "Keep one"),
        ([PORES, "--crop", "5"], "0:200,0:200"),
        ([PORES, "--voxel", "1,2"], "the image is 3D"),
        ([PORES, "--conductivities", "255"], "0=0.2,1=400"),
        ([PORES, "--set", "grid.dr=1e-5", "--set", "grid.r_max=10"], "unit of the voxel"),
        ([PORES, "--tiff", "-o", "-"], "Name a folder"),
        ([DATA / "trajectories" / "silica.lammpstrj.gz", "--phase", "0"], "image.voxel is missing"),
        ([DATA / "trajectories" / "silica.lammpstrj.gz", "--voxel", "0.5"], "thickness of every particle"),
        ([DATA / "trajectories" / "silica.lammpstrj.gz", "--voxel", "1e-4", "--d", "1"], "GB of memory"),
    ],
)
def test_refusals(arguments, words, cli):
    ran = cli("analyze", *arguments)
    assert ran.code == 2
    assert words in ran.err


def test_images_are_compared_with_images_and_in_the_same_bins():
    coarse, fine = (
        cpct.analyze({"image": {"file": PORES}, "grid": {"dr": dr, "r_max": 12}}) for dr in (3, 2)
    )
    report = compare(coarse, fine)
    assert (report["curves"], report["max_deviation"], report["warning_codes"]) == ({}, 0, ["bins-differ"])
    with pytest.raises(cpct.InputError, match="like with like"):
        compare(cpct.simulate(GAS), cpct.simulate(GAS | {"image": None}))


def test_stacks_without_their_library_are_refused_before_the_work(monkeypatch):
    monkeypatch.setitem(sys.modules, "tifffile", None)
    with pytest.raises(cpct.InputError, match="extra `images`"):
        cpct.analyze({"image": {}, "output": {"formats": ["csv", "tiff"]}}, channel(3))


def test_types_that_are_numbers_keep_them_and_a_sigma_replaces_the_radius_of_its_type_alone():
    frame = cpct.Frame([[2.0, 2.0], [6.0, 2.0]], [8.0, 4.0], types=["1", "3"], radii=[0.5, 1.0])
    for phase, diameter in ((1, 1.0), (3, 3.0)):
        config = {"species": [{"name": "3", "sigma": 3.0}], "image": {"voxel": 0.02, "phase": phase}}
        summary = cpct.analyze(config, frame).summary
        assert summary["volume_fraction"] == pytest.approx(np.pi / 4 * diameter**2 / 32, rel=0.01)
        assert "unused-key" not in summary["warning_codes"]


def test_each_species_is_held_to_the_resolution():
    frame = cpct.Frame([[1, 1], [3, 1], [2, 3]], [4, 4], types=["a", "a", "b"], radii=[0.5, 0.5, 0.1])
    (warning,) = (
        each for each in cpct.analyze({"image": {"voxel": 0.1}}, frame).summary["warnings"] if "thick" in each
    )
    assert "of 'b' is only 2 voxels" in warning


def test_a_default_phase_that_does_not_conduct_draws_a_warning():
    config = {"image": {}, "conduction": {"conductivities": {0: 1.0}}}
    assert "phase-insulates" in cpct.analyze(config, channel(9)).summary["warning_codes"]
    assert (
        "phase-insulates"
        not in cpct.analyze(config | {"image": {"phase": 0}}, channel(9)).summary["warning_codes"]
    )


def test_one_page_of_a_painted_frame_is_2d_and_a_tilted_box_is_not_periodic():
    frame = cpct.Frame([[2.0, 2.0, 2.0]], [[4, 0, 0], [1, 4, 0], [0, 0, 4]], radii=[1.0])
    summary = cpct.analyze(
        {"image": {"voxel": 0.2, "crop": [[], [], [9, 10]]}, "conduction": {}}, frame
    ).summary
    assert (summary["dimension"], summary["periodic"], summary["conductivity"]) == (2, [True, False], 0)
    with pytest.raises(cpct.InputError, match="do not match"):
        cpct.analyze({"image": {"voxel": 0.2, "periodic": True}}, frame)


def test_placed_samples_are_independent():
    result = cpct.simulate(GAS | {"simulation": {"particles": 40, "seed": 0}})
    shares = result.tables["frames"]["volume_fraction"]
    assert result.summary["volume_fraction_err"] == pytest.approx(shares.std(ddof=1) / 4)
    assert not {"few-independent-frames", "not-equilibrated"} & set(result.summary["warning_codes"])


def test_a_sweep_over_files_has_one_unit():
    for name, unit in (("a.tif", "um"), ("b.tif", "nm")):
        about = {"axes": "ZYX", "spacing": 0.5, "unit": unit}
        tifffile.imwrite(name, channel(5), imagej=True, resolution=(2, 2), metadata=about)
    config = {"sweep": {"image.file": ["a.tif", "b.tif"]}}
    with pytest.raises(cpct.InputError, match="nm and µm"):
        cpct.sweep(config, "both")
    assert cpct.sweep(config | {"units": {"length": "nm"}}, "both")["bottleneck_x"] == pytest.approx(
        [3000, 3]
    )
