"""The three questions of siting: the least cost, the lowest mean, the least demand left out."""

from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property

import numpy as np

from ecp_audit.budget import Budget
from ecp_audit.schema.column import Mask
from ecp_audit.solve.siting.cuts import enough_capacity
from ecp_audit.solve.siting.effort import Effort
from ecp_audit.solve.siting.incumbent import REFUSED, RESOLUTION, Incumbent, Referee, Ruling
from ecp_audit.solve.siting.judge import Judge
from ecp_audit.solve.siting.master import Master, essential
from ecp_audit.solve.siting.pricing import MeanReferee
from ecp_audit.solve.siting.score import Limit, Score, not_all
from ecp_audit.solve.siting.search import search

# With this few candidates the gap that was asked for is not used.
_EXACT_SITES = 20
_ANY = float("inf")


@dataclass(frozen=True)
class Found:
    """`opened` reaches `value`, and no plan goes below `bound`. It is None if none was found."""

    opened: Mask | None
    value: float
    bound: float

    @property
    def impossible(self) -> bool:
        return self.bound == np.inf

    def at(self, value: float) -> "Found":
        """The same bound, for a plan with another value."""
        return replace(self, value=value)

    @property
    def gap(self) -> float:
        """How far the value may be above the optimum, relative to the optimum."""
        if self.value <= self.bound:
            return 0.0
        return self.value / self.bound - 1 if self.bound > 0 else 1.0


class Planner:
    """Chooses among the plans that contain none of `excluded`."""

    def __init__(self, judge: Judge) -> None:
        self.judge = judge
        self.excluded: tuple[Mask, ...] = ()

    def without(self, plan: Mask) -> "Planner":
        """The copy shares the scores that have been built so far."""
        planner = copy(self)
        planner.excluded += (plan,)
        return planner

    def cheapest(self, effort: Effort) -> Found:
        """The compliant plan of least cost."""
        return self._cheapest(self._on_cost(None), effort, self._gap(effort))

    def any_within(self, spend: Fraction, effort: Effort) -> Found:
        """Some compliant plan that costs at most `spend`."""
        return self._cheapest(self._on_cost(spend), effort, _ANY, spend)

    def lowest_mean(self, spend: Fraction, start: Mask, effort: Effort) -> Found:
        """The compliant plan of lowest mean within `spend`, of which `start` is one."""
        best = Incumbent(self._on_mean(spend), self._gap(effort))
        best.opened, best.value = start, self.judge.on_mean(start, effort, minimise=False).value
        return self._lowest_mean(best, spend, [start], effort)

    def without_waste(self, found: Found, effort: Effort) -> Mask:
        """The plan of lowest mean, less any site that is of no use to it."""
        assert found.opened is not None
        master = self._on_mean(self.judge.cost(found.opened))
        ceiling = Limit(self._mean, found.value * (1 + RESOLUTION))

        def as_good(plan: Mask) -> bool:
            if not ceiling.holds(plan) or not master.admits(plan):
                return False
            referee = MeanReferee(self.judge, _to_match(master, found.value), effort)
            return referee(plan).value <= ceiling.at_most

        return _thinned(found.opened, self.judge, as_good, effort.budget)

    def as_good_for_less(self, found: Found, effort: Effort) -> Mask:
        """The cheapest plan that is found with a mean no higher."""
        judge, opened = self.judge, self.without_waste(found, effort)
        # Where sites cost the same, a cheaper plan as good is a whole site smaller, which is rare.
        worth_trying = len(opened) <= _EXACT_SITES or len(set(judge.prices)) > 1
        while worth_trying and judge.cost(opened) > 0:
            spend = judge.cost(opened) - judge.step
            best = _to_match(self._on_mean(spend), found.value)
            cheaper = self._lowest_mean(best, spend, [], effort)
            if cheaper.opened is None or cheaper.value > found.value * (1 + RESOLUTION):
                break
            opened = self.without_waste(cheaper, effort)
        return opened

    def widest(self, spend: Fraction, effort: Effort, start: Mask | None = None) -> Found:
        """The plan within `spend` that leaves the least demand uncovered in the audited state."""
        master = self._unjudged(self._uncovered[0], spend)
        referee = self._within(spend, _by_score(master.objective))
        return _reduced(master, referee, effort, self._gap(effort), start)

    def widest_ties(self, spend: Fraction, opened: Mask, effort: Effort) -> tuple[Mask, float]:
        """Of the plans as wide: the widest in the other states, then the one of lowest mean.

        Returns the plan, and the gap on its mean.
        """
        first, *others = self._uncovered
        limits = [Limit(first, first.value(opened))]
        goals = [Score.total(others)] if others else []
        for score in (*goals, self._nearest_mean):
            master = replace(self._unjudged(score, spend), limits=tuple(limits))
            best = Incumbent(master, self._gap(effort), opened, score.value(opened))
            referee = self._within(spend, _by_score(score))
            found = _found(best, search(best, referee, effort, [opened], 0.0))
            opened = opened if found.opened is None else found.opened
            limits.append(Limit(score, found.value))

        def as_good(plan: Mask) -> bool:
            return all(limit.holds(plan) for limit in limits)

        return _thinned(opened, self.judge, as_good, effort.budget), found.gap

    def _lowest_mean(
        self, best: Incumbent, spend: Fraction, starts: list[Mask], effort: Effort
    ) -> Found:
        referee = self._within(spend, MeanReferee(self.judge, best, effort))
        unexplored = search(best, referee, effort, starts, 0.0)
        for opened in best.doubts():
            bound = best.rulings[opened.tobytes()].bound
            if not effort.spent and not best.beats(np.array(bound)):
                ruling = self.judge.on_mean(opened, effort)
                best.record(opened, replace(ruling, bound=max(bound, ruling.bound)))
        return _found(best, unexplored)

    def _cheapest(
        self, master: Master, effort: Effort, gap: float, spend: Fraction | None = None
    ) -> Found:
        """The master's own optimum usually complies, and is far quicker to find by itself."""
        judge = self.judge
        first = replace(effort, budget=effort.budget.share(0.7))
        relaxed = _reduced(master, _by_score(master.objective), first, gap)
        effort.left = first.left
        if relaxed.impossible:
            return relaxed
        best = Incumbent(master, gap)
        referee = self._within(spend, lambda opened: judge.on_cost(opened, effort))
        starts = [] if relaxed.opened is None else [relaxed.opened]
        for start in starts:
            best.record(start, referee(start))
        if best.opened is None:
            if judge.hopeless(effort):
                return Found(None, np.inf, np.inf)
            if starts and len(judge.ids) > _EXACT_SITES:
                self._grow(best, referee, starts[0], effort)
        return _found(best, search(best, referee, effort, starts, max(0.0, relaxed.bound)))

    def _grow(self, best: Incumbent, referee: Referee, start: Mask, effort: Effort) -> None:
        """Get a first plan by opening more and more useful sites, then closing what can be."""

        def passes(plan: Mask) -> bool:
            if not best.master.admits(plan):
                return False
            best.record(plan, ruling := referee(plan))
            return ruling.value < np.inf

        opened, batch = start.copy(), 1
        while not opened.all() and not effort.spent:
            for _ in range(batch):
                gains = self._mean.gains(self._mean.best(opened))
                opened[np.where(opened, -1, gains).argmax()] = True
                effort.sweep(self._mean.savings.size)
            if passes(opened.copy()):
                _thinned(opened, self.judge, passes, effort.budget)
                return
            batch *= 2

    def _within(self, spend: Fraction | None, referee: Referee) -> Referee:
        """The master tests the cost in floats, so the last word on it is here."""
        if spend is None:
            return referee
        return lambda opened: referee(opened) if self.judge.cost(opened) <= spend else REFUSED

    def _gap(self, effort: Effort) -> float:
        return 0.0 if len(self.judge.ids) <= _EXACT_SITES else effort.budget.gap

    def _affordable(self, spend: Fraction | None) -> float:
        if spend is None:
            return np.inf
        return float(min(spend // self.judge.step * self.judge.step, sum(self.judge.prices)))

    def _on_cost(self, spend: Fraction | None) -> Master:
        limits = (*self._conditions.limits, *map(not_all, self.excluded))
        return replace(self._conditions, limits=limits, spend=self._affordable(spend))

    def _on_mean(self, spend: Fraction) -> Master:
        return replace(self._on_cost(spend), objective=self._mean, step=0.0)

    def _unjudged(self, objective: Score, spend: Fraction) -> Master:
        no_covers = np.zeros((0, len(self.judge.ids)), dtype=bool)
        return Master(objective, self.judge.costs, no_covers, spend=self._affordable(spend))

    @cached_property
    def _conditions(self) -> Master:
        judge = self.judge
        covers = essential(np.vstack([outlook.covers() for outlook in judge.outlooks]))
        limits = [limit for outlook in judge.outlooks for limit in outlook.limits()]
        for outlook in judge.outlooks:
            if outlook.problem.capacities:
                limits.append(enough_capacity(outlook, outlook.scenario.every_zone))
        binding = tuple(limit for limit in limits if limit.score.highest > limit.loose)
        objective = Score.of_linear(judge.costs)
        return Master(objective, judge.costs, covers, binding, step=float(judge.step))

    @cached_property
    def _mean(self) -> Score:
        return self.judge.outlooks[0].mean()

    @cached_property
    def _nearest_mean(self) -> Score:
        return self.judge.outlooks[0].mean(compliant=False)

    @cached_property
    def _uncovered(self) -> Sequence[Score]:
        return [outlook.uncovered() for outlook in self.judge.outlooks]


def _reduced(
    master: Master, referee: Referee, effort: Effort, gap: float, start: Mask | None = None
) -> Found:
    """Search among the undominated sites. `referee` must ask no more than the master does."""
    sites = master.undominated()

    def spread(opened: Mask) -> Mask:
        whole = np.zeros(len(master.costs), dtype=bool)
        whole[sites[opened]] = True
        return whole

    best = Incumbent(master.among(sites), gap)
    starts = [] if start is None else [start[sites]]
    found = _found(best, search(best, lambda o: referee(spread(o)), effort, starts, 0.0))
    if start is not None and referee(start).value < found.value:
        return replace(found, opened=start, value=referee(start).value)
    return found if found.opened is None else replace(found, opened=spread(found.opened))


def _to_match(master: Master, value: float) -> Incumbent:
    """No set in hand, and any wanted that does as well as this value."""
    best = Incumbent(master, 0.0, value=value * (1 + RESOLUTION))
    best.value += 2 * best.blur
    return best


def _by_score(score: Score) -> Referee:
    def referee(opened: Mask) -> Ruling:
        value = max(0.0, score.value(opened))
        return Ruling(value, value)

    return referee


def _found(best: Incumbent, unexplored: float) -> Found:
    return Found(best.opened, best.value, best.bound(unexplored))


def _thinned(opened: Mask, judge: Judge, passes: Callable[[Mask], bool], budget: Budget) -> Mask:
    """Close each site that a plan can do without, the dearest and then the last first."""
    sites = np.flatnonzero(opened)[::-1]
    for site in sites[np.argsort(-judge.costs[sites], kind="stable")].tolist():
        fewer = opened.copy()
        fewer[site] = False
        if not budget.expired and passes(fewer):
            opened = fewer
    return opened
