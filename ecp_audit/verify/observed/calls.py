"""The calls of a log, and their weighted figures, restated from their definitions."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from math import ceil, inf, isnan
from typing import Any, NamedTuple

from ecp_audit.schema.city import City, State
from ecp_audit.schema.log import MOMENTS, TICKS, Log
from ecp_audit.schema.traits import Rule
from ecp_audit.verify.exact import ONE, ZERO, total
from ecp_audit.verify.setting import selected

Weights = Mapping[int, Fraction]
"""By zone, where -1 is no zone. A zone that is absent has no weight."""


class LogRow(NamedTuple):
    """A row of the log. A moment is NaN if it is not known."""

    line: int
    call: int
    zone: int
    station: int
    unit: int
    local: float
    received: float
    dispatched: float
    en_route: float
    arrived: float
    cleared: float


class TimedCall(NamedTuple):
    time: int
    row: LogRow


def rows_of(log: Log) -> list[LogRow]:
    columns: Sequence[Any] = (
        log.lines,
        log.call,
        log.zone,
        log.facility,
        log.unit,
        log.local,
        *map(log.at, MOMENTS),
    )
    return list(map(LogRow._make, zip(*(column.tolist() for column in columns), strict=True)))


def p90(times: Sequence[float]) -> Fraction:
    return Fraction(sorted(times)[ceil(Fraction(9, 10) * len(times)) - 1])


@dataclass(eq=False)
class Recount:
    """`calls` are quickest first. `untimed` counts the other scored calls, by what they lack."""

    city: City
    state: State

    def __post_init__(self) -> None:
        assert self.city.incidents
        self.log, self.tick = self.city.incidents.read(), TICKS[self.city.unit]
        self.rows, self.clock = rows_of(self.log), self.city.incidents.clock
        self.untimed: Counter[str] = Counter()
        by_call: defaultdict[int, list[int]] = defaultdict(list)
        for at in self.log.scored.nonzero()[0].tolist():
            by_call[self.rows[at].call].append(at)
        self.untimed["no_id"] = len(by_call.pop(-1, ()))
        found = (self._timed(rows) for rows in by_call.values())
        self.calls = sorted(filter(None, found), key=lambda call: call.time)

    def _timed(self, rows: list[int]) -> TimedCall | None:
        log, arrivals = self.log, []
        for at in rows:
            row = self.rows[at]
            if log.unreadable[at]:
                self.untimed["unreadable_time"] += 1
                return None
            if log.response is None:
                time = row.arrived - getattr(row, self.clock)
                first = row.arrived - (0 if isnan(row.received) else row.received)
            else:
                time = first = float(log.response[at])
            if not isnan(first):
                ties = (inf if isnan(each) else each for each in (row.dispatched, row.en_route))
                arrivals.append((first, *ties, row.station, row.zone, row.unit, -at, time))
        if not arrivals:
            self.untimed["no_arrival"] += 1
            return None
        first, *_, last, time = min(arrivals)
        row = self.rows[-int(last)]
        if time < 0 or (first < 0 and not isnan(row.received)):
            self.untimed["arrival_before_start"] += 1
        elif isnan(time):
            self.untimed["no_start"] += 1
        else:
            return TimedCall(int(time), row)
        return None

    @cached_property
    def zones(self) -> set[int]:
        return {call.row.zone for call in self.calls}

    def groups(self, rule: Rule | None = None) -> dict[str, Weights]:
        """Each group with calls in the rule's scope."""
        zones, found = self.city.zones, {}
        inside = [zone for zone in self._inside(rule) if zone >= 0 and zones.demand[zone]]
        for group, part in zones.group_demand.items():
            if rule is None or rule.groups is None or group in rule.groups:
                found[group] = {z: part[z] / zones.demand[z] for z in inside if part[z]}
        return {group: weights for group, weights in found.items() if weights}

    def pool(self, rule: Rule) -> Weights:
        if rule.groups is None:
            return dict.fromkeys(self._inside(rule), ONE)
        parts = self.groups(rule).values()
        return {z: total(each.get(z, ZERO) for each in parts) for z in set().union(*parts)}

    def _inside(self, rule: Rule | None) -> set[int]:
        if rule is None or rule.zones is None:
            return self.zones
        return self.zones & set(selected(self.city, rule.zones).nonzero()[0].tolist())


class ZoneSums:
    """A value for some calls, summed by zone."""

    def __init__(self, calls: Iterable[TimedCall], value: Callable[[TimedCall], int]) -> None:
        self.sums: Counter[int] = Counter()
        self.sizes: Counter[int] = Counter()
        for call in calls:
            self.sums[call.row.zone] += value(call)
            self.sizes[call.row.zone] += 1

    def sum(self, weights: Weights) -> Fraction:
        return total(weight * self.sums[zone] for zone, weight in weights.items())

    def size(self, weights: Weights) -> Fraction:
        return total(weight * self.sizes[zone] for zone, weight in weights.items())

    def means(self, parts: Mapping[str, Weights]) -> dict[str, Fraction]:
        """For the parts that have any of these calls."""
        return {name: self.sum(w) / size for name, w in parts.items() if (size := self.size(w))}
