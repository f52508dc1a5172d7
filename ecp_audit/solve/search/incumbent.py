"""The best allocation so far, and how much better another must be to matter."""

from dataclasses import dataclass

import numpy as np

from ecp_audit.model.assignment import Assignment
from ecp_audit.model.problem import Problem
from ecp_audit.schema.column import Indices

# What counts as close to the bound when any allocation will do.
_ROUGH_GAP = 1e-3


@dataclass
class Incumbent:
    """`gap` is infinite if any allocation will do."""

    problem: Problem
    gap: float
    best: Assignment | None

    @property
    def mean(self) -> float:
        return np.inf if self.best is None else self.best.mean

    def offer(self, facilities: Indices | None) -> None:
        """Keep the allocation if it is better and meets the problem exactly."""
        if facilities is not None:
            assignment = Assignment(self.problem.scenario, facilities)
            if assignment.beats(self.best) and self.problem.holds(assignment):
                self.best = assignment

    def slack(self, bound: float) -> float:
        """An improvement that is not worth searching for."""
        return 0.999 * (_ROUGH_GAP if self.gap == np.inf else self.gap) * bound

    def is_within_gap(self, bound: float) -> bool:
        if self.best is None:
            return False
        return self.gap == np.inf or self.mean - bound <= max(self.gap, 1e-11) * bound
