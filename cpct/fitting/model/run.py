"""Read a table, calibrate a config on it, and put the `Result` together."""

from dataclasses import replace

import numpy as np

from cpct.config.document import Document
from cpct.errors import InputError
from cpct.fitting import remarks as of_the_law
from cpct.fitting.measurements import Measurements
from cpct.fitting.model import verdict
from cpct.fitting.model.conversion import conductivity_scale, loading_scale
from cpct.fitting.model.estimate import AT_THE_THRESHOLD
from cpct.fitting.model.fitted import fitted_entries
from cpct.fitting.model.points import Points, points_of
from cpct.fitting.model.remarks import about_the_config, about_the_prediction, about_the_runs, heading_of
from cpct.fitting.model.search import Fit, final_fit, rough_fit
from cpct.fitting.model.simulator import Curve, Simulator
from cpct.fitting.model.template import CONDUCTANCE, RESISTANCE, Template, checked_model
from cpct.fitting.run import Request, measured_columns, rows_above, table_entries
from cpct.fitting.tables.sheets import Sheet
from cpct.fitting.tables.table import read_measurements
from cpct.fitting.tables.values import Skipped
from cpct.machine.monitor import Monitor
from cpct.model.conduction import Tunneling
from cpct.model.contents import Kind
from cpct.model.findings import Columns
from cpct.numerics import Array
from cpct.readers.remarks import Remarks
from cpct.results.files import ARCHIVE, CALIBRATED, FIT_TABLE, FORMAT, SUMMARY, remark_entries
from cpct.results.result import Result
from cpct.runs.settle import settle
from cpct.version import __version__

FILES = [f"{FIT_TABLE}.csv", "model.csv", "curves.png", CALIBRATED, ARCHIVE, SUMMARY]
# The loadings below the first conducting one, as shares of it, at which the model is drawn as long as it conducts.
_TOWARDS_THE_THRESHOLD = (0.95, 0.9, 0.85, 0.8, 0.7, 0.6)
_FEWEST_AFTER_A_FOOT = 3  # loadings; fewer would fit any model, and so contradict nothing


def calibrate(
    table: str | Sheet, request: Request, document: Document, vary: str | None, monitor: Monitor
) -> Result:
    """Fit the conductance of a config's contacts, and the key `vary` if one is given, to a table of measurements.

    Raises InputError if the table or the config cannot be used, and NoSolutionError if the model is far from the data.
    """
    if request.shape or request.filler_density or request.matrix_density:
        raise InputError(
            "--shape and the densities are for a fit without --model. Give them in the config, under [shape] and "
            "[material]."
        )
    reading, provenance = read_measurements(table, request.choices)
    document, config = checked_model(document)
    dimension = config.system.dimension or 1
    remarks = Remarks()
    scale = loading_scale(reading, document, dimension, remarks)
    sigma_unit, unit = conductivity_scale(reading, document.has_units, dimension, remarks)
    reading = replace(reading, measure=scale.measure, unit=unit)
    template = Template(document, config, scale, _varied_key(vary, remarks))
    data, cut = rows_above(reading.data, request.above)
    tunnels = isinstance(config.conduction, Tunneling)
    points = points_of(data, dimension, tunnels)
    if template.key and points.is_fitted.sum() == 1:
        raise InputError(
            f"Too few rows: one conducting loading cannot tell the conductance and {template.key} apart. Add rows, or "
            "leave out --vary."
        )

    problem, _ = settle("simulate", template.trial(points.loading[-1], 1.0, template.start))
    seed = problem.config.simulation.seed
    assert seed is not None
    rough = rough_fit(Simulator(template, sigma_unit, seed, monitor), points)
    if later := points.after_a_first_step:
        rough = _without_a_foot(rough, points_of(data, dimension, tunnels, later), remarks)
    verdict.check_reached(rough)
    points = rough.estimate.misfit.points
    fit = final_fit(rough)
    estimate = fit.estimate
    verdict.check_reached(fit)
    curve = fit.simulator.curve(estimate.chosen)

    is_fitted = reading.data.is_value & (reading.data.loading >= points.first_loading)
    rows = _left_out(data, cut, points, reading.skipped)
    about_rows = of_the_law.about_rows(rows, reading)
    fitted = fitted_entries(estimate, template)
    units = {key: entry["unit"] for key, entry in fitted.items()}
    doubts = list(verdict.about_the_fit(fit))
    fits = not any(doubt.code == verdict.NO_FIT for doubt in doubts)
    if fits:
        doubts += verdict.about_the_keys(estimate, template, units)
    model = _model_columns(fit, curve, points)
    of_the_runs = about_the_runs(curve, points, template)
    warnings = [*doubts, *reading.warnings, *remarks.warnings, *about_rows.warnings, *problem.warnings]
    warnings += [
        *of_the_law.about_the_box(reading.data.where(is_fitted), reading).warnings,
        *of_the_runs.warnings,
    ]
    notes = [*reading.notes, *remarks.notes, *about_rows.notes, *problem.notes, *about_the_config(template)]
    of_the_prediction = about_the_prediction(model) if fits else []
    notes += [*of_the_runs.notes, *of_the_prediction]
    summary = {
        "format": FORMAT,
        "version": __version__,
        "kind": Kind.FIT.value,
        "method": "model",
        "exact": False,
        "fitted": fitted,
        "model_fits": fits,
        "scatter": estimate.scatter if estimate.has_errors else None,
        "points": int(is_fitted.sum()),
        "loadings": len(np.unique(reading.data.loading[is_fitted])),
        "dimension": dimension,
        "seed": seed,
        **table_entries(reading, rows, request, provenance),
        **({"loading_unit": scale.unit} if scale.unit else {}),
        **remark_entries(warnings, notes),
        "files": FILES,
    }
    summary["options"] |= {"model": document.path and str(document.path), "vary": template.key}
    conductance, value = np.exp(estimate.chosen).tolist()
    heading = [*heading_of(fitted, doubts), *of_the_prediction]
    text = template.calibrated(points.loading.tolist(), conductance, value, heading)
    columns = measured_columns(reading.data, is_fitted) | {"model": _at(model, reading.data.loading)}
    return Result(
        {}, summary, {FIT_TABLE: columns, "model": model}, {CALIBRATED: np.array(text)}, {}, document.path
    )


def _without_a_foot(whole: Fit, later: Points, remarks: Remarks) -> Fit:
    """Fit the `later` points alone. Returns that fit if it contradicts the points before them, and else the `whole`."""
    if later.is_fitted.sum() < _FEWEST_AFTER_A_FOOT:
        return whole
    rest = rough_fit(whole.simulator, later)
    if not verdict.contradicts_the_first_points(whole.estimate, rest.estimate):
        return whole
    remarks.warn(
        "foot-left-out",
        f"The rows below the loading {later.first_loading:g} contradict the model that fits the others. They are taken "
        "for the plateau, or for a foot that conducts by tunneling, and left out. If they are the network's, the model "
        "does not describe it near the threshold.",
    )
    return rest


def _varied_key(vary: str | None, remarks: Remarks) -> str | None:
    """The key that --vary names, spelled as the summary has it; None if there is none besides the contacts."""
    if vary is None:
        return None
    section, _, rest = vary.strip().partition(".")
    name, dot, last = rest.rpartition(".")  # a species' name keeps its case
    key = f"{section.lower()}.{name}{dot}{last.lower()}" if rest else section.lower()
    if key in (CONDUCTANCE, RESISTANCE):
        remarks.note(
            "contacts-always-fitted", f"The contacts are fitted in any case, so --vary {key} adds nothing."
        )
        return None
    if not rest:
        raise InputError(
            f"--vary '{vary}' does not name a key. Write section.key, such as shape.length.", key=key
        )
    return key


def _left_out(data: Measurements, cut: Measurements, points: Points, skipped: list[Skipped]) -> list[Skipped]:
    """The rows that are not fitted, in order: those that were `skipped` or `cut` off, and those that do not conduct."""
    is_below = data.loading < points.first_loading
    rows = {
        *skipped,
        *of_the_law.rows_of(cut, of_the_law.CUT),
        *of_the_law.rows_of(data.where(is_below), of_the_law.PLATEAU),
        *of_the_law.rows_of(data.where(~is_below & ~data.is_value), of_the_law.STRAY),
    }
    return sorted(rows, key=lambda row: (row.line, row.reason))


def _model_columns(fit: Fit, curve: Curve, points: Points) -> Columns:
    """The columns of model.csv: the calibrated model at the points' loadings, and below them down to its threshold.

    `conductivity_err` is its own noise, and `calibration_err` what the fitted values leave open.
    """
    estimate = fit.estimate
    first = int(np.argmax(points.is_fitted))
    loadings = points.loading[first] * np.array(_TOWARDS_THE_THRESHOLD)
    below = replace(
        fit.simulator, loadings=loadings, particles=np.full(len(loadings), fit.simulator.particles[first])
    )
    outcomes = dict(zip(points.loading.tolist(), curve, strict=True))
    for index, loading in enumerate(loadings.tolist()):
        if (outcome := below.at(index, estimate.chosen)).excess >= AT_THE_THRESHOLD:
            break
        outcomes.setdefault(loading, outcome)
    errors = dict(zip(points.loading[first:].tolist(), estimate.curve_errors(), strict=True))
    order = sorted(outcomes)
    whole = Curve(outcomes[loading] for loading in order)
    sigma = whole.column("conductivity")
    return {
        "loading": np.array(order),
        "conductivity": sigma,
        "conductivity_err": sigma * whole.column("noise"),
        "box_excess": sigma * whole.column("excess"),
        "calibration_err": np.array(
            [errors.get(at, np.nan) if estimate.has_errors else np.nan for at in order]
        ),
        "particles": whole.column("particles"),
    }


def _at(model: Columns, loadings: Array) -> Array:
    """The model's conductivity at these loadings, interpolated on logarithmic axes; nan outside its own."""
    with np.errstate(divide="ignore", invalid="ignore"):
        x, y = np.log(model["loading"]), np.log(model["conductivity"])
        return np.exp(np.interp(np.log(loadings), x, y, left=np.nan, right=np.nan))
