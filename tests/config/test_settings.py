"""The values of --set."""

import pytest

from cpct.config.document import Document


@pytest.mark.parametrize(
    ("text", "value"),
    [
        (".4", 0.4),
        ("4.", 4.0),
        ("+.4", 0.4),
        (" -.4 ", -0.4),
        ("1E-3", 0.001),
        ("1.e3", 1000.0),
        (".5E-1", 0.05),
        ("[.1, 2.,-.3 , 4]", [0.1, 2.0, -0.3, 4]),
        ("{start=.1, stop = 2., num=3}", {"start": 0.1, "stop": 2.0, "num": 3}),
        ('["a, .5]", .5]', ["a, .5]", 0.5]),
        ('".4"', ".4"),
        ("v.4", "v.4"),
        ("1.2.", "1.2."),
        ("1,.5", "1,.5"),
        (".", "."),
    ],
)
def test_numbers_as_people_type_them(text, value):
    found = Document({}).with_settings([f"sweep.system.d={text}"]).tables["sweep"]["system.d"]
    assert (found, type(found)) == (value, type(value))


def test_a_path_that_looks_like_a_number_stays():
    assert Document({}).with_settings(["input.g=.5"]).value("input.g").endswith("/.5")
