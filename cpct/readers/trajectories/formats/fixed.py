"""Lines whose fields stand in fixed columns, as in GRO and PDB."""

from collections.abc import Sequence

import numpy as np

from cpct.numerics import Array
from cpct.readers.trajectories.rows import vectors_in
from cpct.readers.trajectories.snapshot import Labels

_SPACE, _LINE_FEED = b" \n"


class Fields:
    """A block of text lines as an array of characters, from which fields are cut by their column numbers.

    Columns count from 0, and `stop` is the first column after a field.
    """

    def __init__(self, lines: Sequence[bytes], width: int) -> None:
        """Store the lines, each cut or padded with spaces to `width` characters."""
        characters = np.array(lines, f"S{width}").view(np.uint8).reshape(len(lines), width)
        self.characters = np.maximum(characters, _SPACE)

    def text(self, start: int, stop: int) -> Array:
        """The characters of each line between the columns `start` and `stop`, as an array of byte strings."""
        return np.ascontiguousarray(self.characters[:, start:stop]).view(f"S{stop - start}").ravel()

    def labels(self, start: int, stop: int) -> Labels:
        """Cut the text between the columns `start` and `stop` from each line, and return it stripped, as `Labels`."""
        return Labels.of(self.text(start, stop))

    def vectors(self, start: int, width: int, where: str, line_numbers: Sequence[int]) -> Array:
        """Parse three adjacent numbers of each line, from the column `start` on, into an array of shape (lines, 3).

        Each number has `width` columns, and may touch the next without a space.
        """
        spaced = np.full((len(self.characters), 3, width + 1), _SPACE, np.uint8)
        spaced[:, :, :width] = self.characters[:, start : start + 3 * width].reshape(-1, 3, width)
        spaced[:, -1, -1] = _LINE_FEED
        return vectors_in(spaced.tobytes(), where, line_numbers)
