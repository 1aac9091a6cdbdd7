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
