"""Rechecking the report of `bounds`: Theorem 1 and Corollary 1."""

from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction
from itertools import combinations

import numpy as np

from ecp_audit.results.bounds import Bounds, Interval, PairBounds
from ecp_audit.schema.traits import Limit
from ecp_audit.verify.choices import Choices
from ecp_audit.verify.demands import Demands
from ecp_audit.verify.dispatch import Average, Dispatch, Terms
from ecp_audit.verify.exact import ONE, ZERO
from ecp_audit.verify.ledger import Ledger, Refuted, require, same, same_figure, same_names
from ecp_audit.verify.minimum import least
from ecp_audit.verify.setting import People, Setting


def check_bounds(report: Bounds, setting: Setting, ledger: Ledger) -> None:
    limits = tuple(rule for rule in setting.rules.values() if rule.promise.longest is not None)
    left, anywhere = Demands(setting, limits).options, Choices.anywhere(setting)
    stops = np.where(left.lacking, anywhere.nearest.pairs + 1, left.stops)
    restricted = replace(left, stops=stops) if limits else None
    parity = [rule for rule in setting.rules.values() if rule.promise.mean_gap is not None]
    citywide = [rule for rule in parity if rule.zones is None]
    _pairs(report.pairs, None, citywide, anywhere, restricted, ledger)
    narrowing = [rule for rule in parity if rule.zones is not None]
    for rule in narrowing:
        own = [pair for pair in report.narrowed if pair.rule == rule.id]
        _pairs(own, rule, [rule], anywhere, restricted, ledger)
    with ledger.claim("bounds", "its verdict and its notes on what limits the ends are right"):
        for pair in report.narrowed:
            known = any(pair.rule == rule.id for rule in narrowing)
            require(known, f"{pair.rule} is not a parity rule with zones of its own")
        ruled_out = any(pair.infeasible for pair in (*report.pairs, *report.narrowed))
        same("infeasible", report.infeasible, ruled_out)
        ledger.verdict_proven = True
        if report.pairs or report.outer or report.restricted_by or report.kept_to_nearest:
            same("outer", report.outer, bool(setting.capacity or setting.policies))
            same_names("restricted_by", report.restricted_by, [rule.id for rule in limits])
            same_names("kept_to_nearest", report.kept_to_nearest, setting.zone_names(left.lacking))


def _pairs(
    pairs: Sequence[PairBounds],
    scope: Limit | None,
    rules: Sequence[Limit],
    anywhere: Choices,
    restricted: Choices | None,
    ledger: Ledger,
) -> None:
    """The pairs of the whole city, or of the zones and groups of `scope`."""
    setting, where = anywhere.setting, f" under {scope.id}" if scope else ""
    people = {group: setting.people(scope, group) for group in setting.groups(scope)}
    means = {group: Average(each, each.total) for group, each in people.items() if each.total}
    with ledger.claim(f"pairs{where}", "every two groups are compared"):
        stated = [" and ".join(sorted(pair.groups)) for pair in pairs]
        expected = [" and ".join(pair) for pair in combinations(sorted(means), 2)]
        same_names("the list of pairs", stated, expected)
    claim = "the coefficients and intervals are right, and the assignments attain the ends"
    for pair in pairs:
        with ledger.claim(" and ".join(pair.groups) + where, claim):
            require(set(pair.groups) <= set(means), "these are not two groups with served demand")
            first, second = (means[group] for group in pair.groups)
            _coefficients(pair, first.people, second.people, setting)
            comparing = [rule for rule in rules if set(pair.groups) <= set(setting.groups(rule))]
            limit = _tightest(pair, comparing)
            difference = [(ONE, first), (-ONE, second)]
            _interval("the", pair, difference, limit, anywhere)
            if pair.restricted and restricted:
                _interval("the restricted", pair.restricted, difference, limit, restricted)
            elif pair.restricted or restricted:
                raise Refuted("there is a restricted interval exactly if there is a service limit")


def _coefficients(pair: PairBounds, first: People, second: People, setting: Setting) -> None:
    """Eq. 8, as one exact quotient for each zone. Fractions would spend the time on reducing."""
    served = setting.zone_names(setting.served)
    same_names("the table of coefficients", pair.coefficients, served)
    (p, q), (r, s) = first.total.as_integer_ratio(), second.total.as_integer_ratio()
    up, down, below = q * r, s * p, p * r
    for name, stated in pair.coefficients.items():
        zone = setting.zone_index[name]
        a, b = first.demand[zone].as_integer_ratio()
        c, d = second.demand[zone].as_integer_ratio()
        exact = (a * d * up - c * b * down) / (b * d * below)
        if stated != exact:
            same_figure(f"the coefficient of {name}", stated, exact)


def _tightest(pair: PairBounds, rules: Sequence[Limit]) -> Fraction | None:
    limit = min((rule.limit for rule in rules), default=None)
    same_figure("the parity limit", pair.max_gap, limit)
    setters: list[str | None] = [rule.id for rule in rules if rule.limit == limit]
    require(pair.rule in (setters or [None]), f"{pair.rule} does not set the tightest limit")
    return limit


def _interval(
    which: str, interval: Interval, difference: Terms, limit: Fraction | None, options: Choices
) -> None:
    lower = least(options, difference)
    upper = -least(options, [(-factor, average) for factor, average in difference])
    floor = max(lower, -upper, ZERO)
    same_figure(f"{which} floor", interval.floor, floor)
    broken = limit is not None and floor > limit
    same(f"whether {which} floor breaks the limit", interval.infeasible, broken)
    for end, stated, assignment, value in (
        ("lower", interval.lower, interval.lower_assignment, lower),
        ("upper", interval.upper, interval.upper_assignment, upper),
    ):
        same_figure(f"{which} {end} bound", stated, value)
        dispatch = Dispatch.read(options.setting, assignment)
        attains = not options.broken_by(dispatch) and dispatch.sum_of(difference) == value
        require(attains, f"{which} {end} bound is not attained by its assignment")
