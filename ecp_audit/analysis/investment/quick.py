"""A good plan for one state in a moment, for `diagnose` to lead with. `invest` gives the proof."""

from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from ecp_audit.analysis.investment.proposals import propose, with_sites
from ecp_audit.budget import Budget
from ecp_audit.errors import InputError
from ecp_audit.model.problem import Problem
from ecp_audit.model.scenario import Scenario
from ecp_audit.results.investment import Estimate
from ecp_audit.schema.city import City, State
from ecp_audit.schema.column import Mask
from ecp_audit.solve.siting.changes import thinned
from ecp_audit.solve.siting.planner import Planner
from ecp_audit.solve.siting.rankings import Rankings, is_forced
from ecp_audit.solve.siting.set_function import TooManyCells
from ecp_audit.solve.siting.subproblem import BendersSubproblem
from ecp_audit.solve.siting.tabu import Landscape, TabuSearch

# Past this many travel times or zones, even the first greedy plan takes over a second.
_MOST_PAIRS, _MOST_ZONES = 500_000, 5_000
# Proposed sites times zones. Their times take about a quarter of a second to estimate and sort.
_MOST_PROPOSED = 1_000_000
# Edges of a road map. Past this, routing even ten sites takes several seconds.
_MOST_EDGES = 500_000
# Work for each search, in rough seconds.
_WORK = 0.3


@dataclass(frozen=True)
class QuickPlan:
    """`sites` run in the order of what each buys. `city` has any of them that are proposed.

    `complies` is whether every rule was shown to hold with them open and the policies in force.
    """

    city: City
    sites: list[str]
    cost: Fraction
    estimate: Estimate | None
    complies: bool


def quick_plan(city: City, state: State, budget: Budget) -> QuickPlan | None:
    """Sites with which the rules hold, by nearest dispatch if that can be, so that nobody loses.

    Sites are proposed only if the candidates are not enough. If neither are, the plan is the
    candidates that make most progress. None if nothing helps, or the city is too large.
    """
    if len(city.travel.values) > _MOST_PAIRS or len(city.zones.ids) > _MOST_ZONES:
        return None
    try:
        return budget.attempt(lambda: _best(city, state, budget.quick()))
    except TooManyCells:
        return None


def _best(city: City, state: State, budget: Budget) -> QuickPlan | None:
    own = _plan(city, state, budget, True) if city.candidates.any() else None
    if own and own.complies:
        return own if own.sites else None
    proposed = _with_proposals(city, state, budget)
    return proposed or (own if own and own.sites else None)


def _with_proposals(city: City, state: State, budget: Budget) -> QuickPlan | None:
    if city.roads and city.roads.size > _MOST_EDGES:
        return None
    try:
        estimate = propose(city, most_cells=_MOST_PROPOSED)
    except InputError:
        return None
    plan = _plan(with_sites(city, estimate), state, budget, False)
    if not plan.complies or not plan.sites:
        return None
    used = [site for site in estimate.sites if site.id in plan.sites]
    if not used:
        return replace(plan, city=city)
    estimate = estimate.model_copy(update={"sites": used})
    return replace(plan, city=with_sites(city, estimate), estimate=estimate)


def _plan(city: City, state: State, budget: Budget, thorough: bool) -> QuickPlan:
    """If `thorough`, allocations other than nearest dispatch are searched when that falls short."""
    subproblem = BendersSubproblem(replace(city, states=(state,)), state)
    problem = Problem.of(Scenario.of(city, state, subproblem.ids))
    if not len(problem.scenario.zones):
        return QuickPlan(city, [], Fraction(0), None, False)
    rankings = Rankings.of(problem, city.candidates)
    search = TabuSearch([Landscape(rankings)], subproblem.costs, budget.allowing(_WORK))
    opened = search.cheapest(subproblem.today, search.unlimited)
    complies = bool(subproblem.complies(opened, budget))
    # The search is blind to capacities, to other allocations, and to a limit missed by a hair.
    if problem.capacities or not is_forced(problem) or not search.score(opened)[0]:
        if not complies and thorough:
            found = Planner(subproblem).cheapest(budget.allowing(_WORK)).opened
            opened, complies = (opened, False) if found is None else (found, True)
        if complies and search.score(opened)[0]:
            opened = _needed(subproblem, opened, budget.allowing(_WORK))
    sites = np.flatnonzero(opened)
    chosen = TabuSearch([Landscape(rankings.among(sites))], subproblem.costs[sites], budget)
    order = [subproblem.ids[sites[at]] for at in chosen.in_order(opened[sites])]
    return QuickPlan(city, order, subproblem.cost(opened), None, complies)


def _needed(subproblem: BendersSubproblem, opened: Mask, budget: Budget) -> Mask:
    return thinned(opened, subproblem, lambda p: bool(subproblem.complies(p, budget)), budget)
