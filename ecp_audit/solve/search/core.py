"""The core: the few zones and options that the prices leave in doubt, as a small problem."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Self

import numpy as np

from ecp_audit.schema.column import Floats, Indices
from ecp_audit.solve.dual.pricing import PricingProblem

# Searches in floats let a limit be missed by this much, so as not to lose an allocation on it.
TOLERANCE = 1e-12


@dataclass(frozen=True)
class Core:
    """Options of the free zones, sorted by zone; every other zone stays as in `base`.

    `costs` and `changes` (pairs × constraints) are relative to `base`, which leaves `room` under
    each limit. Constraints that the core cannot break are left out.
    """

    base: Indices
    zones: Indices
    facilities: Indices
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
        facilities: Indices,
        prices: Floats,
    ) -> Self:
        """The pairs come sorted by zone, and include each free zone's base."""
        free = np.bincount(zones, minlength=1)[zones] > 1
        zones, facilities = zones[free], facilities[free]
        homes, pairs = base[zones], np.arange(len(zones))
        # The extra last column takes the loads of facilities that have no capacity.
        changes = np.zeros((len(zones), len(pricing.limits) + 1))
        terms = pricing.terms(zones, facilities) - pricing.terms(zones, homes)
        changes[:, : pricing.rows] = (pricing.factors @ terms).T
        changes[pairs, pricing.capacity_of[facilities]] += pricing.demand[zones]
        changes[pairs, pricing.capacity_of[homes]] -= pricing.demand[zones]
        room = pricing.limits - pricing.totals(base)[1]
        starts = np.flatnonzero(np.diff(zones, prepend=-1))
        most = np.maximum.reduceat(changes[:, :-1], starts).sum(axis=0) if len(zones) else 0
        kept = np.flatnonzero(most > room)
        costs = pricing.costs(zones, facilities) - pricing.costs(zones, homes)
        return cls(base, zones, facilities, costs, changes[:, kept], room[kept], prices[kept])

    @cached_property
    def starts(self) -> Indices:
        """The first pair of each free zone."""
        return np.flatnonzero(np.diff(self.zones, prepend=-1))

    @cached_property
    def sizes(self) -> Indices:
        return np.diff(self.starts, append=len(self.zones))

    def pairs_of(self, free_zone: int) -> slice:
        start = int(self.starts[free_zone])
        return slice(start, start + int(self.sizes[free_zone]))


@dataclass
class Trail:
    """How each node of a level-by-level search was reached."""

    core: Core
    _levels: list[tuple[Indices, Indices]] = field(default_factory=list)

    def add(self, parents: Indices, pairs: Indices) -> None:
        self._levels.append((parents, pairs))

    def allocation(self, node: int) -> Indices:
        """The allocation of a node on the last level, with undecided zones as in the base."""
        taken = []
        for parents, pairs in reversed(self._levels):
            taken.append(pairs[node])
            node = parents[node]
        facilities = self.core.base.copy()
        facilities[self.core.zones[taken]] = self.core.facilities[taken]
        return facilities


def after(values: Floats) -> Floats:
    """For each row, the sum of the rows after it."""
    totals = np.zeros(values.shape)
    totals[:-1] = np.cumsum(values[:0:-1], axis=0)[::-1]
    return totals
