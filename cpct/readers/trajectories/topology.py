"""A topology: a file that supplies the names, molecules, bonds and sizes for the frames of another file."""

import contextlib
from dataclasses import replace

import numpy as np

from cpct.config.sections import Trajectory
from cpct.errors import InputError
from cpct.machine.source import Provenance, checksum
from cpct.model.units import size_in
from cpct.numerics import Array
from cpct.readers.trajectories.column_names import AXES
from cpct.readers.trajectories.files import Files
from cpct.readers.trajectories.snapshot import CutShortError, Labels, Request, Snapshot
from cpct.readers.units import RunUnits, length_named


class Topology:
    """Reads the topology file that trajectory.topology names, to add its atoms' names, molecules and bonds to frames.

    Only the first frame of that file is used.
    """

    def __init__(self, path: str, request: Request, units: RunUnits) -> None:
        settings = Trajectory(where=request.settings.where)
        topology_request = replace(
            request,
            settings=settings,
            dimension=None,
            wants_molecules=True,
            wants_axes=False,
            wants_fibres=False,
            assumes_spheres=False,
            is_a_topology=True,
        )
        files = Files([path], topology_request, needs_frames=False)
        snapshot = None
        with contextlib.closing(files.loads()) as loads, contextlib.suppress(CutShortError):
            snapshot = next((load() for load in loads), None)
        if snapshot is None:
            raise InputError(
                f"trajectory.topology: {path} is cut short. Copy or write it again.",
                key="trajectory.topology",
            )
        if not snapshot.labels and snapshot.groups is None and snapshot.bonds is None:
            raise InputError(
                f"trajectory.topology: {path} has no names or molecules. Give a file that has, such as a TPR, PSF, "
                "PDB, GRO or LAMMPS data file.",
                key="trajectory.topology",
            )
        self._atoms = snapshot.taken(snapshot.order)
        self._units = units
        self._remarks = request.remarks
        self.provenance = Provenance(path, checksum(path))

    def applied(self, snapshot: Snapshot) -> Snapshot:
        """Return a copy of the snapshot, completed with the topology file's names, molecules, bonds, radii and masses.

        Atoms are matched in the order of their ids, or else of their rows. Where both files give something, the
        snapshot's is kept, with two exceptions. If the snapshot groups its atoms only by residues, the topology's
        molecules and bonds replace its own. And the topology's labels replace those that have no word in common with
        them, as type names replace type numbers, unless both are all numbers.
        """
        atoms = self._atoms
        count = len(snapshot.positions)
        if len(atoms.positions) != count:
            raise InputError(
                f"{snapshot.place} has {count} particles, and trajectory.topology has {len(atoms.positions)}. "
                "Give the topology of the same group of atoms.",
                key="trajectory.topology",
                related_keys=["trajectory.file"],
            )
        if snapshot.ids is not None:
            atoms = atoms.taken(np.argsort(snapshot.order))
        # Types and bonds change in a reacting run. Residues, and the few bonds that come with them, are a last resort.
        has_residues = snapshot.groups is not None and snapshot.groups.kind == "residues"
        has_molecules = snapshot.groups is not None and not has_residues and snapshot.groups.are_several
        has_bonds = snapshot.bonds is not None and not has_residues
        frame_labels = {
            key: labels
            for key, labels in snapshot.labels.items()
            if _are_alike(labels, atoms.labels.get(key))
        }
        # Positions change, so those of the topology must not select.
        values = {key: column for key, column in atoms.values.items() if key not in AXES}
        return replace(
            snapshot,
            labels={**snapshot.labels, **atoms.labels, **frame_labels},
            groups=snapshot.groups if has_molecules else atoms.groups or snapshot.groups,
            bonds=snapshot.bonds if has_bonds or atoms.bonds is None else atoms.bonds,
            ties=atoms.ties if snapshot.ties is None else snapshot.ties,
            radii=self._radii_for(snapshot, atoms.radii) if snapshot.radii is None else snapshot.radii,
            masses=atoms.masses if snapshot.masses is None else snapshot.masses,
            values={**values, **snapshot.values},
            columns=(*snapshot.columns, *atoms.columns),
        )

    def _radii_for(self, snapshot: Snapshot, radii: Array | None) -> Array | None:
        """The topology's radii in the unit of a frame's own numbers, which they share unless they state another."""
        if radii is None or not self._units.length or self._units.is_scale_a_length:
            return radii
        unit = length_named(self._atoms.length_unit)
        wanted = length_named(snapshot.length_unit) or self._units.length
        if not unit or unit == wanted:
            return radii
        self._remarks.note(
            "length-converted",
            f"The sizes in trajectory.topology were converted from {unit} to {self._units.length}.",
        )
        return radii * size_in(unit, wanted)


def _are_alike(in_frame: Labels, in_topology: Labels | None) -> bool:
    """Whether a frame's per-atom labels, such as its types, should be kept rather than replaced by the topology file's.

    They are kept if the topology has no such labels, if the two share a word, or if both are all numbers. Otherwise, as
    with numbered types in the frame and names in the topology, the user gave the topology for its labels.
    """
    if in_topology is None:
        return True
    return bool(set(in_frame.words) & set(in_topology.words)) or all(
        map(str.isdecimal, (*in_frame.words, *in_topology.words))
    )
