"""Each format, and the forms in which people save a table."""

import gzip
import io
import json
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cpct.config.sections import Input, System
from cpct.errors import InputError
from cpct.readers.tables.curves import read_curve
from tests.support import DATA, parse_csv, table_text

EDGES = np.arange(41) * 0.1
R = np.round(EDGES[1:] - 0.05, 2)
G = np.round(np.exp(-4 * (R**-12 - R**-6)), 5)
CLEAN = table_text(R, G)


def count(g, density=0.3, dimension=3):
    return np.cumsum(density * g * {2: np.pi, 3: 4 * np.pi / 3}[dimension] * np.diff(EDGES**dimension))


def read(content, **options):
    Path("file").write_bytes(content.encode() if isinstance(content, str) else content)
    return read_curve("file", "g", Input(**options), System())


def lammps(blocks, first_step=1000):
    lines = ["# Time-averaged data for fix 1", "# TimeStep Number-of-rows", "# Row c_x[1] c_x[2] c_x[3]"]
    for index, g in enumerate(blocks):
        lines.append(f"{first_step + 1000 * index} {len(R)}")
        lines += [f"{i} {r:g} {a:g} {n:g}" for i, (r, a, n) in enumerate(zip(R, g, count(g), strict=True), 1)]
    return "\n".join([*lines, ""])


def noisy(blocks, seed=0):
    return G * (1 + 0.02 * np.random.default_rng(seed).normal(size=(blocks, len(R))))


def running(blocks):
    return np.cumsum(blocks, axis=0) / np.arange(1, len(blocks) + 1)[:, None]


def numpy_file(save, *arrays, **named):
    buffer = io.BytesIO()
    save(buffer, *arrays, **named)
    return buffer.getvalue()


XVG = '# gmx rdf\n@    title "Radial distribution"\n@ s0 legend "OW"\n@ s1 legend "HW"\n'
XVG += table_text(R - 0.05, G, G / 2, header="", separator="   ")
RDFDAT = "TITLE 7\n  2  40\n" + "".join(
    table_text(R, g, count(g), header=pair, separator="  ")
    for pair, g in (("OW   OW", G), ("OW   HW", G / 2))
)
HEADER, *ROWS = CLEAN.splitlines()
FORMS = {
    "semicolons": CLEAN.replace(",", ";"),
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": CLEAN.replace(",", "   "),
    "comma and space": CLEAN.replace(",", ", "),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "decimal commas and spaces": CLEAN.replace(",", " ").replace(".", ","),
    "quoted decimal commas": "".join(
        f'"{row}"\n' for row in CLEAN.replace(",", '";"').replace(".", ",").split()
    ).replace(";", ","),
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-be"),
    "code page": CLEAN.replace("r,g", "r (Å),g(r)").encode("cp1252"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "title": "Argon at 85 K, run 2\n2024\n\n" + CLEAN,
    "comments and empty rows": "# run 2\n" + CLEAN.replace("\n1.05", "\n,\n\n% peak\n1.05"),
    "trailing separators": CLEAN.replace("\n", ",,\n"),
    "column of labels": "".join(f"{row},run 7\n" for row in CLEAN.split()),
    "title with numbers": "run 2 at 85 K\n" + CLEAN.replace(",", " "),
    "footer": CLEAN + "Total of 40 rows\n",
    "no header": "\n".join(ROWS),
    "units row": CLEAN.replace("r,g", "R,G(R)\nnm,-"),
    "commented header": table_text(G, R, header="# g(r)  r (nm)", separator=" "),
    "swapped columns": table_text(G, R, header="G(r),Distance [nm]"),
    "index column": table_text(np.arange(40), R, G, header=",r,g"),
    "fortran": "\n".join(f"{r:.6E} {g:.6E}".replace("E", "D") for r, g in zip(R, G, strict=True)),
    "shuffled and repeated": "\n".join([HEADER, *ROWS[::-1], *ROWS[15:18]]),
    "powers of ten": "\n".join(f"{r:.2f} {g:.6e}".replace("e", " x 10^") for r, g in zip(R, G, strict=True)),
    "gzip": gzip.compress(CLEAN.encode()),
    "npy": numpy_file(np.save, np.column_stack([R, G])),
    "npy by rows": numpy_file(np.save, np.array([R, G])),
    "npz": numpy_file(np.savez_compressed, g=G, r=R, density=0.3),
}


@pytest.mark.parametrize("form", FORMS)
def test_saved_forms_read_like_the_clean_file(form):
    curve = read(FORMS[form]).curve
    assert (curve.r == R).all()
    assert (curve.values == G).all()
    assert curve.sampling == "bins"


def test_metadata_through_a_spreadsheet():
    text = (
        CLEAN.replace("r,g\n", "r,g\n# density = 0.25,\n# jumps = [1.5],\n")
        .replace(",", ";")
        .replace(".", ",")
    )
    curve = read(text).curve
    assert (curve.density, curve.jumps) == (0.25, (1.5,))


@pytest.mark.parametrize(
    ("content", "phrase"),
    [
        (b"", "empty"),
        (bytes(range(256)) * 9, "binary"),
        ("r,g\n", "no rows"),
        (CLEAN[: CLEAN.rindex(",")], "line 41"),
        (CLEAN.replace("1.05,", "1.05,x"), "line 12"),
        (CLEAN.replace("\n0.05,", "\n#VALUE!,"), "line 2"),
        (CLEAN.replace(ROWS[20], "2.05,nan"), "line 22"),
        (CLEAN.replace(ROWS[20], "2.05,-1"), "line 22"),
        (CLEAN.replace(ROWS[20], "-2.05,1"), "line 22"),
        (CLEAN.replace(".", ","), "ambiguous"),
        (CLEAN.replace("r,g", "r,nnd"), "no column of g"),
        (gzip.compress(CLEAN.encode())[:-20], "truncated"),
        (FORMS["npy"][:-20], "truncated"),
        (FORMS["npz"][:-20], "truncated"),
        (numpy_file(np.save, np.array([{}], dtype=object)), "Python objects"),
        (lammps([G])[:300], "truncated"),
        (RDFDAT[:-300], "truncated"),
        (XVG.replace("Radial distribution", "Cumulative Number RDF"), "-cn"),
        (XVG.replace("# gmx rdf", "#   gmx rdf -f a.xtc -norm none"), "-norm none"),
    ],
    ids=lambda value: value if len(value) < 20 else "",
)
def test_bad_files_name_their_cause(cli, content, phrase):
    run = cli("nnd", "-", "--density", 0.3, stdin=content)
    assert run.code == 2
    assert phrase in run.err


def test_gromacs():
    reading = read(XVG, column="hw")
    assert (reading.table.format, reading.curve.dimension) == ("gromacs", 3)
    assert (reading.curve.values == G / 2).all()
    np.testing.assert_allclose(reading.curve.edges[:3], [0, 0.05, 0.15])
    assert "took 'OW' as g. The others are HW" in read(XVG).curve.warnings[0]


def test_gromacs_with_rounded_r():
    r = np.arange(400) * 0.0005
    curve = read("@TYPE xy\n" + "".join(f"{x:.3f} 1.0\n" for x in r)).curve
    np.testing.assert_allclose(curve.r, r)


def test_dlpoly():
    reading = read(gzip.compress(RDFDAT.encode()), column="HW-OW")
    assert (reading.table.format, reading.curve.dimension) == ("dlpoly", 3)
    assert reading.curve.density == pytest.approx(0.3)
    assert (reading.curve.values == G / 2).all()


@pytest.mark.parametrize(("columns", "dimension", "density"), [((), 3, None), ((count(G, 0.4, 2),), 2, 0.4)])
def test_vmd(columns, dimension, density):
    reading = read(table_text(R, G, *columns, header="", separator=" "))
    assert (reading.table.format, reading.curve.dimension, reading.curve.density) == (
        "vmd",
        dimension,
        density,
    )


@pytest.mark.parametrize("blocks", [3, 5, 100])
@pytest.mark.parametrize("lattice", [0, 1])
@pytest.mark.parametrize("averaged", [np.array, running])
def test_lammps_blocks(blocks, lattice, averaged):
    samples = noisy(blocks + lattice)
    samples[:lattice] = np.where(np.arange(len(R)) % 7 == 3, 9.0, 0.0)
    curve = read(lammps(averaged(samples), first_step=1000 - 1000 * lattice)).curve
    np.testing.assert_allclose(curve.values, samples[lattice:].mean(axis=0), atol=1e-4)
    expected = samples[lattice:].std(axis=0, ddof=1) / np.sqrt(blocks)
    assert curve.error.sum() == pytest.approx(expected.sum(), rel=0.1)
    assert (curve.dimension, curve.density) == (3, pytest.approx(0.3, rel=1e-3))
    assert any("running" in warning for warning in curve.warnings) == (averaged is running)
    assert any("step 0" in warning for warning in curve.warnings) == bool(lattice)


def test_slowly_drifting_blocks_are_no_running_average():
    samples = G * (1 + np.cumsum(noisy(40) - G, axis=0) / 4)
    np.testing.assert_allclose(read(lammps(samples)).curve.values, samples.mean(axis=0), atol=1e-4)


def test_lammps_overrides():
    samples = noisy(5)
    np.testing.assert_allclose(read(lammps(samples), blocks="last").curve.values, samples[-1], atol=1e-4)
    np.testing.assert_allclose(
        read(lammps(samples), skip_blocks=2).curve.values, samples[2:].mean(axis=0), atol=1e-4
    )


@pytest.mark.parametrize("cut", [4, 12, 300])
def test_last_block_cut_short(cut):
    reading = read(lammps(noisy(5))[:-cut])
    assert reading.table.blocks == 4
    assert "cut short" in reading.curve.warnings[0]


def test_real_running_average_equals_the_mean_of_its_blocks():
    one, other = (
        read((DATA / name).read_bytes()).curve for name in ("lammps-fluid.rdf", "lammps-fluid-running.rdf")
    )
    np.testing.assert_allclose(one.values, other.values, atol=1e-5)
    np.testing.assert_allclose(one.error, other.error, atol=2e-5)
    assert (one.dimension, other.dimension) == (3, 3)
    assert one.density == other.density == pytest.approx(0.3, rel=1e-3)


@pytest.mark.slow
def test_memory_does_not_grow_with_the_blocks():
    peaks = []
    for repeats in (15, 60):
        Path("blocks").write_text(lammps(noisy(20)) * repeats)
        tracemalloc.start()
        read_curve("blocks", "g", Input(), System())
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.3 * peaks[0]


def test_inspect_and_its_overrides(cli):
    report = json.loads(cli("inspect", "-", "--json", stdin=lammps(noisy(4))).out)
    expected = {"format": "lammps", "rows": 40, "blocks": 4, "sampling": "bins", "r_min": 0.05, "r_max": 3.95}
    assert expected.items() <= report.items()
    flags = ["--sampling", "points", "--jumps", "1,2", "--dimension", 2, "--density", 0.1, "--column", 3]
    report = json.loads(cli("inspect", "-", "--json", *flags, stdin=XVG).out)
    assert {
        "sampling": "points",
        "jumps": [1, 2],
        "dimension": 2,
        "density": 0.1,
        "column": "HW",
    }.items() <= report.items()


@pytest.mark.parametrize(("values", "phrase"), [(G * R**2 * 900, "raw counts"), (G * 0.7, "far from 1")])
def test_warnings_about_normalisation(values, phrase):
    assert any(phrase in warning for warning in read(table_text(R, values)).curve.warnings)


def test_digitised_curve(cli):
    rng = np.random.default_rng(2)
    r = rng.uniform(0.3, 4, 150)
    g = np.exp(-4 * (r**-12 - r**-6)) + 0.01 * rng.normal(size=len(r))
    columns = parse_csv(cli("nnd", "-", "--density", 0.3, "--dimension", 3, stdin=table_text(r, g)).out)
    fine = np.linspace(0.3, 4, 20_001)
    shell = 0.3 * 4 * np.pi * fine**2 * np.exp(-4 * (fine**-12 - fine**-6))
    expected = shell * np.exp(-np.cumsum(shell) * (fine[1] - fine[0]))
    assert np.abs(columns["nnd"] - np.interp(columns["r"], fine, expected)).max() < 0.05 * expected.max()
    assert (columns["nnd"] >= -1e-12).all()


SAMPLES = [text.encode() for text in (CLEAN, XVG, RDFDAT, lammps(noisy(3)))] + [FORMS["npy"], FORMS["npz"]]
DAMAGE = st.sampled_from(
    [b"", b"\n", b",", b" ", b"-", b"nan", b"inf", b"e300", b'"', b"#", b"\0", b"\xff", b"9999"]
)


@pytest.mark.slow
@settings(max_examples=80)
@given(
    st.sampled_from(SAMPLES),
    st.lists(
        st.tuples(st.floats(0, 1), st.sampled_from([0, 1, 5, 60, 9999]), DAMAGE), min_size=1, max_size=3
    ),
    st.sampled_from([1, 2, 3]),
)
def test_damaged_files_never_crash(cli, content, edits, dimension):
    for place, removed, inserted in edits:
        start = int(place * len(content))
        content = content[:start] + inserted + content[start + removed :]
    assert_no_crash(cli, content, dimension)


@settings(max_examples=60)
@given(
    st.lists(st.tuples(st.floats(0, 5), st.floats(-1, 3) | st.floats()), min_size=3, max_size=40),
    st.sampled_from(["r,g", "r,h", "r,G(r)", "q,S(q)", ""]),
    st.sampled_from([1, 2, 3]),
)
def test_any_numbers_never_crash(cli, rows, header, dimension):
    assert_no_crash(cli, table_text(*zip(*rows, strict=True), header=header).encode(), dimension)


def assert_no_crash(cli, content, dimension):
    Path("g").write_bytes(content)
    Path("c.toml").write_text(f'[system]\ndensity = 0.3\nd = 1.2\ndimension = {dimension}\n[input]\ng = "g"')
    state = ["--density", 0.3, "--dimension", dimension]
    for command in (
        ["inspect", "--json", "g"],
        ["nnd", "g", *state],
        ["solve", "c.toml", "--set", "grid.dr=0.1"],
    ):
        assert cli(*command).code in (0, 2, 3)


@pytest.mark.parametrize(
    ("header", "options", "phrase"),
    [
        ("r,g(r) × 100", {}, "'× 100'"),
        ("r (10^-1 nm),g", {}, "'10^-1'"),
        ("r,g", {"skip_blocks": 2}, "skip_blocks were not used"),
    ],
)
def test_what_is_not_applied_draws_a_warning(header, options, phrase):
    reading = read(table_text(R, G, header=header), **options)
    assert (reading.curve.values == G).all()
    assert phrase in " ".join(reading.curve.warnings)


def test_the_edges_of_bins_are_not_taken_for_points_in_silence():
    assert (
        "edges of bins" in read(table_text(EDGES[:-1], EDGES[1:], G, header="r_lo,r_hi,g")).curve.warnings[0]
    )


def test_other_columns_are_named_in_a_note():
    reading = read(table_text(R, G, 2 * G, header="r,g,smoothed"))
    assert "'smoothed'" in reading.provenance.notes[0]
    assert not read(CLEAN).provenance.notes


def test_the_unit_of_a_stated_density_is_used():
    table = table_text(R, G, header="r (Å),g")
    curve = read(f"# density = 250 nm^-3\n# d = 0.12 nm\n{table}").curve
    assert (curve.density, curve.d) == pytest.approx((0.25, 1.2))
    assert read(f"# density = 0.25 atoms/Å3\n{table}").curve.density == 0.25
    with pytest.raises(InputError, match="counts particles"):
        read(f"# density = 1.4 g/cm3\n{table}")
