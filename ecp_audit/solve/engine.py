"""The questions that every analysis asks, and the order in which methods are tried.

Arithmetic answers first, then the decomposed method, and CP-SAT on the whole model last.
"""

from dataclasses import replace

from ecp_audit.budget import Budget
from ecp_audit.model.assignment import Assignment
from ecp_audit.model.problem import Problem
from ecp_audit.solve.cpsat.optimise import solve_whole
from ecp_audit.solve.decomposition import solve_decomposed
from ecp_audit.solve.dual.column_generation import refute_by_weights
from ecp_audit.solve.dual.pricing import PricingProblem
from ecp_audit.solve.outcome import (
    Feasible,
    Infeasible,
    NoOption,
    Outcome,
    Refutation,
    SolverProof,
    Undecided,
)
from ecp_audit.solve.proofs.farkas import refute_at_nearest, refute_one_row
from ecp_audit.solve.proofs.hall import refute_capacities
from ecp_audit.solve.search.repair import repair

ANY = float("inf")


def satisfy(problem: Problem, budget: Budget, hint: Assignment | None = None) -> Outcome:
    """Any allocation that meets the problem. The search leans towards a low mean."""
    return _solve(problem, budget, ANY, hint)


def minimise_mean(problem: Problem, budget: Budget, hint: Assignment | None = None) -> Outcome:
    """The lowest-mean allocation: to within the budget's gap, or exactly in a small city.

    `hint` is any allocation of the scenario. If it meets the problem, the answer is no worse.
    """
    return _solve(problem, budget, 0.0 if problem.scenario.is_small else budget.gap, hint)


def refute(problem: Problem, budget: Budget) -> Refutation | None:
    """A proof by arithmetic that the problem cannot be met. None shows nothing."""
    outcome = _at_nearest(problem)
    if outcome is not None:
        return outcome.proof if isinstance(outcome, Infeasible) else None
    pricing = PricingProblem(problem)
    return _plainly(pricing) or refute_by_weights(pricing, budget)


def _solve(problem: Problem, budget: Budget, gap: float, hint: Assignment | None) -> Outcome:
    hint = hint if hint is not None and problem.holds(hint) else None
    if budget.engine == "cpsat":
        return _no_worse(solve_whole(problem, budget, gap, hint), hint)
    if budget.expired:
        return _no_worse(Undecided(), hint)
    if (outcome := _at_nearest(problem)) is not None:
        return outcome
    nearest = Assignment(problem.scenario, problem.options.nearest)
    if hint is None and problem.capacities and problem.holds(repaired := repair(problem, nearest)):
        hint = repaired
    if hint is not None and gap == ANY:
        return Feasible(hint, nearest.mean)
    pricing = PricingProblem(problem)
    if hint is None and (proof := _plainly(pricing)) is not None:
        return Infeasible(proof)
    if problem.scenario.is_small and budget.engine == "auto":
        outcome = solve_whole(problem, budget, gap, hint)
    else:
        outcome = solve_decomposed(pricing, budget, gap, hint)
    if isinstance(outcome, Infeasible) and isinstance(outcome.proof, SolverProof):
        outcome = Infeasible(refute_by_weights(pricing, budget) or outcome.proof)
    return _no_worse(outcome, hint)


def _at_nearest(problem: Problem) -> Outcome | None:
    """What follows from sending each zone to its nearest option."""
    if len(problem.options.empty):
        return Infeasible(NoOption(problem.options.empty))
    nearest = Assignment(problem.scenario, problem.options.nearest)
    if problem.holds(nearest):
        return Feasible(nearest, nearest.mean)
    proof = refute_at_nearest(problem, nearest)
    return None if proof is None else Infeasible(proof)


def _plainly(pricing: PricingProblem) -> Refutation | None:
    return refute_one_row(pricing) or refute_capacities(pricing.problem)


def _no_worse(outcome: Outcome, hint: Assignment | None) -> Outcome:
    if hint is None:
        return outcome
    if isinstance(outcome, Infeasible):
        raise RuntimeError("a problem was refuted although an allocation meets it")
    if isinstance(outcome, Undecided):
        return Feasible(hint, Assignment(hint.scenario, hint.scenario.nearest).mean)
    return replace(outcome, assignment=hint) if hint.beats(outcome.assignment) else outcome
