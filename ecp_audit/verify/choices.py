"""The facilities left to each zone, held as a test on pairs and not as a list of them."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from typing import Self

import numpy as np

from ecp_audit.schema.city import NearestPolicy, Policy
from ecp_audit.schema.column import Indices, Mask
from ecp_audit.verify.dispatch import Dispatch
from ecp_audit.verify.exact import ZERO
from ecp_audit.verify.setting import Cutoff, Setting, pair_codes

# A pass over the pairs takes about this many at a time, so that its temporaries stay in the cache.
_BLOCK_PAIRS = 1 << 16


@dataclass(frozen=True, eq=False)
class Choices:
    """A served zone may use an open facility before its stop, if each of `lists` lets it."""

    setting: Setting
    stops: Indices
    lists: tuple[tuple[Mask, Indices], ...] = ()

    @classmethod
    def anywhere(cls, setting: Setting) -> Self:
        return cls(setting, setting.clock.ends)

    def within(self, cutoff: Cutoff, zones: Mask) -> Self:
        stops = np.minimum(self.stops, self.setting.stops(cutoff))
        return replace(self, stops=np.where(zones, stops, self.stops))

    def under(self, policy: Policy) -> Self:
        if isinstance(policy, NearestPolicy):
            # No zone has more pairs than there are facilities, and a forged k may be any size.
            rank = min(policy.k, len(self.setting.facilities))
            return self.within(Cutoff(ZERO, rank), self.setting.served)
        return replace(self, lists=(*self.lists, self.setting.listed_by(policy)))

    def only_in(self, zones: Mask, wider: "Choices") -> Self:
        """The same in these zones, and the wider choices in every other."""
        lists = (*((bound & zones, codes) for bound, codes in self.lists), *wider.lists)
        return replace(self, stops=np.where(zones, self.stops, wider.stops), lists=lists)

    def has(self, zones: Indices, pairs: Indices) -> Mask:
        facilities = self.setting.city.travel.facilities[pairs]
        found: Mask = (pairs < self.stops[zones]) & self.setting.open[facilities]
        for bound, codes in self.lists:
            wanted = pair_codes(zones, facilities.astype(np.intp))
            found &= ~bound[zones] | (codes.searchsorted(wanted) < codes.searchsorted(wanted + 1))
        return found

    def broken_by(self, dispatch: Dispatch) -> list[str]:
        """The zones that are sent to a facility other than these."""
        sent = dispatch.pairs >= 0
        sent[sent] = ~self.has(np.flatnonzero(sent), dispatch.pairs[sent])
        return self.setting.zone_names(sent)

    def of(self, zone: int) -> dict[int, int]:
        """A served zone's facilities, from the nearest, each with its pair."""
        pairs = np.arange(self.setting.clock.starts[zone], self.stops[zone])
        pairs = pairs[self.has(np.array([zone]), pairs)]
        facilities = self.setting.city.travel.facilities[pairs]
        return dict(zip(facilities.tolist(), pairs.tolist(), strict=True))

    def limit(self, zone: int, cutoff: Cutoff) -> Fraction:
        """The longest time that a cutoff lets a served zone have, with ranks among these."""
        nearest = list(self.of(zone).values())[: cutoff.rank] if cutoff.rank else []
        return max(self.setting.clock.times(np.array(nearest, np.intp)), default=0) + cutoff.time

    def blocks(self) -> Iterator[tuple[Indices, Indices]]:
        """Every zone and pair in order, some whole zones at a time."""
        starts = self.setting.clock.starts
        sizes = (self.stops - starts) * self.setting.served
        edges = np.flatnonzero(np.diff(sizes.cumsum() // _BLOCK_PAIRS)) + 1
        for block in np.split(np.arange(len(sizes)), edges):
            zones = np.repeat(block, sizes[block])
            pairs = np.arange(len(zones)) + np.repeat(
                self.stops[block] - sizes[block].cumsum(), sizes[block]
            )
            kept = self.has(zones, pairs)
            yield zones[kept], pairs[kept]

    @cached_property
    def counts(self) -> Indices:
        counts = np.zeros_like(self.stops)
        for zones, _ in self.blocks():
            np.add.at(counts, zones, 1)
        return counts

    @cached_property
    def nearest(self) -> Dispatch:
        """Ties go to the lower id. A zone with no option gets no facility."""
        return Dispatch(self.setting, self.ranked(1))

    @property
    def lacking(self) -> Mask:
        """The served zones that have no option."""
        return self.setting.served & (self.nearest.pairs < 0)

    def ranked(self, rank: int) -> Indices:
        """Each zone's pair with its rank-th nearest option, as in `Clock.walk`."""
        return self.setting.clock.walk(self.setting.served, self.stops, self.has, rank)
