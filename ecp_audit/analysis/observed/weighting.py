"""Means over calls, for a rule's scope or a group. A call belongs to groups as its zone does."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property, reduce
from operator import add
from typing import Any

import numpy as np

from ecp_audit.analysis.observed.bootstrap import Days, Estimates
from ecp_audit.analysis.observed.calls import Calls
from ecp_audit.schema.city import City
from ecp_audit.schema.column import Column, Floats, Indices, Mask
from ecp_audit.schema.traits import Rule


@dataclass(frozen=True, eq=False)
class Sample:
    """A weight is given for each zone, and then for the calls in no zone."""

    city: City
    calls: Calls
    days: Days

    @cached_property
    def place(self) -> Indices:
        """Each call's position among the weights."""
        return np.where(self.calls.zone < 0, np.intp(len(self.city.zones.ids)), self.calls.zone)

    @cached_property
    def everyone(self) -> Column:
        return Column.of_decimals(np.ones(len(self.city.zones.ids) + 1))

    @cached_property
    def shares(self) -> dict[str, Column]:
        zones, none = self.city.zones, Column.of([0])
        return {g: d.over(zones.demand).followed_by(none) for g, d in zones.group_demand.items()}

    def by_zone(self, values: Any) -> Floats:
        return np.bincount(self.place, values, len(self.everyone)).astype(np.float64)

    @cached_property
    def _has_calls(self) -> Mask:
        return self.by_zone(None) > 0

    def _inside(self, rule: Rule | None) -> Mask:
        selector = rule.zones if rule else None
        inside: Mask = np.append(self.city.zones.selected(selector), selector is None)
        return inside & self._has_calls

    def groups(self, rule: Rule | None = None) -> dict[str, Column]:
        """The weights of each group that has calls in the rule's scope."""
        inside, named = self._inside(rule), rule.groups if rule else None
        found = {g: w.where(inside) for g, w in self.shares.items() if not named or g in named}
        return {group: weights for group, weights in found.items() if weights.signs.any()}

    def pool(self, rule: Rule) -> Column:
        """The weights of all the calls in the rule's scope."""
        if rule.groups is None:
            return self.everyone.where(self._inside(rule))
        return reduce(add, self.groups(rule).values(), self.everyone.scaled(0))

    def covered(self, rule: Rule) -> Mask:
        """The calls that the rule is about, wholly or in part."""
        return (self.pool(rule).signs > 0)[self.place]

    def means(
        self, values: Floats | Mask, weights: Sequence[Column], known: Mask | None = None
    ) -> tuple[list[Fraction], Estimates]:
        """Exactly, and for intervals. Whole values keep their sums exact in floats."""
        counts = np.where(True if known is None else known, values, 0.0)
        sums, sizes = _whole(self.by_zone(counts)), _whole(self.by_zone(known))
        exact = [sums.dot(each) / sizes.dot(each) for each in weights]
        above, below = (np.empty((len(self.days), len(weights))) for _ in range(2))
        for column, each in enumerate(weights):
            own = each.floats[self.place] if known is None else each.floats[self.place] * known
            above[:, column], below[:, column] = map(self.days.totals, (own * counts, own))
        found = self.days.ratios(above, below)
        if values.dtype == np.bool_:
            # Kish's effective size: a call that is shared among groups counts for less in each.
            shares = np.array([each.floats for each in weights])
            found = replace(found, calls=(shares @ sizes.floats) ** 2 / (shares**2 @ sizes.floats))
        return exact, found


def _whole(sums: Floats) -> Column:
    return Column(np.array([int(each) for each in sums.tolist()], object))
