"""Turn a block of lines into columns of numbers and of words.

A compiled parser takes the usual forms: with NumPy's loadtxt, reading would take longer than finding the
clusters. Whatever it stumbles over goes line by line through the tolerant rules of plain tables, which also
say what is wrong with a damaged line.
"""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from cpct.errors import InputError
from cpct.machine.limits import LARGEST_NUMBER
from cpct.numerics import Array
from cpct.numerics.compiled import inlined, kernel, signed, unsigned
from cpct.readers.remarks import Remarks
from cpct.readers.text.cells import number
from cpct.readers.text.dialects import Dialect, is_content
from cpct.readers.trajectories.lines import Lines
from cpct.readers.trajectories.snapshot import CutShortError, Labels

_SKIP, _NUMBER, _WORD = range(3)  # what the compiled parser does with a column
_LINE_FEED, _SPACE, _QUOTE, _HASH, _PLUS, _MINUS, _ZERO, _E = b'\n "#+-0e'
_LOWER_CASE = 32  # the bit that makes an ASCII letter lower case
_MOST_DIGITS = 10**17  # once the digits read make up this number, further ones do not change a float
_POWERS = 10.0 ** np.arange(100)


class Rows(NamedTuple):
    """The parsed columns of a block of text lines, keyed by the quantity that each holds, such as "x" or "type".

    Numeric columns are arrays, and text columns are `Labels`.
    """

    numbers: dict[str, Array]
    words: dict[str, Labels]


class Layout(NamedTuple):
    """How to parse the rows of a table of particles: which columns to read, and how cells are separated."""

    names: tuple[str, ...]  # of all the columns
    numbers: Mapping[str, int]  # for each role that is read as a number, its column from 0
    words: Mapping[str, int]  # the same for each role that is read as text
    dialect: Dialect = Dialect(None, decimal_comma=True)
    may_have_gaps: bool = False  # whether blank lines and comments may stand among the rows
    may_be_ragged: bool = False  # whether rows may differ in length past the columns that are read
    may_be_missing: tuple[str, ...] = ()  # the roles whose number is nan where a row has none
    # The roles whose number is nan also where a row has text, or is too short.
    may_be_faulty: tuple[str, ...] = ()
    factors: Mapping[str, float] = {}  # by role, the factor that converts a length to the unit of x
    size_units: Mapping[str, str] = {}  # as in a `Snapshot`

    def parse(self, text: bytes, where: str, line_numbers: Sequence[int]) -> Rows:
        """Parse a block of lines into columns of numbers and of words.

        `text` holds the lines, each with its line end. For messages, `where` names the file and the frame, and
        `line_numbers` has the number of each line. Raises InputError at a damaged line.
        """
        worded = sorted(set(self.words.values()))
        numeric = sorted(set(self.numbers.values()) - set(worded))
        treatments, slots = np.zeros((2, len(self.names)), np.int64)
        for treatment, columns in ((_NUMBER, numeric), (_WORD, worded)):
            treatments[columns] = treatment
            slots[columns] = range(len(columns))
        count = len(line_numbers)
        numbers = np.empty((len(numeric), count))
        words = np.empty((len(worded), 3, count), np.int64)
        separator = ord(self.dialect.separator or " ")
        point = ord("," if self.dialect.separator and self.dialect.decimal_comma else ".")
        if set(self.numbers.values()) & set(worded) or not _parse(
            np.frombuffer(text, np.uint8), separator, point, treatments, slots, _POWERS, numbers, words
        ):
            return self._parse_slowly(text, where, line_numbers)
        return Rows(
            {name: numbers[slots[column]] for name, column in self.numbers.items()},
            {name: _labels(text, *words[slots[column]]) for name, column in self.words.items()},
        )

    def _parse_slowly(self, text: bytes, where: str, line_numbers: Sequence[int]) -> Rows:
        """Parse a block of lines into columns in pure Python, as the tolerant fallback if the compiled parser gave up.

        Raises InputError with the line's number if a row has the wrong length, or lacks a finite number that is needed.
        """
        numbers = []
        words = []
        width = len(self.names)
        is_exact = self.dialect.separator is None and not self.may_be_ragged
        strict = {name: column for name, column in self.numbers.items() if name not in self.may_be_faulty}
        needed = width if is_exact else max([*strict.values(), *self.words.values()]) + 1
        for line_number, line in zip(line_numbers, text.decode(errors="replace").split("\n"), strict=False):
            if self.may_have_gaps and not is_content(line):
                continue
            stripped = line.rstrip("\r" if self.dialect.separator else None)
            cells = self.dialect.cells(stripped)
            row = self.dialect.row(stripped)
            place = f"{where}, line {line_number}"
            has_more = not self.may_be_ragged and any(cell.strip() for cell in cells[width : len(row)])
            if len(row) < needed or has_more:
                raise InputError(
                    f"{place}: '{line.strip()[:60]}' has {len(row)} values where a row has {width}. Mend the line, or "
                    "remove the frame."
                )
            for name, column in strict.items():
                value = row[column]
                if isinstance(value, str) or not (abs(value) < LARGEST_NUMBER or name in self.may_be_missing):
                    is_a_position = name in ("x", "y", "z") and not self.dialect.separator
                    blew_up = is_a_position and not isinstance(value, str) and cells[column].strip()
                    remedy = (
                        "If the simulation blew up there, end before that frame with trajectory.stop (--stop)."
                        if blew_up
                        else "Mend the line, or check trajectory.columns."
                    )
                    raise InputError(
                        f"{place}: {self.names[column] or name} is '{cells[column].strip()[:40]}', which is no finite "
                        f"number. {remedy}"
                    )
            values = (row[column] if column < len(row) else "" for column in self.numbers.values())
            numbers.append([np.nan if isinstance(value, str) else value for value in values])
            words.append([cells[column].strip() for column in self.words.values()])
        columns = np.array(numbers, float).reshape(-1, len(self.numbers)).T
        labels = {name: Labels.of([row[slot] for row in words]) for slot, name in enumerate(self.words)}
        return Rows(dict(zip(self.numbers, columns, strict=True)), labels)


def _labels(text: bytes, hashes: Array, starts: Array, stops: Array) -> Labels:
    """Encode a column of words in `text` as `Labels`: the distinct words, and each row's index among them.

    Each row's word is given by its hash, and by the byte offsets at which it starts and stops.
    """
    codes: Array
    if (hashes == hashes[:1]).all():
        first = np.arange(min(len(hashes), 1))
        codes = np.zeros(len(hashes), np.int32)
    else:
        _, first, codes = np.unique(hashes, return_index=True, return_inverse=True)
    return Labels(
        tuple(text[starts[row] : stops[row]].decode(errors="replace").strip() for row in first), codes
    )


def cells_of_the_first(text: bytes) -> list[str]:
    """The cells of the first line of a block of text, split at white space."""
    return text[: max(text.find(b"\n"), 0)].decode(errors="replace").split()


def vectors_in(text: bytes, where: str, line_numbers: Sequence[int]) -> Array:
    """Parse the first three numbers of each line into an array of shape (lines, 3)."""
    names = ("x", "y", "z", *[""] * (len(cells_of_the_first(text)) - 3))
    rows = Layout(names, {"x": 0, "y": 1, "z": 2}, {}, may_be_ragged=True).parse(text, where, line_numbers)
    return np.column_stack(list(rows.numbers.values()))


def leading_numbers(line: str) -> list[float]:
    """The numbers with which a line starts, up to the first word that is no finite number."""
    values = []
    for cell in line.split():
        try:
            values.append(number(cell.replace(",", ".")))
        except ValueError:
            break
        if not abs(values[-1]) < LARGEST_NUMBER:
            return values[:-1]
    return values


def frame_rows(lines: Lines, count: int, place: str, remarks: Remarks) -> tuple[bytes, range]:
    """Read the `count` rows of one frame, and return their text and their line numbers.

    Raises CutShortError if the file ends before the rows do.
    """
    text, found = lines.block(count)
    if found < count:
        raise CutShortError(place)
    if count and not lines.is_ended:
        rows = text[-4096:].splitlines()[-12:]
        # The first of these may lack its beginning, so it is left out unless there is no other to compare with.
        check_last_row(rows[1:] if len(rows) > 2 else rows, place, remarks)
    return text, range(lines.number - count + 1, lines.number + 1)


def check_last_row(rows: Sequence[bytes], place: str, remarks: Remarks) -> None:
    """Raise CutShortError if a file's last row, which has no line end, looks truncated compared with the rows above.

    `rows` are the last few rows of the file. The last row counts as truncated if there is no row to compare it with, if
    it has fewer cells, or if its last number is malformed or has clearly fewer decimals. If that number only has fewer
    decimals than some above it, it may be complete, and draws a warning.
    """
    *before, last = (row.split() for row in rows)
    before = [row for row in before if row]
    if not last or not before or len(last) < len(before[-1]):
        raise CutShortError(place)
    decimals = [
        len(row[-1].rpartition(b".")[2].lstrip(b"-")) if b"." in row[-1] else 0 for row in (*before, last)
    ]
    # In a free format, a number loses the zeros at its end.
    fewest = decimals[0] if len(set(decimals[:-1])) == 1 else np.median(decimals[:-1]) - 1
    if decimals[-1] < fewest or re.fullmatch(rb"[-+.]|[-+.\d]+[eE][-+]?", last[-1]):
        raise CutShortError(place)
    if decimals[-1] < max(decimals):
        remarks.warn(
            "last-line-unended",
            f"{place}: the last line has no end. If the file is cut short there, its last number is too.",
        )


@inlined
def _is_padding(byte: int, separator: int) -> bool:
    """Whether a byte may be skipped around a cell: a quote, a space, or a control byte that ends no cell or line."""
    return byte == _QUOTE or (byte <= _SPACE and byte != _LINE_FEED and (byte != separator or byte == _SPACE))


@inlined
def _byte(text: Array, at: int) -> int:
    """The byte at an offset, without numba's test for a negative one."""
    return signed(text[unsigned(at)])


@inlined
def _digits(text: Array, at: int, digits: int) -> tuple[int, int, int]:
    """Append the decimal digits from the offset `at` on to the whole number `digits`, as long as they change a float.

    Returns that number, the offset past the last digit, and how many digits were left out.
    """
    while unsigned(_byte(text, at) - _ZERO) <= unsigned(9) and digits < _MOST_DIGITS:
        digits = 10 * digits + _byte(text, at) - _ZERO
        at += 1
    full = at
    while unsigned(_byte(text, at) - _ZERO) <= unsigned(9):
        at += 1
    return digits, at, at - full


@inlined
def _number(text: Array, at: int, point: int, powers: Array) -> tuple[float, int]:
    """Parse the decimal number at the offset `at`, and return its value and the offset just past it.

    That offset is −1 if there is no number, or if its exponent is out of range. `point` is the byte of the decimal
    mark, and `powers` holds the powers of ten.
    """
    first = _byte(text, at)
    start = at + ((first == _MINUS) | (first == _PLUS))
    digits, at, exponent = _digits(text, start, 0)
    count = at - start
    if _byte(text, at) == point:
        start = at + 1
        digits, at, left_out = _digits(text, start, digits)
        count += at - start
        exponent -= at - start - left_out
    if not count:
        return 0.0, -1
    if _byte(text, at) | _LOWER_CASE == _E:
        sign = _byte(text, at + 1)
        start = at + 1 + ((sign == _MINUS) | (sign == _PLUS))
        power, at, _ = _digits(text, start, 0)
        if at == start:
            return 0.0, -1
        exponent += -power if sign == _MINUS else power
    if not -len(powers) < exponent < 40:
        return 0.0, -1
    value = digits / powers[unsigned(-exponent)] if exponent < 0 else digits * powers[unsigned(exponent)]
    return (-1.0 if first == _MINUS else 1.0) * value, at


@kernel
def _parse(
    text: Array,
    separator: int,
    point: int,
    treatments: Array,
    slots: Array,
    powers: Array,
    numbers: Array,
    words: Array,
) -> bool:
    """Parse rows of text into the arrays `numbers` and `words`; return False at anything unusual.

    Args:
        text: the bytes of the rows, each with its line end.
        separator: the byte between cells; a space stands for any white space.
        point: the byte of the decimal mark.
        treatments: for each column, _SKIP, _NUMBER or _WORD.
        slots: for each column, its index in `numbers` or in `words`.
        powers: the powers of ten, from 1 up.
        numbers: (columns of numbers, rows), to be filled in.
        words: (columns of words, 3, rows), to be filled with each word's hash, start and stop.
    """
    at = 0
    for row in range(unsigned(numbers.shape[1])):
        for column in range(len(treatments)):
            while _is_padding(_byte(text, at), separator):
                at += 1
            if _byte(text, at) == _HASH or (_byte(text, at) == _LINE_FEED and separator == _SPACE):
                return False
            start = at
            if treatments[column] == _NUMBER:
                numbers[unsigned(slots[column]), row], at = _number(text, at, point, powers)
                if at < 0 or (separator == _SPACE and _byte(text, at) > _SPACE):
                    return False
            else:
                code = 0
                while (
                    _byte(text, at) != separator and _byte(text, at) != _QUOTE and _byte(text, at) >= _SPACE
                ):
                    code = code * 1099511628211 + _byte(text, at)  # the multiplier is that of the FNV hash
                    at += 1
                if treatments[column] == _WORD:
                    slot = unsigned(slots[column])
                    words[slot, 0, row] = code
                    words[slot, 1, row] = start
                    words[slot, 2, row] = at
            while _is_padding(_byte(text, at), separator):
                at += 1
            if separator != _SPACE and column < len(treatments) - 1:
                if _byte(text, at) != separator:
                    return False
                at += 1
        if _byte(text, at) != _LINE_FEED:
            return False
        at += 1
    return True
