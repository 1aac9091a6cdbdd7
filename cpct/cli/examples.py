"""`cpct init`: print or list the example configs and the samples of data."""

import gzip
import sys
import tomllib
from pathlib import Path
from typing import Annotated

import typer

from cpct.cli.screen import emit, say, show_line
from cpct.errors import InputError, Remark, suggest

# The headings of the list of examples.
_FLUIDS = "Does it connect?"
_LOADING = "At what loading?"
_CONDUCTION = "How well does it conduct?"
_LINE = "The theory in 1D, for `solve`"


def _folder() -> Path:
    """The folder that holds the example configs and the samples of data."""
    package = Path(__file__).parents[1]
    # A wheel holds the folder inside the package, a checkout beside it.
    return package / "configs" if (package / "configs").is_dir() else package.parent / "configs"


def _samples() -> dict[str, Path]:
    """The paths of the sample data for `analyze` and `fit`, by their file names without .gz."""
    patterns = ("trajectories/*.gz", "images/*.tif", "measured/*.csv")
    paths = [
        path for pattern in patterns for path in sorted(_folder().glob(pattern), key=lambda path: path.stem)
    ]
    return {path.name.removesuffix(".gz"): path for path in paths}


def _sample(name: str) -> bytes | None:
    """The content of the data sample with this name, which may lack its file endings; None if there is none."""
    for key, path in _samples().items():
        if name not in (path.name, key, Path(key).stem):
            continue
        if path.suffix == ".tif" and sys.stdout.isatty():
            raise InputError(f"{key} is no text. Send it to a file: cpct init {key} > {key}")
        return gzip.decompress(path.read_bytes()) if path.name != key else path.read_bytes()
    return None


def _examples() -> dict[str, Path]:
    """The paths of the example configs, by their names in alphabetical order."""
    folder = _folder()
    # `solve` has no theory for those in simulated/, and those in loadings/ leave their density to `threshold`.
    paths = [path for part in (".", "simulated", "loadings") for path in (folder / part).glob("*.toml")]
    return dict(sorted((path.stem, path) for path in paths))


def _heading(text: str) -> str:
    """The heading under which an example is listed, judged from the text of its config."""
    config = tomllib.loads(text)
    if "conduction" in config:
        return _CONDUCTION
    if not {"density", "eta"} & set(config["system"]):
        return _LOADING
    return _LINE if config["system"].get("dimension", 1) == 1 else _FLUIDS


def _list(texts: dict[str, str]) -> None:
    """Print the name and the first comment of each example config, grouped under headings.

    The headings and the note on the samples of data go to standard error, so that each line of standard output starts
    with the name of a config.
    """
    groups = dict.fromkeys((_FLUIDS, _LOADING, _CONDUCTION, _LINE), "")
    for key, text in texts.items():
        groups[_heading(text)] += f"{key:<22}{text.splitlines()[0].lstrip('# ')}\n"
    for heading, lines in groups.items():
        show_line(heading)
        emit(lines)
        show_line("")
    samples = ", ".join(_samples())
    say("Note", Remark("data-samples", f"There are also samples of data for `analyze` and `fit`: {samples}"))


def _complete(incomplete: str) -> list[str]:
    """The names of the examples and samples that start with what has been typed, for the shell's completion."""
    return [name for name in _examples() | _samples() if name.startswith(incomplete)]


def init(
    name: Annotated[
        str | None, typer.Argument(help="The example to print.", autocompletion=_complete)
    ] = None,
) -> None:
    """Print an example config or a sample of data; with no name, list them."""
    texts = {key: path.read_text(encoding="utf-8") for key, path in _examples().items()}
    if name is None:
        _list(texts)
    elif sample := _sample(name.lower()):
        emit(lambda stream: stream.write(sample))
    elif (key := name.lower().removesuffix(".toml")) in texts:
        emit(texts[key])
    else:
        raise InputError(f"There is no example named '{name}'. {suggest(name, [*texts, *_samples()])}")
