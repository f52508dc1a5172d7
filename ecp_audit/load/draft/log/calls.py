"""Guessing which rows of a log are one call. A row's own id would make every unit a call."""

from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np

from ecp_audit.errors import InputError, Place
from ecp_audit.load.draft.choosing import Chooser, Option, points
from ecp_audit.load.draft.log import clues
from ecp_audit.load.draft.log.timeline import Timed, Timeline
from ecp_audit.load.draft.profile import Profile
from ecp_audit.load.draft.writing import Guess
from ecp_audit.load.log.calls import ID_LIFE, ONE_CALL
from ecp_audit.load.log.dates import midnights
from ecp_audit.load.notes import Notes, quoted, refusal
from ecp_audit.schema.column import Floats
from ecp_audit.schema.log import HOUR, MINUTE, SECOND, Moment

_SLIPS = 0.002  # Two numberings of the same calls may differ in this share of them.
_MOST_UNITS = 20  # On the average call.
_GROUPS_ROWS = 3.5  # As many points as a name has, so that it is asked if the two disagree.
_MANY_TIES = 0.1  # Fewer are left to the loader, since a call can be logged twice.


def call_id(
    timeline: Timeline, moments: Mapping[Moment, Sequence[Timed]], chooser: Chooser
) -> tuple[list[Guess], Profile | None]:
    """The guess, and its column if it has just one."""
    if chooser.declined("id"):
        return [Guess("rows", "calls", "As given: each row is a call.")], None
    first = next(iter(moments.values()), ())
    start = _instants(first, timeline.sheet.label) if first else None
    is_fine = bool(first) and first[-1].is_finer_than(HOUR)
    options = [
        Option(c.title, c, _points(c, start, is_fine) if c in timeline.others else 0)
        for c in timeline.columns
    ]
    if len(answers := chooser.answers("id")) > 1:
        titles = [chooser.named("id", name, options).title for name in answers]
        return [Guess("id", titles, "As given.")], None
    column = chooser.pick("id", "Which column is the call's id?", options, partial(_agree, start))
    if column and answers:
        return [Guess("id", column.title, "As given.")], column
    is_shared = column is not None and _repeats(column) > 0
    if start is not None and is_fine and (ties := _ties(start, column)):
        raise _no_call_id(timeline, f"{ties:,} rows repeat another's {quoted(first[-1].title)}")
    if column is None:
        # Only a receipt is sure to be the same for all of a call's units.
        for unit in () if is_fine and "received" in moments else timeline.others:
            if points(unit.title, clues.UNIT) > 0 and not unit.is_named(clues.FIRST_UNIT):
                raise _no_call_id(timeline, f"it has the column {quoted(unit.title)}")
        return [], None
    reason = "Rows that share it are one call, timed by its first unit to arrive." * is_shared
    if not points(column.title, clues.CALL_ID):
        reason = "CHECK: rows that share it start together, so they are taken as one call."
    return [Guess("id", column.title, reason)], column


def _instants(columns: Sequence[Timed], label: str) -> Floats:
    day, time = columns[0], columns[-1]
    clock = time.stamps.clock if time.has_clock else 0
    starts = midnights([day.stamps], None, Place(label), Notes())
    return (starts[day.stamps.date] if day.is_dated else np.zeros(len(day.clock))) + clock


def _repeats(column: Profile) -> int:
    known = column.codes[column.codes >= 0]
    return len(known) - len(np.unique(known))


def _agree(start: Floats | None, one: Profile, other: Profile) -> bool:
    """Whether both make the same calls of the rows, even if one is given out again each year."""
    times = np.zeros(len(one.codes)) if start is None else np.nan_to_num(start)

    def count(*columns: Profile) -> int:
        codes = np.array([column.codes for column in columns])
        order = np.lexsort((times, *codes))
        return 1 + int((np.diff(codes[:, order]).any(0) | (np.diff(times[order]) > ID_LIFE)).sum())

    return min(count(one), count(other)) >= (1 - _SLIPS) * count(one, other)


def _points(column: Profile, start: Floats | None, is_fine: bool) -> float:
    """Its name's, and more if rows that share it start together. Without either, it is no id."""
    named, filled = points(column.title, clues.CALL_ID), column.codes >= 0
    is_keyed = named or column.is_named(clues.PLAIN_ID)
    if column.is_named(clues.NO_CALL_ID) or filled.mean() < 0.5 or not (is_keyed or is_fine):
        return 0
    if start is None and not named:
        return 0
    start = np.zeros(len(filled)) if start is None else start
    rows = np.flatnonzero(filled & ~np.isnan(start))
    rows = rows[np.lexsort((start[rows], column.codes[rows]))]
    gaps = np.diff(start[rows])[np.diff(column.codes[rows]) == 0]
    together = int((gaps <= (ONE_CALL if is_keyed else MINUTE)).sum())
    apart = int((gaps > ID_LIFE).sum()) if named else 0
    is_id = together + apart >= 0.8 * len(gaps) and together <= len(rows) * (1 - 1 / _MOST_UNITS)
    if not named:
        is_id = is_id and together > len(rows) / 20 and column.is_whole and not column.is_address
    return is_id * (named + _GROUPS_ROWS * bool(together) - 5 * float((~filled).mean()))


def _ties(start: Floats, column: Profile | None) -> int:
    """Would-be calls that start at once, if they are many, and more than fall one tick apart."""
    codes = column.codes if column else np.arange(len(start))
    starts = np.unique(np.column_stack([start, codes])[~np.isnan(start)], axis=0)[:, 0]
    instants, counts = np.unique(starts, return_counts=True)
    is_next = np.diff(instants) <= (SECOND if (instants % MINUTE).any() else MINUTE)
    by_chance = (counts[:-1] * counts[1:])[is_next].sum()
    ties = len(starts) - len(instants)
    is_many = ties > max(2, _MANY_TIES * len(starts))
    return ties if is_many and (counts * (counts - 1)).sum() > 1.5 * by_chance else 0


def _no_call_id(timeline: Timeline, why: str) -> InputError:
    message = (
        f"may have a row for each unit sent, since {why}, but no column says which rows are one "
        "call. Taken as calls, later units would count as slow responses"
    )
    fix = (
        "add --choose id=COLUMN, once for each column that a call's rows share; or --choose "
        "id=none if each row is a call"
    )
    return refusal(message, Place(timeline.sheet.label), fix)
