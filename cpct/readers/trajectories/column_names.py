"""What the columns of particles may be called, in tables, XYZ files and LAMMPS's dumps alike.

A column's role is what it means to cpct, such as "x", "radius" or "mol", whatever its heading is.
"""

import re
from collections.abc import Sequence

from cpct.readers.text.columns import fitting
from cpct.readers.text.headings import LENGTH_UNIT, bare, unit_in

Roles = dict[str, int]  # for each role, such as "x" or "radius", the index of its column from 0

AXES = ("x", "y", "z")
UNWRAPPED = ("xu", "yu", "zu")  # positions that were never folded into the box
IMAGES = ("ix", "iy", "iz")  # image flags: how many boxes a folded position was moved by
FIRST_END = ("x1", "y1", "z1")  # of a rod
SECOND_END = ("x2", "y2", "z2")
SIZES = ("radius", "diameter")
DIRECTION = ("mux", "muy", "muz")
QUATERNION = ("quatw", "quati", "quatj", "quatk")
BODY = ("shapex", "shapey", "shapez")  # a particle's extent along each of its own axes
LENGTH = "length"  # of a rod, or the diameter of a platelet
ANGLES = ("azimuth", "polar")  # of an axis, in degrees: about z from x, and from z
FIBRE = "fibre"  # the label of the centreline that a row belongs to
PARENT = "parent"  # the id of the row that a point of a tree hangs from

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
# The column that a program for particle tracking adds, which is the id of whatever follows particles in time.
TRACK = ["(track(ing)?|traj(ectory)?)(id|n[or]|num(ber)?|index)?", "particle(id|n[or]|num(ber)?|index)?"]
# The names of the columns of centrelines. A column that numbers the points serves as their id.
OF_CENTRELINES = {
    FIBRE: ["(fibre|fiber|filament)(id)?"],
    PARENT: ["parent(id|node|sample)?"],
    "id": [*NAMES["id"], "(point|node|vertex|sample)(id|n[or]|num(ber)?|index|idx)?|index|order"],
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
_ENDS = [("1", "2"), ("0", "1"), ("start", "end"), ("begin", "end")]  # what marks the two ends of a rod
# Further names that speak of a direction or a shape, which cpct cannot use as they are.
_OF_A_SHAPE = (
    r"(angle|theta|phi|θ|φ|azimuth|polar|elevation|tilt|orientation|orient|direction)(deg|degrees|rad|[xyz1-4])?|"
    r"[cf](orient|quat|mu|dir|axis)\w*|e[xyz]|aspectratio"
)


def roles_by_name(names: Sequence[str], prefers_ends: bool = False) -> Roles:
    """Find from a table's headings which column holds each quantity, and return the column indices by quantity.

    The quantities are the keys of `NAMES`, such as "x", "id" or "radius". Of several sets of position columns, the
    first with the most axes is taken; of several columns of sizes, one in the unit of the positions. The two ends of
    rods take the place of the positions if there are no columns for the centres, or with `prefers_ends`.
    """
    roles = {role: columns[0] for role, patterns in NAMES.items() if (columns := fitting(patterns, names))}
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


def centreline_roles(names: Sequence[str], with_trees: bool) -> Roles:
    """Find by their headings the column that says which fibre each row belongs to, and one that numbers the points.

    `with_trees` lets a column of parents take the place of the first. The result is empty if there is neither.
    """
    roles = {
        role: found[0] for role, patterns in OF_CENTRELINES.items() if (found := fitting(patterns, names))
    }
    if FIBRE in roles or not with_trees:
        roles.pop(PARENT, None)
    return roles if roles.keys() & {FIBRE, PARENT} else {}


def names_positions(names: Sequence[str]) -> bool:
    """Whether the headings name particle coordinates: x alone, x and y, all three, or the two ends of rods."""
    x, y, z = (fitting(NAMES[axis], names) for axis in AXES)
    return bool((x and (y or not z)) or end_roles(names))


def siblings(x: int, names: Sequence[str]) -> Roles:
    """Find the y and z columns that go with the column `x`, and return the indices of all by their axis.

    Their headings differ from that of x only in the letter of the axis, as pos_y does from pos_x.
    """
    names = [name.lower().strip() for name in names]
    roles = {"x": x}
    for at in (at for at, letter in enumerate(names[x]) if letter == "x"):
        for axis in "yz":
            if (name := names[x][:at] + axis + names[x][at + 1 :]) in names:
                roles.setdefault(axis, names.index(name))
    return roles


def shape_roles(names: Sequence[str]) -> Roles:
    """Find by their headings the columns of a rod's or platelet's direction, quaternion, extents and length.

    Angles are taken only if there is no other direction, and only under the names `azimuth` and `polar`, since
    programs differ in what they call θ and φ.
    """
    columns = {bare(name): index for index, name in list(enumerate(names))[::-1]}
    roles: Roles = {}
    for wanted, spellings in _VECTORS.items():
        fewest = 2 if wanted is DIRECTION else len(wanted)
        for stem, endings in spellings:
            if all(stem + ending in columns for ending in endings[:fewest]):
                spelled = zip(wanted, (stem + ending for ending in endings), strict=True)
                roles |= {role: columns[name] for role, name in spelled if name in columns}
                break
    if not roles.keys() & {*DIRECTION, *QUATERNION}:
        angles = {role: fitting([f"{role}(al)?(angle)?(deg|degrees|rad|radians)?"], names) for role in ANGLES}
        roles |= {role: found[0] for role, found in angles.items() if found and angles["azimuth"]}
    lengths = fitting([LENGTH + _UNIT], names)
    return roles | {LENGTH: lengths[0]} if lengths else roles


def end_roles(names: Sequence[str]) -> Roles:
    """Find from a table's headings the columns with the coordinates of the two ends of rods.

    Returns the column indices under the keys "x", "y" and "z" for the first end, and "x2", "y2" and "z2" for the
    second. The result is empty unless both ends have at least x and y.
    """
    for marks in _ENDS:
        roles = {
            role: at
            for mark, end in zip(marks, (AXES, SECOND_END), strict=True)
            for axis, role in zip(AXES, end, strict=True)
            for at in fitting([f"({axis}{mark}|{mark}{axis}){_UNIT}"], names)[:1]
        }
        if roles.keys() >= {"x", "y", *SECOND_END[:2]}:
            return roles
    return {}


def of_a_shape(names: Sequence[str]) -> set[int]:
    """The indices of the columns whose headings suggest that the particles are not spheres."""
    vague = {at for at, name in enumerate(names) if re.fullmatch(_OF_A_SHAPE, bare(name))}
    return {*shape_roles(names).values(), *end_roles(names).values(), *vague}
