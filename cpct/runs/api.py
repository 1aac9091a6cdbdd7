"""The way of every run, and the public functions that start one."""

import contextlib
import os
from collections.abc import Iterable, Iterator, Mapping
from typing import TYPE_CHECKING, Any

from cpct.config.document import Document, load_document
from cpct.config.values import values_in
from cpct.errors import InputError, joined_with_and
from cpct.machine.monitor import Monitor
from cpct.model.loading import is_a_fraction
from cpct.results.result import Result
from cpct.runs.settle import settle
from cpct.runs.summary import result_of

if TYPE_CHECKING:
    from cpct.readers.trajectories.given_frame import Frame

ConfigLike = str | os.PathLike[str] | Mapping[str, Any]


def run(command: str, document: Document, monitor: Monitor | None = None, frames: Any = None) -> Result:
    """Run a command such as "solve" on a config: fill in the defaults, choose the method, and return its `Result`.

    `frames` are particle positions that `analyze` takes in place of a trajectory's file.
    """
    with _naming_the_fraction(document):
        problem, method = settle(command, document, frames)
        findings = method.run(problem, monitor or Monitor())
    return result_of(problem, method.kind, findings)


@contextlib.contextmanager
def _naming_the_fraction(document: Document) -> Iterator[None]:
    """Reword any `InputError` about the density within the block, if the user gave a volume or weight fraction.

    The computations know only the number density, so the message gets the name of the key that the user did write.
    """
    try:
        yield
    except InputError as error:
        given = [each for each in values_in(document.tables) if is_a_fraction(each.key)]
        if error.key != "system.density" or document.states(error.key) or not given:
            raise
        cause = joined_with_and([f"{each.key} = {each.given}" for each in given])
        message = f"{cause} set{'s' * (len(given) == 1)} the density. {error}"
        related = [*error.related_keys, *(each.key for each in given[1:])]
        raise InputError(message, key=given[0].key, related_keys=related) from None


def solve(config: ConfigLike) -> Result:
    """Compute a fluid's pair curves and cluster statistics from theory, and return them as a `Result`.

    The curves are g(r), the nearest-neighbour distribution nnd, and the pair connectedness P(r). `config` is the path
    of a TOML file, or a mapping of the same shape. Nothing is written until `Result.save`. Raises `InputError` for a
    config or file that cannot be used, and `NoSolutionError` where the theory has no answer or misses the tolerance.
    """
    return run("solve", load_document(config))


def simulate(config: ConfigLike) -> Result:
    """Simulate the config's fluid by Monte Carlo, and return its pair curves and cluster statistics as a `Result`.

    The curves are g(r), the nearest-neighbour distribution nnd, and the pair connectedness P(r), as bin means with
    standard errors.
    """
    return run("simulate", load_document(config))


def threshold(config: ConfigLike) -> Result:
    """Find the percolation threshold of the config's 2D or 3D fluid, and return it as a `Result`.

    That is the critical link range `d_c` at the config's density or, if the config gives no density, the critical
    density `density_c` at its link range. With threshold.vary = "temperature" it is `temperature_c`, at both.
    """
    return run("threshold", load_document(config))


def analyze(config: ConfigLike, frames: "Frame | Iterable[Any] | None" = None) -> Result:
    """Measure the clusters and pair curves in the frames of the config's [trajectory], and return them as a `Result`.

    It holds g(r), the nearest-neighbour distribution nnd, the pair connectedness P(r), the cluster statistics, and the
    link range `d_c` at which the particles percolate.

    `frames` takes the place of a file. It is one `Frame`, or anything that yields for each frame one of these:

    - a `Frame`, which may also hold radii, types, axes, molecules, bonds, ids and a step;
    - (positions, box), with positions of the shape (particles, dimension), and the box's sides or its vectors as rows;
    - (positions, box, axes) for a [shape], with the axes as in a `Frame`;
    - an array of the positions alone, with trajectory.box in the config. So an array of the shape (frames, particles,
      dimension) will do.

    With [image], the run measures an image: that of image.file, or an array [z, y, x] or [y, x] passed as `frames`
    without a [trajectory]. With image.voxel, frames of particles are painted into images.

    Example:
        >>> positions = np.array([[[1, 1], [2, 1], [5, 4]], [[1, 1], [3, 1], [5, 4]]])
        >>> result = cpct.analyze({"system": {"d": 1.5}, "trajectory": {"box": [10, 10]}}, positions)
        >>> result.tables["frames"]["links"].tolist()
        [1, 0]
    """
    return run("analyze", load_document(config), frames=frames)
