"""Which columns hold a matrix's ids, and what repairs it takes to join them."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ecp_audit.load.draft.choosing import points
from ecp_audit.load.draft.clues import KEY
from ecp_audit.load.draft.profile import Profile, Sheet
from ecp_audit.load.draft.writing import Value
from ecp_audit.load.ids import REPAIRS, repaired
from ecp_audit.load.tables.census import geoid_parts, joined_ids
from ecp_audit.load.vocabulary import ROW_NUMBER
from ecp_audit.schema.tables import Repair

_MOST_KEYS = 200  # Ids stand among a table's first columns.
MOST_LEADING = 12  # Before a wide table's times. Later columns of decimals are never ids.


@dataclass(frozen=True, eq=False)
class Key:
    """A table's id column, or the columns that make up its ids."""

    columns: tuple[Profile, ...]

    @property
    def sheet(self) -> Sheet:
        return self.columns[0].sheet

    @property
    def titles(self) -> Value:
        titles = [column.title for column in self.columns]
        return titles if len(titles) > 1 else titles[0]

    @cached_property
    def texts(self) -> list[str]:
        return joined_ids(self.columns[0].table, [column.index for column in self.columns])

    @cached_property
    def distinct(self) -> Collection[str]:
        return self.columns[0].distinct if len(self.columns) == 1 else dict.fromkeys(self.texts)

    @cached_property
    def ids(self) -> set[str]:
        return set(map(repaired, self.distinct))

    @property
    def is_unique(self) -> bool:
        return len(self.distinct) == len(self.columns[0].table.cells)

    @property
    def is_counter(self) -> bool:
        return self.columns[0].is_named(ROW_NUMBER)

    def fit(self, ids: set[str]) -> float:
        """1 for the same ids, falling to 0 for hardly any in common."""
        shared = len(self.ids & ids)
        return shared / len(self.ids | ids) if shared > min(len(ids), len(self.ids)) / 4 else 0

    def within(self, sheet: Sheet) -> "Key":
        """The same columns in a changed copy of the table."""
        by_title = {column.title: column for column in reversed(sheet.columns)}
        return Key(tuple(by_title[column.title] for column in self.columns))


def keys_of(sheet: Sheet) -> list[Key]:
    titled = {column.title: column for column in sheet.columns[:_MOST_KEYS] if column.title}
    keys = [Key((c,)) for c in titled.values() if c.index < MOST_LEADING or c.is_whole]
    parts = geoid_parts(sheet.table) if sheet.table else []
    if parts and titled.keys() >= set(parts):
        keys.append(Key(tuple(titled[part] for part in parts)))
    return keys


def best_key(keys: Sequence[Key], ids: set[str]) -> tuple[Key | None, float]:
    """The key that fits these ids best, and how well. A mere row counter loses a tie."""

    def fit(key: Key) -> float:
        if key.is_unique:
            return key.fit(ids)
        # Small numbers in any column can pass for a few ids.
        return key.fit(ids) / 4 if len(key.ids & ids) > len(ids) / 2 else 0

    key = max(keys, key=lambda k: (fit(k), points(k.columns[0].title, KEY)), default=None)
    return (key, fit(key)) if key and fit(key) else (None, 0)


def repairs_between(ids: Collection[str], others: Collection[str]) -> list[Repair]:
    """The fewest repairs under which all of the shorter list pair off one to one, if any do."""

    def pair_off(repairs: list[Repair]) -> bool:
        one, other = ({repaired(name, repairs) for name in each} for each in (ids, others))
        return (len(one), len(other)) == (len(ids), len(others)) and (one <= other or other <= one)

    needed = list(REPAIRS)
    if len(set(ids).intersection(others)) == min(len(ids), len(others)) or not pair_off(needed):
        return []
    for repair in REPAIRS:
        if pair_off(fewer := [each for each in needed if each != repair]):
            needed = fewer
    return needed


def lined_up(keys: Sequence[Key], wanted: set[str] | None) -> list[Key]:
    """The keys in tables cut down to the `wanted` ids that all have, in one order."""
    rows = [{repaired(text): row for row, text in enumerate(key.texts)} for key in keys]
    shared = [i for i in rows[0] if (not wanted or i in wanted) and all(i in r for r in rows[1:])]
    tables = [
        key.columns[0].table.take(np.array([found[name] for name in shared], np.intp))
        for key, found in zip(keys, rows, strict=True)
    ]
    return [k.within(replace(k.sheet, table=t)) for k, t in zip(keys, tables, strict=True)]
