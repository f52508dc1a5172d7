"""Listing the minimal contradictions of one region.

A walk over chains of pushes proposes sets of rules; `Comparisons.refute` alone decides. Only chains
that stay above their start are walked: a chain that dips is better started after the dip, and a
climbing cycle can always be entered at a point from which it never dips.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from itertools import product
from math import ceil, floor, inf

from ecp_audit.analysis.intrinsic.effort import Effort
from ecp_audit.analysis.intrinsic.proof import Comparisons, Push
from ecp_audit.results.certificate import Contradiction

Ids = frozenset[str]

# What writing out a proof costs for each of its rules, in steps of the walk.
_PROOF_STEPS = 40


@dataclass(frozen=True)
class Chain:
    """These rules hold the last group's mean `height` ticks above the first's."""

    groups: tuple[str, ...]
    height: int = 0
    rules: Ids = frozenset()

    def extended(self, push: Push) -> "Chain":
        return Chain((*self.groups, push.high), self.height + push.by, self.rules | {push.rule})


class Search:
    def __init__(self, comparisons: Comparisons, effort: Effort) -> None:
        self.found: dict[Ids, Contradiction] = {}
        self._comparisons = comparisons
        self._effort = effort
        self._found_with: dict[str, list[Ids]] = defaultdict(list)
        self._leaving: dict[str, list[Push]] = defaultdict(list)
        for push in comparisons.pushes:
            self._leaving[push.low].append(push)
        self._arriving: dict[str, list[Chain]] = defaultdict(list)
        self._ceiling_sets: dict[tuple[str, int], list[Ids]] = {}

    def run(self) -> None:
        """Fill `found`. The first is free, so that a search cut short is never empty."""
        if (proof := self._comparisons.refute(set(self._comparisons.ids))) is None:
            return
        self._keep(proof)
        for rules in self._proposals():
            self._effort.spend(len(rules))
            if not self._is_known(rules):
                self._effort.spend(len(rules) * (5 * len(rules) + _PROOF_STEPS))
                if proof := self._comparisons.refute(rules):
                    self._keep(proof)

    def _keep(self, proof: Contradiction) -> None:
        members = _members(proof)
        for rule in sorted(members):
            if rule in members and (shorter := self._comparisons.refute(members - {rule})):
                proof, members = shorter, _members(shorter)
        if members not in self.found:
            self.found[members] = proof
            self._found_with[min(members)].append(members)

    def _is_known(self, rules: Ids) -> bool:
        suspects = [found for rule in rules for found in self._found_with[rule]]
        self._effort.spend(len(suspects) // 10)
        return any(found <= rules for found in suspects)

    def _proposals(self) -> Iterator[Ids]:
        if self._comparisons.region.is_one_zone:
            yield from (frozenset([push.rule]) for push in self._comparisons.pushes)
            return
        limits = self._least_failing_heights()
        for start in dict.fromkeys(push.low for push in self._comparisons.pushes if push.by > 0):
            yield from self._walk(start, self._heights_needed(start, limits))
        yield from self._pooled()

    def _walk(self, start: str, needed: dict[str, float]) -> Iterator[Ids]:
        chains = [Chain((start,))]
        while chains:
            chain = chains.pop()
            self._effort.spend(len(chain.groups) + len(self._leaving[chain.groups[-1]]))
            if self._is_known(chain.rules):
                continue
            if chain.rules:
                self._arriving[chain.groups[-1]].append(chain)
                yield from (chain.rules | stop for stop in self._stops(chain))
            for push in self._leaving[chain.groups[-1]]:
                height = chain.height + push.by
                if height <= 0 or push.rule in chain.rules:
                    continue
                if push.high == start:
                    yield chain.rules | {push.rule}
                elif height >= needed[push.high] and push.high not in chain.groups:
                    chains.append(chain.extended(push))

    def _least_failing_heights(self) -> dict[str, float]:
        """For each group, the least height in ticks at which it can take part in a breach."""
        comparisons, everything = self._comparisons, set(self._comparisons.ids)
        heights: dict[str, float] = {}
        for group, ceilings in comparisons.ceilings.items():
            limits = [rule.max_gap for rule in comparisons.spreads]
            if ceiling := ceilings.lowest(everything):
                limits.append(ceiling.bound)
            pools = [
                ceil(r.max / comparisons.tick) for r, pool in comparisons.pools if group in pool
            ]
            above = [floor(limit / comparisons.tick) + 1 for limit in limits]
            heights[group] = min((*above, *pools), default=inf)
        return heights

    def _heights_needed(self, start: str, limits: dict[str, float]) -> dict[str, float]:
        """A chain from `start` that reaches a group lower than this leads to no contradiction."""
        needed = limits | {start: 1}
        for _ in needed:
            self._effort.spend(len(self._comparisons.pushes) // 10)
            before = dict(needed)
            for push in reversed(self._comparisons.pushes):
                needed[push.low] = max(1, min(needed[push.low], needed[push.high] - push.by))
            if needed == before:
                break
        return needed

    def _stops(self, chain: Chain) -> Iterator[Ids]:
        """The minimal sets of rules that do not let a chain climb this high."""
        group, height = chain.groups[-1], chain.height * self._comparisons.tick
        yield from (frozenset([r.id]) for r in self._comparisons.spreads if r.max_gap < height)
        if (group, chain.height) not in self._ceiling_sets:
            known = self._ceiling_sets[group, chain.height] = []
            for rules in self._ceilings_below(group, height):
                known.append(rules)
                yield rules
        else:
            yield from self._ceiling_sets[group, chain.height]

    def _ceilings_below(self, group: str, height: Fraction) -> Iterator[Ids]:
        """By a hitting-set tree: any other minimal set lacks a member of each one found."""
        ceilings = self._comparisons.ceilings[group]

        def enough(rules: Ids) -> bool:
            self._effort.spend(3 * len(rules) + len(ceilings.rules) // 10)
            ceiling = ceilings.lowest(rules)
            return ceiling is not None and ceiling.bound < height

        alone = [rule for rule in ceilings.rules if enough(frozenset([rule]))]
        yield from (frozenset([rule]) for rule in alone)
        branches = [(frozenset(ceilings.rules).difference(alone), Ids())]
        while branches:
            pool, kept = branches.pop()
            if not enough(pool) or not (ceiling := ceilings.lowest(pool)):
                continue
            least = frozenset(ceiling.rules)
            for rule in ceiling.rules:
                least = least - {rule} if enough(least - {rule}) else least
            yield least
            for rule in sorted(least - kept):
                branches.append((pool - {rule}, kept))
                kept |= {rule}

    def _pooled(self) -> Iterator[Ids]:
        for rule, pool in self._comparisons.pools:
            least = rule.max / self._comparisons.tick
            assignments = [[c.rules for c in self._arriving[g] if c.height >= least] for g in pool]
            yield from (frozenset([rule.id]).union(*chains) for chains in product(*assignments))


def _members(proof: Contradiction) -> Ids:
    return frozenset(
        r for step in proof.steps for r in (step.rule, *step.with_rules) if r is not None
    )
