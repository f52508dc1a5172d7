"""The subproblem relaxation: a state with every candidate open gives constraints on the sites."""

from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from ecp_audit.model.constraint import Row
from ecp_audit.model.lowering import lower_rule
from ecp_audit.model.operations import lower_capacities, lower_policy
from ecp_audit.model.problem import Problem
from ecp_audit.model.scenario import Scenario
from ecp_audit.model.scope import Scope, selected
from ecp_audit.model.statistic import Covered
from ecp_audit.schema.city import City, ListedPolicy, State
from ecp_audit.schema.column import Column, Floats, Indices, Mask
from ecp_audit.schema.rules import Coverage, MinimumService
from ecp_audit.solve.siting.set_function import SetFunction, SiteConstraint

Cell = TypeVar("Cell", np.float64, np.bool_)


@dataclass(frozen=True, eq=False)
class AllOpen:
    """`sites` has the city's index of each candidate. Tables have a column per open facility.

    A compliant plan strands nobody, so its rows are those of this scenario. Its allocation is
    also one of `problem`, which leaves out `nearest` policies because they change with the plan.
    """

    city: City
    state: State
    sites: Indices

    @cached_property
    def scenario(self) -> Scenario:
        opened = {self.city.facilities[site].id for site in self.sites.tolist()}
        return Scenario.of(self.city, self.state, opened)

    @cached_property
    def problem(self) -> Problem:
        scenario = self.scenario
        constraints = [
            lower_rule(scenario, rule) for rule in self.city.rules.active(self.state.name)
        ]
        constraints += [lower_policy(scenario, policy) for policy in self._listed]
        return Problem(scenario, (*constraints, *filter(None, [lower_capacities(scenario)])))

    @cached_property
    def capacities(self) -> Floats:
        capacities = np.full(len(self.scenario.facilities), np.inf)
        for facility, capacity in self.problem.capacities.items():
            capacities[facility] = float(capacity)
        return capacities

    @cached_property
    def options(self) -> Mask:
        """The pairs that a compliant plan may use."""
        options = self.problem.options.mask
        if self.problem.capacities:
            options = options & (self.scenario.demand.floats[:, None] <= self.capacities)
        return options

    @cached_property
    def existing(self) -> Mask:
        return ~np.isin(self.scenario.facilities, self.sites)

    @cached_property
    def _offered(self) -> Mask:
        """The sites that this state does not close."""
        return np.isin(self.sites, self.scenario.facilities)

    def by_site(self, table: NDArray[Cell]) -> NDArray[Cell]:
        """The candidates' columns, with zeros for those that this state closes."""
        columns = table.compress(~self.existing, axis=-1)
        if self._offered.all():
            return columns
        spread = np.zeros((*table.shape[:-1], len(self.sites)), dtype=table.dtype)
        spread[..., self._offered] = columns
        return spread

    def open_with(self, opened: Mask) -> Mask:
        """The facilities that are open under a plan."""
        is_open = self.existing.copy()
        is_open[~self.existing] = opened[self._offered]
        return is_open

    def covers(self) -> Mask:
        """For each zone that no existing facility may serve, the sites that may."""
        if len(self.scenario.stranded):
            return np.zeros((1, len(self.sites)), dtype=bool)
        return self._left_to_sites(self.options)[1]

    def constraints(self) -> Iterator[SiteConstraint]:
        """What each rule on a single mean or share asks of the sites, taken by itself."""
        for row in self.problem.rows:
            if len(row.terms) > 1:
                continue
            ((factor, statistic),) = row.terms
            if isinstance(statistic.measure, Covered) and factor < 0:
                weights = -float(factor) * statistic.shares
                covered = self.options & self.scenario.within(statistic.measure.within)
                limit = SiteConstraint(
                    self.misses(covered, weights), float(row.limit) + weights.sum(), 1.0
                )
            else:
                limit = SiteConstraint(self.least(self.table(row), self.options), float(row.limit))
            if limit.function.highest > limit.at_most:
                yield limit

    def mean(self, compliant: bool = True) -> SetFunction:
        """The mean with each zone at its nearest option, or at the nearest that policy permits."""
        return self.least(self.mean_table(), self.options if compliant else self._permitted)

    def mean_table(self) -> Floats:
        """What each pair adds to the mean."""
        mean = Scope.of(self.scenario).mean()
        return self._times if mean is None else mean.shares[:, None] * self._times

    def table(self, row: Row) -> Floats:
        """What each pair adds to a row."""
        table = np.zeros(self.options.shape)
        for factor, statistic in row.terms:
            weights = (float(factor) * statistic.shares)[:, None]
            if isinstance(statistic.measure, Covered):
                table += weights * self.scenario.within(statistic.measure.within)
            else:
                table += weights * self._times
        return table

    def least(self, table: Floats, options: Mask) -> SetFunction:
        """The total of a table when each zone takes its least open option.

        A zone with none open is counted at its greatest.
        """
        values = np.where(options, table, np.inf)
        greatest = table.max(axis=1, where=options, initial=-np.inf)
        today = values.compress(self.existing, axis=1).min(axis=1, initial=np.inf)
        base = np.where(np.isfinite(greatest), np.minimum(today, greatest), 0)
        savings = self.by_site(np.maximum(base[:, None] - values, 0))
        savings = np.ascontiguousarray(savings[savings.any(axis=1)].T)
        return SetFunction(float(base.sum()), np.zeros(len(self.sites)), savings)

    def misses(self, covered: Mask, weights: Floats) -> SetFunction:
        """The weight of the zones for which no open facility is marked in `covered`."""
        left, covers = self._left_to_sites(covered)
        return SetFunction.of_misses(covers, weights[left])

    def uncovered(self) -> SetFunction:
        """The demand outside the service standards, before the state's demand factor."""
        zones, served = self.city.zones, self.scenario.zones
        parts = [self.misses(covered, d.floats[served]) for d, covered in self._standards]
        never = float(zones.demand.floats[self.scenario.stranded].sum())
        return SetFunction.total(parts, never)

    def uncovered_by(self, opened: Mask) -> Fraction:
        """The same for one plan, exactly and with the state's demand."""
        is_open, scenario = self.open_with(opened), self.scenario
        total = self.city.zones.demand.take(scenario.stranded).total
        for demand, covered in self._standards:
            total += demand.take(scenario.zones[~(covered & is_open).any(axis=1)]).total
        return total * self.state.demand_factor

    @cached_property
    def _standards(self) -> list[tuple[Column, Mask]]:
        """Parts of the demand, each with the pairs that meet every time limit set for it."""
        zones, active = self.city.zones, self.city.rules.active(self.state.name)
        rules = [rule for rule in active if isinstance(rule, MinimumService | Coverage)]
        by_group = any(rule.groups is not None for rule in rules)
        standards = []
        for group, demand in zones.group_demand.items() if by_group else [("", zones.demand)]:
            covered = self._permitted
            for rule in rules:
                if rule.groups is None or group in rule.groups:
                    exempt = ~selected(zones, rule.zones)[self.scenario.zones]
                    limit = rule.within if isinstance(rule, Coverage) else rule.max
                    covered = covered & (self.scenario.within(limit) | exempt[:, None])
            standards.append((demand, covered))
        return standards

    @cached_property
    def _permitted(self) -> Mask:
        return self.problem.keeping(self.problem.of_kind("policy")).options.mask

    @cached_property
    def _listed(self) -> list[ListedPolicy]:
        return [policy for policy in self.city.policies if isinstance(policy, ListedPolicy)]

    @cached_property
    def _times(self) -> Floats:
        return np.where(self.scenario.reachable, self.scenario.times, 0)

    def _left_to_sites(self, marked: Mask) -> tuple[Mask, Mask]:
        left = np.asarray(~marked.compress(self.existing, axis=1).any(axis=1))
        return left, self.by_site(marked[left])
