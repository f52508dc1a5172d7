"""What is known of a frontier so far, and where a sample of it should look next."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from itertools import pairwise

from ecp_audit.analysis.frontier.axis import Axis
from ecp_audit.solve.outcome import Feasible


@dataclass(frozen=True)
class Point:
    answer: Feasible
    mean: Fraction
    value: Fraction

    @classmethod
    def of(cls, axis: Axis, answer: Feasible) -> "Point":
        return cls(answer, answer.assignment.exact_mean, axis.value(answer.assignment))

    def is_as_good_as(self, other: "Point") -> bool:
        return self.mean <= other.mean and self.value <= other.value


def non_dominated(points: Sequence[Point]) -> list[Point]:
    """By rising mean. Of two that are equal on both counts, the first is kept."""
    kept: list[Point] = []
    for point in sorted(points, key=lambda each: (each.mean, each.value)):
        if not kept or point.value < kept[-1].value:
            kept.append(point)
    return kept


@dataclass
class Trace:
    """`points` rise in mean and fall in value.

    A sample has `bounds`: for each limit tried, a mean that no allocation within it goes below.
    `missed` counts the limits at which a fixed amount of work found nothing new.
    """

    points: list[Point]
    sampled: bool = False
    timed_out: bool = False
    bounds: dict[Fraction, float] = field(default_factory=dict)
    missed: int = 0

    def add(self, limit: Fraction, point: Point) -> None:
        self.points = non_dominated([*self.points, point])
        self.bounds[limit] = point.answer.bound

    def weaken(self, index: int, bound: float) -> None:
        """Have a point claim no bound above this one."""
        point = self.points[index]
        answer = Feasible(point.answer.assignment, min(point.answer.bound, bound))
        self.points[index] = Point(answer, point.mean, point.value)

    def next_limits(self, high: Fraction, size: int, wanted: Fraction | None) -> Iterator[Fraction]:
        """Limits that fill the space from the last point to `high` with up to `size` points.

        They are evenly spaced, with `wanted` in place of the closest. Where the frontier bends
        sharply many share an answer, and then as many again are spent on its emptiest parts.
        """
        low = self.points[-1].value
        steps = {_short(low + (high - low) * step / (size - 1)) for step in range(1, size - 1)}
        even = sorted(limit for limit in steps if low < limit < high)
        if even and wanted is not None and low < wanted < high:
            even[even.index(min(even, key=lambda limit: abs(limit - wanted)))] = wanted
        yield from even
        for _ in range(size):
            if len(self.points) >= size or self.timed_out or (limit := self._emptiest()) is None:
                return
            yield limit

    def _emptiest(self) -> Fraction | None:
        """The middle of the largest rectangle between two points in which others may lie."""
        boxes = []
        for above, below in pairwise(self.points):
            low = max([below.value, *(limit for limit in self.bounds if limit < above.value)])
            if low < (middle := _short((low + above.value) / 2)) < above.value:
                boxes.append((float(above.value - low) * float(below.mean - above.mean), middle))
        return max(boxes)[1] if boxes else None


def _short(limit: Fraction) -> Fraction:
    """An exact value can have thousands of digits, which would slow down every solve."""
    return Fraction(float(limit))
