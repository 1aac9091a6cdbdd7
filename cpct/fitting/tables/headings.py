"""What the heading of a column of measurements says: its quantity, its unit, and what is not understood."""

import functools
import math
import re
from typing import Literal, NamedTuple

from cpct.model.measures import Basis, Measure
from cpct.model.units import SQUARE, size_in, spelled, tidy
from cpct.readers.text.cells import cell_of
from cpct.readers.text.headings import factor_in

Quantity = Literal["conductivity", "resistivity"]
# The SI prefix of each power of ten.
_PREFIXES = {-12: "p", -9: "n", -6: "μ", -3: "m", 0: "", 3: "k", 6: "M", 9: "G", 12: "T"}
_LETTER = r"[^\W\d_]"
_LONGEST = 200  # characters of a heading that are read
# One factor of an electrical unit, such as mS, ohm or cm.
_PART = rf"(?<!{_LETTER})(?:[pnμumkMGT]?(?:S|ohm)|[nμumcd]?m|inch|{SQUARE})(?!{_LETTER})"
# Where a unit stands in a text that `spelled` has been through. What it amounts to is left to pint.
_UNIT = re.compile(
    rf"(?:(?:10\^|1[eE])[-+]?\d\d? ?\*? ?|(?:1 ?/ ?)?\(*){_PART}(?:[ */()]*(?:{_PART}|\^-?\d))*"
)
_A_LETTER_S = re.compile(r"\w\w\w S$|\bS [^(]")  # an S that is no siemens, as in "Sample S"
_SMALL_SHARE = re.compile(rf"‰|per ?mill?e?|(?<!{_LETTER})pp[mb](?=[wv]?(?!{_LETTER}))")
# The unit of a loading, as it may follow the number in a cell.
_OF_A_LOADING = re.compile(r"(?i)(wt|vol|w|v)?[-. ]*(%|‰|ppm)( ?\(?(w/w|v/v|wt|vol)\.?\)?)?|phr")
_OF_LENGTHS = re.compile(r"[(\[][^(\[]*m\^-?\d[)\]]")  # a unit such as (1/µm²)
# Arithmetic that changes what the numbers mean, as in 1/σ, σ^0.5, −log σ, log2 σ and φ − φc.
_ARITHMETIC = re.compile(
    r"\b1 ?/|(?<!10)(?:\^|\*\*) ?[(\d.-]|√|sqrt|root|squared|inverse|reciprocal|(?:^|[ (])- ?l(?:og|g|n)|log ?[2-9]\b|"
    r"(?:φ|phi|\b[pxfw]) ?[-/] ?(?:φ|phi|[pxfw]) ?c\b|[×*] ?\d|\bdb\b|decibel|(?:hundred|thousand|million)ths"
)


def _words(pattern: str) -> re.Pattern[str]:
    """Compile a pattern that matches only whole words, with no letter directly before or after."""
    return re.compile(rf"(?<!{_LETTER})(?:{pattern})(?!{_LETTER})")


_CONDUCTIVITY = _words(r"(log|lg|ln)?(σ|sigma)(dc|ac)?|\w*conducti[vb]\w*|conductance|cond|\w*leitf\w*")
_RESISTIVITY = _words(r"(log|lg|ln)?(ρ|rho)[vs]?|\w*r[eé]sist\w*|\w*widerstand|r[sv]|rsh(eet)?")
_ERROR = _words(
    r"±|err(ors?)?|std?(ev|err|dev)?|s\.?[de]\.?|sem|dev(iation)?|unc(ert\w*)?|rsd|cv|fehler|"
    r"(δ|d|delta ?)(σ|sigma|ρ|rho|r)|u(?=\()"
)
_RELATIVE = _words(r"rel(ative)?|rsd|cv")
_LOG10 = _words(r"(log|lg)(σ|sigma|ρ|rho)?")
_LN = _words(r"ln(σ|sigma|ρ|rho)?")
_MEAN = _words(r"mean|average|avg|mittel\w*")
_PER_CENT = re.compile(r"%|per ?cent|pct")
_FRACTION = _words(r"frac(tion)?|vf|wf")
_BASES: dict[Basis, re.Pattern[str]] = {
    "phr": _words("phr"),
    "weight": _words(r"(wt|weight|mass|massique|gew)(pct|percent|frac(tion)?)?|w/w|m/m|wf|ppmw|w(?= ?[%‰])"),
    "volume": _words(r"vol(ume|umique)?(pct|percent|frac(tion)?)?|v/v|vf|ppmv|v(?= ?[%‰])"),
}
_LOADING = _words(
    r"load(ing)?|φ|phi|content|conc(entration)?|amount|composition|areal|frac(tion)?|\w*gehalt|\w*anteil"
)
_FILLER = _words(r"filler|[ms]?w?cnts?|gnps?|graphene|cb|^[xpcfw](?= *([(\[/%×*]|$))")
# Other things that are measured on such samples, whose names resemble a loading's or a conductivity's;
# and their units.
_FOREIGN = _words(
    r"thermal|humidity|rh|strain|porosity|crystall\w*|voids?|moisture|loss|transmi\w*|elongation|shrinkage"
)
_FOREIGN_UNIT = _words(r"w/\(?m|[kmμ]?g/(c?m\w*|l)|[mg]pa|(?<=[(\[])(m?g|ml|[cm]m\^?3)")


class Unit(NamedTuple):
    """Holds a unit of conductivity, such as mS/cm, as a multiple of the siemens and the length that divides it.

    The unit of a resistivity is held as its inverse: Ω·cm as S/cm.
    """

    siemens: float
    length: str  # "m", "cm" or "mm"; "sq" for a sheet, and "" for a conductance

    @property
    def name(self) -> str:
        """The unit of conductivity as text, such as "mS/cm"."""
        decades = round(math.log10(self.siemens))
        is_round = math.isclose(self.siemens, 10.0**decades)
        prefix = _PREFIXES.get(decades, f"1e{decades} ") if is_round else f"{self.siemens:.6g} "
        return f"{prefix}S" + {"": "", "sq": "·sq"}.get(self.length, f"/{self.length}")

    def size_in(self, other: "Unit") -> float | None:
        """The factor that converts a conductivity from this unit to `other`; None if they measure different things."""
        ratio = size_in(_siemens_over(self.length), _siemens_over(other.length))
        return ratio and ratio * self.siemens / other.siemens


def _siemens_over(length: str) -> str:
    """Spell a unit of conductivity or conductance for the units library pint.

    A `length` of "m", "cm" or "mm" gives siemens per that length, as in "S/cm". "sq" gives siemens times square, the
    unit of a sheet's conductance, and "" gives plain siemens.
    """
    return {"": "S", "sq": f"S*{SQUARE}"}.get(length, f"S/{length}")


class Heading(NamedTuple):
    """What a column's heading says: whether it holds loadings, values or errors, and in which quantity and unit."""

    role: Literal["loading", "value", "error", "other"]
    # How sure the role of a loading is: 2 if the words say so, 1 if they name a filler, 0 for a mere per cent sign.
    certainty: int = 0
    measure: Measure = Measure()
    share: float | None = None  # the fraction of the whole that a unit such as ppm or ‰ stands for
    quantity: Quantity | None = None
    unit: Unit | None = None
    logarithm: Literal["log10", "ln"] | None = None
    is_relative: bool = False  # whether an error is relative to its value
    is_mean: bool = False
    factor: str = ""  # such as "×10^-3", where it is no part of the unit
    arithmetic: str = ""  # such as "1/"


@functools.lru_cache(maxsize=1024)
def heading_of(text: str) -> Heading:
    """Work out from the text of a heading what its column holds, and in which unit."""
    text = tidy(text[:_LONGEST].replace("_", " ").replace("$", ""))
    words = re.sub(r"(?<=[a-z]{3})(?=[A-Z][a-z])", " ", text).lower()
    quantity, unit, rest = _split_off_the_unit(text)
    factor = factor_in(rest)
    measure = measure_of(words)
    has_foreign_unit = bool(_FOREIGN_UNIT.search(words))
    arithmetic = (
        None
        if has_foreign_unit
        else _ARITHMETIC.search(_OF_LENGTHS.sub("", rest.replace(factor, "")).lower())
    )
    heading = Heading(
        "other",
        logarithm="ln" if _LN.search(words) else "log10" if _LOG10.search(words) else None,
        is_mean=bool(_MEAN.search(words)),
        factor=factor,
        arithmetic=arithmetic[0].strip() if arithmetic else "",
    )
    if has_foreign_unit and _LOADING.search(words):  # such as a concentration in mg/mL
        return heading._replace(role="loading", certainty=1)
    if has_foreign_unit or (_FOREIGN.search(words) and not unit):
        return heading
    if not quantity and _CONDUCTIVITY.search(words):
        quantity = "conductivity"
    elif not quantity and _RESISTIVITY.search(words):
        quantity = "resistivity"
    # In "σ × 10³ (S/m)" the factor may be meant either way, so the unit is unknown.
    heading = heading._replace(quantity=quantity, unit=None if factor else unit)
    # "σ ± sd" and "mean ± sd" head a column that holds both.
    if _ERROR.search(words) and not re.search(r"(σ|ρ|sigma|rho|mean|ity|nce|[)\]]) ?± ?[^\W\d]", words):
        is_relative = bool(measure.per_cent or _RELATIVE.search(words))
        return heading._replace(role="error", measure=measure, is_relative=is_relative)
    if quantity:
        return heading._replace(role="value")
    heading = heading._replace(measure=measure, share=share_of(words))
    if measure.basis or _LOADING.search(words):
        return heading._replace(role="loading", certainty=2)
    if _FILLER.search(words):
        return heading._replace(role="loading", certainty=1)
    return heading._replace(role="loading") if measure.per_cent or heading.share else heading


def measure_of(text: str) -> Measure:
    """Read from a heading or a unit how the filler loading is expressed: by weight, by volume or in phr.

    The result also says whether it is in per cent or a fraction. Either of its two fields is None if the text leaves
    that open. phr stands for parts of filler per hundred of resin.
    """
    words = text.lower()
    bases = [basis for basis, pattern in _BASES.items() if pattern.search(words)]
    if "phr" in bases:
        return Measure("phr")
    per_cent = True if _PER_CENT.search(words) else False if _FRACTION.search(words) else None
    return Measure(bases[0] if len(bases) == 1 else None, per_cent)


def share_of(text: str) -> float | None:
    """Return the factor that turns the ppm, ppb or ‰ in a text into a fraction, such as 1e-6; None if it has none."""
    match = _SMALL_SHARE.search(text.lower())
    if not match:
        return None
    return size_in({"ppm": "ppm", "ppb": "ppm/1000"}.get(match[0], "‰"), "1")


def unit_of(text: str) -> tuple[Quantity | None, Unit | None]:
    """Find the electrical unit in a text, and tell whether it is that of a conductivity or of a resistivity.

    Returns the quantity and the unit; None for both if there is no such unit.
    """
    return _split_off_the_unit(text)[:2]


@functools.lru_cache(maxsize=1024)
def _split_off_the_unit(text: str) -> tuple[Quantity | None, Unit | None, str]:
    """Take the electrical unit out of a text. Returns the unit's quantity, the unit, and the rest of the text.

    Without such a unit, the first two are None and the text is whole.
    """
    plain = spelled(text)
    for match in _UNIT.finditer(plain):
        written = match[0] + ")" * (match[0].count("(") - match[0].count(")"))
        if not re.search("S|ohm", written) or (written == "S" and _A_LETTER_S.search(plain)):
            continue
        rest = f"{plain[: match.start()]} {plain[match.end() :]}"
        # Without its brackets a plain S/m needs no pint, which loads slowly.
        written = re.sub(r"^\(([^()]*)\)$", r"\1", written)
        written_length = re.search(r"\b[cm]m\b", written)
        for length in (written_length[0] if written_length else "m", "sq", ""):
            if siemens := size_in(written, _siemens_over(length)):
                return "conductivity", Unit(siemens, length), rest
            if ohms := size_in(written, f"1/({_siemens_over(length)})"):
                return "resistivity", Unit(float(f"{1 / ohms:.14g}"), length), rest
    return None, None, text


def is_a_loadings_unit(text: str) -> bool:
    """Whether the whole text is the unit of a loading, such as wt%, ppm or phr."""
    return bool(_OF_A_LOADING.fullmatch(text))


def is_number(text: str) -> bool:
    """Whether a cell holds a number, either bare or followed by an electrical unit or the unit of a loading."""
    cell = cell_of(text)
    if cell is None or not cell.unit:
        return cell is not None
    _, unit, rest = _split_off_the_unit(cell.unit)
    return is_a_loadings_unit(cell.unit) or (unit is not None and not re.sub(r"\(.*|[ )*]", "", rest))
