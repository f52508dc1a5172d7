"""Plans against trying every subset of the candidates, with every allocation of each."""

import os
from fractions import Fraction
from itertools import combinations

import pytest

from ecp_audit.analysis.investment import choosing
from ecp_audit.analysis.investment.planning import plan_investment
from ecp_audit.budget import Budget
from ecp_audit.schema.city import NearestPolicy
from ecp_audit.solve.siting.planner import Planner
from ecp_audit.solve.siting.subproblem import BendersSubproblem
from tests.oracle import Judge, complies, random_city

SEEDS = int(os.environ.get("ECP_AUDIT_SITING_SEEDS", "48"))
SHAPES = [((3, 1), 3), ((4, 0), 3), ((3, 0), 4), ((2, 1), 5), ((4, 1), 2), ((3, 2), 3)]


class Subsets:
    def __init__(self, seed):
        shape, candidates = SHAPES[seed % len(SHAPES)]
        self.city = city = random_city(seed, candidates=candidates, shape=shape)
        self.prices = {f.id: f.cost for f in city.facilities if f.candidate}
        sizes = range(len(self.prices) + 1)
        self.all = [frozenset(s) for size in sizes for s in combinations(self.prices, size)]
        judges = {sites: Judge(city, None, sites) for sites in self.all if complies(city, sites)}
        self.means = {sites: judge.mean(judge.best) for sites, judge in judges.items()}

    def cost(self, sites):
        return sum(self.prices[site] for site in sites)

    def uncovered(self, sites):
        judge, total = Judge(self.city, None, sites), 0
        listed = [p for p in self.city.policies if not isinstance(p, NearestPolicy)]
        limits = [r for r in judge.rules.values() if r.kind in ("minimum_service", "coverage")]
        groups = self.city.zones.group_demand or {None: self.city.zones.demand}
        for zone, times in judge.times.items():
            usable = [
                time
                for facility, time in times.items()
                if all(facility in p.facilities.get(zone, [facility]) for p in listed)
            ]
            for group, demand in groups.items():
                applying = [
                    rule.max if rule.kind == "minimum_service" else rule.within
                    for rule in limits
                    if judge.selects(rule, zone) and group in (rule.groups or [group])
                ]
                if not usable or any(min(usable) > limit for limit in applying):
                    total += demand[judge.index[zone]] * judge.state.demand_factor
        return total


def close(value):
    return pytest.approx(float(value), rel=1e-8, abs=1e-12)


@pytest.mark.parametrize("seed", range(SEEDS))
def test_the_cheapest_plan_and_those_that_come_next(seed):
    subsets = Subsets(seed)
    result = plan_investment(subsets.city, None, None, Budget.start())

    assert result.verdict == ("feasible" if subsets.means else "infeasible")
    if not subsets.means:
        assert (result.sites, result.cost, result.corners) == ([], None, None)
        assert result.remaining
        return
    assert (result.optimality_gap, result.tie_gap) == (0, 0)
    for state in subsets.city.states:
        judge = Judge(subsets.city, state.name, result.sites)
        assert result.witnesses[state.name] in judge.meeting()
    left = dict(subsets.means)
    for plan in [result.plan, *result.alternatives]:
        cost, mean = min((subsets.cost(sites), mean) for sites, mean in left.items())
        assert (plan.cost, plan.mean, plan.proven) == (cost, close(mean), True)
        assert left[frozenset(plan.sites)] == close(mean)
        left = {sites: mean for sites, mean in left.items() if not sites >= set(plan.sites)}
    assert not left or len(result.alternatives) == choosing.ALTERNATIVES

    judge = Judge(subsets.city, None, result.sites)
    gap, mean = min((judge.max_gap(a), judge.mean(a)) for a in judge.meeting())
    assert (result.corners.fairest.max_gap, result.corners.fairest.mean) == (
        close(gap),
        close(mean),
    )
    assert result.count_after.compliant == len(judge.meeting())


@pytest.mark.parametrize("seed", range(SEEDS, 2 * SEEDS))
def test_the_best_plan_for_each_budget(seed):
    subsets = Subsets(seed)
    subproblem = BendersSubproblem(subsets.city, subsets.city.state())
    planner, budget = Planner(subproblem), Budget.start(engine="decomposed" if seed % 5 else "auto")

    for spend in map(Fraction, ["0", "1.9", "2.5", "4", "99"]):
        pick = choosing.within(planner, spend, budget)
        sites = frozenset(subproblem.named(pick.opened))
        affordable = [each for each in subsets.all if subsets.cost(each) <= spend]
        means = {each: subsets.means[each] for each in affordable if each in subsets.means}

        assert sites in affordable
        assert pick.gap == 0
        assert pick.verdict == ("feasible" if means else "infeasible")
        if means:
            lowest = min(means.values())
            assert means[sites] == close(lowest)
            assert subsets.cost(sites) <= min(subsets.cost(s) for s in means if means[s] == lowest)
        else:
            assert subsets.uncovered(sites) == min(map(subsets.uncovered, affordable))
            assert subproblem.relaxations[0].uncovered_by(pick.opened) == subsets.uncovered(sites)
