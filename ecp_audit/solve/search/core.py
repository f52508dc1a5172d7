"""The core problem (Balas and Zemel, 1980): the few options that the prices leave in doubt."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Self

import numpy as np

from ecp_audit.schema.column import Floats, Indices
from ecp_audit.solve.dual.pricing import PricingProblem


@dataclass(frozen=True)
class Core:
    """Options of the free zones, sorted by zone; every other zone stays as in `base`.

    `costs` and `changes` (pairs × constraints) are relative to `base`, which leaves `room` under
    each limit. Constraints that the core cannot break are left out.

    Costs and changes are lowered, and room is raised, by the most that rounding can do to them in
    a sum. So no assignment that meets a limit seems to break it, and no prices, however large, can
    make one seem dearer than it is. The error of `base_cost` is the caller's to allow for.
    """

    base: Indices
    base_cost: float
    zones: Indices
    pairs: Indices
    costs: Floats
    changes: Floats
    room: Floats
    prices: Floats

    @classmethod
    def of(
        cls,
        pricing: PricingProblem,
        base: Indices,
        zones: Indices,
        pairs: Indices,
        prices: Floats,
    ) -> Self:
        """The pairs come sorted by zone, and include each free zone's base."""
        free = np.bincount(zones, minlength=1)[zones] > 1
        zones, pairs = zones[free], pairs[free]
        homes, rows = base[zones], np.arange(len(zones))
        costs, terms = pricing.moves(zones, pairs, homes)
        # The extra last column takes the loads of facilities that have no capacity.
        changes = np.zeros((len(zones), len(pricing.limits) + 1))
        doubts = pricing.error(np.abs(pricing.factors)) @ np.abs(terms)
        changes[:, : pricing.rows] = (pricing.factors @ terms - doubts).T
        costs -= pricing.error(np.abs(costs))
        demand = np.where(pairs == homes, 0, pricing.demand[zones])
        for end, sign in ((pairs, 1), (homes, -1)):
            loads = sign * demand - pricing.error(demand)
            changes[rows, pricing.capacity_of[pricing.slots(end)]] += loads
        base_cost, totals = pricing.totals(base)
        room = pricing.limits - totals + pricing.error(pricing.sizes(base))
        starts = np.flatnonzero(np.diff(zones, prepend=-1))
        most = np.maximum.reduceat(changes[:, :-1], starts).sum(axis=0) if len(zones) else 0
        kept = np.flatnonzero(most > room)
        return cls(base, base_cost, zones, pairs, costs, changes[:, kept], room[kept], prices[kept])

    @cached_property
    def starts(self) -> Indices:
        """The first pair of each free zone."""
        return np.flatnonzero(np.diff(self.zones, prepend=-1))

    @cached_property
    def sizes(self) -> Indices:
        return np.diff(self.starts, append=len(self.zones))

    def options_of(self, free_zone: int) -> slice:
        start = int(self.starts[free_zone])
        return slice(start, start + int(self.sizes[free_zone]))


@dataclass
class Trail:
    """How each node of a level-by-level search was reached."""

    core: Core
    _levels: list[tuple[Indices, Indices]] = field(default_factory=list)

    def add(self, parents: Indices, options: Indices) -> None:
        self._levels.append((parents, options))

    def assignment(self, node: int) -> Indices:
        """The assignment of a node on the last level, with undecided zones as in the base."""
        taken = []
        for parents, options in reversed(self._levels):
            taken.append(options[node])
            node = parents[node]
        pairs = self.core.base.copy()
        pairs[self.core.zones[taken]] = self.core.pairs[taken]
        return pairs


def after(values: Floats) -> Floats:
    """For each row, the sum of the rows after it."""
    totals = np.zeros(values.shape)
    totals[:-1] = np.cumsum(values[:0:-1], axis=0)[::-1]
    return totals
