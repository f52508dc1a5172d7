import subprocess
import sys
from fractions import Fraction

import pytest

import ecp_audit
from ecp_audit.analysis import intrinsic
from ecp_audit.budget import Budget
from tests.analysis.intrinsic.tiny_cities import coverage, mean, parity, priority, rules_of, service

POOR = {"vulnerability": {"min": 0.5}}
RICH = {"vulnerability": {"max": 0.5}}

# Each case takes the lead `by` of its first rule, and lies exactly on the boundary at `edge`.
BOUNDARIES = {
    "parity": (2, lambda by: [priority("A", "B", by), parity(2)]),
    "named parity": (2, lambda by: [priority("A", "B", by), parity(2, groups=["B", "A", "C"])]),
    "cycle": (0, lambda by: [priority("A", "B", by), priority("B", "C", 0), priority("C", "A", 0)]),
    "chain": (5, lambda by: [priority("A", "B", by), priority("B", "C", 3), service(8)]),
    "decimals": ("0.1", lambda by: [priority("A", "B", by), priority("B", "C", 0.2), parity(0.3)]),
    "each mean": (4, lambda by: [priority("A", "B", by), mean(4, per_group=True)]),
    "one mean": (4, lambda by: [priority("A", "B", by), mean(4, groups=["B"])]),
    "zero mean": (0, lambda by: [priority("A", "B", by, zones=POOR), mean(0)]),
    "full coverage": (8, lambda by: [priority("A", "B", by), coverage(1, 8)]),
    "wider limit": (8, lambda by: [priority("A", "B", by, zones=POOR), service(8)]),
    "one zone": (0, lambda by: [priority("A", "B", by, zones=["z1"])]),
    # B is at most 1 above C, and C at most 4.
    "through parity": (5, lambda by: [
        priority("A", "B", by), parity(1, groups=["B", "C"]), mean(4, groups=["C"])]),
    # 90% at 8 and 10% at 12 is a mean of 8.4.
    "coverage under a cap": ("8.4", lambda by: [
        priority("A", "B", by), coverage(0.9, 8, per_group=True), service(12)]),
    # Half at 4, 40% at 8 and 10% at 12.
    "two coverages": ("6.4", lambda by: [
        priority("A", "B", by), coverage(0.5, 4, groups=["B"]),
        coverage(0.9, 8, per_group=True), service(12)]),
    "ranges that meet": (9, lambda by: [
        priority("A", "B", by), service(6, zones=POOR), service(9, zones=RICH)]),
    "lists that add up": (9, lambda by: [
        priority("A", "B", by, zones=["z1", "z2"]), mean(6, zones=["z1"]),
        service(9, zones=["z2", "z3"])]),
    # C is at least 4, so the two together average 4 only if B is not above it.
    "pooled mean": (4, lambda by: [
        priority("A", "B", by), priority("A", "C", 4), mean(4, groups=["B", "C"])]),
}  # fmt: skip


def contradictions(rules):
    return intrinsic.contradictions(rules, Budget.start())


def list_contradictions(rules, time_limit=600):
    return intrinsic.list_contradictions(rules, Budget.start(time_limit))


@pytest.mark.parametrize("name", BOUNDARIES)
def test_the_boundary_can_be_met_and_a_hair_beyond_it_cannot(name):
    edge, specs = BOUNDARIES[name]
    assert contradictions(rules_of(*specs(Fraction(edge)))) == []
    rules = rules_of(*specs(Fraction(edge) + Fraction(1, 10**20)))
    [(ids, proof)] = contradictions(rules)
    assert ids == tuple(rule.id for rule in rules)
    assert (proof.excess, proof.zones_of) == (1e-20, "r0")


@pytest.mark.parametrize("name", BOUNDARIES)
def test_diagnose_reports_each_kind_and_the_checker_accepts_its_proof(name, write):
    edge, specs = BOUNDARIES[name]
    hard = [{"id": f"r{n}", **spec} for n, spec in enumerate(specs(float(edge) + 0.125))]
    shares = {"A": 0.2, "B": 0.3, "C": 0.5}
    zones = [
        {"id": f"z{n}", "demand": n, "vulnerability": n / 4, "groups": shares} for n in (1, 2, 3)
    ]
    times = {"facilities": [{"id": "f"}], "travel_times": {"f": [1, 2, 3]}}
    city = ecp_audit.load_city(write({"zones": zones, **times, "rules": {"hard": hard}}))
    report = ecp_audit.diagnose(city)
    assert [f.rules for f in report.findings if f.intrinsic] == [[rule["id"] for rule in hard]]
    assert ecp_audit.verify_report(report, city).accepted


@pytest.mark.parametrize(
    "other",
    [
        mean(1),  # B may be a tiny part of the city.
        mean(1, groups=["A", "B"]),
        mean(1, groups=["B", "C"]),
        mean(1, groups=["A"]),
        mean(1, per_group=True, zones=POOR),
        coverage(0.99, 1, per_group=True),  # The last 1% may wait for ever.
        parity(1, groups=["A", "C"]),
        parity(1, zones=POOR),
        service(1, zones=POOR),
        service(1, groups=["A"]),
        priority("B", "A", 9, zones=POOR),
        {"kind": "no_harm"},
        {"kind": "coverage_parity", "within": 1, "max_gap": 0},
    ],
)
def test_rules_that_only_look_contradictory(other):
    assert contradictions(rules_of(priority("A", "B", 9), other)) == []


def test_a_mean_over_all_zones_says_nothing_of_a_part():
    rules = rules_of(priority("A", "B", 9, zones=POOR), parity(1), mean(1, per_group=True))
    assert contradictions(rules) == []


def test_ranges_with_a_hole_between_them_bound_nothing():
    below = {"vulnerability": {"max": 0.49}}
    rules = rules_of(priority("A", "B", 9), service(1, zones=POOR), service(1, zones=below))
    assert contradictions(rules) == []


def test_every_minimal_set_is_listed_in_file_order():
    rules = rules_of(service(4), priority("A", "B", 3), parity(2), priority("B", "C", 2))
    assert [ids for ids, _ in contradictions(rules)] == [("r0", "r1", "r3"), ("r1", "r2")]


def test_the_proof_reads_as_a_chain():
    [(_, proof)] = contradictions(rules_of(priority("A", "B", 9), service(8)))
    assert [(step.text, step.bound) for step in proof.steps] == [
        ("the mean of A cannot be below 0", "0"),
        ("r0 keeps the mean of A at least 9 below that of B", "-9"),
        ("r1 keeps the mean of B at most 8", "8"),
    ]


def ladder(rungs):
    """Two rules for each rung, so there are 2 ** rungs chains from bottom to top."""
    return [priority(f"g{rung}", f"g{rung + 1}", 1) for rung in range(rungs)] * 2


@pytest.mark.parametrize(
    ("specs", "count"),
    [
        ([priority(f"g{-n % 100}", f"g{(1 - n) % 100}", 1) for n in range(100)], 1),
        ([priority(f"{side}{n}", f"{3 - side}{n}", 1) for n in range(50) for side in (1, 2)], 50),
        ([priority("A", f"g{n}", 9) for n in range(50)] + [service(8)] * 50, 2500),
        ([*ladder(48), service(48), priority("A", "B", 1), priority("B", "A", 1)], 1),
    ],
)
def test_a_hundred_rules_are_searched_to_the_end(specs, count):
    listing = list_contradictions(rules_of(*specs))
    assert (len(listing.found), listing.complete) == (count, True)


def test_a_list_too_long_to_finish_says_so_and_is_not_empty():
    listing = list_contradictions(rules_of(*ladder(49), service(48)))
    assert not listing.complete
    assert {len(ids) for ids, _ in listing.found} == {50}


def test_past_the_deadline_each_region_still_gives_its_first_contradiction():
    leads = [priority("A", "B", 9, zones=zones) for zones in (POOR, POOR, RICH)]
    listing = list_contradictions(rules_of(*leads, service(8)), time_limit=0)
    assert ([len(ids) for ids, _ in listing.found], listing.complete) == ([2, 2], False)


def test_past_the_overtime_nothing_found_is_not_taken_for_none():
    rules = rules_of(priority("A", "B", 9), service(8))
    assert list_contradictions(rules, time_limit=-60) == intrinsic.Listing([], complete=False)
    assert len(intrinsic.contradictions(rules, Budget.start(-60))) == 1


def test_the_solver_is_not_imported():
    code = "import sys, ecp_audit.analysis.intrinsic; sys.exit('ortools' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
