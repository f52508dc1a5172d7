"""Low Gini in a large city: slow the best-served zones down towards one target time.

If a zone could have any time between its nearest and its farthest facility's, then of all the
allocations with a given mean, the one that puts every zone as close as it can to a single target
would have the least Gini. That gives bounds, and rounding it to real facilities gives allocations.
"""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ecp_audit.budget import Budget
from ecp_audit.model.assignment import Assignment
from ecp_audit.model.constraint import Constraint
from ecp_audit.model.objectives import gini
from ecp_audit.model.problem import Problem
from ecp_audit.model.restriction import NoLater, Not
from ecp_audit.schema.column import Floats
from ecp_audit.solve.bisection import bisect
from ecp_audit.solve.engine import minimise_mean
from ecp_audit.solve.outcome import Feasible
from ecp_audit.solve.rounding import error

# Each target costs a solve. A scan of a few, refined as often, comes within 1% of the range.
_SCANNED = _REFINEMENTS = 6
# The share of a bracket to which a target is then narrowed, in eight halvings.
_FINEST = 1 / 200


@dataclass(frozen=True, eq=False)
class Levelling:
    """`shares` weights the zones whose Gini counts. Every zone of `problem` has an option."""

    problem: Problem
    shares: Floats
    _tried: dict[float, Assignment | None] = field(default_factory=dict, repr=False)

    def most_even(self, budget: Budget) -> list[Assignment]:
        """Allocations that meet the problem, from a search for the target with the least Gini."""
        counted = self.shares > 0
        low, high = self._nearest[counted].min(), self._farthest[counted].max()
        step = float(high - low) / _SCANNED
        targets = [float(low) + step * index for index in range(_SCANNED + 1)]
        for _ in range(_REFINEMENTS):
            best = min(targets, key=lambda target: self._gini(target, budget))
            step /= 2
            targets = [best, max(float(low), best - step), best + step]
        return [assignment for assignment in self._tried.values() if assignment is not None]

    def within(self, limit: float, budget: Budget) -> list[Assignment]:
        """Likewise, from a search for the lowest target with a Gini of at most `limit`."""
        self.most_even(budget)
        high = min((t for t in self._tried if self._gini(t, budget) <= limit), default=None)
        if high is not None:
            low = max((target for target in self._tried if target < high), default=high)
            close = (high - low) * _FINEST
            bisect(
                low,
                high,
                lambda target: self._gini(target, budget) <= limit,
                lambda fails, passes: (fails + passes) / 2 if passes - fails > close else None,
                budget,
            )
        return [assignment for assignment in self._tried.values() if assignment is not None]

    def rounded(self, target: float) -> Assignment:
        """Each counted zone at its option closest to the target. Rows may be broken."""
        scenario, options = self.problem.scenario, self.problem.options
        pairs, early = (
            options.nearest.copy(),
            np.flatnonzero((self.shares > 0) & (self._nearest < target)),
        )
        for window in options.windows(early):
            distance = np.abs(scenario.as_times(window.of(scenario.travel.values)) - target)
            pairs[window.rows] = window.start + np.where(window.inside, distance, np.inf).argmin(
                axis=1
            )
        return Assignment(scenario, pairs)

    def least_gini(self) -> float:
        """No allocation has a Gini below this."""
        spreads, means, doubts = self._relaxed
        return max(0.0, float((spreads / (means + doubts)).min())) if means.all() else 0.0

    def least_mean(self, limit: float) -> float:
        """No allocation with a Gini of at most `limit` has a city-wide mean below this."""
        spreads, means, doubts = self._relaxed
        excess = spreads - limit * (means + doubts)
        first = int(np.argmax(excess <= 0))
        crossing = [first, max(0, first - 1)]
        counted_mean = float(np.interp(0, excess[crossing], (means - doubts)[crossing]))
        # Each minute added to the counted mean adds at least this much to the city's.
        demand = self.problem.scenario.demand.floats
        everyone, counted = demand / demand.sum(), self.shares > 0
        rate = float((everyone[counted] / self.shares[counted]).min())
        least = float(everyone @ self._nearest + rate * (counted_mean - means[0] - doubts[0]))
        return least - error(abs(least), len(demand))

    def _gini(self, target: float, budget: Budget) -> float:
        if target not in self._tried:
            self._tried[target] = None if budget.expired else self._level(target, budget)
        assignment = self._tried[target]
        return np.inf if assignment is None else gini(self.shares, assignment.times)

    def _level(self, target: float, budget: Budget) -> Assignment | None:
        rounded = self.rounded(target)
        if self.problem.holds(rounded):
            return rounded
        sooner = NoLater(strict=True, than=rounded.pairs)
        slowed = self.problem.adding(Constraint(restriction=Not(sooner)))
        outcome = minimise_mean(slowed, budget.quick())
        return outcome.assignment if isinstance(outcome, Feasible) else None

    @cached_property
    def _nearest(self) -> Floats:
        return self.problem.nearest.times

    @cached_property
    def _farthest(self) -> Floats:
        return Assignment(self.problem.scenario, self.problem.options.farthest).times

    @cached_property
    def _relaxed(self) -> tuple[Floats, Floats, Floats]:
        """At each target where a zone starts or stops moving: Gini × mean, rounded down; the mean;
        and the mean's rounding error.

        All are linear in between. Gini × mean is ∫ F·(1 − F) over the distribution F of times,
        which follows the farthest times below the target and the nearest times above it.
        """
        ends = np.concatenate([self._nearest, self._farthest])
        order = np.argsort(ends, kind="stable")
        targets, none = ends[order], np.zeros_like(self.shares)
        started = np.cumsum(np.concatenate([self.shares, none])[order])[:-1]
        stopped = np.cumsum(np.concatenate([none, self.shares])[order])[:-1]

        def integral(heights: Floats) -> Floats:
            return np.concatenate([[0.0], np.cumsum(heights * np.diff(targets))])

        # Past the last nearest time F is 1, and rounding there would count for the whole range.
        slowest = float(self._nearest.max())
        above = integral(np.where(targets[:-1] < slowest, started * (1 - started), 0))
        spreads = integral(stopped * (1 - stopped)) + above[-1] - above
        means = self.shares @ self._nearest + integral(started - stopped)
        # A height's error counts for the length of time over which it is integrated.
        doubts = error(targets + slowest, len(ends))
        return spreads - doubts, means, doubts
