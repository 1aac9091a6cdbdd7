"""One run: its config, the inputs that it reads, and the result that it assembles."""

from __future__ import annotations

import math
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import msgspec
import numpy as np

from cpct.config.document import Document
from cpct.config.sections import FILE_KEYS, Grid
from cpct.config.validation import plain, validate
from cpct.errors import InputError
from cpct.machine.atomic import check_writable
from cpct.machine.monitor import Monitor
from cpct.model.findings import FORMAT, Findings
from cpct.model.potentials import Interaction, TablePotential, tabulated
from cpct.model.state import State, eta_per_density, fill_grid
from cpct.numerics import Array
from cpct.results.files import check_destination, file_names
from cpct.results.result import Result
from cpct.version import __version__

if TYPE_CHECKING:
    from cpct.model.curve import Curve

_ROUGH_TOLERANCE = 1e-4


class Job:
    """Defaults are written into `config` as they are chosen, so that run.toml repeats the run."""

    def __init__(self, document: Document, monitor: Monitor | None = None) -> None:
        self.document = document
        self.config = validate(document.tables)
        self.monitor = monitor or Monitor()
        self.inputs: dict[str, dict[str, str]] = {}
        self.warnings: list[str] = []
        self.notes: list[str] = []
        if not {"csv", "npz"} & set(self.config.output.formats):
            self.fill("output", formats=(*self.config.output.formats, "npz"))
            self.notes.append("output.formats names neither csv nor npz; result.npz keeps the numbers.")

    @property
    def directory(self) -> Path:
        return Path(self.config.output.directory or f"out/{self.document.name}").expanduser()

    def check_destination(self, directory: Path) -> None:
        """Fail before a long run, not after it, if its result could not be saved there."""
        check_writable(directory)
        paths = (
            self.document.tables.get(section, {}).get(key)
            for section, key in (k.split(".") for k in FILE_KEYS)
        )
        names = file_names({"r": np.empty(0)}, (), self.config.output.formats)
        check_destination(directory, names, [Path(path) for path in paths if path])

    def fill(self, section: str, **values: Any) -> None:
        """Record the values that were chosen for keys of a section."""
        filled = msgspec.structs.replace(getattr(self.config, section), **values)
        self.config = msgspec.structs.replace(self.config, **{section: filled})

    def record_input(self, key: str, path: str, sha256: str) -> None:
        self.inputs[key] = {"path": path, "sha256": sha256}

    def energy_table(self, key: str, path: str, radial: bool) -> tuple[Array, Array]:
        """The positions and the energies, in units of kT, that a file lists."""
        from cpct.readers.tables.energy import read_energy

        position, energy, sha256, warnings = read_energy(path, radial)
        self.record_input(key, path, sha256)
        self.warnings += warnings
        return position, energy / self.config.system.temperature

    def with_neighbor_caveat(self, findings: Findings) -> Findings:
        """The findings of the nearest-neighbour theory, marked as inexact if the config's forces reach further."""
        potential = self.config.potential
        if potential is None or potential.neighbors == 1:
            return findings
        caveat = (
            f"potential.neighbors = {potential.neighbors}, but the theory is that of forces between nearest "
            "neighbours alone, so the result is an approximation. `cpct simulate` treats all the forces."
        )
        return replace(findings, exact=False, warnings=(*findings.warnings, caveat))

    def tolerance(self, rough: bool) -> float:
        """solver.tolerance. A `rough` energy, from a table with many kinks, has a default of its own."""
        if rough and "tolerance" not in self.document.tables.get("solver", {}):
            self.fill("solver", tolerance=_ROUGH_TOLERANCE)
        return self.config.solver.tolerance

    def interaction(self) -> Interaction:
        potential, temperature = self.config.potential, self.config.system.temperature
        if potential is None:
            raise InputError(
                "The config names no fluid. Add [potential] with a kind, or [input] with g = a file; "
                "`cpct init` lists examples."
            )
        if isinstance(potential, TablePotential):
            return tabulated(*self.energy_table("potential.file", potential.file, radial=True))
        return potential.interaction(temperature)

    def curve(self, key: str) -> Curve:
        """The table that `input.g` or `input.nnd` names."""
        from cpct.readers.tables.curves import read_curve

        path, options = getattr(self.config.input, key), self.config.input
        if key == "nnd" and options.g:  # the names of columns are then those of g
            options = msgspec.structs.replace(options, column=None, error_column=None)
        reading = read_curve(path, key, options, self.config.system)
        self.record_input(f"input.{key}", path, reading.sha256)
        self.warnings += reading.curve.warnings
        return reading.usable()

    def state(self, curve: Curve | None = None, needs_d: bool = True) -> State:
        """Dimension, density and range: from the config, or else from the input table."""
        system = self.config.system
        dimension = system.dimension or (curve.dimension if curve else 1)
        if not system.dimension and not curve:
            self.notes.append("system.dimension is not given; 1 is assumed.")
        d = system.d or (curve.d if curve and needs_d else None)
        if d is None and (needs_d or system.eta):
            raise InputError("system.d is missing. Add the range below which two particles are linked.")
        density = system.density or (curve.density if curve else None)
        for key, size in (("d", d), ("density", density and density ** (1 / dimension))):
            if size and not 1e-60 < size < 1e60:
                raise InputError(f"system.{key} is past the limit of 1e±60 in length. Choose another unit.")
        if system.eta and d:
            density = system.eta / eta_per_density(d, dimension)
        if density is None:
            where = f"{curve.name} does not state it. " if curve else ""
            raise InputError(f"system.density is missing. {where}Add density (or eta) under [system].")
        self.fill("system", dimension=dimension, d=d, density=None if system.eta else density)
        return State(dimension, density, d or math.nan)

    def grid(self, state: State, r_max: float, dr: float) -> tuple[float, float]:
        """(r_max, dr), with the given defaults for what the config leaves out."""
        r_max, dr = fill_grid(self.config.grid, state, r_max, dr)
        self.config = msgspec.structs.replace(self.config, grid=Grid(r_max=r_max, dr=dr))
        return r_max, dr

    def result(self, findings: Findings, state: State) -> Result:
        summary = {
            "format": FORMAT,
            "version": __version__,
            "method": findings.method,
            "exact": findings.exact,
            "dimension": state.dimension,
            "density": state.density,
            "d": state.d,
            "eta": findings.scalars.get("density", state.density) * eta_per_density(state.d, state.dimension),
            "mean_cluster_size": None,
            **findings.scalars,
            "sampling": findings.sampling,
            "jumps": findings.jumps,
            "warnings": list(dict.fromkeys([*self.warnings, *findings.warnings])),
            "notes": [*self.notes, *findings.notes],
            "inputs": self.inputs,
            "files": file_names(findings.curves, findings.tables, self.config.output.formats),
        }
        # The folder is left out, so that repeating a run does not overwrite it.
        config = plain(msgspec.to_builtins(self.config))
        config["output"].pop("directory", None)
        for section in ("sweep", "slurm", *["input"] * (not any(k.startswith("input") for k in self.inputs))):
            config.pop(section, None)
        return Result(
            findings.curves, _strict(summary), findings.tables, findings.arrays, config, self.document.path
        )


def _strict(value: Any) -> Any:
    """The value in the types of strict JSON."""
    if isinstance(value, dict):
        return {key: _strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(item) for item in value]
    value = value.item() if isinstance(value, np.generic) else value
    return None if isinstance(value, float) and not math.isfinite(value) else value
