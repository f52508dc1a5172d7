"""Rechecking remedies. A report has no witness for them, so only the plain cases are settled."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from decimal import ROUND_FLOOR, Context, Decimal
from typing import assert_never

import numpy as np

from ecp_audit.results.finding import Finding, Remedy
from ecp_audit.schema.city import Facility, NearestPolicy, Policy
from ecp_audit.verify.allocations import Allocations
from ecp_audit.verify.demands import Demands
from ecp_audit.verify.exact import total, written
from ecp_audit.verify.ledger import Refuted, Unsettled, require, same, same_figure
from ecp_audit.verify.plans import Sites
from ecp_audit.verify.setting import Setting, named

# A shortfall is compared with the difference of two printed floats.
_SHORTFALL_TOLERANCE = 1e-8


def check_remedies(
    subject: str, finding: Finding, others: set[str], members: Demands, allocations: Allocations
) -> None:
    """`others` has the ids of the report's other findings."""
    ledger = allocations.ledger
    for number, remedy in enumerate(finding.remedies, start=1):
        name = f"remedy {number} of {subject}"
        with ledger.claim(name, "the change cures the finding"):
            for left in remedy.remaining:
                require(left in others, f"it is said to leave {left}, which is not another finding")
            _cures(remedy, members, allocations)
        if remedy.least or remedy.gain or remedy.leaves_others is not None:
            claim = "it is the least change, and gains and leaves what it says"
            ledger.leave(name, claim, "that was found by solving again")
    if finding.shortfall:
        with ledger.claim(subject, "its shortfalls agree with its remedies"):
            _shortfalls(finding)


def _cures(remedy: Remedy, members: Demands, allocations: Allocations) -> None:
    if remedy.estimated:
        raise Unsettled("it opens proposed sites, whose times are estimates and not inputs")
    changed = _changed(remedy, members)
    if not remedy.tested:
        raise Unsettled("the report itself says that this was not shown")
    stranded = not (members.rules or members.blamed_policies or members.capacity)
    if stranded and (zones := changed.setting.zone_names(changed.setting.stranded)):
        raise Refuted(f"even then nothing reaches {zones[0]}")
    if not allocations.counterexample(changed):
        require(not changed.plainly_impossible, f"even then {changed.plainly_impossible}")
        raise Unsettled("the report has no allocation that shows it")


def _changed(remedy: Remedy, members: Demands) -> Demands:
    match remedy.kind:
        case "relax_rule":
            return _relaxed(remedy, members)
        case "loosen_policy":
            kept = tuple(policy for policy in members.policies if policy.id != remedy.policy)
            loosened = [_loosened(remedy, p) for p in members.policies if p.id == remedy.policy]
            require(
                remedy.policy in members.blamed_policies,
                f"{remedy.policy} is not one of the finding's policies",
            )
            return replace(members, policies=(*kept, *loosened))
        case "add_capacity":
            return _enlarged(remedy, members)
        case "reduce_travel_time":
            require(remedy.times, "it names no zone to reach")
            same("the list of zones", sorted(remedy.zones), sorted(remedy.times))
            same_figure("the shortest time", remedy.value, min(remedy.times.values()))
            return replace(members, setting=_with_new_site(members.setting, remedy.times))
        case "build":
            return _built(remedy, members)
        case _:
            assert_never(remedy.kind)


def _built(remedy: Remedy, members: Demands) -> Demands:
    today = members.setting
    same_figure("the cost", remedy.cost, Sites({"": today}, "", None).cost(remedy.sites))
    setting = today.variant(today.state.name, [*today.sites, *remedy.sites])
    return replace(members, setting=setting, capacity=setting.capacity if members.capacity else {})


def _relaxed(remedy: Remedy, members: Demands) -> Demands:
    rule = members.rule(remedy.rule or "")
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
    city, clock, travel = setting.city, setting.clock, setting.city.travel
    # A limit can have more digits than the float that the report prints for it.
    limits = [r.limit if r.standard is None else r.standard for r in setting.rules.values()]
    meant = {float(limit): limit for limit in sorted(limits, reverse=True)}
    reached = defaultdict(list)
    for zone, time in times.items():
        reached[time].append(named("zone", zone, setting.zone_index))
    places, values = np.full(len(setting.zones), -1), np.zeros(len(setting.zones))
    for time, zones in reached.items():
        value = (meant.get(time, written(time)) - clock.delay) / clock.factor
        first = setting.zones[zones[0]]
        require(0 <= value < 10**100, f"no facility could give {first} a time of {time:g}")
        # A float holds fifteen digits exactly, and rounding down keeps the zone within its time.
        digits = Context(15, ROUND_FLOOR).divide(Decimal(value.numerator), value.denominator)
        values[zones] = rounded = float(digits)
        places[zones] = clock.stops(np.array(zones), written(rounded) * clock.factor + clock.delay)
    added, count = places >= 0, len(city.facilities)
    travel = replace(
        travel,
        starts=travel.starts + np.append(0, added.cumsum()),
        facilities=np.insert(travel.facilities.astype(np.uint32), places[added], count),
        values=np.insert(travel.values, places[added], values[added]),
        long_text=None
        if travel.long_text is None
        else np.insert(travel.long_text, places[added], b""),
        facility_count=count + 1,
    )
    site = Facility(max(setting.facilities, default="") + " (new)", candidate=True)
    larger = replace(city, facilities=(*city.facilities, site), travel=travel)
    return setting.variant(setting.state.name, [*setting.sites, site.id], larger)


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
