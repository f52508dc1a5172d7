"""Feasibility of linear inequalities in fractions, by the simplex method with Bland's rule.

A strict bound is lowered by an infinitesimal (Dutertre and de Moura, 2006). It is written here
because a proof needs exact weights, and because checking a rule file loads no solver.
"""

from collections.abc import Mapping
from fractions import Fraction

from ecp_audit.budget import Budget, checkpoint

# A number and its multiple of the infinitesimal. Tuples compare as such numbers do.
Nudged = tuple[Fraction, Fraction]
Expression = dict[int, Fraction]

ZERO = Fraction(0)
# Keys of an expression's constant and its infinitesimal. Variables are 0 or more.
_CONSTANT, _HAIR = -1, -2
# One multiplication and addition of fractions, in rough seconds.
_PER_ENTRY = 3e-6


class Tableau:
    """Every variable is 0 or more. Each basic one is kept as an expression in the others."""

    def __init__(self, budget: Budget, rows: Mapping[int, Expression] | None = None) -> None:
        self._budget, self._rows = budget, dict(rows or {})

    def copy(self) -> "Tableau":
        return Tableau(self._budget, self._rows)

    def add(self, slack: int, terms: Expression, bound: Fraction, strict: bool) -> None:
        """Require Σ terms ≤ bound. `slack` is a new variable, which stands for the inequality."""
        row = {_CONSTANT: bound, _HAIR: Fraction(-strict)}
        for variable, factor in terms.items():
            row = self._plus(row, -factor, self._rows.get(variable, {variable: Fraction(1)}))
        self._rows[slack] = row

    def value(self, variable: int) -> Nudged:
        row = self._rows.get(variable, {})
        return row.get(_CONSTANT, ZERO), row.get(_HAIR, ZERO)

    def refute(self) -> Expression | None:
        """Weights on variables that cannot all be 0 or more; None once every one is."""
        while negative := [v for v in self._rows if self.value(v) < (ZERO, ZERO)]:
            checkpoint()
            row = self._rows[leaving := min(negative)]
            raising = [v for v, factor in row.items() if v >= 0 and factor > 0]
            if not raising:
                return {leaving: Fraction(1)} | {v: -f for v, f in row.items() if v >= 0}
            self._pivot(leaving, min(raising))
        return None

    def _pivot(self, leaving: int, entering: int) -> None:
        nothing = self._rows.pop(leaving) | {leaving: Fraction(-1)}
        nothing = self._plus({}, -1 / nothing[entering], nothing)
        for variable, row in self._rows.items():
            if entering in row:
                self._rows[variable] = self._plus(row, row[entering], nothing)
        self._rows[entering] = {v: factor for v, factor in nothing.items() if v != entering}

    def _plus(self, row: Expression, times: Fraction, other: Expression) -> Expression:
        self._budget.spend(_PER_ENTRY * len(other))
        changed = {key: row.get(key, ZERO) + times * value for key, value in other.items()}
        return {key: value for key, value in (row | changed).items() if value}
