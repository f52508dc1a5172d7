"""The least loosening of a dispatch policy, and what it gains."""

from dataclasses import replace

import numpy as np

from ecp_audit.analysis.baseline import find_baseline, lowest_mean
from ecp_audit.analysis.remedies.case import Case, Change, hint_from, swapping
from ecp_audit.budget import Budget
from ecp_audit.model.assignment import Assignment
from ecp_audit.model.constraint import Constraint
from ecp_audit.model.operations import lower_policy
from ecp_audit.model.restriction import Not
from ecp_audit.results.finding import Remedy
from ecp_audit.schema.city import ListedPolicy, NearestPolicy, Policy
from ecp_audit.schema.words import NAMED_IN_A_SENTENCE
from ecp_audit.solve.bisection import bisect
from ecp_audit.solve.engine import satisfy
from ecp_audit.solve.outcome import Feasible
from ecp_audit.solve.threshold import fewest
from ecp_audit.wording import from_to, listing

_FIGURES = {"mean": "the mean", "worst": "the worst time", "max_gap": "the gap between groups"}


def loosen_policy(case: Case, constraint: Constraint, budget: Budget) -> Change | None:
    if constraint not in case.witnesses:
        return None
    policy = next(p for p in case.members.scenario.city.policies if p.id == constraint.id)
    if isinstance(policy, NearestPolicy):
        looser, remedy, assignment = _widen(case, constraint, policy, budget)
    else:
        looser, remedy, assignment = _free_zones(case, constraint, policy, budget)
    apply = swapping(constraint, lambda problem: lower_policy(problem.scenario, looser))
    before = find_baseline(case.members, budget)
    after = lowest_mean(apply(case.members), budget, assignment)
    if isinstance(before, Feasible) and isinstance(after, Feasible):
        remedy = _with_gain(remedy, before.assignment, after.assignment)
    too_small = remedy.value if remedy.least and remedy.value else 0
    return Change(remedy, apply, constraint, hint_from(assignment), None, remedy.value, too_small)


def _widen(
    case: Case, constraint: Constraint, policy: NearestPolicy, budget: Budget
) -> tuple[Policy, Remedy, Assignment]:
    scenario, everyone = case.members.scenario, len(case.members.scenario.facilities)
    found, refuted = {everyone: case.witnesses[constraint]}, {policy.k}

    def works(k: int) -> bool:
        wider = case.members.replacing(constraint, lower_policy(scenario, replace(policy, k=k)))
        outcome = satisfy(wider, budget, found[min(found)])
        if isinstance(outcome, Feasible):
            found[k] = outcome.assignment
        refuted.update([k] if outcome.fails else [])
        return k in found

    _, k = bisect(
        policy.k, everyone, works, lambda low, high: min(2 * low, (low + high) // 2), budget
    )
    remedy = Remedy(
        kind="loosen_policy",
        text=f"Loosen policy {policy.id} so that any of a zone's {k} nearest may serve it.",
        policy=policy.id,
        key="k",
        current=policy.k,
        value=k,
        tested=False,
        least=k - 1 in refuted,
    )
    return replace(policy, k=k), remedy, found[k]


def _free_zones(
    case: Case, constraint: Constraint, policy: ListedPolicy, budget: Budget
) -> tuple[Policy, Remedy, Assignment]:
    scenario, others = case.members.scenario, case.members.without(constraint)
    assert constraint.restriction
    # Zones with no option must move. Often they are the only ones.
    nearest = case.members.options.nearest
    moved = Assignment(scenario, np.where(nearest < 0, others.options.nearest, nearest))
    start = moved if others.holds(moved) else case.witnesses[constraint]
    unlisted = Not(constraint.restriction)
    found = fewest(others, unlisted, start, max(1, len(case.members.options.empty)), budget)
    freed = np.flatnonzero(unlisted.permits(scenario, scenario.every_zone, found.assignment.pairs))
    zones, assignment = scenario.zone_ids(freed), found.assignment.by_id()
    words = scenario.city.words
    text = f"Free {words.zones(zones)} from policy {policy.id}."
    if len(zones) <= NAMED_IN_A_SENTENCE:
        moves = [f"{zone} to {words.facility(assignment[zone])}" for zone in zones]
        text = f"{text[:-1]}: send {listing(moves)}."
    remedy = Remedy(
        kind="loosen_policy",
        text=text,
        policy=policy.id,
        zones=zones,
        tested=False,
        least=found.value - found.bound < 1,
    )
    gone = set(zones)
    kept = {zone: listed for zone, listed in policy.facilities.items() if zone not in gone}
    return replace(policy, facilities=kept), remedy, found.assignment


def _with_gain(remedy: Remedy, before: Assignment, after: Assignment) -> Remedy:
    figures = [
        (assignment.exact_mean, assignment.worst(), assignment.max_gap)
        for assignment in (before, after)
    ]
    pairs = dict(zip(_FIGURES, zip(*figures, strict=True), strict=True))
    unit = before.scenario.city.unit
    moves = [
        f"{_FIGURES[name]} {from_to(old, new, unit)}"
        for name, (old, new) in pairs.items()
        if old != new
    ]
    text = f"{remedy.text} That takes {listing(moves)}." if moves else remedy.text
    gain = {name: float(new - old) for name, (old, new) in pairs.items()}
    return remedy.model_copy(update={"text": text, "gain": gain})
