from fractions import Fraction

import pytest

from ecp_audit import InputError, load_city

CITY = """\
zones: [{id: z, demand: 1}]
travel_times: {a: [2], b: [3]}
"""
TABLE = "facilities: {file: stations.csv, units: %s, candidate: new}\n"


def units(city):
    return [facility.units for facility in city.facilities]


def test_units_are_inline_a_column_or_one_number(write):
    assert units(load_city(write(CITY + "facilities: [{id: a, units: 0}, b]"))) == [0, 1]
    write("id,ambulances,new\na,3,no\nb,,yes\n", "stations.csv")
    assert units(load_city(write(CITY + TABLE % "ambulances"))) == [3, 1]
    assert units(load_city(write(CITY + TABLE % "2"))) == [2, 2]


@pytest.mark.parametrize(
    ("cell", "said"), [("1.5", "'b' has 1.5 units"), ("", "no number for 1 facility"), ("-1", "-1")]
)
def test_a_doubtful_number_of_units_is_refused_at_its_line(write, cell, said):
    write(f"id,ambulances,new\na,3,no\nb,{cell},no\n", "stations.csv")
    with pytest.raises(InputError, match=rf"stations\.csv:3: .*{said}"):
        load_city(write(CITY + TABLE % "ambulances"))


def test_a_workload_keeps_its_decimals(write):
    assert load_city(write(CITY)).workload is None
    found = load_city(write(CITY + "workload: {calls_per_hour: 14.7, busy_minutes: 45}")).workload
    assert (found.calls_per_hour, found.busy_minutes) == ((Fraction(147, 10),), 45)
    assert (found.busy_spread, found.travel_spread, found.source) == (0, 0, "instance")
    day = f"workload: {{calls_per_hour: {[1] * 12 + [2] * 12}, busy_minutes: 45}}"
    assert load_city(write(CITY + day)).workload.mean_rate == Fraction(3, 2)


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("workload: {calls_per_hour: [1, 2], busy_minutes: 45}", "has 2 values"),
        ("workload: {calls_per_hour: -1, busy_minutes: 45}", "'-1'"),
        ("workload: {calls_per_hour: 1}", "has no busy_minutes"),
        ("workload: {calls_per_hour: 1, busy_minutes: 0}", "more than 0"),
        ("workload: {calls_per_hour: 1, busy_minutes: 9, busy_spread: 20}", "divided by its mean"),
        ("facilities: [{id: a, units: 0.5}, b]", "whole number"),
    ],
)
def test_a_mistake_is_named_with_its_line(write, text, said):
    with pytest.raises(InputError, match=rf"(?s)city\.yaml:3: .*{said}"):
        load_city(write(CITY + text))
