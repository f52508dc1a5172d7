"""The bound on calls reached in time with busy units, recomputed from a report's dual prices.

For any prices that are not negative, each on-time call from zone z by station s is paid for by

    α = max(0, weight × (1 − zone's price) − station's price × the pair's work)

and weak duality gives a bound that is linear in each station's units. docs/fleet.md derives it.
"""

import math
from collections import defaultdict
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ecp_audit.results.fleet import UnitPrices
from ecp_audit.schema.column import Indices, Mask
from ecp_audit.schema.workload import Workload
from ecp_audit.verify.exact import ONE, ZERO, dot, total, written
from ecp_audit.verify.ledger import require
from ecp_audit.verify.setting import Cutoff, People, Setting, named

# Where trips vary, a static share takes the normal distribution, which floats give to 1e-15.
_NORMAL_ERROR = Fraction(1, 10**9)


class WantedShare(NamedTuple):
    """These people's share within a time."""

    people: People
    within: Fraction


class BusySetting:
    """Units stand at `stations` only. `today` has the open facilities that have any now."""

    def __init__(self, setting: Setting, workload: Workload, anywhere: bool) -> None:
        self.setting, self.workload = setting, workload
        city, minute = setting.city, 60 if setting.city.unit == "s" else 1
        self.units = [
            each.units * bool(setting.open[at]) for at, each in enumerate(city.facilities)
        ]
        self.today: Mask = np.array(self.units, dtype=int) > 0
        self.stations = setting.open if anywhere else self.today
        self.nearest = setting.nearest(setting.served, self.stations)
        self._chances: dict[Fraction, list[Fraction]] = {}
        # A time on the clock includes the delay, for which no unit is held.
        self._on_top = workload.busy_minutes * minute - city.delay
        self._per_person = setting.state.demand_factor / (60 * minute * total(setting.demand))

    def jobs(self, pairs: Indices) -> list[Fraction]:
        return [time + self._on_top for time in self.setting.clock.times(pairs)]

    def work(self, zones: Mask | None = None) -> Fraction:
        """The fewest units busy on average for the zones that today's reach, or some of those."""
        reached = self.setting.nearest(self.setting.served, self.today) >= 0
        rows = np.flatnonzero(reached if zones is None else reached & zones)
        demand = (self.setting.demand[zone] for zone in rows)
        return (
            self.workload.mean_rate * self._per_person * dot(demand, self.jobs(self.nearest[rows]))
        )

    def static(self, goal: WantedShare) -> Fraction:
        if goal.within not in self._chances:
            reached, delay = self.nearest >= 0, self.setting.city.delay
            times, allowed = (
                iter(self.setting.clock.times(self.nearest[reached])),
                goal.within - delay,
            )
            self._chances[goal.within] = [
                self._chance(next(times) - delay, allowed) if is_reached else ZERO
                for is_reached in reached.tolist()
            ]
        return dot(goal.people.demand, self._chances[goal.within]) / goal.people.with_stranded

    def mean(self, group: str | None) -> Fraction | None:
        """Over the zones that a unit reaches."""
        zones, everyone = np.flatnonzero(self.nearest >= 0), self.setting.people(None, group).demand
        demand, times = [everyone[z] for z in zones], self.setting.clock.times(self.nearest[zones])
        return dot(demand, times) / total(demand) if any(demand) else None

    def reach(self, goal: WantedShare) -> Fraction:
        """The static share, with any error on the safe side."""
        return min(ONE, self.static(goal) + _NORMAL_ERROR * bool(self.workload.travel_spread))

    def _chance(self, trip: Fraction, allowed: Fraction) -> Fraction:
        variance = math.log(1 + self.workload.travel_spread**2)
        if not (variance and trip and allowed > 0):
            return Fraction(trip <= allowed)
        z = (math.log(allowed / trip) + variance / 2) / math.sqrt(variance)
        return written(round((1 + math.erf(z / math.sqrt(2))) / 2, 12))

    def bound(
        self, goal: WantedShare, prices: UnitPrices, answers_all: bool, extra: int = 0
    ) -> Fraction:
        """With `extra` more units, at whichever stations."""
        setting, load = self.setting, self.workload
        require(load.mean_rate and not load.travel_spread, "prices need calls and fixed trips")
        given = [*prices.zones.values(), *prices.facilities.values(), prices.work]
        require(min(given) >= 0, "a price is negative")
        require(max(prices.zones.values(), default=0) <= 1, "a zone's price is above 1")
        of_zone = {
            named("zone", z, setting.zone_index): written(p) for z, p in prices.zones.items()
        }
        of_station = {setting.facility(name): written(p) for name, p in prices.facilities.items()}
        of_work, whole = written(prices.work), goal.people.with_stranded
        value = dot((goal.people.demand[z] for z in of_zone), of_zone.values()) / whole
        value -= of_work * self.work() * answers_all
        worths, leaps, options = [ZERO], [], self._options(goal)
        for station in np.flatnonzero(self.stations).tolist():
            price, unpaid, alphas, blocked = of_station.get(station, ZERO), [], [], []
            for zone, time in options[station]:
                unpaid.append(goal.people.demand[zone] * (1 - of_zone.get(zone, ZERO)) / whole)
                calls = min(load.calls_per_hour) * self._per_person * setting.demand[zone]
                alphas.append(max(ZERO, unpaid[-1] - price * calls * (time + self._on_top)))
                blocked.append(max(ZERO, 1 - (goal.within - time) / self._shortest[station]))
            worths.append(total(alphas) + max(ZERO, price + of_work - dot(alphas, blocked)))
            value += self.units[station] * worths[-1]
            # With a further unit, grant the station every call in range, and all its units' work.
            leaps.append(max(ZERO, total(unpaid) + self.units[station] * (of_work - worths[-1])))
        leaps.sort(reverse=True)
        value += min(extra * max(worths), extra * of_work + total(leaps[:extra]))
        steady = min(load.calls_per_hour) / load.mean_rate
        return steady * value + (1 - steady) * self.reach(goal)

    def _options(self, goal: WantedShare) -> dict[int, list[tuple[int, Fraction]]]:
        """By station: each zone of the goal that it has in range, with the time."""
        clock, facilities = self.setting.clock, self.setting.city.travel.facilities
        stops, found = self.setting.stops(Cutoff(goal.within)), defaultdict(list)
        for zone in np.flatnonzero(goal.people.present).tolist():
            pairs = np.arange(clock.starts[zone], stops[zone])
            for station, time in zip(facilities[pairs].tolist(), clock.times(pairs), strict=True):
                found[station].append((zone, time))
        return found

    @cached_property
    def _shortest(self) -> dict[int, Fraction]:
        """Each station's shortest job."""
        clock, travel = self.setting.clock, self.setting.city.travel
        served = np.flatnonzero(np.repeat(self.setting.served, clock.ends - clock.starts))
        by_station = served[np.argsort(travel.facilities[served], kind="stable")]
        stations, firsts = np.unique(travel.facilities[by_station], return_index=True)
        return {
            station: min(self.jobs(pairs[travel.values[pairs] == travel.values[pairs].min()]))
            for station, pairs in zip(
                stations.tolist(), np.split(by_station, firsts[1:]), strict=False
            )
        }
