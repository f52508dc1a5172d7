"""A set of constraints to be met together in one scenario."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property, partial
from typing import Self

import numpy as np

from ecp_audit.model.assignment import Assignment
from ecp_audit.model.constraint import Constraint, Row
from ecp_audit.model.lowering import lower_rule
from ecp_audit.model.operations import lower_capacities, lower_policy
from ecp_audit.model.options import Options
from ecp_audit.model.restriction import Restriction
from ecp_audit.model.scenario import Scenario
from ecp_audit.model.statistic import Statistic
from ecp_audit.schema.column import Floats


@dataclass(frozen=True, eq=False)
class Problem:
    scenario: Scenario
    constraints: tuple[Constraint, ...] = ()

    @classmethod
    def of(cls, scenario: Scenario) -> Self:
        """Everything in force: the active rules in file order, the policies, the capacities."""
        city, once = scenario.city, scenario.population.once
        constraints = [
            lower_rule(scenario, rule)
            if rule.compares_with_today
            else once(("rule", rule.id), partial(lower_rule, scenario, rule))
            for rule in city.rules.active(scenario.state.name)
        ]
        constraints += [
            once(("policy", p.id), partial(lower_policy, scenario, p)) for p in city.policies
        ]
        return cls(scenario, (*constraints, *filter(None, [lower_capacities(scenario)])))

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

    @property
    def blamed(self) -> list[Constraint]:
        """All but the required policies, which are part of the city."""
        return [each for each in self.constraints if not each.required]

    @property
    def given(self) -> "Problem":
        """The required policies alone."""
        return self.keeping(each for each in self.constraints if each.required)

    def holds(self, assignment: Assignment) -> bool:
        return all(constraint.holds(assignment) for constraint in self.constraints)

    @cached_property
    def rows(self) -> tuple[Row, ...]:
        return tuple(row for constraint in self.constraints for row in constraint.rows)

    @cached_property
    def statistics(self) -> list[Statistic]:
        """Those that the rows are made of."""
        return list(dict.fromkeys(term for row in self.rows for _, term in row.terms))

    def room(self) -> Floats:
        """Each facility's capacity, which is infinite if it has none."""
        room = np.full(len(self.scenario.is_open), np.inf)
        for facilities, limits in (each.float_capacities for each in self.of_kind("capacities")):
            room[facilities] = limits
        return room

    @property
    def capacities(self) -> Mapping[int, Fraction]:
        """At most one constraint has any."""
        return next((each.capacities for each in self.constraints if each.capacities), {})

    @property
    def options(self) -> Options:
        return Options.of(self.scenario, *self._restrictions)

    @property
    def nearest(self) -> Assignment:
        """Each zone at its nearest option, of which it must have one."""
        return Assignment.of(self.scenario, self.options.nearest)

    @cached_property
    def _restrictions(self) -> tuple[Restriction, ...]:
        return tuple(each.restriction for each in self.constraints if each.restriction)
