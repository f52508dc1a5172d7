"""From a log's rows to its calls: each counts once, by its first unit to arrive."""

from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from math import floor
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ecp_audit.results.observed import Durations, LeftOut, Stage
from ecp_audit.schema.column import Floats, Indices
from ecp_audit.schema.log import Clock, Codes, Log, Moment

_STAGES: dict[Stage, tuple[Moment, Moment]] = {
    "handling": ("received", "dispatched"),
    "turnout": ("dispatched", "en_route"),
    "travel": ("en_route", "arrived"),
}


@dataclass(frozen=True, eq=False)
class Calls:
    """The scored calls that have a time, in the order of the log. `row` is that of the first unit.

    Times are in the log's ticks, of which the instance's unit has `tick`.
    """

    log: Log
    clock: Clock
    tick: int
    row: Indices
    time: Floats
    no_arrival: int
    left_out: dict[LeftOut, int]

    def __len__(self) -> int:
        return len(self.row)

    @cached_property
    def zone(self) -> Codes:
        return self.log.zone[self.row]

    @cached_property
    def station(self) -> Codes:
        return self.log.facility[self.row]

    @cached_property
    def local(self) -> Floats:
        return self.log.local[self.row]

    def between(self, start: Moment, end: Moment) -> Floats:
        """Unknown where either moment is, or where they are out of order."""
        if not {start, end} <= self.log.moments.keys():
            return np.full(len(self), np.nan)
        span = (self.log.at(end) - self.log.at(start))[self.row]
        span[span < 0] = np.nan
        return span

    @cached_property
    def drive(self) -> Floats:
        return self.between(*_STAGES["travel"])

    @cached_property
    def sorted_times(self) -> Floats:
        return np.sort(self.time)

    def ticks(self, time: Fraction) -> float:
        """The most whole ticks that are within this time."""
        return float(floor(time * self.tick))

    def stages(self) -> dict[Stage, Durations]:
        spans = {stage: self.between(*ends) for stage, ends in _STAGES.items()}
        known = {stage: span[~np.isnan(span)] for stage, span in spans.items()}
        return {stage: self.durations(span) for stage, span in known.items() if len(span)}

    def durations(self, times: Floats) -> Durations:
        at = rank(len(times), 9, 10)
        p90 = float(np.partition(times, at)[at]) / self.tick
        return Durations(calls=len(times), mean=times.sum() / (len(times) * self.tick), p90=p90)


def rank(count: int, above: int, below: int) -> int:
    """The position, from 0, of the ceil(count × above / below)-th smallest."""
    return -(-count * above // below) - 1


def sorted_pairs(major: NDArray[Any], minor: NDArray[Any]) -> tuple[Indices, Indices]:
    """Pairs of whole numbers, sorted. Packed into one number each, they sort many times faster."""
    major, minor, bits = major.astype(np.intp), minor.astype(np.intp), int(minor.max()).bit_length()
    if int(major.max()).bit_length() + bits > 63:
        order = np.lexsort((minor, major))
        return major[order], minor[order]
    packed = np.sort(major << bits | minor)
    return packed >> bits, packed & (1 << bits) - 1


def grouped(key: NDArray[Any], rows: Indices) -> list[Indices]:
    """These rows, split by their key."""
    if not len(rows):
        return []
    keys, rows = sorted_pairs(key[rows], rows)
    return np.split(rows, np.flatnonzero(np.diff(keys)) + 1)


def timed_calls(log: Log, clock: Clock, tick: int) -> Calls:
    """A call whose first arrival is impossible is left out whole: its true time is unknown."""
    rows = log.scored & (log.call >= 0)
    spoilt = log.calls_with(rows & log.unreadable)
    if log.response is None:
        arrived, received = log.at("arrived"), log.at("received")
        time, order = arrived - log.at(clock), arrived - np.nan_to_num(received)
        impossible = (time < 0) | (arrived < received)
    else:
        time = order = log.response
        impossible = time < 0
    reached = np.flatnonzero(rows & ~np.isnan(order) & ~spoilt[log.call])
    # Of units that arrive together, the one sent first counts, whatever the order of the rows.
    ties = log.at("dispatched"), log.at("en_route"), log.facility, log.zone, log.unit
    first = _firsts(log, reached, order, *ties)
    untimed = np.isnan(time[first]) & ~impossible[first]
    left_out: dict[LeftOut, int] = {
        "no_id": int(np.count_nonzero(log.scored & (log.call < 0))),
        "unreadable_time": int(spoilt.sum()),
        "no_start": int(untimed.sum()),
        "arrival_before_start": int(impossible[first].sum()),
    }
    no_arrival = int(log.calls_with(rows).sum()) - len(first) - left_out["unreadable_time"]
    first = first[~untimed & ~impossible[first]]
    reasons = {reason: count for reason, count in left_out.items() if count}
    return Calls(log, clock, tick, first, time[first], no_arrival, reasons)


def _firsts(log: Log, rows: Indices, *keys: Floats | Codes) -> Indices:
    """Of these rows, each call's least by the first key, then by the next."""
    found = np.full(log.call_count, -1)
    for key in keys:
        call = log.call[rows]
        values, least = key[rows].astype(np.float64), np.full(log.call_count, np.nan)
        np.fmin.at(least, call, values)
        keep = (values == least[call]) | np.isnan(least[call])
        rows, call = rows[keep], call[keep]
        found[call] = rows
        rows = rows[np.bincount(call)[call] > 1]
    return found[found >= 0]
