"""Benders optimality cuts, where rows or capacities keep zones from their nearest facility."""

from dataclasses import replace
from functools import partial

import numpy as np

from ecp_audit.budget import Budget
from ecp_audit.model.problem import Problem
from ecp_audit.schema.column import Mask
from ecp_audit.solve.dual.pricing import PricingProblem
from ecp_audit.solve.siting.cuts import optimality_cut
from ecp_audit.solve.siting.incumbent import BestPlan, Evaluation
from ecp_audit.solve.siting.set_function import SetFunction
from ecp_audit.solve.siting.subproblem import BendersSubproblem

# Each whole cut is as large as the savings. Later ones are reduced to a tangent.
_MOST_WHOLE_CUTS = 8
# Enough to rank plans. Those that are still in doubt at the end are solved in full.
_ROUGH_GAP = 5e-3
# Rough seconds, as measured on a few thousand zones.
_WORK_TO_PRICE, _WORK_TO_SOLVE = 0.02, 0.05


def roughly(budget: Budget) -> Budget:
    return replace(budget.quick(), gap=max(_ROUGH_GAP, budget.gap))


class MeanCallback:
    """Prices a plan first, which is quick, and roughly minimises its mean if it looks the best.

    Every plan keeps its bound, and stays in doubt until the search is over.
    """

    def __init__(self, subproblem: BendersSubproblem, best: BestPlan, budget: Budget) -> None:
        self._subproblem, self._best, self._budget = subproblem, best, budget
        self._count, self._lowest = 0, np.inf

    def __call__(self, opened: Mask) -> Evaluation:
        bound, cuts = self._price(opened)
        if self._best.beats(bound):
            return Evaluation(np.inf, bound, optimality_cuts=cuts)
        subproblem, budget = self._subproblem, self._budget
        found = subproblem.on_mean(opened, budget)
        bound = max(bound, found.bound)
        if bound < min(self._lowest, found.value) and found.value < np.inf and not budget.spent:
            self._lowest = bound
            found = subproblem.minimise(opened, roughly(budget), _WORK_TO_SOLVE)
        return replace(found, bound=max(bound, found.bound), optimality_cuts=cuts)

    def _price(self, opened: Mask) -> tuple[float, tuple[SetFunction, ...]]:
        """A bound on this plan's mean and the cut that it comes from, if prices add anything."""
        all_open, budget = self._subproblem.relaxations[0], self._budget
        if budget.spent or not (all_open.problem.rows or all_open.problem.capacities):
            return -np.inf, ()
        problem = Problem.of(self._subproblem.scenario(opened))
        if not _has_trade_off(problem) or not PricingProblem.fits(problem):
            return -np.inf, ()
        budget.spend(_WORK_TO_PRICE)
        price = partial(optimality_cut, problem, all_open, budget.quick())
        if (cut := self._subproblem.attempt(budget, price, None)) is None:
            return -np.inf, ()
        self._count += 1
        kept = cut if self._count <= _MOST_WHOLE_CUTS else cut.tangent(opened)
        return cut.value(opened), (kept,)


def _has_trade_off(problem: Problem) -> bool:
    """Whether nearest dispatch fails, and some zone has another option."""
    scenario, options = problem.scenario, problem.options
    if len(scenario.stranded) or len(options.empty) or problem.holds(problem.nearest):
        return False
    return bool((options.counts() > 1).any())
