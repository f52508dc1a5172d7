"""The claims of `diagnose`: verdicts, conflicts, optima and remedies."""

from dataclasses import replace
from fractions import Fraction
from itertools import product

from ecp_audit.budget import DEFAULT_GAP
from tests.milp.model import Row, breaches
from tests.oracle.findings import members
from tests.oracle.judge import CAPACITIES, Judge
from tests.oracle.remedies import ROUNDING, _applied, _readings


def check_diagnosis(claims, city, diagnosis):
    for state in city.states:
        judge, verdict = Judge(city, state.name), diagnosis.states[state.name]
        findings = [finding for finding in diagnosis.findings if finding.state == state.name]
        if verdict == "feasible":
            claims.settle("verdict", not judge.stranded and not findings, state.name)
            claims.witness("verdict", judge, judge.items, diagnosis.witnesses[state.name])
        elif verdict == "infeasible" and not judge.stranded:
            claims.impossible("verdict", judge, judge.items)
        findings = [finding for finding in findings if finding.certificate.kind != "stranded"]
        for finding in findings:
            _conflict(claims, judge, finding)
            for remedy in finding.remedies:
                _remedy(claims, judge, members(finding), remedy)
        if diagnosis.complete and verdict == "infeasible":
            _complete(claims, judge, findings)
    _optima(claims, Judge(city, diagnosis.state), diagnosis)


def _conflict(claims, judge, finding):
    items = members(finding)
    claims.impossible("conflict", judge, items)
    witnesses = {w.id or CAPACITIES: w.assignment for w in finding.certificate.witnesses}
    for dropped in items if finding.minimal else ():
        claims.witness("minimal", judge, items - {dropped}, witnesses[dropped])
    if not finding.intrinsic:
        right = items <= set(judge.items) and finding.source == judge.attribute(items)[1]
        claims.settle("source", right, f"{sorted(items)}: {finding.source}")


def _complete(claims, judge, findings):
    """No conflict is missing if the rest can be met, whichever member of each one is dropped."""
    ways = set(map(frozenset, product(*map(members, findings))))
    for dropped in sorted(ways, key=sorted):
        if not any(other < dropped for other in ways):
            claims.possible("complete", judge, set(judge.items) - dropped)


def _optima(claims, judge, diagnosis):
    items = judge.items
    if diagnosis.baseline:
        claims.optimum("baseline", judge, judge.operations, diagnosis.baseline)
    if diagnosis.best:
        claims.optimum("best", judge, items, diagnosis.best)
    if effort := diagnosis.best_effort:
        decided = diagnosis.complete and not diagnosis.timed_out
        kept = check_set_aside(claims, judge, judge.rules, effort.set_aside, decided)
        judge, items = _eased(judge, effort), [*kept, *effort.eased]
        claims.optimum("best effort", judge, items, effort.allocation)
    if (down := diagnosis.levelling_down) and down.proven:
        detour = judge.detour(down.allocation.assignment)
        longer = {
            (zone, facility): 1
            for zone in judge.served
            for facility, time in judge.times[zone].items()
            if time - min(judge.times[zone].values()) >= detour
        }
        claims.impossible("least detour", judge, items, [Row(longer, 0)])


def _eased(judge, effort):
    """Eased limits are floats. The allocation's own figures are exact, and no looser."""
    hard = tuple(
        rule.with_limit(own)
        if rule.id in effort.eased
        and (own := judge.attained(rule, effort.allocation.assignment)) is not None
        else rule
        for rule in judge.city.rules.hard
    )
    return Judge(replace(judge.city, rules=replace(judge.city.rules, hard=hard)), judge.state.name)


def check_set_aside(claims, judge, rules, set_aside, decided):
    """The items that are kept."""
    kept = [item for item in judge.items if item == CAPACITIES]
    for rule in rules:
        if rule not in set_aside:
            kept.append(rule)
        elif decided:
            claims.impossible("set aside", judge, [*kept, rule])
    return kept


def _remedy(claims, judge, items, remedy):
    def after(**changes):
        return _applied(judge, remedy.model_copy(update=changes), judge.state)

    if remedy.tested:
        cured = {claims.can_meet(after(times=r.times), items) for r in _readings(judge, remedy)}
        works = True in cured or (None if None in cured else False)
        claims.settle(f"{remedy.kind} works", works, remedy.text)
    if not remedy.least:
        return
    topic = f"{remedy.kind} least"
    match remedy.kind:
        case "relax_rule":
            claims.impossible(topic, after(value=_tighter(judge, remedy)), items)
        case "add_capacity":
            added = sum(Fraction(repr(amount)) for amount in remedy.capacity.values())
            less = (added - len(remedy.capacity) * ROUNDING) / (1 + Fraction(DEFAULT_GAP))
            claims.impossible(topic, judge, items - {CAPACITIES}, overflow=less)
        case "loosen_policy" if remedy.key == "k":
            claims.impossible(topic, after(value=remedy.value - 1), items)
        case "loosen_policy":
            fewer = Row(dict.fromkeys(breaches(judge, remedy.policy), 1), len(remedy.zones), True)
            claims.impossible(topic, judge, items - {remedy.policy}, [fewer])
        case "reduce_travel_time":
            # Whatever a site that reaches every zone allows, one that reaches its users does too.
            time = Fraction(repr(min(remedy.times.values())))
            fewer = Row({(zone, "new"): 1 for zone in judge.served}, len(remedy.zones), True)
            claims.impossible(topic, after(times=dict.fromkeys(judge.served, time)), items, [fewer])


def _tighter(judge, remedy):
    """A limit that must fail if the remedy's is the nearest, to within the gap asked for."""
    if remedy.value is None:
        return 0.0
    rule, nearest = judge.rules[remedy.rule], [min(judge.times[z].values()) for z in judge.served]
    weighted = sum(judge.demand[z] * time for z, time in zip(judge.served, nearest, strict=True))
    size = 1 if rule.limits_share else weighted / sum(judge.weights().values())
    step = float(2 * ROUNDING + DEFAULT_GAP * size)
    return round(remedy.value + (-step if rule.loosens_upward else step), 7)
