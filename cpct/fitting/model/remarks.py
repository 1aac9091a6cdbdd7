"""What a calibration says of the config, of its simulations, and of the predictions that can be made from it."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from cpct.errors import Remark, joined_with_and
from cpct.fitting.model.estimate import AT_THE_THRESHOLD
from cpct.fitting.model.points import Points
from cpct.fitting.model.simulator import Curve
from cpct.fitting.model.template import NOT_IN_TRIALS, Template
from cpct.fitting.remarks import NotesAndWarnings
from cpct.fitting.tables.sweeps import BOX_WARNING
from cpct.model.findings import Columns
from cpct.numerics.notation import plus_minus

# The warnings of a run that its box may be too small. A calibration measures that itself, and has it in its errors.
_OF_THE_BOX = (BOX_WARNING, "box-small-for-shapes")
_NOTABLE_EXCESS = 0.15  # a point is named if a larger share of the model's σ there may be due to the box


def about_the_config(template: Template) -> Iterator[Remark]:
    """Yield notes on the keys of the config that the calibration does not fit or use, and on those that it rewrites."""
    config = template.config
    tables = template.document.tables
    key = template.scale.key
    if template.has_pair_conductances:
        yield Remark(
            "pairs-not-fitted",
            "The conductances of [[pair]] stay as they are. Only that of [conduction] is fitted, which the other "
            "pairs take.",
        )
    if config.has_own_loadings:
        yield Remark(
            "blend-scaled",
            "The table's loading is taken for that of all species that link, and the species are scaled together. So "
            f"that one key sweeps them, calibrated.toml has {key}, and their fractions by number.",
        )
    elif config.amount_key not in (None, key):
        yield Remark(
            "loading-replaced",
            f"{config.amount_key} is replaced by the table's {key}, in calibrated.toml too.",
        )
    if config.sweep and not template.keeps_its_sweep:
        yield Remark(
            "sweep-replaced", "calibrated.toml sweeps the table's loadings, in place of the config's [sweep]."
        )
    if unused := [f"[{name}]" for name in NOT_IN_TRIALS if name in tables and name != "sweep"]:
        verb = "are" if len(unused) > 1 else "is"
        yield Remark(
            "unused-key",
            f"{joined_with_and(unused)} {verb} not used by the fit, and only passed on to calibrated.toml.",
        )


def about_the_runs(curve: Curve, points: Points, template: Template) -> NotesAndWarnings:
    """The notes on the boxes of the final simulations, and the warnings of those runs, one of each kind."""
    particles = curve.column("particles")
    sizes = " to ".join(f"{count:,}" for count in sorted({particles.min(), particles.max()}))
    settings = template.config.simulation
    limit = (
        "simulation.particles is the most"
        if settings.particles
        else "simulation.particles would set the most"
    )
    notes = [
        Remark(
            "boxes-chosen",
            f"The model was simulated with {sizes} particles, as each loading needs; {limit}. The errors include its "
            "noise and the effect of those boxes.",
        )
    ]
    excess = curve.column("excess")
    if (is_near := points.is_fitted & (excess > _NOTABLE_EXCESS)).any():
        loadings = joined_with_and([f"{loading:g}" for loading in points.loading[is_near]])
        notes.append(
            Remark(
                "model-depends-on-box",
                f"At the loading {loadings} the model is so near its threshold that up to {excess[is_near].max():.0%} "
                "of its σ may be due to the box, and it counts for less there. Raise simulation.particles for more.",
            )
        )
    warnings = {
        each.code: each for outcome in curve for each in outcome.warnings if each.code not in _OF_THE_BOX
    }
    return NotesAndWarnings(notes, list(warnings.values()))


def about_the_prediction(model: Columns) -> list[Remark]:
    """The note on how uncertain the calibration leaves σ and the loading for a given σ; none if that is unknown."""
    is_known = np.isfinite(model["calibration_err"]) & (
        model["box_excess"] < AT_THE_THRESHOLD * model["conductivity"]
    )
    if not is_known.any():
        return []
    loading, sigma, error = (model[name][is_known] for name in ("loading", "conductivity", "calibration_err"))
    of_the_loading = ""
    if len(loading) > 1:
        slopes = np.gradient(np.log(sigma), np.log(loading))
        of_the_loading = f", and the loading for a given σ by {_per_cent(error / sigma / np.abs(slopes))}"
    words = (
        f"Within the table's range, the calibration leaves σ uncertain by {_per_cent(error / sigma)}{of_the_loading} "
        "(one error). The errors of `cpct simulate` and `cpct sweep` on calibrated.toml do not include that."
    )
    return [Remark("calibration-error", words)]


def _per_cent(shares: Iterable[float]) -> str:
    """The range of some shares as text, such as "3.1% to 12%"."""
    values = sorted(shares)
    return " to ".join(
        dict.fromkeys(f"{float(f'{100 * share:.2g}'):g}%" for share in (values[0], values[-1]))
    )


def heading_of(fitted: Mapping[str, Mapping[str, Any]], doubts: Iterable[Remark]) -> list[str]:
    """The lines of comment at the top of calibrated.toml: the fitted values with their errors, and the doubts."""
    lines = ["Calibrated by `cpct fit --model`. The errors of a run of this config do not include these:"]
    for key, entry in fitted.items():
        value = plus_minus(entry["value"], entry["err"]) if entry["err"] else f"{entry['value']:.3g}"
        lines.append(
            f"  {key} = {value} {entry['unit']}".rstrip()
            + ("" if entry["err"] else ", not fixed by the data")
        )
    return [*lines, *(f"Warning: {doubt}" for doubt in doubts)]
