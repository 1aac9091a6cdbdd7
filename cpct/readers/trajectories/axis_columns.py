"""The columns that turn a particle into a rod or a platelet: its axis, its quaternion, its length or its two ends."""

import re
from collections.abc import Sequence

from cpct.readers.tables.names import bare

DIRECTION = ("mux", "muy", "muz")
QUATERNION = ("quatw", "quati", "quatj", "quatk")
FIRST_END, SECOND_END = ("x1", "y1", "z1"), ("x2", "y2", "z2")
LENGTH = "length"  # of a rod, or the diameter of a platelet
UNIT = "(px|pixels?|[uµμnm]m|microns?)?"

# Their names without punctuation, as a stem and the endings in the order of the roles; the preferred first.
# LAMMPS's c_orient[1] to [4] is not among them: its manual and OVITO's put the scalar at different ends.
_DIRECTIONS = [(stem, "xyz") for stem in ("mu", "axis", "u", "n", "dipoleorientation")]
_DIRECTIONS += [("axis", "123"), ("dipole", "123")]
_QUATERNIONS = [("quat", "wijk"), ("quat", "wxyz"), ("q", "wxyz"), ("q", "0123"), ("cq", "1234")]
_QUATERNIONS += [("orientation", "wxyz"), ("orientation", "4123")]
_ENDS = [("1", "2"), ("0", "1"), ("start", "end"), ("begin", "end")]


def axis_roles(names: Sequence[str]) -> dict[str, int]:
    """The column of each role that these names fill."""
    columns = {bare(name): index for index, name in list(enumerate(names))[::-1]}
    roles: dict[str, int] = {}
    for wanted, spellings, fewest in ((DIRECTION, _DIRECTIONS, 2), (QUATERNION, _QUATERNIONS, 4)):
        for stem, endings in spellings:
            if all(stem + ending in columns for ending in endings[:fewest]):
                spelled = zip(wanted, (stem + ending for ending in endings), strict=True)
                roles |= {role: columns[name] for role, name in spelled if name in columns}
                break
    lengths = [index for name, index in columns.items() if re.fullmatch(LENGTH + UNIT, name)]
    return roles | ({LENGTH: min(lengths)} if lengths else {})


def end_roles(names: Sequence[str]) -> dict[str, int]:
    """The first end takes the roles x, y and z. Empty unless both ends have at least two coordinates."""
    for marks in _ENDS:
        roles = {
            role: index
            for mark, own in zip(marks, ("xyz", SECOND_END), strict=True)
            for axis, role in zip("xyz", own, strict=True)
            for index, name in list(enumerate(names))[::-1]
            if re.fullmatch(f"({axis}{mark}|{mark}{axis}){UNIT}", bare(name))
        }
        if roles.keys() >= {"x", "y", *SECOND_END[:2]}:
            return roles
    return {}
