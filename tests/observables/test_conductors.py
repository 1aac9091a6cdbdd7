"""What the config says of contacts, wires and electrodes, in lab units or without: against closed forms."""

import math
import tomllib
from pathlib import Path

import numpy as np
import pytest

import cpct
from tests.support import DATA
from tests.validation.test_conduction import dump, lattice

NANOMETRES = {"units": {"length": "nm"}}
TUNNELING = {"kind": "tunneling", "contact": 1.0, "decay_length": 0.1}


def of_a_lattice(name, conduction, d, **sections):
    config = {"system": {"d": d}, "conduction": conduction} | sections
    return cpct.analyze(config, [lattice(name, 4)])


def sticks(rows, conduction, d=0, header="x1,y1,x2,y2", periodic=False, **sections):
    Path("sticks.csv").write_text(f"{header}\n" + "".join(",".join(map(str, row)) + "\n" for row in rows))
    trajectory = {"file": "sticks.csv", "box": [10, 5], "periodic": periodic}
    return cpct.analyze({"system": {"d": d}, "conduction": conduction, "trajectory": trajectory} | sections)


def test_a_cubic_lattice_in_siemens_per_metre():
    """Resistors of 4 MΩ at a spacing of 2 nm."""
    result = of_a_lattice("cubic", {"resistance": "4 MΩ"}, 2.1, **NANOMETRES)
    summary = result.summary
    assert summary["conductivity"] == pytest.approx(1 / (4e6 * 2e-9))
    assert result.tables["frames"]["conductivity_z"] == pytest.approx([125])
    assert summary["resistivity"] == pytest.approx(0.008)
    assert (summary["units"]["conductivity"], summary["units"]["resistivity"]) == ("S/m", "Ω·m")


def test_a_square_lattice_has_the_sheet_resistance_of_one_resistor():
    summary = of_a_lattice("square", {"conductance": "20 mS"}, 1.1, **NANOMETRES).summary
    assert (summary["conductivity"], summary["sheet_resistance"]) == pytest.approx((0.02, 50))
    assert (summary["units"]["conductivity"], summary["units"]["sheet_resistance"]) == ("S", "Ω")
    assert "resistivity" not in summary
    assert (
        of_a_lattice("square", {"conductance": "1 S"}, 0.9, **NANOMETRES).summary["sheet_resistance"] is None
    )


def test_a_chain_in_siemens_metres():
    config = {"system": {"d": 2.1}, "conduction": {"resistance": "5 Ω"}} | NANOMETRES
    summary = cpct.analyze(config, [(2.0 * np.arange(6)[:, None], [12.0])]).summary
    assert (summary["conductivity"], summary["resistivity"]) == pytest.approx((2e-9 / 5, 5 / 2e-9), abs=0)
    assert (summary["units"]["conductivity"], summary["units"]["resistivity"]) == ("S·m", "Ω/m")


def composite(d, length, conduction):
    config = {
        "system": {"dimension": 3, "volume_fraction": 0.08, "d": d},
        "potential": {"kind": "ideal"},
        "shape": {"kind": "rod", "length": length},
        "conduction": conduction,
        "simulation": {"seed": 1, "particles": 400, "sweeps": 16, "threads": 1},
    }
    return cpct.simulate(config).summary


def test_the_same_composite_in_other_units():
    bare = composite(10, 200, {"conductance": 100, "resistance_per_length": 0.01})  # nm, nS and GΩ/nm
    assert "resistivity" not in bare
    resistivity = 1e16 * math.pi * 5e-9**2
    for summary in (
        composite("10 nm", "200 nm", {"conductance": "100 nS", "resistance_per_length": "10 MΩ/nm"}),
        composite("100 Å", "0.2 µm", {"resistance": "10 MΩ", "resistivity": f"{resistivity} ohm m"}),
    ):
        assert summary["conductivity"] == pytest.approx(bare["conductivity"], rel=1e-6)
        assert summary["resistivity"] == pytest.approx(1 / bare["conductivity"], rel=1e-6)
        relative_error = bare["conductivity_err"] / bare["conductivity"]
        assert summary["resistivity_err"] / summary["resistivity"] == pytest.approx(relative_error, rel=1e-4)


def test_only_a_config_without_units_has_a_default_conductance():
    of_a_lattice("square", {}, 1.1).save("out")
    assert tomllib.loads(Path("out/run.toml").read_text())["conduction"]["conductance"] == 1
    with pytest.raises(cpct.InputError, match="With units it has no default") as caught:
        of_a_lattice("square", {}, 1.1, **NANOMETRES)
    assert caught.value.key == "conduction.conductance"


def test_the_reference_of_unlike_pairs():
    config = {
        "system": {"d": 1.5},
        "trajectory": {"file": DATA / "trajectories" / "discs.lammpstrj.gz", "stop": 2},
        "conduction": {"conductance": 0.5},
        "pair": [{"species": ["1", "1"], "conductance": 4.0}, {"species": ["1", "2"], "conductance": 0.01}],
    }
    summary = cpct.analyze(config).summary
    expected = (0.01632759627466472, 0.022271981241819568)
    assert (summary["conductivity_x"], summary["conductivity_y"]) == pytest.approx(expected, rel=1e-6)


def chain(types, conduction, pairs, **sections):
    """Spheres of these types at the spacing 1 around a ring of 6, in a section of 25."""
    trajectory = dump([[kind, x, 1, 1] for x, kind in enumerate(types)], "type x y z")
    config = {"system": {"d": 1.1, "dimension": 3}, "trajectory": trajectory, "conduction": conduction}
    pair = [{"species": list(names), "resistance": value} for names, value in pairs.items()]
    return cpct.analyze(config | {"pair": pair} | sections).summary["conductivity_x"]


def test_with_units_the_pairs_may_give_every_conductance():
    pairs = {"11": "1 Ω", "12": "10 Ω", "22": "100 Ω"}
    assert chain("111122", {}, pairs, **NANOMETRES) == pytest.approx(6 / 25 / 123 * 1e9)
    del pairs["22"]
    with pytest.raises(cpct.InputError, match="gives one for 2–2"):
        chain("111122", {}, pairs, **NANOMETRES)


def test_tunneling_follows_a_good_pair_beyond_the_cutoff_of_the_others():
    """Like spheres lie 10 decay lengths beyond their contact, but those of type 1 conduct 1e12 times better."""
    found = chain("121212", TUNNELING, {"11": 1e-12})
    past_type_2 = 1e12 * math.exp(-20) + 1 / 2
    assert found == pytest.approx(6 / 25 * past_type_2 / 3, rel=1e-5)


@pytest.mark.slow
def test_simulated_pairs_in_series():
    """Hard rods on a ring each touch their two neighbours, of which half are unlike."""
    config = {
        "system": {"dimension": 1, "density": 0.99, "d": 1.5},
        "potential": {"kind": "hard-core"},
        "species": [{"name": "A", "fraction": 0.5}, {"name": "B", "fraction": 0.5}],
        "pair": [{"species": ["B", "A"], "resistance": 9.0}, {"species": ["B", "B"], "resistance": 3.0}],
        "conduction": {"resistance": 1.0},
        "simulation": {"seed": 1, "particles": 1000, "sweeps": 2048, "threads": 1},
    }
    summary = cpct.simulate(config).summary
    assert summary["conductivity"] == pytest.approx(1 / 0.99 / (1 / 4 + 9 / 2 + 3 / 4), rel=0.01)


# Between the electrodes, the current runs 3, 2 and 7 along these sticks, and through two contacts.
STAIRS = [[-1, 1, 4, 1], [3, 0.5, 3, 4], [2, 3, 10, 3]]


def test_each_species_has_its_own_wires():
    rows = [[*row, kind] for row, kind in zip(STAIRS, "abc", strict=True)]
    species = [{"name": "a", "resistivity": math.pi, "sigma": 0.2}, {"name": "b", "resistance_per_length": 0}]
    conduction = {"resistance": 4.0, "resistance_per_length": 2.0}
    summary = sticks(rows, conduction, header="x1,y1,x2,y2,type", species=species).summary
    assert summary["conductivity_x"] == pytest.approx(10 / 5 / (3 * 100 + 0 + 7 * 2 + 2 * 4))
    assert "wires-are-round" in summary["note_codes"]


def test_a_resistivity_takes_each_radius_of_the_file():
    rows = [[*row, radius] for row, radius in zip(STAIRS, (0.1, 0.2, 0.5), strict=True)]
    summary = sticks(rows, {"resistivity": math.pi}, header="x1,y1,x2,y2,radius").summary
    assert summary["conductivity_x"] == pytest.approx(10 / 5 / (3 * 100 + 2 * 25 + 7 * 4 + 2))


def test_a_resistivity_takes_the_range_for_a_missing_size():
    summary = sticks(STAIRS, {"resistivity": math.pi, "electrode": 0}, d=0.2).summary
    assert summary["conductivity_x"] == pytest.approx(10 / 5 / (12 * 100 + 2))
    with pytest.raises(cpct.InputError, match="thickness is 0") as caught:
        sticks(STAIRS, {"resistivity": 1.0})
    assert caught.value.key == "conduction.resistivity"


def test_spheres_have_no_resistance_per_length():
    species = [{"name": "1", "resistance_per_length": 1.0}]
    with pytest.raises(cpct.InputError, match="none in that species") as caught:
        chain("111122", {}, {}, species=species)
    assert caught.value.key == "species.1.resistance_per_length"


@pytest.mark.parametrize("per_length", [0.0, 2.0])
def test_electrodes_with_a_resistance(per_length):
    conduction = {"resistance": 4.0, "resistance_per_length": per_length, "electrode_resistance": 5.0}
    summary = sticks(STAIRS, conduction).summary
    assert summary["conductivity_x"] == pytest.approx(10 / 5 / (per_length * 12 + 2 * 4 + 2 * 5))
    assert summary["backbone_fraction"] == 1


def test_a_rod_across_both_electrodes_has_their_two_resistances():
    summary = sticks([[0, 1, 10, 4], [1, 1, 2, 1]], {"electrode_conductance": 0.2}).summary
    assert summary["conductivity_x"] == pytest.approx(10 / 5 / 10)


@pytest.mark.parametrize("per_length", [0.0, 0.5])
def test_a_fibre_that_enters_an_electrode_twice_has_its_resistance_once(per_length):
    """It leaves the lower electrode, x < 1, for the last time at (1, 4), and has 8 to go to the upper one."""
    line = [[1, x, y] for x, y in ([0, 1], [0.5, 1], [3, 1], [3, 2], [0.5, 2], [0.5, 4], [10, 4])]
    conduction = {"resistance_per_length": per_length, "electrode": 1.0, "electrode_resistance": 3.0}
    summary = sticks(line, conduction, d=0.1, header="fibre,x,y").summary
    assert summary["conductivity_x"] == pytest.approx(10 / 5 / (8 * per_length + 2 * 3))


def test_a_molecule_has_one_resistance_to_an_electrode():
    rows = [[1, 0.2, 1, 1], [1, 0.7, 1, 1], [1, 2.5, 1, 1], [2, 3.5, 1, 1], [2, 5.3, 1, 1], [2, 5.8, 1, 1]]
    trajectory = dump(rows, "mol x y z") | {"unit": "molecule", "periodic": [False, True, True]}
    config = {"system": {"d": 1.1, "dimension": 3}, "conduction": {"electrode_resistance": 3.0}}
    summary = cpct.analyze(config | {"trajectory": trajectory}).summary
    assert summary["conductivity_x"] == pytest.approx(6 / 25 / 7)


def film(density, contact, particles):
    """σ of random sticks of the length 1, over ρ·L/(2·r), which is that of the wires alone in a uniform field."""
    config = {
        "system": {"dimension": 2, "density": density, "d": 0},
        "potential": {"kind": "ideal"},
        "shape": {"kind": "rod", "length": 1.0},
        "conduction": {"conductance": contact, "resistance_per_length": 2.0},
        "simulation": {"seed": 1, "particles": particles, "sweeps": 16, "threads": 1},
    }
    return cpct.simulate(config).summary["conductivity"] / (density / 4)


@pytest.mark.slow
def test_a_dense_film_conducts_as_its_wires_alone():
    """A stick has n = 2ρL²/π contacts. Its two ends beyond them, each L/n long, carry nothing, so 1 − σ/σ₀ ∝ 1/n."""
    densities = np.array([20, 50, 100, 200])
    ratios = np.array([film(density, 1e6, 3000) for density in densities])
    print("σ over that of the wires alone:", ratios.round(4))
    contacts = 2 * densities / np.pi
    assert (np.diff(ratios) > 0).all()
    assert (ratios < 1 - 2 / contacts).all()
    assert (ratios > 1 - 6 / contacts).all()


@pytest.mark.slow
def test_contacts_may_be_any_number_of_times_better_than_the_wires():
    ratios = [film(50, contact, 2000) for contact in (1e6, 1e8, 1e10, 1e12, 1e20)]
    assert ratios == pytest.approx([ratios[-1]] * 5, rel=1e-4)
    assert ratios[1:] == pytest.approx([ratios[-1]] * 4, rel=2e-6)


@pytest.mark.slow
def test_each_size_has_its_own_section():
    """The wires of a dense film give density·⟨L·πD²/4⟩/(2·resistivity). The mean D would give 19% less."""
    config = {
        "system": {"dimension": 2, "density": 150.0, "d": 0.001},
        "potential": {"kind": "ideal"},
        "shape": {"kind": "rod", "length": 1.0},
        "sizes": {"distribution": "lognormal", "cv": 0.3},
        "conduction": {"conductance": 1e9, "resistivity": 1e-6},
        "simulation": {"seed": 1, "particles": 3000, "sweeps": 16, "threads": 1},
    }
    wires_alone = 150 * (1 + 0.3**2) ** 3 * math.pi / 4 / 2  # ⟨s³⟩ of a lognormal scale s is (1 + cv²)³
    assert 0.9 < cpct.simulate(config).summary["conductivity"] / wires_alone < 1
