"""The best that today's facilities can do, and whether that only levels down.

To level down (Parfit, 1997) is to close a gap by making some worse off and nobody better off.
"""

from dataclasses import dataclass
from fractions import Fraction

from ecp_audit.analysis.baseline import lowest_mean
from ecp_audit.analysis.compromise import Compromise, keep_what_fits
from ecp_audit.analysis.diagnosis.findings import StateAudit
from ecp_audit.analysis.impact import impact_of
from ecp_audit.budget import Budget
from ecp_audit.model.assignment import Assignment
from ecp_audit.model.constraint import Constraint
from ecp_audit.model.problem import Problem
from ecp_audit.model.restriction import NoLater
from ecp_audit.solve.outcome import Feasible, Infeasible, Undecided
from ecp_audit.solve.threshold import least


@dataclass(frozen=True)
class Gentlest:
    """The `rules` that level down, and the lowest mean under the least detour that meets them."""

    rules: list[str]
    detour: Fraction
    proven: bool
    answer: Feasible


def find_best(audit: StateAudit, budget: Budget) -> Compromise | Infeasible | Undecided:
    """The lowest mean that meets everything or, in an infeasible state, the best effort."""
    if (whole := audit.problem) is None or audit.verdict == "undecided":
        return Undecided()
    if audit.witness is not None:
        kept = Compromise(whole, Feasible(audit.witness, 0.0))
    else:
        base = whole.keeping(c for c in whole.constraints if c.required or c.kind == "capacities")
        found = keep_what_fits(base, whole.of_kind("rule"), budget.share(0.6))
        if not isinstance(found, Compromise):
            return found
        kept = found.easing(budget.share(0.4))
    answer = _lowest(kept.problem, kept.witness.assignment, audit, budget)
    return Compromise(kept.problem, answer, kept.set_aside, kept.eased)


def _lowest(problem: Problem, witness: Assignment, audit: StateAudit, budget: Budget) -> Feasible:
    """No worse than the witness, nor than a baseline that complies, however little time is left."""
    if isinstance(baseline := audit.baseline, Feasible) and problem.holds(baseline.assignment):
        # Under the same policies the problem only adds rules to the baseline's, so it is settled.
        if len(problem.of_kind("policy")) == len(problem.scenario.city.policies):
            return baseline
        witness = baseline.assignment if baseline.assignment.beats(witness) else witness
    outcome = lowest_mean(problem, budget.share(0.7), witness)
    return outcome if isinstance(outcome, Feasible) else Feasible(witness, problem.nearest.mean)


def find_gentlest(audit: StateAudit, best: Compromise, budget: Budget) -> Gentlest | None:
    """None unless `best` makes some group slower than the baseline, and none faster."""
    problem, start = best.problem, best.witness.assignment
    if not isinstance(audit.baseline, Feasible):
        return None
    baseline = audit.baseline.assignment
    impact = impact_of(baseline, start)
    broken = {rule.id for rule in problem.of_kind("rule") if not rule.holds(baseline)}
    if not (impact and impact.levels_down and broken):
        return None

    def limited(detour: Fraction, strict: bool) -> Problem:
        return problem.adding(Constraint(restriction=NoLater(detour, strict)))

    # A detour is a difference of two written times, so a rough search ends a step or two from it.
    rough, part = budget.gap * start.mean, budget.share(0.5)
    found = least(limited, lambda each: each.detour, start, Fraction(0), rough, part, discrete=True)
    answer = best.witness
    if found.value < start.detour:
        answer = _lowest(limited(found.value, False), found.assignment, audit, budget)
    rules = [rule.id for rule in problem.scenario.city.rules.hard if rule.id in broken]
    detour = answer.assignment.detour
    return Gentlest(rules, detour, detour <= found.bound, answer)
