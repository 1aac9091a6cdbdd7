"""A file that lends its names, molecules, bonds and sizes to the frames of another."""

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
    def __init__(self, path: str, request: Request) -> None:
        settings = Trajectory(where=request.settings.where)
        own = replace(
            request,
            settings=settings,
            dimension=None,
            wants_molecules=True,
            wants_axes=False,
            assumes_spheres=False,
            is_a_topology=True,
        )
        files, snapshot = Files([path], own, needs_frames=False), None
        with contextlib.closing(files.loads()) as loads, contextlib.suppress(CutShortError):
            snapshot = next((load() for load in loads), None)
        if snapshot is None:
            raise InputError(f"trajectory.topology: {path} is cut short. Copy or write it again.")
        if not snapshot.labels and snapshot.groups is None and snapshot.bonds is None:
            raise InputError(
                f"trajectory.topology: {path} has no names or molecules. Give a file that has, such as a TPR, PSF, "
                "PDB, GRO or LAMMPS data file."
            )
        self._atoms = snapshot.taken(snapshot.order)
        self.provenance = Provenance(path, checksum(path))

    def applied(self, snapshot: Snapshot) -> Snapshot:
        """The atoms are matched in the order of their ids, or else of their rows. The frame's own data stay."""
        atoms, count = self._atoms, len(snapshot.positions)
        if len(atoms.positions) != count:
            raise InputError(
                f"{snapshot.place} has {count} particles, and trajectory.topology has {len(atoms.positions)}. "
                "Give the topology of the same group of atoms."
            )
        if snapshot.ids is not None:
            atoms = atoms.taken(np.argsort(snapshot.order))
        # Types and bonds change in a reacting run. Residues, and the few bonds that come with them, are a last resort.
        has_residues = snapshot.groups is not None and snapshot.groups.kind == "residues"
        has_molecules = snapshot.groups is not None and not has_residues and snapshot.groups.are_several
        has_bonds = snapshot.bonds is not None and not has_residues
        own = {
            key: labels
            for key, labels in snapshot.labels.items()
            if _are_alike(labels, atoms.labels.get(key))
        }
        # Positions change, so those of the topology must not select.
        values = {key: column for key, column in atoms.values.items() if key not in AXES}
        return replace(
            snapshot,
            labels={**snapshot.labels, **atoms.labels, **own},
            groups=snapshot.groups if has_molecules else atoms.groups or snapshot.groups,
            bonds=snapshot.bonds if has_bonds or atoms.bonds is None else atoms.bonds,
            ties=atoms.ties if snapshot.ties is None else snapshot.ties,
            radii=atoms.radii if snapshot.radii is None else snapshot.radii,
            masses=atoms.masses if snapshot.masses is None else snapshot.masses,
            values={**values, **snapshot.values},
            columns=(*snapshot.columns, *atoms.columns),
        )


def _are_alike(own: Labels, lent: Labels | None) -> bool:
    """Whether both are of one vocabulary. If not, as with numbers and names, the topology was given for its own."""
    if lent is None:
        return True
    return bool(set(own.words) & set(lent.words)) or all(map(str.isdecimal, (*own.words, *lent.words)))
