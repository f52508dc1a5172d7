"""Reduced-cost fixing (Crowder, Johnson and Padberg, 1983): which pairs the prices leave in doubt.

A pair's reduced cost is how much more it costs, at the best prices, than its zone's cheapest
option. An assignment that uses the pair costs at least the bound plus that much.
"""

from dataclasses import dataclass

import numpy as np

from ecp_audit.budget import checkpoint
from ecp_audit.schema.column import Floats, Indices
from ecp_audit.solve.dual.column_generation import Relaxation
from ecp_audit.solve.dual.masters import Fractional
from ecp_audit.solve.dual.pricing import PricingProblem


@dataclass(frozen=True)
class Selection:
    """Sorted pairs. Any other pair outside the base has a reduced cost of `beyond` or more."""

    zones: Indices
    pairs: Indices
    reduced: Floats
    beyond: float


class ReducedCosts:
    """`base` is the LP's solution made whole, `cheapest_moves` the cost of leaving it.

    `ranked` lists the zones from the most doubtful. No assignment costs less than `bound`.
    """

    def __init__(self, pricing: PricingProblem, relaxation: Relaxation) -> None:
        self.pricing, self.prices = pricing, relaxation.prices
        self.base, split = whole_zones(pricing, relaxation.solution)
        at_home, elsewhere = np.empty((2, len(self.base)))
        for block, matrix in pricing.priced(self.prices, 1, safe=True):
            home = block.cells(self.base)
            at_home[block.zones] = matrix[home]
            matrix[home] = np.inf
            elsewhere[block.zones] = matrix.min(axis=1)
        self.bound = pricing.bound(self.prices, np.minimum(at_home, elsewhere))
        self.cheapest_moves = np.maximum(0, elsewhere - at_home)
        keys = self.cheapest_moves.copy()
        keys[split] = -pricing.demand[split]
        self.ranked = np.argsort(keys, kind="stable")

    def cheapest_move(self, rank: int) -> float:
        """The least reduced cost of a move by any zone from this rank on."""
        return float(self.cheapest_moves[self.ranked[rank:]].min(initial=np.inf))

    def select(self, count: int, threshold: float, most_pairs: int) -> Selection:
        """The options with no more than this reduced cost, in the `count` most doubtful zones."""
        zones = np.sort(self.ranked[:count])
        zones = zones[self.cheapest_moves[zones] <= threshold]
        beyond = float(np.delete(self.cheapest_moves, zones).min(initial=np.inf))
        found = [(zones[:0], zones[:0], np.empty(0))]
        for block, matrix in self.pricing.priced(self.prices, 1, zones, safe=True):
            matrix -= matrix.min(axis=1, keepdims=True)
            matrix[block.cells(self.base)] = -1
            wanted = (matrix <= threshold) & block.inside
            beyond = min(beyond, float(matrix.min(where=~wanted, initial=np.inf)))
            rows, columns = np.nonzero(wanted)
            found.append((block.zones[rows], block.start[rows] + columns, matrix[wanted]))
        most = max(most_pairs, len(zones))
        zones, pairs, costs = (np.concatenate(part) for part in zip(*found, strict=True))
        kept = np.arange(len(pairs))
        if len(pairs) > most:
            order = np.argpartition(costs, most)
            kept, beyond = order[:most], min(beyond, float(costs[order[most]]))
        kept = kept[np.argsort(pairs[kept])]
        return Selection(zones[kept], pairs[kept], np.maximum(costs[kept], 0), beyond)


def whole_zones(pricing: PricingProblem, solution: Fractional) -> tuple[Indices, Indices]:
    """A whole assignment close to a split one, and the split zones.

    Real cities can have thousands of split zones, because many zones share a group mix. From the
    largest down, each takes the option that keeps the running error least, so that none builds up.
    """
    pairs, first, which = np.unique(solution.pairs, return_index=True, return_inverse=True)
    zones = solution.zones[first]
    amounts = np.bincount(which, solution.amounts)
    base = np.empty_like(pricing.scenario.every_zone)
    order = np.argsort(amounts, kind="stable")
    base[zones[order]] = pairs[order]
    split = np.flatnonzero(np.bincount(zones) > 1)
    if len(split) > len(pricing.limits):
        split = split[np.argsort(-pricing.demand[split], kind="stable")]
        terms = (pricing.factors @ pricing.terms(zones, pairs)).T
        error = np.zeros(pricing.rows)
        starts, ends = np.searchsorted(zones, [split, split + 1])
        for zone, start, end in zip(split, starts, ends, strict=True):
            checkpoint()
            errors = error + terms[start:end] - amounts[start:end] @ terms[start:end]
            best = (errors * errors).sum(axis=1).argmin()
            base[zone], error = pairs[start + best], errors[best]
    return base, split
