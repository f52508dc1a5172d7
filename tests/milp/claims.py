"""Putting one claim to the MILP. A claim ends up confirmed, refuted or left open."""

from collections import Counter
from dataclasses import dataclass, field
from fractions import Fraction

from tests.milp.model import IMPOSSIBLE, UNKNOWN, find, mean_below

# A reported gap is a float, worked out from two others.
GAP_ROUNDING = Fraction(1, 10**13)


@dataclass
class Claims:
    """`seconds` is what SCIP may take on one claim. Required policies are in force in all."""

    seconds: float = 10
    confirmed: Counter = field(default_factory=Counter)
    open: Counter = field(default_factory=Counter)
    refuted: list = field(default_factory=list)

    def settle(self, topic, holds, detail=""):
        """`holds` is None if that is not known."""
        if holds is None:
            self.open[topic] += 1
        elif holds:
            self.confirmed[topic] += 1
        else:
            self.refuted.append((topic, str(detail)))

    def can_meet(self, judge, items, extra=(), overflow=None):
        found = find(judge, sorted({*items, *judge.required}), extra, overflow, self.seconds)
        return None if found == UNKNOWN else found != IMPOSSIBLE

    def possible(self, topic, judge, items):
        self.settle(topic, self.can_meet(judge, items), f"{sorted(items)} cannot be met")

    def impossible(self, topic, judge, items, extra=(), overflow=None):
        met = self.can_meet(judge, items, extra, overflow)
        self.settle(topic, None if met is None else not met, f"{sorted(items)} can be met")

    def witness(self, topic, judge, items, allocation, extra=()):
        allocation = dict(allocation)
        whole = allocation.keys() == set(judge.served)
        holds = whole and all(f in judge.times[z] for z, f in allocation.items())
        holds = holds and all(judge.meets(item, allocation) for item in [*items, *judge.required])
        self.settle(topic, holds and all(row.holds(allocation) for row in extra), sorted(items))

    def optimum(self, topic, judge, items, reported, extra=()):
        """The allocation meets the items, and none that does is better by more than its gap."""
        self.witness(f"{topic} witness", judge, items, reported.assignment, extra)
        better = beating(judge, judge.mean(reported.assignment), reported.optimality_gap)
        self.impossible(topic, judge, items, [*extra, better])


def beating(judge, mean, gap):
    return mean_below(judge, least(mean, gap))


def least(value, gap):
    """The least that a gap lets the optimum be. A gap of 1 says that there is no bound."""
    return 0 if gap == 1 else value / (1 + Fraction(gap) + GAP_ROUNDING)
