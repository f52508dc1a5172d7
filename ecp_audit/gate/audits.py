"""Auditing one subject: a rule file alone, or an instance under a set of rules."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path

from ecp_audit.analysis.intrinsic import Conflict, list_contradictions
from ecp_audit.budget import Budget
from ecp_audit.errors import InputError, Mistake, Place
from ecp_audit.gate.messages import file_name, message
from ecp_audit.gate.warnings import rule_warnings
from ecp_audit.load.instance import read_city
from ecp_audit.load.rules import read_rules
from ecp_audit.model.assignment import Assignment
from ecp_audit.model.operations import CAPACITIES
from ecp_audit.model.scenario import Scenario
from ecp_audit.results.check import ANY_STATE, Message, Subject
from ecp_audit.results.document import Verdict
from ecp_audit.results.finding import Finding, finding_id
from ecp_audit.schema.city import City, InputFile
from ecp_audit.schema.rules import Coverage, CoverageParity, RuleSet
from ecp_audit.wording import listing


@dataclass(frozen=True)
class Audit:
    """`slack` is, by state and by key of `Finding.shortfall`, how far off that figure may be."""

    subject: Subject
    rules: RuleSet
    findings: list[Finding]
    messages: list[Message]
    inputs: list[InputFile]
    city: City | None = None
    notices: list[str] = field(default_factory=list)
    slack: dict[str, dict[str, float]] = field(default_factory=dict)


def audit_rule_file(path: Path) -> Audit:
    """A contradiction among the hard rules is given once, not again for each named state."""
    rules, source = read_rules(path)
    _require_rules(rules, Place(str(path)))
    states = [None, *dict.fromkeys(state for rule in rules.hard for state in rule.states or ())]
    lists = {state: list_contradictions(rules.active(state)) for state in states}
    usual = {ids for ids, _ in lists[None].found}
    findings = [
        _contradiction(rules, state, conflict)
        for state in states
        for conflict in lists[state].found
        if state is None or conflict[0] not in usual
    ]
    name, complete = file_name(path), all(each.complete for each in lists.values())
    messages = rule_warnings(rules, states)
    if not complete:
        text = "The rules contradict each other in more ways than could be listed."
        fix = "end the contradictions that are listed, and check again"
        messages.append(message("undecided", name, Place(name), text, fix))
    verdict: Verdict | None = "infeasible" if findings else None
    subject = Subject(instance=None, rule_file=name, verdict=verdict, complete=complete)
    return Audit(subject, rules, findings, messages, [replace(source, path=name)])


def audit_instance(path: Path, rule_file: Path | None, state: str | None, budget: Budget) -> Audit:
    """Under the instance's own rules, unless a rule file is given."""
    # Imported here so that checking rule files alone never loads the solver.
    from ecp_audit.analysis.diagnosis.audit import overall
    from ecp_audit.analysis.diagnosis.findings import audit_states

    city = read_city(path, rule_file)
    own_rules = city.places.get("rules") or Place(str(path))
    _require_rules(city.rules, Place(str(rule_file)) if rule_file else own_rules)
    audits = audit_states(city, city.state(state), budget)
    unsettled = [name for name, a in audits.items() if a.verdict == "undecided" or not a.complete]
    subject = Subject(
        instance=file_name(path),
        rule_file=file_name(city.rules.places[city.rules.hard[0].id].file),
        verdict=overall(audit.verdict for audit in audits.values()),
        states={each.name: audits[each.name].verdict for each in city.states},
        complete=not unsettled,
    )
    scenarios = {name: audit.problem.scenario for name, audit in audits.items()}
    notices = [*city.notices, *(note for each in scenarios.values() for note in each.notices())]
    return Audit(
        subject,
        city.rules,
        findings=[finding for audit in audits.values() for finding in audit.findings],
        messages=[
            *rule_warnings(city.rules, list(subject.states)),
            *_unsettled(subject, unsettled),
        ],
        inputs=[replace(each, path=file_name(path.parent / each.path)) for each in city.inputs],
        city=city,
        notices=[f"{subject.file}: {notice}" for notice in notices],
        slack={name: _slack(scenario, budget.gap) for name, scenario in scenarios.items()},
    )


def _require_rules(rules: RuleSet, place: Place) -> None:
    if not rules.hard:
        fix = "add a rule under `hard` or `dynamic`; soft rules cannot fail"
        raise InputError(Mistake("there are no hard rules to check", place, fix))


def _contradiction(rules: RuleSet, state: str | None, conflict: Conflict) -> Finding:
    ids, proof = conflict
    named = listing([f"{rule} ({rules.rule(rule).phrase()})" for rule in ids])
    clash = "contradict each other: no city at all could meet them"
    name = ANY_STATE if state is None else state
    return Finding(
        id=finding_id(name, ids, (), False),
        type="IV" if state is not None else "I" if len(ids) == 2 else "II",
        source="rule",
        state=name,
        summary=f"{named} {clash if len(ids) > 1 else 'cannot be met in any city at all'}.",
        rules=list(ids),
        policies=[],
        capacities=False,
        zones=[],
        facilities=[],
        demand=0,
        intrinsic=True,
        # Minimality is shown by witnesses, and those take a city.
        minimal=False,
        irreducible=True,
        certificate=proof,
    )


def _unsettled(subject: Subject, states: list[str]) -> Iterator[Message]:
    if states:
        where = f"state{'s' * (len(states) > 1)} {listing(states)}"
        text = f"In {where} of {subject}, it is undecided whether there are conflicts not listed."
        fix = "raise --time-limit"
        yield message("undecided", subject.rule_file, Place(subject.file), text, fix)


def _slack(scenario: Scenario, gap: float) -> dict[str, float]:
    """The gap, in the units of each limit. A small city is solved exactly."""
    if scenario.is_small:
        return {}
    time = gap * Assignment(scenario, scenario.nearest).mean
    slack = {
        rule.id: gap if isinstance(rule, Coverage | CoverageParity) else time
        for rule in scenario.city.rules.hard
    }
    return slack | {CAPACITIES: gap * float(scenario.demand.total)}
