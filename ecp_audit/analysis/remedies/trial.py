"""Proposing each finding's remedies, and testing them by solving again."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

from ecp_audit.analysis.remedies.building import reduce_travel_time
from ecp_audit.analysis.remedies.capacity import add_capacity
from ecp_audit.analysis.remedies.case import Case, Change
from ecp_audit.analysis.remedies.limits import relax_rule
from ecp_audit.analysis.remedies.policies import loosen_policy
from ecp_audit.budget import Budget, checkpoint
from ecp_audit.model.assignment import Assignment
from ecp_audit.model.problem import Problem
from ecp_audit.solve.engine import satisfy

# Whether a remedy also cures another finding mostly follows from the two remedies, or from a short
# sum. Where it takes a solve, there are this many and one more for each finding, so that the work
# grows no faster than the findings do. A small city's solves are far cheaper.
_SOLVES, _SOLVES_IF_SMALL = 48, 1_000
# Each finding's own remedies matter more than what they do for the others.
_SHARE_FOR_OWN = 0.8


def with_remedies(cases: list[Case], budget: Budget, notices: list[str]) -> list[Case]:
    """Each finding with its remedies, those that address its source first."""
    changes: dict[Case, list[Change]] = {case: [] for case in cases}
    own = budget.share(_SHARE_FOR_OWN)

    def propose(case: Case, part: Budget) -> None:
        neighbours = [each for each in cases if each.whole is case.whole and each is not case]
        for change in filter(None, _changes(case, part)):
            changes[case].append(_tested(change, case, neighbours, own))

    for done, case in enumerate(cases):
        budget.progress(f"Testing remedies for finding {done + 1} of {len(cases)}")
        own.attempt(partial(propose, case, own.share(0.9 if case is cases[-1] else 0.5)))

    small = all(case.whole.scenario.is_small for case in cases)
    others = _Others(changes, budget, (_SOLVES_IF_SMALL if small else _SOLVES) + len(cases))
    finished = [others.finish(case) for case in cases]
    if others.solves < 0:
        notices.append(
            "There are too many findings to try every remedy on every other one. "
            "A remedy may cure some of those that it lists as remaining."
        )
    return finished


def _changes(case: Case, budget: Budget) -> Iterator[Change | None]:
    finding, members = case.finding, case.members
    for policy in members.of_kind("policy"):
        yield loosen_policy(case, policy, budget)
    for capacities in members.of_kind("capacities"):
        yield add_capacity(case, capacities, budget)
    if finding.source == "infrastructure" and not finding.capacities:
        yield reduce_travel_time(case, budget)
    for rule in members.of_kind("rule"):
        yield relax_rule(case, rule, budget)
    if finding.source == "rule" and not finding.intrinsic:
        yield reduce_travel_time(case, budget)


def _tested(change: Change, case: Case, neighbours: list[Case], budget: Budget) -> Change:
    whole = change.apply(case.whole)
    tested = _cures(change, case, whole, budget)
    leaves = len(whole.scenario.stranded) > 0 or not all(map(change.touches, neighbours))
    update = {"tested": tested, "leaves_others": leaves or _fails(change, whole, budget)}
    return replace(change, remedy=change.remedy.model_copy(update=update))


def _cures(change: Change, case: Case, changed: Problem, budget: Budget) -> bool:
    if not case.members.constraints:
        return not len(changed.scenario.stranded)
    return _fails(change, case.members_in(changed), budget) is False


def _fails(change: Change, problem: Problem, budget: Budget) -> bool | None:
    scenario, hint = problem.scenario, None
    if change.hint is not None and len(change.hint) == len(scenario.zones):
        hint = Assignment.to(scenario, change.hint)
    return satisfy(problem, budget, hint).fails


@dataclass
class _Others:
    """What each remedy does for the findings that it was not made for."""

    changes: dict[Case, list[Change]]
    budget: Budget
    solves: int

    def finish(self, case: Case) -> Case:
        changes, remedies = self.changes[case], []
        for change in changes:
            cured = {case}
            self.budget.attempt(partial(self._find_cured, change, cured))
            remaining = [other.id for other in self.changes if other not in cured]
            remedies.append(change.remedy.model_copy(update={"remaining": remaining}))
        shortfall = {c.alters.id: c.shortfall for c in changes if c.alters and c.shortfall}
        update = {"remedies": remedies, "shortfall": shortfall}
        return replace(case, finding=case.finding.model_copy(update=update))

    def _find_cured(self, change: Change, cured: set[Case]) -> None:
        for other in filter(change.touches, self.changes):
            checkpoint()
            if other not in cured and self._cures(change, other):
                cured.add(other)

    def _cures(self, change: Change, other: Case) -> bool:
        known = change.cures(other) if change.cures else change.implied_by(self.changes[other])
        if known is not None:
            return known
        self.solves -= 1
        return self.solves >= 0 and _cures(change, other, change.apply(other.whole), self.budget)
