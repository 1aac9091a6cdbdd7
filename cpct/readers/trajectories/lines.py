"""The text of a file of any length, a line or a block of lines at a time."""

import io
from collections.abc import Callable, Iterator

import numpy as np

from cpct.errors import InputError
from cpct.machine.source import CHUNK, HEAD_BYTES, PADDING, Rejoined, Source
from cpct.numerics import Array
from cpct.numerics.compiled import kernel

_LONGEST_LINE = 1 << 22
_LINES_AT_A_TIME = 20_000
_LINE_FEED = 10


class Lines:
    """Blocks are bytes in UTF-8, whatever the file's encoding, since the compiled parser takes those."""

    def __init__(self, source: Source) -> None:
        self.name, self.number = source.name, 0  # of the last line that was taken
        self.is_ended = True  # whether that line had its line end
        self._buffer, self._start = b"", 0
        self._read: Callable[[], bytes] = source.read
        encoding = source.head.encoding or "utf_8"
        if encoding != "utf_8" or b"\n" not in source.head.data:
            text = io.TextIOWrapper(io.BufferedReader(Rejoined(b"", source.read)), encoding, "replace")
            self._read = lambda: text.read(CHUNK).encode()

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
        return text.decode(errors="replace").strip(PADDING) if found else None

    def filled_line(self) -> str | None:
        """The next line that is neither blank nor a comment."""
        while (line := self.line()) is not None and (not line or line.startswith("#")):
            pass
        return line

    def past_the_title(self, opens_a_frame: Callable[[str], object]) -> str | None:
        """The first line that opens a frame."""
        while (line := self.filled_line()) is not None and not opens_a_frame(line):
            pass
        return line

    def has_more(self) -> bool:
        """Whether anything but white space follows."""
        while not (rest := self._buffer[self._start : self._start + HEAD_BYTES]).strip():
            if len(rest) == HEAD_BYTES or not (more := self._read()):
                return False
            self._buffer, self._start = rest + more, 0
        return True

    def rest(self) -> Iterator[tuple[int, bytes]]:
        """Each remaining line as it stands, with its number."""
        while (block := self.block(_LINES_AT_A_TIME))[1]:
            yield from enumerate(block[0].split(b"\n")[:-1], self.number - block[1] + 1)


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
