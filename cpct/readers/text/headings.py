"""The one way to split a line of headings, and what a heading says beside its name: a unit, or a factor."""

import functools
import re
from collections.abc import Iterator

from cpct.model.units import tidy
from cpct.readers.text.dialects import Dialect

LENGTH_UNIT = "px|pixels?|[uµμnm]m|microns?"  # those that may end a name without brackets, as in x_um
_MARKS = re.compile(r"""^(["']?)\s*(?:#[L!]\s|#+|%+|!|//)\s*""")
_WITH_A_UNIT = re.compile(r"\s+(?=[(\[/%]|[^(\[]*[)\]])|(?<=/)\s+")  # the spaces before a unit, and within it
_NUMBERING = re.compile(r"^(?:\[\d+\]|\(\d+\)|\d+[:)])\s*(?=[^\W\d])")  # as in "1:r 2:g"
_UNIT = re.compile(
    rf"[(\[]([^(\[]*[^\d(\[][^(\[]*)[)\]]$|(?:/|\sin\s)\s*(.+)$|({LENGTH_UNIT})$", re.IGNORECASE
)
_TIMES = r"(?:[×*·/]|(?<![^\W\d])[xX])"
_POWER = r"10 ?(?:\^|\*\*) ?(?:[({][-+]?\d+[)}]|[-+]?\d+)|(?:(?<![\w.])|(?<=[xX]))1(?:\.0+)?[eE][-+]?\d+"
_ROUND = r"10+(?:,000)*(?![\d.,])|0[.,]0*1(?!\d)"
# A factor is a power of ten, or a round number with a sign of multiplication. A frequency, as in 10^3 Hz, is none.
_FACTOR = re.compile(
    rf"(?:{_TIMES} ?)?(?:{_POWER})(?!\d| ?[kM]?Hz)|{_TIMES} ?(?:10-\d+|{_ROUND})|(?<![\w.])(?:{_ROUND}) ?[×*·]"
    r"|(?<=[(\[])10-\d+|(?<=[(\[])[eE][-+]\d+"
)


def without_marks(line: str) -> str:
    """The line without the leading sign, such as # or %, that makes it a comment."""
    return _MARKS.sub(r"\1", line)


def splits(line: str, dialect: Dialect, width: int) -> Iterator[list[str]]:
    """Yield the candidate splits of a header line into the headings of a table's `width` columns, the likeliest first.

    Headings need not be separated as the rows are, and a heading may have several words even where spaces separate. A
    candidate may have more or fewer than `width` headings, so the caller must check.
    """
    joined = _WITH_A_UNIT.sub("\0", line.strip())
    ways = [dialect.cells(line)] if dialect.separator else []
    ways += [
        Dialect(None).cells(joined),
        Dialect(None).cells(line),
        re.split(r"\s{2,}|\t", line.strip()),
        re.split(r"(?<=[)\]%])\s+", joined),
        Dialect(",").cells(line),
        Dialect(";").cells(line),
    ]
    for way in ways:
        cells = [_NUMBERING.sub("", cell.replace("\0", " ").strip().strip("'")) for cell in way]
        while len(cells) > width and not cells[-1]:
            cells.pop()
        yield cells


@functools.lru_cache(maxsize=4096)
def bare(name: str) -> str:
    """Reduce a heading to its name in lower case, without unit, factor, argument or punctuation.

    "Pos_X (µm)" becomes "posx", and "g(r)" becomes "g".
    """
    name = re.sub(r"^s\s*\([kq]\w?\)", "sk", _FACTOR.sub("", tidy(name)).lower().strip())
    return re.sub(r"[\W_]", "", re.sub(r"\(.*?\)|\[[^\]]*[^\d\]][^\]]*\]|/.*|\sin\s.*", "", name))


def unit_in(heading: str) -> str:
    """The unit that a column's heading gives, as in "x (µm)", "x / nm" or "x_um"; empty if there is none."""
    match = _UNIT.search(tidy(heading))
    return next(filter(None, match.groups())).strip().lstrip("×*· ") if match else ""


def factor_in(heading: str) -> str:
    """The text of a factor in a column's heading, such as "×10^-3" or "/1000"; empty if there is none."""
    match = _FACTOR.search(tidy(heading))
    return match[0] if match else ""
