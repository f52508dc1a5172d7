"""Means and late shares as unknowns, and the inequalities between them, each with its sentence."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple

from ecp_audit.analysis.intrinsic.regions import Region
from ecp_audit.results.certificate import Addend, Step
from ecp_audit.wording import listing, number

ZERO, ONE = Fraction(0), Fraction(1)
_DECIMALS = 9


class Cohort(NamedTuple):
    """The served demand of some groups in a region."""

    groups: tuple[str, ...]
    region: Region

    def includes(self, other: "Cohort") -> bool:
        return {*other.groups} <= {*self.groups} and other.region.within([self.region])


class Quantity(NamedTuple):
    """A cohort's mean or, with `within`, its share that is later than that. 0 if it is nobody."""

    cohort: Cohort
    within: Fraction | None = None


@dataclass(frozen=True, eq=False)
class Fact:
    """Σ factor × quantity ≤ bound, or < if strict, if the cohort `needs` has any demand."""

    terms: Mapping[Quantity, Fraction]
    bound: Fraction = ZERO
    rules: tuple[str, ...] = ()
    strict: bool = False
    needs: Cohort | None = None


class Alternative(NamedTuple):
    """Suppose this, and that `peopled` has demand. Then the facts in `then` hold too."""

    supposed: Fact
    then: Sequence[Fact] = ()
    peopled: Cohort | None = None


@dataclass(frozen=True, eq=False)
class Disjunction:
    """One of the alternatives is true, if the cohort `needs` has any demand."""

    alternatives: Sequence[Alternative]
    needs: Cohort | None = None


def as_step(fact: Fact, zones_of: Mapping[Region, str], in_a_case: bool, placed: bool) -> Step:
    """`zones_of` names a rule for each region, which the sentence gives too if `placed`."""

    def side(sign: int) -> list[str]:
        return [
            _phrase(quantity, sign * factor, zones_of[quantity.cohort.region] if placed else None)
            for quantity, factor in fact.terms.items()
            if sign * factor > 0
        ]

    def only_group(sign: int) -> str | None:
        named = [q.cohort.groups for q, factor in fact.terms.items() if sign * factor > 0]
        return next((groups[0] for groups in named if len(groups) == 1), None)

    lesser, greater = side(1), side(-1)
    if fact.bound:
        (greater if fact.bound > 0 else lesser).insert(0, number(abs(fact.bound), _DECIMALS))
    low, high = (" plus ".join(parts) or "0" for parts in (lesser, greater))
    claim = f"{low} is {'below' if fact.strict else 'at most'} {high}"
    if low == "0":
        claim = f"{high} is {'above' if fact.strict else 'at least'} 0"
    under = f"under {listing(fact.rules)}, " if fact.rules else ""
    return Step(
        rule=next(iter(fact.rules), None),
        with_rules=list(fact.rules[1:]),
        left=only_group(1),
        right=only_group(-1),
        bound=str(fact.bound),
        strict=fact.strict,
        text=f"{'in one case, ' * in_a_case}{under}{claim}",
        terms=[
            Addend(
                factor=str(factor),
                groups=list(cohort.groups),
                zones_of=zones_of[cohort.region],
                later_than=None if within is None else str(within),
            )
            for (cohort, within), factor in fact.terms.items()
        ],
    )


def _phrase(quantity: Quantity, factor: Fraction, zones_of: str | None) -> str:
    groups, within = quantity.cohort.groups, quantity.within
    whose = listing(groups) + " together" * (len(groups) > 1)
    whose += f" in the zones of {zones_of}" if zones_of else ""
    what = f"the mean of {whose}"
    if within is not None:
        what = f"the share of {whose} later than {number(within, _DECIMALS)}"
    return what if factor == 1 else f"{number(factor, _DECIMALS)} × {what}"
