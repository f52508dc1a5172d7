"""The best assignment so far, and how much better another must be to matter."""

from dataclasses import dataclass

import numpy as np

from ecp_audit.model.assignment import Assignment
from ecp_audit.model.problem import Problem
from ecp_audit.schema.column import Indices

# What counts as close to the bound when any assignment will do.
_ROUGH_GAP = 1e-3
# Searches in floats cannot narrow a gap much below this. It ends a search, and is in no bound.
_FINEST_GAP = 1e-10


@dataclass
class Incumbent:
    """`gap` is infinite if any assignment will do. No mean is below `bound`."""

    problem: Problem
    gap: float
    best: Assignment | None = None
    bound: float = 0.0

    @property
    def mean(self) -> float:
        return np.inf if self.best is None else self.best.mean

    def offer(self, pairs: Indices | None) -> None:
        """Keep the assignment if it is better and meets the problem exactly."""
        if pairs is not None:
            assignment = Assignment(self.problem.scenario, pairs)
            if assignment.beats(self.best) and self.problem.holds(assignment):
                self.best = assignment

    def slack(self, bound: float) -> float:
        """An improvement that is not worth searching for."""
        return 0.999 * (_ROUGH_GAP if self.gap == np.inf else self.gap) * bound

    def is_within_gap(self, bound: float) -> bool:
        if self.best is None:
            return False
        return self.gap == np.inf or self.mean - bound <= max(self.gap, _FINEST_GAP) * bound
