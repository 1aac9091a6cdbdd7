"""What the heading of a column says: its quantity, and its unit."""

import functools
import re
from typing import Literal, NamedTuple

from cpct.model.measurements import Basis, Measure
from cpct.readers.measured.cells import cell_of, tidy

Quantity = Literal["conductivity", "resistivity"]
_PREFIXES = {"p": -12, "n": -9, "μ": -6, "u": -6, "m": -3, "": 0, "k": 3, "K": 3, "M": 6, "G": 9, "T": 12}
_LETTER = r"[^\W\d_]"
_PREFIX = rf"(?:(?:10\^|1[eE])(?P<power>[-+]?\d\d?) ?)?(?<!{_LETTER})(?P<prefix>[pnμumkKMGT]?)"
_LENGTH = rf"(?P<length>(?i:[cm]?m|sq(?:uare)?|□|◻))(?!{_LETTER})"
_SIEMENS = re.compile(
    rf"{_PREFIX}(?:(?i:siemens|mho|s) ?(?:/|per|[·.*])? ?{_LENGTH}|(?<!\w\w\w )S(?=[)\]]|$))"
)
_OHMS = re.compile(rf"{_PREFIX}(?i:Ω|ohms?)(?:\^?-1)?(?: ?(?:/|per|[-·.*x×])? ?{_LENGTH})?(?!{_LETTER})")
_INVERTED = re.compile(r"(?i)1 ?/ ?\(?\w?(Ω|ohm)|(Ω|ohm).{0,8}-1")
_ANY_POWER = re.compile(r"10\^|1[eE][-+]?\d|[x×*] ?10")
_LONGEST = 200  # characters of a heading that are read


def _words(pattern: str) -> re.Pattern[str]:
    return re.compile(rf"(?<!{_LETTER})(?:{pattern})(?!{_LETTER})")


_CONDUCTIVITY = _words(r"(log|lg|ln)?(σ|sigma)(dc|ac)?|\w*conducti[vb]\w*|conductance|cond|\w*leitf\w*")
_RESISTIVITY = _words(r"(log|lg|ln)?(ρ|rho)[vs]?|\w*r[eé]sist\w*|\w*widerstand|r[sv]|rsh(eet)?")
_ERROR = _words(
    r"±|err(ors?)?|std?(ev|err|dev)?|s\.?[de]\.?|sem|dev(iation)?|unc(ert\w*)?|rsd|cv|fehler|"
    r"(δ|d|delta ?)(σ|sigma|ρ|rho|r)|u(?=\()"
)
_RELATIVE = _words(r"rel(ative)?|rsd|cv")
_LOG10, _LN = _words(r"(log|lg)(σ|sigma|ρ|rho)?"), _words(r"ln(σ|sigma|ρ|rho)?")
_MEAN = _words(r"mean|average|avg|mittel\w*")
_PER_CENT, _FRACTION = re.compile(r"%|per ?cent|pct"), _words(r"frac(tion)?|vf|wf")
_BASES: dict[Basis, re.Pattern[str]] = {
    "phr": _words("phr"),
    "weight": _words(r"(wt|weight|mass|gew)(pct|percent|frac(tion)?)?|w/w|m/m|wf|w(?= ?%)"),
    "volume": _words(r"vol(ume)?(pct|percent|frac(tion)?)?|v/v|vf|v(?= ?%)"),
}
_LOADING = _words(r"load(ing)?|φ|phi|content|conc(entration)?|frac(tion)?|\w*gehalt|\w*anteil")
_MAYBE_LOADING = _words(r"filler|[ms]?w?cnts?|gnps?|graphene|cb|^[xpcfw]$")
# Other things that are measured on such samples, under names that are like ours.
_FOREIGN = _words(
    r"thermal|w/\(?m|k?g/c?m\w*|[mg]pa|humidity|rh|strain|porosity|(?<=[(\[])(m?g|ml|[cm]m\^?3)"
)


class Unit(NamedTuple):
    """Of a conductivity: 10^decades siemens over the length. That of a resistivity is held as its inverse."""

    decades: int
    length: str  # "m", "cm" or "mm"; "sq" for a sheet, and "" for a conductance

    @property
    def name(self) -> str:
        prefix = next(
            (key for key, value in _PREFIXES.items() if value == self.decades), f"1e{self.decades} "
        )
        return f"{prefix}S" + {"": "", "sq": "·sq"}.get(self.length, f"/{self.length}")


class Heading(NamedTuple):
    role: Literal["loading", "value", "error", "other"]
    is_sure: bool = True  # or the name only hints at a loading
    measure: Measure = Measure()
    quantity: Quantity | None = None
    unit: Unit | None = None
    logarithm: Literal["log10", "ln"] | None = None
    is_relative: bool = False  # of an error
    is_mean: bool = False


@functools.lru_cache(maxsize=1024)
def heading_of(text: str) -> Heading:
    text = tidy(text[:_LONGEST].replace("_", " "))
    words = re.sub(r"(?<=[a-z]{3})(?=[A-Z][a-z])", " ", text).lower()
    if _FOREIGN.search(words):
        return Heading("other")
    quantity, unit = unit_of(text)
    if not quantity and _CONDUCTIVITY.search(words):
        quantity = "conductivity"
    elif not quantity and _RESISTIVITY.search(words):
        quantity = "resistivity"
    measure = measure_of(words)
    logarithm: Literal["log10", "ln"] | None = "log10" if _LOG10.search(words) else None
    logarithm = "ln" if _LN.search(words) else logarithm
    # "σ ± sd" and "mean ± sd" head a column that holds both.
    if _ERROR.search(words) and not re.search(r"(σ|ρ|sigma|rho|mean|ity|nce|[)\]]) ?± ?[^\W\d]", words):
        is_relative = bool(measure.per_cent or _RELATIVE.search(words))
        return Heading("error", True, measure, quantity, unit, logarithm, is_relative)
    if quantity:
        return Heading("value", True, Measure(), quantity, unit, logarithm, is_mean=bool(_MEAN.search(words)))
    if measure.basis or _LOADING.search(words):
        return Heading("loading", True, measure, logarithm=logarithm)
    if measure.per_cent or _MAYBE_LOADING.search(words):
        return Heading("loading", False, measure, logarithm=logarithm)
    return Heading("other", logarithm=logarithm, is_mean=bool(_MEAN.search(words)))


def measure_of(text: str) -> Measure:
    words = text.lower()
    bases = [basis for basis, pattern in _BASES.items() if pattern.search(words)]
    if "phr" in bases:
        return Measure("phr")
    per_cent = True if _PER_CENT.search(words) else False if _FRACTION.search(words) else None
    return Measure(bases[0] if len(bases) == 1 else None, per_cent)


def unit_of(text: str) -> tuple[Quantity | None, Unit | None]:
    """The electrical unit in a text, and the quantity that has it."""
    match = _OHMS.search(text) or _SIEMENS.search(text)
    if not match:
        return None, None
    power, prefix = int(match["power"] or 0), _PREFIXES[match["prefix"]]
    length = (match["length"] or "").lower()
    length = length if length in ("", "m", "cm", "mm") else "sq"
    quantity: Quantity = "conductivity"
    if match.re is _SIEMENS:
        decades = power + prefix
    elif _INVERTED.search(text[max(match.start() - 4, 0) :].replace(match["power"] or "\0", "", 1)):
        decades = power - prefix
    else:
        quantity, decades = "resistivity", -power - prefix
    # In "σ × 10³ (S/m)" the power may be meant either way, so the unit is unknown.
    is_scaled = _ANY_POWER.search(text) and not match["power"]
    return quantity, None if is_scaled else Unit(decades, length)


def is_number(text: str) -> bool:
    """Whether a cell holds a number, with at most a unit of ours after it."""
    cell = cell_of(text)
    if cell is None or not cell.unit:
        return cell is not None
    is_a_loading = re.fullmatch(r"(?i)((wt|vol|w|v)?[-. ]*%( ?\(?(w/w|v/v|wt|vol)\.?\)?)?|phr)", cell.unit)
    return bool(is_a_loading or _SIEMENS.match(cell.unit) or _OHMS.match(cell.unit))
