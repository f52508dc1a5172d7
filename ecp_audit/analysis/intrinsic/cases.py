"""Contradictions that take shares, or means over several regions: linear arithmetic with cases.

This is the lazy scheme of Dutertre and de Moura (2006). The inequalities are solved exactly; a
disjunction that the solution breaks is split; and each case ends in Farkas weights.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from fractions import Fraction

from ecp_audit.analysis.intrinsic.quantities import (
    ZERO,
    Alternative,
    Cohort,
    Disjunction,
    Fact,
    Quantity,
    as_step,
)
from ecp_audit.analysis.intrinsic.regions import Region, Terms
from ecp_audit.analysis.intrinsic.search import Ids
from ecp_audit.analysis.intrinsic.simplex import Tableau
from ecp_audit.analysis.intrinsic.theory import Theory
from ecp_audit.budget import Budget, checkpoint
from ecp_audit.results.certificate import Contradiction, Supposition
from ecp_audit.solve.deletion import deletion_filter

# Trying one fact at a solution, and looking for one known contradiction in a set, in rough seconds.
_TRIAL, _LOOK = 1e-5, 2e-7
# The allowance for one set of rules. A file of a hundred that has no contradiction takes a tenth.
WORK = 5.0
# Cases within cases. Python's stack, and any reader's patience, end not far beyond.
_DEEPEST = 100


@dataclass(frozen=True)
class Argument:
    """Weights under which facts add up to a falsehood, or else an argument for each case."""

    weights: dict[Fact, Fraction] = field(default_factory=dict)
    cases: list[tuple[Alternative, "Argument"]] = field(default_factory=list)
    needs: Cohort | None = None

    def walk(self) -> Iterator["Argument"]:
        yield self
        for _, argument in self.cases:
            yield from argument.walk()


class Refuter:
    """Decides one set of rules. None is no answer once the budget is spent."""

    def __init__(self, theory: Theory, budget: Budget) -> None:
        self._theory, self._budget = theory, budget
        self._inequalities = list(theory.inequalities())
        self._disjunctions = list(theory.disjunctions())
        self._variables: dict[Quantity | Fact, int] = {}

    def refute(self, tableau: Tableau, path: Sequence[Alternative] = ()) -> Argument | None:
        peopled = [each.peopled for each in path if each.peopled]
        known: dict[Cohort | None, bool] = {None: True}

        def is_peopled(cohort: Cohort | None) -> bool:
            if cohort is not None and cohort not in known:
                known[cohort] = self._theory.is_peopled(cohort, peopled)
            return known[cohort]

        def is_met(case: Alternative) -> bool:
            facts = case.supposed, *case.then
            return is_peopled(case.peopled) and all(self._holds(f, tableau) for f in facts)

        facts = [*(f for each in path for f in (each.supposed, *each.then)), *self._inequalities]
        while broken := [f for f in facts if not self._holds(f, tableau) and is_peopled(f.needs)]:
            if self._budget.spent:
                return None
            for fact in broken:
                terms = {self._variable(quantity): f for quantity, f in fact.terms.items()}
                tableau.add(self._variable(fact), terms, fact.bound, fact.strict)
            if (weights := tableau.refute()) is not None:
                used = (fact for fact in facts if self._variables.get(fact) in weights)
                return Argument({fact: weights[self._variables[fact]] for fact in used})
        for disjunction in self._disjunctions:
            if not any(map(is_met, disjunction.alternatives)) and is_peopled(disjunction.needs):
                return self._split(disjunction, tableau, path)
        return None

    def _split(
        self, disjunction: Disjunction, tableau: Tableau, path: Sequence[Alternative]
    ) -> Argument | None:
        if len(path) == _DEEPEST:
            self._budget.spend(WORK)
        cases = []
        for case in disjunction.alternatives:
            argument = None if self._budget.spent else self.refute(tableau.copy(), [*path, case])
            if argument is None or not self._rests_on(argument, case, path):
                return argument
            cases.append((case, argument))
        return Argument(cases=cases, needs=disjunction.needs)

    def _rests_on(self, argument: Argument, case: Alternative, path: Sequence[Alternative]) -> bool:
        """If not, the argument does for every case."""
        parts, before = list(argument.walk()), [each.peopled for each in path if each.peopled]
        facts = [fact for part in parts for fact in part.weights]
        needed = {each.needs for each in facts} | {part.needs for part in parts}
        return not {case.supposed, *case.then}.isdisjoint(facts) or any(
            case.peopled and cohort.includes(case.peopled)
            for cohort in needed
            if cohort and not self._theory.is_peopled(cohort, before)
        )

    def _holds(self, fact: Fact, tableau: Tableau) -> bool:
        checkpoint()
        self._budget.spend(_TRIAL)
        total, hairs = ZERO, ZERO
        for quantity, factor in fact.terms.items():
            value, hair = tableau.value(self._variable(quantity))
            if value or hair:
                total, hairs = total + factor * value, hairs + factor * hair
        return (total, hairs) <= (fact.bound, -fact.strict)

    def _variable(self, key: Quantity | Fact) -> int:
        return self._variables.setdefault(key, len(self._variables))


def search_by_cases(
    rules: Sequence[Terms], found: dict[Ids, Contradiction], budget: Budget
) -> bool:
    """Add the minimal sets that `found` lacks, and tell whether that is all of them.

    By Reiter's hitting-set tree: any other minimal set lacks a member of each one found.
    """
    if not Theory(rules, Region(), budget).goes_beyond_chains:
        return not budget.spent
    branches = [(frozenset(rule.id for rule in rules), Ids())]
    while branches and not budget.spent:
        pool, kept = branches.pop()
        budget.spend(_TRIAL + _LOOK * len(found))
        known = min((each - kept for each in found if each <= pool), key=len, default=None)
        if known is None and (least := _least([r for r in rules if r.id in pool], budget)):
            for larger in [each for each in found if least[0] < each]:
                del found[larger]
            found[least[0]], known = least[1], least[0] - kept
        for rule in sorted(known or ()):
            branches.append((pool - {rule}, kept))
            kept |= {rule}
    return not budget.spent


def _least(rules: list[Terms], budget: Budget) -> tuple[Ids, Contradiction] | None:
    """A contradiction among these rules. It is minimal unless the budget is spent."""
    if (proof := _prove(rules, budget)) is None:
        return None

    def suffices(fewer: list[Terms]) -> bool:
        nonlocal proof
        shorter = _prove(fewer, budget)
        proof = shorter or proof
        return shorter is not None

    members = deletion_filter(rules, suffices, budget)[0]
    return frozenset(rule.id for rule in members), proof


def _prove(rules: Sequence[Terms], budget: Budget) -> Contradiction | None:
    budget.spend(_TRIAL * len(rules))
    pushed = [rule.region for rule in rules if rule.pushes and not rule.region.is_empty]
    # The anchor matters only where a parity rule names groups.
    naming = {rule.region for rule in rules if rule.compares and rule.groups}
    for anchor in dict.fromkeys([region for region in pushed if region in naming] or pushed[:1]):
        theory = Theory(rules, anchor, budget)
        if not theory.goes_beyond_chains:
            break
        if argument := Refuter(theory, budget).refute(Tableau(budget)):
            return _written(rules, anchor, argument)
    return None


def _written(rules: Sequence[Terms], anchor: Region, argument: Argument) -> Contradiction:
    zones_of = {rule.region: rule.id for rule in reversed(rules)}
    leads = {rule.id for rule in rules if rule.promise.lead}
    alternatives = [case for part in argument.walk() for case, _ in part.cases]
    conditional = {fact for case in alternatives for fact in (case.supposed, *case.then)}
    numbers: dict[Fact, int] = {}
    excesses = []

    def number(fact: Fact) -> int:
        return numbers.setdefault(fact, len(numbers) + 1)

    def write(part: Argument, step: int | None) -> Supposition:
        # With a priority rule's weight at 1, the excess is a time.
        on_leads = [weight for fact, weight in part.weights.items() if leads & {*fact.rules}]
        unit = max(on_leads or part.weights.values(), default=1)
        excesses.append(-sum(fact.bound * weight / unit for fact, weight in part.weights.items()))
        return Supposition(
            step=step,
            weights={number(fact): str(weight / unit) for fact, weight in part.weights.items()},
            cases=[write(inner, number(case.supposed)) for case, inner in part.cases],
        )

    written = write(argument, None)
    placed = len({quantity.cohort.region for fact in numbers for quantity in fact.terms}) > 1
    return Contradiction(
        steps=[as_step(fact, zones_of, fact in conditional, placed) for fact in numbers],
        zones_of=zones_of[anchor],
        excess=float(max(excesses)),
        argument=written,
    )
