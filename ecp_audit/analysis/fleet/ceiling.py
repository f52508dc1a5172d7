"""A ceiling on a covered share under every dispatch policy, by linear programming duality.

The solver only suggests prices. The bound is worked out from them here, in exact arithmetic.
Where rates vary by the hour, the calls split into a steady stream at the lowest rate, to which the
program applies, and a rest that can at best get the static share.
"""

from bisect import bisect_left
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property, partial
from math import ceil

import numpy as np

from ecp_audit.analysis.fleet.system import System, Target
from ecp_audit.budget import Budget
from ecp_audit.model.options import Options
from ecp_audit.model.restriction import Within
from ecp_audit.results.fleet import FewestUnits, UnitPrices
from ecp_audit.schema.column import Column, Indices, Mask
from ecp_audit.solve.unit_prices import BusyProgram, Duals, find_prices

ROUNDING = Fraction(1, 10**9)
"""Covers the error of a static share where trips vary: it then takes the normal distribution."""
_DECIMALS = 12  # Of a price. Rounding to these moves a bound by far less than is ever shown.
_MOST_UNITS = 10**12  # A bound that is still short with this many says nothing of use.


@dataclass(frozen=True)
class PricedBound:
    """No placement of k more units gets more than `base`, plus k × `slope`.

    Nor more than `base`, plus k × `work`, plus the k largest of `gains`, which are in that order.
    """

    base: Fraction
    slope: Fraction
    work: Fraction
    gains: list[Fraction]
    prices: UnitPrices

    def at(self, extra: int) -> Fraction:
        return self.base + min(extra * self.slope, extra * self.work + sum(self.gains[:extra]))


@dataclass(frozen=True, eq=False)
class Bounder:
    """For units at these `stations` alone. `answers_all` is whether every call must be answered."""

    system: System
    stations: Mask
    answers_all: bool

    @cached_property
    def nearest(self) -> Indices:
        return self.system.nearest(self.stations.astype(np.intp))

    @cached_property
    def least_work(self) -> Fraction:
        """That of the zones that today's units reach, which more units can only add to."""
        reached = self.system.nearest(self.system.units) >= 0
        return self.system.least_work(np.where(reached, self.nearest, -1)) * self.answers_all

    @cached_property
    def steady(self) -> Fraction:
        """The share of calls to which the program applies."""
        workload = self.system.workload
        if workload.travel_spread or not workload.mean_rate:
            return Fraction(0)
        return min(workload.calls_per_hour) / workload.mean_rate

    def reach(self, target: Target) -> Fraction:
        """The share that no number of units at these stations can exceed."""
        margin = ROUNDING if self.system.workload.travel_spread else 0
        return min(Fraction(1), self.system.static(target.statistic, self.nearest) + margin)

    def bound(self, target: Target, extra: int, whole: bool, budget: Budget) -> PricedBound | None:
        """The lowest for that many more units. None if no prices are found, or would help."""
        if not self.steady or not self.reach(target):
            return None
        system, weights = self.system, target.statistic.weights.scaled(1 / target.statistic.total)
        within = Options(system.scenario, (Within(target.limit.time),))
        zones, pairs = within.listed(np.flatnonzero(weights.signs))
        used = self.stations[system.scenario.facilities_of(pairs)]
        zones, pairs = zones[used], pairs[used]
        stations, jobs = system.scenario.facilities_of(pairs), system.jobs(pairs)
        # The wait that a call can afford is the limit, less the delay and the trip.
        longest = target.limit.time - system.scenario.city.delay + system.busy_time
        shortest = self._shortest_jobs.take(stations)
        blocking = _positive((shortest + jobs).scaled(1, -longest)).over(shortest)
        work = system.calls(min(system.workload.calls_per_hour)).take(zones) * jobs
        floats = blocking.floats, work.floats, weights.floats
        program = BusyProgram(zones, stations, *floats, system.units, float(self.least_work))
        duals = find_prices(program, extra, whole, budget)
        return duals and self._priced(target, program, duals, weights, blocking, work)

    def _priced(
        self,
        target: Target,
        program: BusyProgram,
        duals: Duals,
        weights: Column,
        blocking: Column,
        work: Column,
    ) -> PricedBound:
        scenario, zones = self.system.scenario, program.zones
        parts, own = (np.round(prices, _DECIMALS) for prices in duals[:2])
        parts, own = parts * np.isin(scenario.every_zone, zones), own * self.stations
        price_of_work = round(float(duals.work), _DECIMALS)
        theta, beta = Column.of_decimals(parts), Column.of_decimals(own)
        gamma = Fraction(repr(price_of_work))
        left = (weights * theta.scaled(-1, 1)).take(zones)
        alpha = _positive(left + (beta.take(program.stations) * work).scaled(-1))
        base, values, gains = weights.dot(theta) - gamma * self.least_work, [], []
        for station in np.flatnonzero(self.stations).tolist():
            its, units = np.flatnonzero(program.stations == station), int(program.units[station])
            spare = beta[station] + gamma - alpha.take(its).dot(blocking.take(its))
            values.append(alpha.take(its).total + max(Fraction(0), spare))
            gains.append(max(Fraction(0), left.take(its).total + units * (gamma - values[-1])))
            base += units * values[-1]
        names = scenario.population.ids, scenario.city.facility_ids
        by_zone, by_station = (
            {name: price for name, price in zip(ids, prices.tolist(), strict=True) if price}
            for ids, prices in zip(names, (parts, own), strict=True)
        )
        return PricedBound(
            self.steady * base + (1 - self.steady) * self.reach(target),
            self.steady * max(values),
            self.steady * gamma,
            sorted((self.steady * gain for gain in gains), reverse=True),
            UnitPrices(zones=by_zone, facilities=by_station, work=price_of_work),
        )

    @cached_property
    def _shortest_jobs(self) -> Column:
        """For each facility, among the zones with demand."""
        scenario, travel = self.system.scenario, self.system.scenario.travel
        has_demand = np.repeat(scenario.city.zones.demand.signs > 0, np.diff(travel.starts))
        least = np.full(travel.facility_count, np.inf)
        np.minimum.at(least, travel.facilities[has_demand], travel.values[has_demand])
        pairs = np.flatnonzero(has_demand & (travel.values == least[travel.facilities]))
        jobs = zip(
            travel.facilities[pairs].tolist(), self.system.jobs(pairs).fractions(), strict=True
        )
        shortest = dict(sorted(jobs, reverse=True))
        return Column.of(shortest.get(at, 1) for at in range(travel.facility_count))


def fewest_units(
    anywhere: Bounder, short: list[Target], budget: Budget
) -> tuple[int, FewestUnits | None]:
    """How many more units these targets need at least, by Newton's method on the bound."""
    least, proof = max(0, ceil(anywhere.least_work) - int(anywhere.system.units.sum())), None
    for target, whole in ((target, whole) for target in short for whole in (True, False)):
        while not budget.spent:
            budget.progress(f"Proving how many more units are needed: at least {least:,}")
            bound = budget.attempt(partial(anywhere.bound, target, least, whole, budget))
            if bound is None:
                break
            needed = bisect_left(range(_MOST_UNITS), target.share, key=bound.at)
            if not least < needed < _MOST_UNITS:
                break
            least = needed
            proof = FewestUnits(rule=target.rule, group=target.group, prices=bound.prices)
    return least, proof


def _positive(values: Column) -> Column:
    return values.where(values.signs > 0)
