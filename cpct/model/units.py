"""Units as people write them, understood by pint. It loads slowly, so it is imported when a unit needs it."""

import functools
import math
import re
import unicodedata
from typing import Any

SQUARE = "filmsquare"  # the "per square" of a sheet resistance
_SUPERSCRIPTS = re.compile("[⁺⁻⁰¹²³⁴-⁹]+")
_LOOKALIKES = str.maketrans(
    dict.fromkeys("\u2212\u2010\u2011\u2013\u2014", "-")
    | dict.fromkeys("\u200b\u200e\u200f\ufeff\x1a", "")
    | {"\u2019": "'", "⋅": "·", "∙": "·"}
)
_START, _END = r"(?<![^\W\d_])", r"(?![^\W\d_])"  # match at the start and at the end of a word
# The spellings that pint does not know or takes for something else, each with pint's own, in this order.
_SPELLINGS = [
    (r"(?i)ω|ohms?", "ohm"),
    (r"(?i)siemens|mhos?", "S"),
    (rf"(?<=ohm)(?=(?i:[cm]?m|sq){_END})|(?<=S)(?=[cm]?m{_END})", " "),
    (rf"(?i){_START}cm{_END}", "cm"),
    (rf"{_START}M{_END}(?! ?ohm)", "m"),
    (rf"{_START}([kKMG]) ?ohm", r"\1ohm"),
    (rf"{_START}K(?=ohm|S)", "k"),
    (rf"(?i){_START}(sq(uare)?\.?{_END})|□|◻", SQUARE),
    (rf"(?i){_START}(px|pixels?|voxels?){_END}", "pixel"),
    (rf"(?i)^(a|å|ang(str[oö]m)?s?){_END}", "angstrom"),
    (r"(?i)^(atomic_unit|a\.?u\.?)$", "bohr"),
    (r"(?i) per ", "/"),
    (r"°$", "degree"),
    (rf"{_START}([pnμum]?)s(?= ?/? ?[cm]?m{_END})", r"\1S"),
    (r"\[|\{", "("),
    (r"\]|\}", ")"),
    (r"\^\(([-+]?\d+)\)", r"^\1"),
    (rf"(?:(?:(?<=[mS)])|(?<={SQUARE}))(?=-\d{_END})|(?<=m)(?=[23]\b))", "^"),
    (r"·|(?<=[mS]) ?[-.x×] ?(?=[cm]?m\b)", "*"),
    # As labs abbreviate them: 1/Ω m, S/cm⁻¹, the S_m of a file's heading, and S/sq.
    (r"/ ?(\w*ohm[ *][cm]?m\b)", r"/(\1)"),
    (r"(?<=S) ?/ ?([cm]?m)\^-1|(?<=S) ([cm]?m)\b(?!\^)", r"/\1\2"),
    (rf"(?<=S) ?/ ?(?={SQUARE})", "*"),
]
# What is passed to pint: a short product of units and numbers, whose powers have one or two digits.
_PRODUCT = re.compile(r"(?:[\w %‰/().+-]|\*(?!\*)|\^[-+]?\d\d?(?![\d.^])){1,60}")
# A number, perhaps times a power of ten, and then what can start a unit.
_QUANTITY = re.compile(
    r"(?P<number>[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?+)(?: ?[x×*·] ?10\^(?P<power>[-+]?\d{1,3}+))?"
    r"(?P<unit> 1 ?/.*| ?(?:[^\W\d_]|[%‰°/]).*)"
)
# In the unit of one value, a digit belongs to a power, and there is no sum.
_ARITHMETIC = re.compile(r"(?<!\^)\+|(?<![\^\d])(?<!\^[-+])(?!^1 ?/)\d")
# The words by which a per cent says what it is a share of, for each quantity that takes them.
_SHARES = {
    "weight_fraction": re.compile(r"(?i)\b(wt|weight|mass|w/w)\b\.?-?"),
    "volume_fraction": re.compile(r"(?i)\b(vol|volume|v/v)\b\.?-?"),
}


def tidy(text: str) -> str:
    """Normalise a text's typography: one spelling for look-alike signs, single spaces, and ^ before superscripts."""
    text = _SUPERSCRIPTS.sub(r"^\g<0>", text)
    text = unicodedata.normalize("NFKC", text).translate(_LOOKALIKES)
    return " ".join(text.replace("+/-", "±").replace("+-", "±").split())


def spelled(text: str) -> str:
    """The text with its units as pint spells them: "Ω·cm" becomes "ohm*cm"."""
    text = tidy(text)
    for pattern, replacement in _SPELLINGS:
        text = re.sub(pattern, replacement, text)
    return text


def without_its_basis(unit: str, name: str) -> str:
    """The unit of the named quantity without a word that repeats its basis: "wt%" becomes "%" for a weight_fraction.

    The word of another basis stays, so that the unit is not known.
    """
    for quantity, words in _SHARES.items():
        if name.lower().startswith(quantity):
            return words.sub("", unit).strip(" ()")
    return unit


def split_quantity(text: str) -> tuple[float, str] | None:
    """Split a text such as "1.5 µm" or "0.12 /um^2" into its number and its unit; None for any other text.

    Whether the unit is known is not checked.
    """
    if not (match := _QUANTITY.fullmatch(tidy(text))):
        return None
    unit = re.sub("^/|^per ", "1/", match["unit"].strip()).replace("**", "^")
    if _ARITHMETIC.search(spelled(unit)):
        return None
    return float(match["number"]) * float(f"1e{match['power'] or 0}"), unit


def with_unit(number: float, unit: str) -> float | str:
    """A number as a config holds it: as text with its unit, such as "1500.0 nm", or bare if the unit is empty."""
    return f"{float(number)!r} {unit.replace('1/', '/', unit.startswith('1/'))}" if unit else number


def converted(number: float, size: float) -> float:
    """A number times the size of its unit in another, without the noise of rounding: 1.1 µm are 1100.0 nm."""
    return number if size == 1 else float(f"{number * size:.15g}")


def is_known(unit: str) -> bool:
    """Whether a text is understood as a unit of any kind."""
    return size_in(unit, f"1*{unit}") is not None


def symbol_of(unit: str) -> str:
    """The usual symbol of a unit that `size_in` understands, such as "µm" for "um" or "micron".

    A unit whose symbol would be read back as another, as a_0 for bohr would, keeps its name.
    """
    name = spelled(unit)
    symbol = f"{_registry().Quantity(name).units:~P}".replace("μ", "µ")
    symbol = "µm" if symbol == "µ" else symbol
    return symbol if size_in(symbol, unit) == 1 else name


@functools.lru_cache(maxsize=1024)
def size_in(unit: str, other: str) -> float | None:
    """The size of `unit` in the unit `other`: 0.1 for "mS/cm" in "S/m", and 1e-3 for "10^-3" in "1".

    None if either is not understood, or if they measure different things.
    """
    if unit == other:
        return 1.0
    texts = [spelled(text) for text in (unit, other)]
    if not all(map(_PRODUCT.fullmatch, texts)):
        return None
    registry = _registry()
    # A power is made a float, since one of integers can grow without bound.
    given, wanted = (re.sub(r"\^([-+]?\d+)", r"**(\1.0)", text) for text in texts)
    try:
        size = float((registry.Quantity(given) / registry.Quantity(wanted)).m_as("dimensionless"))
    except Exception:  # pint passes on whatever its parser raises
        return None
    return float(f"{size:.14g}") if 0 < size < math.inf else None


@functools.cache
def _registry() -> Any:
    """The registry of units that pint uses, with the "square" of a sheet resistance added. It is built on first use."""
    import pint

    registry: Any = pint.UnitRegistry()
    registry.define(f"{SQUARE} = [{SQUARE}]")
    return registry
