"""One state's findings beside brute force: which conflicts, whose fault, and where."""

from tests.oracle.judge import CAPACITIES


def members(finding):
    return frozenset([*finding.rules, *finding.policies, *[CAPACITIES][: finding.capacities]])


def check_findings(judge, findings, audited):
    # A stranded zone has no members. A contradiction is listed even where part of it fails alone.
    expected = [*judge.conflicts, *[frozenset()][: len(judge.stranded)]]
    listed = [members(f) for f in findings if not f.intrinsic or members(f) in expected]
    if sorted(map(sorted, listed)) != sorted(map(sorted, expected)):
        yield "conflicts", f"{judge.state.name}: {listed}; should be {expected}"
        return
    for finding in findings:
        for check in (_attribution, _minimality, _zones):
            for topic, detail in check(judge, finding):
                yield topic, f"{judge.state.name} {sorted(members(finding))}: {detail}"
        if (finding.type == "IV") == audited:
            yield "type", f"{judge.state.name} has a finding of type {finding.type}"


def _attribution(judge, finding):
    items = members(finding)
    kind, source = judge.attribute(items) if items else ("II", "infrastructure")
    if finding.intrinsic:
        source = "rule"
        if judge.meeting(items):
            yield "intrinsic", "this very city meets the rules"
    elif _plainly_contradictory(judge, items):
        yield "intrinsic", "no city could meet the rules"
    if finding.source != source or finding.type not in (kind, "IV"):
        yield "source", f"{finding.type} {finding.source}; should be {kind} {source}"


def _plainly_contradictory(judge, items):
    """A lead that parity forbids, or two opposite leads, over the same zones."""
    rules = [judge.rules[item] for item in items if item in judge.rules]
    leads = [rule for rule in rules if rule.kind == "priority"]
    return any(
        lead.by > other.max_gap and {lead.group, lead.over} <= judge.by_group(other).keys()
        if other.kind == "demographic_parity"
        else (other.group, other.over) == (lead.over, lead.group) and lead.by + other.by > 0
        for lead in leads
        for other in rules
        if other.kind in ("demographic_parity", "priority") and other.zones == lead.zones
    )


def _minimality(judge, finding):
    items = members(finding)
    if finding.minimal != (not items or items in judge.conflicts):
        yield "minimal", f"says {finding.minimal}"
    witnesses = {w.id or CAPACITIES: w.assignment for w in finding.certificate.witnesses}
    for dropped in items if finding.minimal else witnesses:
        if witnesses.get(dropped) not in judge.meeting(items - {dropped}):
            yield "witness", f"without {dropped}: {witnesses.get(dropped)}"


def _zones(judge, finding):
    items, zones, facilities = members(finding), set(finding.zones), set(finding.facilities)
    if finding.intrinsic:
        return
    if finding.certificate.kind == "stranded":
        if finding.zones != judge.stranded:
            yield "zones", f"{finding.zones}; should be {judge.stranded}"
    elif all(_is_per_zone(judge, item) for item in items):
        optionless = [z for z in judge.served if not _has_option(judge, items, z)]
        if finding.zones != optionless:
            yield "zones", f"{finding.zones}; should be {optionless}"
    elif _can_meet(judge, items, zones, facilities):
        yield "zones", f"no conflict is left in {finding.zones} and {finding.facilities}"
    elif finding.irreducible and finding.certificate.kind in _NARROWED:
        fewer = [(zones, facilities - {facility}) for facility in facilities]
        if any(_is_per_zone(judge, item) for item in items):
            fewer += [(zones - {zone}, facilities) for zone in zones]
        if spare := [part for part in fewer if not _can_meet(judge, items, *part)]:
            yield "irreducible", f"{spare[0]} is enough, of {zones} and {facilities}"


# In the other kinds, zones are named for their own sake and not as a core.
_NARROWED = ("parity_floor", "weights", "solver_core")


def _is_per_zone(judge, item):
    return item in judge.policies or (
        item in judge.rules and judge.rules[item].kind in ("minimum_service", "max_detour")
    )


def _allows(judge, item, zone, facility):
    if item in judge.policies:
        return judge.allows(judge.policies[item], zone, facility)
    rule, times = judge.rules[item], judge.times[zone]
    start = min(times.values()) if rule.kind == "max_detour" else 0
    return zone not in judge.weights(rule) or times[facility] - start <= rule.max


def _has_option(judge, items, zone):
    items = [*judge.required, *items]
    return any(all(_allows(judge, item, zone, f) for item in items) for f in judge.times[zone])


def _can_meet(judge, items, zones, facilities):
    """With per-zone items binding only in these zones, and capacities only at these facilities."""
    per_zone = [item for item in items if _is_per_zone(judge, item)]
    return any(
        all(_allows(judge, item, z, chosen[z]) for item in per_zone for z in zones & chosen.keys())
        and all(judge.loads(chosen)[f] <= judge.capacity[f] for f in facilities)
        for chosen in judge.meeting(items - {*per_zone, CAPACITIES})
    )
