"""Name the keys of a config that have no effect in a run, each with its reason from the table `UNUSED`.

Such a key draws a warning, since whoever wrote it expected it to change the result. But one config may serve several
commands, so a key that another command or method would use draws only a note. A key that was set for this very run, by
--set or as an axis of a sweep, always draws the warning.

What only the content of a file can decide, such as whether its frames have quaternions, is left to its reader.
"""

from collections.abc import Callable
from typing import NamedTuple

from cpct.config.given import Key, given_keys
from cpct.config.sections import Config
from cpct.errors import Remark, joined_with_and
from cpct.observables.film import is_asked_for
from cpct.results.files import FIGURE_FORMATS
from cpct.runs.key_in_run import KeyInRun
from cpct.runs.methods import Method, Start
from cpct.runs.problem import Problem

Condition = Callable[[KeyInRun], object]  # only the truth of the value counts


def _always(_: KeyInRun) -> bool:
    return True


def _never(_: KeyInRun) -> bool:
    return False


def _has_a_fluid(run: KeyInRun) -> bool:
    return run.describes_a_fluid


class Unused(NamedTuple):
    """A rule that says which keys of a config have no effect, in which runs, and what reason the user is given."""

    keys: str  # each "section.key"; "section.*" for any of its keys; "[section]" to name it as a whole
    when: Condition  # true in the runs in which the keys have no effect
    reason: str  # the words that follow "… is not used; "
    # True if another command or method may use the key, which then draws a note.
    is_shared: Condition = _never

    def name_of(self, key: Key) -> str | None:
        """Return the name by which the message about an unused config key calls it; None if this rule is not about it.

        The name is that of the key, or "[section]" if the rule covers its section as a whole.
        """
        patterns = self.keys.split()
        if f"[{key.section}]" in patterns:
            return None if key.section == "shape" and key.entry else f"[{key.section}]"
        return key.label if {f"{key.section}.{key.name}", f"{key.section}.*"} & set(patterns) else None


_AMOUNTS = "system.density system.volume_fraction system.weight_fraction"
_OF_A_TEXT_TABLE = (
    "input.format input.quantity input.column input.r_column input.error_column input.coordination_column "
    "input.blocks input.skip_blocks input.r_min input.r_max input.normalize"
)
_OF_ANY_TABLE = f"{_OF_A_TEXT_TABLE} input.sampling input.jumps"
_RESISTORS_OF_ENTRIES = "species.resistance_per_length species.resistivity pair.conductance pair.resistance"
# The keys of [[species]] and [[pair]] that apply to the frames of a trajectory too.
_ALSO_OF_FRAMES = ("d", "filler_density", "resistance_per_length", "resistivity", "conductance", "resistance")
_SIZE_OF_A_RUN = "simulation.particles simulation.sweeps simulation.precision simulation.seed"

# The first row that fits a key gives its reason.
# fmt: off
UNUSED = (
    # Sections of other commands
    Unused("[sweep] [slurm]", _always, "that is for `cpct sweep`", _always),
    Unused(f"[conduction] [strain] {_RESISTORS_OF_ENTRIES}", lambda run: run.runs("solve", "threshold"),
           "`cpct simulate` and `cpct analyze` give the conductivity", _always),
    Unused("[image]", lambda run: run.runs("solve", "threshold"), "`cpct analyze` and `cpct simulate` measure images",
           _always),
    Unused("[mechanics]", lambda run: run.runs("solve", "threshold"),
           "`cpct simulate` and `cpct analyze` give the moduli", _always),

    # Images
    Unused("[image]", lambda run: not run.is_of_images, "image.voxel would paint the particles",
           lambda run: run.config.image and run.config.image.file),
    Unused("conduction.conductivities", lambda run: not run.is_of_images,
           "that is for an image, and image.voxel would paint the particles into one"),
    Unused("output.formats", lambda run: run.key.value == "tiff" and not run.is_of_images, "this run has no image",
           lambda run: run.config.image),
    Unused("output.formats", lambda run: run.key.value in ("xyz", "network") and run.is_of_images,
           "an image has no particles or links; 'tiff' writes its clusters and its current"),
    Unused(f"conduction.* {_RESISTORS_OF_ENTRIES}",
           lambda run: run.is_of_images and run.key.name != "conductivities" and run.key.value != "contact",
           "an image has no contacts, and conduction.conductivities says how well its phases conduct"),
    Unused("[strain] [mechanics] [lifetimes] [links] trajectory.window trajectory.margin system.shell pair.d",
           lambda run: run.is_of_images, "an image has no links, and its voxels connect where they touch"),
    Unused("system.* [potential] [species] [pair] [sizes] [shape] [mixing] [material] [field] [input] [trajectory]",
           lambda run: run.starts_from(Start.IMAGE)
           and (run.key.name, run.key.value) != ("dimension", run.problem.state.dimension),
           "the image is measured as it is, and [image] has its keys", _has_a_fluid),
    Unused("image.file", lambda run: run.paints or run.has_given_frames,
           "this run measures other voxels than those of that file", _always),
    Unused("image.channel image.time image.shape image.dtype image.offset", lambda run: run.paints,
           "that is for reading a file of voxels", lambda run: run.config.image and run.config.image.file),
    Unused("system.d species.d", lambda run: run.paints and not run.is_a_painted_thickness,
           "the particles are painted at their own size, and connect where their voxels touch", _always),
    Unused("system.eta material.*", lambda run: run.paints and run.runs("analyze"), "the frames have their own amount"),

    # Commands
    Unused(_RESISTORS_OF_ENTRIES, lambda run: not run.config.conduction, "it needs the section [conduction]"),
    Unused("[trajectory]", lambda run: not run.runs("analyze"),
           "this run is of the config's own fluid, and `cpct analyze` reads the frames", _always),
    Unused("[lifetimes]", lambda run: not run.runs("analyze"), "`cpct analyze` follows links through frames", _always),
    Unused("threshold.*", lambda run: run.runs("analyze"),
           "frames belong to one density, so d_c is what they give", _has_a_fluid),
    Unused("threshold.*", lambda run: not run.runs("threshold"), "that is for `cpct threshold`", _always),
    Unused(_SIZE_OF_A_RUN, lambda run: run.runs("analyze"),
           "the frames are given; trajectory.start, stop and step choose among them", _has_a_fluid),
    Unused("simulation.*", lambda run: not (run.is_simulated or run.runs("analyze")),
           "this run is a theory, and simulates nothing", _always),
    Unused("solver.*", lambda run: run.runs("simulate", "analyze"), "this run counts, and solves no theory",
           _has_a_fluid),
    Unused("solver.method solver.tolerance", lambda run: run.runs("threshold"),
           "that is for `cpct solve`, and threshold.method chooses the method here", _always),
    Unused("grid.*", lambda run: run.runs("threshold"), "a threshold has no curves", _always),
    Unused("output.formats",
           lambda run: run.key.value in ("xyz", "network")
           and (run.runs("solve", "threshold") or run.starts_from(Start.FIELD)),
           "this run has no frame to write", _always),
    Unused("output.formats", lambda run: run.key.value in FIGURE_FORMATS and run.runs("threshold"),
           "a threshold has no curves, and `cpct plot` draws it", _always),

    # What frames take the place of
    Unused(f"{_AMOUNTS} [sizes]", lambda run: run.runs("analyze"), "the frames have their own", _always),
    Unused("[mixing]", lambda run: run.runs("analyze"), "in the frames the particles lie as they do", _has_a_fluid),
    Unused("shape.primaries shape.fractal_dimension shape.prefactor shape.file", lambda run: run.runs("analyze"),
           "the frames have their own aggregates", _has_a_fluid),
    Unused("species.fraction species.weight_fraction species.volume_fraction", lambda run: run.runs("analyze"),
           "the frames have their own", _has_a_fluid),
    Unused("system.eta",
           lambda run: run.runs("analyze") and (run.has_listed_bonds or run.problem.document.states("system.d")),
           "the frames have their own density, and eta only stands in for a missing d", _always),
    Unused("system.d", lambda run: run.has_listed_bonds and run.is_periodic, "the bonds are the links"),
    Unused("pair.d", lambda run: run.is_a_pair_outside_the_rule,
           "the rule of [links] measures only from a centre to a bridging atom, or from a donor to an acceptor"),
    Unused("potential.sigma species.sigma pair.sigma", lambda run: run.runs("analyze") and not run.needs_sizes,
           "in frames, a size serves only system.shell, tunneling without conduction.contact, a resistivity, a film, "
           "[strain] and the volume fraction of spheres",
           lambda run: run.describes_a_fluid and run.config.system.amount_key),
    Unused("system.temperature potential.* species.* pair.* [field] input.*",
           lambda run: run.runs("analyze") and run.key.name not in _ALSO_OF_FRAMES and not run.gives_a_needed_size,
           "the frames are counted as they are", _has_a_fluid),
    Unused("trajectory.file trajectory.format", lambda run: run.has_given_frames,
           "the frames that were passed take the place of the file"),

    # What a table takes the place of, and the keys of tables that are not read
    Unused(f"{_AMOUNTS} system.eta [field] grid.*", lambda run: run.starts_from(Start.PAIR_TABLE),
           "input.pair has its own density and grid", lambda run: run.config.field),
    Unused(f"input.g input.nnd {_OF_A_TEXT_TABLE}", lambda run: run.starts_from(Start.PAIR_TABLE),
           "the arrays of input.pair are the only input"),
    Unused("potential.*",
           lambda run: run.is_from_a_table and not run.gives_a_needed_size
           and not (run.key.name == "neighbors" and run.method.name == "volterra"),
           "the table in [input] takes the place of the potential", _always),
    Unused("input.nnd input.pair input.closure", lambda run: not run.runs("solve"), "that is for `cpct solve`",
           _always),
    Unused("input.nnd", lambda run: run.starts_from(Start.G), "beside input.g, it needs solver.method = 'rescaled'"),
    Unused("input.closure", lambda run: run.problem.inputs.closure is None,
           "it needs solver.closure = 'sampled', and the method 'closure' for the 3D ideal gas"),
    Unused(_OF_ANY_TABLE, lambda run: not run.is_from_a_table, "this run reads no input.g or input.nnd",
           lambda run: run.config.input.nnd or run.config.input.pair),
    Unused("input.quantity input.normalize", lambda run: run.starts_from(Start.NND), "that is for a table of g"),

    # The methods of a theory
    Unused("solver.closure", lambda run: run.method.name != "closure",
           "that is for the method 'closure' of the 3D ideal gas; solver.structure chooses the closure that gives g",
           lambda run: run.runs("threshold") or run.config.threshold.method == "closure"),
    Unused("solver.structure", lambda run: not run.computes_g,
           "only a theory in 2D or 3D computes g, and only from a potential",
           lambda run: run.is_simulated and not run.is_from_a_table),
    Unused("solver.tolerance", lambda run: run.is_from_a_table,
           "the table limits the accuracy, which error_estimate reports"),

    # The state
    Unused(f"{_AMOUNTS} system.eta", lambda run: run.problem.varies_density,
           "with threshold.vary = 'density', the loading is what this run finds", _always),
    Unused("system.d", lambda run: run.finds_the_only_range, "the range is what this run finds", _always),
    Unused("system.d", lambda run: run.every_species_has_a_range,
           "every species that links has its own, and this d is only their unit in the output", _always),
    Unused("system.temperature", lambda run: run.is_from_a_table and not run.is_simulated,
           "the table in [input] belongs to its own temperature", lambda run: run.has_energies),
    Unused("system.temperature",
           lambda run: run.problem.varies == "temperature" and not (run.config.units and run.config.units.energy),
           "the temperature is what this run finds", _always),
    Unused("system.temperature", lambda run: not run.is_from_a_table and run.has_forces and not run.has_energies,
           "a stickiness or a polymer_fraction gives the attraction in kT"),
    Unused("system.temperature", lambda run: not run.is_from_a_table and not run.has_energies,
           "ideal and hard particles have no energy to compare it with"),

    # The materials
    Unused("material.extinction", lambda run: not run.is_a_film,
           "it gives the transmittance of a film, whose particles or frames are 2D"),
    Unused("[material] species.filler_density",
           lambda run: not (run.has_a_loading or (run.is_a_film and is_asked_for(run.config))),
           "it converts a loading that is given as a fraction or that `cpct threshold` finds, and with units it gives "
           "the areal mass of a 2D film", _has_a_fluid),
    Unused("material.filler_density", lambda run: run.every_species_has_a_mass, "every species has its own"),
    Unused("material.matrix_density", lambda run: not run.gives_a_weight_fraction,
           "it serves a loading by weight, together with the filler_density of every species", _has_a_fluid),
    Unused("material.filler_density species.filler_density",
           lambda run: run.is_a_film and run.some_species_lacks_a_mass and not run.gives_a_weight_fraction,
           "the areal mass of a film needs the filler_density of every species"),
    Unused("material.filler_density species.filler_density",
           lambda run: not (run.gives_a_weight_fraction or run.weighs_a_film),
           "a loading by weight also needs material.matrix_density, and the areal mass of a 2D film needs units and "
           "particles with a thickness"),

    # The particles
    Unused("potential.neighbors", lambda run: run.problem.state.dimension > 1 and run.key.value != "all",
           "in 2D and 3D all pairs within the cutoff interact"),
    Unused("potential.neighbors", lambda run: run.is_simulated and not run.has_forces and not run.config.pair,
           "ideal and hard particles feel nothing beyond their nearest neighbours", _always),
    Unused("potential.cutoff potential.shift", lambda run: run.is_never_cut_off and run.ends_by_itself,
           "this potential ends at its minimum, where it is 0", _always),
    Unused("potential.shift", lambda run: run.is_never_cut_off, "it needs a potential.cutoff"),
    Unused("potential.diameter species.diameter", lambda run: not (run.needs_sizes or run.config.conduction),
           "it serves a loading that is given as a fraction, or that `cpct threshold` finds", _always),
    Unused("potential.*", lambda run: run.is_replaced_by_every_species and not run.runs("analyze"),
           "every species has its own"),
    Unused(f"species.d pair.d {_RESISTORS_OF_ENTRIES}",
           lambda run: run.key.value and run.is_of_a_species_that_does_not_link and not run.gives_a_needed_thickness,
           "a species with links = false has no links"),
    Unused("species.d", lambda run: run.every_pair_has_a_range, "each of its pairs has its own"),
    Unused("[shape]", lambda run: run.every_species_has_a_shape, "every species has its own",
           lambda run: run.config.trajectory or run.shape_may_be_a_template),
    Unused("shape.axis", lambda run: run.shape.kind in ("sphere", "aggregate"), "a sphere has no axis"),
    Unused("shape.persistence_length shape.pieces", lambda run: run.shape.length == 0,
           "a rod of no length is a sphere"),
    Unused("shape.pieces", lambda run: not run.shape.persistence_length,
           "a rod is straight unless it has a shape.persistence_length"),
    Unused("shape.axis", lambda run: not run.runs("analyze"),
           "it tells `cpct analyze` how to read quaternions; here shape.alignment orients the particles",
           lambda run: run.config.trajectory),

    # The circuit
    Unused("pair.conductance pair.resistance", lambda run: run.key.entry and run.key.entry.d == 0,
           "a pair with d = 0 has no contacts"),
    Unused("conduction.conductance conduction.resistance", lambda run: run.every_pair_has_a_conductance,
           "every pair of species has its own", _always),
    Unused("conduction.resistance_per_length conduction.resistivity", lambda run: run.every_rod_has_a_resistance,
           "every species of rods has its own"),
    Unused("strain.poisson", lambda run: run.problem.state.dimension == 1, "in 1D there is no other axis"),
    Unused("[strain]", lambda run: run.starts_from(Start.FIELD), "a fluid in a field has no conductivity"),

    # The springs
    Unused("mechanics.rolling", lambda run: run.key.value and run.config.mechanics and not run.config.mechanics.sliding,
           "without mechanics.sliding, no strain turns the particles"),

    # The box
    Unused("conduction.electrode conduction.electrode_conductance conduction.electrode_resistance",
           lambda run: run.is_periodic,
           "the box is periodic along every axis, and only open faces have electrodes",
           lambda run: run.runs("simulate") and run.config.trajectory),
    Unused("trajectory.margin", lambda run: run.is_periodic, "the box is periodic along every axis, and has no faces"),
    Unused("grid.r_max", lambda run: run.starts_from(Start.FIELD), "in a field the grid ends at field.length"),
    Unused("simulation.particles", lambda run: run.starts_from(Start.FIELD),
           "in a field the number of particles fluctuates"),
)
# fmt: on


def unused_keys(
    given: Config, problem: Problem, method: Method, has_given_frames: bool
) -> tuple[list[Remark], list[Remark]]:
    """Find the keys of the config that have no effect in this run, and return warnings and notes that name them.

    `given` is the config before the problem's defaults were filled in. Keys with the same reason share one remark.
    """
    warned: dict[str, list[str]] = {}
    noted: dict[str, list[str]] = {}
    for key in given_keys(problem.document, given):
        run = KeyInRun(key, problem, method, has_given_frames)
        for row in UNUSED:
            if (name := row.name_of(key)) and row.when(run):
                is_a_note = row.is_shared(run) and not problem.document.overrides(key.dotted)
                (noted if is_a_note else warned).setdefault(row.reason, []).append(name)
                break
    warnings = [_remark(names, reason) for reason, names in warned.items()]
    for reason, names in warned.items():  # a section that is named as a whole may be in both
        noted[reason] = [name for name in noted.get(reason, ()) if name not in names]
    return warnings, [_remark(names, reason) for reason, names in noted.items() if names]


def _remark(names: list[str], reason: str) -> Remark:
    """Make the remark which says that the named keys are not used, and why."""
    distinct = list(dict.fromkeys(names))
    return Remark(
        "unused-key",
        f"{joined_with_and(distinct)} {'are' if len(distinct) > 1 else 'is'} not used; {reason}.",
    )
