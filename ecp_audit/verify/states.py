"""Rechecking the verdict and the list of findings, state by state."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

from ecp_audit.results.certificate import Stranded
from ecp_audit.results.finding import Finding
from ecp_audit.verify.allocations import Allocations
from ecp_audit.verify.demands import Demands
from ecp_audit.verify.findings import check_finding
from ecp_audit.verify.ledger import Refuted, Unsettled, require, same_names
from ecp_audit.verify.setting import Setting, named
from ecp_audit.wording import listing


def check_findings(
    findings: Sequence[Finding],
    settings: Mapping[str, Setting],
    audited: str,
    allocations: Allocations,
    label: str = "finding",
) -> list[Finding]:
    """Returns the findings that arithmetic proves."""
    proven = []
    if findings:
        with allocations.ledger.claim(f"{label}s", "each is listed once, for a known state"):
            ids = [finding.id for finding in findings]
            same_names("the list of findings", ids, set(ids))
            for finding in findings:
                named("state", finding.state, settings)
    for finding in findings:
        subject, setting = f"{label} {finding.id}", settings.get(finding.state)
        if setting and check_finding(subject, finding, findings, setting, audited, allocations):
            proven.append(finding)
    return proven


def require_all_served(setting: Setting) -> None:
    if zones := setting.zone_names(setting.stranded):
        raise Refuted(f"no open facility reaches {listing(zones)}")


def check_complete(findings: Sequence[Finding], setting: Setting) -> None:
    """Refutes a list that omits a plain conflict. A subtler one could still be missing."""
    ordinary = [f for f in findings if not isinstance(f.certificate, Stranded)]
    for finding in ordinary:
        require(finding.minimal or finding.intrinsic, f"{finding.id} is not shown to be minimal")
    if len(ordinary) == len(findings):
        require_all_served(setting)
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
    nothing = replace(whole, rules=(), policies=(), capacity={})
    if whole.capacity:
        yield replace(nothing, capacity=whole.capacity)
    for policies in [(), *((policy,) for policy in whole.policies)]:
        for rules in [(), *((rule,) for rule in whole.rules)]:
            yield replace(nothing, rules=rules, policies=policies)
