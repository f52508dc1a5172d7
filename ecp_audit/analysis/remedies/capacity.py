"""How much capacity is missing, and where."""

from dataclasses import replace

from ecp_audit.analysis.remedies.case import Case, Change, hint_from, rounded, swapping
from ecp_audit.budget import Budget
from ecp_audit.model.constraint import Constraint
from ecp_audit.model.problem import Problem
from ecp_audit.results.finding import Remedy
from ecp_audit.solve.elastic import least_overflow
from ecp_audit.wording import listing, number


def add_capacity(case: Case, constraint: Constraint, budget: Budget) -> Change | None:
    if constraint not in case.witnesses:
        return None
    assignment, is_least = least_overflow(case.members, case.witnesses[constraint], budget)
    names = assignment.scenario.city.facility_ids
    extra = {
        names[facility]: rounded(
            assignment.load(facility) - constraint.capacities[facility], 6, upward=True
        )
        for facility in constraint.overloaded(assignment)
    }
    largest = sorted(extra, key=lambda name: -extra[name])
    words = assignment.scenario.city.words
    decimals = 0 if words.noun == "people" else 3
    shown = {name: rounded(extra[name], decimals, upward=True) for name in largest}
    parts = [f"{number(more)} at {words.facility(name)}" for name, more in shown.items()]
    total = sum(extra.values())
    in_all = f" ({number(sum(shown.values()))} in all)" if len(extra) > 1 else ""
    remedy = Remedy(
        kind="add_capacity",
        text=f"Add capacity{in_all}: {listing(parts)}.",
        value=float(total),
        capacity={name: float(amount) for name, amount in extra.items()},
        tested=False,
        least=is_least,
    )

    def enlarge(problem: Problem) -> Constraint:
        (stated,) = problem.of_kind("capacities")
        larger = {f: limit + extra.get(names[f], 0) for f, limit in stated.capacities.items()}
        return replace(stated, capacities=larger)

    return Change(
        remedy, swapping(constraint, enlarge), constraint, hint_from(assignment), float(total)
    )
