"""LAMMPS's data file: a header with the counts and the box, and then sections under their names."""

import re
from dataclasses import replace

import numpy as np

from cpct.errors import InputError, abridge
from cpct.machine import limits
from cpct.machine.source import Head, Source
from cpct.numerics import Array
from cpct.readers.trajectories import columns
from cpct.readers.trajectories.column_names import AXES, BODY, IMAGES, QUATERNION
from cpct.readers.trajectories.formats.lammps_dump import with_molecules
from cpct.readers.trajectories.lines import Lines
from cpct.readers.trajectories.rows import Layout, cells_of_the_first, check_last_row, leading_numbers
from cpct.readers.trajectories.snapshot import CutShortError, Request, Snapshot, Snapshots
from cpct.readers.units import stated_in_a_comment

# A section's heading is a line of words. The rows of a section may start with a type's label, but have numbers too.
_SECTION = re.compile(rb"^[ \t]*([A-Za-z][^\s#]*(?: +[A-Za-z][^\s#]*)*)[ \t\r]*(?:#(.*))?$", re.MULTILINE)
# The sections that are read, and those that say nothing of where the atoms are or which are bonded.
_KNOWN = re.compile(r"atoms|bonds|masses|.* type labels|velocities|angles|dihedrals|impropers|.* coeffs")
# The sections that show that the particles are no spheres.
_SHAPE_SECTIONS = ("ellipsoids", "lines", "triangles", "bodies")
_MOLECULAR = "id mol type x y z"
# The columns of each atom style, up to the last that matters here. Image flags may end a row.
_STYLES = {
    "atomic": "id type x y z",
    "charge": "id type q x y z",
    "molecular": _MOLECULAR,
    "full": "id mol type q x y z",
    "sphere": "id type diameter density x y z",
    "angle": _MOLECULAR,
    "bond": _MOLECULAR,
    "amoeba": "id mol type q x y z",
    "apip": "id type x y z",
    "body": "id type flag mass x y z",
    "bpm/sphere": "id mol type diameter density x y z",
    "dielectric": "id mol type q x y z mux muy muz area ed em epsilon curvature",
    "dipole": "id type q x y z mux muy muz",
    "dpd": "id type theta x y z",
    "edpd": "id type temperature cv x y z",
    "electron": "id type q spin eradius x y z",
    "ellipsoid": "id type flag density x y z",
    "line": "id mol type flag density x y z",
    "mdpd": "id type rho x y z",
    "peri": "id type volume density x y z",
    "rheo": "id type status rho x y z",
    "rheo/thermal": "id type status rho energy x y z",
    "smd": "id type mol volume mass kradius cradius xref yref zref x y z",
    "sph": "id type rho esph cv x y z",
    "spin": "id type x y z spx spy spz sp",
    "tdpd": "id type x y z",
    "template": "id mol index atom type x y z",
    "tri": "id mol type flag density x y z",
    "wavepacket": "id type q spin eradius etag csre csim x y z",
}
# Among these, the style of a file that does not say it is guessed.
_COMMON = ("atomic", "charge", "molecular", "full", "sphere")
_SAMPLED_ROWS = 2000  # the style is guessed from this many rows of the section Atoms


class _Section:
    """One section of a LAMMPS data file, such as Atoms: its title, the comment after the title, and its text."""

    def __init__(self, heading: re.Match[bytes], text: bytes, first_line: int) -> None:
        self.title = " ".join(heading[1].decode(errors="replace").split())
        self.comment = (heading[2] or b"").decode(errors="replace").lower().split()
        self._text = text
        self._first_line = first_line

    def rows(self) -> tuple[list[bytes], list[int]]:
        """The section's rows without comments and blank lines, and the line number of each."""
        lines = enumerate(re.sub(rb"#.*", b"", self._text).split(b"\n"), self._first_line)
        filled = [(line, number) for number, line in lines if line.strip(b" \t\r\x1a")]
        return [line for line, _ in filled], [number for _, number in filled]

    def names(self, pattern: str) -> dict[str, str]:
        """Search this section of a LAMMPS data file for a regular expression that captures a key and a value.

        Returns the matches as a dictionary, such as the mass for each atom type.
        """
        return dict(re.findall(pattern, self._text.decode(errors="replace"), re.MULTILINE))


def recognises(head: Head) -> bool:
    """Whether the file has the header of a LAMMPS data file: a number of atoms, and a box or a number of atom types."""
    text = head.text.lower()
    return bool(
        re.search(r"^\s*\d+\s+atoms\b", text, re.MULTILINE)
        and re.search(r"\d\s+(xlo\s+xhi|avec|atom\s+types)\b", text)
    )


def read(source: Source, request: Request) -> Snapshots:
    """Read a LAMMPS data file as one snapshot, with its box, types, molecules and bonds.

    If the run needs the axes of the particles, they come from the section Ellipsoids or Lines.
    """
    lines = Lines(source)
    text = lines.block(np.iinfo(np.int64).max)[0]
    name = lines.name
    headings = list(_SECTION.finditer(text, text.find(b"\n")))
    if not headings:
        raise CutShortError(name)
    header = _header(text[: headings[0].start()].decode(errors="replace"))
    sections = {}
    for heading, end in zip(headings, [*(later.start() for later in headings[1:]), len(text)], strict=True):
        section = _Section(heading, text[heading.end() : end], text.count(b"\n", 0, heading.end()) + 1)
        sections[section.title.lower()] = section

    def rows_of(title: str) -> tuple[bytes, list[int]]:
        """Return the text of the rows in one section of the data file, such as "atoms", and their line numbers.

        Raises InputError if their number is not the one in the header, or CutShortError if the file ends early.
        """
        count = int(header.get(title, [0])[0])
        limits.FRAME_PARTICLES.check(count, name, "Write a group of the atoms.")
        rows, line_numbers = sections[title].rows() if title in sections else ([], [])
        is_last = title not in sections or sections[title] is list(sections.values())[-1]
        if len(rows) < count and is_last:
            raise CutShortError(name)
        if len(rows) != count:
            raise InputError(
                f"{name} says that it has {count} {title}, and lists {len(rows)}. Mend one or the other."
            )
        if rows and line_numbers[-1] == lines.number and not lines.is_ended:
            check_last_row(rows[-12:], name, request.remarks)
            if title == "bonds":  # an id that has lost digits would still name an atom
                request.remarks.warn(
                    "last-line-unended",
                    f"{name} has no end to its last line. If it is cut short, the last bond is wrong.",
                )
        return b"".join(row + b"\n" for row in rows), line_numbers

    atoms, line_numbers = rows_of("atoms")
    if not line_numbers:
        raise InputError(f"{name} has no atoms. Name the data file that has them.")
    names = _column_names(atoms, sections["atoms"].comment, header, name, request)
    known = (*AXES, *IMAGES, "id", "mol", "type", "diameter")
    roles = columns.with_assigned({n: names.index(n) for n in known if n in names}, names, request, name)
    layout = columns.layout_of(names, roles, request, name)
    rows = layout.parse(atoms, name, line_numbers)
    vectors, origin = _box(header)
    snapshot = with_molecules(columns.snapshot_of(rows, layout, name, vectors=vectors, origin=origin), rows)
    title = text[: text.find(b"\n")].decode(errors="replace")
    snapshot = replace(_with_types(snapshot, sections), length_unit=stated_in_a_comment(title))
    if request.wants_axes and "ellipsoids" in sections:
        snapshot = _with_ellipsoids(*rows_of("ellipsoids"), snapshot)
    elif request.wants_axes and "lines" in sections:
        snapshot = _with_lines(*rows_of("lines"), snapshot)
    _name_the_unused(sections, request)
    snapshot = replace(snapshot, bonds=_bonds(*rows_of("bonds"), snapshot))
    yield lambda: snapshot


def _header(text: str) -> dict[str, list[float]]:
    """Parse the header of a data file into the numbers that stand before each keyword, such as "xlo xhi".

    The first line is a title, and is skipped.
    """
    by_keyword = {}
    for line in text.splitlines()[1:]:
        if values := leading_numbers(line := line.partition("#")[0]):
            by_keyword[" ".join(line.lower().split()[len(values) :])] = values
    return by_keyword


def _box(header: dict[str, list[float]]) -> tuple[Array | None, Array | None]:
    """The edges of the box, one in each row, and its origin, from a data file's header; both None if it has no box."""
    edges = [header.get(f"{edge}vec", []) for edge in "abc"]
    if all(len(edge) == 3 for edge in edges):
        return np.array(edges), np.array([*header.get("abc origin", []), 0.0, 0.0, 0.0][:3])
    bounds = [header.get(f"{axis}lo {axis}hi", [-0.5, 0.5] if axis == "z" else []) for axis in "xyz"]
    if any(len(pair) != 2 for pair in bounds):
        return None, None
    low, high = np.array(bounds).T
    xy, xz, yz = [*header.get("xy xz yz", []), 0.0, 0.0, 0.0][:3]
    return np.diag(high - low) + np.array([[0, 0, 0], [xy, 0, 0], [xz, yz, 0]]), low


def _column_names(
    atoms: bytes, comment: list[str], header: dict[str, list[float]], name: str, request: Request
) -> list[str]:
    """The names of the columns in the section Atoms.

    They come from trajectory.columns, or else from the atom style in the `comment` after the heading. Without either,
    the style is guessed from the rows, with a warning; unless exactly one common style fits, an InputError is raised.
    """
    width = len(cells_of_the_first(atoms))
    style = comment[0].removesuffix("/kk") if comment else ""
    if listed := columns.listed_names(request, width, name):
        return listed
    if style == "hybrid":
        # Each sub-style adds the columns that are new, but the file need not name the sub-styles.
        names = list(
            dict.fromkeys(" ".join(_STYLES.get(part, "") for part in ["atomic", *comment[1:]]).split())
        )
        is_complete = len(comment) > 1 and width in (len(names), len(names) + 3)
        return ([*names, *IMAGES] if is_complete else [*names[:5], *[""] * width])[:width]
    if style == "tdpd":  # a concentration for each of its species follows
        return [*_STYLES[style].split(), *[""] * width][:width]
    if style not in _STYLES:
        sample = [row.split() for row in atoms.decode(errors="replace").split("\n", _SAMPLED_ROWS)[:-1]]
        fitting = [candidate for candidate in _COMMON if _fits(_STYLES[candidate].split(), sample, header)]
        if len(fitting) != 1:
            raise InputError(
                f"{name} does not say its atom style, and its columns fit {' and '.join(fitting) or 'no common one'}. "
                f"Write it after the heading, as in `Atoms # {(fitting or ['full'])[0]}`."
            )
        style = fitting[0]
        request.remarks.warn(
            "atom-style-guessed",
            f"{name} does not say its atom style. By its columns it was taken to be `{style}`.",
        )
    names = _STYLES[style].split()
    if width not in (len(names), len(names) + 3):
        raise InputError(
            f"{name}: an atom has {width} values, and the style `{style}` has {len(names)}, or 3 more. Correct the "
            "style after `Atoms #`."
        )
    return [*names, *IMAGES][:width]


def _fits(names: list[str], sample: list[list[str]], header: dict[str, list[float]]) -> bool:
    """Whether the sampled rows of the section Atoms can be of the atom style that has these column names.

    LAMMPS takes only integers for molecule ids and image flags, only known numbers or labels for types, only positive
    densities, and bonds only in a style with molecules.
    """
    if len(sample[0]) not in (len(names), len(names) + 3) or (
        header.get("bonds", [0])[0] and "mol" not in names
    ):
        return False
    types = header.get("atom types", [np.inf])[0]
    for row in sample:
        for name, cell in zip([*names, *IMAGES], row, strict=False):
            if name in ("mol", *IMAGES) and not re.fullmatch(r"[-+]?\d+", cell):
                return False
            if name == "density" and not any(value > 0 for value in leading_numbers(cell)):
                return False
            if name == "type" and not (cell[0].isalpha() or (cell.isdecimal() and 1 <= int(cell) <= types)):
                return False
    return True


def _with_types(snapshot: Snapshot, sections: dict[str, _Section]) -> Snapshot:
    """A copy of the snapshot with each atom's type label, mass and name, where the data file gives them for its types.

    The name is the one that many programs put in a comment after the mass. Any section may call a type by its number or
    by its label.
    """
    if "type" not in snapshot.labels:
        return snapshot

    def entries(title: str, pattern: str) -> dict[str, str]:
        """Search one section of the data file for a regular expression that captures an atom type and a value.

        Returns the values by type, or an empty dictionary if the file has no such section.
        """
        return sections[title].names(pattern) if title in sections else {}

    labelled = entries("atom type labels", r"^\s*(\d+)\s+(\S+)")
    types = snapshot.labels["type"]
    labels = dict(snapshot.labels)
    words = [labelled.get(word, word) for word in types.words]
    names, masses = (
        {labelled.get(word, word): value for word, value in entries("masses", pattern).items()}
        for pattern in (r"^\s*(\S+)[^#\n]*#[ \t]*(\S+)", r"^\s*([^\s#]+)[ \t]+([^\s#]+)")
    )
    if set(labelled.values()) >= set(words):
        labels["typelabel"] = types._replace(words=tuple(words))
    if names.keys() >= set(words):
        labels["name"] = types._replace(words=tuple(names[word] for word in words))
    weights = np.array([[*leading_numbers(masses.get(word, "")), np.nan][0] for word in words])
    return replace(snapshot, labels=labels, masses=weights[types.codes] if "masses" in sections else None)


def _bonds(text: bytes, line_numbers: list[int], atoms: Snapshot) -> Array | None:
    """Parse the section Bonds into pairs of row indices of the atoms; None if there are no bonds or no atom ids."""
    if not line_numbers or atoms.ids is None:
        return None
    layout = Layout(("id", "type", "atom", "atom"), {"first": 2, "second": 3}, {})
    return _atom_rows(
        np.column_stack(list(layout.parse(text, atoms.place, line_numbers).numbers.values())),
        line_numbers,
        atoms,
    )


def _atom_rows(ids: Array, line_numbers: list[int], atoms: Snapshot) -> Array:
    """Turn the atom ids that a section's lines name into row indices. Raises an InputError for an unknown id.

    `ids` and the result have the shape (lines, atoms in a line).
    """
    rows = atoms.rows_of(ids)
    if not (is_known := (rows >= 0).all(axis=1)).all():
        raise InputError(
            f"{atoms.place}, line {line_numbers[is_known.argmin()]}: an atom of this line is not there. Mend the line."
        )
    return rows


def _values_per_atom(names: tuple[str, ...], text: bytes, line_numbers: list[int], atoms: Snapshot) -> Array:
    """Parse a section whose lines are an atom's id and some values into an array of shape (atoms, values).

    An atom that has no line gets zeros.
    """
    layout = Layout(("id", *names), {name: at for at, name in enumerate(("id", *names))}, {})
    listed = np.column_stack(list(layout.parse(text, atoms.place, line_numbers).numbers.values()))
    values = np.zeros((len(atoms.positions), len(names)))
    values[_atom_rows(listed[:, :1], line_numbers, atoms)[:, 0]] = listed[:, 1:]
    return values


def _with_ellipsoids(text: bytes, line_numbers: list[int], atoms: Snapshot) -> Snapshot:
    """A copy of the snapshot with each particle's three diameters and unit quaternion, from the section Ellipsoids."""
    bodies, quaternions = np.split(
        _values_per_atom((*BODY, *QUATERNION), text, line_numbers, atoms), [3], axis=1
    )
    norms = np.linalg.norm(quaternions, axis=1, keepdims=True)  # LAMMPS normalises them as it reads
    return replace(atoms, bodies=bodies, quaternions=quaternions / np.where(norms > 0, norms, 1.0))


def _with_lines(text: bytes, line_numbers: list[int], atoms: Snapshot) -> Snapshot:
    """A copy of the snapshot with the direction and length of each particle's segment, from the section Lines."""
    ends = _values_per_atom(("x1", "y1", "x2", "y2"), text, line_numbers, atoms)
    spans = ends[:, 2:] - ends[:, :2]
    return replace(atoms, directions=np.pad(spans, [(0, 0), (0, 1)]), lengths=np.linalg.norm(spans, axis=1))


def _name_the_unused(sections: dict[str, _Section], request: Request) -> None:
    """Tell the user in a note which sections of a LAMMPS data file were not used.

    Also warns if one of them, such as Ellipsoids, describes non-spherical particles while the config assumes spheres.
    """
    read = ("ellipsoids", "lines") if request.wants_axes else ()
    unused = {
        key: section.title
        for key, section in sections.items()
        if not _KNOWN.fullmatch(key) and key not in read
    }
    for key in unused.keys() & _SHAPE_SECTIONS:
        request.doubt_the_spheres(f"The file has a section {unused[key]}")
    if unused and not request.is_a_topology:
        request.remarks.note(
            "unused-sections", f"Sections that were not used: {abridge(list(unused.values()))}."
        )
