"""Pictures, MRC, .npy and raw files."""

import struct
from pathlib import Path

import imagecodecs
import mrcfile
import numpy as np
import pytest
from PIL import Image as Picture

from tests.readers.image_files import codes, field, grey, opened, pores, read, refusal, same, write_slices


@pytest.mark.parametrize("suffix", ["png", "bmp", "tif"])
@pytest.mark.parametrize("mode", ["L", "1", "P", "RGB", "RGBA"])
def test_a_picture_in_black_and_white_reads_alike_in_every_mode(mode, suffix):
    Picture.fromarray(pores()[0]).convert(mode).save(f"a.{suffix}", dpi=(72, 72))
    assert same(read(f"a.{suffix}"), pores()[:1]) and opened(f"a.{suffix}").voxel is None


def write_with_palette(path, numbers, colours):
    picture = Picture.fromarray(numbers.astype(np.uint8)).convert("P")
    picture.putpalette(np.ravel(colours).tolist())
    picture.save(path)


@pytest.mark.parametrize("suffix", ["png", "bmp", "tif"])
def test_two_colours_are_read_as_their_brightness_however_each_slice_numbers_them(suffix):
    blue, yellow = (0, 0, 255), (255, 255, 0)
    write_with_palette(f"s1.{suffix}", pores()[0] > 0, [blue, yellow])
    write_with_palette(f"s2.{suffix}", pores()[1] == 0, [yellow, blue])
    assert np.array_equal(read(f"s*.{suffix}"), np.where(pores()[:2], 226, 29))


def test_imagejs_inverting_table_leaves_the_values_of_a_png_as_they_are():
    write_with_palette("a.png", pores()[0], np.repeat(np.arange(255, -1, -1), 3))
    assert same(read("a.png"), pores()[:1]) and "image-inverted" in codes(opened("a.png").notes)


def test_the_numbers_of_many_colours_are_labels():
    labels = (field()[:2] * 3.9).astype(np.uint8)
    colours = [(0, 0, 0), (200, 0, 0), (0, 200, 0), (0, 0, 200)]
    write_with_palette("s1.png", labels[0], colours)
    write_with_palette("s2.png", labels[1], colours[::-1])
    assert same(read("s1.png"), labels[:1])
    assert same(read("s1.png", above=1, warns=["image-palette-order"]), labels[:1])
    assert np.array_equal(read("s1.png", channel="green"), 200 * (labels[:1] == 2))
    assert "differ in type" in str(refusal("s*.png"))


def test_a_png_keeps_its_16_bits():
    write_slices(grey())
    assert same(read("slices"), grey())
    page = grey()[0]
    for samples in ([page, page, page], [page, np.full_like(page, 65535)]):
        Path("a.png").write_bytes(imagecodecs.png_encode(np.stack(samples, -1)))
        assert same(read("a.png"), grey()[:1])


def test_transparency_is_named_and_can_be_read():
    page = pores()[0]
    Picture.fromarray(np.stack([page * 0] * 3 + [page], -1)).save("a.png")
    assert not read("a.png", warns=["image-alpha"]).any()
    assert same(read("a.png", channel="alpha"), pores()[:1])


def test_jpeg_slices_draw_one_warning():
    write_slices(pores(), "slices/s{}.jpg")
    assert np.array_equal(read("slices", warns=["image-lossy"]) > 127, pores() > 0)


def test_pillows_limit_on_pixels_does_not_apply(monkeypatch):
    write_slices(pores()[:1])
    monkeypatch.setattr(Picture, "MAX_IMAGE_PIXELS", 10)
    assert same(read("slices"), pores()[:1])


def test_a_png_whose_checksum_fails_is_refused():
    Picture.fromarray(pores()[0]).save("a.png", compress_level=0)
    data = bytearray(Path("a.png").read_bytes())
    data[-40] ^= 255
    Path("a.png").write_bytes(data)
    assert "damaged" in str(refusal("a.png"))


def write_mrc(values, voxel=None, **header):
    with mrcfile.new("a.mrc", values, overwrite=True) as file:
        if voxel:
            file.voxel_size = voxel
        for name, value in header.items():
            file.header[name] = value


@pytest.mark.parametrize(
    ("written", "voxel", "unit"), [((13.37, 2.1, 5), (13.37, 2.1, 5), "Å"), (1, None, ""), (0, None, "")]
)
def test_the_voxel_of_mrc(written, voxel, unit):
    write_mrc(grey(), written)
    assert (opened("a.mrc").voxel, opened("a.mrc").unit) == (voxel, unit)


def test_the_axes_of_mrc_are_put_in_order():
    stored = np.ascontiguousarray(
        grey().transpose(2, 0, 1)
    )  # sections along x, rows along z, columns along y
    write_mrc(stored, maps=1, mapr=3, mapc=2, mx=40, my=30, mz=12, cella=(80, 90, 48))
    assert same(read("a.mrc", crop=((3, 9),)), grey()[..., 3:9]) and opened("a.mrc").voxel == (2, 3, 4)


@pytest.mark.parametrize(
    ("imod_flags", "header", "dtype"),
    [(None, {}, "i1"), (0, {}, "u1"), (1, {}, "i1"), (None, {"nversion": 0, "dmin": 0, "dmax": 255}, "u1")],
)
def test_the_bytes_of_mrc_are_signed_as_the_header_says(imod_flags, header, dtype):
    write_mrc(pores().view(np.int8), **header)
    if imod_flags is not None:
        data = bytearray(Path("a.mrc").read_bytes())
        struct.pack_into("<2i", data, 152, 1146047817, imod_flags)
        Path("a.mrc").write_bytes(data)
    assert same(read("a.mrc"), pores().view(dtype))


@pytest.mark.parametrize("dtype", ["<f4", ">f4"])
def test_an_old_mrc_without_its_marks_and_with_an_extended_header(dtype):
    with mrcfile.new("a.rec", field().astype(dtype)) as file:
        file.set_extended_header(np.ones(96, "u1"))
        file.header.map = b""
        file.header.machst = 0
        file.header.mapc = file.header.mapr = file.header.maps = 0
    assert same(read("a.rec"), field().astype(np.float32))


def test_an_mrc_of_several_volumes_is_a_time_series():
    write_mrc(grey((2, 5, 9, 11)))
    assert refusal("a.mrc").key == "image.time"
    assert same(read("a.mrc", time=1), grey((2, 5, 9, 11))[1])


def test_an_oblique_cell_draws_a_warning():
    write_mrc(grey(), 2, cellb=(90, 90, 120))
    read("a.mrc", warns=["voxel-oblique"])


@pytest.mark.parametrize(
    ("values", "expected"),
    [(pores() > 0, pores() // 255), (field()[0], field()[:1]), (grey()[None, ..., None], grey())],
)
def test_arrays_of_numpy(values, expected):
    np.save("a.npy", values)
    assert same(read("a.npy"), expected)


def test_an_array_of_four_axes_needs_a_time_or_a_channel():
    np.save("first.npy", np.stack([grey() // 2, grey()]))
    np.save("last.npy", np.stack([grey() // 2, grey()], -1))
    assert "--time" in str(refusal("first.npy")) and "--channel" in str(refusal("first.npy"))
    assert same(read("first.npy", time=1), grey())
    assert same(read("first.npy", channel=1), grey()) and same(read("last.npy", channel=1), grey())


def test_an_array_that_may_be_a_picture_in_colour_draws_a_warning():
    np.save("a.npy", np.moveaxis(pores()[:3], 0, -1))
    assert read("a.npy", warns=["image-axes-guessed"]).shape == (30, 40, 3)
    assert same(read("a.npy", channel="green"), pores()[1:2])


def test_nothing_is_unpickled():
    np.save("a.npy", np.array([[{}, 1]], object))
    assert "type object" in str(refusal("a.npy"))


@pytest.mark.parametrize("dtype", ["uint8", "uint16", ">u2", "int16", "float32", ">f8"])
def test_raw_values_after_an_offset(dtype):
    values = (field() * 250).astype(dtype)
    Path("a.raw").write_bytes(b"header" + b"\0" + values.tobytes())
    assert np.array_equal(read("a.raw", shape=(12, 30, 40), dtype=dtype, offset=7), values)


def test_a_raw_file_that_is_described_wrongly_is_refused_with_the_arithmetic():
    grey().tofile("a.raw")
    assert refusal("a.raw").key == "image.shape"
    assert refusal("a.raw", shape=(12, 30, 40)).key == "image.dtype"
    assert refusal("a.raw", shape=(12, 30, 40), dtype="16 bit").key == "image.dtype"
    message = str(refusal("a.raw", shape=(12, 30, 40), dtype="uint8"))
    assert "28,800 bytes" in message and "14,400 × 1 = 14,400" in message and "--dtype uint16" in message
    assert "--offset 2400" in str(refusal("a.raw", shape=(11, 30, 40), dtype="uint16"))


@pytest.mark.parametrize(("written", "given"), [(">u2", "uint16"), ("<i2", ">i2"), (">f4", "float32")])
def test_the_wrong_byte_order_draws_a_warning(written, given):
    (field() * 4000).astype(written).tofile("a.raw")
    read("a.raw", shape=(12, 30, 40), dtype=given, warns=["raw-byte-order"])


@pytest.mark.parametrize(
    "shape", [(12, 30, 40), (40, 30, 20), (41, 40, 40), (3, 40, 50), (50, 70), (1, 50, 70)]
)
@pytest.mark.parametrize("make", [pores, grey])
def test_a_raw_shape_may_be_given_in_either_order(shape, make):
    values = make(shape)
    values.tofile("a.raw")
    expected = values.reshape(-1, *shape[-2:])
    assert same(read("a.raw", shape=shape, dtype=values.dtype.name), expected)
    warns = [] if shape[0] == 1 else ["raw-shape-reversed"]
    assert same(read("a.raw", shape=shape[::-1], dtype=values.dtype.name, warns=warns), expected)


@pytest.mark.parametrize("shape", [(4, 20, 30), (30, 20, 4), (8, 16, 32), (16, 12, 8), (16, 32, 64)])
def test_noise_layers_and_lattices_are_never_turned(shape):
    z, y, x = np.indices(shape)
    noise = np.random.default_rng(2).random(shape) < 0.3
    layers = [x % 2, y % 2, z % 2, x % 8 < 4, y < 5, 0 * x]
    spheres = (x % 8 - 3.5) ** 2 + (y % 8 - 3.5) ** 2 + (z % 8 - 3.5) ** 2 < 12
    for values in (noise, *layers, spheres, (x + y + z) % 2, (x // 4 + y // 4) % 2):
        values.astype(np.uint8).tofile("a.raw")
        assert np.array_equal(opened("a.raw", shape=shape, dtype="uint8").read(0), values)


def test_rows_and_columns_in_the_wrong_order_draw_a_warning():
    pores().tofile("a.raw")
    read("a.raw", shape=(12, 40, 30), dtype="uint8", warns=["raw-shape-doubtful"])


def test_raw_slices():
    for z, page in enumerate(grey()):
        page.tofile(f"s{z}.raw")
    assert same(read("s*.raw", shape=(30, 40), dtype="uint16"), grey())
    assert "--shape 30,40" in str(refusal("s*.raw", shape=(40, 30), dtype="uint16"))
