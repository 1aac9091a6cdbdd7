"""The table of trajectory formats, which gives their detection, the choices of trajectory.format and the manual's list.

Each format has a `recognises`, which looks at the start of a file, and a `read`. A `read` yields one loader for each
frame: a function without arguments that parses the frame into a `Snapshot`, so that skipped frames are not parsed.

Two arguments recur in the readers, both for messages. `where` names the file and the frame, and a line number may be
added to it. `place` is ready for use, and in a text format has the line too.
"""

from collections.abc import Callable
from typing import NamedTuple

from cpct.errors import InputError, suggest
from cpct.machine.source import Head, Source
from cpct.readers.trajectories.formats import (
    amber,
    amira,
    dcd,
    dlpoly,
    gro,
    gromacs,
    h5md,
    hoomd,
    lammps_data,
    lammps_dump,
    netcdf,
    pdb,
    psf,
    swc,
    table,
    tpr,
    vasp,
    vtk,
    xyz,
)
from cpct.readers.trajectories.snapshot import Request, Snapshots


class Format(NamedTuple):
    """One format of trajectory or topology: its names, how to recognise and read it, and what its files can hold."""

    name: str  # as the config spells it
    title: str  # as messages and the manual spell it
    recognises: Callable[[Head], bool]
    read: Callable[[Source, Request], Snapshots]
    remark: str  # for the manual
    key: str | None = None  # a key of [trajectory] that this format takes, and some others do not
    has_frames: bool = True  # False for a topology without positions
    has_bonds: bool = True  # whether a file of this format can give bonds
    length_unit: str = ""  # that the format prescribes


_EXTRA = "Needs the extra."
# A file has the first format that recognises it, so formats with a signature of their own come first.
# fmt: off
FORMATS = (
    Format("xtc", "XTC", gromacs.XTC.recognises, gromacs.XTC.read, _EXTRA, length_unit="nm"),
    Format("trr", "TRR", gromacs.TRR.recognises, gromacs.TRR.read, _EXTRA, length_unit="nm"),
    Format("tng", "TNG", gromacs.TNG.recognises, gromacs.TNG.read,
           f"With names and bonds. Those of `mdrun`; some of `trjconv` are refused. {_EXTRA}", length_unit="nm"),
    Format("tpr", "TPR", tpr.recognises, tpr.read,
           "Names, types, elements and chemical bonds, of GROMACS 4.0 to 2026. Restraints are no bonds.",
           length_unit="nm"),
    Format("gsd", "GSD", hoomd.recognises, hoomd.read,
           f"With bonds, constraints, rigid and floppy bodies, images and diameters. {_EXTRA}"),
    Format("dcd", "DCD", dcd.recognises, dcd.read, "Of CHARMM, NAMD, OpenMM, LAMMPS and cpptraj."),
    Format("netcdf", "NetCDF", netcdf.recognises, netcdf.read,
           "Amber's trajectories and restarts, and those of LAMMPS and ASE: CDF-1, CDF-2, CDF-5 and, with the extra, "
           "NetCDF-4."),
    Format("h5md", "H5MD", h5md.recognises, h5md.read,
           f"With species, ids, images and bonds. `groups` chooses among several groups of particles. {_EXTRA}",
           key="groups"),
    Format("amira", "Amira SpatialGraph", amira.recognises, amira.read,
           "[Traced fibres](traced-fibres.md) of Amira and Avizo (`.am`), in ASCII or binary.", key="columns",
           has_bonds=False),
    Format("vtk", "VTK", vtk.recognises, vtk.read,
           "Traced fibres, as the lines of a `.vtk`, `.vtp` or `.vtu`, in ASCII or binary.", key="columns",
           has_bonds=False),
    Format("lammps", "LAMMPS dump", lammps_dump.recognises, lammps_dump.read,
           "`atom` or `custom`, with any columns: scaled, unwrapped or without z. The box and the number of atoms "
           "may change. The files of several processors are put together.", key="columns"),
    Format("lammps-data", "LAMMPS data", lammps_data.recognises, lammps_data.read,
           "One frame, or a topology. Without a style after `Atoms #`, the columns must show it.", key="columns"),
    Format("psf", "PSF", psf.recognises, psf.read, "A topology.", has_frames=False),
    Format("prmtop", "Amber prmtop", amber.recognises, amber.read, "A topology.", has_frames=False),
    Format("pdb", "PDB", pdb.recognises, pdb.read,
           "One model or many. The bonds are those of `CONECT`, and the backbones of proteins and nucleic acids.",
           length_unit="Å"),
    Format("gro", "GRO", gro.recognises, gro.read,
           "With any number of decimals. It has residues, but no bonds.", length_unit="nm"),
    Format("vasp", "POSCAR and XDATCAR", vasp.recognises, vasp.read, "Also CONTCAR, and a cell that changes.",
           length_unit="Å"),
    Format("dlpoly", "DL_POLY CONFIG and HISTORY", dlpoly.recognises, dlpoly.read,
           "Also REVCON, with every kind of boundary.", length_unit="Å"),
    Format("xyz", "XYZ", xyz.recognises, xyz.read,
           "Plain or extended. The box may stand in the comment: after `Lattice`, `cell` or `box`, as i-PI, cpptraj "
           "and OVITO write it, or as bare numbers.", key="columns", has_bonds=False),
    Format("swc", "SWC", swc.recognises, swc.read, "Traced fibres, as points that each name their parent.",
           key="columns", has_bonds=False),
    Format("table", "table", table.recognises, table.read,
           "Columns `x`, `y`, `z` and `frame` in any [plain form](inputs.md#plain-tables), also with `type`, `mol`, "
           "`fibre`, and `radius` or `diameter`. One that is not sorted by frame is read whole.", key="columns",
           has_bonds=False),
)
# fmt: on


def recognised(head: Head) -> Format | None:
    """The first format in `FORMATS` that recognises the start of a file; None if none does."""
    return next((form for form in FORMATS if form.recognises(head)), None)


def format_of(source: Source, request: Request) -> Format:
    """The format in which to read a file: the one that trajectory.format names, or else the one that is recognised.

    A text file that is not recognised counts as a table if trajectory.columns is given. Raises an InputError otherwise.
    """
    wanted = request.settings.format.strip().lower()
    by_name = {form.name: form for form in FORMATS}
    if wanted in by_name:
        return by_name[wanted]
    if wanted != "auto":
        raise InputError(
            f"trajectory.format = '{wanted}' is not known. {suggest(wanted, ['auto', *by_name])}",
            key="trajectory.format",
        )
    if form := recognised(source.head):
        return form
    if request.settings.columns and source.head.text:
        return by_name["table"]
    *titles, last = (form.title for form in FORMATS)
    start = f" It starts with '{source.head.lines(1)[0][:120]}'." if source.head.text else ""
    raise InputError(
        f"{source.name} is in no format that cpct knows.{start} cpct reads {', '.join(titles)}, and a {last} with "
        "the columns x, y, z and frame, or others that trajectory.columns (--columns) names. A g(r) goes to "
        "`cpct solve`, and an image to image.file; a raw one needs --shape and --dtype."
    )
