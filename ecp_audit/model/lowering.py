"""Each hard rule as forbidden pairs or linear rows."""

from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction
from itertools import permutations
from typing import assert_never

import numpy as np

from ecp_audit.errors import InputError, Mistake
from ecp_audit.model.assignment import Assignment
from ecp_audit.model.constraint import Constraint, Row
from ecp_audit.model.scenario import Scenario
from ecp_audit.model.scope import Scope
from ecp_audit.model.statistic import Covered
from ecp_audit.schema import rules
from ecp_audit.schema.column import Mask

ONE = Fraction(1)


def lower_rule(scenario: Scenario, rule: rules.HardRule, strict: bool = False) -> Constraint:
    """With `strict`, a value exactly on the limit does not meet it."""
    scope = Scope.of(scenario, rule)
    match rule:
        case rules.MinimumService():
            return Constraint("rule", rule.id, allowed=_minimum_service(scope, rule, strict))
        case rules.DemographicParity():
            rows = _demographic_parity(scope, rule)
        case rules.Coverage():
            rows = _coverage(scope, rule)
        case rules.Mean():
            rows = _mean(scope, rule)
        case rules.CoverageParity():
            rows = _coverage_parity(scope, rule)
        case rules.Priority():
            rows = _priority(scope, rule)
        case rules.NoHarm():
            rows = _no_harm(scope, rule)
        case _:
            assert_never(rule)
    return Constraint(
        "rule", rule.id, rows=tuple(replace(r, strict=True) if strict else r for r in rows)
    )


def achieved(rule: rules.HardRule, assignment: Assignment) -> Fraction | None:
    """The tightest limit at which an allocation meets a rule; None if it applies to nobody.

    For `priority` and `no_harm` this may be below zero.
    """
    if isinstance(rule, rules.MinimumService):
        zones = Scope.of(assignment.scenario, rule).zones
        return assignment.worst(zones) if len(zones) else None
    rows = lower_rule(assignment.scenario, rule).rows
    if not rows:
        return None
    if rule.limit_key == "min_ratio":
        shares = [assignment.value(row.terms[0][1]) for row in rows]
        return min(shares) / max(shares) if max(shares) else ONE
    excess = max(row.value(assignment) - row.limit for row in rows)
    return rule.limit + excess if rule.loosens_upward else rule.limit - excess


def mean_at_most(assignment: Assignment, strict: bool = False) -> Constraint:
    """The condition that the mean is no higher than this allocation's; lower, if strict."""
    mean = Scope.of(assignment.scenario).mean()
    rows = (Row(((ONE, mean),), assignment.value(mean), strict=strict),) if mean else ()
    return Constraint("rule", "", rows=rows)


def _minimum_service(scope: Scope, rule: rules.MinimumService, strict: bool) -> Mask:
    scenario = scope.scenario
    allowed = scenario.within(rule.max)
    if strict:
        allowed = allowed.copy()
        edge = np.nonzero(allowed & np.isclose(scenario.times, float(rule.max)))
        allowed[edge] = scenario.exact_times(*edge).scaled(1, -rule.max).signs < 0
    if len(scope.zones) == len(scenario.zones):
        return allowed
    narrowed = np.ones_like(allowed)
    narrowed[scope.zones] = allowed[scope.zones]
    return narrowed


def _demographic_parity(scope: Scope, rule: rules.DemographicParity) -> Iterator[Row]:
    for (g, first), (h, second) in permutations(scope.means().items(), 2):
        yield Row(((ONE, first), (-ONE, second)), rule.max_gap, rule.id, (g, h))


def _coverage(scope: Scope, rule: rules.Coverage) -> Iterator[Row]:
    for group in _each(scope, rule.per_group):
        if share := scope.coverage(Covered(rule.within), *group):
            yield Row(((-ONE, share),), -rule.share, rule.id, group)


def _mean(scope: Scope, rule: rules.Mean) -> Iterator[Row]:
    for group in _each(scope, rule.per_group):
        if mean := scope.mean(*group):
            yield Row(((ONE, mean),), rule.max, rule.id, group)


def _coverage_parity(scope: Scope, rule: rules.CoverageParity) -> Iterator[Row]:
    covered = Covered(rule.within)
    shares = [(group, share) for group in scope.groups if (share := scope.average(covered, group))]
    ratio = ONE if rule.min_ratio is None else rule.min_ratio
    for (g, first), (h, second) in permutations(shares, 2):
        yield Row(((ratio, first), (-ONE, second)), rule.max_gap or Fraction(0), rule.id, (g, h))


def _priority(scope: Scope, rule: rules.Priority) -> Iterator[Row]:
    first, second = scope.mean(rule.group), scope.mean(rule.over)
    if first and second:
        yield Row(((ONE, first), (-ONE, second)), -rule.by, rule.id, (rule.group, rule.over))


def _no_harm(scope: Scope, rule: rules.NoHarm) -> Iterator[Row]:
    today = _nearest_existing(scope.scenario, rule)
    before = Scope.of(today.scenario, rule).means()
    for group, mean in scope.means().items():
        if group in before:
            limit = today.value(before[group]) + rule.max_increase
            yield Row(((ONE, mean),), limit, rule.id, (group,))


def _nearest_existing(scenario: Scenario, rule: rules.NoHarm) -> Assignment:
    city, state = scenario.city, scenario.state
    if rules.NoHarm not in scenario.shared:
        built = any(city.facilities[index].candidate for index in scenario.facilities)
        today = Scenario.of(city, state) if built else scenario
        scenario.shared[rules.NoHarm] = Assignment(today, today.nearest)
    nearest: Assignment = scenario.shared[rules.NoHarm]
    if not len(nearest.scenario.facilities):
        message = (
            f"rule {rule.id!r} (no_harm) compares with the nearest existing open facility, "
            f"but state {state.name!r} has none"
        )
        fix = "remove the rule, or make it a dynamic rule for the states that have a facility"
        raise InputError(Mistake(message, city.rules.places.get(rule.id), fix))
    return nearest


def _each(scope: Scope, per_group: bool) -> list[tuple[str, ...]]:
    return [(group,) for group in scope.groups] if per_group else [()]
