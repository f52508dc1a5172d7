"""What a table's columns look like, judged by their names and their cells."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import PurePosixPath

import numpy as np

from ecp_audit.load.draft.clues import CENSUS_LABELS
from ecp_audit.load.draft.writing import Guess
from ecp_audit.load.formats.jsontables import JsonFile
from ecp_audit.load.log.labels import ADDRESS
from ecp_audit.load.tables.census import JAM_VALUES
from ecp_audit.load.tables.numbers import Style, scan
from ecp_audit.load.tables.spelling import MISSING
from ecp_audit.load.tables.table import Positions, Table
from ecp_audit.load.vocabulary import says
from ecp_audit.schema.column import Floats

_SAMPLE_ROWS = 5_000  # Enough for a guess, which the loader then checks on every row.
_SAMPLE_TEXTS = 200
NO_DATA = ("-999", "-9999", "-99999")  # As the CDC and HIFLD write.
_STYLE = Style(signed=True, percent="share", unit_seconds=1, markers=(*JAM_VALUES, *NO_DATA))
# A margin of error is named as its estimate is, with M for E.
_MARGIN = re.compile(r"^M(?=P?_)|M$")


@dataclass(frozen=True, eq=False)
class Sheet:
    """A table that the user gave, or else a routing engine's `response`.

    `pivot` has the keys that turned it, and `categories` the columns that this made.
    """

    file: str
    sheet: str | None
    table: Table | None
    role: str | None = None
    response: JsonFile | None = None
    pivot: Mapping[str, str] = field(default_factory=dict)
    categories: tuple[str, ...] = ()

    @property
    def label(self) -> str:
        return f"{self.file} ({self.sheet})" if self.sheet else self.file

    @property
    def name(self) -> str:
        return self.sheet or PurePosixPath(self.file).stem

    @cached_property
    def columns(self) -> list["Profile"]:
        titles = self.table.header if self.table else []
        return [Profile(self, index, title) for index, title in enumerate(titles)]

    def guesses(self) -> list[Guess]:
        keys = {"file": self.file, "sheet": self.sheet, **self.pivot}
        return [Guess(key, value) for key, value in keys.items() if value]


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
    def meaning(self) -> str:
        """The title, or what it stands for."""
        title, labels = self.title, self.table.labels
        if title in CENSUS_LABELS:
            return CENSUS_LABELS[title]
        if labels:
            parts = labels[self.index].strip(" !").split("!!")
            if says(parts[0], "margin|annotation"):
                return parts[0]
            return parts[-1].strip(" :") + " %" * says(" ".join(parts[:-1]), "percent")
        if title in self.sheet.categories and re.fullmatch("(19|20)[0-9]{2}", title):
            return f"{self.sheet.pivot['values_from']} {title}"
        if (estimate := _MARGIN.sub("E", title, count=1)) != title:
            return "margin of error" if estimate in self.table.header else title
        has_margin = title.endswith("E") and f"{title[:-1]}M" in self.table.header
        return title[:-1] if has_margin else title

    @cached_property
    def distinct(self) -> list[str]:
        return self.table.cells.categories(self.index)[0]

    @cached_property
    def codes(self) -> Positions:
        """Each row's text among the `distinct`, or -1 if it has none."""
        texts, codes = self.table.cells.categories(self.index)
        return np.where(np.array([text.lower() in MISSING for text in texts])[codes], -1, codes)

    @property
    def is_address(self) -> bool:
        texts = self.distinct[:_SAMPLE_TEXTS]
        return 10 * sum(bool(ADDRESS.search(text)) for text in texts) > len(texts)

    @property
    def is_unique(self) -> bool:
        return len(self.distinct) == len(self.table.cells)

    @cached_property
    def numbers(self) -> Floats | None:
        """The first rows, with NaN for no data and 45% as 0.45. None if they are not numbers."""
        found = scan(self.table.take(slice(_SAMPLE_ROWS)), [self.index], _STYLE)
        values = np.where(np.isfinite(found.values[:, 0]), found.values[:, 0], np.nan)
        # A few words among the numbers are for the loader to point out.
        if found.faults:
            values[values == -1] = np.nan
            if np.isnan(values).mean() > 1 / 3:
                return None
        return None if np.isnan(values).all() else values

    @property
    def is_whole(self) -> bool:
        """Whether it has no fractions."""
        values = self.numbers
        return values is None or np.array_equal(values, np.rint(values), equal_nan=True)

    def is_named(self, pattern: str) -> bool:
        return says(self.meaning, pattern)

    def within(self, least: float, most: float) -> bool:
        values = self.numbers
        return values is not None and bool(least <= np.nanmin(values) and np.nanmax(values) <= most)

    def rises_with(self, other: "Profile") -> bool:
        """Whether, of two rows, the one that is larger here mostly is larger there too."""
        assert self.numbers is not None and other.numbers is not None  # noqa: PT018
        steps = np.sign(np.diff(self.numbers)) * np.sign(np.diff(other.numbers))
        return bool(np.nansum(steps) > len(steps) / 2)

    def is_like(self, other: "Profile") -> bool:
        """Whether both hold the same numbers, row by row."""
        if self.numbers is None or other.numbers is None:
            return False
        return np.array_equal(self.numbers, other.numbers, equal_nan=True)
