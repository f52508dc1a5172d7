"""The incumbent: the best plan so far, and what is known of all the others."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from ecp_audit.schema.column import Floats, Mask
from ecp_audit.solve.siting.master import BendersMaster
from ecp_audit.solve.siting.set_function import MARGIN, SetFunction, SiteConstraint

# Values closer than this share of each other are not told apart.
RESOLUTION = 1e-9
# Huge terms, such as 10¹² minutes for "no road", coarsen that, but never beyond this share.
_COARSEST = 1e-7
# What rounding can really take from a value, as a share of the size of its terms.
_ROUNDING = 1e-15


@dataclass(frozen=True)
class Evaluation:
    """A set reaches `value` and cannot go below `bound`. Both are infinite if it is rejected.

    If only `value` is, the set is undecided. Every acceptable set meets `constraints`, and none
    of `optimality_cuts` is above its true value.
    """

    value: float
    bound: float
    constraints: tuple[SiteConstraint, ...] = ()
    optimality_cuts: tuple[SetFunction, ...] = ()

    def at_least(self, bound: float) -> "Evaluation":
        return replace(self, bound=max(bound, self.bound))


LazyCallback = Callable[[Mask], Evaluation]


@dataclass(frozen=True)
class BoundedPlan:
    """`opened` reaches `value`, and no plan goes below `bound`. It is None if none was found."""

    opened: Mask | None
    value: float
    bound: float

    @property
    def impossible(self) -> bool:
        return self.bound == np.inf

    @property
    def gap(self) -> float:
        """How far the value may be above the optimum, relative to the optimum."""
        if self.value <= self.bound:
            return 0.0
        return self.value / self.bound - 1 if self.bound > 0 else 1.0


@dataclass
class BestPlan:
    """Only a set whose value is below `value` is wanted. `opened` reaches it, if any does.

    `passed_over` is the lowest bound of anything that was dropped as not good enough, and
    `unexplored` is at every moment a bound on the sets that the search has not reached.
    """

    master: BendersMaster
    gap: float
    opened: Mask | None = None
    value: float = np.inf
    passed_over: float = np.inf
    unexplored: float = 0.0
    evaluations: dict[bytes, Evaluation] = field(default_factory=dict)

    def record(self, opened: Mask, evaluation: Evaluation) -> None:
        self.evaluations[opened.tobytes()] = evaluation
        if evaluation.value < self.value:
            self.opened, self.value = opened, evaluation.value

    def lifted(self, bounds: Floats | float) -> Floats:
        """Bounds raised to the next value that the objective can take."""
        step = self.master.step
        return np.ceil(bounds / step * (1 - MARGIN) - 1e-7) * step if step else np.asarray(bounds)

    def beats(self, bounds: Floats | float) -> Mask:
        """Whether nothing with these bounds can be better, to within the gap."""
        if self.value == np.inf:
            return np.asarray(np.isposinf(bounds))
        return self.lifted(bounds) >= self.value / (1 + self.gap) - self.blur

    @property
    def wanted(self) -> float:
        """Only a set below this is worth finding. As a bound, it `beats` all the others."""
        step = self.master.step
        if self.value == np.inf or self.gap == np.inf:
            return np.inf if self.value == np.inf else -np.inf
        return self.value - (0.9 * step if step else self.blur / 2)

    def discards(self, bounds: Floats) -> Mask:
        """As `beats`, for the things that the caller then drops."""
        beaten = self.beats(bounds)
        self.passed_over = min(self.passed_over, float(bounds[beaten].min(initial=np.inf)))
        return beaten

    def discard(self, bound: float) -> bool:
        return bool(self.discards(np.array([bound]))[0])

    def doubts(self) -> list[Mask]:
        """The sets that were evaluated, and might yet be better than they were found to be."""
        evaluations = sorted(self.evaluations.items(), key=lambda entry: entry[1].bound)
        beaten = self.beats(np.array([evaluation.bound for _, evaluation in evaluations]))
        doubted = [key for (key, _), out in zip(evaluations, beaten, strict=True) if not out]
        return [np.frombuffer(key, dtype=bool) for key in doubted]

    def result(self) -> BoundedPlan:
        error = _ROUNDING * self.master.objective.size
        evaluated = (max(0, each.bound - error) for each in self.evaluations.values())
        bound = float(self.lifted(min(self.unexplored, self.passed_over, *evaluated)))
        proven = self.value < np.inf and bound >= self.value - self.blur
        return BoundedPlan(self.opened, self.value, self.value if proven else bound)

    @property
    def blur(self) -> float:
        if self.master.step:
            return min(self.master.step / 2, RESOLUTION * self.value)
        margins = 4 * MARGIN * self.master.objective.size
        return RESOLUTION * self.value + min(margins, _COARSEST * max(1, self.value))
