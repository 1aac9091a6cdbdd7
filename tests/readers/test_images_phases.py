"""The choice of an image's phase."""

import tracemalloc

import numpy as np
import pytest

from cpct.errors import InputError
from cpct.model.image import Image
from cpct.readers.images.phases import phases_of
from tests.readers.image_files import codes, pores


def chosen(values, dtype=None, **keys):
    return phases_of(np.asarray(values, dtype).reshape(1, 1, -1), Image(**keys), "a.tif")


def mask(values, dtype, **keys):
    return chosen(values, dtype, **keys).mask.ravel().astype(int).tolist()


def two_peaks(size=20000):
    rng = np.random.default_rng(4)
    return np.where(rng.random(size) < 0.3, 90, 40) + rng.normal(0, 8, size)


@pytest.mark.parametrize("dtype", ["u1", "i2", "i4", "u8", "f2", "f4"])
def test_the_higher_of_two_values_is_the_phase(dtype):
    phases = chosen([3, 7, 3, 3], dtype)
    assert phases.mask.ravel().tolist() == [False, True, False, False]
    assert (phases.level, phases.values.tolist(), phases.warnings) == (None, [3, 7], [])
    assert "value 7" in phases.notes[0] and "25%" in phases.notes[0]


@pytest.mark.parametrize(("value", "is_phase"), [(0, False), (255, True), (-1, True)])
def test_an_image_of_one_value(value, is_phase):
    phases = chosen([value] * 3, "i2")
    assert phases.mask.tolist() == [[[is_phase] * 3]] and codes(phases.warnings) == ["image-uniform"]


def test_more_values_need_a_choice():
    with pytest.raises(InputError, match=r"0 \(50%\), 1 \(25%\) and 2 \(25%\).*--phase 2") as caught:
        chosen([0, 0, 1, 2], "u1")
    assert caught.value.key == "image.phase"
    for dtype in ("u2", "f4"):
        level = chosen(two_peaks(), dtype, above="otsu").level
        with pytest.raises(InputError, match=f"--above {str(level).removesuffix('.0')} .*--above otsu"):
            chosen(two_peaks(), dtype)


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({"above": 2900}, [0, 0, 1, 1]),
        ({"above": 2900.5}, [0, 0, 1, 1]),
        ({"above": 2899.5}, [0, 1, 1, 1]),
        ({"below": 2900}, [1, 0, 0, 0]),
        ({"below": 2900.5}, [1, 1, 0, 0]),
        ({"above": -1}, [1, 1, 1, 1]),
        ({"below": -0.5}, [0, 0, 0, 0]),
        ({"above": 70000}, [0, 0, 0, 0]),
        ({"below": 70000}, [1, 1, 1, 1]),
        ({"above": 0, "below": 65535}, [0, 1, 1, 0]),
        ({"phase": (0, 2901.0)}, [1, 0, 1, 0]),
        ({"phase": (-1, 65536, 2900.5)}, [0, 0, 0, 0]),
    ],
)
@pytest.mark.parametrize("dtype", ["u2", "i8", "f4"])
def test_comparisons_are_strict_and_exact(keys, expected, dtype):
    assert mask([0, 2900, 2901, 65535], dtype, **keys) == expected


def test_a_float_is_compared_as_it_prints():
    values = [0.05, 0.1, 0.7]
    assert mask(values, "f4", phase=(0.1,)) == [0, 1, 0]
    assert mask(values, "f4", above=0.1) == [0, 0, 1]
    assert mask(values, "f4", below=0.7) == [1, 1, 0]
    assert mask(values, "f4", below=1e50) == [1, 1, 1]
    assert mask([2900, 2902], "f2", below=2900.5) == [1, 0]


def test_a_choice_that_misses_the_values_draws_a_warning():
    (warning,) = chosen([0, 255], "u1", phase=(1,)).warnings
    assert warning.code == "phase-absent" and "0 (50%) and 255 (50%)" in warning
    assert codes(chosen([0, 255], "u1", above=255).warnings) == ["level-outside"]
    for keys in ({"above": 5, "below": 5}, {"above": "otsu", "below": "otsu"}):
        with pytest.raises(InputError, match="No value lies"):
            chosen([0, 255], "u1", **keys)


def test_nan_is_in_no_phase():
    for keys in ({}, {"above": 0.5}, {"above": "otsu"}, {"phase": (1,)}):
        phases = chosen([0, 1, np.nan], "f4", **keys)
        assert phases.mask.ravel().tolist() == [False, True, False]
        assert codes(phases.warnings) == ["image-nan"] and phases.values.tolist() == [0, 1]
    with pytest.raises(InputError, match="NaN"):
        chosen([np.nan], "f4")


@pytest.mark.parametrize(("dtype", "factor", "shift"), [("u1", 1, 0), ("i2", 9, -700), ("i4", 9, -99999)])
def test_otsus_level_leaves_the_least_variance_within_the_classes(dtype, factor, shift):
    values = (two_peaks(3000) * factor + shift).astype(dtype)
    levels = np.unique(values)[:-1]
    within = [
        sum(part.var() * part.size for part in (values[values > t], values[values <= t])) for t in levels
    ]
    above = chosen(values, dtype, above="Otsu")
    below = chosen(values, dtype, below="OTSU")
    assert above.level == levels[np.argmin(within)] and not above.warnings
    assert np.array_equal(above.mask, ~below.mask) and np.array_equal(
        below.mask.ravel(), values < below.level
    )


def test_otsus_level_of_floats_passes_over_infinities():
    phases = chosen([*two_peaks(), np.inf, -np.inf], "f4", above="otsu")
    assert 62 < phases.level < 68 and phases.values is None and not phases.warnings


@pytest.mark.parametrize("dtype", ["u1", "u2", "f4"])
def test_a_histogram_without_two_peaks_draws_a_warning(dtype):
    rng = np.random.default_rng(5)
    for values in (rng.normal(100, 6, 9000), rng.uniform(0, 200, 9000), rng.exponential(20, 9000)):
        assert codes(chosen(values, dtype, above="otsu").warnings) == ["otsu-one-mode"]
    with pytest.raises(InputError, match="only one value"):
        chosen([5, 5], dtype, above="otsu")


def test_a_hot_pixel_does_not_hide_the_two_peaks():
    assert not chosen([*two_peaks(), 2500], "u2", above="otsu").warnings


@pytest.mark.parametrize(("dtype", "keys"), [("u1", {}), ("u2", {"above": "otsu"}), ("f4", {"above": 0.5})])
def test_little_memory_is_needed_beside_the_mask(dtype, keys):
    values = np.tile(pores(), (8, 8, 8)).astype(dtype)
    tracemalloc.start()
    phases_of(values, Image(**keys), "a.tif")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1.5 * values.size
