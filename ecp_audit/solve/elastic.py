"""The least capacity that must be added, by elastic programming (Brown and Graves, 1975)."""

from dataclasses import replace
from fractions import Fraction

import numpy as np

from ecp_audit.budget import Budget
from ecp_audit.model.assignment import Assignment
from ecp_audit.model.problem import Problem
from ecp_audit.schema.column import Column
from ecp_audit.solve.cpsat.compiler import AssignmentModel
from ecp_audit.solve.cpsat.scaling import scale
from ecp_audit.solve.dual.column_generation import converge, master_near, starting_prices
from ecp_audit.solve.dual.pricing import PricingProblem
from ecp_audit.solve.engine import satisfy
from ecp_audit.solve.outcome import Feasible, HallViolators
from ecp_audit.solve.proofs.hall import refute_capacities
from ecp_audit.solve.search.repair import repair

# In mean times for each unit of overflow: enough that almost any detour is preferred to it.
_PENALTY = 50.0
# Rows must hold, so breaking one costs far more than any overflow.
_ROW_PENALTY = 1e4
# Room for whole zones beyond what split ones would need, in typical zones per facility.
_ALLOWANCES = (Fraction(1, 4), Fraction(1), Fraction(4))


def least_overflow(problem: Problem, start: Assignment, budget: Budget) -> tuple[Assignment, bool]:
    """An assignment that meets all but the capacities, and whether its total excess is the least.

    `start` is any assignment that meets all but the capacities.
    """
    rest = problem.without(*problem.of_kind("capacities"))
    if problem.scenario.is_small:
        return _exactly(problem, rest, budget) or (start, False)
    assignments, pricing = [start, repair(problem, start)], PricingProblem(problem)
    ceilings = np.where(np.arange(len(pricing.limits)) < pricing.rows, _ROW_PENALTY, _PENALTY)
    master = master_near(pricing, starting_prices(pricing, ceilings, budget))
    master.weigh(1, _ROW_PENALTY, _PENALTY)
    if converge(master, budget) is not None:
        excess = master.excess[1:] * float(problem.scenario.demand.total)
        assignments += _near(
            problem, dict(zip(pricing.limited.tolist(), excess, strict=True)), budget
        )
    best = min(
        filter(rest.holds, assignments), key=lambda assignment: _overflow(problem, assignment)
    )
    return best, _overflow(problem, best) <= _deficit(problem) * (1 + Fraction(budget.gap))


def _deficit(problem: Problem) -> Fraction:
    """What overloaded sets of facilities are sure to lack."""
    proof, demand = refute_capacities(problem), problem.scenario.demand
    sets = proof.sets if isinstance(proof, HallViolators) else ()
    room = sum(problem.capacities[f] for _, facilities in sets for f in facilities.tolist())
    return sum((demand.take(zones).total for zones, _ in sets), Fraction()) - room


def _overflow(problem: Problem, assignment: Assignment) -> Fraction:
    over = [f for stated in problem.of_kind("capacities") for f in stated.overloaded(assignment)]
    load = problem.scenario.demand.take(np.isin(assignment.facilities, over)).total
    return load - sum(map(problem.capacities.__getitem__, over))


def _near(problem: Problem, extra: dict[int, float], budget: Budget) -> list[Assignment]:
    (stated,), demand = problem.of_kind("capacities"), problem.scenario.demand
    for allowance in _ALLOWANCES:
        spare = allowance * demand.total / len(demand)
        larger = {f: limit + Fraction(extra[f]) + spare for f, limit in stated.capacities.items()}
        outcome = satisfy(problem.replacing(stated, replace(stated, capacities=larger)), budget)
        if isinstance(outcome, Feasible):
            return [outcome.assignment, repair(problem, outcome.assignment)]
    return []


def _exactly(problem: Problem, rest: Problem, budget: Budget) -> tuple[Assignment, bool] | None:
    model, demand = AssignmentModel.whole(rest), problem.scenario.demand
    assert model is not None
    limits = [min(limit, demand.total) for limit in problem.capacities.values()]
    scaled = scale(demand.followed_by(Column.of(limits)))
    amounts, overflows = scaled.coefficients.tolist(), []
    for facility, limit in zip(problem.capacities, amounts[len(demand) :], strict=True):
        overflows.append(model.model.new_int_var(0, sum(amounts[: len(demand)]), ""))
        load = sum(amounts[zone] * takes for zone, takes in model.load(facility))
        model.model.add(overflows[-1] >= load - limit)
    model.model.minimize(sum(overflows))
    solution = model.solve(budget, presolve=False)
    is_least = scaled.exact and solution.answer.status == "optimal"
    return None if solution.assignment is None else (solution.assignment, is_least)
