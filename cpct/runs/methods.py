"""The table of methods. What `auto` means, and every refusal of a method, follow from it."""

import enum
import importlib
from collections.abc import Callable, Collection
from typing import TYPE_CHECKING, Any, NamedTuple

from cpct.config.sections import Config
from cpct.errors import InputError, NoSolutionError
from cpct.machine.monitor import Monitor
from cpct.model.contents import Kind
from cpct.model.findings import Findings
from cpct.runs.problem import Problem
from cpct.runs.species import is_mixed, needs_a_mixture


class Start(enum.Enum):
    """The kinds of input that a computation can start from, such as a potential, a g(r) or a trajectory.

    Each value is the phrase by which an error message names that input.
    """

    IDEAL_GAS = "the ideal gas"
    POTENTIAL = "a potential"
    G = "a g(r) in input.g"
    NND = "a nearest-neighbour distribution in input.nnd"
    G_AND_NND = "both input.g and input.nnd"
    FIELD = "a potential in a field"
    PAIR_TABLE = "the ρ and g of a fluid in a field in input.pair"
    MIXTURE = "a mixture"
    SHAPES = "rods or platelets"
    BODIES = "bent fibres or aggregates"
    PLACED = "flocs, grains or sequential placement"
    TRAJECTORY = "a trajectory"
    IMAGE = "an image"


_THRESHOLDS = {
    "range": Kind.CRITICAL_RANGE,
    "density": Kind.CRITICAL_LOADING,
    "temperature": Kind.CRITICAL_TEMPERATURE,
}


class Method(NamedTuple):
    """One way to carry out a command, such as a certain theory for `solve`, from one kind of input.

    It names the dimensions that it covers, the function that fills in its defaults, and the function that runs it.
    """

    command: str
    name: str  # as the config spells it
    start: Start
    dimensions: tuple[int, ...]
    with_defaults: Callable[[Problem], Problem]  # fills in what the config leaves out
    run: Callable[[Problem, Monitor], Findings]
    vary: str = "range"  # what a threshold varies: "range", "density" or "temperature"
    paints: bool = False  # it measures the images into which it paints its particles, and not their links

    @property
    def kind(self) -> Kind:
        """The `Kind` of the result that this computation gives, such as a theory's curves or a critical range."""
        if self.paints or self.start is Start.IMAGE:
            return Kind.IMAGE
        if self.command == "threshold":
            return _THRESHOLDS[self.vary]
        if self.start in (Start.FIELD, Start.PAIR_TABLE):
            return Kind.FIELD
        return {"solve": Kind.THEORY, "simulate": Kind.SIMULATION, "analyze": Kind.TRAJECTORY}[self.command]


class _ImportedOnCall:
    """Stands in for a module of this package, which is imported only when one of its functions is called.

    So a run loads its own method, and not numba and SciPy for all the others.
    """

    def __init__(self, module: str) -> None:
        self._module = f"cpct.runs.{module}"

    def __getattr__(self, function: str) -> Callable[..., Any]:
        return lambda *arguments: getattr(importlib.import_module(self._module), function)(*arguments)


if TYPE_CHECKING:  # mypy and editors see the modules themselves, and check each row against them
    from cpct.runs import (
        analyze,
        cooling,
        defaults,
        liquid,
        loading,
        opening,
        run_size,
        simulate,
        solve,
        threshold,
    )
    from cpct.runs.images import of_a_fluid, of_frames, stack
else:
    analyze, defaults, opening, run_size, simulate = map(
        _ImportedOnCall, ("analyze", "defaults", "opening", "run_size", "simulate")
    )
    cooling, liquid, loading, solve, threshold = map(
        _ImportedOnCall, ("cooling", "liquid", "loading", "solve", "threshold")
    )
    of_a_fluid, of_frames, stack = map(
        _ImportedOnCall, ("images.of_a_fluid", "images.of_frames", "images.stack")
    )

# `auto` takes the first row that fits.
# fmt: off
METHODS = (
    Method("solve", "rescaled",      Start.G_AND_NND,  (1,),   defaults.rescaled,      solve.rescaled),
    Method("solve", "volterra",      Start.POTENTIAL,  (1,),   defaults.chain,         solve.chain),
    Method("solve", "transfer",      Start.POTENTIAL,  (1,),   defaults.transfer,      solve.transfer),
    Method("solve", "volterra",      Start.MIXTURE,    (1,),   defaults.mixed_chain,   solve.mixed_chain),
    Method("solve", "volterra",      Start.G,          (1,),   defaults.chain_table,   solve.chain_table),
    Method("solve", "volterra",      Start.NND,        (1,),   defaults.chain_table,   solve.chain_table),
    Method("solve", "volterra",      Start.FIELD,      (1,),   defaults.field,         solve.field),
    Method("solve", "volterra",      Start.PAIR_TABLE, (1,),   defaults.none,          solve.field_table),
    Method("solve", "closure",       Start.IDEAL_GAS,  (3,),   defaults.closure,       solve.closure),
    Method("solve", "percus-yevick", Start.IDEAL_GAS,  (3,),   defaults.percus_yevick, solve.percus_yevick),
    Method("solve", "percus-yevick", Start.G,          (2, 3), defaults.percus_yevick, liquid.from_g),
    Method("solve", "percus-yevick", Start.POTENTIAL,  (2, 3), defaults.liquid,        liquid.from_potential),

    Method("simulate", "simulation", Start.POTENTIAL, (1, 2, 3), run_size.bulk,   simulate.bulk),
    Method("simulate", "simulation", Start.MIXTURE,   (1, 2, 3), run_size.bulk,   simulate.bulk),
    Method("simulate", "simulation", Start.SHAPES,    (2, 3),    run_size.bulk,   simulate.bulk),
    Method("simulate", "simulation", Start.BODIES,    (2, 3),    run_size.bulk,   simulate.bulk),
    Method("simulate", "simulation", Start.PLACED,    (2, 3),    run_size.bulk,   simulate.bulk),
    Method("simulate", "simulation", Start.G,         (1, 2, 3), run_size.from_g, simulate.from_g),
    Method("simulate", "simulation", Start.FIELD,     (1,),      run_size.field,  simulate.field),

    Method("threshold", "simulation",    Start.POTENTIAL, (2, 3), run_size.threshold, threshold.sampled),
    Method("threshold", "simulation",    Start.MIXTURE,   (2, 3), run_size.threshold, threshold.sampled),
    Method("threshold", "simulation",    Start.SHAPES,    (2, 3), run_size.threshold, threshold.sampled),
    Method("threshold", "simulation",    Start.BODIES,    (2, 3), run_size.threshold, threshold.sampled),
    Method("threshold", "simulation",    Start.PLACED,    (2, 3), run_size.threshold, threshold.sampled),
    Method("threshold", "simulation",    Start.G,         (2, 3), run_size.seeded,    threshold.from_g),
    Method("threshold", "closure",       Start.IDEAL_GAS, (3,),   defaults.none,      threshold.closure),
    Method("threshold", "percus-yevick", Start.IDEAL_GAS, (3,),   defaults.none,      threshold.percus_yevick),
    Method("threshold", "percus-yevick", Start.G,         (3,),   defaults.none,      threshold.percus_yevick),

    Method("threshold", "percus-yevick", Start.POTENTIAL, (3,),   defaults.structure, liquid.theory_threshold),
    Method("threshold", "branching",     Start.G,         (2, 3), defaults.none,      liquid.branching_threshold),
    Method("threshold", "branching",     Start.POTENTIAL, (2, 3), defaults.structure, liquid.branching_threshold),
    Method("threshold", "branching",     Start.SHAPES,    (2, 3), defaults.none,      threshold.of_shapes),

    Method("threshold", "simulation",    Start.POTENTIAL, (2, 3), run_size.loading,   loading.sampled,   "density"),
    Method("threshold", "simulation",    Start.MIXTURE,   (2, 3), run_size.loading,   loading.sampled,   "density"),
    Method("threshold", "simulation",    Start.SHAPES,    (2, 3), run_size.loading,   loading.sampled,   "density"),
    Method("threshold", "simulation",    Start.BODIES,    (2, 3), run_size.loading,   loading.sampled,   "density"),
    Method("threshold", "simulation",    Start.PLACED,    (2, 3), run_size.loading,   loading.sampled,   "density"),
    Method("threshold", "closure",       Start.IDEAL_GAS, (3,),   defaults.none,      loading.scaled,    "density"),
    Method("threshold", "percus-yevick", Start.IDEAL_GAS, (3,),   defaults.none,      loading.scaled,    "density"),
    Method("threshold", "percus-yevick", Start.POTENTIAL, (3,),   defaults.structure, loading.percus_yevick, "density"),
    Method("threshold", "branching",     Start.IDEAL_GAS, (2, 3), defaults.structure, loading.scaled,    "density"),
    Method("threshold", "branching",     Start.POTENTIAL, (2, 3), defaults.structure, loading.estimated, "density"),
    Method("threshold", "branching",     Start.SHAPES,    (2, 3), defaults.none,      loading.of_shapes, "density"),

    Method("threshold", "simulation",    Start.POTENTIAL, (2, 3), run_size.seeded,    cooling.sampled,  "temperature"),
    Method("threshold", "simulation",    Start.MIXTURE,   (2, 3), run_size.seeded,    cooling.sampled,  "temperature"),

    Method("analyze", "trajectory", Start.TRAJECTORY, (1, 2, 3), opening.defaults, analyze.count),
)
# fmt: on
OF_AN_IMAGE = Method("analyze", "image", Start.IMAGE, (2, 3), lambda problem: problem, stack.measure)
COMMANDS = tuple(dict.fromkeys(method.command for method in METHODS))
_METHOD_KEYS = {"solve": "solver.method", "threshold": "threshold.method"}


def choose(command: str, config: Config, dimension: int, vary: str = "range") -> Method:
    """Pick the method that the config names for this command or, for `auto`, the first that fits the config.

    `vary` is what a threshold varies. If no method fits, an InputError says why and names those that would.
    A threshold that cannot exist, as in 1D, raises NoSolutionError.
    """
    if config.has_shapes and dimension == 1:
        raise InputError(
            "Rods and aggregates need 2D or 3D, and platelets 3D. Set system.dimension, which is 1 unless it is given.",
            key="system.dimension",
        )
    if command == "threshold" and (dimension == 1 or config.field):
        raise NoSolutionError(
            "In 1D there is no percolation transition: a single gap wider than d breaks the chain, and such gaps "
            "occur at every finite d. `cpct solve` gives the finite cluster size; for a 2D or 3D fluid, "
            "set system.dimension.",
            key="system.dimension",
        )
    wanted = {"solve": config.solver.method, "threshold": config.threshold.method}.get(command, "auto")
    starts = _starts(command, config)
    if vary != "range":
        _check_variable(starts[0], vary)
    methods = [method for method in METHODS if method.vary == vary]
    fitting = [method for method in methods if method.start in starts and dimension in method.dimensions]
    for method in fitting:
        if method.command == command and wanted in ("auto", method.name):
            return method
    cause = _cause(methods, command, wanted, starts[0], dimension)
    raise InputError(
        f"{cause} For this config, {_remedy(command, fitting)}.",
        key=None if wanted == "auto" else _METHOD_KEYS[command],
    )


def painting(method: Method, dimension: int) -> Method:
    """The variant of a method of `simulate` or `analyze` that paints its particles. Raises InputError if none can."""
    if dimension == 1 or method.start is Start.G:
        fault = "in 1D there is no image" if dimension == 1 else "a g(r) does not say how thick they are"
        raise InputError(
            f"image.voxel asks to paint the particles, but {fault}. Remove [image], or describe them in 2D or 3D.",
            key="image.voxel",
        )
    if method.start is Start.TRAJECTORY:
        return method._replace(with_defaults=OF_AN_IMAGE.with_defaults, run=of_frames.measure, paints=True)
    return method._replace(with_defaults=of_a_fluid.defaults, run=of_a_fluid.measure, paints=True)


def _check_variable(start: Start, vary: str) -> None:
    """Raise `NoSolutionError` if the "density" or the "temperature" of this kind of input cannot be varied.

    A trajectory and a given g(r) belong to one state, and shapes and placed particles have no energies.
    """
    if vary == "temperature" and start in (Start.SHAPES, Start.BODIES, Start.PLACED):
        raise NoSolutionError(
            f"The temperature changes nothing for {start.value}, which have hard cores or no forces. Find the critical "
            "range or loading instead, with threshold.vary = 'range' or 'density'.",
            key="threshold.vary",
        )
    if start is Start.TRAJECTORY:
        source = "A trajectory"
        remedy = "`cpct analyze` finds d_c"
    elif start in (Start.G, Start.G_AND_NND):
        source = "A g(r)"
        remedy = "with threshold.vary = 'range', and system.density if the file lacks it, cpct finds d_c"
    else:
        return
    raise NoSolutionError(
        f"{source} belongs to one {vary}, so the {vary} cannot be varied. The range can: {remedy}. For a critical "
        f"{'loading' if vary == 'density' else vary}, describe the particles by a [potential] in its place.",
        key="threshold.vary",
    )


def _starts(command: str, config: Config) -> list[Start]:
    """List what the config gives a computation to start from, such as a potential or a g(r), most specific first.

    Files take precedence over the potential. Raises InputError if the config names no fluid, or combines sections that
    no method covers.
    """
    files = config.input
    table_key = next((f"input.{name}" for name in ("g", "nnd", "pair") if getattr(files, name)), None)
    if command == "analyze" or (config.trajectory and not (config.potential or table_key)):
        return [Start.TRAJECTORY]
    if config.has_shapes and (table_key or config.field):
        raise InputError(
            "No method covers rods or platelets with a table in [input], which tells of their centres alone, or in a "
            "[field]. Remove that section, or run `cpct analyze` on their trajectory.",
            key=table_key,
        )
    if config.is_placed and (table_key or config.field):
        raise InputError(
            "No method covers [mixing] with a table in [input], which already says how the particles lie, or in a "
            "[field]. Remove one of the two sections.",
            key="mixing.kind",
        )
    if needs_a_mixture(config) and table_key:
        raise InputError(
            "A table in [input] describes one species, linked at system.d; cpct does not fit partial g's. For a "
            "mixture, or for system.shell, run `cpct analyze` on its trajectory, or remove [input] and run "
            "`cpct simulate` with its potentials.",
            key=table_key,
        )
    if is_mixed(config) and config.field:
        raise InputError(
            "No method covers a mixture in a field. Remove [field] and run `cpct solve` or `cpct simulate`, or run "
            "`cpct analyze` on a trajectory of it."
        )
    if files.pair and command == "solve":
        return [Start.PAIR_TABLE]
    if config.field and (files.g or files.nnd):
        raise InputError(
            "input.g and input.nnd describe a uniform fluid. With a field, give input.pair to `solve`.",
            key=table_key,
        )
    if files.g:
        return [Start.G_AND_NND, Start.G] if files.nnd else [Start.G]
    if files.nnd and command != "threshold":
        return [Start.NND]
    if config.potential is None:
        raise InputError(
            "The config names no fluid. Add [potential] with a kind, or [input] with g = a file; "
            "`cpct init` lists examples."
        )
    if config.field:
        return [Start.FIELD]
    if config.is_placed:
        return [Start.PLACED]
    if config.has_shapes:
        return [Start.BODIES if any(shape.is_a_body for shape in config.shapes) else Start.SHAPES]
    if is_mixed(config):
        return [Start.MIXTURE]
    return [Start.IDEAL_GAS, Start.POTENTIAL] if config.is_ideal else [Start.POTENTIAL]


def _cause(methods: Collection[Method], command: str, wanted: str, start: Start, dimension: int) -> str:
    """A sentence that says why the wanted method, or any method of the command, cannot run this input and dimension."""
    asked = [method for method in methods if method.command == command and wanted in ("auto", method.name)]
    if wanted != "auto":
        vary = next(iter(methods)).vary
        if not asked:
            return f"{_METHOD_KEYS[command]} = '{wanted}' cannot vary the {vary}."
        needs = ", or from ".join(f"{method.start.value} in {_dimensions([method])}" for method in asked)
        key = f"{'' if vary == 'range' else f'To vary the {vary}, '}{_METHOD_KEYS[command]}"
        return f"{key} = '{wanted}' starts from {needs}, not from {start.value} in {dimension}D."
    if elsewhere := [method for method in asked if method.start is start]:
        return f"`cpct {command}` starts from {start.value} in {_dimensions(elsewhere)} only, not in {dimension}D."
    return f"`cpct {command}` cannot start from {start.value}."


def _dimensions(methods: Collection[Method]) -> str:
    """The dimensions that the given methods cover, as a phrase such as "2D or 3D"."""
    numbers = sorted({dimension for method in methods for dimension in method.dimensions})
    return " or ".join(f"{dimension}D" for dimension in numbers)


def _remedy(command: str, fitting: Collection[Method]) -> str:
    """Compose the advice for an error that no method fits the config, such as "run `cpct simulate`".

    `fitting` are the methods that could run it. The advice names those of this command, and one other command.
    """
    settings = [
        f"set {_METHOD_KEYS[command]} = '{method.name}'" for method in fitting if method.command == command
    ]
    commands = [f"run `cpct {method.command}`" for method in fitting if method.command != command]
    return ", or ".join(dict.fromkeys(settings + commands[:1])) or "check system.dimension"
