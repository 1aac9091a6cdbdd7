"""What a table of measurements says is used, or named as unused. Each table follows σ = 0.4·(φ − 0.8)²."""

import re
from pathlib import Path

import numpy as np
import openpyxl
import pytest

from cpct.fitting.tables.columns import Choices
from cpct.fitting.tables.table import read_measurements
from tests.awkward import check

LOADING = np.array([0.2, 0.4, 0.6, 1, 1.25, 1.5, 2, 2.5, 3, 4, 5])


def law(threshold=0.8, seed=0, noise=0.02):
    scatter = np.exp(noise * np.random.default_rng(seed).normal(size=len(LOADING)))
    return (0.4 * np.maximum(LOADING - threshold, 0) ** 2 + 1e-12) * scatter


def lines(form, values=None, **columns):
    """A line for each loading x, with its value s, that as m × 10^p, and its number n."""
    values = law() if values is None else values
    powers = np.floor(np.log10(values)).astype(int)
    columns |= {
        "x": LOADING,
        "s": values,
        "p": powers,
        "m": values / 10.0**powers,
        "n": range(1, len(LOADING) + 1),
    }
    return "".join(
        form.format(**dict(zip(columns, row, strict=True))) + "\n"
        for row in zip(*columns.values(), strict=True)
    )


RESISTIVITY = np.resize([1, 100, 1e-3], 11) / law()
OHMS = ["Ω·m", "Ohm cm", "kΩ m"] * 3 + ["Ω m", "Ω-cm"]
SIEMENS = ["S/m", "µS/cm"] * 5 + ["S m⁻¹"]


def holds(cli, content, **case):
    if content:
        Path("table.csv").write_text(content, encoding="utf-8")
    return check({"command": f"fit {'table.csv' if content else 'book.xlsx'}", "share": 0.02, **case}, cli)


def read(content, **choices):
    Path("table.csv").write_text(content, encoding="utf-8")
    return read_measurements("table.csv", Choices(**choices))[0]


@pytest.mark.parametrize(
    ("heading", "per_cent", "name"),
    [
        ("CNT (wt‰)", 10, "weight_fraction"),
        ("CNT (ppm by volume)", 1e4, "volume_fraction"),
        ("10^3 × volume fraction", 10, "volume_fraction"),
        ("volume fraction × 10⁴", 100, "volume_fraction"),
        ("Volume fraction (×10^-3)", 10, "volume_fraction"),
        ("vol% (x1e-2)", 100, "vol%"),
        ("weight fraction [10^-3]", 10, "weight_fraction"),
        ("weight fraction (×100)", 1, "weight_fraction"),
    ],
)
def test_a_factor_over_the_loadings_is_applied(heading, per_cent, name):
    reading = read(f"{heading},σ (S/m)\n" + lines("{y:g},{s}", y=per_cent * LOADING))
    assert (reading.measure.name, reading.warnings) == (name, [])
    np.testing.assert_allclose([100 * reading.measure.share(x) for x in reading.data.loading], LOADING)


def test_a_factor_that_may_be_meant_either_way_leaves_the_measure_unknown():
    content = "wt% ×10,σ (S/m)\n" + lines("{x},{s}")
    assert (read(content).measure.name, read(content).data.loading.tolist()) == (None, LOADING.tolist())
    assert "'×10'" in read(content).warnings[0]
    assert not read(content, measure="wt%").warnings


def test_a_refusal_of_the_fit_names_what_was_in_doubt(cli):
    holds(cli, "wt%,σ,exponent\n" + lines("{x},{m},{p}"), or_refused="'exponent' was not applied")


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("wt%,σ^0.5\n" + lines("{x},{s}", law() ** 0.5), r"'\^0'"),
        ("phi - phi_c,σ\n" + lines("{x},{s}"), "not understood"),
        ("wt%,σ × 10³ (S/m)\n" + lines("{x},{s}"), r"10\^3"),
        ("All values ×10^-3\nwt%,σ (S/m)\n" + lines("{x},{s}"), "line 1"),
        ("wt%,thermal conductivity (W/mK)\n" + lines("{x},{s}"), "thermal"),
        ("name,Void content (%),σ (S/m)\n" + lines("A{n},{x},{s}"), "Void content"),
        ("wt% σ\n" + lines("{x} {m:.3f} × 10 ^ {p}"), "column 3 was not applied"),
        ("wt%,log_sigma\n" + lines("{x},{y}", y=np.log(law())), "ln-conductivity"),
        ("wt%,R (Ω),thickness (mm)\n" + lines("{x},{s},{n}", 1 / law()), "specimens differ"),
        ("Sample wt% σ\n" + lines("EP {n} {x} {s}"), "more values than"),
        ("wt%,σ,outlier\n" + lines("{x},{s},no"), "'outlier'"),
        ("wt%,σ,exponent\n" + lines("{x},{m},{p}"), "'exponent'"),
    ],
    ids=lambda value: value[:24],
)
def test_what_is_not_understood_draws_a_warning(content, words):
    assert re.search(words, " ".join(read(content).warnings))


@pytest.mark.parametrize(
    "content",
    [
        "Sample,σ (S/m)\n" + lines("{n},{s}"),
        "Haze (%),σ (S/m)\n" + lines("{y},{s}", y=50 - LOADING),
    ],
    ids=["the numbers of the rows", "a share that falls"],
)
def test_a_column_that_cannot_be_the_loading_is_refused(content, cli):
    holds(cli, content, or_refused="--loading-column")


@pytest.mark.parametrize(
    "content",
    [
        "wt%;σ (S/m)\n" + lines("{x};{m:.3f}·10^{{{p}}}").replace(".", ","),
        "wt%,σ (S/m)\n" + lines("{x},${m:.3f}\\times10^{{{p}}}$"),
        "CNT content (wt%) Conductivity (S/m)\n" + lines("{x} {m:.3f} × 10^({p})"),
        "wt%\tσ (S/m)\n" + lines("{x}\t{m:.3f} E{p:+03d}"),
        "loading sigma\n" + lines("{x} wt% {s:.4g} S/m"),
        "wt%,σ (S/m),factor\n" + lines("{x},{m:.3f},x10^{p}"),
        "wt%,σ (S/m)\n" + lines("{x},{s}").replace("0.2,", "-0.03,"),
        '"loading" "sigma"\n' + lines('"{n}" {x} {s}'),
        "CNT content\tConductivity\nwt%\tS/m\n\tEpoxy/MWCNT\n" + lines("{x}\t{s}"),
    ],
    ids=[
        "braces",
        "TeX",
        "brackets between spaces",
        "a space before E",
        "units apart",
        "powers apart",
        "traced",
        "R",
        "Origin",
    ],
)
def test_numbers_as_labs_type_them(content, cli):
    holds(cli, content, summary={"threshold": 0.8, "exponent": 2, "prefactor": 0.4})


@pytest.mark.parametrize(
    "content",
    [
        "wt%,ρ,±,Einheit\n" + lines("{x},{r},{e},{u}", r=RESISTIVITY, e=RESISTIVITY / 10, u=OHMS),
        "wt%,σ,Δσ (mS/cm)\n" + lines("{x},{v} {u},{s}", v=np.resize([1, 1e4], 11) * law(), u=SIEMENS),
    ],
    ids=["a column of units", "units in the cells"],
)
def test_values_in_several_units_are_converted(content):
    reading = read(content)
    in_si = {"S/m": 1, "S/cm": 100}[reading.unit.name]
    np.testing.assert_allclose(in_si * reading.data.conductivity, law())
    np.testing.assert_allclose(in_si * reading.data.error, law() / 10)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("wt%,σ1 (S/m),σ2 (S/m)\n" + lines("{x},{s},{t}", t=3 * law(seed=1)), "σ2"),
        ("wt%,Batch 1,Batch 2\n" + lines("{x},{s},{t}", t=law(1.3, 1)), "Batch 2"),
        ("matrix,wt%,σ\n" + lines("PP,{x},{s}") + lines("PE,{x}1,{s}", law(1.3)), "'matrix'"),
        ("wt%,σ,sample\n" + lines("{x},{s},A") + lines("{x},{s},B", law(0.5)), "'sample'"),
        ("wt%,σ\n" + lines("{x},{s}") + "annealed\n" + lines("{x},{s}", law(0.5)), "line 14"),
    ],
    ids=["columns by a factor", "columns by their threshold", "a label", "samples", "blocks"],
)
def test_series_that_differ_are_not_pooled_in_silence(content, words):
    assert words in " ".join(read(content).warnings)


@pytest.mark.slow
def test_true_repeats_seldom_draw_a_warning():
    warned = 0
    for seed in range(100):
        repeats = {name: law(seed=3 * seed + index, noise=0.3) for index, name in enumerate("abc")}
        warned += bool(
            read(
                "wt%,Sample 1 (S/m),Sample 2 (S/m),Sample 3 (S/m)\n" + lines("{x},{a},{b},{c}", **repeats)
            ).warnings
        )
    assert warned <= 5


def workbook(rows):
    book = openpyxl.Workbook()
    for row in [["wt%", "σ (S/m)", "log"], *rows]:
        book.active.append(row)
    return book


def test_rows_that_a_workbook_filters_or_strikes_out(cli):
    book = workbook([[1.1, 5.0], [4.5, 1e-5], *zip(LOADING, law(), strict=True)])
    book.active.row_dimensions[2].hidden = True
    book.active["B3"].font = openpyxl.styles.Font(strike=True)
    book.save("book.xlsx")
    summary = holds(cli, None, summary={"threshold": 0.8, "exponent": 2})
    assert "rows 2, 3 are hidden" in summary["warnings"][0]


def test_a_unit_in_the_format_of_a_cell(cli):
    book = workbook([(x, s * (1000 if x < 2 else 1)) for x, s in zip(LOADING, law(), strict=True)])
    for x, (_, cell, _) in zip(LOADING, book.active[2 : len(LOADING) + 1], strict=True):
        cell.number_format = '0.00" mS/m"' if x < 2 else '0.00" S/m"'
    book.save("book.xlsx")
    holds(cli, None, summary={"threshold": 0.8, "exponent": 2, "prefactor": 0.4})


def test_a_formula_without_a_value_matters_only_in_a_column_that_is_read(cli):
    book = workbook([(x, s, "=LOG(B2)") for x, s in zip(LOADING, law(), strict=True)])
    book.save("book.xlsx")
    holds(cli, None, summary={"threshold": 0.8}, says="Not used: 'log'")
    workbook([(x, "=1/C2", 1 / s) for x, s in zip(LOADING, law(), strict=True)]).save("book.xlsx")
    holds(cli, None, or_refused="line 2: 'formula =1/C2'")
