"""An assignment of zones to facilities, and its statistics."""

from collections import defaultdict
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from itertools import compress
from typing import Self

import numpy as np

from ecp_audit.results.document import AssignmentById
from ecp_audit.schema.column import Indices, Mask
from ecp_audit.verify.exact import ZERO, dot, total
from ecp_audit.verify.ledger import Refuted
from ecp_audit.verify.setting import People, Setting
from ecp_audit.wording import listing


@dataclass(frozen=True)
class Measure:
    """The mean time of some people or, with `within`, the share of them served that soon.

    `out_of` is the demand to divide by, and is above zero.
    """

    people: People
    out_of: Fraction
    within: Fraction | None = None


class Service:
    """`facilities` has each served zone's facility, and -1 for every other zone."""

    def __init__(self, setting: Setting, facilities: Indices) -> None:
        self.setting = setting
        self.facilities = facilities
        self._values: dict[Measure, Fraction] = {}

    @classmethod
    def read(cls, setting: Setting, assignment: AssignmentById) -> Self:
        """Refutes an assignment unless it gives just the served zones a facility that reaches."""
        facilities = np.full(len(setting.zones), -1)
        zones = [setting.zone(zone) for zone in assignment]
        facilities[zones] = [setting.facility(name) for name in assignment.values()]
        if missing := setting.zone_names(setting.served & (facilities < 0)):
            raise Refuted(f"the assignment leaves out {listing(missing)}")
        service = cls(setting, facilities)
        if beyond := setting.zone_names(service.outside(setting.reach)):
            raise Refuted(f"{assignment[beyond[0]]} cannot reach {beyond[0]}")
        return service

    @cached_property
    def times(self) -> list[Fraction]:
        return self.setting.times(self.facilities)

    def outside(self, pairs: Mask) -> Mask:
        """The zones that are sent to a facility other than these."""
        return (self.facilities >= 0) & ~self.inside(pairs)

    def inside(self, pairs: Mask) -> Mask:
        zones = np.flatnonzero(self.facilities >= 0)
        found = np.zeros(len(self.facilities), dtype=bool)
        found[zones] = pairs[zones, self.facilities[zones]]
        return found

    def value(self, measure: Measure) -> Fraction:
        if measure not in self._values:
            if measure.within is None:
                amount = dot(measure.people.demand, self.times)
            else:
                covered = self.inside(self.setting.clock.within(measure.within))
                amount = total(compress(measure.people.demand, covered.tolist()))
            self._values[measure] = amount / measure.out_of
        return self._values[measure]

    def mean_of(self, people: People) -> Fraction:
        return self.value(Measure(people, people.total)) if people.total else ZERO

    def worst_of(self, people: People) -> Fraction:
        return max(compress(self.times, people.present.tolist()), default=ZERO)

    @property
    def mean(self) -> Fraction:
        return self.mean_of(self.setting.people())

    @cached_property
    def worst(self) -> Fraction:
        return self.worst_of(self.setting.people())

    @cached_property
    def group_means(self) -> dict[str, Fraction]:
        groups = {group: self.setting.people(group=group) for group in self.setting.groups()}
        return {group: self.mean_of(people) for group, people in groups.items() if people.total}

    @property
    def gap(self) -> Fraction:
        means = self.group_means.values()
        return max(means) - min(means) if means else ZERO

    @cached_property
    def loads(self) -> dict[int, Fraction]:
        """The demand that each facility in use serves."""
        parts = defaultdict(list)
        for facility, demand in zip(self.facilities.tolist(), self.setting.demand, strict=True):
            parts[facility].append(demand)
        return {facility: total(demands) for facility, demands in parts.items() if facility >= 0}
