"""The folder of a result: which of its files cpct may replace, and how it is opened for reading."""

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
    """Write a result's files into a folder, replacing in one step any result that is there.

    `writers` has the function that writes each file, and `config` is the text of the new run.toml. The files in
    `inputs` are never overwritten or removed.
    """

    def outdated() -> list[str]:
        """Check that the new files may be written, and return the names of the old result's files to remove."""
        protected = list(inputs)
        old_config = directory / CONFIG
        # A run.toml may be run in its own folder, since writing the same text again loses nothing.
        if old_config.is_file() and old_config.read_bytes() == config:
            protected = [path for path in inputs if not is_one_of(path, [old_config])]
        check_destination(directory, writers, protected)
        return [name for name in _files_of_the_result(directory) if not is_one_of(directory / name, inputs)]

    replace_files(directory, writers, outdated)


def check_destination(directory: Path, names: Collection[str], inputs: Collection[Path]) -> None:
    """Raise `InputError` if writing the named files would overwrite an input, or a file that cpct did not write."""
    replaceable = _files_of_the_result(directory)
    for name in names:
        path = directory / name
        if is_one_of(path, inputs):
            raise InputError(f"{path} is an input of this run and would be overwritten. Choose another -o.")
        if (
            path.exists()
            and name not in replaceable
            and not (_lost_its_summary(directory) and path.is_file())
        ):
            raise InputError(f"{path} exists and cpct did not write it. Move it away, or choose another -o.")


def _files_of_the_result(directory: Path) -> list[str]:
    """The names of the files in a folder that its summary.json lists; none if it has no usable summary."""
    try:
        names = read_summary(directory)["files"]
        return [name for name in names if name == Path(name).name and (directory / name).is_file()]
    except (InputError, KeyError, TypeError):
        return []


def _lost_its_summary(directory: Path) -> bool:
    """Whether a folder holds a run.toml that cpct wrote, but no summary.json.

    That happens when a Makefile has summary.json as its target, and `make` deletes it.
    """
    config = directory / CONFIG
    if (directory / SUMMARY).exists() or not config.is_file():
        return False
    return config.read_bytes().startswith(CONFIG_TITLE)


def read_summary(directory: Path) -> dict[str, Any]:
    """Read the summary.json of a folder. Raises `InputError` if it is missing, damaged or of another format."""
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
    """Open a result for reading, and yield its folder and its summary. `path` is the folder or one of its files.

    A lock keeps other runs from replacing the result meanwhile. A failure to read its files within the block is raised
    as an `InputError` that calls the result damaged.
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
