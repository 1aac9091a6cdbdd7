"""Open an input: a file, a pipe or standard input, gzipped or not, in any common encoding."""

import codecs
import contextlib
import gzip
import hashlib
import io
import os
import stat
import sys
import tempfile
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import IO, cast

from cpct.errors import InputError, suggest
from cpct.machine import limits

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


@dataclass(frozen=True)
class Source:
    name: str  # for messages
    stream: IO[bytes]  # decompressed and seekable
    sha256: str  # of the bytes as given

    def head(self, size: int = 1 << 16) -> bytes:
        self.stream.seek(0)
        head = self.stream.read(size)
        self.stream.seek(0)
        return head

    def text(self) -> IO[str]:
        """The content from its start, with every kind of line end read as a newline."""
        head = self.head()
        encoding = _encoding(head)
        sample = head.decode(encoding, errors="replace")
        if sum(map(_CONTROLS.__contains__, sample[:4096])) > len(sample[:4096]) // 100:
            raise InputError(f"{self.name} is a binary file, not text. Export the data as a text table.")
        return _Borrowed(self.stream, encoding=encoding, errors="replace", newline=None)


class _Borrowed(io.TextIOWrapper):
    def close(self) -> None:
        """The stream belongs to the Source."""


def _encoding(head: bytes) -> str:
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    for zeros, others, encoding in (
        (head[1::2], head[::2], "utf-16-le"),
        (head[::2], head[1::2], "utf-16-be"),
    ):
        if zeros.count(0) > 0.8 * len(zeros) and not others.count(0):
            return encoding
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        return "cp1252"  # all legacy code pages agree on digits and separators
    return "utf-8"


def display_name(path: str) -> str:
    return "standard input" if path == STDIN else path


@contextlib.contextmanager
def open_source(path: str) -> Iterator[Source]:
    """Open `path`, or standard input for "-". Anything past the size limit is refused unread."""
    name = display_name(path)
    try:
        with contextlib.ExitStack() as stack:
            if path == STDIN and (sys.stdin is None or sys.stdin.isatty()):
                raise InputError("'-' stands for standard input, but nothing is piped in. Name a file.")
            raw: IO[bytes] = sys.stdin.buffer if path == STDIN else stack.enter_context(open(path, "rb"))
            if path == STDIN or not stat.S_ISREG(os.fstat(raw.fileno()).st_mode):
                spool = stack.enter_context(tempfile.SpooledTemporaryFile(4 * _CHUNK))
                for chunk in _chunks(raw, name):
                    spool.write(chunk)
                raw = spool
            check_size(raw.seek(0, os.SEEK_END), name)
            raw.seek(0)
            digest = hashlib.file_digest(raw, "sha256").hexdigest()  # type: ignore
            raw.seek(0)
            source = Source(name, raw, digest)
            if source.head(2) == b"\x1f\x8b":
                unpacked = cast(IO[bytes], stack.enter_context(gzip.GzipFile(fileobj=raw, mode="rb")))
                for _ in _chunks(unpacked, f"{name}, decompressed"):
                    pass
                source = Source(name, unpacked, digest)
            if not source.head(1):
                raise InputError(f"{name} is empty. Check the step that should have written it.")
            yield source
    except FileNotFoundError:
        raise InputError(f"{name} does not exist. {_nearby(Path(path))}") from None
    except (EOFError, zlib.error, gzip.BadGzipFile):
        raise InputError(f"{name} is a truncated or damaged gzip file. Copy or compress it again.") from None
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
