"""Rechecking the best that a diagnosis says can be done, and what that costs whom."""

from contextlib import suppress
from dataclasses import replace
from itertools import combinations

from ecp_audit.results.allocation import Allocation
from ecp_audit.results.diagnosis import BestEffort, Diagnosis, LevellingDown
from ecp_audit.results.obligation import SoftLimit
from ecp_audit.results.tradeoffs import Tradeoffs
from ecp_audit.schema.rules import HardRule
from ecp_audit.verify.allocations import Allocations
from ecp_audit.verify.demands import Demands
from ecp_audit.verify.dispatch import Dispatch
from ecp_audit.verify.exact import ZERO, loosened
from ecp_audit.verify.impact import detour, group_changes
from ecp_audit.verify.ledger import Refuted, Unsettled, require, same_figure, same_names
from ecp_audit.verify.optima import (
    Objective,
    below,
    detour_at_most,
    mean_at_most,
    tightened,
    tighter,
)
from ecp_audit.verify.rules import attained, meets
from ecp_audit.verify.setting import Setting, named


def check_best(report: Diagnosis, everything: Demands, allocations: Allocations) -> None:
    best, kept = None, everything
    optima = _optima(report.tradeoffs, everything, allocations) if report.tradeoffs else {}
    if report.best:
        best = allocations.check_lowest("best", report.best, everything)
    if report.best and best and report.tradeoffs:
        _tradeoffs(report.tradeoffs, best, optima, everything, allocations)
    if effort := report.best_effort:
        kept = _compromise(effort, everything, allocations)
        best = allocations.check_lowest("best_effort", effort.allocation, kept)
        base = everything.without_policies(effort.policies_lifted)
        allocations.set_aside("best_effort", effort.set_aside, base)
    if report.levelling_down:
        _levelling_down(report.levelling_down, best, kept, allocations)
    elif best and (report.evidence or _has_shifts(report)):
        with allocations.ledger.claim(
            "levelling_down", "it is reported if there is any", "completeness"
        ):
            if _forcing(best, kept, allocations.baseline):
                fault = Unsettled if report.timed_out else Refuted
                raise fault("some group is slower than at the baseline, and none is faster")


def _has_shifts(report: Diagnosis) -> bool:
    """Reports from before levelling down was looked for have none."""
    allocation = report.best_effort.allocation if report.best_effort else report.best
    return bool(allocation and allocation.impact and allocation.impact.slower)


def _compromise(effort: BestEffort, everything: Demands, allocations: Allocations) -> Demands:
    """What the best effort is said to meet."""
    ledger, setting, eased = allocations.ledger, everything.setting, []
    kept = everything.without_policies(effort.policies_lifted).without_rules(effort.set_aside)
    with ledger.claim("best_effort", "what it lifts and eases is the instance's"):
        if effort.policies_lifted:
            same_names("the policies lifted", effort.policies_lifted, everything.blamed_policies)
        if effort.eased:
            same_names("the rules eased", effort.eased, effort.set_aside)
            eased = [*map(setting.rule, effort.set_aside)]
    for rule in eased:
        subject, limit = f"eased {rule.id}", effort.eased[rule.id]
        with ledger.claim(subject, "no tighter limit can be met", "optimum"):
            better = tighter(kept, rule, tightened(rule, limit))
            allocations.proofs.optimal(f"{subject}: least", setting, better)
        held = _held_at(limit, rule, effort.allocation, setting)
        kept = replace(kept, rules=(*kept.rules, held))
    return kept


def _held_at(limit: float, rule: HardRule, allocation: Allocation, setting: Setting) -> HardRule:
    """The rule at a printed limit, which is known exactly if it is the allocation's own figure."""
    with suppress(Refuted):
        own = attained(Dispatch.read(setting, allocation.assignment), rule)
        if own is not None and float(own) == limit:
            return rule.with_limit(own)
    return rule.with_limit(loosened(limit, rule.loosens_upward))


def _forcing(best: Dispatch, kept: Demands, baseline: Dispatch | None) -> list[str]:
    """The rules that the baseline breaks, if meeting them slows some group and speeds none."""
    changes = group_changes(baseline, best).values() if baseline else ()
    if not (baseline and changes and min(changes) >= 0 < max(changes)):
        return []
    return [rule.id for rule in kept.rules if not meets(baseline, rule)]


def _levelling_down(
    stated: LevellingDown, best: Dispatch | None, kept: Demands, allocations: Allocations
) -> None:
    subject, ledger = "levelling_down", allocations.ledger
    with ledger.claim(subject, "these rules slow some group, and no group gains"):
        forcing = _forcing(best, kept, allocations.baseline) if best else []
        require(forcing, "the best allocation does not level down")
        same_names("the rules that force it", stated.rules, forcing)
    limit = _held_at(stated.least_detour, detour_at_most(ZERO), stated.allocation, kept.setting)
    if not (gentlest := allocations.check_lowest(subject, stated.allocation, kept.also(limit))):
        return
    with ledger.claim(subject, "its least detour is that of its allocation"):
        same_figure("the least detour", stated.least_detour, detour(gentlest))
    if stated.proven or kept.setting.is_small:
        with ledger.claim(subject, "no smaller detour meets the same rules", "optimum"):
            better = tighter(kept, limit, below(stated.least_detour))
            allocations.proofs.optimal(f"{subject}: least detour", kept.setting, better)


def _optima(
    tradeoffs: Tradeoffs, everything: Demands, allocations: Allocations
) -> dict[str, tuple[Objective, Dispatch]]:
    soft, found = {rule.id: rule for rule in everything.setting.city.rules.soft}, {}
    for name, allocation in tradeoffs.optima.items():
        subject = f"optimum of {name}"
        if dispatch := allocations.check(subject, allocation, everything):
            with allocations.ledger.claim(subject, "no allocation does better on it", "optimum"):
                axis = Objective(named("soft rule", name, soft), allocations.k)
                found[name] = axis, dispatch
                allocations.least(subject, axis, allocation, dispatch, everything)
    return found


def _tradeoffs(
    tradeoffs: Tradeoffs,
    best: Dispatch,
    optima: dict[str, tuple[Objective, Dispatch]],
    everything: Demands,
    allocations: Allocations,
) -> None:
    goals: dict[str, HardRule | SoftLimit] = {
        "the mean" if "mean" in optima else "mean": mean_at_most(best.mean)
    }
    goals |= {name: axis.no_worse_than(dispatch) for name, (axis, dispatch) in optima.items()}
    apart, left_open = ({*map(frozenset, p)} for p in (tradeoffs.pull_apart, tradeoffs.undecided))
    with allocations.ledger.claim("tradeoffs", "just these objectives pull apart", "optimum"):
        for first, second in (*tradeoffs.pull_apart, *tradeoffs.undecided):
            if len({first, second} & goals.keys()) < 2:
                raise Refuted(f"{first} and {second} are not two of its objectives")
        for pair in combinations(goals, 2):
            key = f"tradeoffs: {' and '.join(pair)}"
            both = everything.also(*(goals[name] for name in pair))
            if frozenset(pair) in apart:
                allocations.proofs.impossible(key, both)
            elif frozenset(pair) not in left_open:
                allocations.proofs.possible(key, both)
