"""What a reader has to tell the user."""

from cpct.errors import Remark


class Remarks:
    """A note says what was read; a warning, what may have been misread. Each stands once, however often it is made."""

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
