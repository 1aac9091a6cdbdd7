"""Values with units in a config: their conversion, what is refused, and the way back to run.toml."""

import subprocess
import sys

import pytest

from cpct.config.document import load_document
from cpct.config.keys import all_keys, dimension_of, section_classes
from cpct.config.validation import validate
from cpct.errors import InputError
from cpct.model.dimensions import PURE
from tests.support import ROOT

RODS = {
    "system": {"dimension": 3, "d": "10 nm"},
    "potential": {"kind": "ideal"},
    "shape": {"kind": "rod", "length": "1 µm"},
}
WELL = {
    "system": {"density": 0.5, "d": 1.2},
    "potential": {"kind": "square-well", "range": 1.5, "epsilon": 1},
}
KELVIN_PER_KJ_PER_MOL = 1e3 / 8.31446261815324


def config_of(base, **values):
    return (
        load_document(base).with_values({key.replace("__", "."): v for key, v in values.items()}).validated()
    )


@pytest.mark.parametrize(
    ("key", "texts", "number"),
    [
        ("shape.length", ["1.1 µm", "1.1 μm", "1.1um", "1.1 micron", "11000 Å", "11000 A", "1.1e-6 m"], 1100),
        (
            "shape.length",
            ["1.1×10⁻³ mm", "1.1 x 10^3 nm", " +1100\xa0nm ", ".0011 mm", "1100. nanometers"],
            1100,
        ),
        ("system.density", ["2 /um^3", "2/µm³", "2 µm^-3", "2 1/um**3", "2 µm⁻³", "2e12 per cm3"], 2e-9),
        ("system.density", ["1 mol/L", "1000 mM"], 0.602214076),
        ("system.volume_fraction", ["1.5 %", "1.5%", "1.5 vol%", "15 ‰", "1.5 percent"], 0.015),
        ("conduction.conductance", ["100 nS", "0.1 µS", "0.1 uS", "0.1 /MΩ", "1e-7 siemens"], 1e-7),
        ("conduction.resistance", ["10 MΩ", "10 M\u2126", "10 Mohm", "10 MOhm", "1e4 kΩ", "1e10 mΩ"], 1e7),
        ("conduction.resistance_per_length", ["10 kΩ/µm", "10 kohm/um", "1e-8 GΩ/nm"], 10),
        ("conduction.resistivity", ["22 nΩ·m", "2.2 µΩ cm", "2.2e-8 ohm*m", "2.2e-6 Ωcm"], 2.2e-8),
        ("material.filler_density", ["1.8 g/cm³", "1.8 g/cm3", "1.8 g/cc", "1.8 g/mL", "1800 kg/m^3"], 1800),
    ],
)
def test_spellings(key, texts, number):
    section, name = key.split(".")
    for text in texts:
        config = config_of(RODS, **{key: text})
        assert config.units.length == "nm"
        assert getattr(getattr(config, section), name) == pytest.approx(number, rel=1e-13), text


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("shape.length", "1 kg"),
        ("shape.length", "1 %"),
        ("shape.length", "1 nanobanana"),
        ("shape.length", "1,5 µm"),
        ("shape.length", "1 500 nm"),
        ("shape.length", "1 nm + 2 nm"),
        ("shape.length", "1-2 µm"),
        ("shape.length", "1e999 nm"),
        ("shape.length", "1 nm^99^99"),
        ("shape.length", "-1 µm"),
        ("shape.length", 1000.0),
        ("shape.alignment", "1 nm"),
        ("shape.alignment", "30°"),
        ("system.density", "1 /µm²"),
        ("system.density", 1e-7),
        ("system.volume_fraction", "1 wt%"),
        ("system.volume_fraction", "150 %"),
        ("simulation.particles", "5 nm"),
        ("conduction.conductance", "10 MΩ"),
        ("conduction.conductance", "10 ns"),
        ("conduction.conductance", 100.0),
        ("conduction.resistivity", "1 Ω/m"),
        ("conduction.resistance_per_length", 1e-8),
        ("material.filler_density", 1.8),
        ("units.length", "kg"),
        ("units.length", "65 nm"),
        ("units.length", ""),
        ("units.length", "nm/"),
    ],
)
def test_an_error_names_the_key(key, value):
    with pytest.raises(InputError, match=key) as error:
        config_of(RODS, **{key: value})
    assert error.value.key == key


def test_the_keys_of_entries_are_converted_and_named():
    species = [{"name": "A", "fraction": "25 %", "d": "2 Å", "shape": {"kind": "rod", "length": "1 nm"}}]
    species.append(
        {"name": "B", "fraction": 0.75, "kind": "yukawa", "sigma": "3 Å", "kappa": "1 /nm", "epsilon": 1}
    )
    tables = RODS | {"species": species, "pair": [{"species": ["A", "B"], "resistance": "2 kΩ", "d": 0}]}
    config = validate(tables)
    first, second = config.species
    assert config.units.length == "Å"
    assert (first.fraction, first.shape.length, config.system.d) == (0.25, 10, 100)
    assert (second.potential["sigma"], second.potential["kappa"]) == (3, 0.1)
    assert config.pair[0].contact_conductance == 5e-4
    with pytest.raises(InputError) as error:
        config_of(tables, species__A__shape__length="1 S")
    assert error.value.key == "species.A.shape.length"


def test_bare_lengths_are_in_the_given_unit():
    config = config_of(RODS, units__length="um", system__d=0.02, system__density=3)
    assert (config.units.length, config.metres) == ("µm", 1e-6)
    assert (config.system.d, config.shape.length, config.system.density) == (0.02, 1, 3)
    assert config_of(RODS, system__d=0).units.length == "µm"


def test_a_default_size_is_a_bare_length():
    with pytest.raises(InputError, match="default") as error:
        config_of(RODS, potential__kind="hard-core")
    assert error.value.key == "potential.sigma"


def test_a_conductance_with_a_unit_needs_that_of_the_lengths():
    with pytest.raises(InputError, match=r"units\.length"):
        config_of(WELL, conduction__resistance="1 kΩ")


def test_shares_and_masses_need_no_unit_of_length():
    masses = {"material__filler_density": "2 g/cm³", "material__matrix_density": "1000 kg/m³"}
    config = config_of({"system": {"weight_fraction": "50 wt%"}}, **masses)
    assert config.units is None
    assert config.volume_fraction == pytest.approx(1 / 3)
    with pytest.raises(InputError) as error:
        config_of(WELL, **masses | {"material__matrix_density": 1.0})
    assert error.value.key == "material.matrix_density"


def test_the_unit_of_a_density_gives_the_dimension():
    assert validate({"system": {"density": "0.12 /um^2", "d": "1 µm"}}).system.dimension == 2


@pytest.mark.parametrize(
    ("temperature", "epsilon", "ratio"),
    [
        ("300 K", "600 K", 2),
        ("300 K", "2 kT", 2),
        (0.7, "2 kT", 2),
        ("26.85 °C", "5 kJ/mol", 5 * KELVIN_PER_KJ_PER_MOL / 300),
        ("25 meV", "0.1 eV", 4),
        ("2.5 kJ/mol", "1 kcal/mol", 4.184 / 2.5),
    ],
)
def test_energies(temperature, epsilon, ratio):
    config = config_of(WELL, system__temperature=temperature, potential__epsilon=epsilon)
    assert config.potential.epsilon / config.system.temperature == pytest.approx(ratio, rel=1e-12)
    assert config.metres is None


@pytest.mark.parametrize(
    ("values", "key"),
    [
        ({"potential__epsilon": "1 eV"}, "system.temperature"),
        ({"system__temperature": "300 K"}, "potential.epsilon"),
        ({"system__temperature": "2 kT"}, "system.temperature"),
    ],
)
def test_energies_are_all_bare_or_none(values, key):
    with pytest.raises(InputError) as error:
        config_of(WELL, **values)
    assert error.value.key == key


def test_an_angle():
    for text in ("30°", "30 deg", "523.5987756 mrad"):
        assert validate({"links": {"kind": "hydrogen-bond", "angle": text}}).links.angle == pytest.approx(30)
    with pytest.raises(InputError, match="an angle"):
        validate({"links": {"kind": "hydrogen-bond", "angle": "30 %"}})


def test_a_box_with_a_unit_is_no_path():
    for box, sides in (("2 nm", (20,)), (["2 nm", "3 nm"], (20, 30))):
        document = load_document({"system": {"d": "3 Å"}, "trajectory": {"box": box}})
        assert document.validated().trajectory.box == sides
        assert not document.input_paths()
    assert load_document({"trajectory": {"box": "2nm.txt"}}).input_paths()[0].endswith("/2nm.txt")


def test_a_setting_replaces_the_other_spelling_of_its_property():
    document = load_document(RODS | {"conduction": {"resistance": "1 MΩ"}})
    assert document.with_settings(["conduction.conductance=5 nS"]).validated().conduction.resistance is None
    with pytest.raises(InputError, match="both given"):
        document.with_settings(["conduction.conductance=5 nS", "conduction.resistance=1 Ω"]).validated()


def test_a_setting_replaces_the_other_spelling_in_a_species():
    document = load_document(RODS | {"species": [{"name": "A", "resistance_per_length": "1 Ω/nm"}]})
    (species,) = document.with_settings(["species.A.resistivity=2 Ω m"]).validated().species
    assert (species.resistance_per_length, species.resistivity) == (None, 2)


def test_a_setting_needs_no_quotes_around_a_unit():
    settings = ["strain.values=[1%, -.5 %, .02]", "sweep.shape.length={start = 1 µm, stop=2um, num = 3}"]
    document = load_document(RODS).with_settings([*settings, "system.d=2nm"])
    assert document.validated().strain.values == (0.01, -0.005, 0.02)
    assert document.tables["sweep"]["shape.length"] == {"start": "1 µm", "stop": "2um", "num": 3}


@pytest.mark.parametrize("unit", ["bohr", "microns", "angstrom", "inch", "pm", "m"])
def test_the_unit_of_the_results_reads_back(unit):
    document = load_document(
        RODS | {"system": {"d": f"1 {unit}"}, "shape": {"kind": "rod", "length": f"5 {unit}"}}
    )
    config = document.validated()
    assert (config.system.d, config.shape.length) == (1, 5)
    assert validate(document.tables_of(config)) == config


def test_every_pure_number_is_known_to_be_one():
    """A new key that measures something fails here until its type declares what."""
    pure = {key for name in section_classes() for key in all_keys(name) if dimension_of(name, key) is PURE}
    assert pure == {
        *("eta", "volume_fraction", "weight_fraction", "fraction", "share", "cv", "alignment", "exponent"),
        *("stickiness", "steepness", "size_ratio", "polymer_fraction"),
        *(
            "fractal_dimension",
            "prefactor",
            "axis",
            "extinction",
            "values",
            "poisson",
            "tolerance",
            "precision",
            "phase",
        ),
    }


def test_pint_is_imported_only_for_a_unit():
    code = (
        f"import cpct, sys; cpct.solve({str(ROOT / 'configs/two-rods.toml')!r}); print('pint' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "False\n"
