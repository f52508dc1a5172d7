"""Rules, and cities cut down to what a rule can see: each zone's people and its time."""

from collections import namedtuple
from fractions import Fraction

from ecp_audit.schema.rules import RuleFile

Zone = namedtuple("Zone", "id tags vulnerability people time")


def rules_of(*specs):
    """Rules r0, r1, ... from their keys."""
    hard = [{"id": f"r{index}", **spec} for index, spec in enumerate(specs)]
    return RuleFile.model_validate({"hard": hard}).hard


def priority(group, over, by, **keys):
    return {"kind": "priority", "group": group, "over": over, "by": by, **keys}


def parity(max_gap, **keys):
    return {"kind": "demographic_parity", "max_gap": max_gap, **keys}


def service(limit, **keys):
    return {"kind": "minimum_service", "max": limit, **keys}


def mean(limit, **keys):
    return {"kind": "mean", "max": limit, **keys}


def coverage(share, within, **keys):
    return {"kind": "coverage", "share": share, "within": within, **keys}


def closeness(within, **keys):
    return {"kind": "coverage_parity", "within": within, **keys}


def selects(rule, zone):
    if rule.zones is None or isinstance(rule.zones, tuple):
        return rule.zones is None or zone.id in rule.zones
    ends = rule.zones.vulnerability
    return (
        rule.zones.tag in (None, *zone.tags)
        and (not ends or ends.min is None or zone.vulnerability >= ends.min)
        and (not ends or ends.max is None or zone.vulnerability <= ends.max)
    )


def times_by_group(rule, city):
    """For each group that the rule counts, its (demand, time) in the rule's zones."""
    found = {}
    for zone in city:
        if selects(rule, zone):
            for group, demand in zone.people.items():
                if rule.groups is None or group in rule.groups:
                    found.setdefault(group, []).append((demand, zone.time))
    return found


def average(part, measure=lambda time: time):
    return Fraction(sum(demand * measure(time) for demand, time in part), sum(d for d, _ in part))


def has_named_groups(rule, city):
    named = (rule.group, rule.over) if rule.kind == "priority" else rule.groups or ()
    return set(named) <= set(times_by_group(rule, city))


def holds(rule, city):
    groups = times_by_group(rule, city)
    if not groups:
        return True
    everyone = [entry for part in groups.values() for entry in part]
    parts = groups.values() if getattr(rule, "per_group", False) else [everyone]
    match rule.kind:
        case "minimum_service":
            return all(time <= rule.max for _, time in everyone)
        case "mean":
            return all(average(part) <= rule.max for part in parts)
        case "coverage":
            return all(average(p, lambda time: time <= rule.within) >= rule.share for p in parts)
        case "demographic_parity":
            means = [average(part) for part in groups.values()]
            return max(means) - min(means) <= rule.max_gap
        case "coverage_parity":
            shares = [average(p, lambda time: time <= rule.within) for p in groups.values()]
            if rule.min_ratio is None:
                return max(shares) - min(shares) <= rule.max_gap
            return min(shares) >= rule.min_ratio * max(shares)
        case "priority":
            if not has_named_groups(rule, city):
                return True
            return average(groups[rule.group]) + rule.by <= average(groups[rule.over])
        case "no_harm":
            return True  # Such a city has one facility, which is everyone's nearest.


SELECTORS = [
    None, None, None, ["z0"], ["z1"], ["z0", "z1"], ["z1", "z0"], ["z1", "z2"], {"tag": "t"},
    {"vulnerability": {"min": 1}}, {"vulnerability": {"max": 1}}, {"vulnerability": {"min": 2}},
    {"tag": "t", "vulnerability": {"max": 1}},
]  # fmt: skip


def random_spec(random, kinds, zones, groups="ABC"):
    """Limits are small whole numbers, so that many sets lie exactly on the boundary."""
    named = random.choice([None, None, *(random.sample(groups, size) for size in (1, 2, 2))])
    keys = {"zones": zones, "groups": named}
    per_group, limit = random.random() < 0.5, random.randint(0, 4)
    share = random.choice([0, 0.25, 0.5, 0.75, 1, 1])
    close = {random.choice(["max_gap", "min_ratio"]): share}
    return {
        "priority": priority(*random.sample(groups, 2), random.randint(0, 3), zones=zones),
        "parity": parity(random.randint(0, 3), **keys),
        "service": service(limit + random.randint(0, 1), **keys),
        "mean": mean(limit, per_group=per_group, **keys),
        "coverage": coverage(share, limit, per_group=per_group, **keys),
        "coverage_parity": closeness(limit, **close, **keys),
        "no_harm": {"kind": "no_harm", "max_increase": limit, **keys},
    }[random.choice(kinds)]


def random_city(random):
    def people():
        return {
            g: random.choice([1, 1, 3, 50]) for g in random.sample("ABCD", random.randint(1, 2))
        }

    return [
        Zone(f"z{index}", random.choice(["", "t", "t"]), random.randint(0, 4) / 2, people(), 0)
        for index in range(random.randint(2, 3))
    ]
