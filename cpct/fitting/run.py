"""Read a table, fit the percolation law to it, and put the `Result` together."""

import math
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from cpct.errors import CpctError, InputError, Remark
from cpct.fitting import remarks
from cpct.fitting.aspect_ratio import SHAPES, Particles, threshold_range
from cpct.fitting.law.estimate import Law, fit_law
from cpct.fitting.measurements import Measurements
from cpct.fitting.remarks import NotesAndWarnings
from cpct.fitting.tables.columns import Choices
from cpct.fitting.tables.sheets import Sheet
from cpct.fitting.tables.table import read_measurements
from cpct.fitting.tables.values import Reading, Skipped
from cpct.machine.source import Provenance
from cpct.model.contents import Kind
from cpct.model.findings import Columns
from cpct.model.units import is_known
from cpct.numerics import Array
from cpct.results.files import ARCHIVE, FIT_TABLE, FORMAT, SUMMARY, remark_entries
from cpct.results.result import Result
from cpct.version import __version__

_PLATEAU_BELOW = 100.0  # a row that --above cuts off is plateau if it is this factor below all that are kept
_DENSITIES = (1e-6, 1e6)  # the bounds on the density of a material, in any usual unit


@dataclass(frozen=True)
class Request:
    """The options of one fit, named as the arguments of `api.fit`. Numbers that cannot be used raise `InputError`."""

    choices: Choices  # the options that say how to read the table
    above: float | None = None
    shape: str | None = None
    filler_density: float | None = None
    matrix_density: float | None = None

    def __post_init__(self) -> None:
        if self.above is not None and not math.isfinite(self.above):
            raise InputError(f"--above {self.above} cannot be used. Give a loading, in the table's own unit.")
        for name, density in (("filler", self.filler_density), ("matrix", self.matrix_density)):
            if density is not None and not _DENSITIES[0] < density < _DENSITIES[1]:
                raise InputError(
                    f"--{name}-density {density:g} cannot be used. Give one above 0, as in g/cm³."
                )


def fit_table(table: str | Sheet, request: Request) -> Result:
    """Read a table, fit the percolation law to it, and return the summary and the fitted rows as a `Result`.

    `table` is the path of a file, or the sheet of a mapping of columns.
    """
    reading, provenance = read_measurements(table, request.choices)
    densities = (request.filler_density, request.matrix_density)
    particles = None if request.shape is None else Particles.of(request.shape, reading.measure, densities)
    data, cut = rows_above(reading.data, request.above)
    try:
        law = fit_law(data, _shows_a_plateau(cut, data))
    except CpctError as error:  # what was in doubt in the table may be the cause
        raise type(error)(" ".join([str(error), *reading.warnings])) from None
    is_fitted = reading.data.is_value & (reading.data.loading >= law.levels.loading[law.split.start])
    fitted = reading.data.where(is_fitted)

    left_out = {*remarks.rows_of(cut, remarks.CUT), *remarks.left_out(law, data), *reading.skipped}
    rows = sorted(left_out, key=lambda row: (row.line, row.reason))
    shape_entries, about_the_shape = _aspect_ratio(law, particles) if particles else ({}, NotesAndWarnings())
    parts = [
        NotesAndWarnings(reading.notes, reading.warnings),
        remarks.about_rows(rows, reading),
        remarks.about_the_threshold(law, data, reading),
        remarks.about_the_scatter(law, fitted, reading),
        remarks.about_the_box(fitted, reading),
        about_the_shape,
    ]
    if any(densities) and not (particles and particles.material):
        words = "The densities are not used: they serve --shape, with a loading by weight."
        parts.append(NotesAndWarnings(notes=[Remark("unused-densities", words)]))
    warnings = [warning for part in parts for warning in part.warnings]
    notes = [*(note for part in parts for note in part.notes), _about_the_prefactor(reading)]
    summary = {
        "format": FORMAT,
        "version": __version__,
        "kind": Kind.FIT.value,
        "method": "fit",
        "exact": False,
        **_finite_or_none(_parameters(law)),
        "threshold_fixed": remarks.is_fixed(law),
        "points": len(fitted.line),
        "loadings": len(law.split.profile.rise.loading),
        **({"shape": request.shape} if particles else {}),
        **_finite_or_none(shape_entries),
        **table_entries(reading, rows, request, provenance),
        **remark_entries(warnings, notes),
        "files": [f"{FIT_TABLE}.csv", ARCHIVE, SUMMARY],
    }
    return Result({}, summary, {FIT_TABLE: _columns(law, reading.data, is_fitted)}, {}, {})


def table_entries(
    reading: Reading, left_out: list[Skipped], request: Request, provenance: Provenance | None
) -> dict[str, Any]:
    """The entries of a fit's summary that say which table was read, how, and which of its rows were left out."""
    options = asdict(request) | asdict(request.choices)
    has_density_unit = (
        reading.measure.basis == "density" and reading.unit_in_title and is_known(reading.unit_in_title)
    )
    return {
        "measure": reading.measure.name,
        "loading_unit": reading.unit_in_title if has_density_unit else reading.measure.unit or None,
        "quantity": reading.quantity,
        "prefactor_unit": reading.unit.name if reading.unit else None,
        "left_out": [
            {"line": row.line, "loading": row.loading, "reason": str(row.reason)} for row in left_out
        ],
        "options": {key: value for key, value in options.items() if key != "choices" and value != ()},
        "inputs": {"table": {"path": provenance.path, "sha256": provenance.sha256}} if provenance else {},
    }


def rows_above(data: Measurements, above: float | None) -> tuple[Measurements, Measurements]:
    """Divide the measurements into those at loadings above `above` and the others; None keeps them all.

    Raises `InputError` if none is kept.
    """
    kept = data.loading > (-math.inf if above is None else above)
    if not kept.any():
        raise InputError(
            f"--above {above:g} leaves no rows: the highest loading is {data.loading.max():g}. Lower it; it is in "
            "the table's own unit."
        )
    return data.where(kept), data.where(~kept)


def _shows_a_plateau(cut: Measurements, kept: Measurements) -> bool:
    """Tell whether the measurements that the user cut off at low loadings (--above) include an insulating sample.

    A sample counts as one if it conducts over 100 times less than every measurement that is `kept`.
    """
    return bool((_PLATEAU_BELOW * cut.conductivity < kept.conductivity.min()).any())


def _finite_or_none(numbers: dict[str, float]) -> dict[str, float | None]:
    """The numbers as plain floats for the summary, with None for nan and infinity, which JSON lacks."""
    return {key: float(value) if math.isfinite(value) else None for key, value in numbers.items()}


def _parameters(law: Law) -> dict[str, float]:
    """The summary's entries for the fitted law: its parameters with their errors and intervals, and the scatter."""
    prefactor = math.exp(law.log_prefactor)
    return {
        "threshold": law.threshold,
        "threshold_err": law.errors.threshold.error_of(law.threshold),
        "threshold_low": law.intervals.threshold.low,
        "threshold_high": law.intervals.threshold.high,
        "exponent": law.exponent,
        "exponent_err": law.errors.exponent.error_of(law.exponent),
        "exponent_low": law.intervals.exponent.low,
        "exponent_high": law.intervals.exponent.high,
        "prefactor": prefactor,
        "prefactor_err": prefactor * law.errors.log_prefactor.error_of(law.log_prefactor),
        "background": law.split.background,
        "scatter": law.split.profile.scatter,
    }


def _about_the_prefactor(reading: Reading) -> Remark:
    """The note that gives the unit of the prefactor σ₀, and the unit of loading for which it holds."""
    unit = reading.unit.name if reading.unit else "the table's unit"
    if "resistivity" in reading.quantity:
        unit = f"{unit}, the inverse of the table's unit" if reading.unit else f"the inverse of {unit}"
    loading = f"in {reading.measure.unit}" if reading.measure.unit else "as the table gives it"
    return Remark("prefactor-unit", f"The prefactor is in {unit}, for a loading {loading}.")


def _aspect_ratio(law: Law, particles: Particles) -> tuple[dict[str, float], NotesAndWarnings]:
    """Estimate the filler's aspect ratio from the fitted percolation threshold.

    Returns the entries for the result's summary (the critical volume fraction, and the ratio with its error and
    interval), and the notes and warnings for the user on the estimate.
    """
    ratio = particles.aspect_ratio(law.threshold, law.errors.threshold, law.intervals.threshold)
    share = particles.volume_fraction(law.threshold)
    possible = threshold_range(particles.shape)
    entries = {
        "volume_fraction_c": share,
        "aspect_ratio": ratio.value,
        "aspect_ratio_err": ratio.error,
        "aspect_ratio_low": ratio.low,
        "aspect_ratio_high": ratio.high,
    }
    limits = f"randomly placed {particles.shape}s have theirs between {100 * possible.low:.1g}% and {possible.high:.0%}"
    if math.isnan(ratio.value):
        warning = Remark(
            "no-aspect-ratio", f"No aspect ratio has a threshold of {100 * share:.3g}% by volume: {limits}."
        )
        return entries, NotesAndWarnings(warnings=[warning])
    note = Remark(
        "aspect-ratio-estimated",
        f"The aspect ratio is an estimate: the {SHAPES[particles.shape]} over the thickness of straight, equal, "
        f"randomly placed {particles.shape}s that may overlap and have this threshold. Bent, bundled or aligned ones "
        "act as if shorter. Its error includes that of the branching estimate, but not that of this model.",
    )
    if math.isnan(ratio.low) or math.isnan(ratio.high):
        return entries, NotesAndWarnings(
            [note],
            [Remark("aspect-ratio-unbounded", f"The aspect ratio's interval is open at one end: {limits}.")],
        )
    return entries, NotesAndWarnings([note])


def _columns(law: Law, data: Measurements, is_fitted: Array) -> Columns:
    """The columns of fit.csv: each measurement, whether it was fitted, and the law's conductivity at its loading."""
    # Counted from the first fitted loading, the distance keeps its digits however close the threshold is.
    profile = law.split.profile
    distance = data.loading - profile.rise.loading[0] + profile.best.gap
    logs = np.log(distance, out=np.full(len(distance), -np.inf), where=distance > 0)
    return measured_columns(data, is_fitted) | {"law": np.exp(law.log_prefactor + law.exponent * logs)}


def measured_columns(data: Measurements, is_fitted: Array) -> dict[str, Array]:
    """The columns of fit.csv that hold the measurements, and whether each was fitted."""
    return {
        "line": data.line,
        "loading": data.loading,
        "conductivity": data.conductivity,
        "conductivity_err": data.error,
        "is_limit": data.is_limit.astype(int),
        "fitted": is_fitted.astype(int),
    }
