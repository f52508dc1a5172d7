"""Rules that change nothing: they can never bind, or another rule implies them in every city."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from ecp_audit.analysis.intrinsic.regions import Region, Terms
from ecp_audit.budget import Budget
from ecp_audit.schema.rules import HardRule

States = frozenset[str | None]


@dataclass(frozen=True)
class Implication:
    """In `states`, an allocation that meets `stronger` meets `weaker`, on the conditions below."""

    stronger: HardRule
    weaker: HardRule
    states: States

    @property
    def if_all_reached(self) -> bool:
        """Only a share counts a zone that has no route. Such a zone is a finding of its own."""
        return self.weaker.promise.share is not None and self.stronger.promise.share is None

    @property
    def if_shares_add_up(self) -> bool:
        """Rounded shares are used as written, and the groups then do not quite make the whole."""
        weaker = self.weaker.promise
        pooled = (weaker.mean, weaker.share) != (None, None) and not weaker.per_group
        return self.stronger.promise.per_group and pooled and self.weaker.groups is None


def why_never_binding(rule: HardRule) -> str | None:
    """Why every allocation of every city meets this rule, if it does."""
    lead = rule.promise.lead
    if Region.of(rule).is_one_zone and (rule.compares_groups or (lead and lead.by == 0)):
        return "it covers one zone, in which every group has the same time"
    return rule.why_vacuous


def implications(
    rules: Sequence[HardRule], in_force: Mapping[str, States], budget: Budget
) -> Iterator[Implication]:
    """The implied rules, last first, until the deadline. All of them can be dropped together.

    `in_force` has each rule's states. Of two rules that say the same, the later is the implied one.
    """
    binding = [(rule, Terms.of(rule)) for rule in rules if why_never_binding(rule) is None]
    kept = dict(in_force)
    for weaker, inner in budget.during(binding[::-1]):
        enough, lead = weaker.harmless_time, inner.promise.lead
        named = {*(lead[:2] if lead else weaker.groups or ())}
        for stronger, outer in binding:
            if not kept[weaker.id]:
                break
            capped = outer.longest is not None and enough is not None and outer.longest <= enough
            implied = (capped and inner.region.within([outer.region])) or (
                inner.region == outer.region and stronger.is_as_tight_as(weaker)
            )
            if not implied or stronger is weaker or not _counts_all(outer, named):
                continue
            if states := kept[weaker.id] & kept[stronger.id]:
                kept[weaker.id] -= states
                yield Implication(stronger, weaker, states)


def _counts_all(rule: Terms, groups: set[str]) -> bool:
    """Whether a rule counts these groups. None at all stands for everyone."""
    if rule.groups is None or rule.promise.lead:
        return True
    return bool(groups) and groups.issubset(rule.groups)
