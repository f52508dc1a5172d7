"""The things that can be blamed: a rule, a policy, or the capacities."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cached_property
from typing import Literal

from ecp_audit.model.assignment import Assignment
from ecp_audit.model.scenario import Scenario
from ecp_audit.model.statistic import Statistic
from ecp_audit.schema.column import Column, Indices, Mask

# A float sum is trusted when it clears a limit by this share of the size of its terms. Rounding
# costs about 1e-16 a term, so this holds for far more zones than the loader accepts.
FLOAT_MARGIN = 1e-9


@dataclass(frozen=True, eq=False)
class Row:
    """Σ multiplier × statistic ≤ limit, or < if strict. `rule` and `groups` name its origin."""

    terms: tuple[tuple[Fraction, Statistic], ...]
    limit: Fraction
    rule: str = ""
    groups: tuple[str, ...] = ()
    strict: bool = False

    def value(self, assignment: Assignment) -> Fraction:
        return sum((factor * assignment.value(term) for factor, term in self.terms), Fraction())

    def holds(self, assignment: Assignment) -> bool:
        excess, size = -float(self.limit), abs(float(self.limit))
        for factor, term in self.terms:
            value, magnitude = assignment.estimate(term)
            excess += float(factor) * value
            size += abs(float(factor)) * magnitude
        if abs(excess) > FLOAT_MARGIN * size:
            return excess < 0
        return (
            self.value(assignment) < self.limit
            if self.strict
            else self.value(assignment) <= self.limit
        )

    def coefficients(self, scenario: Scenario, zones: Indices, facilities: Indices) -> Column:
        """What each of these pairs adds to the left side, exactly."""
        parts = [
            (term.weights.take(zones) * term.measure.exact(scenario, zones, facilities)).scaled(
                factor / term.total
            )
            for factor, term in self.terms
        ]
        return sum(parts[1:], parts[0])


@dataclass(frozen=True, eq=False)
class Constraint:
    """Any mix of forbidden pairs (false in `allowed`), rows, and capacities by facility."""

    kind: Literal["rule", "policy", "capacities"]
    id: str
    allowed: Mask | None = None
    rows: tuple[Row, ...] = ()
    capacities: Mapping[int, Fraction] = field(default_factory=dict)

    def holds(self, assignment: Assignment) -> bool:
        zones = assignment.scenario.every_zone
        if self.allowed is not None and not self.allowed[zones, assignment.facilities].all():
            return False
        return all(row.holds(assignment) for row in self.rows) and not self.overloaded(assignment)

    def overloaded(self, assignment: Assignment) -> list[int]:
        """The facilities that serve more than their capacity."""
        over = []
        for facility, limit in self._float_capacities:
            excess = assignment.loads[facility] - limit
            if abs(excess) <= FLOAT_MARGIN * limit:
                excess = assignment.load(facility) - self.capacities[facility]
            if excess > 0:
                over.append(facility)
        return over

    @cached_property
    def _float_capacities(self) -> list[tuple[int, float]]:
        return [(facility, float(limit)) for facility, limit in self.capacities.items()]
