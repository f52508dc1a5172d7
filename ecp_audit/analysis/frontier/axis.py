"""A quantity that is traded against the mean, and how it is held under a limit."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from ecp_audit.budget import Budget
from ecp_audit.model.assignment import Assignment
from ecp_audit.model.constraint import Constraint
from ecp_audit.model.lowering import lower_rule
from ecp_audit.model.problem import Problem
from ecp_audit.model.restriction import Within
from ecp_audit.model.scenario import Scenario
from ecp_audit.model.scope import Scope
from ecp_audit.model.statistic import Statistic
from ecp_audit.schema.column import Mask
from ecp_audit.schema.rules import DemographicParity
from ecp_audit.solve.engine import minimise_mean
from ecp_audit.solve.outcome import Outcome
from ecp_audit.solve.threshold import Least, least


class Axis(ABC):
    """Lower is better, and no value is below 0."""

    @abstractmethod
    def value(self, assignment: Assignment) -> Fraction: ...

    @abstractmethod
    def at_most(self, limit: Fraction, strict: bool = False) -> Constraint:
        """A condition that every allocation within the limit meets. See `admits`."""

    def admits(self, assignment: Assignment, limit: Fraction) -> bool:
        """Whether an allocation is within the limit. If not, `at_most` excludes it from now on."""
        return self.value(assignment) <= limit

    def floor(self, problem: Problem) -> Fraction:
        """No allocation of a feasible problem is below this. By default, no zone gains by delay."""
        return self.value(problem.nearest)

    def rising(self) -> Mask | bool:
        """The zones in which any longer time raises the value."""
        return False

    def tolerance(self, value: Fraction, gap: float) -> float:
        """How far from the optimum `--gap` lets a value of this size be."""
        return gap * float(value)

    def optimality_gap(self, found: Least) -> float:
        """The share of the value that a better allocation might still take off."""
        return float(1 - found.bound / found.value) if found.value > found.bound else 0.0

    def lowest_mean(
        self,
        problem: Problem,
        limit: Fraction,
        budget: Budget,
        hint: Assignment | None = None,
        strict: bool = False,
    ) -> Outcome:
        """The lowest mean with a value of at most `limit`; below it if `strict`."""
        return minimise_mean(problem.adding(self.at_most(limit, strict)), budget, hint)

    def least(self, problem: Problem, start: Assignment, budget: Budget) -> Least:
        """The least value, given an allocation that meets the problem."""

        def limited(limit: Fraction, strict: bool) -> Problem:
            return problem.adding(self.at_most(limit, strict))

        floor = self.floor(problem)
        tolerance = self.tolerance(floor, budget.gap)
        return least(limited, self.value, start, floor, tolerance, budget)


@dataclass(frozen=True)
class GapAxis(Axis):
    """The widest difference between two groups' means, over the whole city."""

    scenario: Scenario

    def value(self, assignment: Assignment) -> Fraction:
        return assignment.max_gap

    def at_most(self, limit: Fraction, strict: bool = False) -> Constraint:
        return lower_rule(self.scenario, DemographicParity(id="", max_gap=limit), strict)

    def floor(self, problem: Problem) -> Fraction:
        return Fraction(0)

    def tolerance(self, value: Fraction, gap: float) -> float:
        return gap * self._yardstick()

    def optimality_gap(self, found: Least) -> float:
        excess = max(0.0, float(found.value - found.bound))
        return excess and excess / (self._yardstick() or found.assignment.mean)

    def _yardstick(self) -> float:
        # The least gap is often 0, so it cannot be its own scale. The mean under nearest dispatch
        # is never above the baseline's, so a share of it claims no more than is proven.
        return Assignment.nearest(self.scenario).mean


@dataclass(frozen=True)
class SumAxis(Axis):
    """A sum of times, with no negative weight."""

    statistic: Statistic

    def value(self, assignment: Assignment) -> Fraction:
        return assignment.value(self.statistic)

    def at_most(self, limit: Fraction, strict: bool = False) -> Constraint:
        return Constraint.at_most(self.statistic, limit, strict)

    def rising(self) -> Mask:
        return np.greater(self.statistic.weights.signs, 0)


@dataclass(frozen=True)
class WorstAxis(Axis):
    """The longest time of any zone in scope."""

    scope: Scope

    def value(self, assignment: Assignment) -> Fraction:
        return assignment.worst(self.scope.zones)

    def at_most(self, limit: Fraction, strict: bool = False) -> Constraint:
        return Constraint(restriction=self.scope.restricted(Within(limit, strict)))
