"""The checker's own arithmetic, against brute force."""

import random
from dataclasses import replace
from fractions import Fraction

import pytest

import ecp_audit
from ecp_audit.verify.choices import Choices
from ecp_audit.verify.demands import Demands
from ecp_audit.verify.dispatch import Dispatch
from ecp_audit.verify.exact import in_proportion
from ecp_audit.verify.minimum import least
from ecp_audit.verify.rules import inequalities, kolm_pollak_k, meets, objectives
from ecp_audit.verify.setting import Cutoff, Setting
from tests.oracle import Judge, random_city


def cases(count):
    for seed in range(count):
        city = random_city(seed)
        state = city.states[seed % len(city.states)].name
        yield random.Random(seed), Setting(city, state), Judge(city, state)


def test_rules_policies_and_capacities_hold_exactly_where_the_oracle_says():
    outcomes = set()
    for rng, setting, judge in cases(200):
        everything = Demands.everything(setting)
        for allocation in rng.choices(judge.allocations, k=5):
            dispatch = Dispatch.read(setting, allocation)
            for name, rule in setting.rules.items():
                assert meets(dispatch, rule) == judge.meets(name, allocation)
                outcomes.add((rule.kind, judge.meets(name, allocation)))
            operable = all(judge.meets(item, allocation) for item in judge.operations)
            assert (replace(everything, rules=()).breach(dispatch) is None) == operable
    assert len(outcomes) == 16  # Each of the eight kinds was seen both to hold and to fail.


def test_soft_objectives_agree_with_the_oracle():
    kinds = set()
    for rng, setting, judge in cases(100):
        if judge.baseline:
            k = kolm_pollak_k(Dispatch.read(setting, judge.baseline))
            allocation = rng.choice(judge.allocations)
            values = objectives(Dispatch.read(setting, allocation), k)
            for rule in setting.city.rules.soft:
                if (expected := judge.objective(rule, allocation)) is not None:
                    assert float(values[rule.id]) == pytest.approx(float(expected), rel=1e-9)
                    kinds.add(rule.kind)
    assert len(kinds) == 4


def test_nothing_feasible_is_called_impossible_and_nothing_infeasible_easy():
    for _, setting, judge in cases(200):
        demands = Demands.everything(setting)
        assert not (demands.plainly_impossible and judge.meeting())
        if demands.easy_answer and setting.served.any():
            assert demands.easy_answer.mean == min(map(judge.mean, judge.meeting()))


def test_the_least_weighted_sum_is_that_of_trying_every_allocation():
    # Weights from 1e-400 to 1e400 are beyond floats, and equal ones make terms cancel.
    sizes = [Fraction(1), Fraction(1), Fraction(1, 3), Fraction(10**400), Fraction(1, 10**400)]
    tried = 0
    for rng, setting, judge in cases(150):
        if len(judge.allocations) > 100:
            continue
        rows = [row for r in setting.rules.values() for row in inequalities(setting, r).values()]
        weighted = [(rng.choice(sizes), row) for row in rows if rng.random() < 0.7]
        prices = {facility: rng.choice(sizes) for facility in setting.capacity}
        terms = [(weight * c, average) for weight, row in weighted for c, average in row.terms]
        dispatches = [Dispatch.read(setting, allocation) for allocation in judge.allocations]
        expected = min(
            sum(weight * dispatch.sum_of(row.terms) for weight, row in weighted)
            + sum(price * dispatch.loads.get(facility, 0) for facility, price in prices.items())
            for dispatch in dispatches
        )
        assert least(Choices.anywhere(setting), terms, prices) == expected
        tried += bool(terms)
    assert tried > 50


@pytest.fixture
def beyond_floats(write):
    """Three times that are one float: just over 8, just under, and 8."""
    text = """
        zones: [{id: z, demand: 1}]
        facilities: [{id: a}, {id: b}, {id: c}]
        travel_times: {a: [8.00000000000000000001], b: [7.99999999999999999999], c: [8]}
        policy: [{id: near, kind: nearest, k: 2}]
        rules: {hard: [{id: mean, kind: mean, max: 8}]}
    """
    return Setting(ecp_audit.load_city(write(text)), "normal")


def test_digits_beyond_a_float_settle_comparisons(beyond_floats):
    setting = beyond_floats
    anywhere = Choices.anywhere(setting)
    assert list(anywhere.of(0)) == [1, 2, 0]
    assert list(anywhere.within(Cutoff(Fraction(8)), setting.served).of(0)) == [1, 2]
    assert list(anywhere.under(setting.policies["near"]).of(0)) == [1, 2]
    assert [anywhere.ranked(rank)[0] for rank in (1, -1)] == [anywhere.of(0)[f] for f in (1, 0)]
    assert not meets(Dispatch.read(setting, {"z": "a"}), setting.rules["mean"])


def test_digits_beyond_a_float_settle_a_minimum(beyond_floats):
    setting, tiny = beyond_floats, Fraction(1, 10**20)
    (row,) = inequalities(setting, setting.rules["mean"]).values()
    # The price on b is twice what it saves, so c is the cheapest.
    assert least(Choices.anywhere(setting), row.terms, {1: 2 * tiny}) == 8
    assert least(Choices.anywhere(setting), row.terms, {1: tiny / 2}) == 8 - tiny / 2


def test_values_stay_in_proportion_whether_or_not_they_can_be_made_whole():
    assert in_proportion([Fraction(1, 2), Fraction(2, 3)]) == [3, 4]
    uneven = [Fraction(1, below) for below in range(1, 500)]
    assert in_proportion(uneven) == uneven
