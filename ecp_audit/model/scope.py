"""Whose demand a rule speaks of: its `zones` and `groups` selectors, applied to a scenario."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ecp_audit.model.scenario import Scenario
from ecp_audit.model.statistic import Covered, Measure, Statistic, Time
from ecp_audit.schema.city import Zones
from ecp_audit.schema.column import Column, Indices, Mask
from ecp_audit.schema.traits import Rule, ZoneFilter

Selector = tuple[str, ...] | ZoneFilter | None


@dataclass(frozen=True, eq=False)
class Scope:
    """Rules with the same selectors get the same scope, and so share their statistics."""

    scenario: Scenario
    selector: Selector
    named_groups: tuple[str, ...] | None
    _statistics: dict[tuple[str | None, Measure, bool], Statistic | None] = field(
        default_factory=dict, repr=False
    )

    @staticmethod
    def of(scenario: Scenario, rule: Rule | None = None) -> "Scope":
        """The scope of a rule, or the whole city."""
        selector, groups = (rule.zones, rule.groups) if rule else (None, None)
        fresh = Scope(scenario, selector, groups)
        scope: Scope = scenario.shared.setdefault((Scope, selector, groups), fresh)
        return scope

    @cached_property
    def groups(self) -> list[str]:
        """The groups compared, in the city's order."""
        named = self.named_groups
        return [g for g in self.scenario.city.zones.group_demand if named is None or g in named]

    @cached_property
    def zones(self) -> Indices:
        """The served zones that have demand in scope."""
        return np.flatnonzero(self.demand().signs[self.scenario.zones] > 0)

    def demand(self, group: str | None = None) -> Column:
        """The demand in scope, of one group or of all, for every zone of the city.

        The state's demand factor is not applied: it cancels in every mean and share.
        """
        zones = self.scenario.city.zones
        if group is None and self.named_groups is None:
            demand = zones.demand
        else:
            names = [g for g in self.groups if group in (None, g)]
            parts = [zones.group_demand[name] for name in names] or [zones.demand.scaled(0)]
            demand = sum(parts[1:], parts[0])
        return demand if self.selector is None else demand.where(self._selected)

    def mean(self, group: str | None = None) -> Statistic | None:
        """The mean time over served demand; None if there is none."""
        return self.average(Time(), group)

    def means(self) -> dict[str, Statistic]:
        return {group: mean for group in self.groups if (mean := self.mean(group))}

    def coverage(self, covered: Covered, group: str | None = None) -> Statistic | None:
        """The covered share of all demand, stranded zones included; None if there is none."""
        return self.average(covered, group, stranded=True)

    def average(
        self, measure: Measure, group: str | None = None, stranded: bool = False
    ) -> Statistic | None:
        key = group, measure, stranded
        if key not in self._statistics:
            demand = self.demand(group)
            served = demand.take(self.scenario.zones)
            total = demand.total if stranded else served.total
            self._statistics[key] = Statistic(served, total, measure) if total else None
        return self._statistics[key]

    @cached_property
    def _selected(self) -> Mask:
        return selected(self.scenario.city.zones, self.selector)


def selected(zones: Zones, selector: Selector) -> Mask:
    """Which of the city's zones a selector picks."""
    picked = np.ones(len(zones.ids), dtype=bool)
    if isinstance(selector, tuple):
        listed = set(selector)
        picked &= [zone in listed for zone in zones.ids]
    elif selector is not None:
        if selector.tag is not None:
            picked &= [selector.tag in tags for tags in zones.tags]
        if (bounds := selector.vulnerability) is not None:
            if bounds.min is not None:
                picked &= zones.vulnerability.scaled(1, -bounds.min).signs >= 0
            if bounds.max is not None:
                picked &= zones.vulnerability.scaled(1, -bounds.max).signs <= 0
    return picked
