"""Open an input: a file, a pipe or standard input, compressed or not, in any common encoding."""

import codecs
import contextlib
import io
import os
import stat
import sys
import tempfile
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import IO, Any, NamedTuple

from cpct.errors import InputError, suggest
from cpct.machine import limits, packing

STDIN = "-"
_CHUNK = 1 << 20
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_CONTROLS = frozenset(map(chr, range(32))) - frozenset("\t\n\r\f\v\x1a\x1b")
_EXAMINED, _CONTROLS_IN_TEXT = 4096, 0.01  # of so many characters, text has at most this share of controls
_MOSTLY = 0.8


class Provenance(NamedTuple):
    """What a result records of an input file."""

    path: str
    sha256: str | None  # of the bytes as given; None for a trajectory that was read in part
    warnings: tuple[str, ...] = ()  # that came up in reading it


class Source(NamedTuple):
    path: str
    stream: IO[bytes]  # decompressed and seekable
    sha256: str

    @property
    def name(self) -> str:
        """For messages."""
        return display_name(self.path)

    def provenance(self, warnings: Iterable[str] = ()) -> Provenance:
        return Provenance(self.path, self.sha256, tuple(warnings))

    def head(self, size: int = 1 << 16) -> bytes:
        self.stream.seek(0)
        head = self.stream.read(size)
        self.stream.seek(0)
        return head

    def text(self) -> IO[str]:
        """The content from its start, with every kind of line end read as a newline."""
        head = self.head()
        encoding = encoding_of(head)
        sample = head.decode(encoding, errors="replace")[:_EXAMINED]
        if sum(character in _CONTROLS for character in sample) > _CONTROLS_IN_TEXT * len(sample):
            raise InputError(f"{self.name} is a binary file, not text. Export the data as a text table.")
        return _Borrowed(self.stream, encoding=encoding, errors="replace", newline=None)


class _Borrowed(io.TextIOWrapper):
    def close(self) -> None:
        """The stream belongs to the Source."""


def encoding_of(head: bytes) -> str:
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    # UTF-16 without a mark: for the most part, every other byte is 0.
    even, odd = head[::2], head[1::2]
    if odd.count(0) > _MOSTLY * len(odd) and 0 not in even:
        return "utf-16-le"
    if even.count(0) > _MOSTLY * len(even) and 0 not in odd:
        return "utf-16-be"
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        return "cp1252"  # all legacy code pages agree on digits and separators
    return "utf-8"


class Rejoined(io.RawIOBase):
    """Bytes that were already taken from a stream, and then the rest of it."""

    def __init__(self, taken: bytes, read: Callable[[int], bytes]) -> None:
        self._taken, self._read = taken, read

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        data, self._taken = self._taken[: len(buffer)], self._taken[len(buffer) :]
        data = data or self._read(len(buffer))
        buffer[: len(data)] = data
        return len(data)


def peek(path: str) -> bytes:
    """The first bytes of a file or of standard input, which can be read again; nothing of any other pipe."""
    if path != STDIN and not os.path.isfile(path):
        return b""
    with reporting(path), open_bytes(path) as raw:
        head = raw.read(_EXAMINED)
    if path == STDIN:
        whole = Rejoined(head, lambda size, original=sys.stdin: original.buffer.read(size))  # type: ignore[misc]
        sys.stdin = io.TextIOWrapper(io.BufferedReader(whole))
    return head


def display_name(path: str) -> str:
    return "standard input" if path == STDIN else path


@contextlib.contextmanager
def open_source(path: str, with_checksum: bool = True) -> Iterator[Source]:
    """Open `path`, or standard input for "-". Anything past the size limit is refused unread."""
    name = display_name(path)
    with reporting(path), contextlib.ExitStack() as stack:
        raw = stack.enter_context(open_bytes(path))
        if path == STDIN or not stat.S_ISREG(os.fstat(raw.fileno()).st_mode):  # a pipe cannot be read twice
            spool = stack.enter_context(tempfile.SpooledTemporaryFile(4 * _CHUNK))
            for chunk in _chunks(raw, name):
                spool.write(chunk)
            raw = spool
        check_size(raw.seek(0, os.SEEK_END), name)
        raw.seek(0)
        source = Source(path, raw, _checksum(raw) if with_checksum else "")
        if (unpacked := packing.unpacked(source.head(packing.MARK_BYTES), raw)) is not None:
            stack.enter_context(unpacked)
            for _ in _chunks(unpacked, f"{name}, decompressed"):  # only to check its size
                pass
            source = Source(path, unpacked, source.sha256)
        if not source.head(1):
            raise InputError(f"{name} is empty. Check the step that should have written it.")
        yield source


def _checksum(raw: Any) -> str:
    import hashlib  # it loads slowly, and a config needs none

    return hashlib.file_digest(raw, "sha256").hexdigest()


def open_bytes(path: str) -> contextlib.AbstractContextManager[IO[bytes]]:
    if path != STDIN:
        return open(path, "rb")
    if sys.stdin is None or sys.stdin.isatty():
        raise InputError("'-' stands for standard input, but nothing is piped in. Name a file.")
    return contextlib.nullcontext(sys.stdin.buffer)


@contextlib.contextmanager
def reporting(path: str) -> Iterator[None]:
    """Turn a failure to read the file into a message."""
    name = display_name(path)
    try:
        yield
    except FileNotFoundError:
        raise InputError(f"{name} does not exist. {_nearby(Path(path))}") from None
    except packing.failures():
        raise InputError(
            f"{name} is a truncated or damaged compressed file. Copy or compress it again."
        ) from None
    except (OSError, UnicodeError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"{name} cannot be read: {reason}. Name a readable file.") from None


def check_size(size: int, name: str) -> None:
    limits.INPUT_BYTES.check(size, name, "Keep fewer blocks or rows.")


def _chunks(stream: IO[bytes], name: str) -> Iterator[bytes]:
    size = 0
    while chunk := stream.read(_CHUNK):
        size += len(chunk)
        check_size(size, name)
        yield chunk


def _nearby(path: Path) -> str:
    with contextlib.suppress(OSError):
        advice = suggest(path.name, os.listdir(path.parent)[:2000])
        if advice.startswith("Did"):
            return advice
    return "Check the path; one in a config is relative to the config."
