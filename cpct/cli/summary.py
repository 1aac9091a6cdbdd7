"""The table of a result's numbers on the screen."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from cpct.cli.screen import DIGITS, as_text, show_table
from cpct.observables import UNIT_KEYS, quantity_in

if TYPE_CHECKING:
    from cpct.model.contents import Kind

# The labels for a summary that has an estimate of the true mean cluster size beside that of its theory.
_BESIDE_AN_ESTIMATE = {
    "mean_cluster_size": "mean cluster size of this theory",
    "estimated_cluster_size": "true one, estimated: believe this",
    "estimated_d_c": "true d_c, estimated",
}
_NOT_SHOWN = ("format", "version", "kind", "method", "exact", "sampling", "drifts", *UNIT_KEYS)
_COUNTED = ("trajectory", "simulation", "image")  # the methods that are said to count in a finite sample
_DIGITS_IF_NOT_EXACT = 6  # the significant digits of a value without an error, if the method is not exact
_RARE = 0.005  # a number of links that a smaller share of the units has is not worth a line
# The entries that a window has, but which tell of the whole run, so that they are shown for that.
_OF_THE_WHOLE_RUN = ("frames", "rigid_step")


def show_summary(summary: Mapping[str, Any], kind: "Kind") -> None:
    """Write the numbers of a result's summary to standard error as a table, with their labels, errors and units.

    A trajectory that drifts shows its first and its last window in place of its means, which would describe neither.
    """
    keys = [key for key in summary if not key.endswith("_err")]
    if shows_the_ends := summary.get("drifts") and summary["windows"] > 1:
        keys = _show_the_ends(summary, kind, keys)
    rows = [("method", _method(summary))]
    for key in keys:
        if _tells_nothing(key, summary, kind):
            continue
        label = quantity_in(summary, key).label
        text = _cell(key, summary)
        if "estimated_d_c" in summary:
            label = _BESIDE_AN_ESTIMATE.get(key, label)
            if key == "estimated_cluster_size" and summary[key] is None and summary["estimated_d_c"]:
                text = "infinite (percolated)"
        rows.append((label, text))
        if key == "links_per_particle" and "link_rule" in summary and summary[key] is not None:
            rows.append(("units by their links", _shares(summary["links_distribution"])))
    show_table("The whole run" if shows_the_ends else "", ("", ""), rows)


def _show_the_ends(summary: Mapping[str, Any], kind: "Kind", keys: Sequence[str]) -> list[str]:
    """Write the table of a trajectory's first and last window, and return those of the keys that are left to show."""
    windows = [summary["first_window"], summary["last_window"]]
    ends = [
        {**summary, **dict.fromkeys(key for each in windows for key in each), **window} for window in windows
    ]
    shared = [key for key in keys if key not in _OF_THE_WHOLE_RUN and any(key in each for each in windows)]
    varying = [key for key in shared if f"{key}_err" in summary or len({_cell(key, end) for end in ends}) > 1]
    shown = [key for key in varying if not all(_tells_nothing(key, end, kind) for end in ends)]
    rows = [("steps", *(_steps(window) for window in windows))]
    rows += [(quantity_in(summary, key).label, *(_cell(key, end) for end in ends)) for key in shown]
    show_table("The run drifts", ("", "first window", "last window"), rows)
    return [key for key in keys if key not in shown]


def _steps(window: Mapping[str, Any]) -> str:
    """The steps that a window covers, such as "0 to 900"."""
    return " to ".join(dict.fromkeys(f"{window[key]:.12g}" for key in ("first_step", "last_step")))


def _cell(key: str, summary: Mapping[str, Any]) -> str:
    """Format one entry of a summary, with its error, its unit and any range that it was fitted over."""
    quantity = quantity_in(summary, key)
    value = summary[key]
    if quantity.is_an_error_bound and value is not None:
        return f"{value:.1e}"
    digits = DIGITS if summary["exact"] else _DIGITS_IF_NOT_EXACT
    text = as_text(key, value, summary.get(f"{key}_err"), digits, quantity.unit)
    if low := summary.get(f"{key}_range_low"):  # of a window, whose range no note gives
        text += f" (over {low:,} to {summary[f'{key}_range_high']:,})"
    return text


def _shares(shares: Sequence[float]) -> str:
    """Format the shares of the particles, or molecules, that have 0, 1, 2, … links as lines such as "2: 31.5%".

    Numbers of links that hardly any has are left out.
    """
    return "\n".join(f"{count}: {share:.1%}" for count, share in enumerate(shares) if share >= _RARE)


def _method(summary: Mapping[str, Any]) -> str:
    """Format the name of a run's method for the screen, adding whether it is exact, approximate or sampled."""
    if summary["method"] in _COUNTED:
        return f"{summary['method']} (counted in a finite sample)"
    return f"{summary['method']} ({'exact' if summary['exact'] else 'approximate'})"


def _tells_nothing(key: str, summary: Mapping[str, Any], kind: "Kind") -> bool:
    """Whether an entry of a result's summary is left out of the table on the screen.

    That is so for lists and mappings, for bookkeeping such as the version, for flags that are false, and for numbers
    that do not apply to this run, such as a gel point that it lacks.
    """
    value = summary[key]
    if value is None:
        # A threshold lacks d or the density, and has no S. Listed bonds have no d, and so no eta.
        return kind.is_a_threshold or summary["d"] is None or quantity_in(summary, key).is_optional
    if key in ("wrapping_dimension", "percolation_strength"):
        return summary.get("wrapping_probability") == 0
    return value is False or key in _NOT_SHOWN or isinstance(value, list | dict)
