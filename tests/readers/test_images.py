"""Images as a whole: one result from every format, slices, crops, memory, pipes and damage."""

import gzip
import hashlib
import io
import os
import re
import subprocess
import sys
from pathlib import Path

import mrcfile
import numpy as np
import pytest
import tifffile
from PIL import Image as Picture

from cpct.errors import InputError
from cpct.machine import cpus, memory
from cpct.model.image import Image
from cpct.readers.images import is_image, of_array
from tests.readers.image_files import codes, grey, opened, pores, read, refusal, same, write_slices
from tests.support import ROOT

ZYX = {"axes": "ZYX"}


def write_pages(path, values, **options):
    with tifffile.TiffWriter(path) as file:
        for page in values:
            file.write(page, **options)


# Each writes a stack under the name that is its key.
WRITERS = {
    "imagej.tif": lambda path, v: tifffile.imwrite(path, v, imagej=True, metadata=ZYX),
    "imagej-lzw.tif": lambda path, v: tifffile.imwrite(path, v, imagej=True, metadata=ZYX, compression="lzw"),
    "imagej-large.tif": lambda path, v: tifffile.imwrite(
        path, v, imagej=True, metadata=ZYX, truncate=True, byteorder=">"
    ),
    "stack.ome.tif": lambda path, v: tifffile.imwrite(path, v, metadata=ZYX),
    "lzw.ome.tif": lambda path, v: tifffile.imwrite(path, v, metadata=ZYX, compression="lzw"),
    "array.tif": tifffile.imwrite,
    "array-without-tags.tif": lambda path, v: tifffile.imwrite(path, v, truncate=True),
    "tiles.tif": lambda path, v: tifffile.imwrite(path, v, bigtiff=True, tile=(16, 16), compression="zlib"),
    "volume.tif": lambda path, v: tifffile.imwrite(
        path, v, volumetric=True, tile=(16, 16, 16), metadata=None
    ),
    "plain.tif": lambda path, v: tifffile.imwrite(path, v, metadata=None, byteorder=">", rowsperstrip=4),
    "page-by-page.tif": write_pages,
    "pillow.tif": lambda path, v: Picture.fromarray(v[0]).save(
        path, save_all=True, append_images=list(map(Picture.fromarray, v[1:])), compression="tiff_lzw"
    ),
    "stack.npy": np.save,
    "fortran.npy": lambda path, v: np.save(path, np.asfortranarray(v.astype(v.dtype.newbyteorder(">")))),
    "stack.mrc": lambda path, v: mrcfile.write(path, v),
}


@pytest.mark.parametrize("name", WRITERS)
def test_every_format_gives_the_same_voxels_and_the_same_crop(name):
    values = grey()
    WRITERS[name](name, values)
    assert is_image(name)
    assert same(read(name), values)
    assert same(read(name, crop=((3, -5), (7,), (2, 9))), values[2:9, 7:, 3:-5])
    stack = opened(name)
    assert (stack.voxel, stack.unit, stack.files) == (None, "", [name])
    assert "x runs along its 40 columns, y along its 30 rows, and z along its 12 pages" in stack.notes[0]
    assert stack.sha256 == hashlib.sha256(Path(name).read_bytes()).hexdigest()


def test_slices_numbered_without_zeros_are_read_in_numerical_order():
    values = pores((120, 9, 11))
    write_slices(values)
    Path("slices/scan.log").write_text("exposure 3 s")
    Path("slices/._s1.png").write_bytes(b"a Mac's attributes")
    assert same(read("slices/*.png"), values)
    assert same(read("slices"), values)
    assert same(read(*sorted(Path("slices").glob("s*.png")), crop=((), (), (9, 12))), values[9:12])
    assert is_image("slices") and is_image("slices/*.png")


def test_the_checksum_of_slices_is_that_of_their_checksums():
    write_slices(pores()[:3])
    stack = opened("slices")
    lines = "".join(hashlib.sha256(Path(path).read_bytes()).hexdigest() + "\n" for path in stack.files)
    assert len(stack.files) == 3 and stack.sha256 == hashlib.sha256(lines.encode()).hexdigest()


def test_a_preview_among_the_slices_is_left_out_and_does_not_upset_their_order():
    write_slices(pores())
    Picture.fromarray(pores()[0]).save("slices/overview.png")
    assert same(read("slices/*.png", warns=["slices-left-out"]), pores())


@pytest.mark.parametrize(
    ("names", "warns"),
    [
        (["s1", "s2", "s4"], ["slices-missing"]),
        (["s1", "s2", "s02"], ["slices-repeated"]),
        (["z1_c0", "z1_c1", "z2_c0"], ["slices-order"]),
        (["a", "b", "c"], ["slices-order"]),
        (["run7_0", "run7_5", "run7_10"], []),
    ],
)
def test_the_numbering_of_slices_is_checked(names, warns):
    for name, page in zip(names, pores(), strict=False):
        Picture.fromarray(page).save(f"{name}.png")
    assert same(read(*(f"{name}.png" for name in names), warns=warns), pores()[:3])


def test_two_series_of_slices_are_refused():
    write_slices(pores()[:2], "slices/grey{}.png")
    write_slices(pores()[:2], "slices/mask{}.png")
    assert "grey1.png, mask1.png" in str(refusal("slices"))


def test_several_stacks_are_joined_with_a_warning():
    tifffile.imwrite("part1.tif", grey()[:7], compression="lzw")
    tifffile.imwrite("part2.tif", grey()[7:])
    assert same(read("part*.tif", warns=["slices-are-stacks"]), grey())


def suggested_crops(error):
    """The crops that a message offers, after checking that both spellings of each agree."""
    offers = re.findall(r"--crop ([\d:,]+) \(crop = (\[.*?\]\])", str(error))
    crops = [tuple(tuple(map(int, ends.split(":"))) for ends in option.split(",")) for option, _ in offers]
    assert [str(list(map(list, crop))) for crop in crops] == [key for _, key in offers]
    return crops


@pytest.mark.parametrize("path", ["slices", "pages.tif"])
def test_slices_of_unequal_size_are_refused_with_crops_that_work(path):
    pages = [*pores()[:-1], pores()[-1, :25, :33]]
    write_slices(pages)
    write_pages("pages.tif", pages, metadata=None)
    error = refusal(path)
    shared, without = suggested_crops(error)
    assert error.key == "image.crop" and "33 × 25" in str(error)
    assert same(read(path, crop=shared), pores()[:, :25, :33])
    assert same(read(path, crop=without), pores()[:-1])
    assert refusal(path, crop=((0, -10), (0, -10))).key == "image.crop"  # the ends differ


def test_slices_of_mixed_type_are_refused():
    write_slices([pores()[0], grey()[1]])
    assert "holds uint8" in str(refusal("slices")) and "holds uint16" in str(refusal("slices"))


def test_an_empty_crop_is_refused_and_one_past_the_end_is_noted():
    np.save("a.npy", pores())
    assert refusal("a.npy", crop=((40, 50),)).key == "image.crop"
    assert refusal("a.npy", crop=((), (), (5, 5))).key == "image.crop"
    stack = opened("a.npy", crop=((10, 99),))
    assert stack.shape == (12, 30, 30) and "crop-past-the-end" in codes(stack.notes)


def test_keys_without_effect_draw_a_warning():
    tifffile.imwrite("a.tif", pores())
    keys = {"channel": 0, "time": 0, "shape": (12, 30, 40), "dtype": "uint8", "offset": 0}
    assert same(read("a.tif", warns=["unused-key"] * 5, **keys), pores())


def test_an_image_too_large_for_the_memory_is_refused_with_a_crop_that_fits(monkeypatch):
    np.save("a.npy", grey())
    monkeypatch.setattr(memory, "available_bytes", lambda: 50_000)
    with pytest.raises(InputError) as caught:
        opened("a.npy", crop=((5,),)).read(8)
    (crop,) = suggested_crops(caught.value)
    assert caught.value.key == "image.crop" and crop == ((5, 23), (0, 18), (0, 12))
    assert same(opened("a.npy", crop=crop).read(8), grey()[:, :18, 5:23])


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="needs sparse files and ulimit -v")
@pytest.mark.parametrize("name", ["large.tif", "large.npy"])
def test_a_crop_of_a_file_larger_than_the_memory_is_read(name):
    shape = (1500, 2000, 2000)
    if name.endswith(".tif"):
        values = tifffile.memmap(name, shape=shape, dtype="u1", imagej=True, truncate=True, metadata=ZYX)
    else:
        values = np.lib.format.open_memmap(name, "w+", "u1", shape)
    values[1400, 5, 7] = 9
    del values
    script = f"""
import resource
from cpct.errors import InputError
from cpct.model.image import Image
from cpct.readers.images import open_image
resource.setrlimit(resource.RLIMIT_AS, (2 << 30, 2 << 30))
print(open_image(Image(file=("{name}",), crop=((0, 50), (0, 50), (1390,)))).read(0)[10, 5, 7])
try:
    open_image(Image(file=("{name}",))).read(0)
except InputError as error:
    print(error.key)
"""
    environment = os.environ | {"PYTHONPATH": str(ROOT), "OPENBLAS_NUM_THREADS": "1"}
    run = subprocess.run([sys.executable, "-c", script], env=environment, capture_output=True, text=True)
    os.remove(name)
    assert (run.stdout.split(), run.stderr) == (["9", "image.crop"], "")


@pytest.mark.skipif(sys.platform != "linux", reason="control groups are Linux's")
@pytest.mark.parametrize(
    ("membership", "files", "slurm", "expected"),
    [
        ("0::/", {"memory.max": "max"}, {}, 1000 << 20),
        ("0::/a/b", {"a/memory.max": "5000", "a/memory.stat": "file 900\nanon 1000"}, {}, 4000),
        ("4:memory:/a", {"memory/a/memory.limit_in_bytes": "7000"}, {}, 7000),
        ("0::/", {}, {"SLURM_MEM_PER_NODE": "101"}, 100 << 20),
        ("0::/", {}, {"SLURM_MEM_PER_CPU": "50", "SLURM_CPUS_ON_NODE": "4"}, 199 << 20),
    ],
)
def test_the_available_memory_is_the_least_under_any_limit(monkeypatch, membership, files, slurm, expected):
    lists = {"meminfo": "MemFree: 5 kB\nMemAvailable:  1024000 kB", "status": "VmRSS:\t1024 kB"}
    for name, text in {"membership": membership, **lists, **files}.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(text + "\n")
    monkeypatch.setattr(cpus, "_MEMBERSHIP", Path("membership"))
    monkeypatch.setattr(cpus, "_GROUPS", Path())
    monkeypatch.setattr(memory, "_MACHINE", Path("meminfo"))
    monkeypatch.setattr(memory, "_PROCESS", Path("status"))
    for name in ("SLURM_MEM_PER_NODE", "SLURM_MEM_PER_CPU"):
        monkeypatch.delenv(name, raising=False)
    for name, value in slurm.items():
        monkeypatch.setenv(name, value)
    assert memory.available_bytes() == expected


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_standard_input_is_not_used_up_by_looking_at_it(monkeypatch, pack):
    values = grey((12, 70, 80))
    tifffile.imwrite("a.tif", values)
    data = pack(Path("a.tif").read_bytes())
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(data)))
    assert is_image("-")
    stack = opened("-")
    assert same(stack.read(0), values) and stack.sha256 == hashlib.sha256(data).hexdigest()


def test_a_compressed_file_is_read_unless_it_is_cut_short():
    data = gzip.compress(grey().tobytes())
    Path("a.raw.gz").write_bytes(data)
    assert is_image("a.raw.gz")
    assert same(read("a.raw.gz", shape=(12, 30, 40), dtype="uint16"), grey())
    Path("a.raw.gz").write_bytes(data[:-4])
    assert "cut short" in str(refusal("a.raw.gz", shape=(12, 30, 40), dtype="uint16"))


def test_no_trajectory_is_taken_for_an_image():
    paths = [path for path in (ROOT / "tests/data/formats").rglob("*") if path.is_file()]
    assert len(paths) > 10 and not any(is_image(str(path)) for path in paths)
    Path("frames.raw").write_bytes(next(path for path in paths if path.suffix == ".dcd").read_bytes())
    Path("table.map").write_text("a b c\n1 2 3\n")
    Path("liquid.gro").write_text("BMIM in water, t= 0\n" + "x" * 188 + "MAP " * 300)
    assert not any(map(is_image, ["frames.raw", "table.map", "liquid.gro", "missing", "no*", "a\0"]))


@pytest.mark.parametrize(("module", "name"), [("tifffile", "array.tif"), ("mrcfile", "stack.mrc")])
def test_the_missing_extra_is_named(monkeypatch, module, name):
    WRITERS[name](name, grey())
    np.save("a.npy", grey())
    monkeypatch.setitem(sys.modules, module, None)
    assert is_image(name) and 'pip install ".[images]"' in str(refusal(name))
    assert same(read("a.npy"), grey())


def test_an_array_from_python_is_checked_and_cropped_like_a_file():
    assert same(of_array(pores()[0] > 0, Image()).read(0), pores()[:1] // 255)
    stack = of_array(grey().astype(">u2").T, Image(crop=((1, 5),)))
    assert same(stack.read(0), grey().T[:, :, 1:5]) and stack.sha256 != of_array(grey(), Image()).sha256
    masked = np.ma.masked_equal(pores(), 0)
    for unfit in (np.zeros(5), np.zeros((0, 4)), np.zeros((2, 2), complex), [[1], [1, 2]], "text", masked):
        with pytest.raises(InputError):
            of_array(unfit, Image())


def test_an_empty_file_is_refused():
    Path("a.tif").touch()
    assert is_image("a.tif") and "is empty" in str(refusal("a.tif"))


@pytest.mark.slow_except("plain.tif")
@pytest.mark.parametrize("name", [*WRITERS, "a.png", "a.bmp", "a.jpg"])
def test_a_file_that_is_cut_short_is_refused_or_still_whole(name, capfd, caplog):
    data = written(name)
    whole = opened(name).read(0)
    for length in sorted({*range(1, len(data), 1 + len(data) // 150), *range(len(data) - 12, len(data))}):
        Path(name).write_bytes(data[:length])
        try:
            assert same(opened(name).read(0), whole), length
        except InputError as error:
            assert error.key
    assert capfd.readouterr() == ("", "") and not caplog.records


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", [*WRITERS, "a.png", "a.bmp", "a.jpg"])
def test_a_damaged_file_gives_no_traceback_and_nothing_on_the_screen(name, capfd, caplog, monkeypatch):
    monkeypatch.setattr(memory, "available_bytes", lambda: 1e7)
    data = np.frombuffer(written(name), np.uint8)
    rng = np.random.default_rng(3)
    for trial in range(300):
        damaged = data.copy()
        damaged[rng.integers(min(len(data), 260) if trial % 2 else len(data), size=2)] = rng.integers(
            256, size=2
        )
        Path(name).write_bytes(damaged.tobytes())
        is_image(name)
        try:
            opened(name).read(0)
        except InputError as error:
            assert error.key
    assert capfd.readouterr() == ("", "") and not caplog.records


def written(name):
    """Write a small image in the format of this name, and return its bytes."""
    if name in WRITERS:
        WRITERS[name](name, grey((6, 9, 11)))
    else:
        Picture.fromarray(pores()[0]).save(name)
    return Path(name).read_bytes()
