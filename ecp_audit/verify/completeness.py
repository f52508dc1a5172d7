"""Rechecking that a state's findings list every minimal conflict.

They do if each largest set of rules, policies and capacities that holds none of them can be met.
What such a set leaves out is a minimal hitting set of the conflicts (Reiter, 1987).
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from ecp_audit.results.certificate import Stranded
from ecp_audit.results.finding import Finding
from ecp_audit.verify.demands import Demands
from ecp_audit.verify.ledger import Unsettled, require
from ecp_audit.verify.proofs import Proofs
from ecp_audit.verify.setting import Setting
from ecp_audit.wording import listing

# Their number can double with each conflict. This many steps take a few seconds in a small city.
_MOST_STEPS = 5_000
_CAPACITIES = "capacities"


def check_complete(findings: Sequence[Finding], setting: Setting, proofs: Proofs, key: str) -> None:
    conflicts = [_members(f) for f in findings if not isinstance(f.certificate, Stranded)]
    if len(conflicts) == len(findings) and setting.stranded.any():
        raise proofs.lacking(f"{key}: stranded zones")
    whole = Demands.everything(setting)
    for left_out in _hitting_sets(conflicts):
        rest = whole.without_rules([name for kind, name in left_out if kind == "rule"])
        rest = rest.without_policies([name for kind, name in left_out if kind == "policy"])
        rest = replace(rest, capacity={}) if (_CAPACITIES, "") in left_out else rest
        names = ", ".join(" ".join(member).strip() for member in sorted(left_out))
        proofs.possible(f"{key}: without {names or 'anything'}", rest)


def refute_omissions(findings: Sequence[Finding], setting: Setting) -> None:
    """A list that is called complete cannot omit a plain conflict, whatever its evidence."""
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


def _suspects(whole: Demands) -> Iterator[Demands]:
    """The capacities, and each rule and policy alone and in pairs of one of each."""
    setting, required = whole.setting, whole.setting.required
    if whole.capacity:
        yield Demands(setting, policies=required, capacity=whole.capacity)
    for policies in [(), *((policy,) for policy in whole.policies if not policy.required)]:
        for rules in [(), *((rule,) for rule in whole.rules)]:
            yield Demands(setting, rules, (*policies, *required))


Members = frozenset[tuple[str, str]]


def _members(finding: Finding) -> Members:
    rules, policies = (
        (("rule", r) for r in finding.rules),
        (("policy", p) for p in finding.policies),
    )
    return frozenset([*rules, *policies, *[(_CAPACITIES, "")] * finding.capacities])


def _hitting_sets(conflicts: Sequence[Members]) -> Iterator[Members]:
    """Each minimal one once: a member that was passed over at a node is barred below it."""
    waiting: list[tuple[Members, Members]] = [(frozenset(), frozenset())]
    for _ in range(_MOST_STEPS):
        if not waiting:
            return
        chosen, barred = waiting.pop()
        hits = [conflict & chosen for conflict in conflicts]
        if len({hit for hit in hits if len(hit) == 1}) < len(chosen):
            continue
        unhit = [c - barred for c, hit in zip(conflicts, hits, strict=True) if not hit]
        if not unhit:
            yield chosen
            continue
        fewest = min(unhit, key=len)
        for member in sorted(fewest):
            waiting.append((chosen | {member}, barred))
            barred |= {member}
    raise Unsettled("the findings leave too many largest sets of rules to try")
