"""A trajectory, opened: its first frames settle its dimension and its types, and the rest is streamed."""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from cpct.config.sections import Config, Trajectory
from cpct.errors import InputError, Remark
from cpct.machine.limits import LARGEST_NUMBER
from cpct.machine.source import Provenance
from cpct.model.chemistry import Bonds, Bridge, HydrogenBond
from cpct.model.frame import Frame
from cpct.numerics import EXACT_INTEGERS, Array
from cpct.readers.remarks import Remarks
from cpct.readers.trajectories import checks
from cpct.readers.trajectories.arrays import from_arrays
from cpct.readers.trajectories.bond_file import BondFile
from cpct.readers.trajectories.bond_links import BondLinks, within_molecules
from cpct.readers.trajectories.box_table import BoxTable
from cpct.readers.trajectories.boxes import vectors_of
from cpct.readers.trajectories.cores import CoreReader
from cpct.readers.trajectories.fibres.lookalikes import doubt_the_particles
from cpct.readers.trajectories.fibres.reader import FibreReader
from cpct.readers.trajectories.files import Files
from cpct.readers.trajectories.geometry import Geometry
from cpct.readers.trajectories.labelling import Labelling
from cpct.readers.trajectories.molecules import Molecules
from cpct.readers.trajectories.roles import AtomRoles
from cpct.readers.trajectories.selection import in_the_runs_unit, inside
from cpct.readers.trajectories.snapshot import Snapshot
from cpct.readers.trajectories.topology import Topology
from cpct.readers.trajectories.unit import request_for, unit_of, with_implied_shape
from cpct.readers.units import NO_UNITS, RunUnits

# The opening frames are read ahead until either limit is reached, but there are two frames at least.
_OPENING_FRAMES = 24
_OPENING_PARTICLES = 150_000  # in all of them together


class Numbered(NamedTuple):
    """A frame that is ready for cluster analysis, with its index, its time step and its location in the file."""

    frame: Frame
    number: int  # in the whole trajectory, from 0
    step: float  # the file's time step, or else the frame's number
    place: str  # for messages: the file, the frame and the line
    edges: Array  # of the box as it was given; the frame's is the least tilted one


class _Prepared(NamedTuple):
    """A frame as read from the file, completed with the data of the topology and bond files and the config's box.

    Its lengths are in the run's unit. With it come its index, and which particles trajectory.where selects.
    """

    number: int
    snapshot: Snapshot
    kept: Array | None  # the mask of the particles that trajectory.where keeps; None without that key


class OpenTrajectory:
    """A trajectory that is open for reading, as a stream of frames with the config's settings applied.

    The first frames are read ahead into `opening`, to determine the spatial dimension and the particle types.
    `frames()` can be iterated only once. After that, `warnings`, `notes` and the files' checksums in `provenance` are
    complete.
    """

    def __init__(
        self,
        config: Config,
        named: Sequence[str],
        wants_radii: bool,
        given: Iterable[Any] | None = None,
        follows_particles: bool = False,
        units: RunUnits = NO_UNITS,
    ) -> None:
        """Open the config's trajectory, and read its first frames.

        Args:
            config: the run's config.
            named: the particle types that the config mentions.
            wants_radii: whether to use each particle's own radius, if the file has radii.
            given: yields the arrays of each frame, in place of a file.
            follows_particles: whether the particles are followed from frame to frame, by their ids.
            units: those to which the files are converted.
        """
        self.settings = settings = config.trajectory or Trajectory()
        if given is None and not settings.file:
            raise InputError(
                'The config names no trajectory. Add [trajectory] with file = "a path".',
                key="trajectory.file",
            )
        self._remarks = remarks = Remarks()
        self._units = units
        chemistry = config.chemistry
        self._wants_ids = follows_particles or "network" in config.output.formats
        self._sorts_atoms = bool(chemistry)  # so that their roles and molecules serve from frame to frame
        config = with_implied_shape(config)
        request = replace(request_for(config, wants_radii, remarks), follows_particles=follows_particles)
        self._files = Files(settings.file if given is None else [], request)
        self._topology = Topology(settings.topology, request, units) if settings.topology else None
        self._boxes = BoxTable(settings.box, units, remarks) if isinstance(settings.box, str) else None
        self._bond_links = BondLinks(remarks) if isinstance(chemistry, Bonds) else None
        self._bond_file = None
        if isinstance(chemistry, Bonds) and chemistry.file:
            self._bond_file = BondFile(chemistry.file, chemistry.columns, request)
        snapshots = self._files.chosen() if given is None else from_arrays(given, request)
        self._rest = itertools.starmap(self._prepared, snapshots)

        self.is_read_whole = False  # whether `opening` is known to hold all frames
        opening = self._first_snapshots()
        self.has_radii = wants_radii and opening[0].snapshot.radii is not None
        first = next(entry.snapshot for entry in opening if len(entry.snapshot.positions))
        self.unit = unit_of(config, first, request)
        self._geometry = Geometry.of([entry.snapshot for entry in opening], request, self.unit == "fibre")
        wanted = [str(name) for name in settings.types or ()]
        self._labelling = Labelling.of([entry.snapshot for entry in opening], wanted, named, remarks)
        if config.species:  # the kinds follow the order of [[species]]
            names = dict.fromkeys([*(entry.name for entry in config.species), *self.names])
            self._labelling = replace(self._labelling, names=tuple(names))
        self._fibres = None
        self._cores = None
        if self.unit == "fibre":
            self._fibres = FibreReader(config, self._geometry, self._wants_ids, remarks)
        elif not chemistry:
            self._cores = CoreReader(config, self.names, self._geometry, remarks)
        self._roles = (
            AtomRoles(chemistry, first, remarks) if isinstance(chemistry, HydrogenBond | Bridge) else None
        )
        self._molecules = Molecules(remarks) if self.unit == "molecule" else None
        self._first_count = len(first.positions)
        self._last = first  # the latest snapshot that was turned into a frame
        self.opening = [self._numbered(entry) for entry in opening]
        self._check(first, self.opening[-1].frame)
        if first.is_from_a_table and settings.unit == "auto" and self.unit == "particle" and not chemistry:
            doubt_the_particles(first, self.opening[-1].frame, remarks)

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the kinds of particles, in the order in which a frame's `kinds` number them."""
        return self._labelling.names

    @property
    def dimension(self) -> int:
        return len(self._geometry.axes)

    @property
    def is_of_spheres(self) -> bool:
        """Whether each row is a sphere that counts by itself and links by its distance."""
        return self.unit == "particle" and self._cores is not None and not self.opening[-1].frame.cores

    def advice(self, for_a_file: str, argument: str) -> str:
        """Choose the sentence of an error message that tells the user how to supply data that the frames lack.

        It is `for_a_file` if the frames come from a file. For frames passed from Python, it says to pass the keyword
        `argument` to `cpct.Frame`.
        """
        return self._last.advice(for_a_file, argument)

    @property
    def is_a_cure(self) -> bool:
        """Whether particles are connected by listed chemical bonds, and those changed between the frames read so far.

        That is the case in a reacting system, such as a resin that cross-links.
        """
        return bool(self._bond_links and self._bond_links.have_changed)

    @property
    def progress(self) -> float:
        """The share of the trajectory's files that has been read, from 0 to 1."""
        return self._files.progress

    @property
    def warnings(self) -> list[Remark]:
        return self._files.cuts + self._remarks.warnings

    @property
    def notes(self) -> list[Remark]:
        return self._remarks.notes

    @property
    def provenance(self) -> dict[str, Provenance]:
        """The path and checksum of each input file, by the key of the config that names the file."""
        lists = {
            "trajectory.file": self._files.provenance,
            "links.file": self._bond_file and self._bond_file.provenance,
        }
        by_key = {
            f"{key}[{i}]" if len(files) > 1 else key: file
            for key, files in lists.items()
            if files
            for i, file in enumerate(files)
        }
        others = {"trajectory.topology": self._topology, "trajectory.box": self._boxes}
        return by_key | {key: file.provenance for key, file in others.items() if file is not None}

    def frames(self) -> Iterator[Numbered]:
        """Yield every selected frame of the trajectory, ready for analysis. Warns once if the time steps do not rise.

        After the last frame, checks that frame for duplicate particles, and that any separate files of boxes and of
        bonds have as many frames as the trajectory.
        """
        previous = None
        is_in_order = True
        for numbered in itertools.chain(self.opening, map(self._numbered, self._rest)):
            if previous is not None and numbered.step <= previous and is_in_order:
                is_in_order = False
                self._remarks.warn(
                    "steps-out-of-order",
                    f"{numbered.place}: step {numbered.step:.12g} comes after step {previous:.12g}. All frames count, "
                    "also repeated ones; check the order of the parts.",
                )
            previous = numbered.step
            yield numbered
        if len(self.opening) > 1 and not self._fibres:
            checks.check_the_rows(self._last, self._remarks)
        if self._boxes and self._files.frames is not None:
            self._boxes.warn_of_spare_rows(self._files.frames + len(self._files.cuts))
        if self._bond_file and self._files.paths and not self._files.cuts:
            self._bond_file.check_the_count(self._files.count)

    def _check(self, snapshot: Snapshot, frame: Frame) -> None:
        """Warn if the first frames of the trajectory seem to have been misread.

        The signs are duplicate particles, a box that does not fit the particles, rods whose two ends were wrapped into
        the periodic box separately, and angles that are not in degrees.
        """
        is_the_configs = self.settings.box is not None
        axes = list(self._geometry.axes)
        if not self._fibres:  # the points of fibres may well repeat
            checks.check_the_rows(snapshot, self._remarks)
        if snapshot.angles is not None:
            checks.check_the_angles(snapshot.angles, self._remarks)
        checks.check_the_box(frame, is_the_configs, self._remarks)
        if is_the_configs and not self._boxes and snapshot.unwrapped is None:
            checks.check_the_periods(self._geometry.intervals, frame.box, self._remarks)
        if snapshot.spans is not None:
            checks.check_the_ends(
                snapshot.positions[:, axes], snapshot.spans[:, axes], frame.box, self._remarks
            )

    def _first_snapshots(self) -> list[_Prepared]:
        """Read ahead the first frames, which settle the trajectory's dimension and types.

        Raises InputError if no frame has particles.
        """
        opening = []
        particles = 0
        for entry in self._rest:
            opening.append(entry)
            particles += len(entry.snapshot.positions)
            is_enough = len(opening) >= _OPENING_FRAMES or particles >= _OPENING_PARTICLES
            if is_enough and len(opening) >= 2 and particles:
                break
        else:
            self.is_read_whole = True
        if not particles:
            cause = " ".join(self._files.cuts) or "Check it, and trajectory.start and trajectory.stop."
            raise InputError(f"The trajectory has no whole frame with particles to analyse. {cause}")
        return opening

    def _prepared(self, number: int, snapshot: Snapshot) -> _Prepared:
        """Complete a frame as read from the file with the data of the topology and bond files, and apply the config.

        Lengths are converted to the run's unit, and trajectory.box replaces the file's box. The result also has the
        mask of the particles that the filter trajectory.where selects; none is removed yet.
        """
        settings = self.settings
        columns = snapshot.positions.shape[1]
        if self._sorts_atoms and snapshot.ids is not None:
            snapshot = snapshot.taken(snapshot.order)
        if self._topology:
            snapshot = self._topology.applied(snapshot)
        if self._bond_file:
            snapshot = self._bond_file.applied(number, snapshot)
        kept = inside(snapshot, settings.where) if settings.where else None
        snapshot = in_the_runs_unit(snapshot, settings, self._units, self._remarks)
        if self._boxes:
            snapshot = replace(
                snapshot, vectors=self._boxes.vectors(number, snapshot.step, columns), origin=None
            )
        elif settings.box is not None:
            vectors = vectors_of(settings.box, "trajectory.box", columns, key="trajectory.box")
            snapshot = replace(snapshot, vectors=vectors, origin=None)
        return _Prepared(number, snapshot, kept)

    def _numbered(self, entry: _Prepared) -> Numbered:
        """Convert the data read for one frame into the `Frame` for the cluster analysis, with its index and step.

        This builds the box and, as the run needs them, the particles' types, the segments or discs of rods and
        platelets, the bonds, the unwrapped molecules, and the flags of atoms such as hydrogen-bond donors. Particles
        that trajectory.types or trajectory.where exclude are removed or, with hydrogen bonds or bridging atoms, kept
        but not counted.
        """
        number, snapshot, kept = entry
        step = number if snapshot.step is None else snapshot.step
        if self._files.request.follows_particles and snapshot.fibres is None:
            checks.check_the_identities(snapshot, self._first_count, self._remarks)
        kinds = self._labelling.kinds(snapshot)
        if self.settings.types and kinds is not None:
            kept = (kinds < len(self.names)) & (True if kept is None else kept)
        if self._fibres:
            frame, box = self._fibres.frame(snapshot, kinds, self._radii(snapshot), kept)
            self._last = snapshot.taken(np.empty(0, int))  # without its points, which take much memory
            return Numbered(frame, number, step, snapshot.place, box.vectors)
        positions = self._geometry.positions(snapshot)
        self._last = snapshot
        cores = self._cores.cores(snapshot, kinds) if self._cores else None
        box, reduced = self._geometry.boxes(snapshot, positions, cores)
        frame = Frame(
            positions,
            reduced,
            kinds,
            bonds=snapshot.bonds,
            radii=self._radii(snapshot),
            cores=cores,
            ids=self._ids(snapshot) if self._wants_ids else None,
        )
        if self._bond_links:
            frame = self._bond_links.listed(frame, snapshot)
        if self._molecules:
            unwrapped = self._geometry.unwrapped(snapshot, positions, box)
            frame = self._molecules.joined(
                frame, within_molecules(snapshot) if self._bond_links else snapshot, unwrapped
            )
        if self._roles:
            frame = replace(frame, roles=self._roles.of(snapshot, kept, frame.bodies))
        elif kept is not None:
            frame = frame.only(kept)
        return Numbered(frame, number, step, snapshot.place, box.vectors)

    def _ids(self, snapshot: Snapshot) -> Array:
        """The integer ids that identify a frame's particles in the output, such as the exported network of connections.

        They are the file's ids if those are distinct and below 2⁵³, so that floats hold them exactly. Otherwise the
        particles are numbered from 1 in the order of their rows.
        """
        ids = snapshot.serials
        if (np.abs(ids) < EXACT_INTEGERS).all() and len(np.unique(ids.astype(np.int64))) == len(ids):
            return ids.astype(np.int64)
        self._remarks.warn(
            "network-ids-replaced",
            "Some particles of a frame share an id, so they are numbered by their rows, from 1.",
        )
        return np.arange(1, len(ids) + 1)

    def _radii(self, snapshot: Snapshot) -> Array | None:
        """The radius of each particle of a frame; None if the run does not take radii from the file.

        If a radius is missing or negative, it raises InputError, unless they serve only the volume fraction.
        """
        radii = snapshot.radii
        if not self.has_radii and (radii is None or not self._files.request.may_use_radii):
            return None
        if radii is not None and ((radii >= 0) & (radii < LARGEST_NUMBER)).all():
            return radii
        fault = f"{snapshot.place}: a particle's size is missing or negative"
        if self.has_radii:
            raise InputError(
                f"{fault}. Mend it, or give system.d in place of system.shell, and for tunneling conduction.contact."
            )
        if not any(note.code == "no-volume-fraction" for note in self._remarks.notes):
            self._remarks.note("no-volume-fraction", f"{fault}, so there is no volume_fraction.")
        return None
