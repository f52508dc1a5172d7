"""Nearest dispatch as a function of the plan: each zone goes to the first open entry of a list."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ecp_audit.model.constraint import Row
from ecp_audit.model.problem import Problem
from ecp_audit.model.restriction import AmongNearest, NoLater
from ecp_audit.model.statistic import Statistic
from ecp_audit.schema.column import Floats, Indices, Mask
from ecp_audit.schema.times import partition_point, scan, spread
from ecp_audit.solve.siting.set_function import SetFunction, check_size

# An entry takes about this many cells, in the arrays here and in those that are made from them.
_CELLS_PER_ENTRY = 20


def is_forced(problem: Problem) -> bool:
    """Whether every zone must go to a nearest open facility."""
    return any(
        each == AmongNearest(1) or (isinstance(each, NoLater) and each.shifts and not each.limit)
        for each in problem.options.restrictions
    )


@dataclass(frozen=True, eq=False)
class Rankings:
    """The zones' lists, end to end. A list's last entry is always open, and its site is `count`.

    A compliant plan sends no zone to an entry that is `barred`. A zone that some plan leaves with
    no facility has one of those for its last.
    """

    problem: Problem
    count: int
    zones: Indices
    pairs: Indices
    sites: Indices
    barred: Mask

    @staticmethod
    def of(problem: Problem, sites: Mask, moves: int = 0) -> "Rankings":
        """`problem` has every candidate open, and `sites` marks the facilities that a plan sets.

        Unless dispatch is forced, a zone passes over the facilities that a policy denies it.
        """
        scenario, count = problem.scenario, int(sites.sum())
        lasting = problem.keeping(each for each in problem.constraints if not each.shifts)
        passed = problem.keeping(() if is_forced(problem) else lasting.of_kind("policy"))
        zones, pairs, stop = _within_reach(passed, moves)
        barred = ~_permitted(lasting, zones, pairs)
        if (barred[:-1] & ~barred[1:] & (zones[:-1] == zones[1:])).any():
            # Of facilities that are tied, a zone may take any that is permitted.
            order = np.lexsort((barred, np.cumsum(~_tied(problem, zones, pairs))))
            pairs, barred = pairs[order], barred[order]
        facilities = scenario.facilities_of(pairs)
        ends = np.searchsorted(zones, scenario.every_zone, side="right")
        exists = np.insert(~scenario.city.candidates[facilities], ends, True)
        unreached = np.insert(np.zeros(len(zones), dtype=bool), ends, True)
        zones, pairs = np.insert(zones, ends, scenario.every_zone), np.insert(pairs, ends, stop - 1)
        before: Indices = np.cumsum(exists) - exists
        before -= before[np.searchsorted(zones, scenario.every_zone)][zones]
        site = np.insert(np.cumsum(sites)[facilities] - 1, ends, count)
        site[exists & (before == moves)] = count
        barred, kept = np.insert(barred, ends, True) | unreached, before <= moves
        return Rankings(problem, count, zones[kept], pairs[kept], site[kept], barred[kept])

    @cached_property
    def starts(self) -> Indices:
        """Each zone's first entry."""
        return np.flatnonzero(np.diff(self.zones, prepend=-1))

    @cached_property
    def inner(self) -> Indices:
        """The entries that are not a zone's last."""
        return np.flatnonzero(self.sites < self.count)

    @property
    def tied(self) -> Mask:
        """Whether each entry is just as near as another facility of its zone."""
        scenario, pairs = self.problem.scenario, self.pairs
        travel, zones = scenario.travel, scenario.zones[self.zones]
        values, last = travel.values, len(travel.values) - 1
        earlier = (pairs > travel.starts[zones]) & (values[pairs - 1] == values[pairs])
        later = values[np.minimum(pairs + 1, last)] == values[pairs]
        tied: Mask = earlier | (later & (pairs + 1 < travel.starts[zones + 1]))
        return tied

    def among(self, sites: Indices) -> "Rankings":
        """The lists when no other site may be open."""
        renamed = np.full(self.count + 1, -1)
        renamed[np.append(sites, self.count)] = np.arange(len(sites) + 1)
        kept = renamed[self.sites] >= 0
        entries = self.zones[kept], self.pairs[kept], renamed[self.sites[kept]]
        return Rankings(self.problem, len(sites), *entries, self.barred[kept])

    def values(self, statistic: Statistic) -> Floats:
        """What each entry adds to a statistic."""
        measured = statistic.measure.floats(self.problem.scenario, self.zones, self.pairs)
        values: Floats = statistic.shares[self.zones] * measured
        return values

    def row(self, row: Row) -> Floats:
        """What each entry adds to a row's left side."""
        return np.asarray(sum(float(factor) * self.values(term) for factor, term in row.terms))

    def at_best(self, values: Floats) -> SetFunction:
        """A lower bound on the sum of the chosen entries' values: each zone's least open one."""
        last, inner = values[self.sites == self.count], self.inner
        check_size(self.count * len(last))
        savings = np.zeros((self.count, len(last)))
        saved = np.maximum(last[self.zones[inner]] - values[inner], 0)
        savings[self.sites[inner], self.zones[inner]] = saved
        useful = savings.compress(savings.any(axis=0), 1)
        return SetFunction(float(last.sum()), np.zeros(self.count), useful)

    def chosen(self, opened: Mask) -> tuple[Indices, Indices]:
        """Each zone's entry under a plan, and the one that it would fall back on."""
        live = np.flatnonzero(np.append(opened, True)[self.sites])
        at = np.searchsorted(live, self.starts)
        return live[at], live[at + (self.sites[live[at]] < self.count)]


def rank_all(problems: list[Problem], sites: Mask, moves: int) -> list[Rankings]:
    """The lists of several states, if there is room for them together."""
    states: list[Rankings] = []
    for problem in problems:
        states.append(Rankings.of(problem, sites, moves))
        check_size(_CELLS_PER_ENTRY * sum(len(each.zones) for each in states))
    return states


def _within_reach(problem: Problem, moves: int) -> tuple[Indices, Indices, Indices]:
    """The options as far as each zone's `moves` + 1 nearest existing ones, and its pairs' end."""
    scenario = problem.scenario
    travel, existing = scenario.travel, scenario.is_open & ~scenario.city.candidates
    stop = travel.starts[scenario.zones + 1]
    wanted = np.full(len(stop), moves + 1)

    def is_last(zones: Indices, pairs: Indices) -> Mask:
        usable = existing[travel.facilities[pairs]] & _permitted(problem, zones, pairs)
        # A scan that passes the end of a run repeats its last pair.
        usable[:, 1:] &= pairs[:, 1:] != pairs[:, :-1]
        reached: Mask = usable.cumsum(axis=1) >= wanted[zones]
        wanted[zones] -= usable.sum(axis=1, keepdims=True)
        return reached

    last = scan(scenario.nearest, stop, is_last)
    last = np.where(last < 0, stop - 1, last)
    end = partition_point(last, stop, lambda rows, pairs: travel.no_later(pairs, last[rows]))
    check_size(_CELLS_PER_ENTRY * int((end - scenario.nearest).sum()))
    zones, pairs = spread(scenario.nearest, end)
    kept = scenario.is_open[travel.facilities[pairs]] & _permitted(problem, zones, pairs)
    return zones[kept], pairs[kept], stop


def _permitted(problem: Problem, zones: Indices, pairs: Indices) -> Mask:
    permitted = np.ones(pairs.shape, dtype=bool)
    for restriction in problem.options.restrictions:
        permitted &= restriction.permits(problem.scenario, zones, pairs)
    return permitted


def _tied(problem: Problem, zones: Indices, pairs: Indices) -> Mask:
    """Whether each pair is as near as the one before it."""
    same = (zones[1:] == zones[:-1]) & problem.scenario.travel.no_later(pairs[1:], pairs[:-1])
    return np.append(False, same)
