"""The Lagrangian bound for p-median (Cornuéjols, Fisher and Nemhauser, 1977), by subgradient.

It rules most sites out before any LP is built. Give each zone a multiplier. No plan saves more than
the multipliers plus what each of its sites saves above them, so a knapsack gives a bound.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ecp_audit.budget import Budget, checkpoint
from ecp_audit.schema.column import Floats, Mask
from ecp_audit.solve.siting.master import BendersMaster
from ecp_audit.solve.siting.set_function import MARGIN, SiteConstraint

# Between rounds, sites are eliminated and the incumbent improved, which makes later steps cheaper.
_STEPS_PER_ROUND = 20
# The step is halved after this many that do not raise the bound.
_PATIENCE = 5
# This much of the last direction is kept, which damps the zigzag of plain subgradients.
_DEFLECTION = 0.5
# A limit that this many rounds do not show to be out of reach seldom is.
_ROUNDS = 6
_OVERSHOOT = 0.1


@dataclass(frozen=True)
class LagrangianBound:
    """No set within the budget goes below `bound`, nor below `if_open` with that site.

    `chosen` is the set that the multipliers favour.
    """

    bound: float
    if_open: Floats
    chosen: Mask


class Subgradient:
    def __init__(self, master: BendersMaster, start: Mask, budget: Budget) -> None:
        self._master, self._budget = master, budget
        self._costs, self._savings = master.costs, master.objective.savings
        self._bonus = -master.objective.linear
        self._multipliers = master.objective.best(start)
        self._direction = np.zeros_like(self._multipliers)
        self._length, self._best, self._stalled = 1.0, -np.inf, 0

    def keep(self, kept: Mask) -> None:
        """Go on with only these of the present sites."""
        if not kept.all():
            self._costs, self._savings = self._costs[kept], self._savings[kept]
            self._bonus = self._bonus[kept]

    def climb(self, target: float) -> LagrangianBound:
        """The best bound of one round of steps towards a bound of `target`."""
        return max(self._steps(target), key=lambda dual: dual.bound)

    def _steps(self, target: float) -> Iterator[LagrangianBound]:
        master, function, savings = self._master, self._master.objective, self._savings
        costs, scratch = self._costs, np.empty_like(savings)
        for _ in range(_STEPS_PER_ROUND):
            checkpoint()
            multipliers = self._multipliers
            self._budget.sweep(savings.size)
            gains = (
                np.maximum(savings, multipliers, out=scratch).sum(axis=1)
                - multipliers.sum()
                + self._bonus
            )
            shares, price = _knapsack(gains, costs, master.allowance)
            net = gains - price * costs
            saved = multipliers.sum() + price * master.allowance + np.maximum(net, 0).sum()
            bound = function.constant - saved - MARGIN * function.size
            yield LagrangianBound(bound, bound + np.maximum(-net, 0), shares == 1)
            taken = np.flatnonzero(shares)
            slope = shares[taken] @ (savings[taken] > multipliers) - 1
            slope[(multipliers <= 0) & (slope < 0)] = 0
            if bound >= target or not slope.any():
                return
            self._step(slope, bound, target)

    def _step(self, slope: Floats, bound: float, target: float) -> None:
        self._stalled = 0 if bound > self._best else self._stalled + 1
        self._best = max(self._best, bound)
        if self._stalled == _PATIENCE:
            self._length, self._stalled = self._length / 2, 0
        # Zones differ in demand by orders of magnitude, so each moves in proportion to its own.
        most = self._master.objective.most
        self._direction = slope + _DEFLECTION * self._direction
        scaled = most * self._direction
        if norm := float(scaled @ self._direction):
            moved = self._multipliers + self._length * (target - bound) / norm * scaled
            self._multipliers = np.clip(moved, 0, most)


def least_cost(master: BendersMaster, known: float, enough: float, budget: Budget) -> float:
    """Raise a `known` bound on the cost, while some constraint is out of reach for so little."""

    def too_little(spend: float, constraint: SiteConstraint) -> bool:
        within = replace(master, objective=constraint.function, spend=spend)
        subgradient = Subgradient(within, np.zeros(len(master.costs), dtype=bool), budget)
        # Steps that aim at the limit itself would close in on it, and never pass it.
        target = constraint.loose + _OVERSHOOT * (constraint.function.highest - constraint.loose)
        bounds = (subgradient.climb(target).bound for _ in range(_ROUNDS) if not budget.spent)
        return any(bound > constraint.loose for bound in bounds)

    levels = np.unique(np.cumsum(np.append(0, np.sort(master.costs)))) + master.step / 2
    for constraint in (each for each in master.constraints if each.function.savings.size):
        for level in levels[levels > known].tolist():
            if known >= enough or not too_little(level, constraint):
                break
            known = level
    return known


def _knapsack(gains: Floats, costs: Floats, spend: float) -> tuple[Floats, float]:
    """The best shares of the sites if they could be split, and the gain per cost at the margin."""
    rates = np.divide(gains, costs, out=np.full(len(costs), np.inf), where=costs > 0)
    order = np.argsort(-rates, kind="stable")
    spent = np.cumsum(costs[order])
    whole = int(np.searchsorted(spent, spend, side="right"))
    shares = np.zeros(len(costs))
    shares[order[:whole]] = 1
    if whole == len(costs):
        return shares, 0.0
    last = order[whole]
    shares[last] = round(1 - (spent[whole] - spend) / costs[last], 6)
    return shares, max(0.0, float(rates[last]))
