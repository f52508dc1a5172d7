"""Work counted the same way on every run, so that a search that is cut short is repeatable."""

from dataclasses import dataclass

from ecp_audit.budget import Budget

_PER_CALL = 5e-5
_PER_CELL = 1.5e-9


@dataclass
class Effort:
    """`left` is in rough seconds on an idle machine. Only the budget's deadline reads a clock."""

    budget: Budget
    left: float = float("inf")

    def spend(self, seconds: float) -> None:
        self.left -= seconds

    def sweep(self, cells: int) -> None:
        """Count one pass over an array."""
        self.left -= _PER_CALL + _PER_CELL * cells

    @property
    def spent(self) -> bool:
        return self.left <= 0 or self.budget.expired
