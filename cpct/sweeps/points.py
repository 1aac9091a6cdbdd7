"""The points of a sweep: their configs, their folders' names and their seeds."""

import hashlib
import json
import math
import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from cpct.config.document import Document
from cpct.config.entries import LISTED_SECTIONS
from cpct.config.sections import FILE_KEYS
from cpct.config.validation import check_key, check_section, validate
from cpct.errors import InputError, suggest
from cpct.machine.paths import expanded
from cpct.machine.source import STDIN, checksum
from cpct.model.units import with_unit
from cpct.runs.methods import COMMANDS
from cpct.sweeps.axes import concerns_swept_values, specs_of, values_of
from cpct.sweeps.units import KeyUnit, check_units_of_images, in_numbers
from cpct.version import __version__

_SEED_DIGITS = 12  # hexadecimal; TOML and JSON both hold 48 bits exactly
_LONGEST_NAME = 120  # characters of a folder's name; file systems allow 255 bytes
_LONGEST_VALUE = 40  # characters of one value in that name
_HASH_DIGITS = 10  # that keep a shortened name unique


@dataclass(frozen=True)
class Point:
    """One run of a parameter sweep: the values of the varied keys, its whole config, and the name of its folder.

    Its fingerprint is a hash by which a saved result is recognised as up to date.
    """

    values: dict[str, Any]
    document: Document
    name: str  # of its folder
    fingerprint: str  # of everything that its result depends on


@dataclass(frozen=True)
class Sweep:
    """A grid of runs: the config that they share, the values of each swept key, their command and their folder."""

    base: Document  # without [sweep] and [slurm]
    axes: dict[str, list[Any]]
    command: str
    directory: Path
    units: dict[str, KeyUnit] = field(default_factory=dict)  # of the numbers in `axes`, where they have one
    _checksums: dict[str, str] = field(default_factory=dict, repr=False)

    def __len__(self) -> int:
        return math.prod(map(len, self.axes.values()))

    def point(self, index: int) -> Point:
        """Build the run with this index in the parameter sweep's grid, in which the last swept key varies fastest.

        Its folder's name and its random seed follow from its values, so they stay the same when the grid grows.
        """
        values = {}
        for key, axis in reversed(self.axes.items()):
            index, place = divmod(index, len(axis))
            values[key] = axis[place]
        values = {key: values[key] for key in self.axes}
        document = self.document_at(values)
        if is_simulated(self.command, document) and "simulation.seed" not in values:
            in_si = {
                key: float(f"{values[key] * unit.size:.12g}") for key, unit in self._units_in(values).items()
            }
            document = _with_own_seed(document, values | in_si)
        return Point(values, document, _folder_name(values), self._fingerprint(document))

    def document_at(self, values: Mapping[str, Any]) -> Document:
        """The config with these values of the swept keys, whose numbers get their units back."""
        texts = {key: with_unit(values[key], unit.name) for key, unit in self._units_in(values).items()}
        return self.base.with_overrides(
            {**values, **texts}, self.base.path.parent if self.base.path else None
        )

    def _units_in(self, values: Mapping[str, Any]) -> dict[str, KeyUnit]:
        """The units of those values of the swept keys that are numbers, and have one."""
        return {key: unit for key, unit in self.units.items() if isinstance(values[key], float)}

    def _fingerprint(self, document: Document) -> str:
        """A digest of everything that the result of this config depends on.

        Input files count by their content. The output folder and the threads do not count.
        """
        settings = {
            f"{section}.{key}": value
            for section, table in document.tables.items()
            for key, value in (table.items() if isinstance(table, dict) else enumerate(table))
        }
        settings |= {key: self._identity(key, settings[key]) for key in FILE_KEYS if key in settings}
        settings |= {path: self._checksum(path) for path in document.entry_paths()}
        settings |= {"output.directory": None, "simulation.threads": None}
        if document.length_unit:
            settings["units.length"] = document.length_unit
        return _digest([__version__, self.command, settings])

    def _identity(self, key: str, value: Any) -> Any:
        """Return what identifies the input file that a config key names, so that a change to the file can be detected.

        That is its checksum. A trajectory or an image is too long to read for this, so the paths, sizes and
        modification times of its files are used.
        """
        if key not in ("trajectory.file", "image.file"):
            return self._checksum(value) if isinstance(value, str) else value
        paths = expanded([str(path) for path in (value if isinstance(value, list) else [value])])
        paths += [str(file) for path in paths if os.path.isdir(path) for file in sorted(Path(path).iterdir())]
        return [
            (path, os.path.getsize(path), os.path.getmtime(path)) for path in paths if os.path.exists(path)
        ]

    def _checksum(self, path: str) -> str:
        """The checksum of a file, which is read once for all points; the path itself if it cannot be read."""
        if path not in self._checksums:
            try:
                self._checksums[path] = checksum(path) or path
            except InputError:  # the point fails, and says why
                self._checksums[path] = path
        return self._checksums[path]


def _digest(value: Any) -> str:
    """Return the SHA-256 of a value's JSON text in hexadecimal. The order of a dictionary's keys does not matter."""
    return hashlib.sha256(json.dumps(value, sort_keys=True, default=str).encode()).hexdigest()


def is_simulated(command: str, document: Document) -> bool:
    """Whether this command runs a Monte Carlo simulation for this config, and so needs a random seed."""
    method = str(document.value("threshold.method") or "simulation").strip().lower()
    return command == "simulate" or (command == "threshold" and method == "simulation")


def _with_own_seed(document: Document, values: Mapping[str, Any]) -> Document:
    """Return the config of one run of a parameter sweep with a random seed of its own.

    The seed is derived from the config's seed and the run's `values` of the varied keys, so it is reproducible.
    """
    seed = document.value("simulation.seed") if document.states("simulation.seed") else 0
    if not isinstance(seed, int) or seed < 0:  # left for the validation to refuse
        return document
    return document.with_values({"simulation.seed": int(_digest([seed, values])[:_SEED_DIGITS], 16)})


def _folder_name(values: Mapping[str, Any]) -> str:
    """Return the name of the folder for the run of a parameter sweep with these values, such as density-0.5_d-1.5.

    Where characters had to be replaced or cut, a hash keeps the name unique.
    """
    keys = [key.partition(".")[2] for key in values]
    if len(set(keys)) < len(keys):
        keys = list(values)
    texts = [re.sub(r"[^a-z0-9.+-]+", "-", str(value).lower())[-_LONGEST_VALUE:] for value in values.values()]
    # A species' name may be anything.
    words = [re.sub(r"[^a-z0-9._-]+", "-", key).lstrip(".") for key in keys]
    name = "_".join(f"{word}-{text}" for word, text in zip(words, texts, strict=True))
    if words == keys and all(map(_survives_in_a_name, values.values())) and len(name) < _LONGEST_NAME:
        return name
    return f"{name[: _LONGEST_NAME - _HASH_DIGITS]}_{_digest(values)[:_HASH_DIGITS]}"


def _survives_in_a_name(value: Any) -> bool:
    """Whether a swept value can stand in a folder's name without being changed."""
    if isinstance(value, str):
        return bool(re.fullmatch(r"[a-z][a-z-]{0,30}", value))
    return isinstance(value, int | float)


def sweep_of(document: Document, directory: str | None) -> Sweep:
    """Build the grid of runs that a config's [sweep] describes, with `directory` or else the config's as its folder.

    A fault in the config raises `InputError` at once, unless it may lie in a swept value: then only the runs with that
    value fail, later.
    """
    table = document.tables.get("sweep")
    table = dict(table) if isinstance(table, dict) else {}
    given = table.pop("command", None)
    specs = specs_of(table)
    is_of_an_image = (
        document.states("image.file") or "image.file" in specs
    ) and "potential" not in document.tables
    command = str(given or ("analyze" if is_of_an_image else "solve")).lower()
    if command not in COMMANDS:
        raise InputError(
            f"sweep.command = '{command}' is not known. {suggest(command, COMMANDS)}", key="sweep.command"
        )
    tables = {name: table for name, table in document.tables.items() if name not in ("sweep", "slurm")}
    base = replace(document, tables=tables)
    _check_names(base)
    check_units_of_images(base, specs)
    base, specs, units = in_numbers(command, base, specs)
    axes = {key: values_of(key, spec) for key, spec in specs.items()}
    for key in FILE_KEYS:
        if STDIN in (base.value(key), *axes.get(key, ())):
            raise InputError(
                f"{key} is standard input, which a sweep cannot read more than once. Name a file.", key=key
            )
    if STDIN in base.entry_paths():
        raise InputError(
            "A file of [[species]] or [[pair]] is standard input, which a sweep cannot read more than once. "
            "Name a file."
        )
    sweep = Sweep(base, axes, command, Path(directory).expanduser() if directory else base.directory, units)
    try:
        sweep.point(0).document.preview()
    except InputError as error:
        if not concerns_swept_values(error, axes):
            raise
    return sweep


def _check_names(document: Document) -> None:
    """Refuse unknown sections and keys, which would make every point fail."""
    for name, section in document.tables.items():
        check_section(name)
        if isinstance(section, dict) and name not in LISTED_SECTIONS:
            for key in section:
                check_key(name, key)
        elif not isinstance(section, list) or name not in LISTED_SECTIONS:
            validate({name: section})  # which refuses it
