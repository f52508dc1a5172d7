"""Rechecking remedies. A report has no witness for them, so only the plain cases are settled."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from decimal import ROUND_FLOOR, Context, Decimal
from typing import assert_never

import numpy as np

from ecp_audit.results.finding import Finding, Remedy
from ecp_audit.schema.city import Facility, NearestPolicy, Policy
from ecp_audit.schema.rules import Coverage
from ecp_audit.verify.allocations import Allocations
from ecp_audit.verify.demands import Demands
from ecp_audit.verify.exact import total, written
from ecp_audit.verify.ledger import Refuted, Unsettled, require, same, same_figure
from ecp_audit.verify.setting import Setting, named
from ecp_audit.verify.weightings import member

# A shortfall is compared with the difference of two printed floats.
_SHORTFALL_TOLERANCE = 1e-8


def check_remedies(
    subject: str,
    finding: Finding,
    among: Sequence[Finding],
    members: Demands,
    allocations: Allocations,
) -> None:
    for number, remedy in enumerate(finding.remedies, start=1):
        check_remedy(f"remedy {number} of {subject}", remedy, finding, among, members, allocations)
    if finding.shortfall:
        with allocations.ledger.claim(subject, "its shortfalls agree with its remedies"):
            _shortfalls(finding)


def check_remedy(
    subject: str,
    remedy: Remedy,
    finding: Finding,
    among: Sequence[Finding],
    members: Demands,
    allocations: Allocations,
) -> None:
    with allocations.ledger.claim(subject, "the change cures the finding"):
        others = {other.id for other in among} - {finding.id}
        for name in remedy.remaining:
            require(name in others, f"it is said to leave {name}, which is not another finding")
        changed = _changed(remedy, members)
        if not remedy.tested:
            raise Unsettled("the report itself says that this was not shown")
        stranded = not (members.rules or members.policies or members.capacity)
        if stranded and (zones := changed.setting.zone_names(changed.setting.stranded)):
            raise Refuted(f"even then nothing reaches {zones[0]}")
        if not allocations.counterexample(changed):
            require(not changed.plainly_impossible, f"even then {changed.plainly_impossible}")
            raise Unsettled("the report has no allocation that shows it")
    if remedy.least or remedy.gain or remedy.leaves_others is not None:
        claim = "it is the least change, and gains and leaves what it says"
        allocations.ledger.leave(subject, claim, "that was found by solving again")


def _changed(remedy: Remedy, members: Demands) -> Demands:
    match remedy.kind:
        case "relax_rule":
            return _relaxed(remedy, members)
        case "loosen_policy":
            kept = tuple(policy for policy in members.policies if policy.id != remedy.policy)
            loosened = [_loosened(remedy, p) for p in members.policies if p.id == remedy.policy]
            require(loosened, f"{remedy.policy} is not one of the finding's policies")
            return replace(members, policies=(*kept, *loosened))
        case "add_capacity":
            return _enlarged(remedy, members)
        case "reduce_travel_time":
            require(remedy.times, "it names no zone to reach")
            same("the list of zones", sorted(remedy.zones), sorted(remedy.times))
            same_figure("the shortest time", remedy.value, min(remedy.times.values()))
            return replace(members, setting=_with_new_site(members.setting, remedy.times))
        case _:
            assert_never(remedy.kind)


def _relaxed(remedy: Remedy, members: Demands) -> Demands:
    rule = member(remedy.rule or "", members)
    same("the key to change", remedy.key, rule.limit_key)
    same_figure("the present limit", remedy.current, rule.limit)
    rest = members.without_rules([rule.id])
    if remedy.value is None:
        return rest
    return replace(rest, rules=(*rest.rules, rule.with_limit(written(remedy.value))))


def _loosened(remedy: Remedy, policy: Policy) -> Policy:
    if isinstance(policy, NearestPolicy):
        k = remedy.value or 0
        same("the key to change", remedy.key, "k")
        same_figure("the present k", remedy.current, policy.k)
        require(k > policy.k and k == int(k), "the new k is not a larger whole number")
        return replace(policy, k=int(k))
    kept = dict(policy.facilities)
    for zone in remedy.zones:
        require(kept.pop(zone, None) is not None, f"policy {policy.id} does not bind {zone}")
    return replace(policy, facilities=kept)


def _enlarged(remedy: Remedy, members: Demands) -> Demands:
    capacity = dict(members.capacity)
    for name, extra in remedy.capacity.items():
        facility = members.setting.facility(name)
        require(facility in capacity and extra > 0, f"there is no capacity to add at {name}")
        capacity[facility] += written(extra)
    same_figure("the total", remedy.value, total(map(written, remedy.capacity.values())))
    return replace(members, capacity=capacity)


def _with_new_site(setting: Setting, times: Mapping[str, float]) -> Setting:
    """The setting with one more facility, which reaches these zones within these times."""
    city, travel = setting.city, setting.city.travel.dense
    column = np.full(len(setting.zones), np.inf)
    # A limit can have more digits than the float that the report prints for it.
    limits = [r.within if isinstance(r, Coverage) else r.limit for r in setting.rules.values()]
    meant = {float(limit): limit for limit in sorted(limits, reverse=True)}
    for zone, time in times.items():
        exact = meant[time] if time in meant else written(time)
        value = (exact - city.delay) / (travel.scale * setting.state.travel_factor)
        require(0 <= value < 10**100, f"no facility could give {zone} a time of {time:g}")
        # A float holds fifteen digits exactly, and rounding down keeps the zone within its time.
        digits = Context(15, ROUND_FLOOR).divide(Decimal(value.numerator), value.denominator)
        column[named("zone", zone, setting.zone_index)] = float(digits)
    texts = travel.long_text
    if texts is not None:
        texts = np.column_stack([texts, np.zeros(len(column), dtype=texts.dtype)])
    travel = replace(travel, values=np.column_stack([travel.values, column]), long_text=texts)
    site = Facility(max(setting.facilities, default="") + " (new)", candidate=True)
    larger = replace(city, facilities=(*city.facilities, site), travel=travel)  # type: ignore[arg-type]
    return setting.with_facilities_of(larger, [*setting.sites, site.id])


def _shortfalls(finding: Finding) -> None:
    implied = {}
    for remedy in finding.remedies:
        if remedy.value is not None and remedy.kind == "add_capacity":
            implied["capacities"] = remedy.value
        elif remedy.value is not None and remedy.current is not None and remedy.rule:
            implied[remedy.rule] = abs(remedy.value - remedy.current)
    dropped = [r.rule for r in finding.remedies if r.kind == "relax_rule" and r.value is None]
    for name, stated in finding.shortfall.items():
        require(name in implied or name in dropped, f"no remedy gives a shortfall for {name}")
        if name in implied and abs(stated - implied[name]) > _SHORTFALL_TOLERANCE:
            same_figure(f"the shortfall of {name}", stated, implied[name])
    if not finding.shortfall.keys() <= implied.keys():
        raise Unsettled("a rule is to be dropped, so no new limit shows its shortfall")
