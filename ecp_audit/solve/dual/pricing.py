"""A problem in floats, scaled so that its mean and each of its rows is about 1."""

from collections.abc import Iterator
from functools import cached_property, reduce

import numpy as np

from ecp_audit.model.assignment import Assignment
from ecp_audit.model.problem import Options, Problem
from ecp_audit.model.statistic import Indicator, Measure, Time
from ecp_audit.schema.column import Floats, Indices, Mask

_BLOCK_CELLS = 1 << 16


class PricingProblem:
    """The coupling constraints are the problem's rows, then its capacities.

    A vector of *prices* has one entry for each. Every zone must have an option.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem, self.scenario = problem, problem.scenario
        self.nearest = Assignment(self.scenario, problem.options.nearest)
        self.mean_unit = self.nearest.mean or 1.0
        demand = self.scenario.demand.floats
        total = float(demand.sum()) or 1.0
        self.demand = demand / total

        self.statistics = list(dict.fromkeys(s for row in problem.rows for _, s in row.terms))
        self.shares = np.array([s.shares for s in self.statistics]).reshape(-1, max(1, len(demand)))
        factors = np.zeros((len(problem.rows), len(self.statistics)))
        for index, row in enumerate(problem.rows):
            for factor, statistic in row.terms:
                factors[index, self.statistics.index(statistic)] += float(factor)
        limits = np.array([float(row.limit) for row in problem.rows])
        sizes = np.abs(factors) @ np.array([self._size(i) for i in range(len(self.statistics))])
        sizes = np.where(sizes > 0, sizes, 1.0)
        self.factors = factors / sizes[:, None]

        self._matrices: dict[Measure, Floats] = {}
        self.rows = len(problem.rows)
        self.limited = np.array(sorted(problem.capacities), dtype=np.intp)
        capacities = [float(problem.capacities[facility]) for facility in self.limited.tolist()]
        self.units = np.concatenate([sizes, np.full(len(capacities), total)])
        self.limits = np.concatenate([limits, capacities]) / self.units
        self.capacity_of = np.full(len(self.scenario.facilities), -1)
        self.capacity_of[self.limited] = self.rows + np.arange(len(capacities))

    def capacity_prices(self, prices: Floats) -> Floats:
        """Each facility's price for a unit of demand; 0 where it has no capacity."""
        capacity_prices: Floats = np.append(prices, 0)[self.capacity_of]
        return capacity_prices

    def costs(self, zones: Indices, facilities: Indices) -> Floats:
        return self.demand[zones] * self.scenario.float_times(zones, facilities) / self.mean_unit

    def terms(self, zones: Indices, facilities: Indices) -> Floats:
        """What each pair adds to each statistic, as statistics × pairs."""
        measured = {m: m.floats(self.scenario, zones, facilities) for m in self._measures}
        rows = [self.shares[i, zones] * measured[s.measure] for i, s in enumerate(self.statistics)]
        return np.array(rows).reshape(len(rows), len(zones))

    def totals(self, facilities: Indices) -> tuple[float, Floats]:
        """An allocation's cost, and the left side of every coupling constraint."""
        zones = self.scenario.every_zone
        measured = {
            m: m.floats(self.scenario, zones, facilities) for m in self._measures | {Time()}
        }
        sums = [self.shares[i] @ measured[s.measure] for i, s in enumerate(self.statistics)]
        totals = self.factors @ np.array(sums)
        if len(self.limited):
            loads = np.bincount(facilities, self.demand, len(self.capacity_of))
            totals = np.append(totals, loads[self.limited])
        return float(self.demand @ measured[Time()]) / self.mean_unit, totals

    def cheapest(self, prices: Floats, cost_weight: float) -> tuple[Indices, Floats]:
        """Each zone's cheapest option under these prices, and its priced cost."""
        zones = self.scenario.every_zone
        if self.extremes is not None and not prices[self.rows :].any():
            slopes = self._slopes(prices, cost_weight)
            priced = reduce(
                np.add, (slope * self._extreme_values[m] for m, slope in slopes.items())
            )
            facilities, least = self.extremes[0], priced[0]
            for options, costs in zip(self.extremes[1:], priced[1:], strict=True):
                facilities, least = (
                    np.where(costs < least, options, facilities),
                    np.minimum(costs, least),
                )
            return facilities, least
        facilities, least = np.empty_like(zones), np.empty(len(zones))
        for block, matrix in self.priced(prices, cost_weight):
            facilities[block] = matrix.argmin(axis=1)
            least[block] = matrix[np.arange(len(matrix)), facilities[block]]
        return facilities, least

    def priced(
        self, prices: Floats, cost_weight: float, zones: Indices | None = None
    ) -> Iterator[tuple[Indices, Floats]]:
        """The priced cost of every pair, a block of zones at a time; infinite if not an option."""
        slopes, mask = self._slopes(prices, cost_weight), self.problem.options.mask
        capacity_prices = self.capacity_prices(prices)
        zones = self.scenario.every_zone if zones is None else zones
        step = max(1, _BLOCK_CELLS // max(1, len(capacity_prices)))
        for start in range(0, len(zones), step):
            block = zones[start : start + step]
            matrix = self.scenario.times[block]
            with np.errstate(invalid="ignore"):
                matrix *= slopes[Time()][block, None]
            for measure, slope in slopes.items():
                if measure != Time():
                    matrix += slope[block, None] * self.matrix(measure)[block]
            if len(self.limited):
                matrix += self.demand[block, None] * capacity_prices
            np.putmask(matrix, ~mask[block], np.inf)
            yield block, matrix

    @cached_property
    def extremes(self) -> Indices | None:
        """A few options for each zone (options × zones), among them its cheapest at any prices.

        Between two coverage limits a zone's priced cost is linear in its time, so only the
        nearest and the farthest option of each such band can win. That makes a round of pricing
        independent of the number of facilities. None if some measure is not of that kind.
        """
        indicators = [measure for measure in self._measures if isinstance(measure, Indicator)]
        if len(indicators) < len(self._measures - {Time()}):
            return None
        bands = [self.problem.options]
        for indicator in dict.fromkeys(s.measure for s in self.statistics):
            if isinstance(indicator, Indicator):
                inside = indicator.mask(self.scenario)
                halves = (
                    half for band in bands for half in (band.mask & inside, band.mask & ~inside)
                )
                bands = [Options(self.scenario, half) for half in halves if half.any()]
        ends = np.array([end for band in bands for end in (band.nearest, band.farthest)])
        return np.where(ends < 0, self.nearest.facilities, ends)

    @cached_property
    def _extreme_values(self) -> dict[Measure, Floats]:
        assert self.extremes is not None
        zones = self.scenario.every_zone
        return {
            measure: np.array([measure.floats(self.scenario, zones, end) for end in self.extremes])
            for measure in self._measures | {Time()}
        }

    @cached_property
    def _measures(self) -> set[Measure]:
        return {statistic.measure for statistic in self.statistics}

    def matrix(self, measure: Measure) -> Floats | Mask:
        """The measure of every pair. Only those of options mean anything."""
        if isinstance(measure, Time):
            return self.scenario.times
        if isinstance(measure, Indicator):
            return measure.mask(self.scenario)
        if measure not in self._matrices:
            values = self._matrices[measure] = np.zeros(self.problem.options.mask.shape)
            zones, facilities = np.nonzero(self.problem.options.mask)
            values[zones, facilities] = measure.floats(self.scenario, zones, facilities)
        return self._matrices[measure]

    def _slopes(self, prices: Floats, cost_weight: float) -> dict[Measure, Floats]:
        """For each measure, what one unit of it costs in each zone."""
        slopes: dict[Measure, Floats] = {Time(): self.demand * (cost_weight / self.mean_unit)}
        weights = (prices[: self.rows] @ self.factors).tolist()
        for statistic, weight, shares in zip(self.statistics, weights, self.shares, strict=False):
            if weight:
                slopes[statistic.measure] = slopes.get(statistic.measure, 0.0) + weight * shares
        return slopes

    def _size(self, index: int) -> float:
        statistic, spread = self.statistics[index], float(np.abs(self.shares[index]).sum())
        if isinstance(statistic.measure, Indicator):
            return spread
        return self.nearest.estimate(statistic)[1] or spread
