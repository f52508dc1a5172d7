"""Every minimal set of items that cannot be met together.

The list does not depend on which core a solver returns. Each largest set that holds no known
conflict is tested: either it can be met, or it shrinks to a new conflict. When all of them can be
met, none is missing. This covers the pairwise and joint stages of the paper's Algorithm 1.
"""

from dataclasses import dataclass

from ecp_audit.budget import Budget
from ecp_audit.model.assignment import Assignment
from ecp_audit.model.constraint import Constraint
from ecp_audit.model.problem import Problem
from ecp_audit.solve.engine import satisfy
from ecp_audit.solve.outcome import Feasible, Infeasible, Outcome, Refutation, Undecided

Subset = frozenset[Constraint]


@dataclass(frozen=True)
class Conflict:
    """`witnesses` has, for each member shown to be needed, an allocation that meets the others."""

    problem: Problem
    proof: Refutation
    witnesses: dict[Constraint, Assignment]

    @property
    def minimal(self) -> bool:
        return len(self.witnesses) == len(self.problem.constraints)


@dataclass(frozen=True)
class Conflicts:
    """`witness` meets every item, if there is no conflict and that is proven."""

    found: list[Conflict]
    complete: bool
    witness: Assignment | None


class SubsetSolver:
    """Decides subsets of one problem's items, and remembers what it has learned."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self._met: list[tuple[Subset, Feasible]] = []
        self._refuted: dict[Subset, Infeasible] = {}

    def part(self, constraints: Subset) -> Problem:
        return self.problem.keeping(
            constraint for constraint in self.problem.constraints if constraint in constraints
        )

    def decide(self, constraints: Subset, budget: Budget) -> Outcome:
        if constraints in self._refuted:
            return self._refuted[constraints]
        for met, known in self._met:
            if constraints <= met:
                return known
        outcome = satisfy(self.part(constraints), budget)
        if isinstance(outcome, Feasible):
            met = frozenset(
                constraint
                for constraint in self.problem.constraints
                if constraint.holds(outcome.assignment)
            )
            self._met.append((met, Feasible(outcome.assignment, 0.0)))
        elif isinstance(outcome, Infeasible):
            self._refuted[constraints] = outcome
        return outcome

    def shrink(self, constraints: Subset, refuted: Infeasible, budget: Budget) -> Conflict:
        """Drop each member that the conflict can do without (the paper's Algorithm 2)."""
        witnesses = {}
        # Policies and capacities come last in a problem, and are the costliest to solve with.
        for constraint in reversed(self.part(constraints).constraints):
            outcome = self.decide(constraints - {constraint}, budget)
            if isinstance(outcome, Infeasible):
                constraints, refuted = constraints - {constraint}, outcome
            elif isinstance(outcome, Feasible):
                witnesses[constraint] = outcome.assignment
        return Conflict(self.part(constraints), refuted.proof, witnesses)


def find_conflicts(solver: SubsetSolver, budget: Budget) -> Conflicts:
    everything = frozenset(solver.problem.constraints)
    found: list[Conflict] = []
    # Single items go first, from the simplest, so that a hard question cannot hide a plain failure.
    solver.decide(frozenset(), budget)
    for constraint in sorted(
        solver.problem.constraints, key=lambda i: len(i.rows) + len(i.capacities)
    ):
        outcome = solver.decide(frozenset([constraint]), budget.share(0.5).quick())
        if isinstance(outcome, Infeasible):
            found.append(solver.shrink(frozenset([constraint]), outcome, budget))
    untested = [everything.difference(*(conflict.problem.constraints for conflict in found))]
    tested: list[Subset] = []
    complete, witness = True, None
    while untested and not budget.expired:
        constraints = untested[0]
        outcome = solver.decide(
            constraints, budget.share(1 / len(untested)) if budget.patient else budget
        )
        if isinstance(outcome, Infeasible):
            found.append(solver.shrink(constraints, outcome, budget))
            untested = _avoiding(found[-1], untested, tested)
        else:
            tested.append(untested.pop(0))
            complete &= not isinstance(outcome, Undecided)
            if isinstance(outcome, Feasible) and constraints == everything:
                witness = outcome.assignment
    complete &= not untested and all(conflict.minimal for conflict in found)
    return Conflicts(_without_supersets(found, solver.problem), complete, witness)


def _avoiding(conflict: Conflict, untested: list[Subset], tested: list[Subset]) -> list[Subset]:
    """The largest sets still to test, now that none may hold the whole of this conflict."""
    members = conflict.problem.constraints
    kept = [constraints for constraints in untested if not constraints.issuperset(members)]
    for constraints in untested:
        if constraints.issuperset(members):
            smaller = (constraints - {member} for member in members)
            kept += [s for s in smaller if not any(s <= other for other in (*kept, *tested))]
    return kept


def _without_supersets(found: list[Conflict], problem: Problem) -> list[Conflict]:
    """In file order. A conflict that time left unshrunk gives way to a part of it found later."""
    sets = [
        {problem.constraints.index(constraint) for constraint in c.problem.constraints}
        for c in found
    ]
    kept = [i for i, members in enumerate(sets) if not any(other < members for other in sets)]
    return [found[i] for i in sorted(kept, key=lambda i: (len(sets[i]), sorted(sets[i])))]
