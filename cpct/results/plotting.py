"""`plot`: from results, sweeps and fits, in memory or in their folders, to one figure and its file."""

from __future__ import annotations

import functools
import numbers
import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from cpct.errors import InputError, Remark
from cpct.machine.atomic import write_file
from cpct.machine.limits import LARGEST_NUMBER
from cpct.machine.source import STDIN
from cpct.model.contents import Contents, Kind
from cpct.results.curve_file import load_curves, stands_alone
from cpct.results.files import FIGURE_FORMATS, SWEEP_TABLE
from cpct.results.result import Result, load_result

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PathLike = str | os.PathLike[str]
_TWO_UNITS = Remark(
    "two-axes",
    "Each unit of conductivity has an axis of its own. A sweep shares that of a fit if its config and the table have "
    "units of the same kind, or if --factor converts it: 1 if they agree, or 0.01 from S/m to S/cm.",
)


class Drawing(NamedTuple):
    """A matplotlib figure, with the notes that `cpct plot` prints for the user about it."""

    figure: Figure
    notes: list[Remark]


def plot(
    results: Result | PathLike | Sequence[Result | PathLike],
    output: PathLike | None = None,
    *,
    y: str | Sequence[str] | None = None,
    x: str | None = None,
    log: bool = False,
    logx: bool = False,
    label: str | Sequence[str] | None = None,
    factor: float | None = None,
) -> Figure:
    """Plot the results of runs, of parameter sweeps or of conductivity fits, and return the matplotlib figure.

    Several runs are overlaid. A sweep's numbers are drawn against its parameters, and a fit may be drawn over a sweep.
    It does what `cpct plot` does; a notebook shows the figure, and it may be changed.

    Args:
        results: one of these, or a list: a `Result`; what `sweep` returns; the folder of a result, a sweep or a fit.
        output: a .png, .pdf or .svg to write. By default nothing is written.
        y: the curves or panels, such as ["g", "P"] or "all"; for a sweep, columns of its table.
        x: the column of a sweep's table along the x axis, or the measure of a loading.
        log, logx: a logarithmic y axis or colour scale, and a logarithmic x axis.
        label: a name in the legend for each result.
        factor: beside a fit, multiply a sweep's conductivity by this, in place of converting it by its unit.

    The curves have the shape (n,) of `curves["r"]`, and each gets a panel; those of a field, (n, n), are drawn as maps.

    Example:
        >>> rods = cpct.solve({"system": {"density": 0.5, "d": 1.5}, "potential": {"kind": "hard-core"}})
        >>> figure = cpct.plot(rods, "rods.png", y=["g", "P"])
        >>> [axes.get_ylabel() for axes in figure.axes]
        ['$g(r)$', '$P(r)$']
    """
    return drawing_of(results, output, y=y, x=x, log=log, logx=logx, label=label, factor=factor).figure


def drawing_of(
    results: Any, output: Any, *, y: Any, x: Any, log: bool, logx: bool, label: Any, factor: Any
) -> Drawing:
    """Check the arguments of `plot`, draw the figure, and write it if there is an `output`."""
    sources = _sources(results)
    suffix = None if output is None else _format_of(output)
    labels = _texts(label, "label")
    if labels and len(labels) != len(sources):
        raise InputError(
            f"There are {len(labels)} labels for {len(sources)} results. Give one --label for each."
        )
    if not (x is None or isinstance(x, str)):
        raise InputError(f"x = {x!r} cannot be used. Give one name, such as 'system.density'.")
    _check_factor(factor)
    from cpct.drawing.style import Options, save  # matplotlib loads slowly
    from cpct.results.plot import overlay, results_figure, sweeps

    quantities = tuple(name for names in _texts(y, "y") for name in _curve_names(names) if name)
    options = Options(quantities, x, logx, log, factor)
    swept, others = _opened(sources, labels)
    if factor is not None and not (swept and others):
        raise InputError(
            "--factor converts a sweep's conductivity to the unit of a fit. Name both, or leave it out."
        )
    if not others:
        figure = sweeps.sweeps_figure([table for table, _ in swept], [name for _, name in swept], options)
    elif not swept:
        figure = results_figure([result for result, _ in others], [name for _, name in others], options)
    elif all(result.kind is Kind.FIT for result, _ in others):
        figure = overlay.overlay_figure(swept, others, options)
    else:
        raise InputError("A sweep shares a figure only with other sweeps and with fits. Plot the run apart.")
    if suffix:
        write_file(Path(output), functools.partial(save, figure, suffix=suffix))
    has_two_units = swept and others and factor is None and len(figure.axes) > 1
    return Drawing(figure, [_TWO_UNITS] if has_two_units else [])


def folder_of(path: Path) -> Path:
    """Return the folder of a path that names a file, and any other path unchanged.

    For "-", which means standard input, it is the working directory.
    """
    return path.parent if path.is_file() or str(path) == STDIN else path


def _sources(results: Any) -> list[Result | Path]:
    """Turn the first argument of `plot`, one result or path or several of them, into a list of `Result`s and `Path`s.

    Raises `InputError` if it is empty or holds anything else.
    """
    is_several = isinstance(results, Iterable) and not isinstance(results, str | os.PathLike | Mapping)
    sources = list(results) if is_several else [results]
    if not sources or not all(isinstance(each, Result | str | os.PathLike) for each in sources):
        raise InputError(
            "There is nothing to plot. Give a Result, a sweep or the path of a folder, or a list of those."
        )
    return [each if isinstance(each, Result) else Path(each) for each in sources]


def _format_of(output: Any) -> str:
    """The format of a figure's file, by the end of its name."""
    if not isinstance(output, str | os.PathLike):
        raise InputError(
            "The second argument is the file to write. To overlay results, give them as one list."
        )
    suffix = Path(output).suffix.lower()[1:]
    if suffix not in FIGURE_FORMATS:
        raise InputError(f"-o {output} does not say which format to write. End it with .png, .pdf or .svg.")
    return suffix


def _texts(given: Any, argument: str) -> list[str]:
    """Turn an argument that is None, one string or several strings into a list of strings.

    Raises `InputError`, which names the `argument`, for anything else.
    """
    if given is None:
        return []
    texts = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    if not all(isinstance(text, str) for text in texts):
        raise InputError(f"{argument} = {given!r} cannot be used. Give a text, or a list of texts.")
    return texts


def _check_factor(factor: Any) -> None:
    """Raise `InputError` unless the factor that converts a unit of conductivity is None or a usable positive number."""
    if factor is None:
        return
    is_a_number = isinstance(factor, numbers.Real)
    if not (is_a_number and 1 / LARGEST_NUMBER < factor < LARGEST_NUMBER):
        raise InputError(
            f"--factor {format(factor, 'g') if is_a_number else repr(factor)} cannot be used. Give a number above 0, "
            "such as 0.01 from S/m to S/cm."
        )


def _curve_names(text: str) -> list[str]:
    """Split a text such as "g,P" into the names of curves.

    A single name such as g:a,b:c, the g between the species "a,b" and "c", stays whole.
    """
    names = text.split(",")
    is_one_partial = text[:2] in ("g:", "P:") and text.count(":") == 2 and names[-1] not in ("g", "P", "nnd")
    return [text] if is_one_partial else names


def _opened(
    sources: Sequence[Result | Path], labels: Sequence[str]
) -> tuple[list[tuple[Path, str]], list[tuple[Contents, str]]]:
    """Load what is to be plotted, and return two lists: the paths of parameter sweeps' tables, and all other results.

    Each item comes with its name for the legend. Without `labels`, a folder or a file goes by its name, and a result in
    memory by its number and its method.
    """
    swept: list[tuple[Path, str]] = []
    others: list[tuple[Contents, str]] = []
    for index, source in enumerate(sources):
        given = labels[index] if labels else None
        if isinstance(source, Result):
            number = f"{index + 1}: " if len(sources) > 1 else ""
            others.append((source, number + source.summary["method"] if given is None else given))
        elif stands_alone(source):
            others.append((load_curves(source), source.stem if given is None else given))
        else:
            folder = folder_of(source)
            name = folder.resolve().name if given is None else given
            if (folder / SWEEP_TABLE).exists():
                swept.append((folder / SWEEP_TABLE, name))
            else:
                others.append((load_result(source), name))
    return swept, others
