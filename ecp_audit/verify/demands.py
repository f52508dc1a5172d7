"""A set of rules, policies and capacities, and what arithmetic can say about meeting it."""

from collections.abc import Container, Iterator, Mapping
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cached_property, lru_cache, reduce
from itertools import product
from math import prod
from typing import Self

import numpy as np

from ecp_audit.budget import checkpoint
from ecp_audit.results.evidence import RowName
from ecp_audit.results.obligation import Obligation, SoftLimit, Tally
from ecp_audit.schema.city import Policy
from ecp_audit.schema.rules import HardRule
from ecp_audit.verify.choices import Choices
from ecp_audit.verify.dispatch import Dispatch
from ecp_audit.verify.exact import ZERO, total
from ecp_audit.verify.ledger import Refuted, require, shown
from ecp_audit.verify.minimum import least
from ecp_audit.verify.rules import (
    Inequality,
    cutoffs,
    inequalities,
    is_best_at_nearest,
    is_linear,
    meets,
    objective,
    soft_inequality,
)
from ecp_audit.verify.setting import Setting
from ecp_audit.wording import listing

# Trying this many allocations of this many zones is a few seconds' work.
_MOST_ENUMERATED = 10_000
_MOST_ZONES_ENUMERATED = 40


@dataclass(frozen=True, eq=False)
class Demands:
    """What an allocation must meet. `capacity` is by the facility's index.

    The other fields are what a claim adds to the instance's own rules, as in an `Obligation`. Only
    a refutation may have a `tally` or `spare` capacity.
    """

    setting: Setting
    rules: tuple[HardRule, ...] = ()
    policies: tuple[Policy, ...] = ()
    capacity: Mapping[int, Fraction] = field(default_factory=dict)
    conditions: tuple[HardRule, ...] = ()
    soft_limits: tuple[SoftLimit, ...] = ()
    tally: Tally | None = None
    spare: Fraction = ZERO

    @classmethod
    def everything(cls, setting: Setting) -> Self:
        rules, policies = tuple(setting.rules.values()), tuple(setting.policies.values())
        return cls(setting, rules, policies, setting.capacity)

    def without_rules(self, names: Container[str]) -> Self:
        return replace(self, rules=tuple(rule for rule in self.rules if rule.id not in names))

    def without_policies(self, names: Container[str]) -> Self:
        return replace(self, policies=tuple(p for p in self.policies if p.id not in names))

    def also(self, *added: HardRule | SoftLimit) -> Self:
        soft = (each for each in added if isinstance(each, SoftLimit))
        hard = (each for each in added if not isinstance(each, SoftLimit))
        return replace(
            self, conditions=(*self.conditions, *hard), soft_limits=(*self.soft_limits, *soft)
        )

    def obligation(self) -> Obligation:
        """All that a weighted sum can express."""
        setting, soft = self.setting, tuple(s for s in self.soft_limits if is_linear(s.rule))
        where = setting.city, setting.state, setting.sites, setting.moved
        own = self.rules, self.policies, self.capacity
        return Obligation(*where, *own, self.conditions, soft, self.tally, self.spare)

    @property
    def is_linear(self) -> bool:
        return all(is_linear(soft.rule) for soft in self.soft_limits)

    @cached_property
    def rows(self) -> dict[RowName, Inequality]:
        rows = {
            RowName(groups=[*groups], **{kind: rule.id}): inequality
            for kind, rules in (("rule", self.rules), ("condition", self.conditions))
            for rule in rules
            for groups, inequality in inequalities(self.setting, rule).items()
        }
        linear = (soft for soft in self.soft_limits if is_linear(soft.rule))
        return rows | {RowName(condition=s.id): soft_inequality(self.setting, s) for s in linear}

    @property
    def limits(self) -> tuple[HardRule, ...]:
        return *self.rules, *self.conditions

    @property
    def blamed_policies(self) -> list[str]:
        return [policy.id for policy in self.policies if not policy.required]

    def breach(self, dispatch: Dispatch) -> str | None:
        """The first thing that an allocation breaks, in words."""
        for policy in self.policies:
            if zones := Choices.anywhere(self.setting).under(policy).broken_by(dispatch):
                return f"it breaks policy {policy.id} in {listing(zones)}"
        for index, capacity in self.capacity.items():
            if (load := dispatch.loads.get(index, 0)) > capacity:
                name = self.setting.facilities[index]
                return f"it sends {name} {shown(load)}, above its capacity of {shown(capacity)}"
        broken = next((rule.id for rule in self.limits if not meets(dispatch, rule)), None)
        broken = broken or next((s.id for s in self.soft_limits if _is_over(dispatch, s)), None)
        return f"it breaks rule {broken}" if broken else None

    def rule(self, name: str) -> HardRule:
        for rule in self.rules:
            if rule.id == name:
                return rule
        raise Refuted(f"the certificate uses {name!r}, which is not one of the finding's rules")

    def limited(self, name: str) -> int:
        """The index of a facility whose capacity is one of these."""
        facility = self.setting.facility(name)
        require(facility in self.capacity, f"the finding holds no capacity for {name}")
        return facility

    @cached_property
    def dispatchable(self) -> Choices:
        """What the policies alone leave to each zone."""
        return reduce(Choices.under, self.policies, Choices.anywhere(self.setting))

    @cached_property
    def options(self) -> Choices:
        """What the policies and the rules on single zones leave to each zone."""
        options = self.dispatchable
        for cutoff, zones in cutoffs(self.setting, self.limits):
            options = options.within(cutoff, zones)
        return options

    @cached_property
    def easy_answer(self) -> Dispatch | None:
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
            room = total(self.capacity.values()) + self.spare
            if room < self.setting.people().total:
                return f"the capacities total {shown(room)}, which is less than the demand"
        for soft in self.soft_limits:
            if is_best_at_nearest(soft.rule) and _is_over(self.options.nearest, soft):
                return f"no allocation meets {soft.id}"
        for name, each in self.rows.items():
            unmet = not each.holds(self.options.nearest)
            if unmet and least(self.options, each.terms) > each.limit:
                return f"no allocation meets {name.rule or name.condition}"
        return None

    @property
    def few_enough(self) -> bool:
        """Whether the options are so few that `compliant` can try every allocation."""
        counts = self.options.counts[self.setting.served].tolist()
        few = len(counts) <= _MOST_ZONES_ENUMERATED and prod(counts) <= _MOST_ENUMERATED
        return few or 0 in counts

    def compliant(self) -> Iterator[Dispatch]:
        return (each for each in self._every_allocation() if not self.breach(each))

    def _every_allocation(self) -> Iterator[Dispatch]:
        served = enumerate(self.setting.served)
        choices = [self.options.of(zone).values() if kept else [-1] for zone, kept in served]
        return (_remembered(self.setting, pairs) for pairs in product(*choices))


@lru_cache(maxsize=_MOST_ENUMERATED)
def _remembered(setting: Setting, pairs: tuple[int, ...]) -> Dispatch:
    """A frontier's points are all tried against the same allocations, which keep their sums."""
    checkpoint()
    return Dispatch(setting, np.array(pairs))


def _is_over(dispatch: Dispatch, soft: SoftLimit) -> bool:
    return objective(dispatch, soft.rule, soft.k) > soft.limit
