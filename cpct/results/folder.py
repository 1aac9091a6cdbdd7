"""A result's folder: which files in it are cpct's to replace, and how it is opened."""

import contextlib
import json
import zipfile
from collections.abc import Collection, Iterator, Mapping
from pathlib import Path
from typing import Any

from cpct.errors import InputError
from cpct.machine.atomic import Writer, is_one_of, replace_files
from cpct.machine.locks import locked
from cpct.results.files import CONFIG, CONFIG_TITLE, FORMAT, SUMMARY


def save(directory: Path, writers: Mapping[str, Writer], config: bytes, inputs: Collection[Path]) -> None:
    """Put these files in the place of the folder's result. `config` is the text of their run.toml."""

    def outdated() -> list[str]:
        protected, old_config = list(inputs), directory / CONFIG
        # A run.toml may be run in its own folder, since writing the same text again loses nothing.
        if old_config.is_file() and old_config.read_bytes() == config:
            protected = [path for path in inputs if not is_one_of(path, [old_config])]
        check_destination(directory, writers, protected)
        return [name for name in _own_files(directory) if not is_one_of(directory / name, inputs)]

    replace_files(directory, writers, outdated)


def check_destination(directory: Path, names: Collection[str], inputs: Collection[Path]) -> None:
    """Refuse to overwrite an input, or a file that cpct did not write."""
    own = _own_files(directory)
    for name in names:
        path = directory / name
        if is_one_of(path, inputs):
            raise InputError(f"{path} is an input of this run and would be overwritten. Choose another -o.")
        if path.exists() and name not in own and not (_lost_its_summary(directory) and path.is_file()):
            raise InputError(f"{path} exists and cpct did not write it. Move it away, or choose another -o.")


def _own_files(directory: Path) -> list[str]:
    try:
        names = read_summary(directory)["files"]
        return [name for name in names if name == Path(name).name and (directory / name).is_file()]
    except (InputError, KeyError, TypeError):
        return []


def _lost_its_summary(directory: Path) -> bool:
    """Whether this is a result whose summary.json was deleted, as make does to a target."""
    config = directory / CONFIG
    if (directory / SUMMARY).exists() or not config.is_file():
        return False
    return config.read_bytes().startswith(CONFIG_TITLE)


def read_summary(directory: Path) -> dict[str, Any]:
    path = directory / SUMMARY
    try:
        summary = json.loads(path.read_bytes())
        version = summary["format"]
    except OSError:
        raise InputError(
            f"{directory} holds no result: {SUMMARY} is missing. Name a result folder."
        ) from None
    except (ValueError, KeyError, TypeError):
        raise InputError(f"{path} is damaged, or not cpct's. Run the config again.") from None
    if version != FORMAT:
        raise InputError(f"{path} has format {version}, and this cpct reads format {FORMAT}. Upgrade cpct.")
    return summary


@contextlib.contextmanager
def opened(path: Path) -> Iterator[tuple[Path, dict[str, Any]]]:
    """The folder that `path` names, itself or by one of its files, and its summary.

    No run replaces the result meanwhile, and a failure to read its files is reported as damage.
    """
    directory = path.parent if path.is_file() else path
    with locked(directory, shared=True):
        summary = read_summary(directory)
        try:
            if path.is_file() and path.name not in summary["files"]:
                raise InputError(f"{path} is not part of a result. Name a result folder.")
            yield directory, summary
        except (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile) as error:
            raise InputError(f"The result in {directory} is damaged ({error}). Run it again.") from None
