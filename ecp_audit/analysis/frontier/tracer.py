"""Points of a frontier by the ε-constraint method (Haimes, Lasdon and Wismer, 1971).

It gives all of them, a sample, or those asked for.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import pairwise

from ecp_audit.analysis.frontier.axis import Axis
from ecp_audit.analysis.frontier.fairest import far_end
from ecp_audit.analysis.frontier.trace import Point, Trace, non_dominated
from ecp_audit.budget import Budget
from ecp_audit.model.assignment import Assignment
from ecp_audit.model.lowering import mean_at_most
from ecp_audit.model.problem import Problem
from ecp_audit.solve.outcome import Feasible, Infeasible, Outcome, Undecided

# A small city's frontier is sampled if it has more points than this, and than were asked for.
MOST_LISTED = 200

# A point may take this many times its even share of the time that is left. Most need far less.
_SHARES = 3


@dataclass(frozen=True)
class Tracer:
    """`start` is the lowest-mean answer to `problem`."""

    axis: Axis
    problem: Problem
    start: Feasible

    def frontier(self, size: int, budget: Budget, wanted: Fraction | None = None) -> Trace:
        """Every point in a small city; else a sample of `size`, with `wanted` as one limit."""
        first = Point.of(self.axis, self.start)
        if first.value <= self.axis.floor(self.problem) and self.start.gap == 0:
            return Trace([first])
        if not self.problem.scenario.is_small or self.start.gap > 0:
            return self._sample([first], size, budget, wanted)
        swept = self._sweep(first, max(size, MOST_LISTED), budget)
        return self._sample(swept.points, size, budget, wanted) if swept.sampled else swept

    def answers(self, limits: Sequence[Fraction], budget: Budget) -> dict[Fraction, Outcome]:
        """The lowest mean within each limit; in a small city, with the least value at that mean."""
        outcomes: dict[Fraction, Outcome] = {}
        falling, looser = sorted(set(limits), reverse=True), self.start
        # Loose limits are the easy ones, so taking them first leaves the hard ones more time.
        for done, limit in enumerate(falling):
            budget.progress(f"Solving for limit {done + 1} of {len(falling)}")
            share = budget.share(1 / (len(falling) - done))
            outcome = self._within(limit, share, looser)
            if isinstance(outcome, Infeasible):
                outcomes |= dict.fromkeys(falling[done:], outcome)
                break
            if isinstance(outcome, Feasible):
                outcome = looser = self._least_of_ties(outcome, share)
            outcomes[limit] = outcome
        # An answer that is only near its optimum may be beaten by the one for a tighter limit.
        for tight, loose in pairwise(reversed(falling)):
            rival, own = outcomes[tight], outcomes[loose]
            if isinstance(rival, Feasible) and not isinstance(own, Feasible):
                outcomes[loose] = Feasible(rival.assignment, self.start.bound)
            elif isinstance(rival, Feasible) and isinstance(own, Feasible):
                better = Point.of(self.axis, rival).is_as_good_as(Point.of(self.axis, own))
                outcomes[loose] = Feasible(rival.assignment, own.bound) if better else own
        return outcomes

    def _sweep(self, first: Point, most: int, budget: Budget) -> Trace:
        """Ask again and again for the lowest mean with a value strictly below the last one's.

        The trace is `sampled` if it stopped at `most` points, or at one too hard to prove.
        """
        points, floor = [first], self.axis.floor(self.problem)
        while points[-1].value > floor:
            if len(points) > most:
                return Trace(points, sampled=True)
            budget.progress(f"Tracing the frontier: point {len(points)}")
            limit = points[-1].value
            outcome = self.axis.lowest_mean(self.problem, limit, budget.quick(), strict=True)
            if isinstance(outcome, Infeasible):
                break
            if budget.expired:
                return Trace(points, timed_out=True)
            if isinstance(outcome, Undecided) or outcome.gap > 0:
                return Trace(points, sampled=True)
            points = non_dominated([*points, Point.of(self.axis, outcome)])
        return Trace(points)

    def _sample(
        self, known: list[Point], size: int, budget: Budget, wanted: Fraction | None
    ) -> Trace:
        """`known` is the start of the frontier. An answer is a hint for looser limits."""
        budget = budget.quick()
        budget.progress("Finding the far end of the frontier")
        share = budget.share(1 / 2)
        last = far_end(self.axis, self.problem, known[-1].answer, share)
        sample = Trace([known[0]], sampled=True, timed_out=share.expired)
        sample.add(self.axis.value(last.assignment), Point.of(self.axis, last))
        for limit in sample.next_limits(known[0].value, size, wanted):
            done = len(sample.points)
            budget.progress(f"Sampling the frontier: point {done + 1} of {size}")
            share = budget.share(min(1 / 2, _SHARES / max(1, size - done)))
            point = next((each for each in known[:-1] if each.value <= limit), None)
            if point is None:
                previous = next(each for each in sample.points if each.value <= limit)
                point = self._sampled(limit, previous, share)
                sample.missed += previous.is_as_good_as(point) and point.answer.gap > budget.gap
                sample.timed_out |= share.expired
            sample.add(limit, point)
        # Whichever points are now at the ends stand for the lowest mean and for the least value.
        sample.weaken(0, self.start.bound)
        sample.weaken(-1, sample.points[-1].answer.assignment.mean / (1 + last.gap))
        return sample

    def _sampled(self, limit: Fraction, previous: Point, budget: Budget) -> Point:
        hint = previous.answer.assignment
        outcome = self._within(limit, budget, self.start, hint)
        answer = outcome if isinstance(outcome, Feasible) else Feasible(hint, self.start.bound)
        return Point.of(self.axis, self._least_of_ties(answer, budget))

    def _within(
        self, limit: Fraction, budget: Budget, looser: Feasible, hint: Assignment | None = None
    ) -> Outcome:
        """`looser` is the answer for a higher limit, or for none."""
        fits = self.axis.admits(looser.assignment, limit)
        if fits and is_settled(looser, budget):
            return looser
        outcome = self.axis.lowest_mean(
            self.problem, limit, budget, looser.assignment if fits else hint
        )
        if isinstance(outcome, Feasible):
            return Feasible(outcome.assignment, max(outcome.bound, looser.bound))
        return looser if fits else outcome

    def _least_of_ties(self, answer: Feasible, budget: Budget) -> Feasible:
        if not self.problem.scenario.is_small or answer.gap > 0:
            return answer
        tied = self.problem.adding(mean_at_most(answer.assignment))
        return Feasible(self.axis.least(tied, answer.assignment, budget).assignment, answer.bound)


def is_settled(outcome: Outcome, budget: Budget) -> bool:
    """Whether a solve has done all that was asked of it."""
    if not isinstance(outcome, Feasible):
        return isinstance(outcome, Infeasible)
    return outcome.gap <= (0 if outcome.assignment.scenario.is_small else budget.gap)
