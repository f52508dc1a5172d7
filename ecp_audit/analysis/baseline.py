"""The baseline: the lowest-mean allocation under capacities and policy, rules aside."""

from fractions import Fraction

import numpy as np

from ecp_audit.budget import Budget
from ecp_audit.model.assignment import Assignment
from ecp_audit.model.constraint import Constraint
from ecp_audit.model.lowering import mean_at_most
from ecp_audit.model.problem import Problem
from ecp_audit.model.restriction import Where, Within
from ecp_audit.schema.column import Indices, Mask
from ecp_audit.solve.engine import at_nearest, minimise_mean, satisfy
from ecp_audit.solve.outcome import Feasible, Infeasible, Outcome
from ecp_audit.solve.threshold import least


def find_baseline(problem: Problem, budget: Budget) -> Outcome:
    """The baseline of a state, given everything that is in force there."""
    return lowest_mean(problem.without(*problem.of_kind("rule")), budget)


def lowest_mean(problem: Problem, budget: Budget, hint: Assignment | None = None) -> Outcome:
    """The lowest mean. Ties go to the lower worst time, then zone by zone to the lower facility id.

    Where coupling rows bind in a large city the mean is known only to within a gap, so there is
    no tie to settle.
    """
    outcome = minimise_mean(problem, budget, hint)
    # Nearest dispatch has no tie left to settle, and takes no search, so it needs no time.
    if not isinstance(outcome, Infeasible) and isinstance(nearest := at_nearest(problem), Feasible):
        return nearest
    if not isinstance(outcome, Feasible) or not problem.scenario.is_small:
        return outcome
    return Feasible(_settle_ties(problem, outcome.assignment, budget), outcome.bound)


def _settle_ties(problem: Problem, assignment: Assignment, budget: Budget) -> Assignment:
    scenario = problem.scenario
    tied = problem.adding(mean_at_most(assignment))

    def no_worse_than(time: Fraction, strict: bool) -> Problem:
        return tied.adding(Constraint(restriction=Within(time, strict)))

    found = least(no_worse_than, Assignment.worst, assignment, problem.nearest.worst(), 0, budget)
    assignment, tied = found.assignment, no_worse_than(found.value, False)
    for zone in scenario.every_zone.tolist():
        while True:
            lower = satisfy(tied.adding(_lower_id(assignment.facilities, zone)), budget)
            if not isinstance(lower, Feasible):
                break
            assignment = lower.assignment
    return assignment


def _lower_id(now: Indices, zone: int) -> Constraint:
    """The zones before this one stay as they are, and it goes to a facility with a lower id."""

    def test(zones: Indices, facilities: Indices) -> Mask:
        return np.where(
            zones == zone, facilities < now[zones], (zones > zone) | (facilities == now[zones])
        )

    return Constraint(restriction=Where(test))
