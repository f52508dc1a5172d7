"""Estimates and their intervals, from independent replications.

Each figure is its static value, which is known, and a ratio of sums that says what busy units do
to it. Linearising the ratio gives one value for each run, and Student's t gives the interval.
"""

from dataclasses import dataclass
from functools import cached_property
from math import sqrt

import numpy as np

from ecp_audit.analysis.fleet.simulation import Run, Simulator
from ecp_audit.analysis.fleet.system import System, Target, TimeLimit
from ecp_audit.budget import Budget
from ecp_audit.model.options import Options
from ecp_audit.schema.column import Floats, Indices, Mask

RUNS = 20
STUDENT = 2.861  # The 99% point of t, two-sided, for RUNS − 1 degrees of freedom.
# A run's calls at each level of effort. Austin's share then has ±0.3, ±0.15 and ±0.07 points.
LENGTHS = (20_000, 80_000, 320_000)
# Late calls come in bunches, and runs that meet none agree perfectly. So every interval is wider
# by this many calls, about twice what could stay unseen if they came singly.
UNSEEN = 10
# A run lasts at least this many jobs end to end, so that its warm-up is about a day or more.
_LEAST_JOBS = 160
# If this many runs all end with every station stuck, the others would too.
_RUNS_TO_COLLAPSE = 3


@dataclass(frozen=True)
class Replicates:
    """One value for each run. `doubt` widens the interval, for what no run may have met."""

    values: Floats
    doubt: float = 0.0

    def __add__(self, other: "Replicates") -> "Replicates":
        return Replicates(self.values + other.values, self.doubt + other.doubt)

    def scaled(self, factor: float, plus: float = 0.0) -> "Replicates":
        return Replicates(self.values * factor + plus, self.doubt * abs(factor))

    @property
    def mean(self) -> float:
        # Taken from the first, values that are all the same come out unchanged.
        return float(self.values[0] + (self.values - self.values[0]).mean())

    @property
    def margin(self) -> float:
        return float(margins(self.values - self.values[0])) + self.doubt

    @property
    def low(self) -> float:
        return self.mean - self.margin

    @property
    def high(self) -> float:
        return self.mean + self.margin


def margins(values: Floats) -> Floats:
    """Half of the interval for the mean along the first axis."""
    found: Floats = STUDENT * values.std(axis=0, ddof=1) / sqrt(len(values))
    return found


def ratios(above: Floats, below: Floats) -> Floats:
    """Values, one for each run, whose mean is the ratio of the totals; 0 where that has none."""
    usual = np.where(below.any(axis=0), below.mean(axis=0), np.inf)
    ratio = above.mean(axis=0) / usual
    values: Floats = ratio + (above - ratio * below) / usual
    return values


@dataclass(frozen=True, eq=False)
class Experiment:
    """The runs of one placement. With none, no unit is ever busy and every figure is static."""

    system: System
    placement: Indices
    runs: tuple[Run, ...] = ()

    @staticmethod
    def conduct(
        simulator: Simulator, placement: Indices, level: int, seed: tuple[int, ...], budget: Budget
    ) -> "Experiment":
        """The same seed and level give every placement the same calls."""
        system, runs = simulator.system, list[Run]()
        load = float(system.least_work(system.nearest(placement)))
        if not load:
            return Experiment(system, placement)
        jobs = _LEAST_JOBS * (1 + float(system.workload.busy_spread) ** 2)
        least = jobs * min(float(system.rates.sum() * system.busy_time), int(placement.sum()))
        calls = max(LENGTHS[level], int(least))
        for run in range(RUNS):
            rng = np.random.default_rng([*seed, level, run])
            runs.append(simulator.run(placement, calls, rng, (run + rng.random()) / RUNS, budget))
            if len(runs) == _RUNS_TO_COLLAPSE and all(r.stuck[placement > 0].all() for r in runs):
                break
        return Experiment(system, placement, tuple(runs))

    @cached_property
    def nearest(self) -> Indices:
        return self.system.nearest(self.placement)

    @cached_property
    def stuck(self) -> Mask:
        """The facilities whose queue did not clear in some run."""
        found: Mask = np.any([self.placement < 0, *(run.stuck for run in self.runs)], axis=0)
        return found

    @property
    def stuck_runs(self) -> int:
        return sum(bool(run.stuck.any()) for run in self.runs)

    @cached_property
    def has_collapsed(self) -> bool:
        """Whether in the long run every call waits without end."""
        if not (self.runs and self.stuck[self.placement > 0].all()):
            return False
        overloaded = self.system.least_work(self.nearest) >= int(self.placement.sum())
        return overloaded or self.stuck_runs == len(self.runs)

    @cached_property
    def is_fragile(self) -> bool:
        """Whether every queue cleared, but one that a surge left behind might not."""
        is_clear = bool(self.runs) and not self.stuck.any()
        return is_clear and _could_collapse(self.system, self.placement)

    def table(self, name: str) -> Floats:
        """One of a run's sums, with a row for each run."""
        return np.array([getattr(run, name) for run in self.runs])

    def on_time(self, limit: TimeLimit) -> Floats:
        return np.array([run.on_time[limit] for run in self.runs]) * (not self.has_collapsed)

    def share(self, weights: Floats, limit: TimeLimit) -> Replicates:
        """The sum over zones of weight × the share of calls within the limit."""
        chances = self.system.chances(limit, self.nearest)
        static = float(weights @ chances)
        if not self.runs or not static:
            return self._always(static)
        each = weights / self.system.mix
        calls, worth = self.table("calls"), each * chances
        if not (seen := calls @ worth).any():
            return Replicates(np.full(len(self.runs), static), static)
        effective = seen.sum() ** 2 / (calls @ worth**2).sum()
        kept = ratios(self.on_time(limit) @ each, seen)
        return Replicates(static * kept, static * min(1, UNSEEN / effective))

    def covered(self, target: Target) -> Replicates:
        return self.share(target.statistic.shares, target.limit)

    def meets(self, target: Target) -> bool:
        """Whether the whole interval is at the rule's share or above. Never with a stuck queue."""
        if not self.runs:
            return self.system.static(target.statistic, self.nearest) >= target.share
        return max(0, 0 if self.stuck.any() else self.covered(target).low) >= target.share

    def mean(self, weights: Floats) -> Replicates | None:
        """The mean time of answered calls. None if there are none, or it grows without end."""
        weights = weights * (self.nearest >= 0)
        if not weights.any() or self.stuck.any():
            return None
        static = float(weights @ self.system.scenario.times(self.nearest) / weights.sum())
        if not self.runs:
            return self._always(static)
        each = weights / self.system.mix
        answered = self.table("answered")
        if (answered @ (each > 0)).sum() < RUNS * UNSEEN:
            return None
        times = self.table("excess") + answered * self.system.scenario.times(self.nearest)
        if self.system.queues:
            return Replicates(static + ratios(self.table("excess") @ each, answered @ each))
        # Zones lose different shares of their calls, so the static mean is no baseline.
        return Replicates(ratios(times @ each, answered @ each))

    def _always(self, value: float) -> Replicates:
        return Replicates(np.full(len(self.runs) or RUNS, value))


def _could_collapse(system: System, placement: Indices) -> bool:
    """Whether units that take calls in turn, from anywhere that they reach, fall behind."""
    scenario, width = system.scenario, len(system.units)
    calls, work = np.zeros((2, width))
    for window in Options(scenario).windows():
        rows, columns = np.nonzero(window.inside)
        pairs, rates = window.start[rows] + columns, system.rates[window.rows[rows]]
        stations = scenario.facilities_of(pairs)
        calls += np.bincount(stations, rates, width)
        work += np.bincount(
            stations, rates * (system.trips(pairs) + float(system.busy_time)), width
        )
    cleared = placement @ np.divide(calls, work, out=np.zeros(width), where=work > 0)
    return system.queues and bool(cleared <= system.rates[system.nearest(placement) >= 0].sum())
