"""A city in one state, with some candidates opened."""

from collections.abc import Collection, Iterable, Mapping
from copy import copy
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Self, TypeVar

import numpy as np

from ecp_audit.schema.city import City, NearestPolicy, Policy
from ecp_audit.schema.column import Floats, Indices, Mask
from ecp_audit.schema.rules import HardRule
from ecp_audit.schema.traits import Rule, ZoneFilter
from ecp_audit.verify.clock import Clock
from ecp_audit.verify.exact import ZERO, total, unpack
from ecp_audit.verify.ledger import Refuted

Value = TypeVar("Value")


@dataclass(frozen=True, eq=False)
class People:
    """The demand that a statistic is about, zone by zone. It is 0 in a zone that nobody serves.

    `total` adds that up, and `with_stranded` adds the demand that no facility reaches.
    """

    demand: list[Fraction]
    total: Fraction
    with_stranded: Fraction

    @cached_property
    def present(self) -> Mask:
        return np.array(list(map(bool, self.demand)), dtype=bool)

    @cached_property
    def estimates(self) -> Floats:
        return np.array(list(map(float, self.demand)))


class Setting:
    """Who needs serving, what is open, and which rules are in force."""

    def __init__(self, city: City, state: str) -> None:
        self.city = city
        self.state = named("state", state, {each.name: each for each in city.states})
        self.clock = Clock(city, self.state)
        self.zones = city.zones.ids
        self.zone_index = {zone: index for index, zone in enumerate(self.zones)}
        self.demand = self._in_state(unpack(city.zones.demand))
        columns = city.zones.group_demand.items()
        self.group_demand = {group: self._in_state(unpack(column)) for group, column in columns}
        self.vulnerability = unpack(city.zones.vulnerability)
        self.rules = _in_force(city.rules.hard, state)
        self.policies = {policy.id: policy for policy in city.policies}
        self._open(())

    def opening(self, sites: Collection[str]) -> Self:
        """The same state with these candidates built."""
        opened = copy(self)
        opened._open(sites)
        return opened

    def with_facilities_of(self, city: City, sites: Collection[str]) -> Self:
        """The same state in a city that differs only by having more candidates."""
        larger = copy(self)
        larger.city, larger.clock = city, Clock(city, self.state)
        larger._open(sites)
        return larger

    def _open(self, sites: Collection[str]) -> None:
        facilities = self.city.facilities
        self.sites = tuple(sites)
        self.facilities = tuple(facility.id for facility in facilities)
        self.facility_index = {name: index for index, name in enumerate(self.facilities)}
        running = np.array([f.id not in self.state.closed for f in facilities], dtype=bool)
        self.existing: Mask = running & [not f.candidate for f in facilities]
        self.open: Mask = self.existing | (running & [f.id in sites for f in facilities])
        inhabited = np.array([demand > 0 for demand in self.demand], dtype=bool)
        self.reach: Mask = self.clock.reachable & self.open & inhabited[:, None]
        self.served: Mask = np.asarray(self.reach.any(axis=1))
        self.stranded: Mask = inhabited & ~self.served
        self.capacity = {
            index: facility.capacity
            for index, facility in enumerate(facilities)
            if self.open[index] and facility.capacity is not None
        }
        self._people: dict[object, People] = {}
        self._allowed: dict[object, Mask] = {}

    def people(self, rule: Rule | None = None, group: str | None = None) -> People:
        """Everyone, or those that a rule's selectors pick; with `group`, that group's part."""
        zones = rule.zones if rule else None
        groups = (group,) if group is not None else rule.groups if rule else None
        if (zones, groups) not in self._people:
            demand = self.demand if groups is None else self._demand_of(groups)
            chosen = self._selected(zones)
            kept = (chosen & self.served).tolist()
            served = [value if keep else ZERO for value, keep in zip(demand, kept, strict=True)]
            lost = total(demand[zone] for zone in np.flatnonzero(chosen & self.stranded))
            whole = total(served)
            self._people[zones, groups] = People(served, whole, whole + lost)
        return self._people[zones, groups]

    def groups(self, rule: Rule | None = None) -> list[str]:
        """The groups that a rule compares."""
        narrowed = rule.groups if rule else None
        return [group for group in self.group_demand if narrowed is None or group in narrowed]

    def allowed_by(self, policy: Policy) -> Mask:
        if isinstance(policy, NearestPolicy):
            if policy.k not in self._allowed:
                self._allowed[policy.k] = self.clock.nearest_few(self.reach, policy.k)
            return self._allowed[policy.k]
        key = frozenset(policy.facilities.items())
        if key not in self._allowed:
            listed = np.ones_like(self.reach)
            for zone, facilities in policy.facilities.items():
                row = listed[self.zone_index[zone]]
                row[:] = False
                row[[self.facility_index[name] for name in facilities]] = True
            self._allowed[key] = self.reach & listed
        return self._allowed[key]

    @cached_property
    def nearest_existing(self) -> tuple[Indices, list[Fraction]]:
        """Each zone's nearest open facility that is no candidate, or -1, and its time."""
        nearest = self.clock.extreme(self.reach & self.existing, 1)
        return nearest, self.times(nearest)

    def zone(self, name: str) -> int:
        """The index of a zone that is served here."""
        index = named("zone", name, self.zone_index)
        if not self.served[index]:
            why = "no open facility reaches it" if self.stranded[index] else "it has no demand"
            raise Refuted(f"zone {name} is not served in {self.state.name}: {why}")
        return index

    def facility(self, name: str) -> int:
        """The index of a facility that is open here."""
        index = named("facility", name, self.facility_index)
        if not self.open[index]:
            raise Refuted(f"facility {name} is not open in {self.state.name}")
        return index

    def rule(self, name: str) -> HardRule:
        if name not in self.rules:
            raise Refuted(f"no hard rule {name!r} is in force in {self.state.name}")
        return self.rules[name]

    def zone_names(self, zones: Mask) -> list[str]:
        return [self.zones[zone] for zone in np.flatnonzero(zones)]

    def demand_in(self, zones: Iterable[str]) -> Fraction:
        return total(self.demand[named("zone", zone, self.zone_index)] for zone in zones)

    def times(self, facilities: Indices) -> list[Fraction]:
        """Each zone's time from the facility given for it; 0 where that is -1."""
        zones = np.flatnonzero(facilities >= 0)
        found = iter(self.clock.times(zones, facilities[zones]))
        return [next(found) if facility >= 0 else ZERO for facility in facilities.tolist()]

    def _in_state(self, demand: list[Fraction]) -> list[Fraction]:
        factor = self.state.demand_factor
        return demand if factor == 1 else [value * factor for value in demand]

    def _demand_of(self, groups: Collection[str]) -> list[Fraction]:
        columns = [column for group, column in self.group_demand.items() if group in groups]
        if len(columns) > 1:
            return [sum(parts, ZERO) for parts in zip(*columns, strict=True)]
        return columns[0] if columns else [ZERO] * len(self.zones)

    def _selected(self, zones: tuple[str, ...] | ZoneFilter | None) -> Mask:
        chosen = np.ones(len(self.zones), dtype=bool)
        if isinstance(zones, tuple):
            listed = set(zones)
            chosen &= [zone in listed for zone in self.zones]
        elif zones is not None:
            if zones.tag is not None:
                chosen &= [zones.tag in tags for tags in self.city.zones.tags]
            if zones.vulnerability and (low := zones.vulnerability.min) is not None:
                chosen &= [value >= low for value in self.vulnerability]
            if zones.vulnerability and (high := zones.vulnerability.max) is not None:
                chosen &= [value <= high for value in self.vulnerability]
        return chosen


def named(noun: str, name: str, known: Mapping[str, Value]) -> Value:
    if name not in known:
        raise Refuted(f"the instance has no {noun} {name!r}")
    return known[name]


def _in_force(rules: Iterable[HardRule], state: str) -> dict[str, HardRule]:
    applying = {rule.id: rule for rule in rules if rule.states is None or state in rule.states}
    switched_off = [rule.replaces for rule in applying.values()]
    return {name: rule for name, rule in applying.items() if name not in switched_off}
