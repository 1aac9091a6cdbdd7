"""What the columns of particles may be called, in tables, XYZ files and LAMMPS's dumps alike."""

import re
from collections.abc import Sequence

from cpct.readers.text.columns import fitting
from cpct.readers.text.headings import LENGTH_UNIT, bare, unit_in

Roles = dict[str, int]  # the column of each, from 0

AXES = ("x", "y", "z")
UNWRAPPED, IMAGES = ("xu", "yu", "zu"), ("ix", "iy", "iz")
FIRST_END, SECOND_END = ("x1", "y1", "z1"), ("x2", "y2", "z2")
SIZES = ("radius", "diameter")
DIRECTION = ("mux", "muy", "muz")
QUATERNION = ("quatw", "quati", "quatj", "quatk")
BODY = ("shapex", "shapey", "shapez")  # a particle's extent along each of its own axes
LENGTH = "length"  # of a rod, or the diameter of a platelet

_UNIT = f"({LENGTH_UNIT})?"
# For each role the names that a column may have, without punctuation; the preferred first.
NAMES = {
    **{axis: [f"(pos(ition)?|cent(er|re|roid)|r)?{axis}(pos(ition)?|c|m)?{_UNIT}"] for axis in AXES},
    "frame": [
        "frames?(n[or]|num(ber)?|id|idx|index)?",
        "(time)?step|slice|snapshot|image",
        "(t|time)([mnµμupf]?s|sec|min)?|positiont|timepoint|iter(ation)?",
    ],
    "id": ["(atom|particle)?id(entifier)?"],
    "mol": ["mol(ecule)?(id|identifier)?"],
    "type": ["(particle)?type(id)?", "species|kind|element|name|class"],
    "radius": [f"radi(us|i){_UNIT}"],
    "diameter": [f"diam(eters?)?{_UNIT}"],
}
# A vector's columns have one stem, and these endings in the order of its roles; the preferred first.
# LAMMPS's c_orient[1] to [4] is not among them: its manual and OVITO's put the scalar at different ends.
_VECTORS = {
    DIRECTION: [
        *(
            (stem, "xyz")
            for stem in ("mu", "axis", "u", "n", "dipoleorientation", "dipole", "dir", "director")
        ),
        *((stem, "123") for stem in ("axis", "dipole", "dipoles", "dipoleorientation", "director", "mu")),
    ],
    QUATERNION: [
        *(("quat", "wijk"), ("quat", "wxyz"), ("q", "wxyz"), ("q", "0123"), ("cq", "1234")),
        *(("orientation", "wxyz"), ("orientation", "4123")),
    ],
    BODY: [
        *((stem, "xyz") for stem in ("shape", "asphericalshape")),
        *((stem, "123") for stem in ("cshape", "fshape", "cdiameter", "shape", "asphericalshape")),
    ],
}
_ENDS = [("1", "2"), ("0", "1"), ("start", "end"), ("begin", "end")]
# Further names that speak of a direction or a shape, which cpct cannot use as they are.
_OF_A_SHAPE = (
    r"(angle|theta|phi|θ|φ|azimuth|polar|tilt|orientation|orient|direction)(deg|degrees|rad|[xyz1-4])?|"
    r"[cf](orient|quat|mu|dir|axis)\w*|e[xyz]|aspectratio"
)


def roles_by_name(names: Sequence[str], prefers_ends: bool = False) -> Roles:
    """The column of each role in `NAMES`. Without centres, the two ends of rods take the place of the positions.

    Of several sets of positions it is the first that has the most axes, and of several sizes one in their unit.
    """
    roles = {role: found[0] for role, patterns in NAMES.items() if (found := fitting(patterns, names))}
    if sets := [siblings(x, names) for x in fitting(NAMES["x"], names)]:
        fullest = max(sets, key=len)
        roles |= fullest
    if (prefers_ends or not sets) and (ends := end_roles(names)):
        roles = {role: at for role, at in roles.items() if role not in AXES} | ends
    for size in roles.keys() & SIZES if "x" in roles else ():
        unit = unit_in(names[roles["x"]]).lower()
        alike = (at for at in fitting(NAMES[size], names) if unit_in(names[at]).lower() == unit)
        roles[size] = next(alike, roles[size])
    return roles


def names_positions(names: Sequence[str]) -> bool:
    """Whether these can be the headings of a table of particles."""
    x, y, z = (fitting(NAMES[axis], names) for axis in AXES)
    return bool((x and (y or not z)) or end_roles(names))


def siblings(x: int, names: Sequence[str]) -> Roles:
    """A column of x, and those whose names differ from its name in the letter of the axis alone."""
    names, found = [name.lower().strip() for name in names], {"x": x}
    for at in (at for at, letter in enumerate(names[x]) if letter == "x"):
        for axis in "yz":
            if (name := names[x][:at] + axis + names[x][at + 1 :]) in names:
                found.setdefault(axis, names.index(name))
    return found


def shape_roles(names: Sequence[str]) -> Roles:
    """The columns that turn a particle into a rod or a platelet: its direction, quaternion, body and length."""
    columns = {bare(name): index for index, name in list(enumerate(names))[::-1]}
    roles: Roles = {}
    for wanted, spellings in _VECTORS.items():
        fewest = 2 if wanted is DIRECTION else len(wanted)
        for stem, endings in spellings:
            if all(stem + ending in columns for ending in endings[:fewest]):
                spelled = zip(wanted, (stem + ending for ending in endings), strict=True)
                roles |= {role: columns[name] for role, name in spelled if name in columns}
                break
    lengths = fitting([LENGTH + _UNIT], names)
    return roles | {LENGTH: lengths[0]} if lengths else roles


def end_roles(names: Sequence[str]) -> Roles:
    """The first end takes the roles x, y and z. Empty unless both ends have at least two coordinates."""
    for marks in _ENDS:
        roles = {
            role: at
            for mark, own in zip(marks, (AXES, SECOND_END), strict=True)
            for axis, role in zip(AXES, own, strict=True)
            for at in fitting([f"({axis}{mark}|{mark}{axis}){_UNIT}"], names)[:1]
        }
        if roles.keys() >= {"x", "y", *SECOND_END[:2]}:
            return roles
    return {}


def of_a_shape(names: Sequence[str]) -> set[int]:
    """The columns that seem to say that the particles are no spheres."""
    vague = {at for at, name in enumerate(names) if re.fullmatch(_OF_A_SHAPE, bare(name))}
    return {*shape_roles(names).values(), *end_roles(names).values(), *vague}
