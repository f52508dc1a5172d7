"""Each heuristic against the same search without it, by the quality reached or the work counted."""

from dataclasses import replace
from unittest.mock import patch

import numpy as np
import pytest

from benchmarks.cities import synthetic_city
from ecp_audit.budget import Budget
from ecp_audit.solve import decomposition
from ecp_audit.solve.dual import column_generation
from ecp_audit.solve.dual.knapsacks import Knapsacks
from ecp_audit.solve.dual.masters import Master
from ecp_audit.solve.dual.pricing import PricingProblem
from ecp_audit.solve.dual.reduced_costs import whole_zones
from ecp_audit.solve.engine import minimise_mean, satisfy
from ecp_audit.solve.outcome import Feasible
from ecp_audit.solve.search import subproblem
from ecp_audit.solve.search.belief_propagation import BeliefPropagation
from ecp_audit.solve.search.branch_and_bound import Branched
from ecp_audit.solve.search.neighbourhoods import NeighbourhoodSearch
from tests.solve.test_decomposition import parity, problem_of


def counting(owner, name):
    return patch.object(owner, name, autospec=True, side_effect=getattr(owner, name))


def five_groups(seed):
    return problem_of(synthetic_city(600, 15, seed, groups=5), parity("0.05"))


def tight(seed, zones=300, facilities=12):
    return problem_of(synthetic_city(zones, facilities, seed, capacity=1.05), parity("0.5"))


SWITCHES = {
    "beam search": (lambda: five_groups(2), subproblem, "beam_search", lambda *_: None),
    "branch and price": (lambda: five_groups(0), decomposition, "_split", lambda _: None),
    "branch and bound": (
        lambda: problem_of(synthetic_city(40, 6), parity("0.3")),
        subproblem,
        "branch",
        lambda *_: Branched(None, -np.inf),
    ),
    "neighbourhoods": (lambda: tight(2), NeighbourhoodSearch, "step", lambda walk: walk.current),
    "belief propagation": (lambda: tight(2), BeliefPropagation, "refine", lambda _: None),
}


@pytest.mark.parametrize("name", SWITCHES)
def test_a_search_proves_a_narrower_gap_in_the_same_steps(name):
    problem, *switch = SWITCHES[name]
    with_it = minimise_mean(problem(), Budget.start().quick()).gap
    with patch.object(*switch):
        assert minimise_mean(problem(), Budget.start().quick()).gap > 1.5 * with_it


def test_subgradient_steps_raise_the_knapsack_bound():
    with patch.object(Knapsacks, "improve"):
        without = minimise_mean(tight(2), Budget.start().quick()).bound
    assert minimise_mean(tight(2), Budget.start().quick()).bound > without * (1 + 1e-4)


def test_tightening_finds_a_first_assignment_before_any_search():
    with counting(NeighbourhoodSearch, "step") as steps:
        assert isinstance(satisfy(tight(0), Budget.start().quick()), Feasible)
        assert not steps.called
        with patch.object(decomposition, "tightened", lambda *_: ()):
            satisfy(tight(0), Budget.start().quick())
        assert steps.called


def test_repair_fits_loose_capacities_without_a_linear_program():
    problem = problem_of(synthetic_city(300, 12, capacity=1.3))
    assert not problem.holds(problem.nearest)
    with counting(Master, "solve") as solves:
        assert isinstance(satisfy(problem, Budget.start()), Feasible)
    assert not solves.called


def test_warm_prices_leave_the_simplex_method_few_columns():
    def columns():
        with counting(Master, "_variable") as added:
            column_generation.relax(PricingProblem(tight(0, 1000, 20)), Budget.start())
        return added.call_count

    warm = columns()
    with patch.object(column_generation, "_FEWEST_ZONES_TO_WARM", 10**9):
        assert columns() > 3 * warm


def test_pricing_rows_looks_at_a_few_options_of_each_zone():
    with counting(PricingProblem, "priced") as passes:
        column_generation.relax(PricingProblem(five_groups(0)), Budget.start())
    assert not passes.called


def test_rounding_many_split_zones_lets_no_error_build_up():
    city = synthetic_city(2000, 20, groups=2)
    first, second = city.zones.group_demand.values()
    pure, demand = first.floats > second.floats, city.zones.demand
    zones = replace(city.zones, group_demand={"A": demand.where(pure), "B": demand.where(~pure)})
    pricing = PricingProblem(problem_of(replace(city, zones=zones), parity("0.1")))
    base, split = whole_zones(pricing, column_generation.relax(pricing, Budget.start()).solution)
    assert len(split) > 100
    # The binding row is met to within one zone's part of it, and not that of hundreds.
    assert abs((pricing.totals(base)[1] - pricing.limits).max()) < 5 / len(split)


def test_tight_capacities_end_on_a_stalled_gap_and_report_it():
    budget = Budget.start(600, gap=1e-9)
    with patch.multiple(decomposition, _MOST_STALLED=5, QUICK_WORK=0.02, _ROUNDS=((50, 32),)):
        found = minimise_mean(tight(1), budget)
    assert not budget.timed_out
    assert 1e-9 < found.gap < 0.01
