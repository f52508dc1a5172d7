"""A set of items to be met together in one scenario."""

from collections.abc import Iterable
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Self

import numpy as np

from ecp_audit.model.assignment import Assignment
from ecp_audit.model.constraint import Constraint, Row
from ecp_audit.model.lowering import lower_rule
from ecp_audit.model.operations import lower_capacities, lower_policy
from ecp_audit.model.scenario import Scenario
from ecp_audit.schema.column import Indices, Mask

_KEPT_OPTIONS = 6


@dataclass(frozen=True, eq=False)
class Options:
    """The pairs that a problem's per-zone items leave. A zone with none has -1 for a facility."""

    scenario: Scenario
    mask: Mask

    @cached_property
    def nearest(self) -> Indices:
        nearest = self.scenario.nearest.copy()
        moved = np.flatnonzero(~self.mask[self.scenario.every_zone, nearest])
        nearest[moved] = self.scenario.travel.least(moved, self.mask)
        return nearest

    @cached_property
    def farthest(self) -> Indices:
        return self.scenario.travel.least(self.scenario.every_zone, self.mask, -1)

    @cached_property
    def empty(self) -> Indices:
        """The zones that have no option."""
        return np.flatnonzero(self.nearest < 0)


@dataclass(frozen=True, eq=False)
class Problem:
    scenario: Scenario
    constraints: tuple[Constraint, ...] = ()

    @classmethod
    def of(cls, scenario: Scenario) -> Self:
        """Everything in force: the active rules in file order, the policies, the capacities."""
        city = scenario.city
        constraints = [
            lower_rule(scenario, rule) for rule in city.rules.active(scenario.state.name)
        ]
        constraints += [lower_policy(scenario, policy) for policy in city.policies]
        capacities = lower_capacities(scenario)
        return cls(scenario, (*constraints, capacities) if capacities else tuple(constraints))

    def keeping(self, constraints: Iterable[Constraint]) -> "Problem":
        return Problem(self.scenario, tuple(constraints))

    def adding(self, *constraints: Constraint) -> "Problem":
        return self.keeping((*self.constraints, *constraints))

    def without(self, *constraints: Constraint) -> "Problem":
        return self.keeping(
            constraint for constraint in self.constraints if constraint not in constraints
        )

    def replacing(self, old: Constraint, new: Constraint) -> "Problem":
        return self.keeping(
            new if constraint is old else constraint for constraint in self.constraints
        )

    def of_kind(self, kind: str) -> list[Constraint]:
        return [constraint for constraint in self.constraints if constraint.kind == kind]

    def holds(self, assignment: Assignment) -> bool:
        return all(constraint.holds(assignment) for constraint in self.constraints)

    @cached_property
    def rows(self) -> tuple[Row, ...]:
        return tuple(row for constraint in self.constraints for row in constraint.rows)

    @cached_property
    def capacities(self) -> dict[int, Fraction]:
        limits: dict[int, Fraction] = {}
        for constraint in self.constraints:
            for facility, limit in constraint.capacities.items():
                limits[facility] = min(limit, limits.get(facility, limit))
        return limits

    @cached_property
    def options(self) -> Options:
        """Problems with the same per-zone items share their options: each costs a matrix pass."""
        kept: dict[frozenset[Constraint], Options] = self.scenario.shared.setdefault(Options, {})
        masks = {
            constraint: constraint.allowed
            for constraint in self.constraints
            if constraint.allowed is not None
        }
        key = frozenset(masks)
        options = kept.pop(key, None)
        if options is None:
            mask = self.scenario.reachable
            for allowed in masks.values():
                mask = mask & allowed
            options = Options(self.scenario, mask)
        kept[key] = options
        if len(kept) > _KEPT_OPTIONS:
            del kept[next(iter(kept))]
        return options
