"""Find the names of the columns among the lines above a table."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from cpct.readers.tables.names import QUANTITIES, is_abscissa
from cpct.readers.text.dialects import Dialect
from cpct.readers.text.headings import bare, splits, without_marks

_ONE_TO_A_LINE = re.compile(r"\W*col(?:umn)?\s*(\d{1,3})\s*[:=-]\s*(.+)", re.IGNORECASE)
_FAMILIAR = re.compile(r"(g|v|p|nnd|rdf)($|[\W_])", re.IGNORECASE)
_PAIR = re.compile(r"[A-Za-z]\w{0,3}[-_:][A-Za-z]\w{0,3}|\d-\d")
_NEAREST_LINES = 50  # the names are looked for in this number of lines above the table


class Header(NamedTuple):
    """The names of a table's columns, and the line above the table in which they were found."""

    names: list[str]
    position: int | None = None  # the index of the line of names among those searched, if one line has them
    in_pairs: bool = False  # each name after r stands over two columns


def find_header(lines: Sequence[str], dialect: Dialect, width: int) -> Header:
    """Find the names of a table's `width` columns in the lines above it; a column without a name gets "".

    Among the lines that could name the columns, the one with the most well-known names, such as r or g, is used, and of
    equally good ones the last. If no line could, lines such as "# column 2: g(r)" are used.
    """
    best = Header(_one_to_a_line(lines, width))
    best_score = 0.0
    for position in range(max(len(lines) - _NEAREST_LINES, 0), len(lines)):
        text = without_marks(lines[position])
        for cells in splits(text, dialect, width):
            header = _fitted(cells, width)
            if header is None:
                continue
            familiar = sum(map(_is_familiar, header.names))
            is_plausible = familiar or text == lines[position] or any(map(_PAIR.fullmatch, cells))
            score = 2 * familiar + sum(map(bool, header.names)) / width + position / (1000 * len(lines))
            score -= 1.5 * (len(cells) != width)
            if is_plausible and score > best_score:
                best = header._replace(position=position)
                best_score = score
    return best


def _is_familiar(name: str) -> bool:
    """Whether a column's name is one that cpct knows: that of a distance, a wavenumber or a quantity such as g."""
    is_quantity = any(pattern.fullmatch(bare(name)) for pattern in QUANTITIES.values())
    return is_quantity or is_abscissa(name) or bool(_FAMILIAR.match(name))


def _fitted(cells: list[str], width: int) -> Header | None:
    """Assign the words of a header line to a table's `width` columns as their names; None if they do not fit.

    The line may have one word too many in front, one name over each pair of columns, or no names for the last columns.
    """
    if len(cells) == width:
        return Header(cells)
    if len(cells) == width + 1 and is_abscissa(cells[1]):  # after a word such as "columns:"
        return Header(cells[1:])
    if len(cells) > 1 and is_abscissa(cells[0]):
        if 2 * len(cells) - 1 == width > 3:
            return Header([cells[0], *(name for cell in cells[1:] for name in (cell, ""))], in_pairs=True)
        if len(cells) < width:
            return Header(cells + [""] * (width - len(cells)))
    return None


def _one_to_a_line(lines: Sequence[str], width: int) -> list[str]:
    """The names of the columns from header lines such as "# column 2: g(r)"; "" for a column without such a line."""
    name_by_number = {int(match[1]): match[2].strip() for match in map(_ONE_TO_A_LINE.match, lines) if match}
    first = 0 if 0 in name_by_number else 1
    return [name_by_number.get(first + index, "") for index in range(width)]
