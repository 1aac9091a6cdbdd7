"""The function `fit`, as a script calls it, and the codes of a fit's warnings and notes."""

import json
import re
from pathlib import Path

import numpy as np
import openpyxl
import pytest

import cpct
from cpct import fit
from cpct.drawing.style import Options
from cpct.results.plot import results_figure
from cpct.results.plot.overlay import overlay_figure

LOADING = [0.2, 0.5, 1, 1.5, 2, 3, 4, 5]
SIGMA = [1e-12, 2e-12, 0.12, 1.5, 4.2, 15, 30, 53]
TABLE = {"CNT (wt%)": LOADING, "σ (S/m)": SIGMA}
BOX = "conductivity-depends-on-box"
OLD_BOX_WARNING = "The conductivity depends on the box: it is near the threshold."


class DataFrame:
    """Like that of pandas, it is no Mapping, may repeat a heading, and has no truth value."""

    def __init__(self, *pairs):
        self.pairs = pairs

    def items(self):
        yield from self.pairs

    def __bool__(self):
        raise ValueError("ambiguous")


def written(table, name="data.csv"):
    """The path of a CSV file with these columns."""
    headings, columns = zip(*table.items(), strict=True)
    rows = [
        ["" if cell is None or cell is np.ma.masked or cell != cell else str(cell) for cell in row]
        for row in [headings, *zip(*columns, strict=True)]
    ]
    Path(name).write_text("\n".join(map(",".join, rows)), encoding="utf-8")
    return Path(name)


def without_inputs(result):
    return {key: value for key, value in result.summary.items() if key != "inputs"}


def sweep(message, codes=None):
    """The folder of a sweep whose point in line 4 has this message and, unless they are None, these codes."""
    table = {
        "system.weight_fraction": [loading / 100 for loading in LOADING],
        "status": ["ok"] * 8,
        "message": ["", "", message, *[""] * 5],
        "conductivity": SIGMA,
    }
    if codes is not None:
        table["warning_codes"] = ["", "", codes, *[""] * 5]
    Path("curve").mkdir(exist_ok=True)
    return written(table, "curve/sweep.csv").parent


def test_it_gives_what_the_command_gives_and_writes_nothing(cli):
    path = written(TABLE)
    result = fit(path, above=np.float32(0.25), loading_column=1, column=np.int64(2), measure="wt%")
    assert list(Path().iterdir()) == [path]
    options = ("--above", 0.25, "--loading-column", 1, "--column", 2, "--measure", "wt%")
    assert json.loads(json.dumps(result.summary)) == json.loads(cli("fit", path, *options, "--json").out)


@pytest.mark.parametrize(
    "table",
    [
        TABLE,
        {"vol%": np.array(LOADING), "resistivity": 1 / np.array(SIGMA), "error (%)": range(5, 13)},
        {"sample": list("abcdefgh"), "phi": LOADING, "sigma": ["<1e-12", None, *SIGMA[2:-1], np.nan]},
        {"wt%": LOADING, "log10 σ": np.ma.masked_greater(np.log10(SIGMA), 1.6)},
        DataFrame(("wt%", LOADING), ("σ", SIGMA), ("σ", 1.01 * np.array(SIGMA))),
    ],
    ids=["lists", "arrays", "text and gaps", "masked", "a data frame"],
)
def test_a_mapping_is_read_as_a_file_is(table):
    from_mapping = fit(table)
    from_file = fit(written(table))
    assert without_inputs(from_mapping) == without_inputs(from_file)
    np.testing.assert_equal(dict(from_mapping.tables["fit"]), dict(from_file.tables["fit"]))
    assert from_mapping.summary["threshold"] == pytest.approx(0.8, abs=0.02)


def test_columns_that_are_only_numbered_have_no_headings():
    assert fit(dict(enumerate([LOADING, SIGMA]))).tables["fit"]["loading"].tolist() == LOADING


def test_one_column_or_several():
    table = {"wt%": LOADING, "Monday": SIGMA, "Friday": SIGMA}
    points = [fit(table, column=column).summary["points"] for column in ("Friday", 2, ["Monday", 3])]
    assert points == [6, 6, 12]


def test_a_sheet_by_its_number():
    book = openpyxl.Workbook()
    second = book.create_sheet("second")
    for row in [list(TABLE), *zip(LOADING, SIGMA, strict=True)]:
        second.append(row)
    book.save("book.xlsx")
    assert fit("book.xlsx", sheet=2).summary["threshold"] == fit(TABLE).summary["threshold"]


def test_the_fit_of_a_mapping_is_saved_and_drawn():
    result = fit(TABLE)
    result.save("saved")
    loaded = cpct.load_result("saved")
    assert (loaded.summary, loaded.summary["inputs"]) == (result.summary, {})
    assert len(results_figure([loaded], ["lab"], Options()).axes) == 2
    assert len(overlay_figure([(sweep("") / "sweep.csv", "curve")], [(loaded, "lab")], Options()).axes) == 2


@pytest.mark.parametrize(
    ("table", "options", "words"),
    [
        (None, {}, "a path, or a mapping"),
        (np.ones((8, 2)), {}, "a path, or a mapping"),
        ("missing.csv", {}, "does not exist"),
        ("a\0b", {}, "not a path"),
        (".", {}, "without a sweep.csv"),
        ({}, {}, "no columns"),
        ({"wt%": [], "σ": []}, {}, "no rows"),
        (TABLE | {"T": [300]}, {}, "'T' has 1"),
        (TABLE | {"T": 300}, {}, "one-dimensional"),
        (TABLE | {"T": "abcdefgh"}, {}, "one-dimensional"),
        (TABLE | {"T": dict(enumerate(SIGMA))}, {}, "one-dimensional"),
        (TABLE | {"T": np.ones((8, 2))}, {}, "one-dimensional"),
        (TABLE | {"σ (S/m)": [1j + value for value in SIGMA]}, {}, "no rows"),
        (TABLE | {"σ (S/m)": [*SIGMA[:-1], [1, 2]]}, {}, "line 9"),
        (TABLE | {"σ (S/m)": [*SIGMA[:-1], 10**5000]}, {}, "too large"),
        (TABLE, {"sheet": 1}, "no sheets"),
        (TABLE, {"above": "1"}, "above .* a number"),
        (TABLE, {"above": 10**400}, "above inf"),
        (TABLE, {"filler_density": True}, "filler_density .* a number"),
        (TABLE, {"matrix_density": -1}, "above 0"),
        (TABLE, {"shape": ["rod"]}, "shape .* a string"),
        (TABLE, {"measure": "mol%"}, "Choose from"),
        (TABLE, {"column": 2.0}, "column .* integer"),
        (TABLE, {"column": [None]}, "column .* integer"),
        (TABLE, {"column": 3}, "columns 1 to 2"),
        (TABLE, {"loading_column": -1}, "number from 1"),
    ],
)
def test_a_bad_argument_is_an_input_error(table, options, words):
    with pytest.raises(cpct.InputError, match=words):
        fit(table, **options)


def test_the_summary_has_its_kind_and_a_code_for_each_remark():
    summary = fit({"wt%": [*LOADING, 6], "σ": [*SIGMA, "n/a"], "T": [300] * 9}).summary
    assert " ".join(summary).startswith("format version kind ")
    assert " warnings warning_codes notes note_codes " in " ".join(summary)
    assert summary["kind"] == "fit"
    warnings = dict(zip(summary["warning_codes"], summary["warnings"], strict=True))
    notes = dict(zip(summary["note_codes"], summary["notes"], strict=True))
    assert warnings["row-without-value"] == "Left out, no value: line 10 (6 wt%)."
    assert notes["unused-columns"].startswith("Not used: 'T'")
    assert all(re.fullmatch(r"[a-z]+(-[a-z]+){1,3}", code) for code in (*warnings, *notes))
    texts = [*warnings.values(), *notes.values(), *(row["reason"] for row in summary["left_out"])]
    assert set(map(type, texts)) == {str}


def test_a_sweeps_points_that_depend_on_the_box_are_found_by_their_code():
    summary = fit(sweep("Other words.", f"not-equilibrated {BOX}")).summary
    assert summary["warning_codes"][-1] == BOX
    assert "on the box in line 4 (0.01)," in summary["warnings"][-1]
    assert BOX not in fit(sweep(OLD_BOX_WARNING, "not-equilibrated")).summary["warning_codes"]


def test_a_sweep_that_was_stored_without_codes_gives_the_same_result():
    assert without_inputs(fit(sweep(OLD_BOX_WARNING))) == without_inputs(fit(sweep(OLD_BOX_WARNING, BOX)))
    assert BOX in fit(sweep(OLD_BOX_WARNING, "nan")).summary["warning_codes"]  # as resumed by a later release
    assert BOX not in fit(sweep("Other words.")).summary["warning_codes"]


def test_a_first_row_of_1_and_2_is_data_and_no_line_that_numbers_repeats():
    result = fit({"wt%": [1, 2, 3, 4, 5, 6], "sigma": [2, 30, 90, 200, 330, 500]})
    assert result.tables["fit"]["loading"].tolist() == [1, 2, 3, 4, 5, 6]
