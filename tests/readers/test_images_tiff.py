"""TIFF: the size of a voxel, channels and times, colours, and pages that are no slices."""

import math
import os
import struct
from pathlib import Path

import numpy as np
import pytest
import tifffile

from tests.readers.image_files import codes, grey, opened, pores, read, refusal, same
from tests.support import ROOT

NAN = math.nan


def write_as_imagej(values, lines="", resolution=((1, 1), (1, 1)), **options):
    """Write a stack with the header and the byte order of ImageJ itself."""
    header = f"ImageJ=1.53t\nimages={len(values)}\nslices={len(values)}\n{lines}\n".replace(";", "\n")
    options = {"resolutionunit": "none", "byteorder": ">", "metadata": None} | options
    tifffile.imwrite("a.tif", values, description=header, resolution=resolution, **options)


def test_the_sample_of_grey_values_has_its_voxel():
    stack = opened(ROOT / "tests/data/images/grey.tif")
    assert (stack.shape, stack.voxel, stack.unit) == ((20, 44, 38), (0.2, 0.2, 0.5), "µm")


@pytest.mark.parametrize(
    ("lines", "millionths", "voxel", "unit", "warns"),
    [
        ("unit=micron;spacing=0.7", 3333333, (0.3, 0.3, 0.7), "µm", []),
        ("unit=\\u00B5m;spacing=-0.7", 3333333, (0.3, 0.3, 0.7), "µm", []),
        ("unit=\\u00C5;spacing=2", 142857, (7, 7, 2), "Å", []),
        ("unit=um;yunit=mm;zunit=nm;spacing=700", 2000000, (0.5, 500, 0.7), "µm", []),
        ("unit=nm;spacing=4321", 231, (4321, 4321, 4321), "nm", []),
        ("unit=nm;spacing=5", 33, (30000, 30000, 5), "nm", ["voxel-rounded"]),
        ("unit=um", 2000000, (0.5, 0.5, NAN), "µm", []),
        ("unit=um", 1000000, (1, 1, 1), "µm", []),
        ("unit=pixel;spacing=2.5", 1000000, (1, 1, 2.5), "", []),
        ("unit=cm;spacing=0.0127", 78740157, (0.0127, 0.0127, 0.0127), "cm", []),
        ("unit=pixel", 1000000, None, "", []),
        ("spacing=1", 72000000, None, "", []),
        ("spacing=0.5", 5000000, (0.2, 0.2, 0.5), "", []),
        ("unit=inch", 72000000, None, "", []),
        ("unit=inch;spacing=1", 300000000, None, "", []),
        ("unit=cm", 28346456, None, "", []),
        ("unit=a.u.;spacing=3", 2000000, None, "", ["voxel-not-used"]),
    ],
)
def test_the_voxel_of_imagej(lines, millionths, voxel, unit, warns):
    write_as_imagej(pores(), lines, [(millionths, 10**6)] * 2)
    stack = opened("a.tif")
    np.testing.assert_equal(stack.voxel, voxel)
    assert (stack.unit, codes(stack.warnings)) == (unit, warns)


@pytest.mark.parametrize(
    ("sizes", "voxel", "unit"),
    [
        ({"X": 0.2, "Y": 0.3, "Z": 0.5}, (0.2, 0.3, 0.5), "µm"),
        ({"X": 20, "XUnit": "nm", "Y": 30, "YUnit": "nm", "Z": 0.05}, (20, 30, 50), "nm"),
        ({"X": 0.2, "Y": 0.3}, (0.2, 0.3, NAN), "µm"),
        ({"X": 25400 / 72, "Y": 25400 / 72}, None, ""),
    ],
)
def test_the_voxel_of_ome(sizes, voxel, unit):
    metadata = {"axes": "ZYX"} | {f"PhysicalSize{key}": value for key, value in sizes.items()}
    tifffile.imwrite("a.ome.tif", pores(), metadata=metadata)
    stack = opened("a.ome.tif")
    np.testing.assert_equal(stack.voxel, voxel)
    assert stack.unit == unit and not stack.warnings


@pytest.mark.parametrize(
    ("dots", "unit", "warns"),
    [(72, "inch", []), (118.11, "centimeter", []), (20000, "centimeter", ["voxel-not-used"])],
)
def test_a_plain_resolution_is_named_but_not_used(dots, unit, warns):
    tifffile.imwrite("a.tif", pores(), resolution=(dots, dots), resolutionunit=unit)
    stack = opened("a.tif")
    assert stack.voxel is None and codes(stack.warnings) == warns
    assert "0.5 × 0.5 µm" in stack.warnings[0] if warns else "voxel-default" in codes(stack.notes)
    assert not opened("a.tif", voxel=(1.0,)).warnings


@pytest.mark.parametrize("options", [{"imagej": True}, {"ome": True, "compression": "lzw"}])
def test_a_time_and_a_channel_must_be_chosen(options):
    values = grey((2, 5, 3, 9, 11))
    tifffile.imwrite("a.tif", values, photometric="minisblack", metadata={"axes": "TZCYX"}, **options)
    assert refusal("a.tif").key == refusal("a.tif", time=2, channel=0).key == "image.time"
    assert refusal("a.tif", time=1).key == refusal("a.tif", time=1, channel=3).key == "image.channel"
    assert same(read("a.tif", time=1, channel=2), values[1, :, 2])
    assert same(read("a.tif", time=0, channel="1"), values[0, :, 1])


def test_a_channel_of_ome_can_be_chosen_by_its_name():
    values = grey((2, 5, 9, 11))
    tifffile.imwrite("a.ome.tif", values, metadata={"axes": "CZYX", "Channel": {"Name": ["DAPI", "GFP"]}})
    assert "DAPI, GFP" in str(refusal("a.ome.tif"))
    assert same(read("a.ome.tif", channel="gfp"), values[1])


@pytest.mark.parametrize(("axes", "key"), [("TYX", "time"), ("CYX", "channel")])
def test_the_shape_says_that_frames_or_channels_are_slices(axes, key):
    values = grey()[:5]
    tifffile.imwrite("a.tif", values, imagej=True, metadata={"axes": axes})
    error = refusal("a.tif")
    assert error.key == f"image.{key}" and "--shape 5,30,40" in str(error)
    assert same(read("a.tif", shape=(5, 30, 40)), values)
    assert same(read("a.tif", shape=(40, 30, 5)), values)
    assert same(read("a.tif", **{key: 3}), values[3:4])


def test_very_many_channels_are_slices():
    tifffile.imwrite("a.tif", grey(), imagej=True, metadata={"axes": "CYX"})
    assert same(read("a.tif", warns=["image-axes-guessed"]), grey())


def test_an_array_that_looks_like_colour():
    tifffile.imwrite("planes.tif", grey()[:3], photometric="rgb", planarconfig="separate")
    assert same(read("planes.tif", warns=["image-axes-guessed"]), grey()[:3])
    assert same(read("planes.tif", shape=(3, 30, 40)), grey()[:3])
    assert same(read("planes.tif", channel="green"), grey()[1:2])
    tifffile.imwrite("thin.tif", grey()[..., :3], photometric="rgb", compression="zlib")
    assert "--shape 12,30,3" in str(refusal("thin.tif"))
    assert same(read("thin.tif", shape=(12, 30, 3)), grey()[..., :3])


@pytest.mark.parametrize("compression", [None, "zlib"])
def test_the_axes_that_tifffile_was_told_are_used(compression):
    tifffile.imwrite("a.tif", grey().T, metadata={"axes": "XYZ"}, compression=compression)
    assert same(read("a.tif"), grey())
    tifffile.imwrite("b.tif", np.stack([grey() // 2, grey()], -1), compression=compression)
    assert same(read("b.tif", channel=1), grey())


@pytest.mark.parametrize("planes", ["contig", "separate"])
def test_colour_is_refused_unless_it_is_grey(planes):
    axis = -1 if planes == "contig" else 1
    options = {"photometric": "rgb", "planarconfig": planes, "metadata": None}
    tifffile.imwrite("a.tif", np.stack([pores()] * 3, axis), **options)
    assert same(read("a.tif"), pores())
    tifffile.imwrite("a.tif", np.stack([pores(), pores(), ~pores()], axis), **options)
    assert refusal("a.tif").key == refusal("a.tif", channel="pink").key == "image.channel"
    assert same(read("a.tif", channel="Blue"), ~pores())


def test_imagejs_tables_of_colours_leave_the_values_as_they_are():
    write_as_imagej(pores(), photometric="miniswhite")
    assert same(read("a.tif"), pores()) and "image-inverted" in codes(opened("a.tif").notes)
    write_as_imagej(
        pores(), photometric="palette", colormap=np.tile(np.arange(256, dtype="u2") * 128, (3, 1))
    )
    assert same(read("a.tif"), pores())


def test_imagejs_calibration_of_the_values():
    write_as_imagej(grey(), "cf=0;c0=-32768.0;c1=1.0;vunit=Gray Value")
    assert same(read("a.tif"), (grey().astype(int) - 32768).astype(np.int16))
    write_as_imagej(grey(), "cf=0;c0=-1000.0;c1=2.0;vunit=HU")
    assert same(read("a.tif", warns=["image-calibration-not-used"]), grey())


def test_single_bits_are_0_and_255_in_a_picture_and_0_and_1_in_an_array():
    tifffile.imwrite("a.tif", pores() > 0)
    assert same(read("a.tif"), pores() // 255)
    tifffile.imwrite("a.tif", pores() > 0, metadata=None, photometric="minisblack")
    assert same(read("a.tif"), pores())
    tifffile.imwrite("a.tif", pores() > 0, metadata=None, photometric="miniswhite")
    assert same(read("a.tif", warns=["image-phase-dark"]), pores())
    assert same(read("a.tif", phase=(0,)), pores())


@pytest.mark.parametrize("metadata", [None, {}])
def test_a_thumbnail_is_passed_over(metadata):
    with tifffile.TiffWriter("a.tif") as file:
        file.write(pores()[0, ::4, ::4], subfiletype=1, metadata=metadata)
        file.write(grey(), metadata=metadata)
    assert same(read("a.tif"), grey()) and "image-previews" in codes(opened("a.tif").notes)


def test_the_finest_level_of_a_pyramid_is_read():
    values = grey((5, 64, 64))
    with tifffile.TiffWriter("a.ome.tif") as file:
        file.write(values, subifds=1, metadata={"axes": "ZYX"})
        file.write(values[:, ::2, ::2], subfiletype=1)
    with tifffile.TiffWriter("unmarked.tif") as file:
        for step in (1, 2, 4):
            file.write(values[0, ::step, ::step], metadata=None)
    assert same(read("a.ome.tif"), values) and same(read("unmarked.tif"), values[:1])


def test_pages_that_are_compressed_differently_keep_their_order():
    with tifffile.TiffWriter("a.tif") as file:
        for z, page in enumerate(grey()):
            file.write(page, compression="lzw" if z in (3, 4) else None, metadata=None)
    assert same(read("a.tif"), grey())


def test_one_narrow_page_in_the_middle_is_found():
    with tifffile.TiffWriter("a.tif") as file:
        for z, page in enumerate(grey()):
            file.write(page[:, :35] if z == 4 else page, metadata=None)
    assert "page 4 of a.tif has 35 × 30" in str(refusal("a.tif"))


def test_pages_that_form_a_loop_are_refused():
    tifffile.imwrite("a.tif", grey(), metadata=None)
    data = bytearray(Path("a.tif").read_bytes())
    with tifffile.TiffFile("a.tif") as file:
        struct.pack_into("<I", data, file.pages.next_page_offset, file.pages[3].offset)
    Path("a.tif").write_bytes(data)
    assert "after page 11" in str(refusal("a.tif"))


@pytest.mark.parametrize("kept", [np.s_[:11], np.s_[:, :15]])
def test_a_header_of_tifffile_may_outlive_an_edit_of_the_pages(kept):
    with tifffile.TiffWriter("a.tif") as file:
        for page in grey()[kept]:
            file.write(page, description='{"shape": [12, 30, 40]}', metadata=None)
    assert same(read("a.tif", warns=["image-axes-guessed"]), grey()[kept])


def test_pages_that_the_header_leaves_out_draw_a_warning():
    header = "ImageJ=1.53t\nimages=9\nslices=9\n"
    tifffile.imwrite("a.tif", grey(), description=header, metadata=None)
    assert same(read("a.tif", warns=["image-not-all-read"]), grey()[:9])


def test_a_second_image_in_the_file_is_named():
    with tifffile.TiffWriter("a.ome.tif") as file:
        file.write(grey(), metadata={"axes": "ZYX"})
        file.write(pores(), metadata={"axes": "ZYX"})
    assert same(read("a.ome.tif", warns=["image-not-all-read"]), grey())


def test_files_that_one_header_of_ome_joins():
    planes = "".join(
        f'<TiffData FirstZ="{z}" IFD="0" PlaneCount="1"><UUID FileName="z{z}.ome.tif">urn:uuid:{z}</UUID></TiffData>'
        for z in range(3)
    )
    for z in range(3):
        header = (
            f'<?xml version="1.0"?><OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06" UUID="urn:uuid:{z}">'
            '<Image ID="Image:0"><Pixels ID="Pixels:0" DimensionOrder="XYZCT" Type="uint16" SizeX="40" SizeY="30" '
            f'SizeZ="3" SizeC="1" SizeT="1"><Channel ID="Channel:0" SamplesPerPixel="1"/>{planes}'
            "</Pixels></Image></OME>"
        )
        tifffile.imwrite(f"z{z}.ome.tif", grey()[z], description=header, metadata=None, ome=False)
    assert same(read("z*.ome.tif"), grey()[:3]) and same(read("z1.ome.tif"), grey()[:3])
    assert len(opened("z1.ome.tif").files) == 3
    assert "alone" in str(refusal("z0.ome.tif", "z1.ome.tif"))
    os.remove("z2.ome.tif")
    assert "missing" in str(refusal("z0.ome.tif"))


def test_slices_may_keep_the_header_of_their_stack():
    for z, page in enumerate(grey()):
        header = "ImageJ=1.53t\nimages=12\nslices=12\nunit=um\nspacing=2\n"
        tifffile.imwrite(f"s{z}.tif", page, description=header, metadata=None, resolution=(2, 2))
    assert same(read("s*.tif"), grey()) and opened("s*.tif").voxel == (0.5, 0.5, 2)
    assert "cut short" in str(refusal("s0.tif"))


@pytest.mark.parametrize(("code", "is_read"), [(40000, True), (317, False)])
def test_only_a_private_tag_may_be_unreadable(code, is_read):
    extra = [(40000, "s", 0, "a microscope's settings", True)]
    tifffile.imwrite("a.tif", grey(), metadata=None, extratags=extra, compression="zlib", predictor=True)
    data = bytearray(Path("a.tif").read_bytes())
    with tifffile.TiffFile("a.tif") as file:
        struct.pack_into("<H", data, file.pages[0].tags[code].offset + 2, 99)  # a type that does not exist
    Path("a.tif").write_bytes(data)
    if is_read:
        assert same(read("a.tif", warns=["image-tags-damaged"]), grey())
    else:
        assert "damaged" in str(refusal("a.tif"))


def test_compression_as_jpeg_draws_a_warning():
    tifffile.imwrite("a.tif", pores(), compression="jpeg")
    assert np.array_equal(read("a.tif", warns=["image-lossy"]) > 127, pores() > 0)
