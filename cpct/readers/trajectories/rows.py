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
from cpct.numerics.compiled import inlined, kernel
from cpct.readers.remarks import Remarks
from cpct.readers.text.cells import number
from cpct.readers.text.dialects import Dialect, is_content
from cpct.readers.trajectories.lines import Lines
from cpct.readers.trajectories.snapshot import CutShortError, Labels

_SKIP, _NUMBER, _WORD = range(3)
_LINE_FEED, _SPACE, _QUOTE, _HASH, _PLUS, _MINUS, _ZERO, _E = b'\n "#+-0e'
_LOWER_CASE = 32  # the bit that makes a letter so
_MOST_DIGITS = 10**17  # further ones do not change a float
_POWERS = 10.0 ** np.arange(100)


class Rows(NamedTuple):
    numbers: dict[str, Array]
    words: dict[str, Labels]


class Layout(NamedTuple):
    names: tuple[str, ...]  # of all the columns
    numbers: Mapping[str, int]  # the column of each, from 0
    words: Mapping[str, int]
    dialect: Dialect = Dialect(None, decimal_comma=True)
    may_have_gaps: bool = False  # blank lines and comments
    may_be_ragged: bool = False  # past the columns that are read
    may_be_missing: tuple[str, ...] = ()  # numbers that are nan where a row has none
    factors: Mapping[str, float] = {}  # that take some numbers to the unit of x

    def parse(self, text: bytes, where: str, line_numbers: Sequence[int]) -> Rows:
        """`text` holds these lines, each with its end. `where` names the file and the frame."""
        worded = sorted(set(self.words.values()))
        numeric = sorted(set(self.numbers.values()) - set(worded))
        roles, slots = np.zeros((2, len(self.names)), np.int64)
        for role, columns in ((_NUMBER, numeric), (_WORD, worded)):
            roles[columns], slots[columns] = role, range(len(columns))
        count = len(line_numbers)
        numbers, words = np.empty((len(numeric), count)), np.empty((len(worded), 3, count), np.int64)
        separator = ord(self.dialect.separator or " ")
        point = ord("," if self.dialect.separator and self.dialect.decimal_comma else ".")
        if set(self.numbers.values()) & set(worded) or not _parse(
            np.frombuffer(text, np.uint8), separator, point, roles, slots, _POWERS, numbers, words
        ):
            return self._parse_slowly(text, where, line_numbers)
        return Rows(
            {name: numbers[slots[column]] for name, column in self.numbers.items()},
            {name: _labels(text, *words[slots[column]]) for name, column in self.words.items()},
        )

    def _parse_slowly(self, text: bytes, where: str, line_numbers: Sequence[int]) -> Rows:
        numbers, words, width = [], [], len(self.names)
        is_exact = self.dialect.separator is None and not self.may_be_ragged
        needed = width if is_exact else max([*self.numbers.values(), *self.words.values()]) + 1
        for line_number, line in zip(line_numbers, text.decode(errors="replace").split("\n"), strict=False):
            if self.may_have_gaps and not is_content(line):
                continue
            stripped = line.rstrip("\r" if self.dialect.separator else None)
            cells, row = self.dialect.cells(stripped), self.dialect.row(stripped)
            place = f"{where}, line {line_number}"
            has_more = not self.may_be_ragged and any(cell.strip() for cell in cells[width : len(row)])
            if len(row) < needed or has_more:
                raise InputError(
                    f"{place}: '{line.strip()[:60]}' has {len(row)} values where a row has {width}. Mend the line, or "
                    "remove the frame."
                )
            for name, column in self.numbers.items():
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
            numbers.append([row[column] for column in self.numbers.values()])
            words.append([cells[column].strip() for column in self.words.values()])
        columns = np.array(numbers, float).reshape(-1, len(self.numbers)).T
        labels = {name: Labels.of([row[slot] for row in words]) for slot, name in enumerate(self.words)}
        return Rows(dict(zip(self.numbers, columns, strict=True)), labels)


def _labels(text: bytes, hashes: Array, starts: Array, stops: Array) -> Labels:
    codes: Array
    if (hashes == hashes[:1]).all():
        first, codes = np.arange(min(len(hashes), 1)), np.zeros(len(hashes), np.int32)
    else:
        _, first, codes = np.unique(hashes, return_index=True, return_inverse=True)
    return Labels(
        tuple(text[starts[row] : stops[row]].decode(errors="replace").strip() for row in first), codes
    )


def cells_of_the_first(text: bytes) -> list[str]:
    return text[: max(text.find(b"\n"), 0)].decode(errors="replace").split()


def vectors_in(text: bytes, where: str, line_numbers: Sequence[int]) -> Array:
    """The first three numbers of each line."""
    names = ("x", "y", "z", *[""] * (len(cells_of_the_first(text)) - 3))
    rows = Layout(names, {"x": 0, "y": 1, "z": 2}, {}, may_be_ragged=True).parse(text, where, line_numbers)
    return np.column_stack(list(rows.numbers.values()))


def leading_numbers(line: str) -> list[float]:
    """Up to the first word that is no finite number."""
    found = []
    for cell in line.split():
        try:
            found.append(number(cell.replace(",", ".")))
        except ValueError:
            break
        if not abs(found[-1]) < LARGEST_NUMBER:
            return found[:-1]
    return found


def frame_rows(lines: Lines, count: int, place: str, remarks: Remarks) -> tuple[bytes, range]:
    """The text of a frame's rows, and their line numbers."""
    text, found = lines.block(count)
    if found < count:
        raise CutShortError(place)
    if count and not lines.is_ended:
        check_last_row(text[-4096:].splitlines()[-12:][min(count - 1, 1) :], place, remarks)
    return text, range(lines.number - count + 1, lines.number + 1)


def check_last_row(rows: Sequence[bytes], place: str, remarks: Remarks) -> None:
    """A last row without a line end is whole only if it looks like the others."""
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
            f"{place}: the last line has no end. If the file is cut short there, its last number is too."
        )


@inlined
def _is_padding(byte: int, separator: int) -> bool:
    return byte == _QUOTE or (byte <= _SPACE and byte != _LINE_FEED and (byte != separator or byte == _SPACE))


@inlined
def _number(text: Array, at: int, point: int, powers: Array) -> tuple[float, int]:
    """The number that starts here, and where it ends; −1 if there is none."""
    sign = -1.0 if text[at] == _MINUS else 1.0
    at += int(text[at] == _MINUS or text[at] == _PLUS)
    start, digits, exponent, past_point = at, 0, 0, 0
    while True:
        digit = np.int64(text[at]) - _ZERO
        if 0 <= digit <= 9:
            if digits < _MOST_DIGITS:
                digits, exponent = 10 * digits + digit, exponent - past_point  # type: ignore
            else:
                exponent += 1 - past_point
        elif text[at] == point and not past_point:
            past_point = 1
        else:
            break
        at += 1
    if at == start + past_point:
        return 0.0, -1
    if text[at] | _LOWER_CASE == _E:
        direction = -1 if text[at + 1] == _MINUS else 1
        at += 1 + int(text[at + 1] == _MINUS or text[at + 1] == _PLUS)
        start, power = at, 0
        while _ZERO <= text[at] <= _ZERO + 9 and power < 1000:
            power, at = 10 * power + text[at] - _ZERO, at + 1
        if at == start:
            return 0.0, -1
        exponent += direction * power
    if not -len(powers) < exponent < 40:
        return 0.0, -1
    return sign * (digits / powers[-exponent] if exponent < 0 else digits * powers[exponent]), at


@kernel
def _parse(
    text: Array,
    separator: int,
    point: int,
    roles: Array,
    slots: Array,
    powers: Array,
    numbers: Array,
    words: Array,
) -> bool:
    """Fill in the numbers, and each word's hash, start and end. False at anything unusual."""
    at = 0
    for row in range(numbers.shape[1]):
        for column in range(len(roles)):
            while _is_padding(text[at], separator):
                at += 1
            if text[at] == _HASH or (text[at] == _LINE_FEED and separator == _SPACE):
                return False
            start = at
            if roles[column] == _NUMBER:
                numbers[slots[column], row], at = _number(text, at, point, powers)
                if at < 0 or (separator == _SPACE and text[at] > _SPACE):
                    return False
            else:
                code = 0
                while text[at] != separator and text[at] != _QUOTE and text[at] >= _SPACE:
                    code, at = code * 1099511628211 + text[at], at + 1  # the multiplier is FNV's
                if roles[column] == _WORD:
                    found = words[slots[column]]
                    found[0, row], found[1, row], found[2, row] = code, start, at
            while _is_padding(text[at], separator):
                at += 1
            if separator != _SPACE and column < len(roles) - 1:
                if text[at] != separator:
                    return False
                at += 1
        if text[at] != _LINE_FEED:
            return False
        at += 1
    return True
