"""What a reader has to tell the user."""

from cpct.errors import Remark


class Remarks:
    """A collector of the notes and warnings for the user that arise while a file is read.

    A note says what was read, and a warning what may have been misread. A repeated message is kept only once.
    """

    def __init__(self) -> None:
        self.notes: list[Remark] = []
        self.warnings: list[Remark] = []

    def note(self, code: str, words: str) -> None:
        remark = Remark(code, words)
        if remark not in self.notes:
            self.notes.append(remark)

    def warn(self, code: str, words: str) -> None:
        remark = Remark(code, words)
        if remark not in self.warnings:
            self.warnings.append(remark)
