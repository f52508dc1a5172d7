"""Each heuristic earns its keep: switched off, the search needs more counted work or does worse."""

from dataclasses import replace
from fractions import Fraction
from unittest.mock import patch

import numpy as np
import pytest

from benchmarks.cities import synthetic_city
from ecp_audit.budget import Budget
from ecp_audit.schema.city import NearestPolicy
from ecp_audit.schema.rules import MinimumService, Priority
from ecp_audit.schema.times import TravelTimes
from ecp_audit.solve.siting.planner import Planner
from ecp_audit.solve.siting.subproblem import BendersSubproblem


def solve(city, budget, sites=None):
    planner = Planner(BendersSubproblem(city, city.state()))
    if sites is None:
        return planner.cheapest(budget)
    start = planner.any_within(Fraction(sites), budget).opened
    return planner.lowest_mean(Fraction(sites), start, budget)


def few_of_many(budget):
    return solve(synthetic_city(500, 0, candidates=300), budget, sites=5)


def median(budget):
    return solve(synthetic_city(400, 0, candidates=120), budget, sites=10)


def cover(budget):
    rules = [MinimumService(id="all", max=9)]
    return solve(synthetic_city(400, 0, candidates=150, rules=rules), budget)


def cover_without_geography(budget):
    """Random times leave the LP a wide gap, so the tree is large."""
    rules = [MinimumService(id="all", max=10)]
    city = synthetic_city(200, 0, candidates=120, costs=True, rules=rules)
    times = np.random.default_rng(0).integers(1, 100, (200, 120)).astype(float)
    return solve(replace(city, travel=TravelTimes.of_matrix(times)), budget)


def nearest_with_capacities(budget, zones=30, candidates=12, capacity=0.3):
    """By Benders decomposition, as when the zones' lists are too long to keep."""
    city = synthetic_city(zones, 1, 1, candidates=candidates, capacity=capacity)
    with patch("ecp_audit.solve.siting.planner.direct_search", nothing):
        return solve(replace(city, policies=(NearestPolicy("near"),)), budget)


def binding_rule(budget):
    rules = [Priority(id="first", group="Minority A", over="Majority", by=2)]
    city = synthetic_city(200, 4, candidates=22, rules=rules)
    return solve(city, replace(budget, gap=0.003), sites=2)


def nothing(*_):
    return None


# Each has what to replace, its replacement, a case, and by what factor the work must then grow.
SWITCHES = {
    "Lagrangian elimination": (
        "branch_and_cut._BranchAndCut._eliminate", nothing, few_of_many, 3),
    "interchange": ("interchange.Interchange.improve", nothing, few_of_many, 3),
    "cuts at the incumbent": ("master_lp.MasterLp.seed", nothing, median, 1.1),
    "dominated sites": (
        "master.BendersMaster.undominated", lambda self: np.arange(len(self.costs)), cover, 1.2),
    "implied covers": ("planner.essential", lambda covers: covers, cover, 1.2),
    "pseudocosts": ("branch_and_cut._Pseudocosts.note", nothing, cover_without_geography, 1.2),
    "reduced-cost fixing": (
        "branch_and_cut._BranchAndCut._fix", nothing, cover_without_geography, 1.2),
    "retiring idle rows": ("lp.CuttingPlaneLp._retire", nothing, cover_without_geography, 1.2),
    "feasibility cuts": ("subproblem.feasibility_cuts", lambda *_: [], nearest_with_capacities, 2),
    "optimality cuts": ("optimality_cuts.optimality_cut", nothing, binding_rule, 3),
}  # fmt: skip


@pytest.mark.parametrize("name", SWITCHES)
def test_a_heuristic_saves_work(name, monkeypatch):
    target, replacement, case, factor = SWITCHES[name]
    budget = Budget.start(gap=0).allowing(10)
    assert case(budget).gap <= 0.003
    work = 10 - budget._account.left

    monkeypatch.setattr(f"ecp_audit.solve.siting.{target}", replacement)
    case(budget := Budget.start(gap=0).allowing(factor * work))

    assert budget.spent


def test_greedy_growth_finds_a_cheaper_plan_when_work_is_short(monkeypatch):
    def cost():
        return nearest_with_capacities(Budget.start(gap=0).allowing(0.1), 60, 24, 0.15).value

    with_growth = cost()
    monkeypatch.setattr(Planner, "_grow", nothing)

    assert with_growth < cost()
