"""Tell from its heading and its shape which relative of g(r) a column holds: g, h, the reduced G(r) or S(k)."""

import re

from cpct.curves.relatives import hard_core_level, oscillates_about_zero, weighted_error
from cpct.errors import InputError
from cpct.model.curve import Curve
from cpct.readers.tables.names import DISTANCE, QUANTITIES, WAVENUMBER
from cpct.readers.text.headings import bare

_SAYS_STRUCTURE_FACTOR = re.compile(r"\bS\s*\([kq]\)|structure[\s_-]factor", re.IGNORECASE)
_SAYS_G = re.compile(r"\bg\s*\(r\)|\brdf\b|(radial|pair) (distribution|correlation)", re.IGNORECASE)
_SAYS_REDUCED = re.compile(r"\b[GD]\s*\(r\)|\breduced\b|\bpdf\b", re.IGNORECASE)
_SAYS_H = re.compile(r"\bh\s*\(r\)|\bg\s*\(r\)\s*[-−]\s*1|total correlation", re.IGNORECASE)
_WEIGHTED_NAME = re.compile(
    r"(?<!un)weighted|\bbarns?\b|(neutron|x-?ray).*total|total.*(neutron|x-?ray)", re.IGNORECASE
)
_WEIGHTED_HEADER = re.compile(
    r"(neutron|x-?ray|length)s?[\s-]weighted|weighted (by|with) (the )?(neutron|x-?ray|scatt)|\bbarns?\b",
    re.IGNORECASE,
)
_COMPOSITION = re.compile(r"(?i:composition)\s*[=:]\s*(.*)")
_NOT_NORMALISED = re.compile(
    r"\s*([fid]\s*\([kq]\)|[fi]_?[kq]?$|intensity|dcs|[kq]\s*[*\[(]\s*\(?s)", re.IGNORECASE
)


def identify(curve: Curve, name: str, r_name: str, header: str) -> str:
    """Infer from its headings and its shape which form of the pair distribution a tabulated curve is.

    The result is "g", "h" for g − 1, "reduced" for G(r) = 4πρr(g − 1), or "structure-factor". This is what
    input.quantity = "auto" means. `name` and `r_name` are the headings of the values and of the abscissa. `header` is
    the text above the table, or empty if that may describe other curves too. Raises InputError for weighted or
    unnormalised scattering data, and for a curve that tends to 0 without a header that says what it is.
    """
    if _WEIGHTED_NAME.search(name) or _WEIGHTED_HEADER.search(header):
        raise weighted_error(curve, "its header says so")
    is_named = any(pattern.fullmatch(bare(name)) for pattern in QUANTITIES.values())
    text = name if is_named else f"{name}\n{header}"
    if _is_structure_factor(name, r_name, text):
        _check_normalised(curve, name)
        _check_one_element(curve, header)
        return "structure-factor"
    if not oscillates_about_zero(curve.values):
        return "g"
    _check_one_element(curve, header)
    level = hard_core_level(curve)
    if QUANTITIES["h"].fullmatch(bare(name)) or _SAYS_H.search(text):
        return "h"
    if level is not None and abs(level + 1) > 0.1:
        raise weighted_error(curve, f"it tends to 0, and its core is flat at {level:.2g}")
    if level is None and (_SAYS_REDUCED.search(text) or bare(name) == "g"):
        return "reduced"
    guess, setting = ("the reduced G(r) = 4πρr(g − 1)", "reduced") if level is None else ("h = g − 1", "h")
    raise InputError(
        f"{curve.name} is no g(r): it is negative at small r and tends to 0. It looks like {guess}, but its header "
        f"does not say so. If it is, and is not a G(r) weighted by scattering lengths, "
        f'set input.quantity = "{setting}".',
        key="input.quantity",
    )


def says_g(name: str, r_name: str, header: str) -> bool:
    """Whether a file's column headings or header rule out that its curve is a structure factor S(k).

    They do if they call the curve a g(r), or call its abscissa a distance.
    """
    is_of_r = DISTANCE.fullmatch(bare(r_name)) and bare(r_name) != "x"
    if QUANTITIES["g"].fullmatch(bare(name)) or is_of_r:
        return True
    return bool(_SAYS_G.search(header)) and not _SAYS_STRUCTURE_FACTOR.search(header)


def _is_structure_factor(name: str, r_name: str, text: str) -> bool:
    """Whether the headings of the two columns, or else the `text` that describes them, mark a curve as S(k)."""
    if QUANTITIES["g"].fullmatch(bare(name)):
        return False
    if WAVENUMBER.fullmatch(bare(r_name)) or QUANTITIES["structure-factor"].fullmatch(bare(name)):
        return True
    if QUANTITIES["structure-factor"].fullmatch(bare(name).removesuffix("1")):
        return True
    return bool(_SAYS_STRUCTURE_FACTOR.search(text)) and not _SAYS_G.search(text) and bare(r_name) != "r"


def _check_normalised(curve: Curve, name: str) -> None:
    """Raise InputError if scattering data are an intensity or an F(Q), and not the S(k) that tends to 1."""
    if _NOT_NORMALISED.match(name) or oscillates_about_zero(curve.values):
        raise InputError(
            f"{curve.name} holds scattering data, but not the structure factor S(k), which tends to 1. F(Q), i(Q) "
            "and intensities carry a factor Q, form factors or scattering lengths. Reduce the data to S(k) first."
        )


def _check_one_element(curve: Curve, header: str) -> None:
    """Raise InputError if the header states a composition of several elements, whose scattering gives no single g."""
    composition = _COMPOSITION.search(header)
    if composition and len(set(re.findall(r"[A-Z][a-z]?", composition[1]))) > 1:
        raise weighted_error(curve, f"its composition is {composition[1].strip()[:40]}")
