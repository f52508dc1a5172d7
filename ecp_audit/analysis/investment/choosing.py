"""Which sites to open: the answer, the plans that come next, and the curve of budgets."""

from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from typing import Literal

from ecp_audit.budget import Budget
from ecp_audit.results.document import Verdict
from ecp_audit.schema.column import Mask
from ecp_audit.solve.siting.planner import Planner
from ecp_audit.solve.siting.subproblem import BendersSubproblem
from ecp_audit.wording import number

ALTERNATIVES = 3
CURVE_STEPS = 10

# The rest of the time is for ties, figures and today's findings.
_SHARE_FOR_ANSWER = 0.65
# Work, in rough seconds. Small cases need far less, and so are settled exactly.
_FOR_TIES = 6.0
_FOR_AN_EXTRA = 0.6


@dataclass(frozen=True)
class Pick:
    """`verdict` is whether a compliant plan exists. If not, `opened` may be the next best thing."""

    verdict: Verdict
    opened: Mask | None = None
    objective: Literal["cost", "mean", "uncovered"] | None = None
    gap: float | None = None
    tie_gap: float | None = None

    def proven(self, budget: Budget) -> bool:
        gaps = self.gap or 0, self.tie_gap or 0
        return self.verdict != "undecided" and max(gaps) <= budget.gap * (1 + 1e-6)


def cheapest(planner: Planner, budget: Budget) -> Pick:
    """The compliant plan of least cost, and of those the one with the lowest mean."""
    found = planner.cheapest(_main(budget))
    if found.opened is None:
        return Pick("infeasible" if found.impossible else "undecided")
    if not found.opened.any():
        return Pick("feasible", found.opened, "cost", 0.0, 0.0)
    subproblem, ties = planner.subproblem, _ties(budget)
    tied = planner.lowest_mean(subproblem.cost(found.opened), found.opened, ties)
    opened = planner.without_waste(tied, ties)
    gap = found.at(float(subproblem.cost(opened))).gap
    return Pick("feasible", opened, "cost", gap, tied.gap)


def within(planner: Planner, spend: Fraction, budget: Budget, start: Pick | None = None) -> Pick:
    """The compliant plan of lowest mean, or if there is none the one that leaves fewest out.

    `start` is the answer for a smaller budget.
    """
    main = _main(budget)
    opened = start.opened if start and start.verdict == "feasible" else None
    if opened is None:
        first = planner.any_within(spend, main)
        if first.opened is None:
            verdict: Verdict = "infeasible" if first.impossible else "undecided"
            return _maximal_cover(planner, spend, budget, verdict, start.opened if start else None)
        opened = first.opened
    found = planner.lowest_mean(spend, opened, main)
    return Pick("feasible", planner.as_good_for_less(found, _ties(budget)), "mean", found.gap)


def next_best(planner: Planner, best: Mask, spend: Fraction | None, budget: Budget) -> list[Pick]:
    """The plans that come next, leaving out any that merely adds sites to an earlier one."""
    picks: list[Pick] = []
    while best.any() and len(picks) < ALTERNATIVES:
        if budget.expired:
            return [*picks, Pick("undecided")]
        budget.progress("Finding the next-best plans")
        planner = planner.without(best)
        pick = cheapest(planner, budget) if spend is None else within(planner, spend, budget)
        if pick.verdict != "feasible" or pick.opened is None:
            return [*picks, pick] if pick.verdict == "undecided" else picks
        picks.append(pick)
        best = pick.opened
    return picks


def curve(planner: Planner, spend: Fraction, budget: Budget) -> Iterator[tuple[Fraction, Pick]]:
    """The answer for each of some budgets below `spend`, from nothing up."""
    pick = None
    for smaller in _smaller_budgets(planner.subproblem, spend):
        if budget.expired:
            return
        budget.progress(f"Finding what a budget of {number(smaller)} buys")
        pick = within(planner, smaller, budget, pick)
        yield smaller, pick


def _maximal_cover(
    planner: Planner, spend: Fraction, budget: Budget, verdict: Verdict, start: Mask | None
) -> Pick:
    if planner.excluded:
        return Pick(verdict)
    found = planner.maximal_cover(
        spend, _main(budget), planner.subproblem.none if start is None else start
    )
    assert found.opened is not None
    opened, tie_gap = planner.maximal_cover_ties(spend, found.opened, _ties(budget))
    # Where the search was cut short, this plan may itself settle the question.
    if verdict == "undecided" and planner.subproblem.solve(opened, _ties(budget)).complies:
        return within(planner, spend, budget.quick(), Pick("feasible", opened))
    return Pick(verdict, opened, "uncovered", found.gap, tie_gap)


def _smaller_budgets(subproblem: BendersSubproblem, spend: Fraction) -> list[Fraction]:
    """Every amount that can be spent if there are few, or else even steps."""
    top = min(spend, sum(subproblem.prices, Fraction())) // subproblem.step
    stride = max(1, -(-top // CURVE_STEPS))
    return [steps * subproblem.step for steps in range(0, top, stride)]


def _main(budget: Budget) -> Budget:
    return budget.share(_SHARE_FOR_ANSWER) if budget.patient else budget.allowing(_FOR_AN_EXTRA)


def _ties(budget: Budget) -> Budget:
    return budget.share(0.5).allowing(_FOR_TIES if budget.patient else _FOR_AN_EXTRA)
