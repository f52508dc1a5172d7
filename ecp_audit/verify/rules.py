"""What each kind of hard rule demands, restated from its definition."""

from dataclasses import dataclass
from fractions import Fraction
from itertools import permutations
from typing import assert_never

from ecp_audit.schema import rules, traits
from ecp_audit.verify.exact import ZERO, dot, total
from ecp_audit.verify.service import Measure, Service
from ecp_audit.verify.setting import Setting

ONE = Fraction(1)

Terms = list[tuple[Fraction, Measure]]
Groups = tuple[str, ...]


@dataclass(frozen=True)
class Inequality:
    """The sum of coefficient × measure is at most `limit`."""

    terms: Terms
    limit: Fraction

    def left(self, service: Service) -> Fraction:
        return sum((factor * service.value(measure) for factor, measure in self.terms), ZERO)

    def holds(self, service: Service) -> bool:
        return self.left(service) <= self.limit


def inequalities(setting: Setting, rule: rules.HardRule) -> dict[Groups, Inequality]:
    """A rule's inequalities, keyed by the groups that each is about.

    `minimum_service` has none: it limits each zone by itself.
    """
    match rule:
        case rules.MinimumService():
            return {}
        case rules.DemographicParity():
            return _pairs(_measures(setting, rule), ONE, rule.max_gap)
        case rules.Coverage():
            shares = covered_shares(setting, rule).items()
            return {key: Inequality([(-ONE, share)], -rule.share) for key, share in shares}
        case rules.Mean():
            means = _measures(setting, rule, rule.per_group).items()
            return {key: Inequality([(ONE, mean)], rule.max) for key, mean in means}
        case rules.CoverageParity():
            covered = _measures(setting, rule, within=rule.within)
            ratio = ONE if rule.min_ratio is None else rule.min_ratio
            return _pairs(covered, ratio, rule.max_gap or ZERO)
        case rules.Priority():
            pairs = _pairs(_measures(setting, rule), ONE, -rule.by).items()
            return {key: pair for key, pair in pairs if key == (rule.group, rule.over)}
        case rules.NoHarm():
            return _no_harm(setting, rule)
        case _:
            assert_never(rule)


def covered_shares(setting: Setting, rule: rules.Coverage) -> dict[Groups, Measure]:
    """Only here does demand that nothing reaches count: as uncovered."""
    parts = {key: setting.people(rule, *key) for key in _keys(setting, rule, rule.per_group)}
    return {
        key: Measure(people, people.with_stranded, rule.within)
        for key, people in parts.items()
        if people.with_stranded
    }


def meets(service: Service, rule: rules.HardRule) -> bool:
    setting = service.setting
    if isinstance(rule, rules.MinimumService):
        late = service.outside(setting.clock.within(rule.max))
        return not (late & setting.people(rule).present).any()
    return all(each.holds(service) for each in inequalities(setting, rule).values())


def _keys(setting: Setting, rule: traits.Rule, per_group: bool) -> list[Groups]:
    return [(group,) for group in setting.groups(rule)] if per_group else [()]


def _measures(
    setting: Setting, rule: traits.Rule, per_group: bool = True, within: Fraction | None = None
) -> dict[Groups, Measure]:
    parts = {key: setting.people(rule, *key) for key in _keys(setting, rule, per_group)}
    return {key: Measure(part, part.total, within) for key, part in parts.items() if part.total}


def _pairs(
    measures: dict[Groups, Measure], factor: Fraction, limit: Fraction
) -> dict[Groups, Inequality]:
    return {
        first + second: Inequality([(factor, measures[first]), (-ONE, measures[second])], limit)
        for first, second in permutations(measures, 2)
    }


def _no_harm(setting: Setting, rule: rules.NoHarm) -> dict[Groups, Inequality]:
    nearest, times = setting.nearest_existing
    reached = (nearest >= 0).tolist()
    found = {}
    for key, mean in _measures(setting, rule).items():
        demand = mean.people.demand
        if whole := total(value for value, keep in zip(demand, reached, strict=True) if keep):
            found[key] = Inequality([(ONE, mean)], dot(demand, times) / whole + rule.max_increase)
    return found
