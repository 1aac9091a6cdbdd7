"""`cpct analyze`: a config with [trajectory], or the trajectory itself with its keys as options."""

import math
import os
import re
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

from cpct.cli.numbers import quantities, quantity
from cpct.cli.options import AsJson, Directory, Quiet, Settings, check_one_output, required
from cpct.cli.runs import run_and_report
from cpct.config.document import Document, is_config, load_document
from cpct.errors import InputError
from cpct.machine.paths import in_natural_order
from cpct.machine.source import COMPRESSED_SUFFIXES, STDIN

# What the words of --periodic mean. p, pp and ff are those of LAMMPS.
_FLAGS = dict.fromkeys(("true", "t", "yes", "y", "1", "p", "pp"), True)
_FLAGS |= dict.fromkeys(("false", "f", "no", "n", "0", "ff", "none"), False)
_ANY_COORDINATION = 1000  # the upper end of a --coordination that has none, such as 5:


def _under(heading: str) -> Callable[..., Any]:
    """Return a factory of command-line options that --help lists under this heading.

    The factory takes an option's help text and then any flags, such as "--d".
    """
    return lambda text, *names: typer.Option(*names, help=text, rich_help_panel=heading)


_link = _under("What is linked")
_pick = _under("Which particles and frames")
_read = _under("Reading the file")
_gel = _under("A gel in time")
_hydrogen_bond = _under("Hydrogen bonds")
_bridge = _under("Bridging atoms")
_bond = _under("Listed bonds")


def analyze(
    files: Annotated[
        list[str],
        typer.Argument(
            metavar="FILE...",
            help="A trajectory or its parts, a config, or - for standard input.",
            callback=required,
        ),
    ],
    d: Annotated[
        str | None,
        _link('The range of the links, such as 0.35 or "3.5 Å". Default: the first minimum of g.', "--d"),
    ] = None,
    shell: Annotated[
        str | None,
        _link("In place of d: the gap below which particles of the file's own sizes are linked."),
    ] = None,
    links: Annotated[str | None, _link("distance, hydrogen-bond, bridge or bonds.")] = None,
    unit: Annotated[
        str | None, _link("What sizes count: particle, molecule, or fibre for chains of beads.")
    ] = None,
    types: Annotated[list[str] | None, _pick("The types or names to keep, such as OW or 1,3.")] = None,
    where: Annotated[
        list[str] | None, _pick("Keep the particles within a range, such as mass=0.2:0.9 or z=5:")
    ] = None,
    start: Annotated[
        int | None, _pick("The first frame, from 0; a negative one counts from the end.")
    ] = None,
    stop: Annotated[int | None, _pick("The frame before which to stop.")] = None,
    step: Annotated[int | None, _pick("Take every so many frames.")] = None,
    window: Annotated[int | None, _gel("Measure each window of so many frames.")] = None,
    lags: Annotated[
        int | None, _gel("Follow the links for up to so many frames, for their lifetime.")
    ] = None,
    lasting: Annotated[int | None, _gel("Keep the links that hold in so many successive frames.")] = None,
    coordination: Annotated[
        str | None, _gel("Keep the particles with so many links, or bridging atoms, such as 4, 5:6 or 6:")
    ] = None,
    margin: Annotated[str | None, _gel("Count the links per particle only so far inside open faces.")] = None,
    stiffness: Annotated[
        str | None, _gel('Take each link for a spring, such as 1 or "2 pN/nm", and give the moduli.')
    ] = None,
    sliding: Annotated[str | None, _gel("The stiffness of a link against sliding. Default: 0.")] = None,
    rolling: Annotated[str | None, _gel("That against rolling, a torque per radian. Default: 0.")] = None,
    form: Annotated[str | None, _read("Default: by the content.", "--format")] = None,
    topology: Annotated[str | None, _read("A file with the names and molecules, such as a TPR.")] = None,
    box: Annotated[
        str | None,
        _read(
            "Side lengths such as 10,10,12 or 5x5x2nm, three vectors, or a table with a row for each frame."
        ),
    ] = None,
    periodic: Annotated[str | None, _read("yes or no, for all axes or for each, such as yes,yes,no.")] = None,
    columns: Annotated[
        str | None, _read("The names of all columns, such as frame,id,x,y, or roles, such as x=x_um,y=y_um.")
    ] = None,
    scale: Annotated[
        str | None,
        _read('A factor for the positions, or a pixel\'s size such as "65 nm"; or one for each axis.'),
    ] = None,
    dimension: Annotated[int | None, _read("Default: that of the space which the particles fill.")] = None,
    angle: Annotated[str | None, _hydrogen_bond("The widest angle H-donor-acceptor. Default: 30.")] = None,
    donors: Annotated[
        list[str] | None, _hydrogen_bond("By element, name or type. Default: N,O,F; `gmx hbond` has N,O.")
    ] = None,
    acceptors: Annotated[list[str] | None, _hydrogen_bond("Default: N,O,F; `gmx hbond` has N,O.")] = None,
    hydrogens: Annotated[list[str] | None, _hydrogen_bond("Default: H.")] = None,
    centers: Annotated[list[str] | None, _bridge("The atoms that are linked, such as Si.")] = None,
    via: Annotated[list[str] | None, _bridge("The atoms that they share, such as O.")] = None,
    shared: Annotated[int | None, _bridge("How many of those at least: 2 for edges. Default: 1.")] = None,
    bonds: Annotated[
        list[str] | None, _bond("A LAMMPS dump local, a GSD or a topology that lists them.")
    ] = None,
    bond_columns: Annotated[
        str | None,
        _bond("The dump's two columns of ids, by name or number. Default: those whose atoms lie closest."),
    ] = None,
    network: Annotated[
        bool,
        typer.Option(
            "--network", help="Also write each frame's links and units, as links.csv and units.csv."
        ),
    ] = False,
    set_: Settings = None,
    out: Directory = None,
    as_json: AsJson = False,
    quiet: Quiet = False,
) -> None:
    """Measure the clusters and their percolation in a trajectory."""
    check_one_output(out, as_json)
    if network and out == "-":
        raise InputError(
            "-o - prints the curves and saves nothing, so --network has no place. Name a folder."
        )
    keys: dict[str, Any] = {
        "unit": "fibre" if unit == "fiber" else unit,
        "topology": topology,
        "start": start,
        "stop": stop,
        "step": step,
        "format": form,
        "window": window,
        "margin": quantity(margin),
    }
    keys |= {"types": _words(types), "box": _box(box), "periodic": _flags(periodic)}
    keys |= {
        "columns": _columns(columns),
        "scale": _numbers(scale, "--scale", "0.16"),
        "where": _bounds(where),
    }
    values = {f"trajectory.{key}": value for key, value in keys.items()} | {
        "system.d": quantity(d),
        "system.shell": quantity(shell),
        "system.dimension": dimension,
        "links.lasting": lasting,
        "links.coordination": _coordination(coordination),
        "lifetimes.lags": lags,
        "mechanics.stiffness": quantity(stiffness),
        "mechanics.sliding": quantity(sliding),
        "mechanics.rolling": quantity(rolling),
    }
    by_kind: dict[str, dict[str, Any]] = {
        "hydrogen-bond": {
            "angle": quantity(angle),
            "donors": _words(donors),
            "acceptors": _words(acceptors),
            "hydrogens": _words(hydrogens),
        },
        "bridge": {
            "centers": _words(centers),
            "via": _words(via),
            "shared": shared,
        },
        "bonds": {"file": in_natural_order(bonds) if bonds else None, "columns": _bond_columns(bond_columns)},
    }
    document = _document(files).with_values(_given(values | _link_values(links, by_kind)))
    document = document.with_settings(set_ or ())
    if network:
        formats = document.preview().output.formats
        document = document.with_values({"output.formats": list(dict.fromkeys([*formats, "network"]))})
    run_and_report("analyze", document, out, as_json, quiet)


def _given(values: dict[str, Any]) -> dict[str, Any]:
    """Drop the entries that are None from a dictionary of options, which leaves those given on the command line."""
    return {key: value for key, value in values.items() if value is not None}


def _link_values(kind: str | None, by_kind: dict[str, dict[str, Any]]) -> dict[str, Any]:
    """Translate --links and the options of each kind of link, such as --donors, into config values by "links.KEY".

    Without --links, an option that belongs to one kind implies that kind.
    """
    implied = next((name for name, keys in by_kind.items() if _given(keys)), None)
    values = {f"links.{key}": value for keys in by_kind.values() for key, value in keys.items()}
    return values | {"links.kind": kind or implied}


def _coordination(text: str | None) -> list[int] | None:
    """Parse --coordination, such as 4, 5:6 or 5:, into the lowest and the highest number; None if it is not given."""
    if text is None:
        return None
    if not (ends := re.fullmatch(r"(\d{1,9})|(\d{0,9})[:,-](\d{0,9})", re.sub(r"[\s\[\]]", "", text))):
        raise InputError(
            f"--coordination {text} cannot be used. Write a number, or the two ends: 5:6.",
            key="links.coordination",
        )
    return [int(ends[1] or ends[2] or 0), int(ends[1] or ends[3] or _ANY_COORDINATION)]


def _bond_columns(text: str | None) -> list[str | int] | None:
    """Parse --bond-columns into a list of names and numbers of columns; None if it names none."""
    names = [] if text is None else text.replace(",", " ").split()
    return [int(name) if name.isdecimal() else name for name in names] or None


def _document(files: list[str]) -> Document:
    """Return the config for the files named to `cpct analyze`: they are either one config, or a trajectory.

    For a trajectory a new config is made, whose output folder is out/NAME, after the first file, or out/stdin.
    """
    if len(files) == 1 and is_config(files[0]):
        return load_document(files[0])
    files = in_natural_order(files)  # a shell puts dump.1000 before dump.200
    first = Path(files[0])
    name = (
        Path(first.stem if first.suffix in COMPRESSED_SUFFIXES else first.name)
        .stem.replace("*", "")
        .strip(".")
    )
    directory = f"out/{name if files[0] != STDIN and name else 'stdin'}"
    return Document({}).with_values({"trajectory.file": files, "output.directory": directory})


def _words(texts: list[str] | None) -> list[str] | None:
    """Split an option's values into words at spaces, commas, semicolons, brackets and quotes; None for no values."""
    return re.findall(r"""[^\s,;\[\]"]+""", " ".join(texts)) if texts else None


def _numbers(text: str | None, option: str, example: str) -> list[float | str] | None:
    """Parse an option's list of numbers, such as 10,10,12 or 10x10x12 nm; None if the option is not given.

    `option` and `example` go into the `InputError` for a text that is not such a list.
    """
    try:
        return None if text is None else quantities(text)
    except ValueError:
        raise InputError(
            f"{option} {text} cannot be used. Write something like {example}.",
            key=f"trajectory.{option.removeprefix('--')}",
        ) from None


def _box(text: str | None) -> list[float | str] | str | None:
    """Parse --box into its numbers or, if it names an existing table, return that path; None if it is not given."""
    if text and os.path.isfile(text) and not re.fullmatch(r"[\d.,]+", text):
        return text
    return _numbers(text, "--box", "10,10,12 for the side lengths, or the path of a table that exists")


def _columns(text: str | None) -> list[str] | dict[str, str | int] | None:
    """Parse --columns into the names of all columns or, for pairs such as x=x_um, the column of each role.

    A role's column is a name or a number. Returns None if the option is not given.
    """
    if text is None or "=" not in text:
        return None if text is None else [name.strip() for name in text.split(",")]
    roles = [entry.partition("=") for entry in text.split(",")]
    return {role.strip(): int(name) if name.strip().isdecimal() else name.strip() for role, _, name in roles}


def _bounds(texts: list[str] | None) -> dict[str, list[float]] | None:
    """Parse the --where options, such as mass=0.2:0.9, into the lower and upper bound of each column.

    A bound that is left out is infinite. Returns None if the option is not given.
    """
    by_column = {}
    for text in texts or ():
        try:
            name, bounds = text.rsplit("=", 1)
            low, high = re.split("[:,]", bounds.strip("[] "))
            by_column[name.strip()] = [float(low or -math.inf), float(high or math.inf)]
        except ValueError:
            raise InputError(
                f"--where {text} cannot be used. Write a column and its range: mass=0.2:0.9.",
                key="trajectory.where",
            ) from None
    return by_column or None


def _flags(text: str | None) -> list[bool] | None:
    """Parse --periodic into a flag for all axes or one for each; None if it is not given.

    It takes words such as yes,yes,no, and letters or digits run together, such as ppf or 110.
    """
    if text is None:
        return None
    words = _words([text.lower()]) or [""]
    words = list(words[0]) if re.fullmatch("[tpf]{3}|[01]{2,3}", words[0]) else words
    if not set(words) <= set(_FLAGS):
        raise InputError(
            f"--periodic {text} cannot be used. Write yes or no, for all axes or for each: yes,yes,no.",
            key="trajectory.periodic",
        )
    return [_FLAGS[word] for word in words]
