"""The user's config with blanks for a loading and for the fitted keys. It makes each trial, and calibrated.toml."""

import functools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import tomli_w

from cpct.config.document import Document
from cpct.config.loadings import present
from cpct.config.sections import Config
from cpct.config.validation import check_key, check_section
from cpct.errors import InputError
from cpct.fitting.model.conversion import LoadingScale
from cpct.model.measures import SWEPT_LOADINGS
from cpct.model.units import split_quantity, tidy, with_unit
from cpct.runs.film import film_entries
from cpct.runs.settle import settle

CONDUCTANCE = "conduction.conductance"
RESISTANCE = "conduction.resistance"
# The sections that have no bearing on a conductivity. Trials go without them, and calibrated.toml keeps them.
NOT_IN_TRIALS = ("strain", "mechanics", "grid", "output", "sweep", "slurm")
_OF_THE_MODEL = ("system", "potential", "shape", "sizes", "mixing", "material", "conduction", "species")
_OWN_LOADINGS = ("weight_fraction", "volume_fraction")
_DIGITS = 6  # of a value that is written into a config


def checked_model(document: Document) -> tuple[Document, Config]:
    """Refuse a config that cannot be calibrated. Returns it with its unit of length fixed, and validated."""
    config = document.validated()
    if config.conduction is None:
        raise InputError(
            'The model has no [conduction]. Add it, with kind = "contact" or "tunneling".', key="conduction"
        )
    if config.input.g or config.field or (config.trajectory and not config.potential):
        key = "input.g" if config.input.g else "field" if config.field else "trajectory"
        raise InputError(
            f"A model is simulated at each loading of the table, which one with {key} cannot be. Describe uniform "
            "particles by [potential] and [shape] instead.",
            key=key,
        )
    # A trial value may become the smallest length, and a trial may lack the density whose unit told the dimension.
    document = replace(document, length_unit=config.units.length if config.units else None)
    dimension = config.system.dimension
    return document.with_values({"system.dimension": dimension} if dimension else {}), config


@dataclass(frozen=True)
class Template:
    """A config that can be given any loading of a table, any conductance of its contacts, and any value of one key.

    Loadings are in the table's unit, and the other values in the units in which a `Config` holds them.
    """

    document: Document
    config: Config
    scale: LoadingScale
    key: str | None  # the varied one

    @property
    def contact_key(self) -> str:
        """The key by which the config gives, or will give, its contacts' conductance."""
        return RESISTANCE if self.document.states(RESISTANCE) else CONDUCTANCE

    @property
    def has_pair_conductances(self) -> bool:
        return any(pair.contact_conductance for pair in self.config.pair or ())

    @property
    def is_proportional(self) -> bool:
        """Whether σ is proportional to the contacts' conductance, as it is if the network has no other resistors."""
        owners = [self.config.conduction, *(self.config.species or ())]
        has_wires = any(owner and (owner.resistance_per_length or owner.resistivity) for owner in owners)
        return not (has_wires or self.has_pair_conductances)

    @functools.cached_property
    def start(self) -> float:
        """The config's own value of the varied key; 1 without one. Raises InputError if that key cannot be fitted."""
        if not (key := self.key):
            return 1.0
        section, *between, name = key.split(".")
        check_section(section)
        if section not in _OF_THE_MODEL or key in (*SWEPT_LOADINGS, "system.dimension") or not name:
            raise InputError(
                f"--vary {key} cannot be fitted. Name a number that describes the particles or their contacts, such "
                "as shape.length. The table gives the loading, and the keys of [[pair]] stay as they are.",
                key=key,
            )
        check_key("shape" if between[1:] and between[-1].lower() == "shape" else section, name)
        given = self._given(key)
        default = getattr(getattr(self.config, section), name, None)
        value = default if given is None else self.document.number_of(key, given)
        if isinstance(value, bool) or not isinstance(value, int | float) or not value > 0:
            raise InputError(
                f"--vary {key} needs a number above 0 to start from, and the config has "
                f"{'none' if value is None else repr(value)}. Give a rough one, as by --set {key}=VALUE.",
                key=key,
            )
        return float(value)

    def _given(self, key: str) -> Any:
        """The value of a key as the user wrote it, also of a species or of its shape; None if there is none."""
        section, _, rest = key.partition(".")
        if section != "species":
            return self.document.value(key)
        for entry in self.document.tables.get("species", ()):
            prefix = f"{entry['name']}.".lower()
            if rest.lower().startswith(prefix):
                name = rest[len(prefix) :].lower()
                table = entry.get("shape", self.document.tables.get("shape", {})) if "." in name else entry
                if (value := table.get(name.removeprefix("shape."))) is not None:
                    return value
        return None

    def written(self, key: str, number: float, unit: str = "") -> float | str:
        """A number as the value of a key, in the unit that the user wrote there.

        If the config does not give the key, it is in `unit`, or else in that in which a run holds the key.
        """
        document = self.document
        given = self._given(key)
        if isinstance(given, str) and (quantity := split_quantity(given)):
            spelling = given.strip()[-len(quantity[1]) :]
            unit = spelling if tidy(spelling) == quantity[1] else quantity[1]
        elif given is None and document.unit_of(key):
            unit = unit or document.unit_of(key)
        else:
            unit = ""
        if unit:  # degrees Celsius have another zero
            zero, one = (document.number_of(key, with_unit(each, unit)) for each in (0.0, 1.0))
            number = (number - zero) / (one - zero)
        return with_unit(float(f"{number:.{_DIGITS}g}"), unit)

    def trial(self, loading: float, conductance: float, value: float) -> Document:
        """The config to simulate at a loading of the table, with this conductance and this value of the varied key."""
        document = _without(self._filled(conductance, value), NOT_IN_TRIALS)
        return document.with_values({self.scale.key: self._loadings(document, [loading])[0]})

    def calibrated(
        self, loadings: Sequence[float], conductance: float, value: float, remarks: Iterable[str]
    ) -> str:
        """The text of calibrated.toml: the config with these values, below the `remarks` as comments.

        It keeps its own loading and its own [sweep] if those are in the table's measure. Otherwise it gets the highest
        of the table's `loadings`, and a sweep over them all.
        """
        key = self.scale.key
        document = self._filled(conductance, value)
        swept = self._loadings(_without(document, NOT_IN_TRIALS), loadings)
        tables = dict(document.with_values({key: self.document.value(key) or swept[-1]}).tables)
        if not self.keeps_its_sweep:
            tables["sweep"] = {"command": "simulate", key: swept}
        if "output" in tables:  # or it would replace the results of the config from which it came
            tables["output"] = {name: each for name, each in tables["output"].items() if name != "directory"}
        comments = "".join(f"# {''.join(c if c.isprintable() else ' ' for c in line)}\n" for line in remarks)
        return f"{comments}\n{tomli_w.dumps(tables)}"

    @property
    def keeps_its_sweep(self) -> bool:
        """Whether the config's own [sweep] simulates a range of loadings in the table's measure, and nothing else."""
        sweep = self.config.sweep or {}
        return set(sweep) == {"command", self.scale.key} and sweep["command"] == "simulate"

    def _filled(self, conductance: float, value: float) -> Document:
        """The config with this conductance and this value of the varied key, and without any loading."""
        contact = 1 / conductance if self.contact_key == RESISTANCE else conductance
        values = {self.contact_key: contact} | ({self.key: value} if self.key else {})
        document = self.document.with_values({key: self.written(key, each) for key, each in values.items()})
        if self.config.has_own_loadings:
            return _by_number(document)
        system = document.tables.get("system", {})
        kept = {name: each for name, each in system.items() if f"system.{name}" not in SWEPT_LOADINGS}
        return replace(document, tables=document.tables | {"system": kept})

    def _loadings(self, document: Document, loadings: Sequence[float]) -> list[float | str]:
        """Loadings of the table as values of their key in a config that has none."""
        scale = self.scale
        numbers = [scale.converted(loading) for loading in loadings]
        if not scale.is_areal_mass:
            return [self.written(scale.key, number, scale.unit) for number in numbers]
        mass = _mass_of_a_particle(document)
        return [self.written(scale.key, number / mass) for number in numbers]


def _without(document: Document, sections: Sequence[str]) -> Document:
    """A copy of a config without these sections."""
    return replace(
        document, tables={name: each for name, each in document.tables.items() if name not in sections}
    )


def _by_number(document: Document) -> Document:
    """Give the species of a blend their fractions by number, in place of their own loadings.

    A loading under [system] then scales them all together.
    """
    problem, _ = settle("simulate", _without(document, NOT_IN_TRIALS))
    names = [entry.name for entry in present(problem.config)]
    fractions = dict(zip(names, problem.mixture.fractions.tolist(), strict=True))
    mass = document.value("material.filler_density")
    entries = []
    for entry in document.tables["species"]:
        kept = {name: each for name, each in entry.items() if name not in _OWN_LOADINGS}
        if mass and entry.get("links") is False:  # without a loading, it would weigh as the matrix does
            kept.setdefault("filler_density", mass)
        entries.append(kept | {"fraction": fractions.get(str(entry["name"]), 0.0)})
    return replace(document, tables=document.tables | {"species": entries})


def _mass_of_a_particle(document: Document) -> float:
    """The areal mass of a config's film at a number density of 1, in kg/m². Raises InputError if it is not known."""
    if document.has_units:
        problem, _ = settle("simulate", document.with_values({"system.eta": 0.1}))  # at any loading
        if mass := film_entries(problem, 1.0).get("areal_mass"):
            return mass
    raise InputError(
        "The table's loading is a mass per area. To convert it, the model needs units, material.filler_density, and "
        "the diameter of its wires as system.d.",
        key="material.filler_density",
        related_keys=["system.d"],
    )
