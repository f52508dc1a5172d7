"""The nearest limit of a rule that can be met."""

from fractions import Fraction

from ecp_audit.analysis.intrinsic import contradictions
from ecp_audit.analysis.remedies.case import Case, Change, rounded, swapping
from ecp_audit.budget import Budget
from ecp_audit.model.assignment import Assignment
from ecp_audit.model.constraint import Constraint
from ecp_audit.model.lowering import achieved, lower_rule
from ecp_audit.model.problem import Problem
from ecp_audit.results.finding import Remedy
from ecp_audit.schema.rules import Coverage, CoverageParity, HardRule
from ecp_audit.solve.threshold import least
from ecp_audit.wording import number, percent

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

    def limited(value: Fraction, strict: bool) -> Problem:
        looser = lower_rule(scenario, rule.with_limit(sign * value), strict)
        return case.members.replacing(constraint, looser)

    def measure(assignment: Assignment) -> Fraction:
        return sign * (achieved(rule, assignment) or Fraction(0))

    is_share = isinstance(rule, Coverage | CoverageParity)
    tolerance = budget.gap * (1 if is_share else Assignment(scenario, scenario.nearest).mean)
    found = least(
        limited, measure, case.witnesses[constraint], sign * rule.limit, tolerance, budget
    )
    slack = 0 if scenario.is_small else tolerance
    limit = sign * found.value
    unit, proven = scenario.city.unit, found.value - found.bound <= slack
    if limit < 0:
        proven &= found.bound > 0
        text = (
            f"Drop rule {rule.id}: at best the lead is the other way, by {number(-limit)} {unit}."
        )
    else:
        text = f"Relax {_change(rule, limit, unit)}."
    limit = rounded(limit, _DECIMALS, rule.loosens_upward)
    return _proposal(constraint, rule, limit, text, found.assignment, proven)


def _change(rule: HardRule, limit: Fraction, unit: str) -> str:
    """The new limit is rounded so that it can still be met."""
    if isinstance(rule, Coverage | CoverageParity):
        new = percent(rounded(limit, 4, rule.loosens_upward))
        return f"rule {rule.id} from {percent(rule.limit, 7)} to {new}"
    new = number(rounded(limit, 3, rule.loosens_upward))
    return f"rule {rule.id} from {number(rule.limit, 6)} to {new} {unit}"


def _end_contradiction(
    case: Case, constraint: Constraint, rule: HardRule, budget: Budget
) -> Change:
    """The nearest limit at which the rules agree, though another of them still fails here."""
    city = case.members.scenario.city
    rules = [city.rules.rule(member.id) for member in case.members.constraints]

    def contradict(limit: Fraction) -> bool:
        return bool(
            contradictions([r.with_limit(limit) if r is rule else r for r in rules], budget)
        )

    bad, good = rule.limit, sum(r.limit for r in rules) * len(rules) * rule.loosens_upward
    if isinstance(rule, Coverage | CoverageParity) or contradict(Fraction(good)):
        return _proposal(
            constraint, rule, None, f"Drop rule {rule.id} to end the contradiction.", None
        )
    limit = Fraction(good)
    while (trial := rounded((limit + bad) / 2, 3, rule.loosens_upward)) not in (limit, bad):
        if not min(limit, bad) < trial < max(limit, bad):
            break
        limit, bad = (limit, trial) if contradict(trial) else (trial, bad)
    text = f"To end the contradiction, relax {_change(rule, limit, city.unit)}."
    return _proposal(constraint, rule, limit, text, None)


def _proposal(
    constraint: Constraint,
    rule: HardRule,
    limit: Fraction | None,
    text: str,
    hint: Assignment | None,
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

    return Change(remedy, swapping(constraint, lower), constraint, hint, shortfall)
