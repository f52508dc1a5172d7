"""Which rows are one call. Taking each unit's row for a call makes a service look far slower."""

import re

import numpy as np

from ecp_audit.load.ids import rounding
from ecp_audit.load.log.columns import ColumnReader, Columns, first_line
from ecp_audit.load.log.hashing import Hashes, hashed
from ecp_audit.load.notes import counted, quoted, refusal
from ecp_audit.load.tables.table import Table
from ecp_audit.load.vocabulary import CALL_NUMBER, says
from ecp_audit.schema.column import Floats, Mask
from ecp_audit.schema.log import DAY, HOUR, MINUTE, SECOND, Codes

ID_LIFE = 12 * HOUR  # An id that comes back after this long has been given out again.
ONE_CALL = HOUR  # Rows of one call start within this.
_MANY_TIES, _FEW_REPEATS = 10, 0.05
_SAMPLE_ROWS, _MOST_IDS = 5_000, 50_000
_COUNTER = re.compile(r"[0-9]{1,15}$")


def number_calls(reader: ColumnReader, columns: Columns, start: Floats | None) -> Codes:
    """Each row's call, counted from 0, or -1 if it has no id. `start` is its first moment."""
    if (ids := columns.ids) is None:
        return np.arange(len(columns.lines), dtype=np.int32)
    if not ids.any():
        message = f"the column {quoted(reader.spec.id[0])} has no call id in any row"
        raise refusal(message, reader.tree.place("id"), "name another column")
    sample = columns.sample.take(slice(_SAMPLE_ROWS))
    for name in reader.spec.id:
        if reason := rounding(sample.cells.column(sample.require(name, sample.at()))):
            raise refusal("different calls may share an id", reader.tree.place("id"), reason)
    # Most logs keep a call's rows together, so each run of rows is numbered once.
    is_first = np.r_[True, ids[1:] != ids[:-1]]
    call: Codes = _in_order_of_appearance(runs := ids[is_first], runs == 0)[np.cumsum(is_first) - 1]
    if start is None:
        return call
    is_reused = np.zeros(call.max() + 2, np.bool_)
    is_reused[call[start - earliest(call, start) > ID_LIFE]] = True
    is_reused[-1] = False
    if len(rows := np.flatnonzero(is_reused[call])):
        rows = rows[np.lexsort((start[rows], call[rows]))]
        is_new = np.r_[True, (np.diff(call[rows]) != 0) | (np.diff(start[rows]) > ID_LIFE)]
        call[rows] = call.max() + np.cumsum(is_new)
        call = _in_order_of_appearance(call, ids == 0)
        reader.notes.notice(
            f"{columns.sample.label} gives {counted(int(is_reused.sum()), 'call id')} out more "
            "than once. Rows that start over 12 hours apart were taken as different calls."
        )
    return call


def _in_order_of_appearance(keys: Hashes | Codes, lacking: Mask) -> Codes:
    if not lacking.any() and np.diff(np.sort(keys)).all():
        return np.arange(len(keys), dtype=np.int32)
    which = np.unique(keys[~lacking], return_inverse=True)[1]
    first = np.empty(which.max() + 1, np.intp)
    first[which[::-1]] = np.arange(len(which))[::-1]
    call = np.full(len(keys), -1, np.int32)
    call[~lacking] = np.cumsum(np.bincount(first))[first[which]] - 1
    return call


def earliest(call: Codes, times: Floats) -> Floats:
    """For each row, the earliest of its call's times."""
    if np.all((times[1:] == times[:-1]) | (call[1:] > call[:-1])) and np.all(call[1:] >= call[:-1]):
        return times
    found = np.full(call.max() + 2, np.nan)
    np.fmin.at(found, call, times)
    return np.where(call < 0, times, found[call])


def check_receipts(reader: ColumnReader, columns: Columns, lag: Floats) -> None:
    """`lag` is how long after its call's first row each row was received."""
    if not (apart := lag > ONE_CALL).any():
        return
    text = (
        f"has {counted(int(apart.sum()), 'row')} received over an hour after another with the same "
        f"id, first on line {first_line(columns, apart)}"
    )
    if apart.mean() > _FEW_REPEATS:
        fix = "if they are different calls, list more columns under id, or empty a filler id"
        raise refusal(f"{columns.sample.label} {text}", reader.tree.place("id"), fix)
    reader.notes.notice(f"{columns.sample.label} {text}. They were taken as one call.")


def skips_ids(columns: Columns, name: str, start: Floats) -> bool:
    """Whether the ids count up with time, and leave numbers out.

    Only a log of one slab is judged. A longer one shows what it lacks in other ways.
    """
    table = columns.sample
    if len(table.cells) < len(columns.lines) or len(table.cells) > _MOST_IDS:
        return False
    endings = map(_COUNTER.search, table.cells.column(table.require(name, table.at())))
    numbers = np.array([int(found[0]) if found else -1 for found in endings])
    in_time = np.diff(numbers[np.argsort(start, kind="stable")])
    steps = np.diff(np.unique(numbers[numbers >= 0]))
    if len(steps) < 20 or np.count_nonzero(in_time < 0) > len(steps) / 4:
        return False
    steps //= np.gcd.reduce(steps)
    # A leap is to the next day's or year's numbers.
    return bool(np.mean((steps > 1) & (steps < 50 * np.median(steps))) > 0.02)


def doubt_rows_as_calls(
    reader: ColumnReader, columns: Columns, call: Codes, zone: Codes, received: Floats | None
) -> bool:
    """Different calls from one zone seldom come in at the same instant. One call's units all do.

    Refuses a log whose rows are surely units, and returns whether they may be.
    """
    spec, label = reader.spec, columns.sample.label
    if spec.rows or (spec.id and call.max() + 1 < np.count_nonzero(call >= 0)):
        return False
    ties = 0 if received is None else _excess_ties(received, zone)
    name = _call_column(columns.sample, received) if received is not None and ties else None
    named = _repeated_call_number(columns.sample)
    advice = f"id: {name or named}" if name or named else "id: and the column of call ids"
    otherwise = "If each row really is a call, add rows: calls"
    if (name and ties >= _MANY_TIES) or (not spec.id and (name or named or ties >= _MANY_TIES)):
        why = (
            f"{counted(ties, 'row')} repeat another's first time"
            if ties
            else f"rows repeat {quoted(named or '')}"
        )
        message = (
            f"{label} seems to have a row for each unit sent: {why}. Taken as calls, later units "
            "would count as slow responses"
        )
        fix = f"write {advice} under incidents. {otherwise}"
        raise refusal(message, reader.tree.place("id"), fix)
    if is_doubtful := bool(named or ties >= _MANY_TIES or (not spec.id and (ties or spec.unit))):
        reader.notes.notice(
            f"Each row of {label} was taken as a call. If a call has a row for each unit sent, "
            f"that overstates every time: write {advice} under incidents. {otherwise}."
        )
    return is_doubtful


def _excess_ties(received: Floats, zone: Codes) -> int:
    """Rows that share an instant and a zone, if far more do than fall one tick apart."""
    known = ~np.isnan(received)
    times, zones = received[known].astype(np.int64), zone[known].astype(np.int64)
    tick = next((t for t in (DAY, HOUR, MINUTE, SECOND) if not (times % t).any()), 1)
    if tick >= HOUR:
        return 0
    keys, counts = np.unique(hashed([times.view("u8"), zones.view("u8")]), return_counts=True)
    if (ties := len(times) - len(keys)) <= len(times) / 50:
        return 0
    following = hashed([(times + tick).view("u8"), zones.view("u8")])
    at = np.searchsorted(keys, following).clip(max=len(keys) - 1)
    by_chance = counts[at][keys[at] == following].sum() / 2
    return ties if (counts * (counts - 1) // 2).sum() > 3 * by_chance else 0


def _repeated_call_number(sample: Table) -> str | None:
    """A column that is named as a call's number, and that a few rows at a time share."""
    cells = sample.cells.take(slice(_SAMPLE_ROWS))
    for column, title in enumerate(sample.header):
        if says(title, CALL_NUMBER) and not says(title, "of|type|code|count"):
            filled = list(filter(None, cells.column(column)))
            if len(filled) / 20 < len(set(filled)) < (1 - _FEW_REPEATS) * len(filled):
                return title
    return None


def _call_column(sample: Table, received: Floats) -> str | None:
    """The first column, other than a time, that groups the first rows as their receipts do."""
    cells = sample.cells.take(slice(_SAMPLE_ROWS))
    instants = np.unique(received[: len(cells)], return_inverse=True)[1]
    for column, title in enumerate(sample.header):
        texts, codes = cells.categories(column)
        pairs = len(np.unique(instants * len(texts) + codes))
        repeats = len(cells) - instants.max() - 1
        is_alike = len(texts) >= 0.98 * pairs and len(cells) - pairs >= max(1, 0.8 * repeats)
        if is_alike and title and not any(":" in text for text in texts[:5]):
            return title
    return None
