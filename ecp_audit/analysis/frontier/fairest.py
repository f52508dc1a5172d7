"""The far end of a frontier: the least value on the axis, and then the least mean."""

from ecp_audit.analysis.frontier.axis import Axis, GapAxis
from ecp_audit.budget import Budget
from ecp_audit.model.problem import Problem
from ecp_audit.solve.outcome import Feasible
from ecp_audit.solve.threshold import Least


def fairest(problem: Problem, start: Feasible, budget: Budget) -> Feasible:
    """The least gap between groups, then the least mean. `start` is any answer to `problem`.

    A large city gets a fixed amount of work. The answer's `gap` covers both stages.
    """
    return far_end(GapAxis(problem.scenario), problem, start, budget)


def far_end(axis: Axis, problem: Problem, start: Feasible, budget: Budget) -> Feasible:
    """As `fairest`, on any axis."""
    if not len(start.assignment.pairs):
        return start
    budget = budget if problem.scenario.is_small else budget.quick()
    found = axis.least(problem, start.assignment, budget)
    return cheapest_at(axis, problem, found, start.bound, budget)


def cheapest_at(
    axis: Axis, problem: Problem, found: Least, bound: float, budget: Budget
) -> Feasible:
    """The least mean at the least value found. No mean in `problem` is below `bound`."""
    assignment = found.assignment
    if Feasible(assignment, bound).gap > 0:
        outcome = axis.lowest_mean(problem, found.value, budget, assignment)
        if isinstance(outcome, Feasible):
            bound = max(bound, outcome.bound)
            assignment = assignment if assignment.beats(outcome.assignment) else outcome.assignment
    # The bound is weakened so that the answer's gap is no less than the doubt about its value.
    doubt = axis.optimality_gap(Least(assignment, axis.value(assignment), found.bound))
    return Feasible(assignment, min(bound, assignment.mean / (1 + doubt)))
