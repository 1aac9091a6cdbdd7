"""What a reader has to tell the user."""


class Remarks:
    """A note says what was read; a warning, what may have been misread. Each stands once, however often it is made."""

    def __init__(self) -> None:
        self.notes: list[str] = []
        self.warnings: list[str] = []

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def warn(self, text: str) -> None:
        if text not in self.warnings:
            self.warnings.append(text)
