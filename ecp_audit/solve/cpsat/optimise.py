"""Lowest mean by CP-SAT alone, over the whole model or over a core of pairs."""

from typing import Any

from ecp_audit.budget import Budget
from ecp_audit.model.assignment import Assignment
from ecp_audit.model.lowering import mean_at_most
from ecp_audit.model.problem import Problem
from ecp_audit.solve.cpsat.compiler import AssignmentModel
from ecp_audit.solve.outcome import Feasible, Infeasible, Outcome, SolverProof, Undecided

# In CP-SAT's deterministic seconds, which count work and not the clock.
QUICK_WORK = 1.0


def solve_whole(problem: Problem, budget: Budget, gap: float, hint: Assignment | None) -> Outcome:
    """`gap` is infinite if any assignment will do."""
    model = None if budget.expired else AssignmentModel.whole(problem)
    if model is None:
        return Undecided()
    work = None if budget.patient else QUICK_WORK
    return solve_model(model, budget, gap, hint, work)


def solve_model(
    model: AssignmentModel,
    budget: Budget,
    gap: float,
    hint: Assignment | None,
    work: float | None,
) -> Outcome:
    """The outcome speaks only of the assignments that the model's pairs allow."""
    parameters: dict[str, Any] = {"presolve": not model.problem.scenario.is_small}
    if work is not None:
        parameters["max_deterministic_time"] = work
    objective = model.minimise_mean()
    if gap == float("inf"):
        parameters["stop_after_first_solution"] = True
    elif gap > 0 and objective is not None:
        # The objective leaves out each zone's least cost, so a relative gap would mean too little.
        parameters["absolute_gap_limit"] = gap * float(objective.offset / objective.unit)
    if hint is not None:
        model.hint(hint)
    solution = model.solve(budget, **parameters)
    if solution.assignment is None:
        return Infeasible(SolverProof()) if solution.answer.status == "infeasible" else Undecided()
    if objective is None:
        return Feasible(solution.assignment, 0.0)
    if gap == 0 and not objective.exact and solution.answer.status == "optimal":
        # Rounding the objective may have hidden a slightly lower mean.
        lower = model.problem.adding(mean_at_most(solution.assignment, strict=True))
        narrower = AssignmentModel(lower, model.zones, model.pairs)
        if isinstance(outcome := solve_model(narrower, budget, gap, None, work), Feasible):
            return outcome
        if isinstance(outcome, Infeasible):
            return Feasible(solution.assignment, solution.assignment.mean)
    above = max(0.0, solution.answer.solver.best_objective_bound)
    return Feasible(solution.assignment, float(objective.offset + objective.unit * int(above)))
