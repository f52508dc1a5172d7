"""A set of rules, policies and capacities, and what arithmetic can say about meeting it."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from itertools import product
from math import prod
from typing import Self

import numpy as np

from ecp_audit.schema.city import Policy
from ecp_audit.schema.rules import HardRule, MinimumService
from ecp_audit.verify.exact import total
from ecp_audit.verify.ledger import Refuted, shown
from ecp_audit.verify.minimum import Options, least
from ecp_audit.verify.rules import inequalities, meets
from ecp_audit.verify.service import Service
from ecp_audit.verify.setting import Setting
from ecp_audit.wording import listing

# About a second's work.
_MOST_ENUMERATED = 5000
_MOST_ZONES_ENUMERATED = 40


@dataclass(frozen=True, eq=False)
class Demands:
    """What an allocation must meet. `capacity` is by the facility's index."""

    setting: Setting
    rules: tuple[HardRule, ...]
    policies: tuple[Policy, ...]
    capacity: Mapping[int, Fraction]

    @classmethod
    def everything(cls, setting: Setting) -> Self:
        rules, policies = tuple(setting.rules.values()), tuple(setting.policies.values())
        return cls(setting, rules, policies, setting.capacity)

    def without_rules(self, names: Iterable[str]) -> Self:
        dropped = set(names)
        return replace(self, rules=tuple(rule for rule in self.rules if rule.id not in dropped))

    def breach(self, service: Service) -> str | None:
        """The first thing that an allocation breaks, in words."""
        for policy in self.policies:
            if zones := self.setting.zone_names(service.outside(self.setting.allowed_by(policy))):
                return f"it breaks policy {policy.id} in {listing(zones)}"
        for index, capacity in self.capacity.items():
            if (load := service.loads.get(index, 0)) > capacity:
                name = self.setting.facilities[index]
                return f"it sends {name} {shown(load)}, above its capacity of {shown(capacity)}"
        broken = next((rule for rule in self.rules if not meets(service, rule)), None)
        return f"it breaks rule {broken.id}" if broken else None

    def require_met_by(self, service: Service) -> None:
        if reason := self.breach(service):
            raise Refuted(reason)

    @cached_property
    def dispatchable(self) -> Options:
        """What the policies alone leave to each zone."""
        pairs = self.setting.reach
        for policy in self.policies:
            pairs = pairs & self.setting.allowed_by(policy)
        return Options(self.setting, pairs)

    @cached_property
    def options(self) -> Options:
        """What the policies and the `minimum_service` rules leave to each zone."""
        options = self.dispatchable
        for rule in self.rules:
            if isinstance(rule, MinimumService):
                exempt = ~self.setting.people(rule).present[:, None]
                pairs = options.pairs & (self.setting.clock.within(rule.max) | exempt)
                options = Options(self.setting, pairs)
        return options

    @cached_property
    def easy_answer(self) -> Service | None:
        """Every zone at its nearest option, if that meets everything. No mean is then lower."""
        if self.options.lacking.any() or self.breach(self.options.nearest):
            return None
        return self.options.nearest

    @cached_property
    def plainly_impossible(self) -> str | None:
        """A reason why nothing meets these, if one zone, inequality or total shows it."""
        if zones := self.setting.zone_names(self.options.lacking):
            return f"no facility is left for {listing(zones)}"
        if self.easy_answer:
            return None
        if self.capacity and len(self.capacity) == self.setting.open.sum():
            room = total(self.capacity.values())
            if room < self.setting.people().total:
                return f"the capacities total {shown(room)}, which is less than the demand"
        for rule in self.rules:
            for each in inequalities(self.setting, rule).values():
                unmet = not each.holds(self.options.nearest)
                if unmet and least(self.options, each.terms) > each.limit:
                    return f"no allocation meets {rule.id}"
        return None

    @property
    def few_enough(self) -> bool:
        """Whether the options are so few that `compliant` can try every allocation."""
        counts = self.options.pairs[self.setting.served].sum(axis=1).tolist()
        few = len(counts) <= _MOST_ZONES_ENUMERATED and prod(counts) <= _MOST_ENUMERATED
        return few or 0 in counts

    def compliant(self) -> Iterator[Service]:
        choices = [
            np.flatnonzero(pairs).tolist() if served else [-1]
            for pairs, served in zip(self.options.pairs, self.setting.served, strict=True)
        ]
        services = (Service(self.setting, np.array(each)) for each in product(*choices))
        return (service for service in services if not self.breach(service))
