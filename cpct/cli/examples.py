"""`cpct init`: the example configs."""

from pathlib import Path
from typing import Annotated

import typer

from cpct.cli.screen import emit, say
from cpct.errors import InputError, suggest


def _folder() -> Path:
    package = Path(__file__).parents[1]
    # A wheel holds the folder inside the package, a checkout beside it.
    return package / "configs" if (package / "configs").is_dir() else package.parent / "configs"


def _tables() -> dict[str, Path]:
    """For `cpct fit`. Their names end in .csv, and the list on standard output is one of configs only."""
    return {path.name: path for path in sorted((_folder() / "measured").glob("*.csv"))}


def _examples() -> dict[str, Path]:
    folder = _folder()
    # `solve` has no theory for those in simulated/, and those in loadings/ leave their density to `threshold`.
    paths = [path for part in (".", "simulated", "loadings") for path in (folder / part).glob("*.toml")]
    return dict(sorted((path.stem, path) for path in paths))


def _complete(incomplete: str) -> list[str]:
    return [name for name in _examples() | _tables() if name.startswith(incomplete)]


def init(
    name: Annotated[
        str | None, typer.Argument(help="The example to print.", autocompletion=_complete)
    ] = None,
) -> None:
    """Print a commented example config, or a table for `fit`; with no name, list them."""
    texts = {key: path.read_text(encoding="utf-8") for key, path in _examples().items()}
    if name is None:
        emit("".join(f"{key:<22}{text.splitlines()[0].lstrip('# ')}\n" for key, text in texts.items()))
        say("Note", f"A made-up table for `cpct fit`: cpct init {', '.join(_tables())}")
    elif table := _tables().get(name.lower().removesuffix(".csv") + ".csv"):
        emit(table.read_text(encoding="utf-8"))
    elif (key := name.lower().removesuffix(".toml")) in texts:
        emit(texts[key])
    else:
        raise InputError(f"There is no example named '{name}'. {suggest(name, [*texts, *_tables()])}")
