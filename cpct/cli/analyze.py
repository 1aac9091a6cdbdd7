"""`cpct analyze`: a config with [trajectory] or [image], or such a file itself with its keys as options."""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

from cpct.cli import parsing
from cpct.cli.numbers import quantity
from cpct.cli.options import AsJson, Directory, Quiet, Settings, check_one_output, required
from cpct.cli.runs import run_and_report
from cpct.config.document import Document, is_config, load_document
from cpct.errors import InputError
from cpct.machine.paths import in_natural_order
from cpct.machine.source import COMPRESSED_SUFFIXES, STDIN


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
_image = _under("Images")


def analyze(
    files: Annotated[
        list[str],
        typer.Argument(
            metavar="FILE...",
            help="A trajectory or its parts, an image or its slices, a config, or - for standard input.",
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
    voxel: Annotated[
        str | None,
        _image('The size of a voxel, such as "0.2 µm" or 1,1,2.5. It paints the frames of a trajectory.'),
    ] = None,
    phase: Annotated[
        str | None, _image("The values that link, such as 1,2. Default: of two, the higher.")
    ] = None,
    above: Annotated[str | None, _image("For grey values: the level above which they link, or otsu.")] = None,
    below: Annotated[str | None, _image("The level below which they link, or otsu.")] = None,
    crop: Annotated[str | None, _image("The voxels to keep in x, y and z, such as 0:200,0:200,50:")] = None,
    neighbors: Annotated[str | None, _image("What linked voxels share: faces, edges or corners.")] = None,
    conductivity: Annotated[
        bool, _image("Also give the conductivity and the tortuosity factor of the phase.", "--conductivity")
    ] = False,
    conductivities: Annotated[
        str | None, _image('That of each value, such as 0=0.2,1=400 or "phase=5 S/m". Others have 0.')
    ] = None,
    tiff: Annotated[
        bool, _image("Also write the clusters and the current as TIFF stacks.", "--tiff")
    ] = False,
    channel: Annotated[str | None, _image("The channel, from 0, or red, green or blue.")] = None,
    time: Annotated[int | None, _image("The time point of a series, from 0.")] = None,
    shape: Annotated[
        str | None, _image("Of a raw file: its pages, rows and columns, such as 120,512,512.")
    ] = None,
    dtype: Annotated[str | None, _image("Of a raw file: uint8, uint16, float32, >u2 or the like.")] = None,
    offset: Annotated[int | None, _image("Of a raw file: the bytes before its voxels.")] = None,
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
    """Measure the clusters in frames, traced fibres or an image."""
    check_one_output(out, as_json)
    formats = [name for name, is_asked_for in {"network": network, "tiff": tiff}.items() if is_asked_for]
    if formats and out == "-":
        raise InputError(
            f"-o - prints the curves and saves nothing, so --{formats[0]} has no place. Name a folder."
        )
    document = _document(files, is_raw=bool(shape or dtype))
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
    keys |= {"types": parsing.words_in(types), "box": parsing.box_in(box)}
    keys |= {
        "columns": parsing.columns_in(columns),
        "scale": parsing.numbers_in(scale, "trajectory.scale", "0.16"),
        "where": parsing.bounds_in(where),
    }
    values = {f"trajectory.{key}": value for key, value in keys.items()} | {
        "system.d": quantity(d),
        "system.shell": quantity(shell),
        "system.dimension": dimension,
        "links.lasting": lasting,
        "links.coordination": parsing.coordination_in(coordination),
        "lifetimes.lags": lags,
        "mechanics.stiffness": quantity(stiffness),
        "mechanics.sliding": quantity(sliding),
        "mechanics.rolling": quantity(rolling),
    }
    of_an_image = {
        "voxel": parsing.numbers_in(voxel, "image.voxel", '0.2, or "0.2,0.2,0.5 µm" for x, y and z'),
        "phase": parsing.whole_numbers_in(phase, "image.phase", "255 or 1,2"),
        "above": parsing.level_in(above),
        "below": parsing.level_in(below),
        "crop": parsing.crop_in(crop),
        "neighbors": neighbors,
        "channel": parsing.level_in(channel),
        "time": time,
        "shape": parsing.whole_numbers_in(shape, "image.shape", "120,512,512"),
        "dtype": dtype,
        "offset": offset,
    }
    values |= {f"image.{key}": value for key, value in of_an_image.items()}
    values[f"{'image' if document.states('image.file') else 'trajectory'}.periodic"] = parsing.flags_in(
        periodic
    )
    values["conduction.conductivities"] = parsing.conductivities_in(conductivities)
    if conductivity and "conduction" not in document.tables:
        values["conduction.kind"] = "contact"
    by_kind: dict[str, dict[str, Any]] = {
        "hydrogen-bond": {
            "angle": quantity(angle),
            "donors": parsing.words_in(donors),
            "acceptors": parsing.words_in(acceptors),
            "hydrogens": parsing.words_in(hydrogens),
        },
        "bridge": {
            "centers": parsing.words_in(centers),
            "via": parsing.words_in(via),
            "shared": shared,
        },
        "bonds": {
            "file": in_natural_order(bonds) if bonds else None,
            "columns": parsing.bond_columns_in(bond_columns),
        },
    }
    document = document.with_values(_given(values | _link_values(links, by_kind)))
    document = document.with_settings(set_ or ())
    if formats:
        usual = document.preview().output.formats
        document = document.with_values({"output.formats": list(dict.fromkeys([*usual, *formats]))})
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


def _document(files: list[str], is_raw: bool) -> Document:
    """Return the config for the files named to `cpct analyze`: they are one config, a trajectory or an image.

    For the last two a new config is made, whose output folder is out/NAME, after the first file, or out/stdin.
    `is_raw` says that the options describe a raw image, which its content cannot show.
    """
    from cpct.readers.images import is_image

    is_an_image = is_image(files[0])
    if len(files) == 1 and not is_an_image and is_config(files[0]):
        return load_document(files[0])
    files = in_natural_order(files)  # a shell puts dump.1000 before dump.200
    first = Path(files[0])
    name = (
        Path(first.stem if first.suffix in COMPRESSED_SUFFIXES else first.name)
        .stem.replace("*", "")
        .strip(".")
    )
    directory = f"out/{name if files[0] != STDIN and name else 'stdin'}"
    section = "image" if is_an_image or is_raw else "trajectory"
    return Document({}).with_values({f"{section}.file": files, "output.directory": directory})
