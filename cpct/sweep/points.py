"""The points of a sweep: their configs, their folders' names and their seeds."""

import hashlib
import json
import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from cpct.config.document import Document
from cpct.config.sections import FILE_KEYS
from cpct.config.validation import check_key, check_section, validate
from cpct.errors import InputError, suggest
from cpct.machine import limits
from cpct.machine.source import STDIN, open_source
from cpct.runs import COMMANDS
from cpct.version import __version__

_RANGE_KEYS = ("start", "stop", "num", "log")


@dataclass(frozen=True)
class Point:
    values: dict[str, Any]
    document: Document
    name: str  # of its folder
    fingerprint: str  # of everything that its result depends on


@dataclass(frozen=True)
class Sweep:
    base: Document  # without [sweep] and [slurm]
    axes: dict[str, list[Any]]
    command: str
    directory: Path
    _checksums: dict[str, str] = field(default_factory=dict, repr=False)

    def __len__(self) -> int:
        return math.prod(map(len, self.axes.values()))

    def point(self, index: int) -> Point:
        """The last key varies fastest. Name and seed follow from the values, not from the index."""
        values = {}
        for key, axis in reversed(self.axes.items()):
            index, place = divmod(index, len(axis))
            values[key] = axis[place]
        values = {key: values[key] for key in self.axes}
        document = self.base.with_values(values, self.base.path.parent if self.base.path else None)
        seed = document.tables.get("simulation", {}).get("seed", 0)
        if (
            self.command != "solve"
            and "simulation.seed" not in values
            and isinstance(seed, int)
            and seed >= 0
        ):
            document = document.with_values({"simulation.seed": int(_digest([seed, values])[:12], 16)})
        settings = {
            f"{section}.{key}": value
            for section, table in document.tables.items()
            for key, value in table.items()
        }
        settings |= {key: self._checksum(str(settings[key])) for key in FILE_KEYS if key in settings}
        settings |= dict.fromkeys(("output.directory", "simulation.threads"))
        return Point(values, document, _folder_name(values), _digest([__version__, self.command, settings]))

    def _checksum(self, path: str) -> str:
        if path not in self._checksums:
            try:
                with open_source(path) as source:
                    self._checksums[path] = source.sha256
            except InputError:  # the point fails, and says why
                self._checksums[path] = path
        return self._checksums[path]


def _digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True, default=str).encode()).hexdigest()


def _folder_name(values: Mapping[str, Any]) -> str:
    """Such as density-0.5_d-1.5. Where characters had to go, a hash keeps the name unique."""
    keys = [key.partition(".")[2] for key in values]
    keys = keys if len(set(keys)) == len(keys) else list(values)
    texts = [str(value) for value in values.values()]
    name = "_".join(
        f"{key}-{re.sub(r'[^a-z0-9.+-]+', '-', text.lower())[-40:]}"
        for key, text in zip(keys, texts, strict=True)
    )
    plain = all(
        isinstance(value, int | float)
        or (isinstance(value, str) and re.fullmatch(r"[a-z][a-z-]{0,30}", value))
        for value in values.values()
    )
    return name if plain and len(name) < 120 else f"{name[:110]}_{_digest(values)[:10]}"


def sweep_of(document: Document, directory: str | None) -> Sweep:
    """The sweep that a config describes. A fault that is not in a swept value is refused here, at once."""
    table = document.tables.get("sweep")
    table = dict(table) if isinstance(table, dict) else {}
    command = str(table.pop("command", "solve")).lower()
    if command not in COMMANDS:
        raise InputError(f"sweep.command = '{command}' is not known. {suggest(command, COMMANDS)}")
    specs = dict(_flattened(table))
    if not specs:
        raise InputError(
            'The config sweeps nothing. Add [sweep] with a line such as "system.density" = [0.1, 0.2].'
        )
    size = math.prod(_length(key, spec) for key, spec in specs.items())
    limits.SWEEP_POINTS.check(size, "[sweep]", "Use fewer values, or split it.")
    axes = {key: _axis(spec) for key, spec in specs.items()}

    tables = {name: table for name, table in document.tables.items() if name not in ("sweep", "slurm")}
    for name, section in tables.items():
        check_section(name)
        if not isinstance(section, dict):
            validate({name: section})  # which refuses it
        for key in section:
            check_key(name, key)
    for key in FILE_KEYS:
        section, name = key.split(".")
        if STDIN in (tables.get(section, {}).get(name), *axes.get(key, ())):
            raise InputError(
                f"{key} is standard input, which a sweep cannot read more than once. Name a file."
            )
    folder = directory or tables.get("output", {}).get("directory") or f"out/{document.name}"
    sweep = Sweep(Document(tables, document.path), axes, command, Path(str(folder)).expanduser())
    try:
        validate(sweep.point(0).document.tables)
    except InputError as error:
        if not any(key in str(error) or key.endswith(".kind") for key in axes):
            raise
    return sweep


def _flattened(table: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    """Each swept key and its values. Unquoted, a dotted key arrives as a table."""
    for name, spec in table.items():
        nested = "." not in name and isinstance(spec, dict)
        for dotted, values in (
            [(f"{name}.{key}", item) for key, item in spec.items()] if nested else [(name, spec)]
        ):
            section, _, key = dotted.partition(".")
            check_section(section)
            if section in ("sweep", "slurm") or dotted == "output.directory":
                raise InputError(f"[sweep]: '{dotted}' cannot be swept. Remove it.")
            check_key(section, key)
            yield dotted, values


def _length(key: str, spec: Any) -> int:
    if not isinstance(spec, dict):
        if spec == []:
            raise InputError(f"[sweep]: '{key}' has no values. List some.")
        return len(spec) if isinstance(spec, list) else 1
    for name in spec:
        if name not in _RANGE_KEYS:
            raise InputError(
                f"[sweep]: unknown key '{name}' in the range of '{key}'. {suggest(name, _RANGE_KEYS)}"
            )
    ends: list[Any] = [spec.get("start"), spec.get("stop")]
    finite = all(type(end) in (int, float) and math.isfinite(end) for end in ends)
    if (
        not finite
        or type(spec.get("num")) is not int
        or spec["num"] < 1
        or type(spec.get("log", False)) is not bool
    ):
        raise InputError(
            f"[sweep]: the range of '{key}' cannot be used. Write {{ start = 0.1, stop = 0.9, num = 9 }}."
        )
    if spec.get("log") and not spec["start"] * spec["stop"] > 0:
        raise InputError(
            f"[sweep]: '{key}' has log = true, so start and stop must have one sign and not be 0."
        )
    return int(spec["num"])


def _axis(spec: Any) -> list[Any]:
    values = spec if isinstance(spec, list) else [spec]
    if isinstance(spec, dict):
        steps = (np.geomspace if spec.get("log") else np.linspace)(spec["start"], spec["stop"], spec["num"])
        values = [float(f"{value:.14g}") for value in steps.tolist()]
        if type(spec["start"]) is type(spec["stop"]) is int and all(value.is_integer() for value in values):
            values = list(map(int, values))
    return list({repr(value): value for value in values}.values())
