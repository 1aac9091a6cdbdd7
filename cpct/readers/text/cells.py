"""One cell of a table: a number as programs write it, or as people do.

People write 1,2·10⁻³, <1e-12, 0.5 wt%, 1.2 ± 0.1 and (1.2 ± 0.1)e-3.
"""

import functools
import math
import re
from collections.abc import Iterable
from typing import NamedTuple

from cpct.errors import InputError
from cpct.model.units import tidy

_MISSING = frozenset(("", "na", "n/a", "#n/a", "null", "none", "-", "--", "-nan(ind)"))
_TIMES_TEN = r" ?(?:[x×X*·]|\\times|\\cdot) ?10| 10(?=\^)"
_POWER = rf"(?: ?[eEdDqQ][-+]?\d{{1,4}}|(?:{_TIMES_TEN})(?:(?:\^|\*\*) ?[-+]?|[-+])\d{{1,4}})"
_BRACKETED_POWER = re.compile(r"(\^|\*\*) ?[({] ?([-+]?) ?(\d+) ?[)}]")
# Fortran drops the letter before an exponent of three digits.
_WITH_A_POWER = re.compile(rf"([-+]?(?:\d+\.?\d*|\.\d+))({_POWER}|[-+]\d{{3}})")
_DIGITS = r"(?:[1-9]\d{0,2}(?:[ ']\d{3})+(?:[.,]\d+)?|\d+(?:[.,]\d+)*\.?|[.,]\d+)"
_CELL = re.compile(
    rf"(?P<bound>[<>≤≥]=?|[~≈])? ?(?P<open>\()?(?P<digits>[-+]?{_DIGITS})(?P<power>{_POWER})?"
    rf"(?: ?± ?(?P<error>{_DIGITS})(?P<error_power>{_POWER})?)?(?(open)\)(?P<shared>{_POWER}))"
    r" ?(?P<unit>(?:[%‰]|[^\W\d_]).{0,20})?"
)
_BARE_POWER = re.compile(r"^([<>≤≥=~ ]*)10(?=\^)")
GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")  # 1,234 or 1.234: its mark may be for thousands
_GROUP_MARKS = "[ '.,]"
_LONGEST = 100  # a cell of more characters than this is not taken for a number


class Cell(NamedTuple):
    """A measured value in a table's cell, with the error, bound or unit that was written beside it."""

    value: float
    error: float = math.nan
    bound: str = ""  # "<" or ">", if the value is only a limit
    unit: str = ""  # the text after the number
    is_ambiguous: bool = False  # its one mark may be for decimals or for thousands


def number(cell: str) -> float:
    """Convert the text of a table cell to a float; nan if the cell is empty or marks a missing value, as "n/a" does.

    The cell must hold a number alone, with no unit or error and no decimal comma. Raises ValueError for any other text.
    """
    if "_" not in cell:
        try:
            return float(cell)
        except ValueError:
            pass
    if cell.strip().lower() in _MISSING:
        return math.nan
    text = _spelled(cell)
    if match := _WITH_A_POWER.fullmatch(text):
        return _number(match[1], match[2])
    if text != cell:
        return number(text)
    raise ValueError(cell)


def numbers(line: str, count: int | None, name: str, line_number: int) -> list[float]:
    """Parse the numbers on a line, which white space separates.

    Raises InputError at any other text, or if `count` is given and the line has another number of values. `name` and
    `line_number` tell the file and the line in that error.
    """
    try:
        row = [number(cell) for cell in line.split()]
    except ValueError as error:
        raise not_a_number(name, line_number, str(error)) from None
    if count is not None and len(row) != count:
        raise wrong_length(name, line_number, len(row), count)
    return row


def not_a_number(name: str, line: int, cell: str) -> InputError:
    """The error for a cell that should hold a number and does not, in the given line of the file `name`."""
    return InputError(
        f"{name}, line {line}: '{cell[:40]}' is not a number. Correct it, or start the line with #."
    )


def wrong_length(name: str, line: int, found: int, expected: int) -> InputError:
    """The error for a row with another number of values than the other rows of the file `name`."""
    return InputError(
        f"{name}, line {line}: {found} {'value' if found == 1 else 'values'} where the other rows have {expected}. "
        "The file is truncated or damaged there; complete the line or remove it."
    )


@functools.lru_cache(maxsize=4096)
def _spelled(text: str) -> str:
    """Normalise the text of a number: spell a power of ten as in 1x10^-3, and strip a spreadsheet's ' and TeX's $."""
    return _BARE_POWER.sub(r"\g<1>1x10", _BRACKETED_POWER.sub(r"^\2\3", tidy(text).lstrip("'").strip("$")))


@functools.lru_cache(maxsize=4096)
def _match(text: str) -> re.Match[str] | None:
    """Match a cell against the pattern of a number with its bound, error and unit; None if it does not fit."""
    if len(text) > _LONGEST:
        return None
    return _CELL.fullmatch(_spelled(text))


def decimal_mark(texts: Iterable[str]) -> str:
    """The decimal mark, "." or ",", that a table uses, judging by those of its cells that leave no doubt.

    The result is "" if they show neither mark, or both.
    """
    marks = set()
    for match in filter(None, map(_match, texts)):
        digits = match["digits"]
        in_cell = re.findall("[.,]", digits)
        if in_cell and in_cell.count(in_cell[-1]) == 1 and not match["unit"] and not _may_be_grouped(match):
            marks.add(in_cell[-1])
    return marks.pop() if len(marks) == 1 else ""


def _may_be_grouped(match: re.Match[str]) -> bool:
    """Whether a number's only point or comma could be a thousands separator, as in 1,234 or 1.234."""
    return bool(GROUPED.fullmatch(match["digits"])) and not (match["power"] or match["shared"])


def cell_of(text: str, mark: str = ".") -> Cell | None:
    """Parse a cell as people write it, a number with perhaps a bound, an error and a unit.

    Returns None for text and for an empty cell. `mark` is the table's decimal mark, or "" if that is unknown.
    """
    if tidy(text).lower() in ("inf", "+inf", "infinity", "∞"):
        return Cell(math.inf)
    match = _match(text)
    if not match:
        return None
    is_grouped = _may_be_grouped(match)
    own_mark = "," if "," in match["digits"] else "."
    power = match["power"] or match["shared"]
    if not power and match["error_power"] and _is_shared(match):
        power = match["error_power"]
    try:
        digits = match["digits"].replace(",", "") if is_grouped and mark == "." else match["digits"]
        value = _number(digits, power)
        error = (
            _number(match["error"], match["error_power"] or match["shared"]) if match["error"] else math.nan
        )
    except ValueError:
        return None
    bound = {"<": "<", "≤": "<", ">": ">", "≥": ">"}.get((match["bound"] or " ")[0], "")
    is_ambiguous = is_grouped and (own_mark, mark) in ((",", ""), (".", ","))
    return Cell(value, error, bound, match["unit"] or "", is_ambiguous)


def _is_shared(match: re.Match[str]) -> bool:
    """Whether a power of ten after the error, as in 1.2 ± 0.1e-3, is meant for the value too.

    It is not in 1.2 ± 1e-4, which is how a program writes the two numbers.
    """
    return match["error"].startswith("0") or match["error_power"][0] not in "eEdD"


def _number(digits: str, power: str | None) -> float:
    """Convert a number to a float, given the text of its digits and the text of its power of ten, if it has one.

    The last point or comma is the decimal mark, unless that character occurs more than once. Any other point, comma,
    space or apostrophe must separate thousands, or ValueError is raised.
    """
    marks = re.findall("[.,]", digits)
    whole, fraction = digits, ""
    if marks and marks.count(marks[-1]) == 1:
        whole, _, fraction = digits.rpartition(marks[-1])
    if not re.fullmatch(r"[-+]?(\d*|\d{1,3}([ '.,]\d{3})+)", whole):
        raise ValueError(digits)
    exponent = re.sub(rf"^ ?[eEdDqQ]|^(?:{_TIMES_TEN})[\^* ]*", "", power or "e0")
    return float(f"{re.sub(_GROUP_MARKS, '', whole)}.{fraction}e{exponent}")
