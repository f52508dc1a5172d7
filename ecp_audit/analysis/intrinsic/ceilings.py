"""How high the rules let one group's mean be."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass
from fractions import Fraction

from ecp_audit.analysis.intrinsic.regions import Region, Terms
from ecp_audit.budget import checkpoint


@dataclass(frozen=True)
class Ceiling:
    bound: Fraction
    rules: tuple[str, ...]


class Ceilings:
    """The rules that bear on the mean of one group over one region."""

    def __init__(self, region: Region, group: str, rules: Iterable[Terms]) -> None:
        checkpoint()
        self._region = region
        self._caps: list[tuple[Fraction, str, Region]] = []
        self._shares: list[tuple[Fraction, str, Fraction]] = []
        self._means: list[Ceiling] = []
        self.rules: list[str] = []
        for rule in rules:
            if (rule.groups is None or group in rule.groups) and self._add(rule, group):
                self.rules.append(rule.id)
        self._caps.sort()
        self._shares.sort()

    def lowest(self, among: Collection[str]) -> Ceiling | None:
        """The lowest ceiling that these rules set together."""
        ceilings = [mean for mean in self._means if mean.rules[0] in among]
        if cap := self.cap(among):
            ceilings.append(self._lowered_by_coverage(cap, among))
        return min(ceilings, key=lambda ceiling: ceiling.bound, default=None)

    def _add(self, rule: Terms, group: str) -> bool:
        if rule.longest is not None:
            self._caps.append((rule.longest, rule.id, rule.region))
            return True
        promise = rule.promise
        # A group may be so small a part of a wider pool that the pool's figure hides it.
        if rule.region != self._region or not (
            promise.per_group or {*(rule.groups or ())} == {group}
        ):
            return False
        if promise.mean is not None:
            self._means.append(Ceiling(promise.mean, (rule.id,)))
        elif promise.share is not None and rule.standard is not None:
            self._shares.append((rule.standard, rule.id, promise.share))
        else:
            return False
        return True

    def cap(self, among: Collection[str]) -> Ceiling | None:
        """The least limit that holds in every zone of the region, under one rule or another."""
        used: dict[str, Region] = {}
        for limit, rule, region in self._caps:
            if rule in among:
                checkpoint()
                used[rule] = region
                if self._region.within(used.values()):
                    return Ceiling(limit, tuple(used))
        return None

    def _lowered_by_coverage(self, cap: Ceiling, among: Collection[str]) -> Ceiling:
        """The mean when each share of demand waits as long as it may, and the rest the cap."""
        bound, rules, covered = cap.bound, cap.rules, Fraction(0)
        for within, rule, share in self._shares:
            if rule in among and within < cap.bound and share > covered:
                bound -= (share - covered) * (cap.bound - within)
                rules, covered = (*rules, rule), share
        return Ceiling(bound, rules)
