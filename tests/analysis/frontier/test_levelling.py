from dataclasses import replace

import numpy as np
import pytest

import ecp_audit
from benchmarks.cities import synthetic_city
from ecp_audit.analysis.frontier.levelling import Levelling
from ecp_audit.model.problem import Problem
from ecp_audit.model.scenario import Scenario
from ecp_audit.model.scope import Scope
from ecp_audit.schema.rules import Gini
from ecp_audit.schema.times import TravelTimes
from tests.oracle import Judge, random_city


def test_bounds_hold_for_every_allocation_of_random_cities():
    positive = raised = 0
    for seed in range(60):
        city = random_city(seed)
        judge, scenario = Judge(city), Scenario.of(city, city.state())
        rule = Gini(id="", zones=city.zones.ids[seed % 2 :])
        if not judge.weights(rule):
            continue
        levelling = Levelling(Problem(scenario), Scope.of(scenario, rule).mean().shares)
        for allocation in judge.allocations[::3]:
            gini = judge.objective(rule, allocation)
            assert levelling.least_gini() <= gini, seed
            assert levelling.least_mean(float(gini)) <= judge.mean(allocation), seed
            raised += levelling.least_mean(float(gini)) > levelling.least_mean(1) * 1.01
        positive += levelling.least_gini() > 0
    assert positive
    assert raised


@pytest.mark.parametrize("seed", range(8))
def test_a_huge_time_does_not_lift_the_bounds(seed):
    """Every zone can be served in 5 minutes, which gives a Gini of 0."""
    city = synthetic_city(50, 3, seed)
    times = np.tile([5.0, 9.0, 1e12], (50, 1))
    scenario = Scenario.of(replace(city, travel=TravelTimes.of_matrix(times)), city.state())
    levelling = Levelling(Problem(scenario), Scope.of(scenario).mean().shares)
    assert levelling.least_gini() == 0
    assert 4.999 < levelling.least_mean(0) <= 5


@pytest.fixture(scope="module")
def city():
    city = synthetic_city(600, 60)
    return replace(city, rules=replace(city.rules, soft=(Gini(id="even"),)))


def test_a_large_city_gets_a_good_allocation_with_a_proven_gap(city):
    found = ecp_audit.pareto(city, objective="even", eps=0.15)
    (point,) = found.points
    assert point.objectives["even"] <= 0.15 < found.baseline.objectives["even"]
    assert 0 < point.optimality_gap < 0.25


def test_a_limit_that_levelling_cannot_reach_or_refute_is_undecided(city):
    found = ecp_audit.pareto(city, objective="even", eps=0)
    assert (found.verdict, found.points) == ("undecided", [])
    assert "more time will not help" in found.notices[-1]
