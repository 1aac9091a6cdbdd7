"""Read a file of any length once, from its start to its end: plain, gzipped or piped in."""

import contextlib
import gzip
import hashlib
import io
import os
import stat
from collections.abc import Callable, Iterator
from typing import IO, cast

import numpy as np

from cpct.errors import InputError
from cpct.machine.source import GZIP, STDIN, Rejoined, display_name, encoding_of, open_bytes, reporting
from cpct.numerics import Array
from cpct.numerics.compiled import kernel

_CHUNK, _HEAD = 1 << 22, 1 << 16
_LONGEST_LINE = 1 << 22
_LINE_FEED = 10


class Stream:
    """The content of a file, unpacked."""

    def __init__(self, path: str, raw: IO[bytes]) -> None:
        self.path, self.name = path, display_name(path)
        self.is_file = path != STDIN and stat.S_ISREG(os.fstat(raw.fileno()).st_mode)
        self.is_cut_short = False  # a gzip stream that lacks its end
        self._raw, self._size = raw, os.fstat(raw.fileno()).st_size if self.is_file else 0
        self._digest, self._bytes_read, self._is_read = hashlib.sha256(), 0, False
        start = self._read_raw(len(GZIP))
        self.is_packed = start == GZIP
        self._content = cast(IO[bytes], io.BufferedReader(Rejoined(start, self._read_raw)))
        if self.is_packed:
            self._content = cast(IO[bytes], gzip.GzipFile(fileobj=self._content))
        self._unread = b""
        while len(self._unread) < _HEAD and (more := self._read_content(_HEAD)):
            self._unread += more
        self.head = self._unread
        if not self.head:
            raise InputError(f"{self.name} is empty. Check the step that should have written it.")

    def _read_raw(self, size: int) -> bytes:
        data = self._raw.read(size)
        self._digest.update(data)
        self._bytes_read, self._is_read = self._bytes_read + len(data), not data
        return data

    def _read_content(self, size: int) -> bytes:
        with reporting(self.path):
            try:
                return self._content.read1(size)  # type: ignore[attr-defined]
            except EOFError:  # as while the simulation still writes
                self.is_cut_short = True
                return b""

    def read(self, size: int = _CHUNK) -> bytes:
        """Up to so many bytes; none at the end."""
        data, self._unread = self._unread[:size], self._unread[size:]
        return data or self._read_content(size)

    @property
    def progress(self) -> float:
        return self._bytes_read / self._size if self._size else 0.0

    @property
    def sha256(self) -> str | None:
        """Of the bytes as given, if all of them were read."""
        return self._digest.hexdigest() if self._is_read else None


@contextlib.contextmanager
def open_stream(path: str) -> Iterator[Stream]:
    with contextlib.ExitStack() as stack:
        with reporting(path):
            stream = Stream(path, stack.enter_context(open_bytes(path)))
        yield stream


class Lines:
    """The text of a stream in UTF-8, a line or a block of lines at a time."""

    def __init__(self, stream: Stream) -> None:
        self.name, self.number = stream.name, 0  # of the last line that was taken
        self.is_ended = True  # whether that line had its line end
        self._buffer, self._start = b"", 0
        self._read: Callable[[], bytes] = stream.read
        encoding = encoding_of(stream.head)
        if encoding != "utf-8" or b"\n" not in stream.head:
            text = io.TextIOWrapper(io.BufferedReader(Rejoined(b"", stream.read)), encoding, "replace")
            self._read = lambda: text.read(_CHUNK).encode()

    def block(self, count: int) -> tuple[bytes, int]:
        """The next so many lines, and how many there were."""
        parts, found, unbroken = [], 0, 0
        while found < count:
            if self._start == len(self._buffer):
                self._buffer, self._start = self._read(), 0
                if not self._buffer:
                    break
            stop, ends = _after_lines(np.frombuffer(self._buffer, np.uint8), self._start, count - found)
            parts.append(memoryview(self._buffer)[self._start : stop])
            unbroken = 0 if ends else unbroken + stop - self._start
            if unbroken > _LONGEST_LINE:
                raise InputError(
                    f"{self.name}, line {self.number + found + 1} has no end. The file is damaged there."
                )
            self._start, found = stop, found + ends
        text = b"".join(parts)
        if text:
            self.is_ended = text[-1] == _LINE_FEED
            found += not self.is_ended
        self.number += found
        return (text if self.is_ended or not text else text + b"\n"), found

    def line(self) -> str | None:
        """The next line, stripped; None at the end."""
        text, found = self.block(1)
        return text.decode(errors="replace").strip(" \t\r\n\f\x1a\xa0\ufeff") if found else None

    def filled_line(self) -> str | None:
        """The next line that is neither blank nor a comment."""
        while (line := self.line()) is not None and (not line or line.startswith("#")):
            pass
        return line

    def at_end(self) -> bool:
        if self._start == len(self._buffer):
            self._buffer, self._start = self._read(), 0
        return not self._buffer


@kernel
def _after_lines(text: Array, start: int, count: int) -> tuple[int, int]:
    """Where so many lines from `start` end, or the text does; and how many line ends came before."""
    found, stretch = 0, 256
    while start + stretch <= len(text) and found + stretch < count:  # a loop without an exit is vectorised
        for index in range(np.uint64(start), np.uint64(start + stretch)):
            found += text[index] == _LINE_FEED
        start += stretch
    while start < len(text) and found < count:
        found += text[start] == _LINE_FEED
        start += 1
    return start, found
