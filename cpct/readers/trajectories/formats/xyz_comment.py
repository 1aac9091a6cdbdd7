"""What the second line of an XYZ frame says: the box in the ways that programs write it, and the columns."""

import re
from typing import NamedTuple

import numpy as np

from cpct.errors import InputError
from cpct.numerics import Array
from cpct.readers.trajectories.boxes import from_numbers, in_the_unit_of
from cpct.readers.trajectories.rows import leading_numbers
from cpct.readers.trajectories.snapshot import Request
from cpct.readers.units import of_lammps

# A key is a whole word, so that parent-Lattice is another one.
_KEY_AND_VALUE = re.compile(r"""([^\s=,;"']+)\s*=\s*("[^"]*"|'[^']*'|\[[^=]*\]|\{[^}]*\}|\S+)""")
_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?(?![\w.])"
_NUMBERS = rf"(?:[\s,\[\](){{}}\"']*{_NUMBER})+"
_STEP = re.compile(r"\b(?:timestep|step|i)\s*[:=]\s*\"?(\d+)", re.IGNORECASE)
_IPI = re.compile(rf"cell[(\[{{](abcabc|h|genh)[)\]}}]:({_NUMBERS})")
_IPI_UNIT = re.compile(r"(\w+)\{(\w+)\}")
# Forms that give one edge after another: cpptraj's and OVITO's.
_EDGES = (
    re.compile(rf"box x:({_NUMBERS})\s+y:({_NUMBERS})\s+z:({_NUMBERS})"),
    re.compile(rf"cell_vec1({_NUMBERS})\s+cell_vec2({_NUMBERS})\s+cell_vec3({_NUMBERS})"),
)
_NAMED = re.compile(
    rf"(?:^|[\s#,;])((?:box|cell|lattice|lx)(?:[ _]?(?:size|lengths?|dimensions?|vectors?))?)\s*([:=]?)({_NUMBERS})"
)
# Lx = 8 Ly = 9 Lz = 10, and the units and signs in 8 Å × 9 Å × 10 Å, are first reduced to a row of numbers.
_SIDES = re.compile(r"\blx\s*[:=](.+?)\bly\s*[:=](.+?)\blz\s*[:=]")
_BETWEEN_NUMBERS = re.compile(
    r"(?<=[\d.])\s*(?:(?:å|a|ang\w*|nm|bohr)\b)?\s*[x×*;]?\s*(?=\s[-+.\d]|(?<=[x×*;])[.\d])"
)
_OTHER_UNIT = re.compile(r"\b(bohr|nm|a\.?u)\b")  # units other than the Å in which XYZ has its positions
_BARE = "bare"  # stands in for the word before the numbers, if the comment has nothing but numbers
_FLAGS = dict.fromkeys(("t", "true", "1"), True) | dict.fromkeys(("f", "false", "0"), False)
# Numbers in the comment are plausible as a box if the particles' extent, as a share of each edge, lies between these.
_SPILLS = 1.25  # above this, the particles spill over the box
_FILLS = 0.5  # above this, they fill it; one axis may stay below, as for a film


class Cell(NamedTuple):
    """The box of one XYZ frame: its edges in rows, its origin and which axes are periodic; each None if unknown."""

    vectors: Array | None = None
    origin: Array | None = None
    periodic: tuple[bool, ...] | None = None


def keys_of(comment: str) -> dict[str, str]:
    """The key=value pairs in an XYZ comment line, with the keys in lower case and the values without their quotes."""
    return {key.lower(): value.strip("\"'") for key, value in _KEY_AND_VALUE.findall(comment)}


def step_of(comment: str) -> float | None:
    """The simulation step that an XYZ comment line gives after `timestep`, `step` or `i`; None if it gives none."""
    step = _STEP.search(comment)
    return float(step[1]) if step else None


def unit_of(comment: str) -> str:
    """The unit of the positions that an XYZ comment line gives, as i-PI does or after `units=`; else empty."""
    text = comment.lower()
    if _IPI.search(text):
        return next((unit for name, unit in _IPI_UNIT.findall(text) if name != "cell"), "atomic_unit")
    keys = keys_of(comment)
    return keys.get("length_unit") or of_lammps(keys.get("units") or keys.get("unit") or "")


def _numbers(text: str) -> list[float]:
    """The numbers at the start of a text, with commas, brackets and quotes taken as spaces."""
    return leading_numbers(re.sub(r"""[,\[\](){}"']""", " ", text))


class Cells:
    """Finds the box in the comment line of each frame of one XYZ file, and remembers where the first frame had it."""

    def __init__(self, request: Request) -> None:
        self._remarks = request.remarks
        self._is_needed = request.settings.box is None
        # The word after which the box stands in the comments: None until it is settled, and empty if there is none.
        self._chosen: str | None = None

    def of(self, comment: str, positions: Array, place: str) -> Cell:
        """The box, origin and periodic axes that one frame's comment line gives.

        Tries extended XYZ's Lattice, then the forms of known programs, then a guess that is checked against
        `positions`. If the config gives the box, nothing is guessed, and a box that cannot be read is no error.
        """
        keys = keys_of(comment)
        text = comment.lower()
        try:
            vectors = self._lattice(keys, place)
            vectors = self._in_a_known_form(text, place) if vectors is None else vectors
        except InputError:
            if self._is_needed:
                raise
            vectors = None
        if vectors is None and self._is_needed:
            vectors = self._guessed(text, positions)
        origin = _numbers(keys.get("origin") or text.partition("cell_orig")[2])
        periodic = self._periodic(keys, text, None if vectors is None else (True,) * 3)
        return Cell(vectors, np.array(origin) if len(origin) == 3 else None, periodic)

    def _lattice(self, keys: dict[str, str], place: str) -> Array | None:
        """The edges of the box from extended XYZ's key Lattice; None if the comment has no such box.

        Words, as in "lattice = fcc", are no box. Numbers that do not make a box raise an InputError.
        """
        numbers = _numbers(value := keys.get("lattice", ""))
        if len(numbers) < 2:
            return None
        if len(numbers) == 2 or (vectors := from_numbers(numbers)) is None:
            raise InputError(
                f"{place}: Lattice needs 9 or 3 finite numbers, and has '{value[:80]}'. Mend the line."
            )
        return vectors

    def _in_a_known_form(self, text: str, place: str) -> Array | None:
        """The edges of the box from a comment in the form of i-PI, cpptraj or OVITO; None for any other comment."""
        if cell := _IPI.search(text):
            return self._from_ipi(cell[1], _numbers(cell[2]), dict(_IPI_UNIT.findall(text)), place)
        for form in _EDGES:
            if edges := form.search(text):
                return from_numbers([value for edge in edges.groups() for value in _numbers(edge)])
        return None

    def _from_ipi(self, form: str, numbers: list[float], units: dict[str, str], place: str) -> Array | None:
        """The edges of the box from i-PI's cell, in the unit of the positions; None if the numbers make no box.

        i-PI gives the cell and the positions a unit each. `form` is "abcabc" for lengths and angles, "h" for a matrix
        with the edges as columns, or "genh" for one with the edges as rows.
        """
        vectors = from_numbers(numbers[: 6 if form == "abcabc" else 9])
        unit = units.pop("cell", None)
        position_unit = next(iter(units.values()), "atomic_unit")  # i-PI's default
        if unit is None and position_unit != "atomic_unit":
            raise InputError(
                f"{place}: the positions are in {position_unit}, and the cell may be in that or in atomic units "
                "(bohr). Give it with trajectory.box (--box).",
                key="trajectory.box",
            )
        factor = in_the_unit_of(position_unit, unit or position_unit, place)
        if factor != 1 and self._is_needed:
            self._remarks.note(
                "unit-converted",
                f"The cell was converted from {unit} to {position_unit}, the unit of the positions.",
            )
        return None if vectors is None else factor * (vectors.T if form == "h" else vectors)

    def _guessed(self, text: str, positions: Array) -> Array | None:
        """The edges of the box from numbers in a free-form comment line; None if none of them are taken for a box.

        The first frame with particles settles which numbers are the box, for all the frames.
        """
        candidates = _candidates(text)
        if self._chosen is None and len(positions):
            self._chosen = self._choice(candidates, positions, text)
        return candidates.get(self._chosen or "")

    def _choice(self, candidates: dict[str, Array], positions: Array, text: str) -> str:
        """Choose which group of numbers in an XYZ comment line is the box, and return the keyword before it.

        `candidates` maps each keyword to the box that its numbers would give. A box that the particles do not fill, or
        spill over, is taken only if it is plainly called one, as by `box =`. Returns an empty string if no candidate is
        taken. A sure choice gets a note, and any other a warning.
        """
        fitting = [word for word, vectors in candidates.items() if _is_plausible_box(vectors, positions)]
        plain = [word for word in candidates if re.fullmatch("(box|cell|lx).*[:=]", word)]
        if not (fitting or plain):
            return ""
        word = (fitting or plain)[0]
        sides = " × ".join(f"{side:.6g}" for side in np.linalg.norm(candidates[word], axis=1))
        source = "the bare numbers" if word == _BARE else f"the numbers after '{word}'"
        is_sure = word in plain and fitting == [word] and not _OTHER_UNIT.search(text)
        say = self._remarks.note if is_sure else self._remarks.warn
        say(
            "box-from-comment",
            f"The box, at first {sides}, is from {source} in each frame's comment. trajectory.box gives another.",
        )
        return word

    def _periodic(
        self, keys: dict[str, str], text: str, default: tuple[bool, ...] | None
    ) -> tuple[bool, ...] | None:
        """Whether each axis is periodic, from the flags after `pbc` in a comment line.

        Returns `default` if there is no `pbc`, and None, with a warning, if its flags cannot be read.
        """
        # Without quotes or an equals sign, the flags are not one value.
        loose = re.search(r"(?:^|\s)pbc\s*[:=]?\s*((?:(?:true|false|[tf01])\b[\s,]*){2,3})", text)
        if (value := loose[1] if loose else keys.get("pbc")) is None:
            return default
        words = re.findall(r"\w+", value.lower())
        if len(words) in (1, 3) and set(words) <= set(_FLAGS):
            return tuple(_FLAGS[word] for word in (words * 3)[:3])
        self._remarks.warn(
            "periodicity-not-understood",
            f'pbc = {value[:40]} in the comment is not three flags, such as "T T F", so it was ignored.',
        )
        return None


def _candidates(text: str) -> dict[str, Array]:
    """Find the groups of numbers in a free-form XYZ comment line that could be a box, and return their edge vectors.

    The result is keyed by the word before the numbers, such as `box=` or `cell`. A line of nothing but numbers is a
    candidate too. One number after `box =` is the side of a cube.
    """
    text = _BETWEEN_NUMBERS.sub(" ", _SIDES.sub(r"lx= \1 \2 ", text))
    numbers = {word + sign: _numbers(values) for word, sign, values in _NAMED.findall(text)}
    if re.fullmatch(rf"#?{_NUMBERS}[\s\])]*", text):
        numbers[_BARE] = _numbers(text.lstrip("#"))
    cubes = {
        word: listed * 3
        for word, listed in numbers.items()
        if len(listed) == 1 and re.fullmatch("box.*[:=]", word)
    }
    return {
        word: vectors
        for word, listed in (numbers | cubes).items()
        if (vectors := from_numbers(listed)) is not None
    }


def _is_plausible_box(vectors: Array, positions: Array) -> bool:
    """Whether a candidate box is plausible for the positions: the particles fill it, and do not spill far over it."""
    if len(vectors) > positions.shape[1] or not np.linalg.det(vectors):
        return False
    extents = np.ptp(positions[:, : len(vectors)] @ np.linalg.inv(vectors), axis=0)
    return bool((extents < _SPILLS).all() and (extents[extents > 0] > _FILLS).sum() >= len(vectors) - 1)
