"""Siting as one mixed-integer program, whose plans count once the subproblem has accepted them."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from ecp_audit.budget import Budget
from ecp_audit.model.assignment import Assignment
from ecp_audit.schema.column import Floats, Indices, Mask
from ecp_audit.solve.siting.all_open import AllOpen
from ecp_audit.solve.siting.incumbent import BestPlan, LazyCallback
from ecp_audit.solve.siting.mip import Mip
from ecp_audit.solve.siting.subproblem import BendersSubproblem


def mip_search(
    mip: Mip,
    objective: Floats,
    best: BestPlan,
    callback: LazyCallback,
    budget: Budget,
    learn: Callable[[Mask, Floats, float], None] | None = None,
) -> None:
    """The first variables are 1 for the sites that are closed. `objective` ends with a constant.

    `learn` hears of each plan first, with all the values and the bound.
    """
    mip, master = mip.copy(), best.master
    sites, limits = np.arange(len(master.costs)), master.limits
    for weights, most in zip(limits.weights, limits.most, strict=True):
        mip.add_limit(sites, -weights, most - weights.sum())
    if master.step:
        objective = np.zeros_like(objective)
        objective[sites], objective[-1] = -master.costs, master.costs.sum()
    while not budget.spent and not best.beats(best.unexplored):
        found = mip.minimise(objective, best.wanted, best.gap, budget)
        best.unexplored = max(best.unexplored, found.bound)
        if found.values is None or best.beats(objective @ np.append(found.values, 1)):
            return
        opened = found.values[sites] < 0.5
        if learn:
            learn(opened, found.values, found.bound)
        evaluation = callback(opened)
        best.record(opened, evaluation.at_least(found.bound))
        # The plan has its own bound now, so any further search is for the others.
        mip.add_limit(sites, np.where(opened, -1.0, 1.0), float((~opened).sum()) - 1)


class AssignmentMip:
    """Single-source capacitated facility location in full, with a variable for each option."""

    def __init__(self, subproblem: BendersSubproblem) -> None:
        self._subproblem, self._mip = subproblem, Mip()
        self._mip.add_variables(len(subproblem.ids), whole=True)
        self._states = [(each, *self._add(each)) for each in subproblem.relaxations]
        all_open, zones, pairs, columns = self._states[0]
        demand = all_open.scenario.demand.floats
        self._mean = np.zeros(self._mip.count + 1)
        self._mean[columns] = demand[zones] * all_open.scenario.times(pairs) / demand.sum()

    def search(
        self, best: BestPlan, callback: LazyCallback, budget: Budget, starts: Sequence[Mask]
    ) -> None:
        learn = partial(self._learn, not best.master.step)
        mip_search(self._mip, self._mean, best, callback, budget, learn)

    def _add(self, all_open: AllOpen) -> tuple[Indices, Indices, Indices]:
        scenario, mip, sites = all_open.scenario, self._mip, all_open.sites
        zones, pairs = all_open.options.listed()
        columns, facilities = mip.add_variables(len(zones), True), scenario.facilities_of(pairs)
        mip.add_choices(zones, columns, len(scenario.zones))
        closed, at_site = np.cumsum(sites) - 1, sites[facilities]
        mip.add_logic([(columns[at_site], 1), (closed[facilities[at_site]], 1)], 1)
        for facility, capacity in all_open.problem.capacities.items():
            here, own = facilities == facility, closed[[facility]][sites[[facility]]]
            demand = scenario.demand.floats[zones[here]]
            if demand.sum() > capacity:
                loads = np.append(demand, np.full(len(own), float(capacity)))
                mip.add_limit(np.append(columns[here], own), loads, float(capacity))
        for row in all_open.problem.rows:
            values = sum(
                float(factor) * term.shares[zones] * term.measure.floats(scenario, zones, pairs)
                for factor, term in row.terms
            )
            mip.add_limit(columns, np.asarray(values), float(row.limit))
        return zones, pairs, columns

    def _learn(self, on_mean: bool, opened: Mask, values: Floats, bound: float) -> None:
        for all_open, _, pairs, columns in self._states:
            scenario = self._subproblem.scenario(opened, all_open.state)
            if len(chosen := pairs[values[columns] > 0.5]) == len(scenario.zones):
                self._subproblem.suggest(opened, Assignment(scenario, chosen))
