"""What a set of rules says of means and late shares, and what holds of those in any city."""

from collections.abc import Iterator, Sequence
from fractions import Fraction
from functools import cached_property
from itertools import combinations, pairwise, permutations, product

from ecp_audit.analysis.intrinsic.ceilings import Ceiling, Ceilings
from ecp_audit.analysis.intrinsic.quantities import (
    ONE,
    ZERO,
    Alternative,
    Cohort,
    Disjunction,
    Fact,
    Quantity,
)
from ecp_audit.analysis.intrinsic.regions import Region, Terms, nested, spanning
from ecp_audit.budget import Budget, checkpoint


class Theory:
    """Groups named by a priority rule have demand in its zones; by a parity rule, in `anchor`."""

    def __init__(self, rules: Sequence[Terms], anchor: Region, budget: Budget) -> None:
        self._anchor, self._budget = anchor, budget
        self._capping = [rule for rule in rules if rule.longest is not None]
        self._local = [rule for rule in rules if not rule.region.is_empty and _on_averages(rule)]
        self._led = [
            Cohort((group,), rule.region)
            for rule in self._local
            for group in (rule.promise.lead or ())[:2]
        ]
        self._groups = list(dict.fromkeys(group for rule in self._local for group in rule.named))
        self._regions = list(dict.fromkeys(rule.region for rule in self._local))
        times = {time for rule in self._local if (time := _threshold(rule)) is not None}
        self._times = sorted(times)
        self._caps: dict[Cohort, Ceiling | None] = {}

    @property
    def goes_beyond_chains(self) -> bool:
        """Whether it could show anything that `Comparisons` does not."""
        on_shares = (
            rule.promise.closeness or (rule.promise.share and _pool(rule)) for rule in self._local
        )
        return any(on_shares) or bool(self._coverings)

    def is_peopled(self, cohort: Cohort, supposed: Sequence[Cohort] = ()) -> bool:
        """Whether a cohort is sure to have demand, if those supposed have."""
        compared = self._compared if len(cohort.groups) == 1 else []
        return any(map(cohort.includes, (*supposed, *self._led, *compared)))

    def inequalities(self) -> Iterator[Fact]:
        for rule in self._local:
            yield from self._promised(rule)
        for cohort in self._cohorts:
            checkpoint()
            yield from self._of_any_times(cohort)
            if cap := self._cap(cohort):
                yield from self._capped(cohort, cap)
        for whole, parts, rest in self._coverings:
            for within in self._measures(rest) if _overlap(parts) else ():
                terms = {Quantity(part, within): -ONE for part in parts}
                yield Fact({Quantity(whole, within): ONE} | terms, *_most(rest, within))

    def disjunctions(self) -> Iterator[Disjunction]:
        for rule in self._local:
            if pool := _pool(rule):
                parts = [Cohort((group,), rule.region) for group in pool]
                yield from self._averaged(Cohort(pool, rule.region), parts, _threshold(rule), -ONE)
            elif closeness := rule.promise.closeness:
                for cohort in self._admitted(rule):
                    yield self._anyone_late(Quantity(cohort, closeness.within))
        for whole, parts, rest in self._coverings:
            for within in () if _overlap(parts) else self._measures(rest):
                yield from self._averaged(whole, parts, within, ONE, rest)
                yield from () if rest else self._averaged(whole, parts, within, -ONE)

    def _promised(self, rule: Terms) -> Iterator[Fact]:
        checkpoint()
        promise, cited, cohorts = rule.promise, (rule.id,), self._admitted(rule)
        if lead := promise.lead:
            first, second = (Quantity(Cohort((group,), rule.region)) for group in lead[:2])
            yield Fact({first: ONE, second: -ONE}, -lead.by, cited)
        elif rule.compares:
            within, ratio, gap = promise.closeness or (None, ONE, promise.mean_gap or ZERO)
            for one, other in permutations(cohorts, 2):
                checkpoint()
                terms = {Quantity(one, within): ONE, Quantity(other, within): -ratio}
                yield Fact(terms, gap + 1 - ratio, cited, needs=other)
        else:
            most = 1 - promise.share if promise.share is not None else promise.mean or ZERO
            for cohort in [Cohort(pool, rule.region)] if (pool := _pool(rule)) else cohorts:
                yield Fact({Quantity(cohort, rule.standard): ONE}, most, cited)

    def _of_any_times(self, cohort: Cohort) -> Iterator[Fact]:
        if shares := [Quantity(cohort, time) for time in self._times]:
            yield Fact({shares[0]: ONE}, ONE)
            yield from (Fact({later: ONE, sooner: -ONE}) for sooner, later in pairwise(shares))
            yield self._floor(cohort)

    def _floor(self, cohort: Cohort, strict: bool = False) -> Fact:
        """A mean is the area under the late share, which falls as the time rises."""
        steps = pairwise([ZERO, *self._times])
        terms = {Quantity(cohort, time): time - before for before, time in steps if time}
        return Fact(terms | {Quantity(cohort): -ONE}, strict=strict)

    def _capped(self, cohort: Cohort, cap: Ceiling) -> Iterator[Fact]:
        times = [*(time for time in self._times if time < cap.bound), cap.bound]
        terms = {Quantity(cohort, time): time - after for time, after in pairwise(times)}
        yield Fact({Quantity(cohort): ONE} | terms, times[0], cap.rules)
        for time in self._times[len(times) - 1 :]:
            yield Fact({Quantity(cohort, time): ONE}, ZERO, cap.rules)

    def _anyone_late(self, late: Quantity) -> Disjunction:
        """If nobody is late, the time is a cap. If anyone is, they are later than the time."""
        (groups, region), cap = late.cohort, Ceiling(late.within or ZERO, ())
        inside = [Cohort(groups, part) for part in (region, *self._inside[region])]
        capped = [fact for cohort in inside for fact in self._capped(cohort, cap)]
        anyone = Alternative(Fact({late: -ONE}, strict=True), [self._floor(late.cohort, True)])
        return Disjunction([Alternative(Fact({late: ONE}), capped), anyone])

    def _averaged(
        self,
        whole: Cohort,
        parts: Sequence[Cohort],
        within: Fraction | None,
        sign: Fraction,
        rest: Ceiling | None = None,
    ) -> Iterator[Disjunction]:
        """Some part is no lower than the whole or, with a negative sign, no higher.

        If a part with demand is on the wrong side, some other is strictly on the right one.
        """
        total = Quantity(whole, within)
        peopled: list[Cohort | None] = [part for part in parts if self.is_peopled(part)]
        for sure in peopled or [None]:
            checkpoint()
            alternatives = [
                Alternative(
                    Fact(
                        {total: sign, Quantity(part, within): -sign},
                        strict=sure not in (None, part),
                    ),
                    peopled=part,
                )
                for part in parts
            ]
            if rest:
                in_the_rest = Fact({total: ONE}, *_most(rest, within), strict=sure is not None)
                alternatives.append(Alternative(in_the_rest))
            yield Disjunction(alternatives, whole)

    @cached_property
    def _coverings(self) -> list[tuple[Cohort, list[Cohort], Ceiling | None]]:
        """A whole, parts inside it, and a cap on whatever they leave of it."""
        found = []
        for whole in self._cohorts:
            if not (inside := self._inside[whole.region]):
                continue
            caps = [rule for rule in self._capping if _admits(rule, *whole.groups)]
            own, limits = self._cap(whole), sorted({r.longest or ZERO for r in caps})
            for limit in [None, *(each for each in limits if not own or each < own.bound)]:
                used = [r for r in caps if limit is not None and (r.longest or ZERO) <= limit]
                rest = None if limit is None else Ceiling(limit, tuple(r.id for r in used))
                for parts in spanning(whole.region, inside, [r.region for r in used], self._budget):
                    found.append((whole, [Cohort(whole.groups, part) for part in parts], rest))
        return found

    @cached_property
    def _inside(self) -> dict[Region, list[Region]]:
        return nested(self._regions)

    @cached_property
    def _cohorts(self) -> list[Cohort]:
        return [Cohort((group,), region) for group, region in product(self._groups, self._regions)]

    @cached_property
    def _compared(self) -> list[Cohort]:
        return [
            Cohort((group,), rule.region)
            for rule in self._local
            if rule.compares and rule.region == self._anchor
            for group in rule.named
        ]

    def _admitted(self, rule: Terms) -> list[Cohort]:
        return [Cohort((group,), rule.region) for group in self._groups if _admits(rule, group)]

    def _measures(self, rest: Ceiling | None) -> list[Fraction | None]:
        """A cap says nothing of the share later than a shorter time."""
        return [None, *(time for time in self._times if not rest or time >= rest.bound)]

    def _cap(self, cohort: Cohort) -> Ceiling | None:
        if cohort not in self._caps:
            ceilings = Ceilings(cohort.region, cohort.groups[0], self._capping)
            self._caps[cohort] = ceilings.cap(ceilings.rules)
        return self._caps[cohort]


def _on_averages(rule: Terms) -> bool:
    """A limit on everyone together is left out, as nothing can push everyone's figure up."""
    promise = rule.promise
    if promise.mean is not None or promise.share:
        return bool(promise.per_group or rule.groups)
    close = promise.closeness is not None and promise.closeness.ratio > 0
    return promise.mean_gap is not None or promise.lead is not None or close


def _threshold(rule: Terms) -> Fraction | None:
    return rule.promise.closeness.within if rule.promise.closeness else rule.standard


def _pool(rule: Terms) -> tuple[str, ...]:
    """The groups, if the rule limits a figure of several together."""
    promise, groups = rule.promise, tuple(sorted({*(rule.groups or ())}))
    limits = promise.mean is not None or promise.share is not None
    return groups if limits and not promise.per_group and len(groups) > 1 else ()


def _admits(rule: Terms, group: str) -> bool:
    return rule.groups is None or group in rule.groups


def _overlap(parts: Sequence[Cohort]) -> bool:
    return any(one.region.may_meet(other.region) for one, other in combinations(parts, 2))


def _most(rest: Ceiling | None, within: Fraction | None) -> tuple[Fraction, tuple[str, ...]]:
    """The most that a quantity can be in what the parts leave, and the rules that say so."""
    return (rest.bound if within is None else ZERO, rest.rules) if rest else (ZERO, ())
