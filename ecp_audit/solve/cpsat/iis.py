"""Irreducible infeasible subsystems (IIS) from CP-SAT's assumption cores."""

from dataclasses import dataclass
from typing import Any

from ecp_audit.budget import Budget
from ecp_audit.model.problem import Problem
from ecp_audit.solve.cpsat.compiler import AssignmentModel, Assumption
from ecp_audit.solve.cpsat.optimise import QUICK_WORK
from ecp_audit.solve.deletion import deletion_filter

# Shrinking costs a solve for each member, which only a modest model can afford.
_MOST_PAIRS = 3_000


@dataclass(frozen=True)
class Subsystem:
    """Constraints that cannot hold together. If `irreducible`, any fewer can."""

    assumptions: list[Assumption]
    irreducible: bool


def irreducible_core(problem: Problem, budget: Budget) -> Subsystem | None:
    """Shrink an infeasible problem's core by deletion (the paper's Algorithm 2).

    None if no core was found within the budget. Presolve is off throughout.
    """
    if len(problem.scenario.zones) * len(problem.scenario.facilities) > _MOST_PAIRS:
        return None
    model = AssignmentModel.whole(problem, guarded=True)
    if model is None:
        return None
    rows = [assumption for assumption in model.literals if assumption.row is not None]
    found = _core_within(model, list(model.literals), budget)
    if not isinstance(found, list):
        return None
    # Every row stays until the zones and facilities are settled, so that none of those is blamed
    # for the lack of a row that the rule does have.
    places = _shrink(model, [c for c in found if c.row is None], rows, budget)
    needed = _shrink(model, rows, places.assumptions, budget)
    return Subsystem(
        places.assumptions + needed.assumptions, places.irreducible and needed.irreducible
    )


def _shrink(
    model: AssignmentModel, members: list[Assumption], kept: list[Assumption], budget: Budget
) -> Subsystem:
    shrunk = deletion_filter(members, lambda left: _core_within(model, kept + left, budget), budget)
    return Subsystem(*shrunk)


def _core_within(
    model: AssignmentModel, assumed: list[Assumption], budget: Budget
) -> list[Assumption] | bool | None:
    """A core among the assumed constraints; False if they can be met; None if undecided."""
    effort: dict[str, Any] = {}
    if not model.problem.scenario.is_small:
        effort["max_deterministic_time"] = QUICK_WORK
    solution = model.solve(budget, assumed, presolve=False, **effort)
    if solution.answer.status != "infeasible":
        return None if solution.assignment is None else False
    blamed = set(solution.answer.solver.sufficient_assumptions_for_infeasibility())
    core = [assumption for assumption in assumed if model.literals[assumption].index in blamed]
    if not core or len(core) != len(blamed):
        raise RuntimeError("CP-SAT returned a core that is not among its assumptions")
    return core
