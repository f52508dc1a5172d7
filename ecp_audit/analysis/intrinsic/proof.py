"""Deciding whether a set of rules is contradictory in one region, with the proof.

The rules are difference constraints, solved by Bellman-Ford: a cycle that climbs is the proof.
"""

from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from fractions import Fraction
from itertools import permutations
from math import lcm
from typing import NamedTuple

from ecp_audit.analysis.intrinsic import steps
from ecp_audit.analysis.intrinsic.ceilings import Ceilings
from ecp_audit.analysis.intrinsic.regions import Region, Terms
from ecp_audit.budget import checkpoint
from ecp_audit.results.certificate import Contradiction, Step


class Push(NamedTuple):
    """mean(high) ≥ mean(low) + by, counted in whole ticks."""

    rule: str
    low: str
    high: str
    by: int


class Comparisons:
    """The rules as difference constraints on the groups' means over one region.

    `spreads` are the parity rules over all groups. Some group's mean can always be zero, so they
    push nobody up and only limit how far a chain may climb. `pools` are the limits on the mean of
    several named groups together.
    """

    def __init__(self, region: Region, rules: Sequence[Terms]) -> None:
        self.region = region
        self.ids = [rule.id for rule in rules]
        local = [rule for rule in rules if rule.region == region]
        self._leads = {rule.id: lead for rule in local if (lead := rule.promise.lead)}
        gaps = [(rule, gap) for rule in local if (gap := rule.promise.mean_gap) is not None]
        sizes = [*(lead.by for lead in self._leads.values()), *(gap for _, gap in gaps)]
        self.tick = Fraction(1, lcm(*(size.denominator for size in sizes)))
        self.pushes = _in_flow_order(list(self._pushes(gaps)))
        self.spreads = {rule.id: gap for rule, gap in gaps if rule.groups is None}
        groups = dict.fromkeys(group for push in self.pushes for group in (push.low, push.high))
        self.ceilings = {group: Ceilings(region, group, rules) for group in groups}
        self.pools = [
            (rule.id, limit, pool)
            for rule in local
            if (limit := rule.promise.mean) and not rule.promise.per_group
            if len(pool := list(dict.fromkeys(rule.groups or ()))) > 1
        ]

    def refute(self, among: Collection[str]) -> Contradiction | None:
        """A proof that these rules cannot all hold, if the analysis has one."""
        checkpoint()
        pushes = [push for push in self.pushes if push.rule in among]
        if self.region.is_one_zone:
            return self._in_one_zone(pushes)
        floors, causes, cycle = _least_means(pushes)
        if cycle:
            return self._proof(self._steps(cycle))
        heights = {group: floor * self.tick for group, floor in floors.items() if floor}
        return self._too_high(heights, causes, among) or self._pool_too_high(heights, causes, among)

    def _pushes(self, gaps: Sequence[tuple[Terms, Fraction]]) -> Iterator[Push]:
        for name, lead in self._leads.items():
            yield Push(name, lead.group, lead.over, int(lead.by / self.tick))
        for rule, gap in gaps:
            checkpoint()
            by, pairs = -int(gap / self.tick), permutations(dict.fromkeys(rule.groups or ()), 2)
            yield from (Push(rule.id, low, high, by) for low, high in pairs)

    def _in_one_zone(self, pushes: Sequence[Push]) -> Contradiction | None:
        for push in pushes:
            if push.by > 0:
                return self._proof([*self._steps([push]), steps.same_zone(push.high, push.low)])
        return None

    def _too_high(
        self, heights: dict[str, Fraction], causes: dict[str, Push], among: Collection[str]
    ) -> Contradiction | None:
        spread = min(
            filter(among.__contains__, self.spreads), key=self.spreads.__getitem__, default=None
        )
        for group, height in heights.items():
            if spread is not None and self.spreads[spread] < height:
                chain = _chain(group, causes)
                closing = steps.difference(spread, group, chain[0].low, self.spreads[spread])
                return self._proof([*self._steps(chain), closing])
            if (ceiling := self.ceilings[group].lowest(among)) and ceiling.bound < height:
                return self._proof([*self._climb(group, causes), steps.ceiling(group, ceiling)])
        return None

    def _pool_too_high(
        self, heights: dict[str, Fraction], causes: dict[str, Push], among: Collection[str]
    ) -> Contradiction | None:
        for rule, limit, pool in self.pools:
            floors = [heights.get(group, Fraction(0)) for group in pool]
            # Every group has some weight, so one above the limit is enough if none is below it.
            if rule in among and min(floors) >= limit and max(floors) > limit:
                climbs = [step for group in pool for step in self._climb(group, causes)]
                last = steps.pooled(rule, pool, limit)
                return self._proof([*climbs, last], max(floors) - limit)
        return None

    def _climb(self, group: str, causes: dict[str, Push]) -> list[Step]:
        chain = _chain(group, causes)
        return [steps.not_negative(chain[0].low), *self._steps(chain)]

    def _steps(self, chain: Sequence[Push]) -> list[Step]:
        return [steps.difference(p.rule, p.low, p.high, -p.by * self.tick) for p in chain]

    def _proof(self, made: list[Step], excess: Fraction | None = None) -> Contradiction:
        used = {step.rule for step in made}
        anchor = next(rule for rule in self._leads if rule in used)
        excess = excess or -sum((Fraction(step.bound) for step in made), Fraction())
        return Contradiction(steps=made, zones_of=anchor, excess=float(excess))


def _in_flow_order(pushes: list[Push]) -> list[Push]:
    """Each push after those that lead to it, but for cycles: a chain then settles in one pass."""
    arriving: dict[str, list[Push]] = defaultdict(list)
    for push in pushes:
        arriving[push.high].append(push)
    ordered: list[Push] = []
    waiting = pushes[::-1]
    while waiting:
        checkpoint()
        if earlier := arriving.pop(waiting[-1].low, None):
            waiting += earlier
        else:
            ordered.append(waiting.pop())
    return list(dict.fromkeys(ordered))


def _least_means(pushes: Sequence[Push]) -> tuple[dict[str, int], dict[str, Push], list[Push]]:
    """Bellman-Ford: each group's least mean, the push that sets it, and any endless climb."""
    floors = {group: 0 for push in pushes for group in (push.low, push.high)}
    causes: dict[str, Push] = {}
    raised = None
    for _ in floors:
        checkpoint()
        raised = None
        for push in pushes:
            if (floor := floors[push.low] + push.by) > floors[push.high]:
                floors[push.high], causes[push.high], raised = floor, push, push.high
        if raised is None:
            break
    if raised is None:
        return floors, causes, []
    for _ in floors:
        raised = causes[raised].low
    return floors, causes, _chain(raised, causes)


def _chain(group: str, causes: dict[str, Push]) -> list[Push]:
    """The pushes that lead up to a group: from one at zero, or once around a cycle."""
    chain = [causes[group]]
    while (low := chain[-1].low) in causes and low != group:
        chain.append(causes[low])
    return chain[::-1]
