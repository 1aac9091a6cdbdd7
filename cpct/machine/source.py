"""The one way to open an input: a file, a pipe or standard input, compressed or not, in any common encoding."""

import contextlib
import functools
import importlib
import io
import os
import re
import stat
import sys
import tempfile
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import IO, Any, NamedTuple

import charset_normalizer

from cpct.errors import CpctError, InputError, Remark, closest_word
from cpct.machine import limits

STDIN = "-"
COMPRESSED_SUFFIXES = (".gz", ".bz2", ".xz", ".zst")
CHUNK = 1 << 22  # bytes that are read at a time
HEAD_BYTES = 1 << 16  # bytes at the start of a file from which its encoding and its format are told
PADDING = " \t\r\n\f\x1a\xa0\ufeff"  # what may surround the content of a line
# The standard library's module for each kind of compression, by a file's first bytes. The faster gzip of xopen
# loses the last whole frames of a file that is still being written.
_UNPACKERS = {
    rb"\x1f\x8b": "gzip",
    rb"BZh[1-9]": "bz2",
    rb"\xfd7zXZ": "lzma",
    rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18": "compression.zstd"
    if sys.version_info >= (3, 14)
    else "backports.zstd",
}
# The encodings that are tried, the likeliest first. All legacy code pages agree on digits and separators.
_ENCODINGS = [
    "utf_8",
    "utf_16",
    "utf_32",
    "cp1252",
    "latin_1",
    "cp1251",
    "cp932",
    "gb18030",
    "utf_16_le",
    "utf_16_be",
]
# How garbled a decoded text may look to charset-normalizer. Its default is meant for prose, and takes some tables for
# binary files.
_MOST_NOISE = 1.0
# At most this many names in a folder are compared with that of a missing file, so that the error comes quickly.
_MOST_NAMES_COMPARED = 2000


class Provenance(NamedTuple):
    """What a result records of an input file: its path, its checksum, and the remarks from reading it."""

    path: str
    sha256: str | None  # of the bytes as given; None for a trajectory that was read in part
    warnings: tuple[Remark, ...] = ()  # that came up in reading the file
    notes: tuple[Remark, ...] = ()


class Head:
    """The first bytes of a file's content, from which its encoding and its format are told."""

    def __init__(self, data: bytes) -> None:
        self.data = data

    @functools.cached_property
    def encoding(self) -> str | None:
        """The name of the text encoding that fits the file's first bytes; None for a binary file."""
        # The sample must not end inside a character: it stops before an ASCII byte, at a multiple of four.
        whole = re.match(rb"(?s)(?:.{4})+(?=[\0-\x7f])", self.data) if len(self.data) >= HEAD_BYTES else None
        fitting = charset_normalizer.from_bytes(
            whole[0] if whole else self.data,
            cp_isolation=_ENCODINGS,
            threshold=_MOST_NOISE,
            preemptive_behaviour=False,
        )
        # The library ranks by language, and takes the "σ" of a table in UTF-8 for two letters of cp1252.
        best = min(
            fitting, key=lambda match: _ENCODINGS.index(match.encoding.replace("_be", "_le")), default=None
        )
        return (
            None if best is None else "utf_8_sig" if best.encoding == "utf_8" and best.bom else best.encoding
        )

    @functools.cached_property
    def text(self) -> str:
        """The start of the file as text, with every kind of line end as a newline; empty for a binary file."""
        text = self.data.decode(self.encoding, errors="replace") if self.encoding else ""
        return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")

    def lines(self, count: int) -> list[str]:
        """The first `count` lines of the file, or as many as there are, without the white space around them."""
        return [line.strip(PADDING) for line in self.text.split("\n", count)[:count]]


class Rejoined(io.RawIOBase):
    """A stream that gives back the bytes already taken from another stream, and then the rest of that stream."""

    def __init__(self, taken: bytes, read: Callable[[int], bytes]) -> None:
        self._taken = taken
        self._read = read

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        data, self._taken = self._taken[: len(buffer)], self._taken[len(buffer) :]
        data = data or self._read(len(buffer))
        buffer[: len(data)] = data
        return len(data)


class _Borrowed(io.TextIOWrapper):
    """Wraps an input file's binary stream as a text stream whose closing leaves the binary stream open."""

    def close(self) -> None:
        """Do nothing, so that the binary stream under this text stream stays open; its owner closes it later."""


class Source(contextlib.ExitStack):
    """An input file, pipe or standard input, whose content is decompressed as it is read.

    Open it with `with Source(path) as source`. A file of any length can be read once from start to end, with `read` and
    `take`. One within the size limit can instead be read again and again, with `whole` and `text`.
    """

    def __init__(self, path: str, with_checksum: bool = True) -> None:
        super().__init__()
        self.path = path
        self.name = "standard input" if path == STDIN else path  # for messages
        self.is_cut_short = False  # a compressed file that lacks its end
        self.progress = 0.0  # the share of the file that has been read; stays 0 if its size is unknown
        # hashlib loads slowly, and a config needs none.
        self._digest = importlib.import_module("hashlib").sha256() if with_checksum else None
        self._bytes_read = 0
        self._unread = b""
        self._whole: IO[bytes] | None = None

    def __enter__(self) -> "Source":
        """Open the file, detect its compression, and read its first bytes into `head`.

        Raises an InputError if the file is missing, unreadable or empty.
        """
        with contextlib.ExitStack() as stack:
            stack.enter_context(_reporting(self.path, self.name))
            self._raw = stack.enter_context(_open_bytes(self.path))
            status = None if self.path == STDIN else os.fstat(self._raw.fileno())
            self._size = status.st_size if status and stat.S_ISREG(status.st_mode) else 0
            self._given = io.BufferedReader(Rejoined(b"", self._read_raw))
            module = next(
                (name for mark, name in _UNPACKERS.items() if re.match(mark, self._given.peek())), None
            )
            self._content = importlib.import_module(module).open(self._given, "rb") if module else self._given
            while len(self._unread) < HEAD_BYTES and (more := self._read_content(HEAD_BYTES)):
                self._unread += more
            if not self._unread:
                fault = "is cut short" if self.is_cut_short else "is empty"
                raise InputError(f"{self.name} {fault}. Check the step that should have written it.")
            self.head = Head(self._unread)
            self.push(stack.pop_all())
        return self

    @property
    def _is_a_plain_file(self) -> bool:
        """Whether the input is a regular, uncompressed file, which can be read in place and allows seeking."""
        return self._size > 0 and self._content is self._given

    def _read_raw(self, size: int) -> bytes:
        """Read up to `size` bytes of the file before decompression, and update the checksum and the progress."""
        with _reporting(self.path, self.name):
            data = self._raw.read(size)
        if self._digest:
            self._digest.update(data)
        self._bytes_read += len(data)
        self.progress = self._bytes_read / self._size if self._size else 0.0
        return data

    def _read_content(self, size: int) -> bytes:
        """Read up to `size` bytes of the input, decompressed if it is compressed.

        If a compressed file ends early, this sets `is_cut_short` and returns empty bytes. Raises an InputError if it is
        damaged in another way.
        """
        try:
            return b"" if self.is_cut_short else self._content.read1(size)
        except EOFError:  # as while the simulation still writes
            self.is_cut_short = True
            return b""
        except (CpctError, MemoryError):
            raise
        except Exception:  # each kind of compression has errors of its own
            raise self._damaged() from None

    def _damaged(self) -> InputError:
        """The error for a compressed file that cannot be decompressed to its end."""
        return InputError(
            f"{self.name} is a truncated or damaged compressed file. Copy or compress it again."
        )

    def read(self, size: int = CHUNK) -> bytes:
        """Read the next bytes of the content, at most `size` of them. The result is empty only at the end."""
        data, self._unread = self._unread[:size], self._unread[size:]
        return data or self._read_content(size)

    def take(self, size: int) -> bytes:
        """Read exactly `size` bytes of the content; fewer only if the content ends first."""
        parts = []
        while size > 0 and (data := self.read(min(size, CHUNK))):
            parts.append(data)
            size -= len(data)
        return b"".join(parts)

    def checksum(self) -> str:
        """The SHA-256 of the file's bytes before decompression; empty if the file was opened without a checksum.

        Whatever is left of the file is read for it.
        """
        while self._whole is None and self._read_raw(HEAD_BYTES):
            pass
        return self._digest.hexdigest() if self._digest else ""

    def provenance(self, warnings: Iterable[Remark] = (), notes: Iterable[Remark] = ()) -> Provenance:
        """The record of this file for a result: its path, its checksum, and the given warnings and notes."""
        return Provenance(self.path, self.checksum(), tuple(warnings), tuple(notes))

    @contextlib.contextmanager
    def on_disk(self) -> Iterator[str]:
        """Yield, for a `with` block, the path of a regular file with the input's decompressed content.

        This serves libraries that have to seek. A pipe or a compressed file is copied to a temporary folder, which
        lasts as long as the block; any other file gives its own path.
        """
        if self._is_a_plain_file:
            yield self.path
            return
        with contextlib.ExitStack() as stack:
            try:
                path = os.path.join(stack.enter_context(tempfile.TemporaryDirectory()), "trajectory")
                with open(path, "wb") as copy:
                    copy.writelines(iter(self.read, b""))
            except OSError as error:
                raise InputError(
                    f"{self.name} has to be copied to a scratch folder, which failed: {error.strerror}. Name a plain "
                    "file, or point TMPDIR at a folder with room."
                ) from None
            yield path

    def whole(self) -> IO[bytes]:
        """Return the input's whole decompressed content as a binary stream, rewound to its start.

        Raises an InputError if it is larger than `limits.INPUT_BYTES`, or is a compressed file that lacks its end.
        """
        if self._whole is None:
            check_size(self._size, self.name)
            content = self._raw if self._is_a_plain_file else self._copy()
            self.checksum()
            self._whole = content
        self._whole.seek(0)
        return self._whole

    def _copy(self) -> IO[bytes]:
        """Copy the input's decompressed content to a temporary file, and return that file, still open.

        Raises an InputError if it is larger than `limits.INPUT_BYTES`, or is a compressed file that lacks its end.
        """
        copy = self.enter_context(tempfile.SpooledTemporaryFile(CHUNK))  # noqa: SIM115
        with _reporting(self.path, self.name):
            while data := self.read():
                copy.write(data)
                check_size(
                    copy.tell(), self.name if self._content is self._given else f"{self.name}, decompressed"
                )
        if self.is_cut_short:
            raise self._damaged()
        return copy

    def text(self) -> IO[str]:
        """The whole content as a text stream, from its start, with every kind of line end read as a newline."""
        if self.head.encoding is None:
            raise InputError(f"{self.name} is a binary file, not text. Export the data as a text table.")
        return _Borrowed(self.whole(), encoding=self.head.encoding, errors="replace", newline=None)


def checksum(path: str) -> str | None:
    """The SHA-256 of a file; None for a pipe, which cannot be read a second time."""
    if not os.path.isfile(path):
        return None
    with Source(path) as source:
        return source.checksum()


def peek(path: str) -> Head:
    """Look at the first bytes of a file or of standard input without using them up.

    The bytes are not decompressed. The result is empty for a missing file, and for any other pipe, which could not be
    read again.
    """
    if path != STDIN and not os.path.isfile(path):
        return Head(b"")
    with looking_ahead(path), _reporting(path, path), _open_bytes(path) as raw:
        return Head(raw.read(HEAD_BYTES))


@contextlib.contextmanager
def looking_ahead(path: str) -> Iterator[None]:
    """Keep what a `with` block reads of standard input, if the path is "-", so that it can be read again afterwards."""
    original = sys.stdin
    if path != STDIN or original is None or original.isatty():
        yield
        return
    taken = io.BytesIO()

    def read_and_keep(size: int) -> bytes:
        taken.write(data := original.buffer.read(size))
        return data

    def as_standard_input(read: Callable[[int], bytes]) -> io.TextIOWrapper:
        return io.TextIOWrapper(io.BufferedReader(Rejoined(b"", read)))

    sys.stdin = as_standard_input(read_and_keep)
    try:
        yield
    finally:
        taken.seek(0)
        sys.stdin = as_standard_input(lambda size: taken.read(size) or original.buffer.read(size))


def check_size(size: int, name: str) -> None:
    """Raise an InputError if `size` bytes exceed the limit for an input that is read whole."""
    limits.INPUT_BYTES.check(size, name, "Keep fewer blocks or rows.")


def _open_bytes(path: str) -> contextlib.AbstractContextManager[IO[bytes]]:
    """Open a file for reading bytes. For "-" this is standard input, which stays open afterwards."""
    if path != STDIN:
        return open(path, "rb")
    if sys.stdin is None or sys.stdin.isatty():
        raise InputError("'-' stands for standard input, but nothing is piped in. Name a file.")
    return contextlib.nullcontext(sys.stdin.buffer)


@contextlib.contextmanager
def _reporting(path: str, name: str) -> Iterator[None]:
    """Turn a failure to find or read the file into an InputError that names the remedy."""
    try:
        yield
    except FileNotFoundError:
        raise InputError(f"{name} does not exist. {_advice_for_missing(Path(path))}") from None
    except (OSError, UnicodeError, ImportError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"{name} cannot be read: {reason}. Name a readable file.") from None


def _advice_for_missing(path: Path) -> str:
    """Advice for a file that does not exist: a similar name in its folder, or else how relative paths are read."""
    with contextlib.suppress(OSError):
        closest = closest_word(path.name, os.listdir(path.parent)[:_MOST_NAMES_COMPARED])
        if closest is not None:
            return f"Did you mean '{closest}'?"
    return "Check the path; one in a config is relative to the config."
