"""What a table's columns look like, judged by their names and their cells."""

import re
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ecp_audit.load.draft.writing import Guess
from ecp_audit.load.tables.numbers import Style, scan
from ecp_audit.load.tables.table import Table, folded
from ecp_audit.schema.column import Floats

_SAMPLE_ROWS = 5_000  # Enough for a guess, which the loader then checks on every row.


def words(name: str) -> str:
    """A name as lower-case words: `TotalPop_2020` is `total pop 2020`."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Za-z])(?=[0-9])", " ", name)
    return " ".join(re.findall(r"[^\W_]+|%", folded(spaced)))


def loose(name: str) -> str:
    """An id without what Excel may have done to it. The loader explains such differences."""
    return folded(name).removesuffix(".0").lstrip("0") or "0"


@dataclass(frozen=True, eq=False)
class Sheet:
    """A table that the user gave. `table` is None for a routing engine's response."""

    file: str
    sheet: str | None
    table: Table | None
    role: str | None = None

    @property
    def label(self) -> str:
        return f"{self.file} ({self.sheet})" if self.sheet else self.file

    @property
    def words(self) -> str:
        return words(self.sheet or self.file.rpartition("/")[2])

    @cached_property
    def columns(self) -> list["Profile"]:
        titles = self.table.header if self.table else []
        return [Profile(self, index, title) for index, title in enumerate(titles)]

    def guesses(self) -> list[Guess]:
        return [Guess("file", self.file), *([Guess("sheet", self.sheet)] if self.sheet else [])]


@dataclass(frozen=True, eq=False)
class Profile:
    sheet: Sheet
    index: int
    title: str

    @property
    def table(self) -> Table:
        assert self.sheet.table is not None
        return self.sheet.table

    @cached_property
    def distinct(self) -> list[str]:
        return self.table.cells.categories(self.index)[0]

    @cached_property
    def ids(self) -> set[str]:
        return set(map(loose, self.distinct))

    @property
    def is_unique(self) -> bool:
        return len(self.distinct) == len(self.table.cells)

    @cached_property
    def numbers(self) -> Floats | None:
        """The first rows, with NaN where empty and 45% as 0.45. None if they are not numbers."""
        sample = self.table.take(slice(_SAMPLE_ROWS))
        found = scan(sample, [self.index], Style(signed=True, percent="share", unit_seconds=1))
        values = found.values[:, 0]
        return None if found.faults or np.isnan(values).all() else values

    def is_named(self, pattern: str) -> bool:
        return re.search(rf"(?<!\w)(?:{pattern})(?!\w)", words(self.title)) is not None

    def within(self, least: float, most: float) -> bool:
        values = self.numbers
        return values is not None and bool(least <= np.nanmin(values) and np.nanmax(values) <= most)


def first_named(columns: list[Profile], *patterns: str) -> Profile | None:
    """The first column whose name has the earliest of these patterns."""
    return next((c for pattern in patterns for c in columns if c.is_named(pattern)), None)
