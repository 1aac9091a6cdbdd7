"""The text of a file of any length, a line or a block of lines at a time."""

import io
from collections.abc import Callable, Iterator

import numpy as np

from cpct.errors import InputError
from cpct.machine.source import CHUNK, HEAD_BYTES, PADDING, Rejoined, Source
from cpct.numerics import Array
from cpct.numerics.compiled import kernel

_LONGEST_LINE = 1 << 22  # bytes; a file with a longer line is taken to be damaged
_LINES_AT_A_TIME = 20_000
_LINE_FEED = 10


class Lines:
    """Reads a text file a line or a block of lines at a time, and counts the lines.

    Blocks are bytes in UTF-8, whatever the file's encoding, since the compiled parser takes those.
    """

    def __init__(self, source: Source) -> None:
        self.name = source.name
        self.number = 0  # of the last line that was taken
        self.is_ended = True  # whether that line had its line end
        self._buffer = b""
        self._start = 0  # where the unread part of the buffer begins
        self._read: Callable[[], bytes] = source.read
        encoding = source.head.encoding or "utf_8"
        if encoding != "utf_8" or b"\n" not in source.head.data:
            text = io.TextIOWrapper(io.BufferedReader(Rejoined(b"", source.read)), encoding, "replace")
            self._read = lambda: text.read(CHUNK).encode()

    def block(self, count: int) -> tuple[bytes, int]:
        """Read the next `count` lines, and return their bytes and how many there were.

        There are fewer at the end of the file. A last line without a line end is given one.
        """
        parts = []
        found = 0
        unbroken = 0  # bytes read without meeting a line end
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
            self._start = stop
            found += ends
        text = b"".join(parts)
        if text:
            self.is_ended = text[-1] == _LINE_FEED
            found += not self.is_ended
        self.number += found
        return (text if self.is_ended or not text else text + b"\n"), found

    def line(self) -> str | None:
        """Read the next line and strip it of white space; None at the end of the file."""
        text, found = self.block(1)
        return text.decode(errors="replace").strip(PADDING) if found else None

    def filled_line(self) -> str | None:
        """Read on to the next line that is neither blank nor a comment, and return it; None at the end of the file."""
        while (line := self.line()) is not None and (not line or line.startswith("#")):
            pass
        return line

    def past_the_title(self, opens_a_frame: Callable[[str], object]) -> str | None:
        """Skip any title, and return the first line that `opens_a_frame` accepts; None at the end of the file."""
        while (line := self.filled_line()) is not None and not opens_a_frame(line):
            pass
        return line

    def has_more(self) -> bool:
        """Whether anything but white space follows in the file, looking at most `HEAD_BYTES` ahead."""
        while not (rest := self._buffer[self._start : self._start + HEAD_BYTES]).strip():
            if len(rest) == HEAD_BYTES or not (more := self._read()):
                return False
            self._buffer, self._start = rest + more, 0
        return True

    def rest(self) -> Iterator[tuple[int, bytes]]:
        """Yield the number and the unstripped bytes of each remaining line of the file."""
        while (block := self.block(_LINES_AT_A_TIME))[1]:
            yield from enumerate(block[0].split(b"\n")[:-1], self.number - block[1] + 1)


@kernel
def _after_lines(text: Array, start: int, count: int) -> tuple[int, int]:
    """Find the offset just past `count` lines from `start`, or the end of the text if that comes first.

    Returns that offset, and the number of line ends that were passed.
    """
    found = 0
    stretch = 256
    while start + stretch <= len(text) and found + stretch < count:  # a loop without an exit is vectorised
        for index in range(np.uint64(start), np.uint64(start + stretch)):
            found += text[index] == _LINE_FEED
        start += stretch
    while start < len(text) and found < count:
        found += text[start] == _LINE_FEED
        start += 1
    return start, found
