"""An error about a config carries the key that is at fault, and the other keys that share the fault."""

import itertools
import re
import tomllib

import pytest

from cpct.config.document import Document
from cpct.config.mixing import pair_potential
from cpct.config.sections import Config, with_values
from cpct.config.validation import validate
from cpct.errors import InputError

DOTTED_KEY = re.compile(rf"\b(?:{'|'.join(Config.__struct_fields__)})(?:\.\w+)+")
WELL = 'potential = { kind = "square-well", range = 1.5, epsilon = 1 }\n'


def species(first, second=""):
    """The TOML of the two species A and B, each with some more keys."""
    entries = [
        ", ".join(filter(None, [f'name = "{name}"', keys]))
        for name, keys in zip("AB", (first, second), strict=True)
    ]
    return f"species = [{{ {entries[0]} }}, {{ {entries[1]} }}]\n"


def refusal(text):
    """The error from validating a config and then putting together the potential of each pair."""
    with pytest.raises(InputError) as caught:
        config = validate(tomllib.loads(text))
        for first, second in itertools.combinations_with_replacement(config.species or (), 2):
            pair_potential(config, first, second)
    return caught.value


# A config, the key at fault, and the related keys.
FAULTS = [
    ("sytem.d = 1", "sytem", ""),
    ("system = 1", "system", ""),
    ("System.Densty = 1", "system.densty", ""),
    ("system = { d = 1, D = 2 }", "system.d", ""),
    ("system.density = -1", "system.density", ""),
    ("system.d = nan", "system.d", ""),
    ("system.dimension = 4", "system.dimension", ""),
    ("system = { density = 1, eta = 1 }", "system.density", "system.eta"),
    ("system = { d = 1, shell = 1 }", "system.d", "system.shell"),
    ("system.volume_fraction = 5", "system.volume_fraction", ""),
    (
        "system.weight_fraction = 0.1",
        "system.weight_fraction",
        "system.volume_fraction material.filler_density material.matrix_density",
    ),
    ('system.d = 0\nshape = { kind = "rod", length = 0 }', "system.d", "shape.kind shape.length"),
    ('solver.method = "voltera"', "solver.method", ""),
    ("input.jumps = [1, -1]", "input.jumps", ""),
    ("trajectory.where.x = 1", "trajectory.where", ""),
    ('sizes.distribution = "schulz"', "sizes.cv", ""),
    ("potential.sigma = 1", "potential.kind", ""),
    ('potential.kind = "hardcore"', "potential.kind", ""),
    ('potential = { kind = "ideal", sigma = 1 }', "potential.sigma", "potential.kind"),
    ('potential = { kind = "square-well", epsilon = 1 }', "potential.range", "potential.kind"),
    ('potential = { kind = "square-well", epsilon = 1, range = 0.5 }', "potential.range", "potential.sigma"),
    (
        'potential = { kind = "yukawa", epsilon = 1, kappa = 1, cutoff = 0.5 }',
        "potential.cutoff",
        "potential.sigma potential.kind",
    ),
    ('links = { kind = "bridge", via = "O" }', "links.centers", "links.kind"),
    ('links = { kind = "hydrogen-bond", donors = [] }', "links.donors", ""),
    ('links = { kind = "hydrogen-bond", angle = 200 }', "links.angle", ""),
    ('links = { kind = "bridge", centers = 1, via = 2, coordination = [6, 5] }', "links.coordination", ""),
    ('links = { kind = "bonds", columns = [1, 2] }', "links.columns", "links.file"),
    ('sizes = { distribution = "gaussian", cv = 0.5 }', "sizes.cv", "sizes.distribution"),
    (species("") + 'sizes = { distribution = "gaussian", cv = 0.1 }', "sizes", "species"),
    ("species = 1", "species", ""),
    ("species = [" + "{}, " * 13 + "]", "species", ""),
    ("species = [{ d = 1 }]", "species.name", ""),
    ('species = [{ name = "A" }, { name = "a" }]', "species.name", ""),
    (species("sigm = 1"), "species.A.sigm", "species.sigm"),
    (species("d = 1, D = 2"), "species.A.d", ""),
    (species("", "fraction = 2"), "species.B.fraction", ""),
    (species("d = 0"), "species.A.d", ""),
    (species("links = 1"), "species.A.links", ""),
    (species("shape = 1"), "species.A.shape", ""),
    (species("sigma = 1"), "species.A.kind", ""),
    (WELL + species("sigma = -1"), "species.A.sigma", ""),
    (WELL + species("sigma = 2"), "species.A.range", "species.A.sigma potential.range"),
    (WELL + species("kappa = 2"), "species.A.kappa", "species.A.kind potential.kind"),
    (WELL + species('kind = "hardcore"'), "potential.kind", "species.A.kind"),
    (WELL + species('kind = "ideal"'), "pair.kind", "species.A.kind potential.kind"),
    (
        'potential.kind = "wca"\n' + species("epsilon = -1", "epsilon = 1"),
        "potential.epsilon",
        "species.A.epsilon",
    ),
    (
        'potential = { kind = "yukawa", kappa = 1 }\n' + species("epsilon = -1", "epsilon = 1"),
        "pair.epsilon",
        "species.A.epsilon species.B.epsilon",
    ),
    ('pair = [{ species = "A" }]', "pair.species", ""),
    ('pair = [{ species = ["A", "B"], d = -1 }]', "pair.d", ""),
    ('pair = [{ species = ["A", "B"], neighbors = 2 }]', "pair.neighbors", ""),
    (
        WELL + species("") + 'pair = [{ species = ["A", "B"], range = 0.5 }]',
        "pair.range",
        "pair.sigma potential.sigma",
    ),
]
# The keys of a shape, the one at fault, and the related ones.
SHAPE_FAULTS = [
    ("length = 1", "kind", ""),
    ('kind = "rood"', "kind", ""),
    ('kind = "rod", lenght = 1', "lenght", ""),
    ('kind = "rod", length = -1', "length", ""),
    ('kind = "platelet", length = 1', "length", "kind diameter"),
    ('kind = "sphere", diameter = 1', "diameter", "kind"),
    ('kind = "rod", cv = 0.1', "distribution", "cv"),
    ('kind = "sphere", alignment = 0.5', "alignment", "cv kind"),
    ('kind = "rod", alignment = 30', "alignment", ""),
    ('kind = "rod", axis = [0, 0, 0]', "axis", ""),
    ('kind = "rod", distribution = "gaussian", cv = 0.5', "cv", "distribution"),
]


def check_keys(error, key, related):
    assert (error.key, set(error.related_keys)) == (key, set(related))
    assert set(DOTTED_KEY.findall(str(error))) <= {key, *related}


@pytest.mark.parametrize(("text", "key", "related"), FAULTS)
def test_a_fault_carries_its_keys(text, key, related):
    check_keys(refusal(text), key, related.split())


@pytest.mark.parametrize(("keys", "name", "related"), SHAPE_FAULTS)
@pytest.mark.parametrize("path", ["shape", "species.A.shape"])
def test_a_shape_is_blamed_where_it_stands(path, keys, name, related):
    shape = f"shape = {{ {keys} }}"
    error = refusal(shape if path == "shape" else species(shape))
    check_keys(error, f"{path}.{name}", [f"{path}.{other}" for other in related.split()])
    assert error.key in str(error)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("shape.length = 1", "shape.kind is missing. Add it under [shape]."),
        (species("shape.length = 1"), "species.A.shape.kind is missing. Add it there."),
        (WELL + species('kind = "yukawa"'), "species.A.kappa is missing. Add it there."),
        (
            WELL + species("") + 'pair = [{ species = ["A", "B"], kind = "yukawa" }]',
            "pair.kappa is missing. Add it there. This is the pair of 'A' and 'B'.",
        ),
        (
            species('shape.kind = "shape.rod"'),
            "species.A.shape.kind = 'shape.rod' is not known. Choose from: rod, platelet, sphere, aggregate.",
        ),
        (
            "conduction.conductance = 1e99",
            "conduction.conductance is past the limit of 1e±60. Choose another unit.",
        ),
    ],
)
def test_the_words_fit_the_place(text, message):
    assert str(refusal(text)) == message


@pytest.mark.parametrize(
    ("setting", "key"),
    [
        ("System.D", "system.d"),
        ("Density=1", "density"),
        ("species.C.Shape.Length=1", "species.C.shape.length"),
        ("Input.G=a\0b", "input.g"),
        ("species.a.file=a\0b", "species.A.file"),
    ],
)
def test_a_bad_setting_carries_its_key(setting, key):
    with pytest.raises(InputError) as caught:
        Document(tomllib.loads(species(""))).with_settings([setting])
    assert caught.value.key == key


def test_a_value_that_a_run_fills_in_is_checked_too():
    config = validate({"potential": {"kind": "yukawa", "epsilon": 1, "kappa": 1}})
    with pytest.raises(InputError) as caught:
        with_values(config, {"potential.cutoff": 0.5})
    assert caught.value.key == "potential.cutoff"
