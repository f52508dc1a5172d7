"""Each zone's options: the pairs with an open facility that some restrictions leave it."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ecp_audit.budget import checkpoint
from ecp_audit.model.restriction import Restriction
from ecp_audit.model.scenario import Scenario
from ecp_audit.schema.column import Indices, Mask
from ecp_audit.schema.times import Window, partition_point, scan, spread


@dataclass(frozen=True, eq=False)
class Options:
    """A zone with no option has −1 for a pair."""

    scenario: Scenario
    restrictions: tuple[Restriction, ...] = ()

    @staticmethod
    def of(scenario: Scenario, *restrictions: Restriction) -> "Options":
        """Those who ask with the same restrictions share the work."""
        return scenario.memo(restrictions, lambda: Options(scenario, restrictions))

    def also(self, restriction: Restriction) -> "Options":
        return Options(self.scenario, (*self.restrictions, restriction))

    @cached_property
    def span(self) -> tuple[Indices, Indices]:
        """The run of pairs, from first up to stop, outside which each zone has no option."""
        scenario = self.scenario
        first, stop = scenario.nearest.copy(), scenario.travel.starts[scenario.zones + 1]
        for restriction in self.restrictions:
            if restriction.leaning:
                self._cut(restriction, first, stop)
        return first, stop

    @property
    def size(self) -> int:
        """The number of pairs in the span, which is at least that of the options."""
        first, stop = self.span
        return int((stop - first).sum())

    @cached_property
    def nearest(self) -> Indices:
        scenario = self.scenario
        kept = self._meet(self.restrictions, scenario.every_zone, scenario.nearest)
        if kept.all():
            return scenario.nearest
        nearest, moved = np.where(kept, scenario.nearest, -1), np.flatnonzero(~kept)
        if any(restriction.leaning < 1 for restriction in self.restrictions):
            first, stop = self.span
            nearest[moved] = self._scan(moved, first[moved], stop[moved])
        return nearest

    @cached_property
    def farthest(self) -> Indices:
        """Of several that are as far, the lowest id."""
        travel, (first, stop) = self.scenario.travel, self.span
        last = self._scan(self.scenario.every_zone, first, stop, backward=True)
        tied = np.flatnonzero((last > first) & (travel.values[last - 1] == travel.values[last]))
        ends = last[tied]
        start = partition_point(
            first[tied], ends, lambda rows, pairs: travel.no_later(pairs, ends[rows], strict=True)
        )
        last[tied] = self._scan(tied, start, ends + 1)
        return last

    @cached_property
    def empty(self) -> Indices:
        """The zones that have no option."""
        return np.flatnonzero(self.nearest < 0)

    def listed(self, zones: Indices | None = None) -> tuple[Indices, Indices]:
        """Every option of these zones, in their order, as its zone and its pair."""
        zones = self.scenario.every_zone if zones is None else zones
        rows, pairs = spread(*(end[zones] for end in self.span))
        kept = self._in_span(zones[rows], pairs)
        return zones[rows[kept]], pairs[kept]

    def windows(self, zones: Indices | None = None) -> Iterator[Window]:
        """The same a block at a time. A window's rows are zones, and only options are inside."""
        scenario, travel = self.scenario, self.scenario.travel
        zones = scenario.every_zone if zones is None else zones
        for window in travel.windows(*(end[zones] for end in self.span)):
            checkpoint()
            rows, inside = zones[window.rows], window.inside
            if not scenario.is_open.all():
                inside &= scenario.is_open.take(window.of(travel.facilities))
            if self._filters:
                inside &= self._meet(self._filters, rows[:, None], window.pairs)
            yield Window(rows, window.start, inside)

    def counts(self) -> Indices:
        """How many options each zone has."""
        counts = np.zeros_like(self.scenario.every_zone)
        for window in self.windows():
            counts[window.rows] = np.count_nonzero(window.inside, axis=1)
        return counts

    def binding(self, wider: "Options") -> Indices:
        """The zones that have fewer options here than there."""
        return np.flatnonzero(self.counts() < wider.counts())

    @cached_property
    def _filters(self) -> tuple[Restriction, ...]:
        return tuple(each for each in self.restrictions if not each.leaning)

    def _cut(self, restriction: Restriction, first: Indices, stop: Indices) -> None:
        """Move in one end of the runs that the restriction shortens."""
        upper, zones = restriction.leaning > 0, np.flatnonzero(first < stop)
        zones = zones[~self._meet((restriction,), zones, (stop - 1 if upper else first)[zones])]
        (stop if upper else first)[zones] = partition_point(
            first[zones],
            stop[zones],
            lambda rows, pairs: restriction.permits(self.scenario, zones[rows], pairs) == upper,
        )

    def _scan(
        self, zones: Indices, first: Indices, stop: Indices, backward: bool = False
    ) -> Indices:
        return scan(first, stop, lambda rows, pairs: self._in_span(zones[rows], pairs), backward)

    def _in_span(self, zones: Indices, pairs: Indices) -> Mask:
        is_open: Mask = self.scenario.is_open[self.scenario.travel.facilities[pairs]]
        return is_open & self._meet(self._filters, zones, pairs)

    def _meet(self, restrictions: tuple[Restriction, ...], zones: Indices, pairs: Indices) -> Mask:
        met = np.ones(pairs.shape, dtype=bool)
        for restriction in restrictions:
            checkpoint()
            met &= restriction.permits(self.scenario, zones, pairs)
        return met
