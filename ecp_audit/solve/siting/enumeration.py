"""Implicit enumeration (Balas, 1965) of the plans under nearest dispatch, on the prefix polynomial.

The LP bound on a gap between groups is weak, and where sites are few it is far quicker to value
every plan, two sites at a time by a matrix product, and to skip the branches that cannot comply.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ecp_audit.budget import Budget
from ecp_audit.schema.column import Floats, Indices, Mask

# The work of a visit, and of each multiplication in a matrix product, as measured.
_PER_VISIT, _PER_PRODUCT = 1.2e-4, 1e-10


@dataclass
class Enumeration:
    """Offers each plan for which `mix` of the sums is at most `caps`. `offer` may lower the caps.

    The first row is the cost, and the last is the one by which plans are offered.
    """

    mix: Floats
    caps: Floats
    offer: Callable[[Mask], None]
    budget: Budget

    def run(self, opened: Mask, free: Indices, terms: Floats, outside: Floats) -> bool:
        """Of the plans that add some of `free` to `opened`. False if the budget ended first."""
        alive = outside[:, opened].all(axis=1)
        factors, constants = terms[:, :-1][:, alive], terms[:, -1]
        if (self.mix @ (constants + factors.sum(axis=1)) <= self.caps).all():
            self.offer(opened)
        finished = self._visit(opened, free, factors, constants, outside[alive][:, free])
        return finished and not self.budget.spent

    def _visit(
        self, opened: Mask, free: Indices, factors: Floats, constants: Floats, outside: Floats
    ) -> bool:
        """`factors` and `outside` have the prefixes that are still closed, and the free sites."""
        if self.budget.spent:
            return False
        self.budget.spend(_PER_VISIT + _PER_PRODUCT * outside.size * (40 + len(self.mix)))
        now = self.mix @ (constants + factors.sum(axis=1))
        after = self.mix @ (constants[:, None] + factors @ outside)
        self._offer(opened, free[None], after)
        prices = np.sort(after[0] - now[0])
        more = int(np.searchsorted(np.cumsum(prices), self.caps[0] - now[0], side="right")) - 1
        if more < 1:
            return True
        # A site can lower a row by no more than the positive terms that it removes.
        positive = np.maximum(self.mix @ factors, 0)
        gains = positive.sum(axis=1, keepdims=True) - positive @ outside
        reach = np.sort(gains, axis=1)[:, -more - 1 :].sum(axis=1)
        hardest = ((now - self.caps) / (reach + 1e-300)).argmax()
        order = np.argsort(-gains[hardest], kind="stable")
        free, outside, gains = free[order], outside[:, order], gains[:, order]
        later = np.triu(np.broadcast_to(gains[:, None], (len(gains), len(free), len(free))), 1)
        least = after[:, order] - np.sort(later, axis=2)[:, :, -more:].sum(axis=2)
        self.budget.sweep(4 * later.size + 2 * positive.size)
        hopeful = np.flatnonzero((least <= self.caps[:, None])[:, :-1].all(axis=0))
        if more == 1:
            self._pairs(opened, free, hopeful, factors, constants, outside)
            return True
        for at in hopeful.tolist():
            if (least[:, at] <= self.caps).all():
                alive, child = np.flatnonzero(outside[:, at]), opened.copy()
                child[free[at]] = True
                rest = factors[:, alive], constants, outside[alive, at + 1 :]
                if not self._visit(child, free[at + 1 :], *rest):
                    return False
        return not self.budget.spent

    def _pairs(
        self,
        opened: Mask,
        free: Indices,
        firsts: Indices,
        factors: Floats,
        constants: Floats,
        outside: Floats,
    ) -> None:
        """Each of `firsts` with each later site."""
        first, second = np.nonzero(firsts[:, None] < np.arange(len(free)))
        left = outside[:, firsts].T
        sums = np.array([((left * row) @ outside)[first, second] for row in factors])
        self.budget.spend(_PER_PRODUCT * len(factors) * left.size * (len(free) + 10))
        self._offer(opened, free[[firsts[first], second]], self.mix @ (sums + constants[:, None]))

    def _offer(self, opened: Mask, added: Indices, rows: Floats) -> None:
        """Each column has the sites that a plan adds, and its rows."""
        met = np.flatnonzero((rows <= self.caps[:, None]).all(axis=0))
        for at in met[np.argsort(rows[-1, met], kind="stable")].tolist():
            if (rows[:, at] <= self.caps).all() and not self.budget.spent:
                plan = opened.copy()
                plan[added[:, at]] = True
                self.offer(plan)
