"""Write files so that a failure, a kill or a second writer leaves the old set or the new, never a mixture.

One rename cannot replace several files, and renaming the folder would move the user's own files
with it. So for a moment every name is a symbolic link through one shared link, which a single
rename turns from the old files to the new; then real files take the links' places again.
"""

import contextlib
import errno
import os
import shutil
import sys
from collections.abc import Callable, Collection, Iterator, Mapping
from pathlib import Path
from typing import IO

from cpct.errors import InputError
from cpct.machine.locks import locked

Writer = Callable[[IO[bytes]], object]
_STAGE = ".cpct-staging"


@contextlib.contextmanager
def _reporting(path: Path) -> Iterator[None]:
    try:
        yield
    except BrokenPipeError:
        raise
    except OSError as error:
        raise InputError(
            f"Cannot write to {path}: {error.strerror or error}. "
            "Make room or grant permission there, or choose another place with -o."
        ) from None


def check_writable(directory: Path) -> None:
    with _reporting(directory):
        nearest = next(path for path in (directory, *directory.absolute().parents) if os.path.lexists(path))
        if not nearest.is_dir():
            raise InputError(
                f"Cannot write to {directory}: {nearest} is not a folder. Choose another with -o."
            )
        if not os.access(nearest, os.W_OK | os.X_OK):
            raise PermissionError(f"{nearest} is read-only")


def make_folder(directory: Path) -> None:
    check_writable(directory)
    with _reporting(directory):
        directory.mkdir(parents=True, exist_ok=True)


def is_one_of(path: Path, others: Collection[Path]) -> bool:
    """Whether the file is among the others, under any name."""
    for other in others:
        with contextlib.suppress(OSError):
            if path.samefile(other):
                return True
    return False


def write_file(path: Path, writer: Writer, inputs: Collection[Path] = ()) -> None:
    """Replace one file in one step, unless it is one of the inputs."""
    if is_one_of(path, inputs):
        raise InputError(f"{path} is an input of this run and would be overwritten. Choose another with -o.")
    with _reporting(path):
        if path.exists() and not path.is_file():  # a device or a pipe, such as /dev/null
            with path.open("wb") as stream:
                writer(stream)
            return
        path = path.resolve()
        path.parent.mkdir(parents=True, exist_ok=True)
        draft = path.with_name(f".cpct-{os.urandom(6).hex()}")
        try:
            with draft.open("wb") as stream:
                writer(stream)
            os.replace(draft, path)
        finally:
            draft.unlink(missing_ok=True)


def replace_files(
    directory: Path, writers: Mapping[str, Writer], outdated: Callable[[], Collection[str]]
) -> None:
    """Write all the files at once, and with that remove those that `outdated` names.

    `outdated` is called while no other process writes to the folder, and may refuse by raising.
    """
    with _reporting(directory):
        directory.mkdir(parents=True, exist_ok=True)
        with locked(directory):
            _settle(directory)
            names = [*(name for name in outdated() if name not in writers), *writers]
            stage = directory / _STAGE
            try:
                (stage / "new").mkdir(parents=True)
                for name, writer in writers.items():
                    with (stage / "new" / name).open("wb") as stream:
                        writer(stream)
                _switch(directory, names)
            finally:
                _settle(directory)


def _switch(directory: Path, names: list[str]) -> None:
    stage = directory / _STAGE
    # Windows may allow links, but it follows no relative target with "/" and renames nothing onto a folder's link.
    if sys.platform == "win32" or not _prepare_links(directory, names):
        _rename_one_by_one(directory, names)
        return
    for name in names:
        os.replace(stage / name, directory / name)
    os.replace(stage / "next", stage / "current")


def _prepare_links(directory: Path, names: list[str]) -> bool:
    """Returns False if the file system has none."""
    stage = directory / _STAGE
    try:
        (stage / "old").mkdir()
        for name in names:
            if (directory / name).exists():
                os.link(directory / name, stage / "old" / name)
            (stage / name).symlink_to(f"{_STAGE}/current/{name}")
        (stage / "current").symlink_to("old")
        (stage / "next").symlink_to("new")
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT):
            raise
        return False
    return True


def _rename_one_by_one(directory: Path, names: list[str]) -> None:
    """The last name marks a whole set: it goes first and comes last."""
    for name in reversed(names):
        (directory / name).unlink(missing_ok=True)
    for name in names:
        if (new := directory / _STAGE / "new" / name).exists():
            os.replace(new, directory / name)


def _settle(directory: Path) -> None:
    """Put real files where a switch, finished or not, has left links."""
    stage = directory / _STAGE
    if not stage.exists():
        return
    for path in list(directory.iterdir()):
        if path.is_symlink() and os.readlink(path).startswith(_STAGE):
            if path.exists():
                os.replace(stage / "current" / path.name, path)
            else:
                path.unlink()
    shutil.rmtree(stage)
