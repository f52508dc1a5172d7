"""Rechecking the report of `diagnose`."""

from collections.abc import Iterator, Mapping, Sequence
from fractions import Fraction

from ecp_audit.results.certificate import Stranded
from ecp_audit.results.diagnosis import BestEffort, Diagnosis, Reach
from ecp_audit.results.finding import Finding
from ecp_audit.results.tradeoffs import Tradeoffs
from ecp_audit.verify.allocations import SEARCHED, Allocations
from ecp_audit.verify.choices import Choices
from ecp_audit.verify.demands import Demands
from ecp_audit.verify.findings import check_findings
from ecp_audit.verify.ledger import Ledger, Unsettled, require, same, same_figure, same_names
from ecp_audit.verify.setting import Cutoff, Setting
from ecp_audit.wording import listing


def check_diagnosis(report: Diagnosis, settings: Mapping[str, Setting], ledger: Ledger) -> None:
    setting, allocations = settings[report.state], Allocations(ledger)
    with ledger.claim("verdict", "it follows from the verdicts of all the states"):
        _consistent(report, settings)
    allocations.start(report.baseline, setting)
    allocations.stated_k(report.kolm_pollak_k)
    for state, each in settings.items():
        if report.states.get(state) == "feasible":
            with ledger.claim(f"state {state}", "it is feasible: a witness meets everything"):
                allocations.state_is_feasible(each, report.witnesses)
    _best(report, Demands.everything(setting), allocations)
    proven = check_findings(report.findings, settings, report.state, allocations)
    for state, each in settings.items():
        if report.states.get(state) == "infeasible":
            _infeasible(report, each, any(f.state == state for f in proven), ledger)
    ledger.verdict_proven = bool(proven) or report.verdict == "feasible"
    if report.outages is not None:
        with ledger.claim("outages", "each closure has these figures and this verdict"):
            raise Unsettled("the report holds no allocation for them")
    limits = {r.id: r.standard for r in setting.rules.values() if r.standard is not None}
    if limits or report.reach:
        with ledger.claim("reach", "each zone's nearest time and facilities in range are right"):
            same_names("the tables of reach", [table.rule for table in report.reach], limits)
            for table in report.reach:
                _reach(table, limits[table.rule], setting)


def _consistent(report: Diagnosis, settings: Mapping[str, Setting]) -> None:
    same_names("the list of states", report.states, settings)
    city = settings[report.state].city
    same_names("the list of rules", report.rules, [rule.id for rule in city.rules.hard])
    same_names("the list of soft rules", report.soft_rules, [rule.id for rule in city.rules.soft])
    same_names("the list of policies", report.policies, [policy.id for policy in city.policies])
    verdicts = set(report.states.values())
    worst = next(word for word in ("infeasible", "undecided", "feasible") if word in verdicts)
    same("the verdict", report.verdict, worst)
    require("undecided" not in verdicts or not report.complete, "undecided, yet called complete")
    for state, verdict in report.states.items():
        found = any(finding.state == state for finding in report.findings)
        has = "has a finding" if found else "has no finding"
        require(found == (verdict == "infeasible"), f"{state} is called {verdict}, but {has}")
    for state in report.witnesses:
        require(
            report.states.get(state) == "feasible", f"{state} has a witness but is not feasible"
        )
    verdict = report.states[report.state]
    require(not report.best or verdict == "feasible", f"it has a best allocation but is {verdict}")
    served = settings[report.state].served.any()
    require(report.best or verdict != "feasible" or not served, "the best allocation is missing")
    require(not report.best_effort or verdict != "feasible", "it is feasible but sets rules aside")
    require(not report.tradeoffs or report.best, "it has trade-offs but no compliant allocation")


def _infeasible(report: Diagnosis, setting: Setting, proven: bool, ledger: Ledger) -> None:
    state = setting.state.name
    with ledger.claim(f"state {state}", "it is infeasible"):
        if not proven:
            raise Unsettled("none of its findings is proven by arithmetic")
    if report.complete:
        with ledger.claim(f"state {state}", "every conflict is listed"):
            _complete([f for f in report.findings if f.state == state], setting)


def _complete(findings: Sequence[Finding], setting: Setting) -> None:
    """Refutes a list that omits a plain conflict. A subtler one could still be missing."""
    ordinary = [f for f in findings if not isinstance(f.certificate, Stranded)]
    for finding in ordinary:
        require(finding.minimal or finding.intrinsic, f"{finding.id} is not shown to be minimal")
    if len(ordinary) == len(findings):
        setting.require_all_served()
    for suspects in _suspects(Demands.everything(setting)):
        rules, policies = [r.id for r in suspects.rules], [p.id for p in suspects.policies]
        explained = any(
            set(finding.rules) <= set(rules)
            and set(finding.policies) <= set(policies)
            and finding.capacities <= bool(suspects.capacity)
            for finding in ordinary
        )
        if not explained:
            reason = suspects.plainly_impossible
            names = listing([*rules, *policies] or ["the capacities"])
            require(not reason, f"a finding is missing for {names}: {reason}")
    raise Unsettled("only a search of every set of rules shows it")


def _suspects(whole: Demands) -> Iterator[Demands]:
    """The capacities, and each rule and policy alone and in pairs of one of each."""
    if whole.capacity:
        yield Demands(whole.setting, capacity=whole.capacity)
    for policies in [(), *((policy,) for policy in whole.policies)]:
        for rules in [(), *((rule,) for rule in whole.rules)]:
            yield Demands(whole.setting, rules, policies)


def _best(report: Diagnosis, everything: Demands, allocations: Allocations) -> None:
    if report.tradeoffs:
        _tradeoffs(report.tradeoffs, everything, allocations)
    if report.best:
        allocations.check_lowest("best", report.best, everything)
    if report.best_effort:
        _best_effort(report.best_effort, everything, allocations)


def _best_effort(effort: BestEffort, everything: Demands, allocations: Allocations) -> None:
    subject, lifted = "best_effort", effort.policies_lifted
    base = everything.without_policies(lifted)
    allocations.check_lowest(subject, effort.allocation, base.without_rules(effort.set_aside))
    if lifted:
        with allocations.ledger.claim(subject, "the policies lifted are the instance's"):
            same_names("the policies lifted", lifted, everything.setting.policies)
    allocations.set_aside(subject, effort.set_aside, base)


def _tradeoffs(tradeoffs: Tradeoffs, everything: Demands, allocations: Allocations) -> None:
    for name, allocation in tradeoffs.optima.items():
        allocations.check(f"optimum of {name}", allocation, everything)
    soft = {rule.id for rule in everything.setting.city.rules.soft}
    with allocations.ledger.claim("tradeoffs", "these are the optima, and these pull apart"):
        for name in tradeoffs.optima:
            require(name in soft, f"the instance has no soft rule {name!r}")
        for pair in (*tradeoffs.pull_apart, *tradeoffs.undecided):
            known = len(set(pair) & {"mean", *soft}) == 2
            require(known, f"{pair[0]} and {pair[1]} are not two of its objectives")
        raise Unsettled(SEARCHED)


def _reach(table: Reach, limit: Fraction, setting: Setting) -> None:
    same_figure(f"the limit of {table.rule}", table.limit, limit)
    zones = setting.zone_names(setting.people(setting.rule(table.rule)).present)
    same_names(f"the zones of {table.rule}", [row.zone for row in table.zones], zones)
    anywhere = Choices.anywhere(setting)
    nearest, in_range = anywhere.nearest, anywhere.within(Cutoff(limit), setting.served)
    for row in table.zones:
        zone = setting.zone_index[row.zone]
        same_figure(f"the demand of {row.zone}", row.demand, setting.demand[zone])
        first = setting.facilities[setting.city.travel.facilities[nearest.pairs[zone]]]
        same(f"the facility nearest to {row.zone}", row.nearest, first)
        same_figure(f"the least time of {row.zone}", row.time, nearest.times[zone])
        found = sorted(in_range.of(zone))
        same(f"the number of facilities in range of {row.zone}", row.count, len(found))
        names = [setting.facilities[f] for f in found[: len(row.facilities) or 1]]
        same(f"the list of facilities in range of {row.zone}", row.facilities, names)
