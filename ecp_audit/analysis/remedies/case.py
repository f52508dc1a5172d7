"""What a remedy starts from, and what it proposes."""

from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from math import ceil, floor, inf

from ecp_audit.model.assignment import Assignment
from ecp_audit.model.constraint import Constraint
from ecp_audit.model.problem import Problem
from ecp_audit.results.finding import Finding, Remedy
from ecp_audit.schema.column import Indices


@dataclass(frozen=True, eq=False)
class Case:
    """A finding with its state's `whole` problem, its `members`, and their witnesses."""

    finding: Finding
    whole: Problem
    members: Problem
    witnesses: dict[Constraint, Assignment]

    @cached_property
    def id(self) -> str:
        return self.finding.id

    @property
    def is_stranded(self) -> bool:
        return self.finding.certificate.kind == "stranded"

    @cached_property
    def keys(self) -> frozenset[tuple[str, str]]:
        return frozenset(member.key for member in self.members.blamed)

    @cached_property
    def excesses(self) -> list[tuple[float, float]]:
        """How far each row is over its limit under nearest dispatch, and the error in that."""
        return [row.excess(Assignment.nearest(self.members.scenario)) for row in self.members.rows]

    def members_in(self, changed: Problem) -> Problem:
        """The finding's members as they stand in the whole problem after a change."""
        return changed.keeping(
            each for each in changed.constraints if each.required or each.key in self.keys
        )


@dataclass(frozen=True)
class Change:
    """A remedy, and the means to try it. `apply` makes it in the whole problem of any state.

    `alters` is the one constraint that changes; None if the city does. `hint` has each zone's
    facility in an assignment that should then meet the finding. `shortfall` is how far the
    constraint is from being met. If it loosens one number, `size` says how far, and any size below
    `too_small` is proven to fail. `cures` may tell without a solve whether it ends a finding.
    """

    remedy: Remedy
    apply: Callable[[Problem], Problem]
    alters: Constraint | None = None
    hint: Indices | None = None
    shortfall: float | None = None
    size: Fraction | float | None = None
    too_small: Fraction | float = -inf
    cures: Callable[[Case], bool | None] | None = None

    def touches(self, case: Case) -> bool:
        return self.alters is None or self.alters.key in case.keys

    def implied_by(self, others: list["Change"]) -> bool | None:
        """Whether this cures the finding that these were made for, as far as their sizes show."""
        for other in others:
            alike = self.alters and other.alters and self.alters.key == other.alters.key
            if alike and self.size is not None and other.size is not None:
                if self.size >= other.size and other.remedy.tested:
                    return True
                if self.size < other.too_small:
                    return False
        return None


def hint_from(assignment: Assignment | None) -> Indices | None:
    """Only the facilities are kept, and none for nearest dispatch, which is always tried."""
    if assignment is None or assignment.pairs is assignment.scenario.nearest:
        return None
    return assignment.facilities


def swapping(
    old: Constraint, lower: Callable[[Problem], Constraint | None]
) -> Callable[[Problem], Problem]:
    """The change that puts a new constraint, or none, where a state has its own of `old`."""

    def apply(problem: Problem) -> Problem:
        swapped = (lower(problem) if each.key == old.key else each for each in problem.constraints)
        return problem.keeping(filter(None, swapped))

    return apply


def rounded(value: Fraction, decimals: int, upward: bool) -> Fraction:
    """Rounded in the direction that keeps a limit attainable."""
    return Fraction((ceil if upward else floor)(value * 10**decimals), 10**decimals)
