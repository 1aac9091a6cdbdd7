"""Small images for the tests of their readers, and short ways to read them."""

import functools
from pathlib import Path

import numpy as np
import pytest
from PIL import Image as Picture
from scipy import ndimage

from cpct.errors import InputError
from cpct.model.image import Image
from cpct.readers.images import open_image


@functools.cache
def field(shape=(12, 30, 40), seed=1):
    """A smooth random field from 0 to 1."""
    values = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=shape), 2)
    return (values - values.min()) / np.ptp(values)


def pores(shape=(12, 30, 40)):
    return (field(shape) > 0.5) * np.uint8(255)


def grey(shape=(12, 30, 40)):
    return (field(shape) * 60000).astype(np.uint16)


def write_slices(values, pattern="slices/s{}.png", first=1):
    Path(pattern).parent.mkdir(exist_ok=True)
    for number, page in enumerate(values, first):
        Picture.fromarray(page).save(pattern.format(number))


def opened(*paths, **keys):
    return open_image(Image(file=tuple(map(str, paths)), **keys))


def read(*paths, warns=(), **keys):
    """The values of an image, which must draw just the warnings with these codes."""
    stack = opened(*paths, **keys)
    values = stack.read(0)
    assert codes(stack.warnings) == list(warns), stack.warnings
    assert values.shape == stack.shape and values.flags.c_contiguous and values.dtype.isnative
    return values


def refusal(*paths, **keys):
    with pytest.raises(InputError) as caught:
        opened(*paths, **keys).read(0)
    return caught.value


def codes(remarks):
    return [remark.code for remark in remarks]


def same(values, expected):
    return values.dtype == expected.dtype and np.array_equal(values, expected)
