"""A table gives the same measurements however a laboratory saves it, or a refusal that names the remedy."""

import gzip
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pytest

from cpct.errors import InputError
from cpct.fitting.tables.columns import Choices
from cpct.fitting.tables.headings import heading_of
from cpct.fitting.tables.table import read_measurements
from cpct.readers.text.cells import cell_of

LOADING = [0.25, 0.5, 1.0, 1.5, 2.0, 3.0, 4.5]
SIGMA = [1.5e-12, 2.5e-12, 0.02, 0.25, 0.8, 2.5, 6.25]


def text(head, row, foot=""):
    rows = [
        row.format(x=x, s=s, r=1 / s, e=s / 10, log=np.log10(s), n=n + 1)
        for n, (x, s) in enumerate(zip(LOADING, SIGMA, strict=True))
    ]
    return "\n".join([head, *rows, foot]).lstrip("\n")


def read(content, **choices):
    Path("table").write_bytes(content.encode() if isinstance(content, str) else content)
    return read_measurements("table", Choices(**choices))[0]


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    return book


def saved(book):
    book.save("book.xlsx")
    return Path("book.xlsx").read_bytes()


def assert_the_table(reading, repeats=1):
    np.testing.assert_allclose(reading.data.loading, np.repeat(LOADING, repeats), rtol=1e-12)
    np.testing.assert_allclose(reading.data.conductivity, np.repeat(SIGMA, repeats), rtol=1e-12)


@pytest.mark.parametrize(
    ("cell", "mark", "expected"),
    [
        ("1,2·10⁻³", ",", (1.2e-3, None, "")),
        ("1.2 x 10^-3", ".", (1.2e-3, None, "")),
        ("10⁻⁹", ".", (1e-9, None, "")),
        ("3×10³", ".", (3e3, None, "")),
        ("1.2E−3", ".", (1.2e-3, None, "")),
        ("< 1e-12", ".", (1e-12, None, "<")),
        ("1.2 ± 0.1", ".", (1.2, 0.1, "")),
        ("(1.2 +/- 0.1)e-3", ".", (1.2e-3, 1e-4, "")),
        ("1.2 ± 0.1 × 10^-3", ".", (1.2e-3, 1e-4, "")),
        ("1.2 ± 1e-4", ".", (1.2, 1e-4, "")),
        ("1,234", ".", (1234, None, "")),
        ("1,234", ",", (1.234, None, "")),
        ("1.234,5", ",", (1234.5, None, "")),
        ("12 345.5", ".", (12345.5, None, "")),
    ],
)
def test_cells(cell, mark, expected):
    found = cell_of(cell, mark)
    assert (found.value, None if np.isnan(found.error) else found.error, found.bound) == expected
    assert not found.is_ambiguous


@pytest.mark.parametrize(
    ("heading", "name"),
    [
        ("CNT (wt%)", "wt%"),
        ("loading / wt %", "wt%"),
        ("vol.-%", "vol%"),
        ("Gew.-%", "wt%"),
        ("wt_percent", "wt%"),
        ("% (w/w)", "wt%"),
        ("volume_fraction", "volume_fraction"),
        ("Mass fraction (%)", "wt%"),
        ("phr", "phr"),
        ("phi", None),
        ("loading (%)", None),
    ],
)
def test_headings_of_loadings(heading, name):
    assert (heading_of(heading).role, heading_of(heading).measure.name) == ("loading", name)


@pytest.mark.parametrize(
    ("heading", "quantity", "unit"),
    [
        ("σ (S/m)", "conductivity", "S/m"),
        ("sigma [mS/cm]", "conductivity", "mS/cm"),
        ("σ / S cm⁻¹", "conductivity", "S/cm"),
        ("sigma_S_per_m", "conductivity", "S/m"),
        ("σ (µS/cm)", "conductivity", "μS/cm"),
        ("σ (10⁻³ S/m)", "conductivity", "mS/m"),
        ("σ × 10³ (S/m)", "conductivity", None),
        ("σ (Ω·cm)⁻¹", "conductivity", "S/cm"),
        ("conductivity (1/(ohm m))", "conductivity", "S/m"),
        ("Resistivity (Ω·cm)", "resistivity", "S/cm"),
        ("Volume resistivity (kOhm m)", "resistivity", "mS/m"),
        ("ρ (10^-1 Ω m)", "resistivity", "1e1 S/m"),
        ("Rs (Ohm/sq)", "resistivity", "S·sq"),
        ("R (MΩ)", "resistivity", "μS"),
        ("σ (1e-6 S/cm)", "conductivity", "μS/cm"),
        ("σ (1/Ωm)", "conductivity", "S/m"),
        ("σ (S/µm)", "conductivity", "MS/m"),
        ("Rs (Ω sq-1)", "resistivity", "S·sq"),
        ("log10 sigma", "conductivity", None),
        ("σ ± SD (S/m)", "conductivity", "S/m"),
    ],
)
def test_headings_of_values(heading, quantity, unit):
    found = heading_of(heading)
    assert (found.role, found.quantity, found.unit and found.unit.name) == ("value", quantity, unit)


@pytest.mark.parametrize(
    ("content", "measure", "has_errors"),
    [
        (text("CNT (wt%),σ (S/m)", "{x},{s}"), "wt%", False),
        (text("CNT (wt%);σ (S/m);std", "{x};{s};{e}").replace(".", ","), "wt%", True),
        (text("sigma\t±\tname\tvol%", "{s}\t{e}\tE-{n}\t{x}").encode("utf-16"), "vol%", True),
        (text("Run of May,\nT,25\n\nloading,conductivity\nwt%,S/m", "{x},{s}", "mean,2"), "wt%", False),
        (text('"loading\n(wt%)","Resistivity\n(Ω m)",rel. error (%)', "{x},{r},10"), "wt%", True),
        (text("# phi   sigma (S/m)", "{x}  {s} ± {e}"), None, True),
        (text("% CNT,log10 sigma", "{x},{log}"), None, False),
        (text("sample,CNT,σ", "S{n},{x} wt%,{s} S/m"), "wt%", False),
        (text("No,wt%,±,thickness (mm),σ,ρ (g/cm3)", "{n},{x},0.01,2.1,{s},1.2"), "wt%", False),
        (
            text("wt%,vol%,R (Ω),σ (S/m),Δσ (mS/m)", "{x},0.{n},{n},{s},{e}e3").replace("e-13e3", "e-10"),
            "wt%",
            True,
        ),
        (text("wt%,Conductivity (S/m),,\n,first,mean,sd", "{x},1,{s},{e}"), "wt%", True),
        (text("C60 wt% Volume resistivity (Ω m)", "{x} {r}"), "wt%", False),
        (text("wt% σ at 300 K", "{x} {s}"), "wt%", False),
        (text("", "{x} {s}"), None, False),
        (text("", "{s} {x}"), None, False),
        (text("name,sample weight,wt%,σ", "A,2.{n},{x},{s}", "Total,17,12.75,9.82"), "wt%", False),
        (text("Conductivity (S/m), CNT loading (wt%)\nphi,sigma", "{x},{s}"), None, False),
        (text("", "{n},{x},{s},{e}"), None, True),
        (gzip.compress(text("phr|sigma", "{x}|{s}").encode(), mtime=0), "phr", False),
        (f"wt%,{','.join(map(str, LOADING))}\nσ,{','.join(map(str, SIGMA))}", "wt%", False),
    ],
)
def test_ways_to_save_it(content, measure, has_errors):
    reading = read(content)
    assert_the_table(reading)
    assert reading.measure.name == measure
    np.testing.assert_allclose(reading.data.error / SIGMA, 0.1 if has_errors else np.nan, rtol=1e-9)


@pytest.mark.parametrize(
    "content",
    [
        text("wt%,σ1 (S/m),σ2 (S/m)", "{x},{s},{s}"),
        text("wt%,run A,run B", "{x},{s},{s}"),
        text("wt%,1,2", "{x},{s},{s}"),
        text("wt%,Resistivity (Ω m),\n,1,2", "{x},{r},{r}"),
        text("wt%,σ", "{x},{s}\n{x},{s}"),
        text("wt%,σ", "{x},{s}\n,{s}"),
    ],
)
def test_repeats(content):
    assert_the_table(read(content), repeats=2)


def test_rows_that_another_column_tells_apart_get_a_warning():
    assert "'T (K)'" in read(text("wt%,T (K),σ", "{x},300,{s}\n{x},350,{s}")).warnings[0]
    assert not read(text("wt%,repeat,σ", "{x},1,{s}\n{x},2,{s}")).warnings


def test_limits_zeros_and_missing_values():
    reading = read(text("wt%,ρ\nneat,1e15\n0.05,n/a\n0.1,>1e14\n0.2,inf", "{x},{r}", "6,<0.1"))
    assert reading.data.conductivity[:2].tolist() == [1e-14, 0]
    assert reading.data.is_limit.tolist() == [True] + [False] * 8
    assert [(row.line, row.reason) for row in reading.skipped] == [
        (2, "no loading"),
        (3, "no value"),
        (13, "only a lower limit"),
    ]


@pytest.mark.parametrize(
    ("content", "words", "choices"),
    [
        (text("wt%,σ 300 K,σ 350 K", "{x},{s},{e}"), "--column", {"column": ("300",)}),
        (text("resin wt%,CNT wt%,σ", "9{n},{x},{s}"), "--loading-column", {"loading_column": "2"}),
        (text("wt%,value", "{x},{log}"), "--quantity", {"quantity": "log10-conductivity"}),
        (text("", "{x},{s},{r}"), "--column", {"column": ("2",), "loading_column": "1"}),
    ],
)
def test_an_option_settles_what_the_table_does_not(content, words, choices):
    with pytest.raises(InputError, match=words):
        read(content)
    assert_the_table(read(content, **choices))


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (text("wt%,σ", "{x},{s}", "5,1.2.3"), "line 9: '1.2.3'"),
        (text("wt%,σ", "{x},{s}", "5,7,5"), "line 9 has more cells"),
        (text("wt%,σ", "{x},{s}").replace(".", ","), "decimal mark"),
        (
            text("wt%;σ", "{x};{s}", "5;1.250").replace(".", ",").replace("1,250", "1.250"),
            "between thousands",
        ),
        (text("wt%,σ", "{x},{s} S/m", "5,7 Ω m"), "differ in their unit"),
        (text("wt%,σ", "{x},{s} S/m", "5,7 mS/m\n6,8"), "differ in their unit"),
        (text("CNT,σ", "{x}%,{s}", "0.05,7"), "differ in their unit"),
        (text("wt%,σ", "{x},{s}", "vol%,ρ\n1,2\n2,1"), "second table"),
        (text("wt%,σ", "{x},{s}", "-1,2"), "cannot be a loading"),
        (text("wt%,σ", "{x},{s}", "150,2"), "more than the whole"),
        (text("wt%,ρ", "{x},{r}", "5,0"), "resistivity of 0"),
        ("only words\n", "no rows"),
        (b"\xd0\xcf\x11\xe0" + bytes(100), r"\.xls"),
        (b"PK\x03\x04" + bytes(100), "damaged"),
    ],
)
def test_refusals(content, words):
    with pytest.raises(InputError, match=words):
        read(content)


def test_a_workbook_with_titles_notes_and_cells_in_per_cent():
    rows = [[None, x / 100, s] for x, s in zip(LOADING, SIGMA, strict=True)]
    book = workbook(
        notes=[["mixed at", 60, 2]], data=[["Series 1"], [], [None, "CNT by weight", "σ (S/m)"], *rows]
    )
    for cell in book["data"]["B"]:
        cell.number_format = "0.00%"
    reading = read(saved(book))
    assert_the_table(reading)
    assert (reading.measure.name, reading.data.line[0]) == ("wt%", 4)


def test_two_sheets_of_data_need_a_choice():
    rows = [["wt%", "σ"], *zip(LOADING, SIGMA, strict=True)]
    content = saved(workbook(old=rows[:5], new=rows))
    with pytest.raises(InputError, match=r"'old', 'new'.*--sheet"):
        read(content)
    assert_the_table(read(content, sheet="new"))
    assert_the_table(read(content, sheet="2"))


def test_an_archive_that_is_no_workbook():
    with zipfile.ZipFile("other.zip", "w") as archive:
        archive.writestr("content.xml", "<a/>")
    with pytest.raises(InputError, match="another kind"):
        read(Path("other.zip").read_bytes())
