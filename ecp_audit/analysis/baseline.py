"""The baseline: the lowest-mean allocation under capacities and policy, rules aside."""

from fractions import Fraction

import numpy as np

from ecp_audit.budget import Budget
from ecp_audit.model.assignment import Assignment
from ecp_audit.model.constraint import Constraint
from ecp_audit.model.lowering import lower_rule, mean_at_most
from ecp_audit.model.problem import Problem
from ecp_audit.schema.rules import MinimumService
from ecp_audit.solve.engine import minimise_mean, satisfy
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
    if not isinstance(outcome, Infeasible) and not len(problem.options.empty):
        nearest = Assignment(problem.scenario, problem.options.nearest)
        if problem.holds(nearest):
            return Feasible(nearest, nearest.mean)
    if not isinstance(outcome, Feasible) or not problem.scenario.is_small:
        return outcome
    return Feasible(_settle_ties(problem, outcome.assignment, budget), outcome.bound)


def _settle_ties(problem: Problem, assignment: Assignment, budget: Budget) -> Assignment:
    scenario = problem.scenario
    tied = problem.adding(mean_at_most(assignment))

    def no_worse_than(time: Fraction, strict: bool) -> Problem:
        return tied.adding(lower_rule(scenario, MinimumService(id="", max=time), strict))

    floor = Assignment(scenario, problem.options.nearest).worst()
    found = least(no_worse_than, Assignment.worst, assignment, floor, 0, budget)
    assignment, tied = found.assignment, no_worse_than(found.value, False)
    settled = np.ones_like(scenario.reachable)
    for zone in scenario.every_zone.tolist():
        while True:
            settled[zone, assignment.facilities[zone] :] = False
            lower = satisfy(tied.adding(Constraint("rule", "", allowed=settled.copy())), budget)
            if not isinstance(lower, Feasible):
                break
            assignment = lower.assignment
        settled[zone] = np.arange(len(scenario.facilities)) == assignment.facilities[zone]
    return assignment
