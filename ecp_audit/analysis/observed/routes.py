"""What the travel matrix says of each call: its nearest station, and the one that came."""

from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

import numpy as np

from ecp_audit.analysis.observed.calls import Calls
from ecp_audit.model.scenario import Scenario
from ecp_audit.schema.column import Floats, Indices, Mask
from ecp_audit.schema.log import Codes


@dataclass(frozen=True, eq=False)
class Routes:
    """A pair is -1 where the zone, the station or a route between them is unknown."""

    scenario: Scenario
    calls: Calls

    @cached_property
    def nearest_by_zone(self) -> Indices:
        """Also for zones where nobody lives, since calls come from those too. Then -1."""
        return np.append(self.scenario.travel.nearest(self.scenario.is_open), -1)

    @cached_property
    def nearest(self) -> Indices:
        return self.nearest_by_zone[self.calls.zone]

    @cached_property
    def taken(self) -> Indices:
        return self.pairs(self.calls.zone, self.calls.station)

    @property
    def delay(self) -> float:
        return float(self.scenario.city.delay * self.calls.tick)

    def pairs(self, zones: Codes, stations: Codes) -> Indices:
        count, found = self.scenario.travel.facility_count, np.full(len(zones), -1)
        known = (zones >= 0) & (stations >= 0) & (stations < count)
        found[known] = self.scenario.travel.find(
            *(x[known].astype(np.intp) for x in (zones, stations))
        )
        return found

    def drives(self, pairs: Indices) -> Floats:
        """The matrix's times in ticks, without the delay. NaN for no pair."""
        travel, factor = self.scenario.travel, self.scenario.state.travel_factor
        ticks = np.full(len(pairs), np.nan)
        ticks[pairs >= 0] = travel.values[pairs[pairs >= 0]]
        return np.asarray(np.rint(ticks * float(travel.scale * factor * self.calls.tick)))

    def in_range(self, pairs: Indices, limit: Fraction) -> Mask:
        found = pairs >= 0
        found[found] = self.scenario.within(pairs[found], limit)
        return found

    @cached_property
    def real_drives(self) -> Floats:
        """In a log with no time of leaving, the response less the delay stands in."""
        return self.calls.drive if self.has_drives else self.calls.time - self.delay

    @cached_property
    def has_drives(self) -> bool:
        return not np.isnan(self.calls.drive).all()
