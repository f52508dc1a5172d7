"""The nearest limit of a rule that can be met."""

from dataclasses import replace
from fractions import Fraction
from math import inf

from ecp_audit.analysis.compromise import nearest_limit, tolerance
from ecp_audit.analysis.intrinsic import contradictions
from ecp_audit.analysis.remedies.case import Case, Change, hint_from, rounded, swapping
from ecp_audit.budget import Budget
from ecp_audit.model.constraint import Constraint
from ecp_audit.model.lowering import lower_rule
from ecp_audit.model.problem import Problem
from ecp_audit.results.finding import Remedy
from ecp_audit.schema.rules import HardRule
from ecp_audit.solve.bisection import bisect
from ecp_audit.wording import number, percent

# A new limit is given to this many places, rounded so that it can still be met.
_DECIMALS = 6


def relax_rule(case: Case, constraint: Constraint, budget: Budget) -> Change | None:
    """None if no limit of this rule would do, because the other members fail without it."""
    scenario = case.members.scenario
    rule = scenario.city.rules.rule(constraint.id)
    if constraint not in case.witnesses:
        return (
            _end_contradiction(case, constraint, rule, budget) if case.finding.intrinsic else None
        )
    sign = 1 if rule.loosens_upward else -1
    others = case.members.without(constraint)
    found = nearest_limit(others, rule, case.witnesses[constraint], budget)
    limit = sign * found.value
    unit, proven = (
        scenario.city.unit,
        found.value - found.bound <= tolerance(rule, scenario, budget),
    )
    if limit < 0:
        proven &= found.bound > 0
        text = (
            f"Drop rule {rule.id}: at best the lead is the other way, by {number(-limit)} {unit}."
        )
    else:
        text = f"Relax {_wording(rule, limit, unit)}."
    limit = rounded(limit, _DECIMALS, rule.loosens_upward)
    return replace(
        _change(constraint, rule, limit, text, proven),
        hint=hint_from(found.assignment),
        size=sign * limit if limit >= 0 else inf,
        too_small=found.bound,
    )


def _wording(rule: HardRule, limit: Fraction, unit: str) -> str:
    """The new limit is rounded so that it can still be met."""
    if rule.limits_share:
        new = percent(rounded(limit, 4, rule.loosens_upward))
        return f"rule {rule.id} from {percent(rule.limit, 7)} to {new}"
    new = number(rounded(limit, 3, rule.loosens_upward))
    return f"rule {rule.id} from {number(rule.limit, 6)} to {new} {unit}"


def _end_contradiction(
    case: Case, constraint: Constraint, rule: HardRule, budget: Budget
) -> Change:
    """The nearest limit at which the rules agree, though another of them still fails here."""
    city = case.members.scenario.city
    rules = [city.rules.rule(member.id) for member in case.members.blamed]

    def contradict(limit: Fraction) -> bool:
        return bool(
            contradictions([r.with_limit(limit) if r is rule else r for r in rules], budget)
        )

    bad, good = rule.limit, sum(r.limit for r in rules) * len(rules) * rule.loosens_upward
    if rule.limits_share or contradict(Fraction(good)):
        return _change(constraint, rule, None, f"Drop rule {rule.id} to end the contradiction.")

    def between(fails: Fraction, works: Fraction) -> Fraction | None:
        trial = rounded((fails + works) / 2, 3, rule.loosens_upward)
        return trial if min(fails, works) < trial < max(fails, works) else None

    _, limit = bisect(bad, Fraction(good), lambda trial: not contradict(trial), between, budget)
    text = f"To end the contradiction, relax {_wording(rule, limit, city.unit)}."
    return _change(constraint, rule, limit, text)


def _change(
    constraint: Constraint,
    rule: HardRule,
    limit: Fraction | None,
    text: str,
    is_least: bool = False,
) -> Change:
    """Without a limit that a rule file could hold, the rule is dropped."""
    shortfall = None if limit is None else float(abs(limit - rule.limit))
    limit = limit if limit is not None and limit >= 0 else None
    remedy = Remedy(
        kind="relax_rule",
        text=text,
        rule=rule.id,
        key=rule.limit_key,
        current=float(rule.limit),
        value=None if limit is None else float(limit),
        tested=False,
        least=is_least,
    )

    def lower(problem: Problem) -> Constraint | None:
        return None if limit is None else lower_rule(problem.scenario, rule.with_limit(limit))

    return Change(remedy, swapping(constraint, lower), constraint, shortfall=shortfall)
