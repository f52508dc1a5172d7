"""Rechecking the report of `diagnose`."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

from ecp_audit.results.certificate import Stranded
from ecp_audit.results.diagnosis import BestEffort, Diagnosis, LevellingDown
from ecp_audit.results.finding import Finding
from ecp_audit.results.tradeoffs import Tradeoffs
from ecp_audit.schema.rules import MaxDetour
from ecp_audit.verify.allocations import SEARCHED, Allocations
from ecp_audit.verify.demands import Demands
from ecp_audit.verify.dispatch import Dispatch
from ecp_audit.verify.exact import ZERO, loosened
from ecp_audit.verify.findings import check_findings
from ecp_audit.verify.impact import detour, group_changes
from ecp_audit.verify.ledger import (
    Ledger,
    Refuted,
    Unsettled,
    require,
    same,
    same_figure,
    same_names,
)
from ecp_audit.verify.reach import check_reach
from ecp_audit.verify.rules import meets
from ecp_audit.verify.setting import Setting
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
    check_reach(report, setting, ledger)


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
        rules, policies = [r.id for r in suspects.rules], suspects.blamed_policies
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
    setting, required = whole.setting, whole.setting.required
    if whole.capacity:
        yield Demands(setting, policies=required, capacity=whole.capacity)
    for policies in [(), *((policy,) for policy in whole.policies if not policy.required)]:
        for rules in [(), *((rule,) for rule in whole.rules)]:
            yield Demands(setting, rules, (*policies, *required))


def _best(report: Diagnosis, everything: Demands, allocations: Allocations) -> None:
    best, kept = None, everything
    if report.tradeoffs:
        _tradeoffs(report.tradeoffs, everything, allocations)
    if report.best:
        best = allocations.check_lowest("best", report.best, everything)
    if report.best_effort:
        kept = _compromise(report.best_effort, everything, allocations)
        best = allocations.check_lowest("best_effort", report.best_effort.allocation, kept)
        base = everything.without_policies(report.best_effort.policies_lifted)
        allocations.set_aside("best_effort", report.best_effort.set_aside, base)
    if report.levelling_down:
        _levelling_down(report.levelling_down, best, kept, allocations)


def _compromise(effort: BestEffort, everything: Demands, allocations: Allocations) -> Demands:
    """What the best effort is said to meet."""
    kept = everything.without_policies(effort.policies_lifted).without_rules(effort.set_aside)
    with allocations.ledger.claim("best_effort", "what it lifts and eases is the instance's"):
        if effort.policies_lifted:
            same_names("the policies lifted", effort.policies_lifted, everything.blamed_policies)
        if effort.eased:
            same_names("the rules eased", effort.eased, effort.set_aside)
        for name, limit in effort.eased.items():
            rule = everything.setting.rule(name)
            eased = rule.with_limit(loosened(limit, rule.loosens_upward))
            kept = replace(kept, rules=(*kept.rules, eased))
    return kept


def _levelling_down(
    stated: LevellingDown, best: Dispatch | None, kept: Demands, allocations: Allocations
) -> None:
    subject, baseline = "levelling_down", allocations.baseline
    with allocations.ledger.claim(subject, "these rules slow some group, and no group gains"):
        if not (best and baseline):
            raise Refuted("there is no valid allocation, or no baseline to compare it with")
        changes = group_changes(baseline, best).values()
        require(changes and min(changes) >= 0 < max(changes), "no group is slower, or one gains")
        broken = [rule.id for rule in kept.rules if not meets(baseline, rule)]
        same_names("the rules that force it", stated.rules, broken)
    limit = MaxDetour(id="detour", max=ZERO).with_limit(loosened(stated.least_detour, True))
    if gentlest := allocations.check_lowest(subject, stated.allocation, kept.also(limit)):
        with allocations.ledger.claim(subject, "no smaller detour meets the same rules"):
            same_figure("the least detour", stated.least_detour, detour(gentlest))
            raise Unsettled(SEARCHED)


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
