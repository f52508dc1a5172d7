"""Proposing each finding's remedies, and testing them by solving again."""

from collections.abc import Iterator
from dataclasses import dataclass, field

from ecp_audit.analysis.remedies.building import reduce_travel_time
from ecp_audit.analysis.remedies.capacity import add_capacity
from ecp_audit.analysis.remedies.case import Case, Change, same
from ecp_audit.analysis.remedies.limits import relax_rule
from ecp_audit.analysis.remedies.policies import loosen_policy
from ecp_audit.budget import Budget
from ecp_audit.model.assignment import Assignment
from ecp_audit.model.problem import Problem
from ecp_audit.results.finding import Finding, Remedy
from ecp_audit.solve.engine import satisfy
from ecp_audit.solve.outcome import Feasible, Undecided


def with_remedies(cases: list[Case], budget: Budget) -> list[Finding]:
    """Each finding with its remedies, those that address its source first."""
    findings = []
    for done, case in enumerate(cases):
        budget.progress(f"Testing remedies for finding {done + 1} of {len(cases)}")
        part = budget.share(0.9 if done == len(cases) - 1 else 0.5)
        changes, remedies = [], []
        for change in filter(None, _proposals(case, part)):
            changes.append(change)
            remedies.append(_Trial(change, budget).run(case, cases))
        shortfall = {p.changes.id: p.shortfall for p in changes if p.changes and p.shortfall}
        update = {"remedies": remedies, "shortfall": shortfall}
        findings.append(case.finding.model_copy(update=update))
    return findings


def _proposals(case: Case, budget: Budget) -> Iterator[Change | None]:
    finding, members = case.finding, case.members
    for constraint in members.of_kind("policy"):
        yield loosen_policy(case, constraint, budget)
    for constraint in members.of_kind("capacities"):
        yield add_capacity(case, constraint, budget)
    if finding.source == "infrastructure" and not finding.capacities:
        yield reduce_travel_time(case, budget)
    for constraint in members.of_kind("rule"):
        yield relax_rule(case, constraint, budget)
    if finding.source == "rule" and not finding.intrinsic:
        yield reduce_travel_time(case, budget)


@dataclass
class _Trial:
    change: Change
    budget: Budget
    _changed: dict[str, Problem] = field(default_factory=dict)

    def run(self, case: Case, cases: list[Case]) -> Remedy:
        tested = self._cures(case)
        others = (other for other in cases if other is not case)
        remaining = [other for other in others if self.budget.expired or not self._cures(other)]
        if any(self._untouched(o) for o in remaining if o.finding.state == case.finding.state):
            leaves: bool | None = True
        else:
            whole = self._after(case)
            met = not len(whole.scenario.stranded) and self._can_meet(whole)
            leaves = None if met is None else not met
        ids = [other.finding.id for other in remaining]
        update = {"tested": tested, "leaves_others": leaves, "remaining": ids}
        return self.change.remedy.model_copy(update=update)

    def _untouched(self, case: Case) -> bool:
        changed = self.change.changes
        return changed is not None and not any(same(changed, i) for i in case.members.constraints)

    def _cures(self, case: Case) -> bool:
        if self._untouched(case):
            return False
        whole = self._after(case)
        if not case.members.constraints:
            return not len(whole.scenario.stranded)
        return bool(self._can_meet(case.members_in(whole)))

    def _after(self, case: Case) -> Problem:
        if case.finding.state not in self._changed:
            self._changed[case.finding.state] = self.change.apply(case.whole)
        return self._changed[case.finding.state]

    def _can_meet(self, problem: Problem) -> bool | None:
        outcome = satisfy(problem, self.budget, self._hint(problem))
        return None if isinstance(outcome, Undecided) else isinstance(outcome, Feasible)

    def _hint(self, problem: Problem) -> Assignment | None:
        hint, scenario = self.change.hint, problem.scenario
        if hint is None or hint.scenario.facility_ids != scenario.facility_ids:
            return None
        if hint.scenario.zone_ids != scenario.zone_ids:
            return None
        reaches = scenario.reachable[scenario.every_zone, hint.facilities].all()
        return Assignment(scenario, hint.facilities) if reaches else None
