"""What goes wrong with input, and where."""

from dataclasses import dataclass


class InMemory(str):
    """The name of a table or a mapping, in place of a file's.

    A table's lines are its rows, counted from 0. A mapping's are positions in `keys`.
    """

    HEADER = -1

    def __init__(self, name: str) -> None:
        self.keys: list[str] = []

    def spot(self, line: int) -> str:
        if self.keys:
            return self.keys[line] or str(self)
        return str(self) if line == self.HEADER else f"{self}, row {line}"


@dataclass(frozen=True)
class Place:
    """A file, named as the user would open it, and a line in it counted from 1."""

    file: str
    line: int | None = None

    def __str__(self) -> str:
        if self.line is None:
            return self.file
        if isinstance(self.file, InMemory):
            return self.file.spot(self.line)
        return f"{self.file}:{self.line}"

    @property
    def within(self) -> str:
        """Where this is, for a reader who knows the file."""
        if not isinstance(self.file, InMemory):
            return f"on line {self.line}"
        return f"at {self}" if self.file.keys else f"in row {self.line}"


@dataclass(frozen=True)
class Mistake:
    """One fault in the input. The message quotes the value; the fix says what to write."""

    message: str
    place: Place | None = None
    fix: str | None = None

    def __str__(self) -> str:
        text = f"{self.place}: {self.message}" if self.place else self.message
        return f"{text}\n  Fix: {self.fix}" if self.fix else text


class InputError(Exception):
    """The input cannot be used. Carries every mistake that was found."""

    def __init__(self, *mistakes: Mistake) -> None:
        super().__init__("\n".join(map(str, mistakes)))
        self.mistakes = mistakes
