"""Contradictions that rest on covered shares, or on regions that make up another."""

from fractions import Fraction
from itertools import combinations_with_replacement, product
from random import Random

import pytest

import ecp_audit
from ecp_audit.analysis.intrinsic import list_contradictions
from ecp_audit.analysis.intrinsic.cases import search_by_cases
from ecp_audit.analysis.intrinsic.regions import Terms
from ecp_audit.budget import Budget
from ecp_audit.report.content.proofs import contradiction_blocks
from ecp_audit.verify.contradictions import check_contradiction
from ecp_audit.verify.demands import Demands
from tests.analysis.intrinsic import tiny_cities as tiny
from tests.analysis.intrinsic.test_contradictions import POOR, RICH
from tests.analysis.intrinsic.tiny_cities import (
    Zone,
    closeness,
    coverage,
    holds,
    mean,
    priority,
    rules_of,
    service,
)

NORTH, SOUTH, BOTH = ["z1", "z2"], ["z3", "z4"], ["z1", "z2", "z3", "z4"]
B = {"groups": ["B"]}
HAIR = Fraction(1, 10**20)

# Each takes the lead `by` of its first rule. Leads below the edge can be met. The flag says whether
# the edge itself passes too.
EDGES = {
    # All of A is within 5, so all of B is.
    "equal shares": (5, True, lambda by: [
        priority("A", "B", by), service(5, groups=["A"]), closeness(5, max_gap=0)]),
    # With a share u of each later than 2, B is at most 2 + 8u and A is above 2u.
    "late is later": (8, False, lambda by: [
        priority("A", "B", by), service(10), closeness(2, max_gap=0)]),
    # The lead is at most 6 + 4(u + 0.1) - 6u, and so greatest when nobody of A is late.
    "a gap in shares": ("6.4", True, lambda by: [
        priority("A", "B", by), service(10), closeness(6, max_gap=0.1)]),
    # Nobody of A is late, and a fifth of B: 6 + 4 × 0.2.
    "a ratio of shares": ("6.8", True, lambda by: [
        priority("A", "B", by), service(10), closeness(6, min_ratio=0.8)]),
    # 90% of C is within 8, so 80% of B is: 8 + 4 × 0.2.
    "through a third group": ("8.8", True, lambda by: [
        priority("A", "B", by), coverage(0.9, 8, groups=["C"]), service(12),
        closeness(8, max_gap=0.1, groups=["B", "C"])]),
    # All of B is within 5 in the whole city, and so in any part of it.
    "equal shares in a wider region": (5, True, lambda by: [
        priority("A", "B", by, zones=POOR), service(5, groups=["A"]), closeness(5, min_ratio=1)]),
    # A mean of 9 leaves a quarter of C later than 8, so B may have no more than that.
    "a pooled share": (9, True, lambda by: [
        priority("A", "B", by), priority("A", "C", 9), service(12),
        coverage(0.75, 8, groups=["B", "C"])]),
    "parts hold the whole down": (6, True, lambda by: [
        priority("A", "B", by, zones=BOTH), mean(6, zones=NORTH, **B), mean(6, zones=SOUTH, **B)]),
    "parts hold the whole up": (4, True, lambda by: [
        priority("A", "B", by, zones=NORTH), priority("A", "B", 4, zones=SOUTH),
        mean(4, zones=BOTH, **B)]),
    "a part and a cap on the rest": (7, True, lambda by: [
        priority("A", "B", by), mean(7, zones=POOR, **B), service(5, zones=RICH)]),
    # Both parts may count the same many people, served at once, at a vulnerability of 0.5. So the
    # whole can come as close as it likes to 3 + 4, and only leads beyond that are refuted.
    "parts that overlap": (7, True, lambda by: [
        priority("A", "B", by), mean(3, zones=POOR, **B), mean(4, zones=RICH, **B)]),
    # 90% within 8 in each part is 90% in the whole.
    "shares of parts": ("8.4", True, lambda by: [
        priority("A", "B", by, zones=BOTH), coverage(0.9, 8, zones=NORTH, **B),
        coverage(0.9, 8, zones=SOUTH, **B), service(12)]),
}  # fmt: skip


def proven(rules):
    """Each contradiction's rules, once the checker has accepted its proof."""
    listing = list_contradictions(rules, Budget.start())
    assert listing.complete
    for ids, proof in listing.found:
        members = tuple(rule for rule in rules if rule.id in ids)
        check_contradiction(proof, Demands(None, members))
        yield members, proof


@pytest.mark.parametrize("name", EDGES)
def test_a_lead_is_contradictory_from_its_edge_on(name):
    edge, is_met, specs = EDGES[name]
    assert not list(proven(rules_of(*specs(Fraction(edge) - (not is_met) * HAIR))))
    rules = rules_of(*specs(Fraction(edge) + is_met * HAIR))
    assert [members for members, _ in proven(rules)] == [rules]


@pytest.mark.parametrize("name", EDGES)
def test_check_and_diagnose_report_it_and_the_saved_proof_is_accepted(name, write, run, tmp_path):
    edge, _, specs = EDGES[name]
    hard = [{"id": f"r{n}", **spec} for n, spec in enumerate(specs(float(edge) + 0.125))]
    ids = [rule["id"] for rule in hard]
    (alone,) = ecp_audit.check(write({"hard": hard}, "rules.yaml")).findings
    assert (alone.rules, alone.code) == (ids, "rule-contradiction")
    shares = {"A": 0.2, "B": 0.3, "C": 0.5}
    zones = [
        {"id": zone, "demand": n, "vulnerability": n / 5, "groups": shares}
        for n, zone in enumerate(BOTH, 1)
    ]
    times = {"facilities": [{"id": "f"}], "travel_times": {"f": [1, 2, 3, 4]}}
    city = write({"zones": zones, **times, "rules": "rules.yaml"})
    (found,) = [finding for finding in ecp_audit.diagnose(city).findings if finding.intrinsic]
    assert (found.rules, found.certificate.excess) == (ids, alone.certificate.excess)
    run("diagnose", city, "--format", "json", "--output", saved := tmp_path / "report.json")
    assert run("verify", saved, city).exit_code == 0


def in_each_part(by):
    return [priority("A", "B", by, zones=zones) for zones in (NORTH, SOUTH)]


@pytest.mark.parametrize(
    "specs",
    [
        # Simpson's paradox: A is ahead in each part, and behind in the whole.
        [*in_each_part(1), priority("B", "A", 1, zones=BOTH)],
        # B may be nearly all in z5, or in the south.
        [*in_each_part(9), mean(1, zones=[*BOTH, "z5"], **B)],
        [priority("A", "B", 9, zones=NORTH), mean(1, zones=BOTH, **B), mean(9, zones=SOUTH, **B)],
        # The part reaches beyond the whole, where many may be served at once.
        [priority("A", "B", 9, zones=BOTH), mean(1, zones=NORTH, **B),
         mean(1, zones=[*SOUTH, "z5"], **B)],
        # Nothing says that C has any demand.
        [priority("A", "B", 9), service(5, groups=["C"]), closeness(5, max_gap=0)],
        [priority("A", "B", 9), service(12), coverage(0.9, 1, groups=["B", "C"])],
    ],
)  # fmt: skip
def test_rules_that_only_look_contradictory(specs):
    assert not list(proven(rules_of(*specs)))


def test_the_proof_reads_case_by_case():
    [(_, proof)] = proven(rules_of(*EDGES["parts hold the whole down"][2](7)))
    _, steps, end = contradiction_blocks(proof)
    assert (
        "in one case, the mean of B in the zones of r0 is at most the mean of B in the zones of r1"
        in steps.items
    )
    assert "under r1, the mean of B in the zones of r1 is at most 6" in steps.items
    assert end.text.startswith("One of 1 and 4 must hold. Given 1, the sum ")


def test_no_tiny_city_meets_one():
    random, tried = Random(3), 0
    families = [
        [None],
        [None],
        [None, POOR, RICH],
        [["z0", "z1"], ["z2", "z3"], ["z0", "z1", "z2", "z3"]],
    ]
    kinds = ["priority", "parity", "service", *["coverage_parity", "coverage", "mean"] * 2]
    for _ in range(250):
        scopes = random.choice(families)
        lead = tiny.random_spec(random, ["priority"], random.choice(scopes))
        specs = [tiny.random_spec(random, kinds, random.choice(scopes)) for _ in range(7)]
        for members, proof in proven(rules_of(lead, *specs)):
            for _ in range(300 if proof.argument else 0):
                city = [
                    Zone(f"z{random.randrange(4)}", "", random.choice([0, 0.5, 1]),
                         {group: random.choice([1, 1, 3, 50])}, max(0, random.randint(-1, 5)))
                    for group in "ABC" * 2
                ]  # fmt: skip
                # One zone has one time, so each of these stands for a zone of a longer list.
                if all(tiny.has_named_groups(rule, city) for rule in members):
                    tried += 1
                    assert not all(holds(rule, city) for rule in members), (members, city)
    assert tried > 3000


def test_two_groups_have_a_listed_contradiction_or_else_a_city():
    """A quarter of a group at a time, at each limit or a little after it, is fine enough here."""
    random, outcomes = Random(4), set()
    times = [Fraction(time) for time in (0, 2, "2.01", 6)]
    spreads = list(combinations_with_replacement(times, 4))
    for _ in range(30):
        limit = {random.choice(["max_gap", "min_ratio"]): random.choice([0, 0.5, 1])}
        third = random.choice([
            service(random.choice([2, 4]), groups=["A"]),
            coverage(random.choice([0.25, 0.5]), 2, groups=[random.choice("AB")]),
        ])  # fmt: skip
        lead = priority("A", "B", random.randint(2, 6))
        rules = rules_of(lead, closeness(2, **limit), service(6, **B), third)
        cities = (
            [
                Zone("", "", 0, {g: 1}, t)
                for g, spread in zip("AB", two, strict=True)
                for t in spread
            ]
            for two in product(spreads, spreads[::-1])
        )
        can_be_met = any(all(holds(rule, city) for rule in rules) for city in cities)
        assert can_be_met != bool(list(proven(rules))), rules
        outcomes.add(can_be_met)
    assert outcomes == {True, False}


def test_many_nested_ranges_are_searched_to_the_end():
    ranges = [{"vulnerability": {end: n / 10}} for n in range(1, 10) for end in ("min", "max")]
    limits = [mean(3, per_group=True, zones=zones) for zones in ranges]
    assert not list(proven(rules_of(priority("A", "B", 6), closeness(5, max_gap=0.1), *limits)))


def test_a_search_that_runs_out_of_work_says_so():
    rules = rules_of(*EDGES["equal shares"][2](9))
    listing = list_contradictions(rules, Budget.start(-60))
    assert (listing.found, listing.complete) == ([], False)
    assert not search_by_cases([*map(Terms.of, rules)], {}, Budget.start().allowing(1e-5))
