"""What can still be done when not every rule can be met."""

from collections.abc import Iterable
from dataclasses import dataclass

from ecp_audit.budget import Budget
from ecp_audit.model.constraint import Constraint
from ecp_audit.model.problem import Problem
from ecp_audit.solve.engine import satisfy
from ecp_audit.solve.outcome import Feasible, Infeasible, Undecided


@dataclass(frozen=True)
class Compromise:
    """`witness` meets `problem`, which lacks the rules that were set aside."""

    problem: Problem
    set_aside: list[str]
    witness: Feasible


def keep_what_fits(
    base: Problem, rules: Iterable[Constraint], budget: Budget
) -> Compromise | Infeasible | Undecided:
    """Add rules to `base` in order, setting aside each that cannot be met with those kept.

    Infeasible means that `base` itself cannot be met. A rule is never set aside on a guess.
    """
    witness = satisfy(base, budget)
    if not isinstance(witness, Feasible):
        return witness
    kept, set_aside = base, []
    for rule in rules:
        fits = rule.holds(witness.assignment)
        outcome = witness if fits else satisfy(kept.adding(rule), budget)
        if isinstance(outcome, Undecided):
            return outcome
        if isinstance(outcome, Feasible):
            kept, witness = kept.adding(rule), outcome
        else:
            set_aside.append(rule.id)
    return Compromise(kept, set_aside, witness)
