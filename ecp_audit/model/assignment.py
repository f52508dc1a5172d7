"""One facility for every served zone."""

from dataclasses import dataclass, field
from fractions import Fraction
from functools import cached_property

import numpy as np

from ecp_audit.model.scenario import Scenario
from ecp_audit.model.statistic import Measure, Statistic, Time
from ecp_audit.schema.column import Column, Floats, Indices


@dataclass(frozen=True, eq=False)
class Assignment:
    """An allocation as the solver sees it. Statistics are computed once, when first asked for."""

    scenario: Scenario
    facilities: Indices
    _floats: dict[Measure, Floats] = field(default_factory=dict, repr=False)
    _exact: dict[Measure, Column] = field(default_factory=dict, repr=False)
    _estimates: dict[Statistic, tuple[float, float]] = field(default_factory=dict, repr=False)
    _values: dict[Statistic, Fraction] = field(default_factory=dict, repr=False)

    @property
    def times(self) -> Floats:
        return self._measured(Time())

    @property
    def exact_times(self) -> Column:
        return self._measured_exactly(Time())

    @cached_property
    def mean(self) -> float:
        demand = self.scenario.demand.floats
        return float(demand @ self.times / demand.sum()) if len(demand) else 0.0

    @cached_property
    def loads(self) -> Floats:
        demand, count = self.scenario.demand.floats, len(self.scenario.facilities)
        return np.bincount(self.facilities, demand, count).astype(np.float64)

    def beats(self, other: "Assignment | None") -> bool:
        """Whether this mean is lower than the other's, exactly."""
        if other is None or abs(self.mean - other.mean) > 1e-9 * other.mean:
            return other is None or self.mean < other.mean
        demand = self.scenario.demand
        return demand.dot(self.exact_times) < demand.dot(other.exact_times)

    def load(self, facility: int) -> Fraction:
        return self.scenario.demand.take(self.facilities == facility).total

    def estimate(self, statistic: Statistic) -> tuple[float, float]:
        """The statistic in floats, and the size of its terms, which bounds the error."""
        if statistic not in self._estimates:
            terms = statistic.shares * self._measured(statistic.measure)
            self._estimates[statistic] = float(terms.sum()), float(np.abs(terms).sum())
        return self._estimates[statistic]

    def value(self, statistic: Statistic) -> Fraction:
        if statistic not in self._values:
            measured = self._measured_exactly(statistic.measure)
            self._values[statistic] = statistic.weights.dot(measured) / statistic.total
        return self._values[statistic]

    def worst(self, zones: Indices | None = None) -> Fraction:
        """The longest exact time among these zones, or among all; 0 if there are none."""
        zones = self.scenario.every_zone if zones is None else zones
        if not len(zones):
            return Fraction(0)
        last = zones[self.times[zones] == self.times[zones].max()]
        return max(self.scenario.exact_times(last, self.facilities[last]).fractions())

    def by_id(self) -> dict[str, str]:
        ids = self.scenario.facility_ids
        chosen = [ids[facility] for facility in self.facilities.tolist()]
        return dict(zip(self.scenario.zone_ids, chosen, strict=True))

    def _measured(self, measure: Measure) -> Floats:
        if measure not in self._floats:
            zones = self.scenario.every_zone
            self._floats[measure] = measure.floats(self.scenario, zones, self.facilities)
        return self._floats[measure]

    def _measured_exactly(self, measure: Measure) -> Column:
        if measure not in self._exact:
            zones = self.scenario.every_zone
            self._exact[measure] = measure.exact(self.scenario, zones, self.facilities)
        return self._exact[measure]
