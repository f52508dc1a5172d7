"""What a remedy changes: the city, or one rule, policy or set of capacities."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from decimal import ROUND_FLOOR, Context, Decimal
from fractions import Fraction
from typing import assert_never

import numpy as np

from ecp_audit.results.finding import Remedy
from ecp_audit.schema.city import Facility, NearestPolicy, Policy
from ecp_audit.schema.rules import HardRule
from ecp_audit.verify.demands import Demands
from ecp_audit.verify.exact import total, written
from ecp_audit.verify.ledger import Estimated, require, same, same_figure
from ecp_audit.verify.plans import cost_of
from ecp_audit.verify.setting import Setting, named


@dataclass(frozen=True)
class Alteration:
    """`built` has the facilities after the change. A rule that maps to None is dropped."""

    built: Setting | None = None
    rules: Mapping[str, HardRule | None] = field(default_factory=dict)
    policies: Mapping[str, Policy] = field(default_factory=dict)
    extra: Mapping[int, Fraction] = field(default_factory=dict)

    def place(self, setting: Setting) -> Setting:
        """Any state, with what is built."""
        if (built := self.built) is None:
            return setting
        name = setting.state.name
        return (
            built
            if name == built.state.name
            else built.variant(name, built.sites, None, built.moved)
        )

    def apply(self, demands: Demands) -> Demands:
        setting = self.place(demands.setting)
        capacity = setting.capacity if demands.capacity else {}
        return Demands(
            setting,
            tuple(filter(None, (self.rules.get(rule.id, rule) for rule in demands.rules))),
            tuple(self.policies.get(policy.id, policy) for policy in demands.policies),
            {facility: room + self.extra.get(facility, 0) for facility, room in capacity.items()},
        )


def alteration(remedy: Remedy, members: Demands) -> Alteration:
    """Refutes a remedy whose own figures do not fit its finding's members."""
    today = members.setting
    match remedy.kind:
        case "relax_rule":
            return _relaxed(remedy, members)
        case "loosen_policy":
            name = remedy.policy or ""
            require(name in members.blamed_policies, f"{name} is not one of the finding's policies")
            return Alteration(policies={name: _loosened(remedy, today.policies[name])})
        case "add_capacity":
            return _enlarged(remedy, members)
        case "reduce_travel_time":
            require(remedy.times, "it names no zone to reach")
            same("the list of zones", sorted(remedy.zones), sorted(remedy.times))
            same_figure("the shortest time", remedy.value, min(remedy.times.values()))
            return Alteration(with_new_site(today, remedy.times))
        case "build":
            if remedy.estimated:
                real = all(site in today.facility_index for site in remedy.sites)
                require(not real, "it is marked as estimated, but has no proposed site")
                raise Estimated("it opens proposed sites, whose times are estimates and not inputs")
            costs = {each.id: each.cost for each in today.city.facilities if each.candidate}
            same_figure("the cost", remedy.cost, cost_of(remedy.sites, costs))
            sites = [*today.sites, *remedy.sites]
            return Alteration(today.variant(today.state.name, sites, None, today.moved))
        case _:
            assert_never(remedy.kind)


def _relaxed(remedy: Remedy, members: Demands) -> Alteration:
    rule = members.rule(remedy.rule or "")
    same("the key to change", remedy.key, rule.limit_key)
    same_figure("the present limit", remedy.current, rule.limit)
    looser = None if remedy.value is None else rule.with_limit(written(remedy.value))
    return Alteration(rules={rule.id: looser})


def _enlarged(remedy: Remedy, members: Demands) -> Alteration:
    extra = {}
    for name, amount in remedy.capacity.items():
        facility = members.setting.facility(name)
        require(
            facility in members.capacity and amount > 0, f"there is no capacity to add at {name}"
        )
        extra[facility] = written(amount)
    same_figure("the total", remedy.value, total(extra.values()))
    return Alteration(extra=extra)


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


def with_new_site(setting: Setting, times: Mapping[str, float]) -> Setting:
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
    return setting.variant(setting.state.name, [*setting.sites, site.id], larger, setting.moved)
