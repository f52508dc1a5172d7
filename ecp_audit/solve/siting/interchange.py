"""Greedy adding and dropping, then vertex interchange (Teitz and Bart, 1968).

It finds the good plans that let bounds prune. Nothing here proves anything.
"""

from collections.abc import Callable, Sequence

import numpy as np

from ecp_audit.budget import Budget
from ecp_audit.schema.column import Floats, Mask
from ecp_audit.solve.siting.master import BendersMaster
from ecp_audit.solve.siting.set_function import MARGIN, SetFunction, SiteConstraint

# Costs are divided by, and a site may be free.
_TINY = 1e-12

Moves = Callable[[SetFunction, Mask], Floats]
"""The value after each move of one kind. The last entry on each axis is for doing nothing."""


class Interchange:
    """Moves go first for meeting the constraints, and then for the objective."""

    def __init__(
        self, master: BendersMaster, budget: Budget, extra: Sequence[SiteConstraint] = ()
    ) -> None:
        self._master, self._budget = master, budget
        self._constraints = (*master.conditions, *extra)

    def improve(self, start: Mask) -> Mask | None:
        """A local optimum reached from `start`; None if it breaks a constraint."""
        master = self._master
        best = self._descend(start, master.allowance)
        while best is not None and master.step and best.any() and not self._budget.spent:
            cheaper = self._descend(best, master.costs[best].sum() - master.step / 2)
            if cheaper is None:
                break
            best = cheaper
        return best

    def _descend(self, start: Mask, spend: float) -> Mask | None:
        if spend < 0:
            return None
        opened = self._fill(self._trim(start.copy(), spend), spend)
        while not self._budget.spent and self._swap(opened, spend):
            pass
        return opened if all(constraint.holds(opened) for constraint in self._constraints) else None

    def _trim(self, opened: Mask, spend: float) -> Mask:
        """Close the sites that do least for their cost, until the rest can be paid for."""
        costs = self._master.costs
        while costs[opened].sum() > spend:
            sites = np.flatnonzero(opened)
            excess, values = self._excess(opened, _drops), _drops(self._master.objective, opened)
            harms = [
                (after[:-1] - after[-1]) / (costs[sites] + _TINY) for after in (values, excess)
            ]
            opened[sites[np.lexsort((*harms, costs[sites] == 0))[0]]] = False
        return opened

    def _fill(self, opened: Mask, spend: float) -> Mask:
        """Open the sites that do most for their cost, while any does something."""
        costs, objective = self._master.costs, self._master.objective
        while not self._budget.expired:
            affordable = ~opened & (costs <= spend - costs[opened].sum())
            if not affordable.any():
                break
            excess = self._excess(opened, _adds)
            after = excess if excess[-1] > 0 else self._after(objective, opened, _adds)
            useful = affordable & (after[:-1] < after[-1]) & (excess[:-1] <= excess[-1])
            if not useful.any():
                break
            gains = (after[-1] - after[:-1]) / (costs + _TINY)
            opened[np.where(useful, gains, -np.inf).argmax()] = True
        return opened

    def _swap(self, opened: Mask, spend: float) -> bool:
        """Make the best move that closes at most one site and opens at most one, if any helps."""
        costs, objective = self._master.costs, self._master.objective
        sites = np.flatnonzero(opened)
        extra = np.append(np.where(opened, np.inf, costs), 0) - np.append(costs[sites], 0)[:, None]
        allowed = np.isfinite(extra) & (extra <= max(0, spend - costs[opened].sum()))
        excess = np.where(allowed, self._excess(opened, _swaps), np.inf)
        values = self._after(objective, opened, _swaps)
        values = np.where(excess <= excess.min(), values, np.inf)
        out, into = np.unravel_index(values.argmin(), values.shape)
        if excess[-1, -1] > 0:
            helps = excess[out, into] < excess[-1, -1] - MARGIN
        else:
            helps = values[out, into] < values[-1, -1] - MARGIN * objective.size
        if helps:
            opened[sites[out : out + 1]] = False
            opened[into : into + 1] = True
        return bool(helps)

    def _excess(self, opened: Mask, moves: Moves) -> Floats:
        """How far the constraints are from being met after each move."""
        total = moves(SetFunction.of_linear(np.zeros(len(opened))), opened)
        for constraint in self._constraints:
            after = self._after(constraint.function, opened, moves)
            total += np.maximum(after - constraint.loose, 0) / constraint.function.size
        return total

    def _after(self, function: SetFunction, opened: Mask, moves: Moves) -> Floats:
        self._budget.sweep(function.savings.size * (3 if moves is _swaps else 1))
        return moves(function, opened)


def _adds(function: SetFunction, opened: Mask) -> Floats:
    change: Floats = np.append(function.linear - function.gains(function.best(opened)), 0)
    return function.value(opened) + change


def _drops(function: SetFunction, opened: Mask) -> Floats:
    holds, first, second = _holders(function, opened)
    change: Floats = np.append(holds @ (first - second) - function.linear[opened], 0)
    return function.value(opened) + change


def _swaps(function: SetFunction, opened: Mask) -> Floats:
    """A row for each site closed, and a column for each site opened."""
    change: Floats = np.append(function.linear, 0) - np.append(function.linear[opened], 0)[:, None]
    if function.savings.size:
        holds, first, second = _holders(function, opened)
        # Opening a site wins back part of what the zones of a closed one lose.
        regained = np.minimum(function.savings, first)
        change[:, :-1] -= function.savings.sum(axis=1) - regained.sum(axis=1)
        np.maximum(regained, second, out=regained)
        change[:-1, :-1] += (holds @ first)[:, None] - holds @ regained.T
        change[:-1, -1] += holds @ (first - second)
    return function.value(opened) + change


def _holders(function: SetFunction, opened: Mask) -> tuple[Floats, Floats, Floats]:
    """Which open site gives each zone its best saving, that saving, and the next best."""
    savings = function.savings[opened]
    holds, first = np.zeros_like(savings), savings.max(axis=0, initial=0)
    if savings.size:
        best = savings.argmax(axis=0), np.arange(savings.shape[1])
        holds[best], savings[best] = 1, 0
    return holds, first, savings.max(axis=0, initial=0)
