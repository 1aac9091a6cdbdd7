"""Turn a block of lines into columns of numbers and of words.

A compiled parser takes the usual forms. Whatever it stumbles over goes line by line through the
tolerant rules of plain tables, which also say what is wrong with a damaged line.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from cpct.errors import InputError
from cpct.numerics import Array
from cpct.numerics.compiled import inlined, kernel
from cpct.readers.tables.formats.dialects import Dialect, is_content
from cpct.readers.trajectories.snapshot import CutShortError, Labels
from cpct.readers.trajectories.stream import Lines

_SKIP, _NUMBER, _WORD = range(3)
_LINE_FEED, _SPACE, _QUOTE, _HASH, _PLUS, _MINUS, _ZERO, _E = b'\n "#+-0e'
_LOWER_CASE = 32  # the bit that makes a letter so
_MOST_DIGITS = 10**17  # further ones do not change a float
_POWERS = 10.0 ** np.arange(100)
_LARGEST = 1e60


class Rows(NamedTuple):
    numbers: dict[str, Array]
    words: dict[str, Labels]


class Layout(NamedTuple):
    width: int
    numbers: Mapping[str, int]  # the column of each, from 0
    words: Mapping[str, int]
    dialect: Dialect = Dialect(None, decimal_comma=True)
    may_have_gaps: bool = False  # blank lines and comments

    def parse(self, text: bytes, count: int, where: str, first_line: int) -> Rows:
        """`text` holds `count` lines, each with its end. `where` names the file and the frame."""
        roles, slots = np.zeros((2, self.width), np.int64)
        for role, columns in ((_NUMBER, self.numbers), (_WORD, self.words)):
            roles[list(columns.values())], slots[list(columns.values())] = role, range(len(columns))
        numbers, words = np.empty((len(self.numbers), count)), np.empty((len(self.words), 3, count), np.int64)
        separator = ord(self.dialect.separator or " ")
        point = ord("," if self.dialect.separator and self.dialect.decimal_comma else ".")
        if not _parse(np.frombuffer(text, np.uint8), separator, point, roles, slots, _POWERS, numbers, words):
            return self._parse_slowly(text, where, first_line)
        labels = {name: _labels(text, *found) for name, found in zip(self.words, words, strict=True)}
        return Rows(dict(zip(self.numbers, numbers, strict=True)), labels)

    def _parse_slowly(self, text: bytes, where: str, first_line: int) -> Rows:
        numbers, words = [], []
        for number, line in enumerate(text.decode(errors="replace").split("\n")[:-1], first_line):
            if self.may_have_gaps and not is_content(line):
                continue
            cells, row = self.dialect.cells(line.rstrip()), self.dialect.row(line.rstrip())
            place = f"{where}, line {number}"
            needed = (
                self.width
                if self.dialect.separator is None
                else max([*self.numbers.values(), *self.words.values()]) + 1
            )
            if len(row) < needed or any(cell.strip() for cell in cells[self.width : len(row)]):
                raise InputError(
                    f"{place}: '{line.strip()[:60]}' has {len(row)} values where a row has {self.width}. "
                    "The file is damaged there; mend the line, or remove the frame."
                )
            for name, column in self.numbers.items():
                value = row[column]
                if isinstance(value, str) or not abs(value) < _LARGEST:
                    raise InputError(
                        f"{place}: {name} is '{cells[column].strip()[:40]}', which is no finite number. If the "
                        "simulation blew up there, end before that frame with trajectory.stop (--stop)."
                    )
            numbers.append([row[column] for column in self.numbers.values()])
            words.append([cells[column].strip() for column in self.words.values()])
        columns = np.array(numbers, float).reshape(-1, len(self.numbers)).T
        labels = {name: labels_of([row[slot] for row in words]) for slot, name in enumerate(self.words)}
        return Rows(dict(zip(self.numbers, columns, strict=True)), labels)


def labels_of(words: list[str]) -> Labels:
    codes: dict[str, int] = {}
    found = [codes.setdefault(word, len(codes)) for word in words]
    return Labels(tuple(codes), np.array(found, np.int32))


def _labels(text: bytes, hashes: Array, starts: Array, stops: Array) -> Labels:
    codes: Array
    if (hashes == hashes[:1]).all():
        first, codes = np.arange(min(len(hashes), 1)), np.zeros(len(hashes), np.int32)
    else:
        _, first, codes = np.unique(hashes, return_index=True, return_inverse=True)
    return Labels(
        tuple(text[starts[row] : stops[row]].decode(errors="replace").strip() for row in first), codes
    )


def frame_rows(lines: Lines, count: int, place: str) -> bytes:
    """The text of a frame's rows. A last row without a line end is whole only if it looks like the others."""
    text, found = lines.block(count)
    if found < count:
        raise CutShortError(place)
    if count and not lines.is_ended:
        *before, last = (row.split() for row in text[-4096:].splitlines()[-12:][min(count - 1, 1) :])
        lengths = [len(row[-1].lstrip(b"-")) for row in before if row] or [len(text)]
        if not last or (before and len(last) < len(before[-1])) or len(last[-1].lstrip(b"-")) < min(lengths):
            raise CutShortError(place)
    return text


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
