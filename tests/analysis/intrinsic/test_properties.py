"""Soundness against tiny cities, and completeness by building a city that meets the rules."""

from fractions import Fraction
from itertools import combinations, permutations, product
from random import Random

from ecp_audit.analysis.intrinsic import contradictions
from ecp_audit.budget import Budget
from tests.analysis.intrinsic import tiny_cities as tiny
from tests.analysis.intrinsic.tiny_cities import Zone, holds, random_spec, rules_of

KINDS = ["priority"] * 3 + ["parity", "service", "mean", "mean", "coverage", "coverage"]
HUGE = 10**6


def test_no_tiny_city_meets_a_contradiction():
    random = Random(1)
    cities = [tiny.random_city(random) for _ in range(200)]
    tried = 0
    for _ in range(120):
        usual = random.choice(tiny.SELECTORS)
        scopes = [random.choice([usual, usual, random.choice(tiny.SELECTORS)]) for _ in range(6)]
        kinds = [*KINDS, "coverage_parity", "no_harm"]
        rules = rules_of(*(random_spec(random, kinds, zones) for zones in scopes))
        for ids, _ in contradictions(rules, Budget.start()):
            members = [rule for rule in rules if rule.id in ids]
            fitting = [c for c in cities if all(tiny.has_named_groups(r, c) for r in members)]
            for city in random.sample(fitting, min(4, len(fitting))):
                tried += 1
                for times in product((0, 1, 2, 3, 4, 12), repeat=len(city)):
                    timed = [zone._replace(time=t) for zone, t in zip(city, times, strict=True)]
                    assert not all(holds(rule, timed) for rule in members), (members, timed)
    assert tried > 300


def least_means(rules):
    """Raise the means until the comparisons hold, or give up."""
    means = dict.fromkeys("ABCD", 0)
    for _ in means:
        for rule in rules:
            if rule.kind == "priority":
                means[rule.over] = max(means[rule.over], means[rule.group] + rule.by)
            elif rule.kind == "demographic_parity":
                for one, other in permutations(rule.groups or means, 2):
                    means[one] = max(means[one], means[other] - rule.max_gap)
    return means


def slowest_spread(rules, group):
    """(share, time) with everyone of a group waiting as long as limits and coverage allow."""
    shares = {HUGE: 1}
    for rule in rules:
        if rule.groups is not None and group not in rule.groups:
            continue
        if rule.kind == "minimum_service":
            shares[rule.max] = 1
        elif rule.kind == "coverage" and (rule.per_group or rule.groups or rule.share == 1):
            shares[rule.within] = max(rule.share, shares.get(rule.within, 0))
    covered = 0
    for time, share in sorted(shares.items()):
        if share > covered:
            yield Fraction(share - covered), time
            covered = share


def build_city(rules, tags):
    """Each group lives apart, and the lower its mean the more it outweighs the others."""
    for tag in tags:
        local = [rule for rule in rules if rule.zones is None or rule.zones.tag == tag]
        means = least_means(local)
        for rank, group in enumerate(sorted(means, key=means.get, reverse=True)):
            spread = list(slowest_spread(local, group))
            slowest = tiny.average(spread)
            for share, time in spread:
                scaled = time * means[group] / slowest if slowest else means[group]
                yield Zone("", tag, 0, {group: share * HUGE**rank}, scaled)


def is_within_limits(spec):
    """The analysis does not use a part share of a pool of named groups."""
    pooled = spec["kind"] == "coverage" and not spec["per_group"] and len(spec["groups"] or ()) > 1
    return not pooled or spec["share"] in (0, 1)


def test_a_set_has_a_listed_contradiction_or_else_a_city_that_meets_it():
    random = Random(2)
    sizes = set()
    for case in range(150):
        tags = "n" if case % 3 else "ns"
        specs = [random_spec(random, KINDS, {"tag": random.choice(tags)}) for _ in range(6)]
        specs.append(random_spec(random, ["service"], None))
        rules = rules_of(*filter(is_within_limits, specs))
        listed = [set(ids) for ids, _ in contradictions(rules, Budget.start())]
        sizes |= set(map(len, listed))
        minimal = []
        for subset in (s for size in range(1, 8) for s in combinations(rules, size)):
            ids = {rule.id for rule in subset}
            if any(rule.kind == "priority" for rule in subset) and not any(
                m < ids for m in minimal
            ):
                city = list(build_city(subset, tags))
                if not all(holds(rule, city) for rule in subset):
                    minimal.append(ids)
        assert sorted(map(sorted, listed)) == sorted(map(sorted, minimal)), rules
    assert sizes >= {2, 3, 4}
