"""The queueing system: a city in one state, with its calls and its units."""

import math
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ecp_audit.analysis.fleet.workload import PER_MINUTE
from ecp_audit.model.constraint import Row
from ecp_audit.model.lowering import lower_rule
from ecp_audit.model.options import Options
from ecp_audit.model.restriction import NoLater, Within
from ecp_audit.model.scenario import Scenario
from ecp_audit.model.statistic import Statistic
from ecp_audit.schema.column import Column, Floats, Indices
from ecp_audit.schema.rules import HardRule
from ecp_audit.schema.workload import Workload

# Nearly every call goes to one of its nearest few stations. Only this many pairs are kept at hand.
_PAIRS_AT_HAND, _LEAST_DEPTH = 200_000, 12

_erfc = np.vectorize(math.erfc, otypes=[float])


class TimeLimit(NamedTuple):
    """On a call's time or, if it is a `detour`, on its excess over the nearest station's."""

    time: Fraction
    detour: bool = False


@dataclass(frozen=True, eq=False)
class Target:
    """A share that a coverage rule asks for: of all of its demand, or of one group's."""

    rule: str
    group: str | None
    share: Fraction
    statistic: Statistic

    @property
    def limit(self) -> TimeLimit:
        assert self.statistic.within is not None
        return TimeLimit(self.statistic.within)


@dataclass(frozen=True, eq=False)
class System:
    """Times and rates are in the city's unit. Zones are those that some open facility reaches.

    A *placement* is a number of units for each of the city's facilities, and `units` is today's.
    """

    scenario: Scenario
    workload: Workload

    @cached_property
    def units(self) -> Indices:
        counts = np.array([each.units for each in self.scenario.city.facilities], np.intp)
        return counts * self.scenario.is_open

    @property
    def minute(self) -> int:
        return PER_MINUTE[self.scenario.city.unit]

    @property
    def busy_time(self) -> Fraction:
        return self.workload.busy_minutes * self.minute

    @property
    def queues(self) -> bool:
        return self.workload.when_all_busy == "wait"

    def calls(self, per_hour: Fraction) -> Column:
        """Each zone's calls in a unit of time, when the whole city has this many in an hour."""
        city, factor = self.scenario.city, self.scenario.state.demand_factor
        rate = per_hour * factor / (60 * self.minute * city.zones.demand.total)
        return self.scenario.population.demand.scaled(rate)

    @cached_property
    def rates(self) -> Floats:
        """Each zone's mean rate of calls."""
        return self.calls(self.workload.mean_rate).floats

    @cached_property
    def mix(self) -> Floats:
        """Each zone's share of the calls."""
        demand = self.scenario.population.demand.floats
        return demand / float(demand.sum())

    @cached_property
    def rules(self) -> tuple[HardRule, ...]:
        return self.scenario.city.rules.active(self.scenario.state.name)

    @cached_property
    def rows(self) -> dict[str, tuple[Row, ...]]:
        lowered = self.rules if len(self.mix) else filter(is_coverage, self.rules)
        return {rule.id: lower_rule(self.scenario, rule).rows for rule in lowered}

    @cached_property
    def targets(self) -> list[Target]:
        return [
            Target(rule.id, row.groups[0] if row.groups else None, rule.limit, row.terms[0][1])
            for rule in filter(is_coverage, self.rules)
            for row in self.rows[rule.id]
        ]

    @cached_property
    def limits(self) -> dict[TimeLimit, Indices]:
        """Every limit that a rule sets on a call, with each zone's first pair beyond it."""
        shares = (term for rows in self.rows.values() for row in rows for _, term in row.terms)
        found = [TimeLimit(share.within) for share in shares if share.within is not None]
        found += [limit_of(rule) for rule in self.rules if rule.per_zone]
        return {
            limit: Options(self.scenario, ((NoLater if detour else Within)(time),)).span[1]
            for limit in dict.fromkeys(found)
            for time, detour in [limit]
        }

    @cached_property
    def nearby(self) -> Indices:
        """A row for each zone, of its pairs with the nearest open stations. Padded with -1."""
        count = len(self.mix)
        depth = min(len(self.scenario.facilities), max(_LEAST_DEPTH, _PAIRS_AT_HAND // (count + 1)))
        pairs = np.full((count, depth), -1)
        for window in Options(self.scenario).windows():
            rank = window.inside.cumsum(axis=1)
            rows, columns = np.nonzero(window.inside & (rank <= depth))
            pairs[window.rows[rows], rank[rows, columns] - 1] = window.start[rows] + columns
        return pairs

    def nearest(self, placement: Indices) -> Indices:
        """Each zone's pair with its nearest station that has a unit; -1 if none reaches it."""
        return self.scenario.travel.nearest(placement > 0, self.scenario.zones)

    def trips(self, pairs: Indices) -> Floats:
        """Mean travel times. They leave out the delay, which holds no unit."""
        travel = self.scenario.travel
        return travel.values[pairs] * float(travel.scale * self.scenario.state.travel_factor)

    def jobs(self, pairs: Indices) -> Column:
        """How long each pair's call holds a unit on average, exactly."""
        factor = self.scenario.state.travel_factor
        return self.scenario.travel.exact(pairs).scaled(factor, self.busy_time)

    def least_work(self, nearest: Indices) -> Fraction:
        """The units that are busy on average if every call goes to these pairs, where not -1."""
        reached = nearest >= 0
        return self.calls(self.workload.mean_rate).take(reached).dot(self.jobs(nearest[reached]))

    def chances(self, limit: TimeLimit, pairs: Indices) -> Floats:
        """The chance that a unit sent at once is on time. The last axis of `pairs` is the zone."""
        in_range = (pairs >= 0) & (pairs < self.limits[limit])
        room, spread = float(limit.time - self.scenario.city.delay), self.travel_sigma
        if limit.detour or not spread or room <= 0:
            return in_range.astype(float)
        with np.errstate(divide="ignore"):
            deviates = np.log(room / self.trips(pairs)) / spread + spread / 2
        return np.where(pairs >= 0, _erfc(-deviates / math.sqrt(2)) / 2, 0)

    def static(self, share: Statistic, nearest: Indices) -> Fraction:
        """A covered share with no unit ever busy. Exact, unless trips vary."""
        assert share.within is not None
        chances = self.chances(TimeLimit(share.within), nearest)
        return share.weights.dot(Column.of_decimals(chances.round(12))) / share.total

    @cached_property
    def travel_sigma(self) -> float:
        """Of the logarithm of a trip, which is lognormal."""
        return math.sqrt(math.log1p(self.workload.travel_spread**2))


def is_coverage(rule: HardRule) -> bool:
    return rule.promise.share is not None


def limit_of(rule: HardRule) -> TimeLimit:
    """That of a rule on each zone's own time."""
    return TimeLimit(rule.limit, detour=rule.standard is None)
