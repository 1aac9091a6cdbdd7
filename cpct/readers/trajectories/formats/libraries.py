"""What is shared by the readers that leave the work to a library, which opens the file by its path."""

import contextlib
import functools
import warnings
from collections.abc import Callable, Iterator
from types import ModuleType
from typing import Any, NamedTuple

from cpct.errors import InputError
from cpct.machine import limits
from cpct.machine.source import Source
from cpct.readers import extras
from cpct.readers.trajectories.snapshot import CutShortError, Snapshot, Snapshots

# What the libraries raise for a file that they cannot read.
_FAILURES = (RuntimeError, OSError, ValueError, IndexError, KeyError, TypeError, AttributeError)


class Library(NamedTuple):
    """Imports the library that reads one format, and turns that library's exceptions into cpct's errors."""

    title: str  # the name of the format, for messages
    failures: tuple[type[BaseException], ...] = ()  # besides the usual exceptions
    remedy: str = (
        "It may be cut short, or of a variant that cpct does not know; copy it again, or convert it."
    )

    def imported(self, module: str, source: Source) -> ModuleType:
        """Import and return a module of the library. If it is missing, an InputError says how to install it."""
        return extras.imported(module, "trajectories", f"{source.name} is in the format {self.title}, which")

    @contextlib.contextmanager
    def reporting(self, place: str, may_be_cut: bool = False) -> Iterator[None]:
        """Turn the library's exceptions within the `with` block into an InputError, and silence its warnings.

        With `may_be_cut`, a failure is taken to mean that the file ends early, and raises CutShortError instead.
        """
        failures = _FAILURES + self.failures
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # chemfiles repeats each error as a warning
                yield
        except failures as error:
            if may_be_cut:
                raise CutShortError(place) from None
            raise InputError(f"{place} cannot be read as {self.title}: {error}. {self.remedy}") from None

    def frames(self, source: Source, count: int, load: Callable[[int, str], Snapshot]) -> Snapshots:
        """Yield for each of `count` frames a function that loads it, with the library's exceptions turned into errors.

        `load` takes a frame's index and its description for messages. If the last of several frames fails, the file
        counts as cut short.
        """

        def checked(index: int) -> Snapshot:
            """Load the frame with this index, and refuse it if it has too many particles."""
            place = f"{source.name}, frame {index}"
            with self.reporting(place, may_be_cut=0 < index == count - 1):
                snapshot = load(index, place)
            limits.FRAME_PARTICLES.check(len(snapshot.positions), place, "Write a group of the atoms.")
            return snapshot

        for index in range(count):
            source.progress = index / count
            yield functools.partial(checked, index)


def text_of(value: Any) -> str:
    """The text of an HDF5 or NetCDF attribute, which may be stored as bytes or as an array of one entry."""
    value = value.item() if getattr(value, "size", 0) == 1 else value
    return (value.decode(errors="replace") if isinstance(value, bytes) else str(value)).strip("\0 ")
