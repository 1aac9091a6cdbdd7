"""The summary's `fitted`: for each key its `value`, `err`, 95% interval from `low` to `high`, and `unit`."""

import math
from collections.abc import Mapping
from typing import Any

from cpct.fitting.law.intervals import Interval
from cpct.fitting.model.cross import CONTACT, KEY
from cpct.fitting.model.estimate import NORMAL_QUANTILE, Estimate
from cpct.fitting.model.template import CONDUCTANCE, RESISTANCE, Template

Fitted = Mapping[str, Mapping[str, Any]]


def fitted_entries(estimate: Estimate, template: Template) -> Fitted:
    """The entries of the conductance, of the resistance if the config spells it so, and of the varied key."""
    fitted = {}
    for axis, key in ((CONTACT, CONDUCTANCE), (KEY, template.key)):
        if key:
            ends = estimate.interval(axis)
            low, high = (
                math.exp(end) if math.isfinite(end) and estimate.has_errors else None for end in ends
            )
            fitted[key] = _entry(math.exp(estimate.chosen[axis]), low, high, template.document.unit_of(key))
    return with_resistance(fitted) if template.contact_key == RESISTANCE else fitted


def with_resistance(fitted: Fitted) -> Fitted:
    """The entries with that of the contacts' resistance after that of their conductance."""
    own = fitted[CONDUCTANCE]
    low, high = (end and 1 / end for end in (own["high"], own["low"]))
    return {CONDUCTANCE: own, RESISTANCE: _entry(1 / own["value"], low, high, own["unit"] and "Ω"), **fitted}


def _entry(value: float, low: float | None, high: float | None, unit: str) -> dict[str, Any]:
    """One entry. Its error comes from the 95% interval, so that two errors mean as much with few rows as with many."""
    error = Interval(low, high).error_of(value) / NORMAL_QUANTILE if low and high else None
    return {"value": value, "err": error, "low": low, "high": high, "unit": unit}
