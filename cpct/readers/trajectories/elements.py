"""The element of each atom: as the file states it, else by its mass, else by its name.

A mass counts only if it is the element's own: that of a united atom fits none. Where mass was shifted to the
hydrogens for a longer time step, it may fit the wrong one, so there the names come first.
"""

import re
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from cpct.numerics import Array
from cpct.readers.trajectories.snapshot import Labels, Snapshot

# These two stand in the place of an atomic number.
UNKNOWN = 0
VIRTUAL = -1  # a site that is no atom, such as a virtual site or a Drude particle
SYMBOLS = """? H He Li Be B C N O F Ne Na Mg Al Si P S Cl Ar K Ca Sc Ti V Cr Mn Fe Co Ni Cu Zn Ga Ge As Se Br Kr Rb Sr
Y Zr Nb Mo Tc Ru Rh Pd Ag Cd In Sn Sb Te I Xe Cs Ba La Ce Pr Nd Pm Sm Eu Gd Tb Dy Ho Er Tm Yb Lu Hf Ta W Re Os Ir Pt Au
Hg Tl Pb Bi Po At Rn Fr Ra Ac Th Pa U Np Pu""".split()  # noqa: SIM905
NUMBERS = {symbol: number for number, symbol in enumerate(SYMBOLS)} | {"D": 1}
_WRITTEN = {str(number) for number in range(len(SYMBOLS))}  # the atomic numbers as text
# Standard atomic weights (IUPAC), by the atomic number up to barium; then deuterium, and hydrogens made heavier.
# fmt: off
_WEIGHTS = [*enumerate((
    1.008, 4.0026, 6.94, 9.0122, 10.81, 12.011, 14.007, 15.999, 18.998, 20.180, 22.990, 24.305, 26.982, 28.085,
    30.974, 32.06, 35.45, 39.95, 39.098, 40.078, 44.956, 47.867, 50.942, 51.996, 54.938, 55.845, 58.933, 58.693,
    63.546, 65.38, 69.723, 72.630, 74.922, 78.971, 79.904, 83.798, 85.468, 87.62, 88.906, 91.224, 92.906, 95.95,
    97.907, 101.07, 102.91, 106.42, 107.87, 112.41, 114.82, 118.71, 121.76, 127.60, 126.90, 131.29, 132.91, 137.33,
), 1), (1, 2.014), (1, 3.024), (1, 4.032)]
# fmt: on
_SAME_MASS = 0.0115  # the tolerance: 12.0 is carbon, and the 14.027 of a united CH₂ is no nitrogen
_LIGHTEST = 0.5  # a virtual site or a Drude particle has less mass
_HEAVY_HYDROGEN = (1.1, 6.0)  # a hydrogen with a mass in this range shows that mass was shifted to it
# A name that starts with one of these is mostly that element's: CA, NE, HG and OS are atoms of molecules.
_ORGANIC = "HCNOPS"
_NEVER_ORGANIC = ("Cl", "Si")  # but a name that starts with one of these is no carbon or sulphur
# These elements are far rarer than the names of organic atoms that look like them.
_RARE = ("Ho", "Hf", "Os", "Nb", "Nd", "Np", "Po", "Pa", "Sc", "Sb")
_IONS = {"SOD": "Na", "POT": "K", "CLA": "Cl", "CAL": "Ca", "LIT": "Li", "CES": "Cs"}  # in CHARMM
_SODIUM = ("NA", "NA+")  # these names mean sodium in a file without molecules
_VIRTUAL_NAMES = re.compile(r"(M|M[WNC][A-Z]?|[LE]PW?|DUM|Xx|DRUD|DOH)\d*")
_MAY_BE_MASSLESS = (1, 6, 7)  # GROMACS can make virtual sites of hydrogens, and of the atoms that carry them
_NAME_LISTS = ("name", "species", "typelabel", "type")


class Elements(NamedTuple):
    """The atomic number of each atom of a frame, and what those numbers were inferred from."""

    numbers: Array  # (atoms,): the atomic number, UNKNOWN or VIRTUAL
    sources: tuple[str, ...]  # what the elements were taken from: "file", "masses" or "names"


def elements_of(snapshot: Snapshot) -> Elements:
    """Find the element of each atom: as the file states it, else by its mass, else by its name."""
    if not len(snapshot.positions):
        return Elements(np.empty(0, int), ())
    by_name = _by_name(snapshot)
    masses = snapshot.masses
    guesses = {"file": _stated(snapshot)}
    if masses is not None and np.ptp(masses) != 0:  # beads that all weigh 1 are no hydrogens
        guesses["masses"] = _by_mass(masses, by_name)
    guesses["names"] = by_name
    numbers = np.full(len(snapshot.positions), UNKNOWN)
    sources: list[str] = []
    for source, guess in guesses.items():
        if (is_new := (numbers == UNKNOWN) & (guess != UNKNOWN)).any():
            numbers = np.where(is_new, guess, numbers)
            sources.append(source)
    return Elements(numbers, tuple(sources))


def _looked_up(labels: Labels, number_of: Callable[[str], int]) -> Array:
    """Map each atom's text label, such as its name, to an atomic number by the function `number_of`.

    The function is called only once for each distinct label.
    """
    return np.array([number_of(word) for word in labels.words], int)[labels.codes]


def _stated(snapshot: Snapshot) -> Array:
    """The atomic number of each atom as the file states it, by number or by symbol; UNKNOWN where it does not."""
    labels = snapshot.labels
    if "number" in labels:
        return _looked_up(labels["number"], lambda word: int(word) if word in _WRITTEN else UNKNOWN)
    # LAMMPS calls every atom C until `dump_modify element` says otherwise.
    if "element" not in labels or labels["element"].words == ("C",):
        return np.full(len(snapshot.positions), UNKNOWN)
    return _looked_up(labels["element"], lambda word: NUMBERS.get(word.capitalize(), UNKNOWN))


def _by_mass(masses: Array, by_name: Array) -> Array:
    """Infer each atom's atomic number from its mass; UNKNOWN where no element has that mass.

    `by_name` holds the atomic numbers that the atoms' names suggest. If the hydrogens were made heavier (hydrogen mass
    repartitioning), masses mislead, so every atom whose name tells its element is UNKNOWN here and the name decides.
    Sites with next to no mass, such as virtual sites, get the value VIRTUAL.
    """
    distinct, codes = np.unique(masses, return_inverse=True)
    elements, weights = np.array(_WEIGHTS).T
    fits = np.abs(distinct[:, None] - weights) < _SAME_MASS
    numbers = np.where(fits.any(axis=1), elements[fits.argmax(axis=1)], UNKNOWN).astype(int)[codes]
    low, high = _HEAVY_HYDROGEN
    if ((by_name == NUMBERS["H"]) & (low < masses) & (masses < high)).any():
        numbers[by_name != UNKNOWN] = UNKNOWN
    is_an_atom = (masses == 0) & np.isin(by_name, _MAY_BE_MASSLESS)
    numbers[(by_name == VIRTUAL) | ((masses < _LIGHTEST) & ~is_an_atom)] = VIRTUAL
    return numbers


def _by_name(snapshot: Snapshot) -> Array:
    """The atomic number that each atom's name or type suggests; UNKNOWN where it suggests none."""
    lists = [snapshot.labels[key] for key in (*_NAME_LISTS, "element") if key in snapshot.labels]
    names = next((labels for labels in lists if any(map(_letters, labels.words))), None)
    if names is None:
        return np.full(len(snapshot.positions), UNKNOWN)
    if snapshot.groups is not None and snapshot.groups.are_several:
        _, groups, sizes = np.unique(snapshot.groups.numbers, return_inverse=True, return_counts=True)
        is_alone = (sizes[groups] == 1) | (snapshot.groups.numbers < 0)
    else:  # as in an XYZ, where they may all be symbols
        is_alone = names.among(_SODIUM) | all(_letters(word).capitalize() in NUMBERS for word in names.words)
    numbers = np.where(
        is_alone,
        _looked_up(names, lambda word: _of_a_name(word, is_alone=True)),
        _looked_up(names, lambda word: _of_a_name(word, is_alone=False)),
    )
    if "OH2" in names.words:  # CHARMM's four-site waters
        numbers[names.among(["OM"])] = VIRTUAL
    return numbers


def _letters(name: str) -> str:
    """The letters with which an atom's name starts, after the one digit that a PDB may put first, as in 1HB."""
    match = re.match(r"\d?([A-Za-z]+)", name)
    return match[1] if match else ""


def _of_a_name(name: str, is_alone: bool) -> int:
    """Infer an atomic number from one atom name; UNKNOWN if it suggests none, and VIRTUAL if it names a virtual site.

    `is_alone` says that the atom is a molecule by itself, as an ion is. NA is then sodium, and otherwise a nitrogen.
    """
    letters = _letters(name)
    first = letters[:1].upper()
    pair = letters[:2].capitalize()
    if _VIRTUAL_NAMES.fullmatch(name) and not (is_alone and letters.capitalize() in NUMBERS):
        return VIRTUAL
    if is_alone and letters in _IONS:
        return NUMBERS[_IONS[letters]]
    if first == "D" and pair not in NUMBERS:  # deuterium, or a Drude particle such as DO1
        return NUMBERS["D"] if letters.upper() in ("D", "DW") else UNKNOWN
    is_a_symbol = len(letters) == 2 and (is_alone or letters == pair)
    is_organic = first in _ORGANIC and pair not in _NEVER_ORGANIC and (pair in _RARE or not is_a_symbol)
    return NUMBERS.get(first, UNKNOWN) if is_organic or pair not in NUMBERS else NUMBERS[pair]
