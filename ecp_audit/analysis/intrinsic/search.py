"""Listing the minimal contradictions of one region.

A walk over chains of pushes proposes sets of rules; `Comparisons.refute` alone decides. Only chains
that stay above their start are walked: a chain that dips is better started after the dip, and a
climbing cycle can always be entered at a point from which it never dips.
"""

from collections import defaultdict
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from fractions import Fraction
from itertools import product
from math import ceil, floor, inf

from ecp_audit.analysis.intrinsic.proof import Comparisons, Push
from ecp_audit.budget import Budget
from ecp_audit.results.certificate import Contradiction
from ecp_audit.solve.deletion import deletion_filter

Ids = frozenset[str]

# The work of one step of the walk, in rough seconds.
_STEP = 1e-6
# What writing out a proof costs for each of its rules, in steps of the walk.
_PROOF_STEPS = 40


@dataclass(frozen=True)
class Ascent:
    """These rules hold the last group's mean `height` ticks above the first's."""

    groups: tuple[str, ...]
    height: int = 0
    rules: Ids = frozenset()

    def extended(self, push: Push) -> "Ascent":
        return Ascent((*self.groups, push.high), self.height + push.by, self.rules | {push.rule})


class Search:
    """Adds to `found`. The walk answers to `budget`, and making a proof minimal to `proving`."""

    def __init__(
        self,
        comparisons: Comparisons,
        found: dict[Ids, Contradiction],
        budget: Budget,
        proving: Budget,
    ) -> None:
        self._comparisons, self._found = comparisons, found
        self._budget, self._proving = budget, proving
        self._found_with: dict[str, list[Ids]] = defaultdict(list)
        self._leaving: dict[str, list[Push]] = defaultdict(list)
        for push in comparisons.pushes:
            self._leaving[push.low].append(push)
        self._arriving: dict[str, list[Ascent]] = defaultdict(list)
        self._ceiling_sets: dict[tuple[str, int], list[Ids]] = {}

    def run(self) -> bool:
        """Whether all were found. The first is free, so that a walk cut short is never empty."""
        if (proof := self._comparisons.refute(set(self._comparisons.ids))) is None:
            return True
        self._keep(proof)
        for rules in () if self._budget.spent else self._proposals():
            self._spend(len(rules))
            if self._budget.spent:
                break
            if not self._is_known(rules):
                self._spend(len(rules) * (5 * len(rules) + _PROOF_STEPS))
                if proof := self._comparisons.refute(rules):
                    self._keep(proof)
        return not self._budget.spent

    def _spend(self, steps: int) -> None:
        self._budget.spend(steps * _STEP)

    def _keep(self, proof: Contradiction) -> None:
        def suffices(rules: list[str]) -> Ids | bool:
            nonlocal proof
            if (shorter := self._comparisons.refute(set(rules))) is None:
                return False
            proof = shorter
            return _members(proof)

        members = frozenset(deletion_filter(sorted(_members(proof)), suffices, self._proving)[0])
        if members not in self._found:
            self._found[members] = proof
            self._found_with[min(members)].append(members)

    def _is_known(self, rules: Ids) -> bool:
        suspects = [found for rule in rules for found in self._found_with[rule]]
        self._spend(len(suspects) // 10)
        return any(found <= rules for found in suspects)

    def _proposals(self) -> Iterator[Ids]:
        if self._comparisons.region.is_one_zone:
            yield from (frozenset([push.rule]) for push in self._comparisons.pushes)
            return
        limits = self._least_failing_heights()
        for start in dict.fromkeys(push.low for push in self._comparisons.pushes if push.by > 0):
            if self._budget.spent:
                return
            yield from self._walk(start, self._heights_needed(start, limits))
        yield from self._pooled()

    def _walk(self, start: str, needed: dict[str, float]) -> Iterator[Ids]:
        chains = [Ascent((start,))]
        while chains and not self._budget.spent:
            chain = chains.pop()
            self._spend(len(chain.groups) + len(self._leaving[chain.groups[-1]]))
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
            limits = list(comparisons.spreads.values())
            if ceiling := ceilings.lowest(everything):
                limits.append(ceiling.bound)
            pools = [
                ceil(most / comparisons.tick)
                for _, most, pool in comparisons.pools
                if group in pool
            ]
            above = [floor(limit / comparisons.tick) + 1 for limit in limits]
            heights[group] = min((*above, *pools), default=inf)
        return heights

    def _heights_needed(self, start: str, limits: dict[str, float]) -> dict[str, float]:
        """A chain from `start` that reaches a group lower than this leads to no contradiction."""
        needed = limits | {start: 1}
        for _ in needed:
            self._spend(len(self._comparisons.pushes) // 10)
            before = dict(needed)
            for push in reversed(self._comparisons.pushes):
                needed[push.low] = max(1, min(needed[push.low], needed[push.high] - push.by))
            if needed == before or self._budget.spent:
                break
        return needed

    def _stops(self, chain: Ascent) -> Iterator[Ids]:
        """The minimal sets of rules that do not let a chain climb this high."""
        group, height = chain.groups[-1], chain.height * self._comparisons.tick
        yield from (frozenset([r]) for r, gap in self._comparisons.spreads.items() if gap < height)
        if (group, chain.height) not in self._ceiling_sets:
            known = self._ceiling_sets[group, chain.height] = []
            for rules in self._ceilings_below(group, height):
                known.append(rules)
                yield rules
        else:
            yield from self._ceiling_sets[group, chain.height]

    def _ceilings_below(self, group: str, height: Fraction) -> Iterator[Ids]:
        """By Reiter's hitting-set tree: any other minimal set lacks a member of each one found."""
        ceilings = self._comparisons.ceilings[group]

        def enough(rules: Collection[str]) -> bool:
            self._spend(3 * len(rules) + len(ceilings.rules) // 10)
            ceiling = ceilings.lowest(rules)
            return ceiling is not None and ceiling.bound < height

        alone = [rule for rule in ceilings.rules if enough([rule])]
        yield from (frozenset([rule]) for rule in alone)
        branches = [(frozenset(ceilings.rules).difference(alone), Ids())]
        while branches and not self._budget.spent:
            pool, kept = branches.pop()
            if not enough(pool) or not (ceiling := ceilings.lowest(pool)):
                continue
            least = frozenset(deletion_filter(ceiling.rules, enough, self._budget)[0])
            yield least
            for rule in sorted(least - kept):
                branches.append((pool - {rule}, kept))
                kept |= {rule}

    def _pooled(self) -> Iterator[Ids]:
        for rule, limit, pool in self._comparisons.pools:
            least = limit / self._comparisons.tick
            ways = [[c.rules for c in self._arriving[g] if c.height >= least] for g in pool]
            yield from (frozenset([rule]).union(*chains) for chains in product(*ways))


def _members(proof: Contradiction) -> Ids:
    return frozenset(
        r for step in proof.steps for r in (step.rule, *step.with_rules) if r is not None
    )
