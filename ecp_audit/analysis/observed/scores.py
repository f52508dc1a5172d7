"""Each hard rule, scored on the calls. Whether it is met is exact; the interval is an estimate."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from itertools import combinations
from typing import NamedTuple

import numpy as np

from ecp_audit.analysis.observed.bootstrap import Estimates, as_range
from ecp_audit.analysis.observed.routes import Routes
from ecp_audit.analysis.observed.weighting import Sample
from ecp_audit.results.observed import RuleScore
from ecp_audit.schema.column import Column, Floats, Mask
from ecp_audit.schema.traits import Limit


class _Parts(NamedTuple):
    """The figures that a rule limits, each with its groups. The worst of them decides."""

    groups: Sequence[Sequence[str]]
    exact: Sequence[Fraction]
    estimates: Estimates | None


class _Unscorable(Exception):
    """The message says what the log lacks."""


def score(rule: Limit, sample: Sample, routes: Routes | None) -> RuleScore:
    covered = sample.covered(rule)
    blank = RuleScore(id=rule.id, limit=float(rule.limit), calls=int(covered.sum()))
    try:
        if not covered.any():
            raise _Unscorable("no timed call lies in its zones")
        groups, exact, estimates = _parts(rule, sample, routes, covered)
    except _Unscorable as lack:
        return blank.model_copy(update={"reason": str(lack)})
    # With this sign, more is worse.
    sign = 1 if rule.loosens_upward else -1
    worst = max(range(len(exact)), key=lambda at: sign * exact[at])
    value = float(exact[worst])
    interval: tuple[float, float] | None = value, value
    if estimates:
        # Some part is bad by chance alone, so the better end must allow for all of them.
        (low_of_all, high_of_all), (lows, highs) = estimates.ends(together=True), estimates.ends()
        low, high = (low_of_all.max(), highs.max()) if sign > 0 else (lows.min(), high_of_all.min())
        least = -np.inf if rule.promise.lead else 0
        interval = as_range(
            min(low, value), max(high, value), least, 1 if rule.limits_share else np.inf
        )
    is_noise = bool(estimates) and (interval is None or interval[0] <= blank.limit <= interval[1])
    found = {
        "met": sign * exact[worst] <= sign * rule.limit,
        "value": value,
        "interval": interval,
        "within_noise": is_noise and interval != (value, value),
        "groups": list(groups[worst]),
    }
    return blank.model_copy(update=found)


def _parts(rule: Limit, sample: Sample, routes: Routes | None, covered: Mask) -> _Parts:
    promise, calls, groups = rule.promise, sample.calls, sample.groups(rule)
    if promise.longest is not None:
        return _Parts([()], [Fraction(int(calls.time[covered].max()), calls.tick)], None)
    if rule.per_zone or rule.compares_with_today:
        return _detours(rule, sample, routes, covered)
    if promise.lead:
        lead = promise.lead
        groups = {g: groups[g] for g in (lead.over, lead.group) if g in groups}
    if (rule.compares_groups or promise.lead) and len(groups) < 2:
        raise _Unscorable("fewer than two of its groups have calls")
    by_group = rule.compares_groups or promise.lead or promise.per_group
    if by_group and not groups:
        raise _Unscorable("none of its groups has calls")
    within = promise.closeness.within if promise.closeness else rule.standard
    values = calls.time if within is None else calls.time <= calls.ticks(within)
    parts = _means(sample, values, groups if by_group else {"": sample.pool(rule)})
    if rule.compares_groups or promise.lead:
        return _compared(
            parts, as_ratio=rule.limits_share and not rule.loosens_upward, signed=bool(promise.lead)
        )
    return parts


def _means(
    sample: Sample, values: Floats | Mask, weights: Mapping[str, Column], known: Mask | None = None
) -> _Parts:
    exact, found = sample.means(values, list(weights.values()), known)
    if values.dtype != np.bool_:
        tick = sample.calls.tick
        exact = [each / tick for each in exact]
        found = replace(found, values=found.values / tick, draws=found.draws / tick)
    return _Parts([[name] if name else [] for name in weights], exact, found)


def _compared(parts: _Parts, as_ratio: bool, signed: bool) -> _Parts:
    """Unless `signed`, the larger figure of each pair comes first, or last in a ratio."""
    exact, pairs = parts.exact, list(combinations(range(len(parts.exact)), 2))
    if not signed:
        pairs = [(a, b) if (exact[a] >= exact[b]) != as_ratio else (b, a) for a, b in pairs]
    if as_ratio and not (pairs := [(a, b) for a, b in pairs if exact[b]]):
        return _Parts([()], [Fraction(1)], None)
    assert parts.estimates
    first, second = (list(side) for side in zip(*pairs, strict=True))
    return _Parts(
        [[*parts.groups[a], *parts.groups[b]] for a, b in pairs],
        [exact[a] / exact[b] if as_ratio else exact[a] - exact[b] for a, b in pairs],
        parts.estimates.combined(first, second, np.divide if as_ratio else np.subtract),
    )


def _detours(rule: Limit, sample: Sample, routes: Routes | None, covered: Mask) -> _Parts:
    """These rules are about the choice of station, so the matrix times both, and not the log."""
    if routes is None:
        raise _Unscorable("it needs travel times")
    detour = np.maximum(routes.drives(routes.taken) - routes.drives(routes.nearest), 0)
    if not (known := covered & ~np.isnan(detour)).any():
        raise _Unscorable("it needs each call's zone, and the facility that its unit came from")
    if rule.per_zone:
        return _Parts([()], [Fraction(int(detour[known].max()), sample.calls.tick)], None)
    present = sample.by_zone(known) > 0
    if not (groups := {g: w for g, w in sample.groups(rule).items() if w.signs[present].any()}):
        raise _Unscorable("none of its groups has calls")
    return _means(sample, detour, groups, known)
