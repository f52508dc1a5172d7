"""An allocation's statistics, as reports show them."""

from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

from ecp_audit.model.assignment import Assignment
from ecp_audit.model.lowering import achieved
from ecp_audit.model.objectives import kolm_pollak_k, objective_value
from ecp_audit.model.problem import Problem
from ecp_audit.model.scope import Scope
from ecp_audit.results.allocation import Allocation, GroupChange, Impact
from ecp_audit.schema.rules import Coverage, KolmPollak
from ecp_audit.solve.outcome import Feasible, Outcome


def exact_mean(assignment: Assignment) -> Fraction:
    mean = Scope.of(assignment.scenario).mean()
    return assignment.value(mean) if mean else Fraction(0)


def group_means(assignment: Assignment) -> dict[str, Fraction]:
    return {g: assignment.value(mean) for g, mean in Scope.of(assignment.scenario).means().items()}


def max_gap(assignment: Assignment) -> Fraction:
    means = group_means(assignment).values()
    return max(means) - min(means) if means else Fraction(0)


@dataclass(frozen=True)
class Summariser:
    """Describes allocations of the state in which `problem` is everything in force.

    `baseline` may belong to the same state before anything was built. Where there is none,
    nearest dispatch sets Kolm-Pollak's k and no impact is given.
    """

    problem: Problem
    baseline: Assignment | None

    def of(self, outcome: Outcome) -> Allocation | None:
        """None if there is no allocation, or nobody is served."""
        if not isinstance(outcome, Feasible) or not len(outcome.assignment.facilities):
            return None
        return self.allocation(outcome.assignment, outcome.gap)

    def allocation(self, assignment: Assignment, optimality_gap: float) -> Allocation:
        scenario = assignment.scenario
        rules = scenario.city.rules
        values = {rule.id: objective_value(rule, assignment, self.reference) for rule in rules.soft}
        shares = {
            rule.id: achieved(rule, assignment)
            for rule in rules.active(scenario.state.name)
            if isinstance(rule, Coverage)
        }
        return Allocation(
            assignment=assignment.by_id(),
            mean=float(exact_mean(assignment)),
            worst=float(assignment.worst()),
            max_gap=float(max_gap(assignment)),
            group_means={group: float(mean) for group, mean in group_means(assignment).items()},
            objectives={rule: value for rule, value in values.items() if value is not None},
            optimality_gap=optimality_gap,
            coverage={rule: float(share) for rule, share in shares.items() if share is not None},
            violates=[
                constraint.id
                for constraint in self.problem.of_kind("rule")
                if not constraint.holds(assignment)
            ],
            impact=None if self.baseline is None else _impact(self.baseline, assignment),
        )

    def kolm_pollak_k(self) -> dict[str, float]:
        soft = self.problem.scenario.city.rules.soft
        return {r.id: kolm_pollak_k(r, self.reference) for r in soft if isinstance(r, KolmPollak)}

    @cached_property
    def reference(self) -> Assignment:
        """The allocation at which Kolm-Pollak's k is taken."""
        scenario = self.problem.scenario
        if self.baseline is not None and len(self.baseline.facilities):
            return self.baseline
        return Assignment(scenario, scenario.nearest)


def _impact(baseline: Assignment, assignment: Assignment) -> Impact | None:
    before, after = group_means(baseline), group_means(assignment)
    changes = {group: after[group] - mean for group, mean in before.items() if group in after}
    if not changes:
        return None
    gains, losses = min(changes.values()) < 0, max(changes.values()) > 0
    return Impact(
        kind=("mixed" if losses else "harm_reduction")
        if gains
        else ("harm_redistribution" if losses else "unchanged"),
        groups=[
            GroupChange(
                group=group,
                before=float(before[group]),
                after=float(after[group]),
                change=float(change),
                percent=float(100 * change / before[group]) if before[group] else None,
            )
            for group, change in changes.items()
        ],
        mean_change=float(exact_mean(assignment) - exact_mean(baseline)),
        gap_change=float(max_gap(assignment) - max_gap(baseline)),
    )
