"""The way of every run, and the public functions that start one."""

import contextlib
import os
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from cpct.config.document import Document, load_document
from cpct.errors import InputError
from cpct.machine.monitor import Monitor
from cpct.results.result import Result
from cpct.runs.settle import settle
from cpct.runs.summary import result_of

ConfigLike = str | os.PathLike[str] | Mapping[str, Any]


def run(
    command: str, document: Document, monitor: Monitor | None = None, frames: Iterable[Any] | None = None
) -> Result:
    with _naming_the_fraction(document):
        problem, method = settle(command, document, frames)
        findings = method.run(problem, monitor or Monitor())
    return result_of(problem, method.kind, findings)


@contextlib.contextmanager
def _naming_the_fraction(document: Document) -> Iterator[None]:
    """Name the fraction that the config gives in an error about the density, which is all that the methods know."""
    try:
        yield
    except InputError as error:
        for key in ("system.volume_fraction", "system.weight_fraction"):
            if document.states(key) and error.key == "system.density":
                message = f"{key} = {document.value(key)} sets the density. {error}"
                raise InputError(message, key=key, related_keys=error.related_keys) from None
        raise


def solve(config: ConfigLike) -> Result:
    """g, nnd, P and the cluster statistics from theory.

    `config` is the path of a TOML file, or a mapping of the same shape. Nothing is written until
    `Result.save`. Raises `InputError` for a config or file that cannot be used, and
    `NoSolutionError` where the theory has no answer or misses the tolerance.
    """
    return run("solve", load_document(config))


def simulate(config: ConfigLike) -> Result:
    """The same quantities as `solve` by Monte Carlo, as bin means with standard errors."""
    return run("simulate", load_document(config))


def threshold(config: ConfigLike) -> Result:
    """Where a 2D or 3D fluid percolates: `d_c` at the config's density or, without one, `density_c` at its range."""
    return run("threshold", load_document(config))


def analyze(config: ConfigLike, frames: Iterable[Any] | None = None) -> Result:
    """The same quantities as `simulate`, and `d_c`, counted in the frames of the config's [trajectory].

    `frames` may yield (positions, box) in place of a file: an array of shape (particles, dimension),
    and the box's side lengths or its vectors as rows. For a [shape] it yields (positions, box, axes): the
    axes are vectors like the positions, whose lengths count if the shape has no size, or quaternions (w, x, y, z).
    """
    return run("analyze", load_document(config), frames=frames)
