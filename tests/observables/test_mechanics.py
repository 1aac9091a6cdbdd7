"""[mechanics] from a config to a result: boxes, link rules, units, remarks, exports and pictures."""

import math
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import cpct
from cpct.elastic import Springs
from cpct.observables.mechanics import loading
from tests.elastic.dense import FCC, KINDS, TRIANGULAR, lattice, least_squares, only, springs_among
from tests.support import DATA, reference

BEAMS = {"sliding": 0.4, "rolling": 0.3}


def analyse(frames, d=1.1, mechanics=None, **sections):
    config = {"system": {"d": d}, "mechanics": mechanics or {}, "simulation": {"threads": 1}, **sections}
    return cpct.analyze(config, frames)


def codes(result, kind):
    return result.summary[f"{kind}_codes"]


def random_frame(count, edges, seed=0):
    return np.random.default_rng(seed).random((count, len(edges))) @ edges, edges


def rigid_frame():
    return lattice(TRIANGULAR, 4)


def floppy_frame():
    points, edges = rigid_frame()
    return 2 * points, 2 * edges


def assert_constants(result, expected):
    assert expected.any()
    np.testing.assert_allclose(
        result.summary["elastic_constants"], expected, rtol=0, atol=1e-6 * expected.max()
    )


def test_a_lattice_in_a_tilted_box():
    result = analyse([lattice(FCC, 3)], mechanics={"stiffness": 3})
    summary = result.summary
    assert (summary["bulk_modulus"], summary["shear_modulus"]) == pytest.approx(
        (8**0.5, 0.6 * 8**0.5), rel=1e-12
    )
    assert summary["elastic_constants"][3][3] == pytest.approx(3 / 2**0.5, rel=1e-12)
    assert (summary["rigid_probability"], summary["rigid_step"], summary["elastic_constants_err"]) == (
        1,
        0,
        None,
    )
    assert "springs-at-rest" in codes(result, "note")


@pytest.mark.slow_except("open-beams", "slab-central")
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    "periodic",
    [(False, False), (True, True, False), (True, False), (False,) * 3],
    ids=["open", "slab", "strip", "cube"],
)
def test_open_faces_hold_the_particles_within_d(periodic, kind):
    sides = np.array([4.5, 5.0] if len(periodic) == 2 else np.where(periodic, 2.2, 3.6))
    points, edges = random_frame(60, np.diag(sides))
    springs = springs_among(points, edges, 1.0, periodic)
    is_held = (((points < 1) | (points > sides - 1)) & ~np.array(periodic)).any(axis=1)
    springs = only(springs, ~(is_held[springs.first] & is_held[springs.second]))
    springs = Springs(*springs[:3], is_held, 1.0, *KINDS[kind])
    mechanics = dict(zip(("sliding", "rolling"), KINDS[kind], strict=True))
    result = analyse([(points, edges)], 1.0, mechanics, trajectory={"periodic": list(periodic)})
    assert_constants(result, least_squares(springs, sides.prod())[0])
    assert "faces-are-held" in codes(result, "warning" if is_held.mean() > 0.5 else "note")


def test_a_cluster_that_is_held_twice_at_one_face_is_left_out():
    arch = np.array([[4.0, 0.9], [4.4, 1.6], [5.2, 1.6], [5.6, 0.9]])
    result = analyse([(arch, [10, 10])], 1.0, BEAMS, trajectory={"periodic": [False, False]})
    assert not np.any(result.summary["elastic_constants"])


@pytest.mark.parametrize("count", [1, 5])
def test_frames_without_links(count):
    summary = analyse([random_frame(count, 50 * np.eye(3))], mechanics=BEAMS).summary
    assert (summary["bulk_modulus"], summary["shear_modulus"], summary["rigid_probability"]) == (0, 0, 0)
    assert summary["rigid_step"] is None


def test_a_last_frame_without_particles():
    result = analyse([rigid_frame(), (np.zeros((0, 2)), np.eye(2) * 4)])
    assert result.tables["frames"]["rigid_probability"].tolist() == [1, 0]


def test_the_course_of_a_run():
    result = analyse([floppy_frame(), rigid_frame(), floppy_frame(), rigid_frame()])
    frames = result.tables["frames"]
    np.testing.assert_allclose(
        frames["shear_modulus"], np.array([0, 1, 0, 1]) * 3**0.5 / 4, rtol=1e-12, atol=0
    )
    assert (result.summary["rigid_probability"], result.summary["rigid_step"]) == (0.5, frames["step"][1])
    assert result.summary["elastic_constants_err"][2][2] == pytest.approx(result.summary["shear_modulus_err"])
    assert "floppy-again" in codes(result, "note")


@pytest.mark.parametrize("is_first", [True, False])
def test_an_unknown_frame_is_not_averaged_away(is_first, monkeypatch):
    def moduli_of(springs, volume, solve=loading.moduli_of):
        return solve(springs._replace(sliding=1e-20) if len(springs.is_held) == 9 else springs, volume)

    monkeypatch.setattr(loading, "moduli_of", moduli_of)
    result = analyse([lattice(TRIANGULAR, 3), rigid_frame()][:: 1 if is_first else -1])
    names = "bulk_modulus", "shear_modulus", "shear_modulus_err", "rigid_probability", "elastic_constants"
    assert [result.summary[name] for name in names] == [None] * 5
    assert result.summary["rigid_step"] == (None if is_first else 0)
    assert np.isnan(result.tables["frames"]["bulk_modulus"]).tolist() == [is_first, not is_first]
    assert "moduli-unknown" in codes(result, "warning")
    assert ("rigid-step-unknown" in codes(result, "note")) == is_first


def write_dump(points, side, radii, types):
    bounds = f"0 {side}\n" * 3
    rows = np.column_stack([1 + np.arange(len(points)), types, points, radii])
    header = f"ITEM: TIMESTEP\n0\nITEM: NUMBER OF ATOMS\n{len(points)}\nITEM: BOX BOUNDS pp pp pp\n{bounds}"
    np.savetxt("frame.dump", rows, "%.17g", header=header + "ITEM: ATOMS id type x y z radius", comments="")
    return {"file": "frame.dump"}


def test_spheres_of_many_sizes_beside_a_species_that_does_not_link():
    points, edges = random_frame(50, 2.6 * np.eye(3))
    radii = np.random.default_rng(1).uniform(0.3, 0.5, 50)
    types = 1 + (np.arange(50) >= 40)
    config = {
        "system": {"shell": 0.2},
        "trajectory": write_dump(points, 2.6, radii, types),
        "species": [{"name": "1"}, {"name": "2", "links": False}],
        "mechanics": BEAMS,
    }
    springs = springs_among(points[:40], edges, radii[:40] + radii[:40, None] + 0.2)._replace(**BEAMS)
    assert_constants(cpct.analyze(config), least_squares(springs, 2.6**3)[0])


def chemical(name, **trajectory):
    config = reference("chemistry")[name]["config"]
    config["trajectory"] |= trajectory
    for section in ("trajectory", "links"):
        for key in {"file", "topology"} & set(config[section]):
            config[section][key] = DATA / "trajectories" / config[section][key]
    return config | {"mechanics": BEAMS, "output": {"formats": ["csv", "network"]}}


@pytest.mark.slow_except("gel")
@pytest.mark.parametrize(
    "name", [name for name, case in reference("chemistry").items() if "links" in case["config"]]
)
def test_chemical_links_are_springs(name):
    """With sliding and rolling, a frame is rigid once a cluster wraps in all directions."""
    frames = cpct.analyze(chemical(name)).tables["frames"]
    assert frames["rigid_probability"][frames["wrapping_dimension"] == 3].all()
    assert ((frames["shear_modulus"] > 0) == frames["wraps"]).all()


def test_units():
    frame = random_frame(40, 2.5 * np.eye(3))
    bare = analyse([frame], 1.0, {"stiffness": 2, "sliding": 0.5, "rolling": 0.25}).summary
    mechanics = {"stiffness": "2 pN/nm", "sliding": "0.5 mN/m", "rolling": "2500 pN·nm/rad"}
    result = analyse([(100 * frame[0], 100 * frame[1])], "0.1 µm", mechanics, units={"length": "nm"})
    assert result.summary["shear_modulus"] == pytest.approx(bare["shear_modulus"] * 1e-3 / 1e-7, rel=1e-7)
    assert result.summary["units"]["elastic_constants"] == "Pa"
    assert "energy_unit" not in result.summary
    flat = analyse([rigid_frame()], 1.1, {"stiffness": "2 pN/nm"}, units={"length": "µm"}).summary
    assert (flat["bulk_modulus"], flat["units"]["bulk_modulus"]) == (pytest.approx(1e-3 * 3**0.5), "N/m")


@pytest.mark.parametrize(
    ("sections", "key"),
    [
        ({"mechanics": {"stiffness": 0}}, "mechanics.stiffness"),
        ({"mechanics": {"rolling": 1e80}}, "mechanics.rolling"),
        ({"units": {"length": "nm"}}, "mechanics.stiffness"),
        (
            {"units": {"length": "nm"}, "mechanics": {"stiffness": "1 N/m", "sliding": 0.5}},
            "mechanics.sliding",
        ),
        (
            {"units": {"length": "nm"}, "mechanics": {"stiffness": "1 N/m", "rolling": "1 N/m"}},
            "mechanics.rolling",
        ),
        ({"mechanics": {"stiffness": "1 N/m"}}, "system.d"),
    ],
)
def test_bad_springs_are_refused(sections, key):
    with pytest.raises(cpct.InputError) as error:
        analyse([rigid_frame()], **sections)
    assert error.value.key == key


def test_coincident_particles_are_refused_only_in_the_network():
    points, edges = rigid_frame()
    with pytest.raises(cpct.InputError, match="coincide at step 0"):
        analyse([(np.vstack([points, points[:1] + edges[0]]), edges)])
    assert analyse([(np.zeros((2, 2)), edges)]).summary["bulk_modulus"] == 0


FLUID = {
    "system": {"dimension": 2, "density": 2.1, "d": 1.0},
    "potential": {"kind": "ideal"},
    "simulation": {"particles": 100, "sweeps": 32, "seed": 1, "threads": 1},
    "mechanics": {},
}


@pytest.mark.slow_for("line")
@pytest.mark.parametrize(
    ("sections", "words"),
    [
        ({"system": FLUID["system"] | {"dimension": 1}}, "2D or 3D"),
        ({"shape": {"kind": "rod", "length": 1.0}}, "for spheres"),
        ({"shape": {"kind": "rod", "length": 1.0, "persistence_length": 1.0}}, "for spheres"),
        ({"system": {"d": 1.0}, "field": {"length": 5.0, "activity": 1.0}}, "field"),
    ],
    ids=["line", "rods", "fibres", "field"],
)
def test_other_particles_are_refused(sections, words):
    with pytest.raises(cpct.InputError, match=words):
        cpct.simulate(FLUID | sections)


@pytest.mark.slow
def test_rods_that_only_the_file_reveals_are_refused():
    Path("rods.csv").write_text("x1,y1,x2,y2\n1,1,4,2\n2,3,3,1\n")
    with pytest.raises(cpct.InputError, match="for spheres"):
        analyse(None, 0.1, trajectory={"file": "rods.csv", "box": [10, 10]})


def test_molecules_of_several_sites_are_refused():
    config = chemical("gel", unit="molecule", topology="gel.data.gz", stop=1)
    with pytest.raises(cpct.InputError, match="molecule of several") as error:
        cpct.analyze(config | {"links": None, "system": {"d": 1.2}})
    assert error.value.key == "trajectory.unit"


def test_a_simulation_near_the_threshold():
    result = cpct.simulate(FLUID)
    assert 0 < result.summary["rigid_probability"] < 1 and "rigid_step" not in result.summary
    assert "moduli-depend-on-box" in codes(result, "warning")
    result.save("out")
    assert "[mechanics]\nstiffness = 1.0" in Path("out/run.toml").read_text()


@pytest.mark.slow
def test_threads_change_no_bit():
    results = [
        cpct.simulate(FLUID | {"simulation": FLUID["simulation"] | {"threads": count}}) for count in (1, 2)
    ]
    assert results[0].summary["elastic_constants"] == results[1].summary["elastic_constants"]


def test_idle_keys_are_named():
    result = analyse([rigid_frame()], mechanics={"rolling": 1.0})
    assert any("mechanics.rolling is not used" in words for words in result.summary["warnings"])


@pytest.mark.slow_for("tunneling")
@pytest.mark.parametrize(
    "conduction",
    [None, {}, {"kind": "tunneling", "decay_length": 0.05, "contact": 0.9}],
    ids=["alone", "contacts", "tunneling"],
)
def test_the_load_of_each_link_and_particle(conduction, monkeypatch):
    solves = []
    monkeypatch.setattr(
        loading, "moduli_of", lambda *a, solve=loading.moduli_of: solves.append(1) or solve(*a)
    )
    points, edges = random_frame(40, 4.5 * np.eye(2))
    output = {"formats": ["csv", "npz", "xyz", "network"]}
    result = analyse([(points, edges)], 1.0, BEAMS, conduction=conduction, output=output)
    assert len(solves) == 1
    springs = springs_among(points, edges, 1.0)._replace(**BEAMS)
    expected = np.zeros((40, 40))
    expected[springs.first, springs.second] = least_squares(springs, 1.0)[1]
    expected += expected.T
    links = result.tables["links"]
    shares = expected[links["source"] - 1, links["target"] - 1] * (links["distance"] < 1)
    np.testing.assert_allclose(links["load"], shares, atol=1e-6)
    assert math.isclose(links["load"].sum(), 1) and ("current" in links) == (conduction is not None)
    np.testing.assert_allclose(result.tables["units"]["load"], expected.sum(axis=1) / 2, atol=1e-6)
    result.save("out")
    assert ":load:R:1:" in Path("out/clusters.xyz").read_text()


def test_the_panels():
    axes = cpct.plot(analyse([random_frame(60, 2.8 * np.eye(3))], 1.0, BEAMS), y="mechanics").axes
    assert len(axes[0].collections[-1].get_segments()) > 100 and len(axes[2].texts) == 36
    for each in cpct.plot(analyse([floppy_frame()]), y="mechanics").axes:
        assert "floppy" in each.texts[0].get_text() or "all 0" in each.texts[0].get_text()


@pytest.mark.slow
@pytest.mark.parametrize(("dimension", "side", "part"), [(2, 100, "window"), (3, 19, "slab")])
def test_a_large_frame_is_drawn_in_part(dimension, side, part):
    result = analyse([random_frame(int(2.2 * side**dimension), side * np.eye(dimension))], 1.0, BEAMS)
    axes = cpct.plot(result, "all.png").axes[0]
    assert "carry the load" in axes.get_title("left") and part in axes.get_title("left")


@pytest.mark.slow
def test_a_config_without_units_needs_no_pint():
    code = f"import sys, cpct; cpct.simulate({FLUID!r}); assert 'pint' not in sys.modules"
    subprocess.run([sys.executable, "-c", code], check=True)
