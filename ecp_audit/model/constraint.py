"""The constraints that can be blamed: a rule, a policy, or the capacities."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cached_property
from typing import Literal

import numpy as np

from ecp_audit.budget import checkpoint
from ecp_audit.model.assignment import FLOAT_MARGIN, Assignment
from ecp_audit.model.restriction import Restriction
from ecp_audit.model.scenario import Scenario
from ecp_audit.model.statistic import Statistic, Time
from ecp_audit.schema.column import Column, Floats, Indices


@dataclass(frozen=True, eq=False)
class Row:
    """Σ multiplier × statistic ≤ limit, or < if strict. `rule` and `groups` name its origin."""

    terms: tuple[tuple[Fraction, Statistic], ...]
    limit: Fraction
    rule: str = ""
    groups: tuple[str, ...] = ()
    strict: bool = False

    @cached_property
    def is_best_at_nearest(self) -> bool:
        """Whether no zone's shorter time can raise the left side, as for a mean or a coverage."""
        return all(
            (isinstance(term.measure, Time) if factor > 0 else term.within is not None)
            and term.weights.signs.min(initial=0) >= 0
            for factor, term in self.terms
        )

    def value(self, assignment: Assignment) -> Fraction:
        return sum((factor * assignment.value(term) for factor, term in self.terms), Fraction())

    def excess(self, assignment: Assignment) -> tuple[float, float]:
        """The left side less the limit in floats, and how far that may be off."""
        excess, size = -float(self.limit), abs(float(self.limit))
        for factor, term in self.terms:
            value, magnitude = assignment.estimate(term)
            excess += float(factor) * value
            size += abs(float(factor)) * magnitude
        return excess, FLOAT_MARGIN * size

    def holds(self, assignment: Assignment) -> bool:
        excess, error = self.excess(assignment)
        if abs(excess) > error:
            return excess < 0
        value = self.value(assignment)
        return value < self.limit if self.strict else value <= self.limit

    def coefficients(self, scenario: Scenario, zones: Indices, pairs: Indices) -> Column:
        """What each of these pairs adds to the left side, exactly."""
        checkpoint()
        parts = [
            (term.weights.take(zones) * term.measure.exact(scenario, zones, pairs)).scaled(
                factor / term.total
            )
            for factor, term in self.terms
        ]
        return sum(parts[1:], parts[0])


@dataclass(frozen=True, eq=False)
class Constraint:
    """Any mix of a restriction on single zones, rows, and capacities by facility.

    One with no id is a condition that an analysis has added. A `required` policy is part of the
    city: it is in force in every conflict, and blamed in none.
    """

    kind: Literal["rule", "policy", "capacities"] = "rule"
    id: str = ""
    restriction: Restriction | None = None
    rows: tuple[Row, ...] = ()
    capacities: Mapping[int, Fraction] = field(default_factory=dict)
    required: bool = False

    @staticmethod
    def at_most(statistic: Statistic, limit: Fraction, strict: bool = False) -> "Constraint":
        return Constraint(rows=(Row(((Fraction(1), statistic),), limit, strict=strict),))

    @property
    def key(self) -> tuple[str, str]:
        """The same in every state, for constraints that come from one line of the input."""
        return self.kind, self.id

    @property
    def shifts(self) -> bool:
        """Whether opening a facility can take an option away."""
        return self.restriction is not None and self.restriction.shifts

    def holds(self, assignment: Assignment) -> bool:
        checkpoint()
        scenario, restriction = assignment.scenario, self.restriction
        if (
            restriction
            and not restriction.permits(scenario, scenario.every_zone, assignment.pairs).all()
        ):
            return False
        return all(row.holds(assignment) for row in self.rows) and not self.overloaded(assignment)

    def overloaded(self, assignment: Assignment) -> list[int]:
        """The facilities that serve more than their capacity."""
        if not self.capacities:
            return []
        facilities, limits = self.float_capacities
        excess, error = assignment.loads[facilities] - limits, FLOAT_MARGIN * limits
        over = excess > error
        for at in np.flatnonzero((np.abs(excess) <= error) & (limits > 0)).tolist():
            over[at] = assignment.load(facilities[at]) > self.capacities[facilities[at]]
        overloaded: list[int] = facilities[over].tolist()
        return overloaded

    @cached_property
    def float_capacities(self) -> tuple[Indices, Floats]:
        return np.array(list(self.capacities), dtype=np.intp), np.array(
            list(self.capacities.values()), dtype=float
        )
