"""Guessing how a table would hold travel times, and how much it looks as if it does."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np

from ecp_audit.load.draft import clues
from ecp_audit.load.draft.choosing import points
from ecp_audit.load.draft.links import MOST_LEADING, Key, best_key
from ecp_audit.load.draft.profile import Profile, Sheet
from ecp_audit.load.ids import repaired
from ecp_audit.load.matrix.pairs import JOINT, split_pairs
from ecp_audit.load.matrix.wide import descriptive_columns
from ecp_audit.load.tables.table import Positions, folded
from ecp_audit.load.vocabulary import ROW_NUMBER, says

_WIDEST_LONG_TABLE = 30  # A GIS adds columns; each two of them are tried as the key.
_COMPARED_ROWS = 50  # Columns that agree in so many rows are copies.
_ALIKE_IN_SIZE = 20  # How much farther off one facility may usually be than another.
_END = "|".join((clues.ORIGIN, clues.DESTINATION, clues.ZONE, clues.FACILITY))

Keys = Mapping[Sheet, Sequence[Key]]


@dataclass(frozen=True, eq=False)
class Side:
    """One set of ids in a matrix, and each row's among them. Those across the top have no rows."""

    texts: Sequence[str]
    codes: Positions | None = None
    title: str = ""

    @classmethod
    def of(cls, column: Profile) -> "Side":
        return cls(*column.table.cells.categories(column.index), column.title)

    @cached_property
    def ids(self) -> set[str]:
        return set(map(repaired, self.texts))


@dataclass(frozen=True, eq=False)
class Layout:
    """The origins' side comes first. A routing response has no `sides`.

    `keys` are the columns of ids, and `values` those that hold, or in a long table may hold, times.
    """

    sheet: Sheet
    sides: tuple[Side, ...] = ()
    keys: tuple[Profile, ...] = ()
    values: tuple[Profile, ...] = ()

    @property
    def is_long(self) -> bool:
        return bool(self.sides) and self.sides[1].codes is not None


def trip_points(column: Profile) -> float:
    """How much a column of a long table is named as the whole trip is."""
    kinds, details = clues.TRIP
    kind = clues.DISTANCE_POINTS if column.is_named(clues.DISTANCE) else points(column.title, kinds)
    return kind and kind + points(column.title, details)


def layout_of(sheet: Sheet, keys: Keys) -> Layout:
    """`keys` are the candidates for ids in all tables."""
    if sheet.table is None:
        return Layout(sheet)
    others = {other: each for other, each in keys.items() if other is not sheet}

    def score(layout: Layout) -> float:
        texts = sum(key.numbers is None for key in layout.keys)
        titled = sum(says(side.title, _END) for side in layout.sides)
        return _linkage(layout, others) + texts + titled / 2 + 3 * (len(layout.keys) == 1)

    return max(_long_layouts(sheet, others), key=score, default=None) or _wide(sheet, others)


def _linkage(layout: Layout, others: Keys) -> float:
    """4 if another table has one side's ids, and 7 if a third has the other's."""
    found = []
    for side in layout.sides:
        fits = {sheet: best_key(keys, side.ids) for sheet, keys in others.items()}
        found.append({s for s, (key, _) in fits.items() if key and not key.is_counter})
    return 4 * any(found) + 3 * (all(found) and len(found[0] | found[1]) > 1)


def _long_layouts(sheet: Sheet, others: Keys) -> Iterator[Layout]:
    columns = [c for c in sheet.columns if c.title and not c.is_named(ROW_NUMBER)]
    if not 1 < len(columns) <= _WIDEST_LONG_TABLE:
        return
    numeric = [column for column in columns if column.numbers is not None]

    def values(*keys: Profile) -> tuple[Profile, ...]:
        rest = tuple(column for column in numeric if column not in keys)
        is_plain = len(columns) == 3 or not set(keys).intersection(numeric)
        is_plain = is_plain and len(keys) == 2 and not columns[0].is_unique
        return rest if is_plain or any(trip_points(column) > 0 for column in rest) else ()

    ends = [c for c in columns if c not in numeric or not c.is_named(clues.NOT_AN_END)]
    for column in ends:
        if values(column) and (sides := _split(column, others)):
            yield Layout(sheet, sides, (column,), values(column))
    for pair in combinations(ends, 2):
        if pair[0].is_named(clues.DESTINATION) or pair[1].is_named(clues.ORIGIN):
            pair = pair[::-1]
        if values(*pair) and _are_ends(*pair):
            yield Layout(sheet, tuple(map(Side.of, pair)), pair, values(*pair))


def _split(column: Profile, others: Keys) -> tuple[Side, ...]:
    sample = column.table.cells.take(slice(50)).column(column.index)
    if not all(JOINT in text for text in sample) or not column.is_unique:
        return ()
    known = {text for keys in others.values() for key in keys for text in key.distinct}
    # A zone can be called "North - East".
    if known.intersection(sample):
        return ()
    return tuple(Side(*end) for end in split_pairs(column.distinct, known))


def _are_ends(one: Profile, other: Profile) -> bool:
    """Whether together, and only together, they tell the rows apart; or else are titled as ends."""
    for first, second in ((clues.ORIGIN, clues.DESTINATION), (clues.ZONE, clues.FACILITY)):
        for a, b in ((one, other), (other, one)):
            # In a wide table, "Station 2" and "North Station" head times.
            start = "^((nearest|closest) )?" if a.is_unique and b.numbers is not None else ""
            if a.is_named(first) and b.is_named(rf"{start}({second})( (id|oid|vid|name|code))?$"):
                return True
    cells, size = one.table.cells, len(one.distinct) * len(other.distinct)
    if one.is_unique or other.is_unique or size < len(cells):
        return False
    if (first_column := one.sheet.columns[0]).is_unique and first_column.numbers is None:
        return False
    rows, places = (cells.categories(column.index)[1].astype(np.int64) for column in (one, other))
    return len(np.unique(rows * len(other.distinct) + places)) > 0.99 * len(cells)


def _wide(sheet: Sheet, others: Keys) -> Layout:
    def score(column: Profile) -> tuple[float, ...]:
        is_counter = not column.title or column.is_named(ROW_NUMBER)
        is_plain = column.numbers is None or column.is_named(f"{_END}|id|code")
        # Whole-number times can pass for ids, so a later column needs more than matching values.
        if column.index and not (is_plain and column.is_unique):
            return -1, 0
        ids = set(map(repaired, column.distinct))
        fit = max((best_key(keys, ids)[1] for keys in others.values()), default=0)
        return (fit > 0.5) * (1 - is_counter / 2), fit > 0.9, column.numbers is None, not is_counter

    key = max(sheet.columns[:MOST_LEADING], key=score)
    titled = [column.index for column in sheet.columns if column.title and column is not key]
    skipped = descriptive_columns(key.table, titled)
    side = Side.of(key)
    kept = [sheet.columns[index] for index in titled if index not in skipped]
    links = (best_key(keys, side.ids)[0] for keys in others.values())
    copied = {column for link in links if link for column in _copies(key, kept, link)}
    own = [column for column in kept if column not in copied]
    values = tuple(own or kept)
    return Layout(sheet, (side, Side([column.title for column in values])), (key,), values)


def _copies(key: Profile, columns: Sequence[Profile], link: Key) -> Iterator[Profile]:
    """Those that repeat a column of the linked table, as in a matrix that was built on it."""
    rows = {repaired(text): row for row, text in enumerate(link.texts)}
    own = key.table.cells.take(slice(_COMPARED_ROWS))
    found = np.array([rows.get(repaired(text), -1) for text in own.column(key.index)])
    own, theirs = own.take(np.flatnonzero(found >= 0)), link.columns[0].table.cells
    theirs = theirs.take(found[found >= 0])
    originals = {tuple(theirs.column(c.index)): folded(c.title) for c in link.sheet.columns}
    for column in columns:
        texts = tuple(own.column(column.index))
        # A few small numbers can agree by chance.
        if texts in originals and (originals[texts] == folded(column.title) or len(set(texts)) > 3):
            yield column


def _are_of_one_kind(columns: Sequence[Profile]) -> bool:
    """Whether there are several, all varying and of much the same size."""
    numbers = [column.numbers for column in columns if column.numbers is not None]
    sizes = [np.nanmedian(values) for values in numbers]
    varies = all(np.nanmin(values) < np.nanmax(values) for values in numbers)
    return bool(len(sizes) > 1 and varies and max(sizes) < _ALIKE_IN_SIZE * min(sizes))


def likeness(layout: Layout, keys: Keys) -> float:
    """How much this table looks like the travel times."""
    sheet = layout.sheet
    if sheet.role not in (None, "travel_times"):
        return 0
    given = 100 * (sheet.role is not None)
    if sheet.table is None:
        return given + 30
    linkage = _linkage(layout, {other: each for other, each in keys.items() if other is not sheet})
    shape: float
    if layout.is_long:
        has_groups = any(points(key.title, clues.CATEGORY_NAMES) > 1 for key in layout.keys)
        shape = 3 + 2 * any(trip_points(column) > 0 for column in layout.values) - 4 * has_groups
    else:
        columns = layout.values[:30]
        numeric = sum(column.numbers is not None for column in columns) / max(1, len(columns))
        is_about_places = any(
            points(column.meaning, *clues.DEMAND) > 2 or column.is_named(clues.SITE_COLUMN)
            for column in sheet.columns[:_WIDEST_LONG_TABLE]
        )
        has_groups = any(points(c.meaning, clues.GROUP_KINDS) > 3 for c in columns)
        shape = (
            4 * numeric - 3 * is_about_places - 2 * has_groups - 4 * bool(sheet.table.geometries)
        )
        shape += np.log10(max(1, len(layout.values))) + 2 * _are_of_one_kind(columns)
    return float(given + 10 + shape + 3 * says(sheet.name, clues.MATRIX_FILE) + linkage / 2)
