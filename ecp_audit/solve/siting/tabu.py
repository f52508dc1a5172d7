"""Greedy adding, then tabu search over swaps (Glover, 1989), under nearest dispatch.

A site can widen a gap as well as narrow it, so a rule between groups is not a `SetFunction`. Here
every move is valued from the zones' lists. It finds good plans, and proves nothing.
"""

from collections.abc import Sequence
from fractions import Fraction
from itertools import count

import numpy as np

from ecp_audit.budget import Budget, checkpoint
from ecp_audit.model.constraint import Row
from ecp_audit.model.scope import Scope
from ecp_audit.schema.column import Floats, Indices, Mask
from ecp_audit.solve.siting.master import LinearLimits
from ecp_audit.solve.siting.rankings import Rankings
from ecp_audit.solve.siting.set_function import MARGIN, check_size

# A site that was moved stays for this many moves, and for up to as many more, so as not to cycle.
_TENURE = 3
# The search gives up after this many moves that find no better plan.
_PATIENCE = 40
# Costs are divided by, and a site may be free.
_TINY = 1e-12

Scores = tuple[Floats, Floats]
"""How far each plan is from complying, and its objective."""


class Landscape:
    """One state's scores. The objective is the greatest excess of `aim`, or else the mean.

    `mix` takes the sums of `values` to the left sides of some rows. The first `hard` must be within
    their `limits`, and the rest are the objective.
    """

    def __init__(self, rankings: Rankings, aim: Sequence[Row] = ()) -> None:
        self.rankings, problem = rankings, rankings.problem
        mean = Scope.of(problem.scenario).mean()
        assert mean is not None
        aim = aim or [Row(((Fraction(1), mean),), Fraction(0))]
        rows = (*problem.rows, *aim)
        statistics = list(dict.fromkeys(term for row in rows for _, term in row.terms))
        check_size(4 * len(rankings.zones) * (len(statistics) + 1))
        # However few people a zone has, it must be served.
        misses = rankings.barred * (mean.shares + 1 / len(mean.shares))[rankings.zones]
        self.values = np.array([*map(rankings.values, statistics), misses])
        self.mix, self.hard = (
            np.zeros((len(rows) + 1, len(statistics) + 1)),
            len(problem.rows) + 1,
        )
        self.mix[0, -1] = 1
        for mix, row in zip(self.mix[1:], rows, strict=True):
            for factor, term in row.terms:
                mix[statistics.index(term)] += float(factor)
        self.limits = np.array([0, *(float(row.limit) for row in rows)])
        last = rankings.sites == rankings.count
        usual = float(rankings.values(mean)[last].sum()) or 1.0
        for at, row in enumerate(problem.rows, start=1):
            unit = usual if row.terms[0][1].within is None else 1.0
            self.mix[at], self.limits[at] = self.mix[at] / unit, self.limits[at] / unit
        self.limits[: self.hard] += MARGIN

    def after(self, opened: Mask, closing: Indices, budget: Budget) -> Scores:
        """A row for each of `closing` and a column for each site opened. The last is for none."""
        checkpoint()
        rankings, values, width = self.rankings, self.values, self.rankings.count + 1
        first, second = rankings.chosen(opened)
        row_of = np.full(width, len(closing))
        row_of[closing] = np.arange(len(closing))
        rows = row_of[rankings.sites[first]]
        second = np.where(rows < len(closing), second, first)
        entries = np.flatnonzero(np.arange(len(rankings.zones)) < second[rankings.zones])
        zones, sites = rankings.zones[entries], rankings.sites[entries]
        # Opening a site gains where it is the first, and wins back part of what closing one loses.
        taken, held, fallen = np.minimum(entries, first[zones]), first[zones], second[zones]
        kept, cells = np.maximum(entries, held), rows[zones] * width + sites
        totals = np.empty((len(values), len(closing) + 1, width))
        for total, value in zip(totals, values, strict=True):
            total.ravel()[:] = np.bincount(cells, value[kept] - value[fallen], total.size)
            total += np.bincount(sites, value[taken] - value[held], width) + value[first].sum()
            total += np.bincount(rows, value[second] - value[first], len(total))[:, None]
        excess = self.mix @ totals.reshape(len(values), -1) - self.limits[:, None]
        budget.spend(2e-4)
        budget.sweep(len(values) * (12 * len(entries) + 5 * len(first)) + 4 * excess.size)
        budget.sweep(5 * len(rankings.zones))
        short, aimed = np.maximum(excess[: self.hard], 0).sum(0), excess[self.hard :].max(0)
        return short.reshape(-1, width), aimed.reshape(-1, width)


class TabuSearch:
    """Plans go first by how far they are from complying, then by the first state's objective."""

    def __init__(self, states: Sequence[Landscape], costs: Floats, budget: Budget) -> None:
        self._states, self._costs, self._budget = states, costs, budget
        self.unlimited = LinearLimits(np.zeros((0, len(costs))), np.zeros(0))

    def score(self, opened: Mask) -> tuple[float, float]:
        short, aimed = self._after(opened)
        return float(short[-1, -1]), float(aimed[-1, -1])

    def cheapest(self, start: Mask, limits: LinearLimits) -> Mask:
        """A cheap plan that complies, or else the nearest to one that was found."""
        best = self.thinned(self.improve(start, limits, enough=True))
        while not self.score(best)[0] and self._costs @ best > 0 and not self._budget.spent:
            less = limits.also(self._costs, float(self._costs @ best) * (1 - 1e-9))
            cheaper = self.improve(self._without_one(best), less, enough=True)
            if self.score(cheaper)[0]:
                break
            best = self.thinned(cheaper)
        return best

    def improve(self, start: Mask, limits: LinearLimits, enough: bool = False) -> Mask:
        """The best plan found from `start`, which is within the limits; with `enough`, any."""
        best = opened = self._filled(start, limits, enough)
        record, found = self.score(best), 0
        free_from = np.zeros(len(opened) + 1)
        for turn in count():
            if self._budget.spent or turn > found + _PATIENCE or (enough and not record[0]):
                break
            closing = np.append(np.flatnonzero(opened), len(opened))
            short, aimed = self._after(opened, closing[:-1])
            allowed = _allowed(opened, closing[:-1], limits)
            free = free_from <= turn
            better = (short < record[0] - MARGIN) | ((short <= 0) & (aimed < record[1] - MARGIN))
            if not (allowed := allowed & (better | (free[closing, None] & free))).any():
                break
            short = np.where(allowed, short, np.inf)
            move = np.where(short <= short.min(), aimed, np.inf).argmin()
            out, into = np.unravel_index(move, short.shape)
            moved = [site for site in (closing[out], into) if site < len(opened)]
            opened = opened.copy()
            opened[moved] ^= True
            free_from[moved] = turn + 1 + _TENURE + turn % _TENURE
            if better[out, into]:
                best, record, found = opened, (short[out, into], aimed[out, into]), turn
        return best

    def thinned(self, opened: Mask) -> Mask:
        """Less each site without which the plan is as near to complying, the dearest first."""
        opened = opened.copy()
        while len(sites := np.flatnonzero(opened)):
            short, aimed = (each[:, -1] for each in self._after(opened, sites))
            if not (needless := short[:-1] <= short[-1]).any():
                break
            opened[sites[np.lexsort((aimed[:-1], -self._costs[sites], ~needless))[0]]] = False
        return opened

    def in_order(self, plan: Mask) -> list[int]:
        """The plan's sites, each being the one that does most when added to those before it."""
        opened, order = np.zeros_like(plan), []
        while len(left := np.flatnonzero(plan & ~opened)):
            short, aimed = (each[-1, left] for each in self._after(opened))
            order.append(int(left[np.lexsort((aimed, short))[0]]))
            opened[order[-1]] = True
        return order

    def shortlist(self, plan: Mask, today: Mask, size: int) -> Indices:
        """The plan's sites and today's, and `size` more: those best to add or to swap in."""
        short, aimed = self._after(plan, np.flatnonzero(plan))
        ranked = np.lexsort((aimed[:, :-1], short[:, :-1])).T.ravel()
        ranked = ranked[np.sort(np.unique(ranked, return_index=True)[1])]
        return np.union1d(np.flatnonzero(plan | today), ranked[~(plan | today)[ranked]][:size])

    def _filled(self, start: Mask, limits: LinearLimits, enough: bool) -> Mask:
        """Open the sites that do most for their cost, while any does something."""
        opened, nothing = start.copy(), np.zeros(0, dtype=np.intp)
        while not self._budget.expired:
            short, aimed = (each[-1] for each in self._after(opened))
            after = short if short[-1] or enough else aimed
            useful = _allowed(opened, nothing, limits)[-1] & (after < after[-1] - MARGIN)
            if not (useful := (useful & (short <= short[-1]))[:-1]).any():
                break
            gains = (after[-1] - after[:-1]) / (self._costs + _TINY)
            opened[np.where(useful, gains, -np.inf).argmax()] = True
        return opened

    def _without_one(self, opened: Mask) -> Mask:
        """Less the site that does least for its cost."""
        sites, fewer = np.flatnonzero(opened & (self._costs > 0)), opened.copy()
        fewer[sites[(self._after(opened, sites)[0][:-1, -1] / self._costs[sites]).argmin()]] = False
        return fewer

    def _after(self, opened: Mask, closing: Indices | None = None) -> Scores:
        closing = np.zeros(0, dtype=np.intp) if closing is None else closing
        scores = [state.after(opened, closing, self._budget) for state in self._states]
        return np.sum([short for short, _ in scores], axis=0), scores[0][1]


def _allowed(opened: Mask, closing: Indices, limits: LinearLimits) -> Mask:
    """Which moves change the plan and keep it within the limits."""
    allowed = np.tile(np.append(~opened, True), (len(closing) + 1, 1))
    for weights, room in zip(limits.weights, limits.room(opened), strict=True):
        # A limit that is broken already may stay so, but no more so.
        freed = max(room, 0) + np.append(weights[closing], 0)
        allowed &= np.append(weights, 0) <= freed[:, None]
    allowed[-1, -1] = False
    return allowed
