"""The best prices for the coupling constraints, by column generation (Gilmore and Gomory, 1961).

At fixed prices every zone simply takes its cheapest option, and the total is a Lagrangian bound on
the mean. `ReducedCosts` proves it from the prices, so it holds whatever the LP solver's tolerances.
"""

from dataclasses import dataclass

import numpy as np

from ecp_audit.budget import Budget
from ecp_audit.schema.column import Floats
from ecp_audit.solve.dual.masters import DantzigWolfeMaster, Fractional, Master, SiftingMaster
from ecp_audit.solve.dual.pricing import PricingProblem
from ecp_audit.solve.dual.warm_start import LAST_BLUR, warm_prices
from ecp_audit.solve.outcome import FarkasCertificate
from ecp_audit.solve.proofs.farkas import refute_with_prices

# A cold simplex is as quick for fewer zones, and Newton's method is cubic in the constraints.
_FEWEST_ZONES_TO_WARM, _MOST_LIMITS_TO_WARM = 100, 1_200
# Options this close in priced time may change places as the warm prices are made exact.
_NEAR_TIE = 8 * LAST_BLUR
# An excess below the LP solver's own tolerance is none.
_NO_EXCESS = 1e-10
# Real cities converge in 10 to 25 rounds. This only ends a run that rounding keeps going.
_MOST_ROUNDS = 1_000
# The price of an excess, raised while one remains. Starting high would spoil the conditioning.
_PENALTIES = (1e3, 1e5, 1e7)


@dataclass(frozen=True)
class Relaxation:
    """`solution` may split zones. `value`, in units of `mean_unit`, is no proven bound."""

    prices: Floats
    value: float
    solution: Fractional
    master: Master


def relax(pricing: PricingProblem, budget: Budget) -> Relaxation | FarkasCertificate | None:
    """The best prices, or a Farkas certificate for the problem. None if time ran out."""
    master, found = _start(pricing, budget), None
    if isinstance(master, FarkasCertificate):
        return master
    for penalty in _PENALTIES:
        master.weigh(1, penalty, penalty)
        found = converge(master, budget) or found
        if found is None or master.excess.sum() <= _NO_EXCESS:
            break
        if penalty == _PENALTIES[0] and (proof := _least_excess(master, budget)):
            return proof
    return found


def refute_by_prices(pricing: PricingProblem, budget: Budget) -> FarkasCertificate | None:
    master = _start(pricing, budget)
    return master if isinstance(master, FarkasCertificate) else _least_excess(master, budget)


def _start(pricing: PricingProblem, budget: Budget) -> Master | FarkasCertificate:
    if not len(pricing.limited):
        return DantzigWolfeMaster(pricing)
    # A large city takes seconds here, and is asked about the same constraints more than once.
    known, key = pricing.scenario.warm_prices, pricing.problem.constraints
    if (prices := known.get(key)) is None:
        prices = starting_prices(pricing, np.full(len(pricing.limits), _PENALTIES[0]), budget)
        known.clear()
        known |= {} if budget.expired else {key: prices}
    if prices.max() > _PENALTIES[0] / 2 and (proof := refute_with_prices(pricing, prices)):
        return proof
    return master_near(pricing, prices)


def starting_prices(pricing: PricingProblem, ceilings: Floats, budget: Budget) -> Floats:
    """Nearly the best prices where a warm start pays, and otherwise zeros."""
    if len(pricing.demand) < _FEWEST_ZONES_TO_WARM or len(ceilings) > _MOST_LIMITS_TO_WARM:
        return np.zeros(len(ceilings))
    return warm_prices(pricing, ceilings, budget)


def master_near(pricing: PricingProblem, prices: Floats) -> SiftingMaster:
    """A master that starts from these prices, with a move for each near tie."""
    master = SiftingMaster(pricing, pricing.cheapest(prices, 1)[0])
    for block, matrix in pricing.priced(prices, 1) if prices.any() else ():
        home = block.cells(master.home)
        near_ties = matrix < (matrix[home] + _NEAR_TIE * pricing.demand[block.zones])[:, None]
        near_ties[home] = False
        rows, columns = np.nonzero(near_ties)
        master.add_moves(block.zones[rows], block.start[rows] + columns)
    return master


def _least_excess(master: Master, budget: Budget) -> FarkasCertificate | None:
    """Minimise the excess alone. If some must remain, the prices say why."""
    master.weigh(0, 1, 1)
    found = converge(master, budget)
    if found is None or master.excess.sum() <= 0:
        return None
    return refute_with_prices(master.pricing, found.prices)


def converge(master: Master, budget: Budget) -> Relaxation | None:
    """Add columns until the bound meets the master's value."""
    pricing, best = master.pricing, None
    for rounds_left in reversed(range(_MOST_ROUNDS)):
        prices = None if budget.expired else master.solve(budget)
        if prices is None:
            return None
        pairs, priced = pricing.cheapest(prices, master.cost_weight)
        bound = float(priced.sum() - prices @ master.limits)
        if best is None or bound > best[1]:
            best = prices, bound
        # Short of a cost, any clearly positive bound is already a proof.
        enough = 1e-8 * master.value if master.cost_weight else max(master.value / 10, 1e-13)
        closed = master.value - best[1] <= enough or (not master.cost_weight and master.value <= 0)
        if closed or not rounds_left or not master.offer(pairs, priced, prices):
            return Relaxation(*best, master.solution(), master)
    return None
