"""What the readers share that leave the work to a library, which opens the file by its path."""

import contextlib
import functools
import importlib
import warnings
from collections.abc import Callable, Iterator
from types import ModuleType
from typing import Any, NamedTuple

from cpct.errors import InputError
from cpct.machine import limits
from cpct.machine.source import Source
from cpct.readers.trajectories.snapshot import CutShortError, Snapshot, Snapshots

_FAILURES = (RuntimeError, OSError, ValueError, IndexError, KeyError, TypeError, AttributeError)


class Library(NamedTuple):
    """How the troubles of one format's library are told."""

    title: str
    failures: tuple[type[BaseException], ...] = ()  # besides the usual exceptions
    remedy: str = (
        "It may be cut short, or of a variant that cpct does not know; copy it again, or convert it."
    )

    def imported(self, module: str, source: Source) -> ModuleType:
        try:
            return importlib.import_module(module)
        except ImportError:
            raise InputError(
                f"{source.name} is in the format {self.title}, which needs the extra `trajectories`. Install it in "
                'cpct\'s clone with: pip install ".[trajectories]" (or anywhere with: pip install "chemfiles<0.11" '
                '"gsd>=5" "h5py>=3.11").'
            ) from None

    @contextlib.contextmanager
    def reporting(self, place: str, may_be_cut: bool = False) -> Iterator[None]:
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
        """`load` takes a frame's index and its place. If the last of several fails, it was cut short."""

        def checked(index: int) -> Snapshot:
            place = f"{source.name}, frame {index}"
            with self.reporting(place, may_be_cut=0 < index == count - 1):
                snapshot = load(index, place)
            limits.FRAME_PARTICLES.check(len(snapshot.positions), place, "Write a group of the atoms.")
            return snapshot

        for index in range(count):
            source.progress = index / count
            yield functools.partial(checked, index)


def text_of(value: Any) -> str:
    """An attribute, which may be bytes or an array of one entry."""
    value = value.item() if getattr(value, "size", 0) == 1 else value
    return (value.decode(errors="replace") if isinstance(value, bytes) else str(value)).strip("\0 ")
