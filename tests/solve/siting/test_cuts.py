"""What is learned from one set of sites must be true of every compliant set."""

from itertools import product

import numpy as np

from ecp_audit.budget import Budget
from ecp_audit.model.problem import Problem
from ecp_audit.solve.siting.cuts import priced_mean
from ecp_audit.solve.siting.effort import Effort
from ecp_audit.solve.siting.judge import Judge
from tests import oracle


def test_no_cut_or_floor_wrongs_a_compliant_set():
    cuts = floors = 0
    for seed in range(70):
        city = oracle.random_city(seed, candidates=3, shape=(3, 1))
        judge, budget = Judge(city, city.state()), Budget.start(engine="decomposed")
        sets = [np.array(opened) for opened in product([False, True], repeat=3)]
        good = [opened for opened in sets if oracle.complies(city, judge.named(opened))]
        truths = [oracle.Judge(city, None, judge.named(opened)) for opened in good]
        for opened in sets if good else ():
            trial = judge.trial(opened, Effort(budget))
            for limit in trial.limits:
                cuts += 1
                assert all(map(limit.holds, good)), seed
            problem = Problem.of(judge.scenario(opened))
            floor = trial.complies and priced_mean(problem, judge.outlooks[0], opened, budget)
            for other, truth in zip(good, truths, strict=True) if floor else ():
                floors += 1
                assert floor.value(other) <= truth.mean(truth.best) + 1e-12, seed
    assert min(cuts, floors) > 25
