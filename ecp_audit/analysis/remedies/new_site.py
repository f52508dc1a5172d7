"""A facility that does not exist, added to a city to test a requirement."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cached_property

import numpy as np

from ecp_audit.model.problem import Problem
from ecp_audit.model.scenario import Scenario
from ecp_audit.schema.city import City, Facility
from ecp_audit.schema.column import Column, Indices, Mask
from ecp_audit.schema.dense import DenseTimes

# No id can be empty, so this one is free.
NEW_SITE = ""


@dataclass(frozen=True, eq=False)
class NewSite:
    """It has no capacity limit, and reaches just the listed zones of the city.

    `reach` maps a time, as it counts in the state of `scenario`, to those zones.
    """

    scenario: Scenario
    reach: Mapping[Fraction, Indices]
    _problems: dict[str, Problem] = field(default_factory=dict, repr=False)

    def apply(self, problem: Problem) -> Problem:
        """The whole problem of that state, with the site open as the last facility."""
        before = problem.scenario
        if before.state.name not in self._problems:
            opened = {*before.facility_ids, NEW_SITE}
            after = Scenario.of(self._city, before.state, opened)
            self._problems[before.state.name] = Problem.of(after)
        return self._problems[before.state.name]

    @cached_property
    def _city(self) -> City:
        city = self.scenario.city
        travels = {
            (time - city.delay) / self.scenario.travel.scale: z for time, z in self.reach.items()
        }
        column = np.full(len(city.zones.ids), np.inf)
        for travel, zones in travels.items():
            column[zones] = float(travel)
        old = city.travel.dense
        text = old.long_text
        if text is None and ((old.values == column[:, None]) & np.isfinite(old.values)).any():
            # Ties in floats are settled exactly only where there is text, be it empty.
            text = np.zeros(old.values.shape, dtype="S1")
        if text is not None:
            text = np.column_stack([text, np.zeros(len(column), dtype=text.dtype)])
        times = _WithSite(np.column_stack([old.values, column]), old.scale, text, tuple(travels))
        site = Facility(NEW_SITE, candidate=True)
        return replace(city, facilities=(*city.facilities, site), travel=times)  # type: ignore[arg-type]


@dataclass(frozen=True, eq=False)
class _WithSite(DenseTimes):
    """The last column holds the nearest floats to `travels`, which need not be decimals."""

    travels: tuple[Fraction, ...] = ()

    def exact(self, zones: Indices, facilities: Indices) -> Column:
        at_site = facilities == self.values.shape[1] - 1
        known = {float(travel): travel * self.scale for travel in self.travels}
        new = Column.of(known[value] for value in self.values[zones[at_site], -1].tolist())
        old = super().exact(zones[~at_site], facilities[~at_site])
        return _spread(new, at_site) + _spread(old, ~at_site)

    def at_most(self, limit: Fraction) -> Mask:
        mask = super().at_most(limit)
        for travel in self.travels:
            mask[self.values[:, -1] == float(travel), -1] = travel * self.scale <= limit
        return mask

    def part(self, zones: Indices, facilities: Indices) -> DenseTimes:
        part = super().part(zones, facilities)
        if self.values.shape[1] - 1 not in facilities:
            return part
        return replace(self, values=part.values, long_text=part.long_text)


def _spread(values: Column, places: Mask) -> Column:
    """The values at the true places, and zero at the others."""
    if not len(values):
        return Column(np.zeros(len(places), dtype=object))
    return values.take(np.cumsum(places) - 1).where(places)
