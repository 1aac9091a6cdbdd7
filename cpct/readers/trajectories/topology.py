"""A topology: a file that supplies the names, molecules, bonds and sizes for the frames of another file."""

import contextlib
from dataclasses import replace

import numpy as np

from cpct.config.sections import Trajectory
from cpct.errors import InputError
from cpct.machine.source import Provenance, checksum
from cpct.readers.trajectories.column_names import AXES
from cpct.readers.trajectories.files import Files
from cpct.readers.trajectories.snapshot import CutShortError, Labels, Request, Snapshot


class Topology:
    """The atoms in the first frame of trajectory.topology, whose data complete each frame of the trajectory."""

    def __init__(self, path: str, request: Request) -> None:
        settings = Trajectory(where=request.settings.where)
        topology_request = replace(
            request,
            settings=settings,
            dimension=None,
            wants_molecules=True,
            wants_axes=False,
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
        self.provenance = Provenance(path, checksum(path))

    def applied(self, snapshot: Snapshot) -> Snapshot:
        """A copy of the snapshot, completed with the topology's names, molecules, bonds, radii and masses.

        Atoms are matched in the order of their ids, or else of their rows. What the frame has itself is kept, except
        that the topology's molecules and bonds overrule residues, and its labels overrule unrelated ones.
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
            radii=atoms.radii if snapshot.radii is None else snapshot.radii,
            masses=atoms.masses if snapshot.masses is None else snapshot.masses,
            values={**values, **snapshot.values},
            columns=(*snapshot.columns, *atoms.columns),
        )


def _are_alike(in_frame: Labels, in_topology: Labels | None) -> bool:
    """Whether a frame's labels and the topology's share a word or are all numbers, or the topology has none.

    If not, as with numbered types in the frame and names in the topology, the topology was given for its labels.
    """
    if in_topology is None:
        return True
    return bool(set(in_frame.words) & set(in_topology.words)) or all(
        map(str.isdecimal, (*in_frame.words, *in_topology.words))
    )
