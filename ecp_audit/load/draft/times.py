"""Guessing the keys of `travel_times`."""

import re
from collections.abc import Iterator, Sequence
from typing import get_args

import numpy as np

from ecp_audit.errors import Place
from ecp_audit.load.draft import clues
from ecp_audit.load.draft.choosing import Chooser, Option, flag
from ecp_audit.load.draft.joins import DIRECTION, ORIGINS
from ecp_audit.load.draft.layouts import Layout, trip_points
from ecp_audit.load.draft.profile import Profile, Sheet
from ecp_audit.load.draft.writing import Guess
from ecp_audit.load.matrix.markers import least_certain_marker, looks_like_marker, stands_apart
from ecp_audit.load.matrix.written import FEWEST_MINUTES, METRES, MOST_HOURS, clocks_of, usual_lead
from ecp_audit.load.notes import quoted, refusal
from ecp_audit.load.tables.numbers import Style, scan
from ecp_audit.load.vocabulary import says
from ecp_audit.schema.column import Floats
from ecp_audit.schema.instance import TableUnit

# The usual trip to the nearest facility, where it is surely in minutes. From `_SURELY_SECONDS` on,
# it is in seconds.
_SURELY_MINUTES = (1.5, 60)
_SURELY_SECONDS = 100
_MOST_MARKERS = 3


def time_guesses(layout: Layout, zones: int, chooser: Chooser) -> tuple[list[Guess], TableUnit]:
    """The keys that say where the times are, and their unit. `zones` is which side those are."""
    given = chooser.answers("unit")
    unit: TableUnit | None = chooser.one_of("unit", "", get_args(TableUnit)) if given else None
    columns = [_value(layout, unit, chooser)] if layout.is_long else _of_one_unit(layout, unit)
    guesses = [*layout.sheet.guesses(), *_shape(layout, zones, columns)]
    if not (columns := [column for column in columns if column.numbers is not None]):
        return guesses, unit or "min"
    table, indices = columns[0].table, [column.index for column in columns]
    numbers = scan(table, indices, Style(signed=True, unit_seconds=1))
    values = numbers.values
    markers = [] if numbers.faults else _markers(values)
    texts = [_text_of(marker, values, columns) for marker in markers]
    values[np.isnan(values) | np.isin(values, markers) | (values < 0)] = np.inf
    if unit:
        reason = "As given."
    elif numbers.in_seconds:
        unit, reason = "min", "The cells are durations."
    else:
        is_told = layout.is_long or all(named_unit(column.title) for column in columns)
        names = [columns[0].title if is_told else layout.keys[0].title, layout.sheet.name]
        unit, reason = _unit(names, _usual_trip(layout, zones, values), chooser)
    guesses.append(Guess("unit", unit, reason))
    if numbers.in_seconds:
        guesses += _durations(columns, chooser)
    if markers:
        guesses.append(Guess("unreachable", texts, "These look like markers for no route."))
    return guesses, unit


def response_guesses(
    sheet: Sheet, is_square: bool, chooser: Chooser
) -> tuple[list[Guess], TableUnit]:
    """For a routing engine's response, which states its own unit."""
    assert sheet.response is not None
    guesses = sheet.guesses()
    if is_square:
        question = DIRECTION.format(f"the times of {sheet.label}")
        guesses.append(Guess("rows", chooser.one_of("origins", question, ORIGINS)))
    if chooser.answers("unit"):
        unit: TableUnit = chooser.one_of("unit", "", get_args(TableUnit))
        return [*guesses, Guess("unit", unit, "As given.")], unit
    has_times = re.search(rb'"(durations?|times?)"\s*:', sheet.response.text) is not None
    return guesses, "s" if has_times or b'"distance' not in sheet.response.text else "km"


def _value(layout: Layout, unit: TableUnit | None, chooser: Chooser) -> Profile:
    named = [column for column in layout.values if trip_points(column) > 0]

    def score(column: Profile) -> float:
        found = trip_points(column)
        if found == 0 and not column.is_named(clues.NOT_AN_END):
            # A column in another language may be the time, if it rises with the distance.
            is_rival = all(c.is_named(clues.DISTANCE) and column.rises_with(c) for c in named)
            return clues.DISTANCE_POINTS * is_rival
        if unit and found > 0:
            found += 10 * (unit in METRES and column.is_named(clues.DISTANCE))
            own = named_unit(column.title)
            found += 0 if own is None else 1 if own == unit else -0.9
        return found

    options = [Option(column.title, column, score(column)) for column in layout.values]
    question = f"Which column of {layout.sheet.label} is the whole trip?"
    column = chooser.pick("value", question, options, _differ_only_in_unit) or layout.values[0]
    own = named_unit(column.title)
    if unit and own and (own in METRES) != (unit in METRES) and not chooser.answers("value"):
        message = f"the column {quoted(column.title)} is named as {own}, but --unit is {unit}"
        fix = f"leave out --unit or, if the name is wrong, add {flag('value', column.title)}"
        raise refusal(message, Place(layout.sheet.label), fix)
    return column


def _of_one_unit(layout: Layout, unit: TableUnit | None) -> list[Profile]:
    """Where a wide table has both times and distances, the times, unless `unit` is a length."""
    named = {column: named_unit(column.title) for column in layout.values}
    if None in named.values() or not named:
        return list(layout.values)
    kept = max(named.values(), key=lambda own: (own == unit, (own in METRES) == (unit in METRES)))
    return [column for column in named if named[column] == kept]


def _differ_only_in_unit(one: Profile, other: Profile) -> bool:
    assert one.numbers is not None and other.numbers is not None  # noqa: PT018
    named = named_unit(one.title), named_unit(other.title)
    if one.is_like(other) or None in named or named[0] == named[1]:
        return one.is_like(other)
    scale = np.nansum(one.numbers) / (np.nansum(other.numbers) or 1)
    return np.allclose(one.numbers, other.numbers * scale, rtol=0.05, equal_nan=True)


def _shape(layout: Layout, zones: int, columns: Sequence[Profile]) -> Iterator[Guess]:
    first = "facilities" if zones else "zones"
    if not layout.is_long:
        key = layout.keys[0]
        yield Guess("rows", first)
        if key.index and key.title:
            yield Guess("facility" if zones else "zone", key.title)
        used = {key, *columns}
        if skipped := [c.title for c in layout.sheet.columns if c.title and c not in used]:
            yield Guess("skip_columns", skipped, "They describe the rows, and are not times.")
        return
    if len(layout.keys) == 1:
        yield from (Guess("pair", layout.keys[0].title), Guess("origins", first))
    else:
        title = layout.keys[zones].title
        is_own = says(title, "^(origin|destination) id$") and "Name" in layout.keys[0].table.header
        yield Guess("zone", title, "CHECK: ArcGIS numbers these itself." * is_own)
        yield Guess("facility", layout.keys[1 - zones].title)
    is_part = columns[0].is_named(rf"{clues.PART_OF_A_TRIP}|p (?!0?50\b)\d+")
    reason = "CHECK: by its name, not the usual trip." if is_part else "One row for each pair."
    yield Guess("value", columns[0].title, reason)


def _markers(values: Floats) -> list[float]:
    known = values[~np.isnan(values)]
    negative: list[float] = np.unique(known[known < 0]).tolist()
    least = least_certain_marker(known, np.inf)
    large: list[float] = np.unique(known[known >= least]).tolist() if least else []
    known = known[known < least] if least else known
    largest = float(known.max(initial=0))
    large += [largest] * (looks_like_marker(largest) and stands_apart(known, largest))
    return negative * (len(negative) < _MOST_MARKERS) + large[-_MOST_MARKERS:]


def _text_of(marker: float, values: Floats, columns: Sequence[Profile]) -> str:
    """As the table spells it, where a float would round it."""
    if float(short := f"{marker:.15g}") == marker and abs(marker) < 1e15:
        return short
    row, column = divmod(int((values == marker).argmax()), len(columns))
    return columns[0].table.cells.text(row, columns[column].index)


def _usual_trip(layout: Layout, zones: int, values: Floats) -> float:
    """The median time to the nearest facility."""
    side = layout.sides[zones]
    if layout.is_long and side.codes is not None:
        nearest = np.full(len(side.texts), np.inf)
        np.minimum.at(nearest, side.codes, values[:, 0])
    else:
        nearest = values.min(axis=1 - zones, initial=np.inf)
    nearest = nearest[np.isfinite(nearest) & (nearest > 0)]
    return float(np.median(nearest)) if len(nearest) else 0


def named_unit(name: str) -> TableUnit | None:
    return next((unit for unit, pattern in clues.UNITS.items() if says(name, pattern)), None)


def _unit(names: Sequence[str], usual: float, chooser: Chooser) -> tuple[TableUnit, str]:
    """`names` are the column's and the table's."""
    kinds = (k for name in names for k in (clues.TIME, clues.DISTANCE) if says(name, k))
    kind = next(kinds, None)
    for unit in filter(None, map(named_unit, names)):
        if kind is None or (unit in METRES) == (kind == clues.DISTANCE):
            return unit, "The name says so."
    units: list[TableUnit]
    if kind == clues.DISTANCE:
        units = ["m"] if usual > 100 else ["km", "mi"]
    elif usual >= _SURELY_SECONDS:
        # QNEAT3 and pgRouting call both lengths and times a cost.
        units = ["s", "m"] if kind is None and says(names[0], "cost") else ["s"]
    elif says(names[0], clues.USUALLY_MINUTES) or not usual:
        units = ["min"]
    else:
        least, most = _SURELY_MINUTES
        units = ["min", "h"] if usual < least else ["min", "s"] if usual > most else ["min"]
    size = f"the usual nearest facility is {usual:.4g} away."
    unit = chooser.one_of(
        "unit", f"What is the travel times' unit? No name says, and {size}", units
    )
    return unit, "As given." if len(units) > 1 else f"CHECK: guessed from size alone; {size}"


def _durations(columns: Sequence[Profile], chooser: Chooser) -> Iterator[Guess]:
    table = columns[0].table
    short, _ = clocks_of(table, [column.index for column in columns])
    if not short or (usual_lead(short) >= MOST_HOURS and not chooser.answers("durations")):
        return
    if table.delimiter or usual_lead(short) >= FEWEST_MINUTES or chooser.answers("durations"):
        question = f"What does {short[len(short) // 2]} mean?"
        yield Guess("durations", chooser.one_of("durations", question, ["hh:mm", "mm:ss"]))
