"""Which zones and options the best prices leave in doubt.

A pair's *regret* (its reduced cost) is how much more it costs, at those prices, than its zone's
cheapest option. An allocation that uses the pair costs at least the bound plus that regret.
"""

from dataclasses import dataclass

import numpy as np

from ecp_audit.schema.column import Floats, Indices
from ecp_audit.solve.dual.column_generation import Relaxation
from ecp_audit.solve.dual.masters import Fractional
from ecp_audit.solve.dual.pricing import PricingProblem


@dataclass(frozen=True)
class Selection:
    """Pairs sorted by zone. Any other pair outside the base has a regret of `beyond` or more."""

    zones: Indices
    facilities: Indices
    reduced: Floats
    beyond: float


class ReducedCosts:
    """`base` is the LP's solution made whole, `cheapest_moves` the cost of leaving it.

    `ranked` lists the zones from the most doubtful.
    """

    def __init__(self, pricing: PricingProblem, relaxation: Relaxation) -> None:
        self.pricing, self.prices = pricing, relaxation.prices
        self.base, split = whole_zones(pricing, relaxation.solution)
        self.cheapest_moves = np.empty(len(self.base))
        for block, matrix in pricing.priced(self.prices, 1):
            home = np.arange(len(block)), self.base[block]
            at_home = matrix[home]
            matrix[home] = np.inf
            self.cheapest_moves[block] = np.maximum(0, matrix.min(axis=1) - at_home)
        keys = self.cheapest_moves.copy()
        keys[split] = -pricing.demand[split]
        self.ranked = np.argsort(keys, kind="stable")

    def cheapest_move(self, rank: int) -> float:
        """The least regret of a move by any zone from this rank on."""
        return float(self.cheapest_moves[self.ranked[rank:]].min(initial=np.inf))

    def select(self, count: int, threshold: float, most_pairs: int) -> Selection:
        """The options with no more than this regret, in the `count` most doubtful zones."""
        zones = np.sort(self.ranked[:count])
        zones = zones[self.cheapest_moves[zones] <= threshold]
        beyond = float(np.delete(self.cheapest_moves, zones).min(initial=np.inf))
        width = len(self.pricing.capacity_of)
        cells, reduced = [np.empty(0, dtype=np.intp)], [np.empty(0)]
        for block, matrix in self.pricing.priced(self.prices, 1, zones):
            matrix -= matrix.min(axis=1, keepdims=True)
            matrix[np.arange(len(block)), self.base[block]] = -1
            wanted = (matrix <= threshold) & (matrix < np.inf)
            beyond = min(beyond, float(matrix.min(where=~wanted, initial=np.inf)))
            rows, facilities = np.nonzero(wanted)
            cells.append(block[rows] * width + facilities)
            reduced.append(matrix[wanted])
        found, costs = np.concatenate(cells), np.concatenate(reduced)
        if len(found) > (most := max(most_pairs, len(zones))):
            order = np.argpartition(costs, most)
            kept, beyond = np.sort(order[:most]), min(beyond, float(costs[order[most]]))
            found, costs = found[kept], costs[kept]
        zones, facilities = np.divmod(found, width)
        return Selection(zones, facilities, np.maximum(costs, 0), beyond)


def whole_zones(pricing: PricingProblem, solution: Fractional) -> tuple[Indices, Indices]:
    """A whole allocation close to a split one, and the split zones.

    Real cities can have thousands of split zones, because many zones share a group mix. From the
    largest down, each takes the option that keeps the running error least, so that none builds up.
    """
    width = len(pricing.capacity_of)
    cells, which = np.unique(solution.zones * width + solution.facilities, return_inverse=True)
    zones, facilities = np.divmod(cells, width)
    amounts = np.bincount(which, solution.amounts)
    base = np.empty_like(pricing.scenario.every_zone)
    order = np.argsort(amounts, kind="stable")
    base[zones[order]] = facilities[order]
    split = np.flatnonzero(np.bincount(zones) > 1)
    if len(split) > len(pricing.limits):
        split = split[np.argsort(-pricing.demand[split], kind="stable")]
        terms = (pricing.factors @ pricing.terms(zones, facilities)).T
        error = np.zeros(pricing.rows)
        starts, ends = np.searchsorted(zones, [split, split + 1])
        for zone, start, end in zip(split, starts, ends, strict=True):
            errors = error + terms[start:end] - amounts[start:end] @ terms[start:end]
            best = (errors * errors).sum(axis=1).argmin()
            base[zone], error = facilities[start + best], errors[best]
    return base, split
