"""Guessing which table holds the travel times, and how."""

import re
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from ecp_audit.load.draft.profile import Profile, Sheet, first_named, loose, words
from ecp_audit.load.draft.writing import Guess
from ecp_audit.load.matrix.plausibility import looks_like_marker, stands_apart
from ecp_audit.load.tables.numbers import Style, scan
from ecp_audit.schema.city import Unit
from ecp_audit.schema.column import Floats

_TIMES = (
    r"times?|minutes?|mins?|seconds?|secs?|durations?|matrix|travel|distances?|dist|km|miles|od"
)
_UNITS: dict[Unit, str] = {
    "min": "minutes?|mins?",
    "s": "seconds?|secs?",
    "km": "km|kilomet(re|er)s?",
    "mi": "miles?|mi",
    "m": "met(re|er)s?",
}
_WIDEST_LONG_TABLE = 12  # A GIS adds a few columns; each two of them are tried as the key.


@dataclass(frozen=True, eq=False)
class Side:
    """One set of ids in a matrix. `column` is None for those across the top."""

    ids: set[str]
    column: Profile | None


@dataclass(frozen=True, eq=False)
class Matrix:
    """`value` is the column of times in a long table. A routing response has no `sides`."""

    sheet: Sheet
    sides: tuple[Side, ...] = ()
    value: Profile | None = None


def as_matrix(sheet: Sheet) -> Matrix:
    """The table as a long matrix if two columns make its rows' key, and else as a wide one."""
    columns = [column for column in sheet.columns if column.title]
    if sheet.table is None:
        return Matrix(sheet)
    if len(columns) <= _WIDEST_LONG_TABLE and (long := _as_long(sheet, columns)):
        return long
    first = sheet.columns[0]
    if not first.title and len(sheet.columns) > 1 and sheet.columns[1].numbers is None:
        first = sheet.columns[1]
    top = {loose(column.title) for column in columns if column is not first}
    return Matrix(sheet, (Side(first.ids, first), Side(top, None)))


def _as_long(sheet: Sheet, columns: list[Profile]) -> Matrix | None:
    first = sheet.columns[0]
    if first.is_unique and first.numbers is None:
        return None
    cells = first.table.cells
    numeric = [column for column in columns if column.numbers is not None]
    keys = [c for c in columns if not c.is_unique and not (c in numeric and c.is_named(_TIMES))]
    # The fewer ids two columns need to tell all rows apart, the likelier they are the key.
    pairs = sorted(combinations(keys, 2), key=lambda p: len(p[0].distinct) * len(p[1].distinct))
    for pair in sorted(pairs, key=lambda pair: sum(column in numeric for column in pair)):
        others = [column for column in numeric if column not in pair]
        only = others[0] if len(columns) == 3 and others and not first.is_unique else None
        value = first_named(others, _TIMES, "cost|value") or only
        if value is None or len(pair[0].distinct) * len(pair[1].distinct) < len(cells):
            continue
        rows, places = (cells.categories(column.index)[1].astype(np.int64) for column in pair)
        if len(np.unique(rows * len(pair[1].distinct) + places)) > 0.99 * len(cells):
            return Matrix(sheet, tuple(Side(column.ids, column) for column in pair), value)
    return None


def likeness(matrix: Matrix, sheets: list[Sheet]) -> float:
    """How much this table looks like the travel times."""
    sheet = matrix.sheet
    if sheet.role or sheet.table is None:
        return 100 if sheet.role in (None, "travel_times") else -100
    if sheet.table.geometries:
        return -50
    others = [c for other in sheets if other is not sheet for c in other.columns[:100]]
    linked = [
        any(len(side.ids & c.ids) > len(side.ids) / 2 for c in others) for side in matrix.sides
    ]
    cells = sheet.columns[1:30]
    numeric = sum(column.numbers is not None for column in cells) / max(1, len(cells))
    named = re.search(rf"\b({_TIMES})\b", sheet.words) is not None
    described = first_named(sheet.columns, "demand|population|pop|calls|lon|lat|name|capacity")
    shape = 3 if matrix.value else 2 * numeric - 2 * (described is not None)
    return shape + 2 * named + 3 * all(linked) + min(len(sheet.columns), 100) / 1000


def time_guesses(matrix: Matrix, zones: int, unit: Unit | None) -> tuple[list[Guess], Unit]:
    """The travel_times keys and the table's unit. `zones` is which side the zones are."""
    guesses, table = matrix.sheet.guesses(), matrix.sheet.table
    if table is None:
        return [*guesses, *([Guess("unit", unit, "As given.")] if unit else [])], unit or "s"
    own, other = matrix.sides[zones].column, matrix.sides[1 - zones].column
    if matrix.value and own and other:
        guesses += [Guess("zone", own.title), Guess("facility", other.title)]
        guesses.append(Guess("value", matrix.value.title, "One row for each pair."))
        columns = [matrix.value.index]
    else:
        guesses.append(Guess("rows", "zones" if own else "facilities"))
        key = own or other
        columns = [c.index for c in matrix.sheet.columns if c.title and c is not key]
    numbers = scan(table, columns, Style(signed=True, unit_seconds=1))
    values = numbers.values
    markers = [] if numbers.faults else _markers(values)
    values[np.isnan(values) | np.isin(values, markers)] = np.inf
    if unit:
        reason = "As given."
    elif numbers.in_seconds:
        unit, reason = "min", "The cells are durations."
    else:
        unit, reason = _unit(matrix, _usual_trip(matrix, zones, values))
    guesses.append(Guess("unit", unit, reason))
    if markers:
        reason = "These look like markers for no route, not times."
        guesses.append(Guess("unreachable", [f"{marker:.15g}" for marker in markers], reason))
    return guesses, unit


def _markers(values: Floats) -> list[float]:
    known = values[~np.isnan(values)]
    negative: list[float] = np.unique(known[known < 0]).tolist()
    largest = float(known.max(initial=0))
    is_marker = looks_like_marker(largest) and stands_apart(known, largest)
    return negative * (len(negative) < 3) + [largest] * is_marker


def _usual_trip(matrix: Matrix, zones: int, values: Floats) -> float:
    """The median time to the nearest facility."""
    if matrix.value and (column := matrix.sides[zones].column):
        nearest = np.full(len(column.distinct), np.inf)
        np.minimum.at(nearest, column.table.cells.categories(column.index)[1], values[:, 0])
    else:
        nearest = values.min(axis=1 - zones, initial=np.inf)
    nearest = nearest[np.isfinite(nearest) & (nearest > 0)]
    return float(np.median(nearest)) if len(nearest) else 0


def _unit(matrix: Matrix, usual: float) -> tuple[Unit, str]:
    names = [words(matrix.value.title)] if matrix.value else []
    for name in [*names, matrix.sheet.words]:
        for unit, pattern in _UNITS.items():
            if re.search(rf"\b({pattern})\b", name):
                return unit, "The name says so."
    reason = f"CHECK: guessed from size alone; the usual nearest facility is {usual:.4g} away."
    if any(re.search(r"\bdist(ances?)?\b", name) for name in [*names, matrix.sheet.words]):
        return "m" if usual > 100 else "km", reason
    return "s" if usual > 75 else "min", reason
