"""A city in one state, cut down to the zones that are served and the facilities that are open."""

from collections.abc import Collection, Hashable
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cached_property
from typing import Any, Self

import numpy as np

from ecp_audit.schema.city import City, State
from ecp_audit.schema.column import Column, Floats, Indices, Mask
from ecp_audit.schema.dense import DenseTimes

_EXACT_ALLOCATIONS = 1e9
_EXACT_ZONES = 30
_KEPT_MASKS = 8


@dataclass(frozen=True, eq=False)
class Scenario:
    """`zones`, `stranded` and `facilities` index the city. Everything else counts within them.

    A stranded zone has demand, but no open facility reaches it. `travel` includes the state's
    travel factor and not the delay.
    """

    city: City
    state: State
    zones: Indices
    stranded: Indices
    facilities: Indices
    travel: DenseTimes
    shared: dict[Hashable, Any] = field(default_factory=dict, repr=False)
    _masks: dict[Fraction, Mask] = field(default_factory=dict, repr=False)

    @classmethod
    def of(cls, city: City, state: State, opened: Collection[str] = ()) -> Self:
        """`opened` names the candidates that are built."""
        is_open = np.array(
            [(not f.candidate or f.id in opened) and f.id not in state.closed
             for f in city.facilities],
            dtype=bool,
        )  # fmt: skip
        reached = (np.isfinite(city.travel.dense.values) & is_open).any(axis=1)
        inhabited = city.zones.demand.signs > 0
        zones, facilities = np.flatnonzero(inhabited & reached), np.flatnonzero(is_open)
        part = city.travel.dense.part(zones, facilities)
        travel = replace(part, scale=part.scale * state.travel_factor)
        return cls(city, state, zones, np.flatnonzero(inhabited & ~reached), facilities, travel)

    @cached_property
    def zone_ids(self) -> list[str]:
        return [self.city.zones.ids[zone] for zone in self.zones.tolist()]

    @cached_property
    def facility_ids(self) -> list[str]:
        return [self.city.facilities[facility].id for facility in self.facilities.tolist()]

    @cached_property
    def every_zone(self) -> Indices:
        return np.arange(len(self.zones))

    @cached_property
    def demand(self) -> Column:
        return self.city.zones.demand.take(self.zones).scaled(self.state.demand_factor)

    @cached_property
    def times(self) -> Floats:
        """The whole matrix, delay included. Good for pricing, but not for testing a limit."""
        if self.travel.scale == 1 and self.city.delay == 0:
            return self.travel.values
        return self.travel.values * float(self.travel.scale) + float(self.city.delay)

    @cached_property
    def reachable(self) -> Mask:
        return np.isfinite(self.travel.values)

    @cached_property
    def nearest(self) -> Indices:
        """Each zone's nearest facility; of several, the one with the lowest id."""
        return self.travel.least(self.every_zone)

    @cached_property
    def is_small(self) -> bool:
        """Whether this is of the paper's size, and so solved with no gap at all."""
        zones, facilities = self.travel.values.shape
        return zones <= _EXACT_ZONES and bool(facilities**zones <= _EXACT_ALLOCATIONS)

    def float_times(self, zones: Indices, facilities: Indices) -> Floats:
        scale, delay = float(self.travel.scale), float(self.city.delay)
        cells = zones * len(self.facilities) + facilities
        return self.travel.values.take(cells) * scale + delay

    def exact_times(self, zones: Indices, facilities: Indices) -> Column:
        return self.travel.exact(zones, facilities).scaled(1, self.city.delay)

    def within(self, limit: Fraction) -> Mask:
        """The pairs whose exact time is at most `limit`. The mask is shared: do not change it."""
        if limit not in self._masks:
            if len(self._masks) == _KEPT_MASKS:
                del self._masks[next(iter(self._masks))]
            self._masks[limit] = self.travel.at_most(limit - self.city.delay)
        return self._masks[limit]

    def notices(self) -> list[str]:
        """What a reader must know about who is left out of the figures."""
        if not len(self.stranded):
            return []
        count = "1 zone" if len(self.stranded) == 1 else f"{len(self.stranded):,} zones"
        return [
            f"In state {self.state.name}, no open facility reaches {count} with demand. That "
            "demand counts as uncovered, and is left out of means and of all other rules."
        ]
