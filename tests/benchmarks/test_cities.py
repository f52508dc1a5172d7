from fractions import Fraction

import numpy as np

import ecp_audit
from benchmarks.cities import synthetic_city
from benchmarks.saving import write_city
from ecp_audit.schema.rules import Coverage


def test_the_seed_alone_decides_the_geography():
    plain = synthetic_city(60, 6, seed=1).travel.matrix()
    assert np.array_equal(plain, synthetic_city(60, 6, seed=1, capacity=1.1).travel.matrix())
    assert not np.array_equal(plain, synthetic_city(60, 6, seed=2).travel.matrix())


def test_capacities_total_the_share_of_demand_asked_for():
    city = synthetic_city(60, 6, capacity=1.1)
    spare = sum(f.capacity for f in city.facilities) - Fraction("1.1") * city.zones.demand.total
    assert 0 <= spare < 6


def test_a_saved_city_loads_as_it_was(tmp_path):
    rule = Coverage(id="reach", within=8, share=0.9, zones={"tag": "urban"})
    city = synthetic_city(60, 6, candidates=3, costs=True, capacity=1.2, rules=[rule])
    loaded = ecp_audit.load_city(write_city(city, tmp_path))

    def contents(city):
        return (
            city.zones.ids,
            {name: people.fractions() for name, people in city.zones.group_demand.items()},
            [(f.id, f.capacity, f.candidate, f.cost, f.lon) for f in city.facilities],
            city.travel.matrix().tolist(),
            city.rules.hard,
        )

    assert contents(loaded) == contents(city)
