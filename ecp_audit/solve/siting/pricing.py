"""Ruling on a plan's mean where rows or capacities keep zones from their nearest facility."""

from dataclasses import replace

import numpy as np

from ecp_audit.model.assignment import Assignment
from ecp_audit.model.problem import Problem
from ecp_audit.schema.column import Mask
from ecp_audit.solve.siting.cuts import priced_mean
from ecp_audit.solve.siting.effort import Effort
from ecp_audit.solve.siting.incumbent import Incumbent, Ruling
from ecp_audit.solve.siting.judge import Judge
from ecp_audit.solve.siting.score import Score

# Each whole floor is as large as the matrix. Later ones are cut down to a tangent.
_MOST_FLOORS = 8
_ROUGH_GAP = 5e-3


class MeanReferee:
    """Prices a plan first, which is quick, and roughly minimises its mean if it looks the best.

    Every plan keeps its bound, and stays in doubt until the search is over.
    """

    def __init__(self, judge: Judge, best: Incumbent, effort: Effort) -> None:
        self._judge, self._best, self._effort = judge, best, effort
        self._floors, self._lowest = 0, np.inf

    def __call__(self, opened: Mask) -> Ruling:
        bound, floors = self._price(opened)
        if self._best.beats(np.array(bound)):
            return Ruling(np.inf, bound, floors=floors)
        judge, effort = self._judge, self._effort
        ruling = judge.on_mean(opened, effort, minimise=False)
        bound = max(bound, ruling.bound)
        if bound < min(self._lowest, ruling.value) and ruling.value < np.inf and not effort.spent:
            self._lowest = bound
            rough = replace(effort.budget.quick(), gap=max(_ROUGH_GAP, effort.budget.gap))
            ruling = judge.on_mean(opened, Effort(rough))
            effort.spend(0.05)
        return replace(ruling, bound=max(bound, ruling.bound), floors=floors)

    def _price(self, opened: Mask) -> tuple[float, tuple[Score, ...]]:
        """A bound on this plan's mean and the floor that it comes from, if prices add anything."""
        outlook, effort = self._judge.outlooks[0], self._effort
        if effort.spent or not (outlook.problem.rows or outlook.problem.capacities):
            return -np.inf, ()
        problem = Problem.of(self._judge.scenario(opened))
        if not _has_trade_off(problem):
            return -np.inf, ()
        effort.spend(0.02)
        if (floor := priced_mean(problem, outlook, opened, effort.budget.quick())) is None:
            return -np.inf, ()
        self._floors += 1
        kept = floor if self._floors <= _MOST_FLOORS else floor.tangent(opened)
        return floor.value(opened), (kept,)


def _has_trade_off(problem: Problem) -> bool:
    """Whether nearest dispatch fails, and some zone has another option."""
    scenario, options = problem.scenario, problem.options
    if len(scenario.stranded) or len(options.empty) or options.mask.sum() == len(scenario.zones):
        return False
    return not problem.holds(Assignment(scenario, options.nearest))
