"""Write files so that a failure, a kill or a second writer leaves the old set or the new, never a mixture.

One rename cannot replace several files, and renaming the folder would move the user's own files with it. So for a
moment every name is a symbolic link through one shared link, which a single rename turns from the old files to the new;
then real files take the links' places again. The new files and the links are prepared in a hidden staging folder inside
the output folder.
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
_STAGE = ".cpct-staging"  # the name of the staging folder


@contextlib.contextmanager
def _reporting(path: Path) -> Iterator[None]:
    """Turn a failure to write to `path` into an InputError that names the remedy. A broken pipe passes through."""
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
    """Raise an InputError unless the folder, or else its nearest existing parent, is a writable folder."""
    with _reporting(directory):
        nearest = next(path for path in (directory, *directory.absolute().parents) if os.path.lexists(path))
        if not nearest.is_dir():
            raise InputError(
                f"Cannot write to {directory}: {nearest} is not a folder. Choose another with -o."
            )
        if not os.access(nearest, os.W_OK | os.X_OK):
            raise PermissionError(f"{nearest} is read-only")


def make_folder(directory: Path) -> None:
    """Create a folder and its parents, if they are missing. Raises an InputError if the place is not writable."""
    check_writable(directory)
    with _reporting(directory):
        directory.mkdir(parents=True, exist_ok=True)


def is_one_of(path: Path, others: Collection[Path]) -> bool:
    """Whether `path` is the same file as one of `others`, even under another name or through a link."""
    for other in others:
        with contextlib.suppress(OSError):
            if path.samefile(other):
                return True
    return False


def write_file(path: Path, writer: Writer, inputs: Collection[Path] = ()) -> None:
    """Write one file through a temporary copy, so that the old content is replaced in one step.

    A device or a pipe is written to directly. Raises an InputError if `path` is one of the run's `inputs`.
    """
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
    """Write a set of files into a folder, and remove the outdated ones, all in one step.

    `writers` has, for each file name, the function that writes its content. The function `outdated` returns the names
    of the files to remove. It is called while no other process writes to the folder, and may cancel the write by
    raising.
    """
    with _reporting(directory):
        directory.mkdir(parents=True, exist_ok=True)
        with locked(directory):
            _clear_the_stage(directory)
            names = [*(name for name in outdated() if name not in writers), *writers]
            stage = directory / _STAGE
            try:
                (stage / "new").mkdir(parents=True)
                for name, writer in writers.items():
                    with (stage / "new" / name).open("wb") as stream:
                        writer(stream)
                _switch(directory, names)
            finally:
                _clear_the_stage(directory)


def _switch(directory: Path, names: list[str]) -> None:
    """Replace the named files of a folder with their new versions, which wait in a hidden staging folder inside it.

    Where symbolic links work, all the files change in one atomic rename, and are left as symbolic links for the caller
    to resolve. Elsewhere they are replaced one at a time. A name without a new version loses its file.
    """
    stage = directory / _STAGE
    # Windows may allow links, but it follows no relative target with "/" and renames nothing onto a folder's link.
    if sys.platform == "win32" or not _prepare_links(directory, names):
        _rename_one_by_one(directory, names)
        return
    for name in names:
        os.replace(stage / name, directory / name)
    os.replace(stage / "next", stage / "current")


def _prepare_links(directory: Path, names: list[str]) -> bool:
    """Prepare the symbolic links through which one rename will replace all the named files of a folder at once.

    They are made in the hidden staging folder that holds the new versions, along with hard links to the old ones.
    Returns True, or False if the file system cannot make such links. A full disk or quota raises OSError.
    """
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
    """Delete the named files of a folder, and move their new versions in from the staging folder, one at a time.

    This is the fallback for a system without usable symbolic links. The last file in `names` marks a complete set: it
    is deleted first and put in place last.
    """
    for name in reversed(names):
        (directory / name).unlink(missing_ok=True)
    for name in names:
        if (new := directory / _STAGE / "new" / name).exists():
            os.replace(new, directory / name)


def _clear_the_stage(directory: Path) -> None:
    """Clean up a folder after its files were replaced as a set, whether that finished or was interrupted.

    Each symbolic link into the hidden staging folder is replaced with the file that it points to, or deleted if it
    dangles. Then the staging folder is removed.
    """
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
