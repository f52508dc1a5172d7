"""What a remedy starts from, and what it proposes."""

from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from math import ceil, floor

from ecp_audit.model.assignment import Assignment
from ecp_audit.model.constraint import Constraint
from ecp_audit.model.problem import Problem
from ecp_audit.results.finding import Finding, Remedy


@dataclass(frozen=True)
class Case:
    """A finding with its state's `whole` problem, its `members`, and their witnesses."""

    finding: Finding
    whole: Problem
    members: Problem
    witnesses: dict[Constraint, Assignment]

    def members_in(self, changed: Problem) -> Problem:
        """The finding's members as they stand in the whole problem after a change."""
        members = self.members.constraints
        return changed.keeping(i for i in changed.constraints if any(same(i, m) for m in members))


@dataclass(frozen=True)
class Change:
    """An untested remedy. `apply` makes the change to the whole problem of any state.

    `changes` is the one item that it alters; None if it alters the city. `hint` is an allocation
    expected to meet the finding's members after the change. `shortfall` is how far the item is
    from being met.
    """

    remedy: Remedy
    apply: Callable[[Problem], Problem]
    changes: Constraint | None
    hint: Assignment | None
    shortfall: float | None = None


def swapping(
    old: Constraint, lower: Callable[[Problem], Constraint | None]
) -> Callable[[Problem], Problem]:
    """The change that puts a new item, or none, where a state has the counterpart of `old`."""

    def apply(problem: Problem) -> Problem:
        constraints = (
            lower(problem) if same(constraint, old) else constraint
            for constraint in problem.constraints
        )
        return problem.keeping(constraint for constraint in constraints if constraint is not None)

    return apply


def same(constraint: Constraint, other: Constraint) -> bool:
    """Whether two items, perhaps of different states, come from the same line of the input."""
    return (constraint.kind, constraint.id) == (other.kind, other.id)


def rounded(value: Fraction, decimals: int, upward: bool) -> Fraction:
    """Rounded in the direction that keeps a limit attainable."""
    return Fraction((ceil if upward else floor)(value * 10**decimals), 10**decimals)
