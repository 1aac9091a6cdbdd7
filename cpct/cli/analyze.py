"""`cpct analyze`: a config with [trajectory], or the trajectory itself with its keys as options."""

import re
from pathlib import Path
from typing import Annotated, Any

import typer

from cpct.cli.options import AsJson, Directory, Quiet, Settings, check_one_output, required
from cpct.cli.runs import run_and_report
from cpct.config.document import Document, is_config, load_document
from cpct.errors import InputError
from cpct.machine.paths import in_natural_order
from cpct.machine.source import STDIN

_FLAGS = dict.fromkeys(("true", "t", "yes", "y", "1", "p", "pp"), True)
_FLAGS |= dict.fromkeys(("false", "f", "no", "n", "0", "ff", "none"), False)


def _option(text: str, *names: str) -> Any:
    return typer.Option(*names, help=text)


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
        float | None, _option("The range of the links. Default: the first minimum of g.", "--d")
    ] = None,
    types: Annotated[list[str] | None, _option("The types or names to keep, such as OW or 1,3.")] = None,
    unit: Annotated[str | None, _option("particle, or molecule: then sizes count molecules.")] = None,
    topology: Annotated[str | None, _option("A file with the names and molecules, such as a TPR.")] = None,
    start: Annotated[
        int | None, _option("The first frame, from 0; a negative one counts from the end.")
    ] = None,
    stop: Annotated[int | None, _option("The frame before which to stop.")] = None,
    step: Annotated[int | None, _option("Take every so many frames.")] = None,
    box: Annotated[
        str | None, _option("Side lengths such as 10,10,12, or the nine numbers of three vectors.")
    ] = None,
    periodic: Annotated[
        str | None, _option("yes or no, for all axes or for each, such as yes,yes,no.")
    ] = None,
    dimension: Annotated[int | None, _option("Default: that of the space which the particles fill.")] = None,
    form: Annotated[str | None, _option("Default: by the content.", "--format")] = None,
    set_: Settings = None,
    out: Directory = None,
    as_json: AsJson = False,
    quiet: Quiet = False,
) -> None:
    """Clusters and percolation, counted in a trajectory."""
    check_one_output(out, as_json)
    keys = {"unit": unit, "topology": topology, "start": start, "stop": stop, "step": step, "format": form}
    keys |= {"types": _words(types), "box": _numbers(box), "periodic": _flags(periodic)}  # type: ignore[dict-item]
    values = {f"trajectory.{key}": value for key, value in keys.items()} | {
        "system.d": d,
        "system.dimension": dimension,
    }
    document = _document(files).with_values(
        {key: value for key, value in values.items() if value is not None}
    )
    run_and_report("analyze", document.with_settings(set_ or ()), out, as_json, quiet)


def _document(files: list[str]) -> Document:
    if len(files) == 1 and is_config(files[0]):
        return load_document(files[0])
    files = in_natural_order(files)  # a shell puts dump.1000 before dump.200
    name = Path(Path(files[0]).name.removesuffix(".gz")).stem.replace("*", "").strip(".")
    directory = f"out/{name if files[0] != STDIN and name else 'stdin'}"
    return Document({}).with_values({"trajectory.file": files, "output.directory": directory})


def _words(texts: list[str] | None) -> list[str] | None:
    return re.findall(r"""[^\s,;\[\]"]+""", " ".join(texts)) if texts else None


def _numbers(text: str | None) -> list[float] | None:
    try:
        return None if text is None else [float(word) for word in _words([text.replace("x", " ")]) or ()]
    except ValueError:
        raise InputError(f"--box {text} cannot be used. Write the side lengths, such as 10,10,12.") from None


def _flags(text: str | None) -> list[bool] | None:
    if text is None:
        return None
    words = _words([text.lower()]) or [""]
    words = list(words[0]) if re.fullmatch("[tpf]{3}|[01]{2,3}", words[0]) else words
    if not set(words) <= set(_FLAGS):
        raise InputError(
            f"--periodic {text} cannot be used. Write yes or no, for all axes or for each: yes,yes,no."
        )
    return [_FLAGS[word] for word in words]
