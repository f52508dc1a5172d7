"""A state's times, exactly.

The matrix holds the nearest float to each written number. Rounding to a float never reverses an
order, so floats that differ settle a comparison; equal floats are settled by the written digits.
"""

from collections.abc import Iterator
from decimal import Decimal
from fractions import Fraction

import numpy as np

from ecp_audit.schema.city import City, State
from ecp_audit.schema.column import Floats, Indices, Mask

_BLOCK_CELLS = 1 << 17


class Clock:
    """Time = travel × factor + delay. Zones and facilities are the city's rows and columns."""

    def __init__(self, city: City, state: State) -> None:
        self._values = city.travel.dense.values
        self._texts = city.travel.dense.long_text
        self._factor = city.travel.scale * state.travel_factor
        self._delay = city.delay
        self._known: dict[float | bytes, Fraction] = {}
        self._within: dict[Fraction, Mask] = {}
        self.reachable: Mask = np.isfinite(self._values)

    def times(self, zones: Indices, facilities: Indices) -> list[Fraction]:
        """The times of these reachable pairs."""
        cells = self._values[zones, facilities].tolist()
        if self._texts is not None:
            texts = self._texts[zones, facilities].tolist()
            cells = [text or value for text, value in zip(texts, cells, strict=True)]
        for cell in set(cells).difference(self._known):
            travel = Decimal(cell.decode() if isinstance(cell, bytes) else repr(cell))
            self._known[cell] = Fraction(travel) * self._factor + self._delay
        return [self._known[cell] for cell in cells]

    def row(self, zone: int, facilities: Indices) -> list[Fraction]:
        return self.times(np.full(len(facilities), zone), facilities)

    def least_of(self, zone: int, among: Mask) -> Fraction:
        """One zone's least time from these facilities, of which there is at least one."""
        values = np.where(among, self._values[zone], np.inf)
        return min(self.row(zone, np.flatnonzero(values == values.min())))

    def within(self, limit: Fraction) -> Mask:
        """The pairs whose time is at most `limit`."""
        if limit not in self._within:
            edge = float(min((limit - self._delay) / self._factor, Fraction(10**300)))
            mask = self._values < edge
            tied = np.nonzero(self._values == edge)
            mask[tied] = [time <= limit for time in self.times(*tied)]
            self._within[limit] = mask
        return self._within[limit]

    def extreme(self, among: Mask, sign: int) -> Indices:
        """Each zone's first facility with the least time × `sign`, or -1 if it has none."""
        found = np.full(len(among), -1)
        for rows in self.blocks():
            keys = np.where(among[rows], sign * self._values[rows], np.inf)
            lowest = keys.min(axis=1, initial=np.inf)
            tied = among[rows] & (keys == lowest[:, None])
            found[rows] = np.where(tied.any(axis=1), tied.argmax(axis=1), -1)
            for zone, facilities in self._doubtful(rows, tied):
                times = [sign * time for time in self.row(zone, facilities)]
                found[zone] = facilities[times.index(min(times))]
        return found

    def nearest_few(self, among: Mask, count: int) -> Mask:
        """Each zone's `count` nearest facilities, with those that tie with the last of them."""
        if count >= among.shape[1]:
            return among
        kept = np.zeros_like(among)
        for rows in self.blocks():
            keys = np.where(among[rows], self._values[rows], np.inf)
            last = np.partition(keys, count - 1, axis=1)[:, [count - 1]]
            kept[rows] = among[rows] & (keys <= last)
            for zone, _ in self._doubtful(rows, among[rows] & (keys == last)):
                facilities = np.flatnonzero(kept[zone])
                times = self.row(zone, facilities)
                limit = sorted(times)[count - 1]
                kept[zone, facilities] = [time <= limit for time in times]
        return kept

    def estimates(self, rows: slice) -> Floats:
        """Times as floats, good to a few units in the last place; 0 where unreachable."""
        times = self._values[rows] * float(self._factor) + float(self._delay)
        return np.where(self.reachable[rows], times, 0.0)

    def equal_to(self, rows: slice, facilities: Indices) -> Mask:
        """Pairs sure to have the same time as the zone has from the facility given for it."""
        chosen = np.arange(len(facilities))[:, None], facilities[:, None]
        equal: Mask = self._values[rows] == self._values[rows][chosen]
        if self._texts is not None:
            equal &= self._texts[rows] == self._texts[rows][chosen]
        return equal

    def blocks(self) -> Iterator[slice]:
        zones, facilities = self._values.shape
        step = max(1, _BLOCK_CELLS // max(1, facilities))
        return (slice(start, start + step) for start in range(0, zones, step))

    def _doubtful(self, rows: slice, tied: Mask) -> Iterator[tuple[int, Indices]]:
        """The zones where equal floats may stand for different numbers."""
        if self._texts is not None:
            for row in np.flatnonzero(tied.sum(axis=1) > 1).tolist():
                yield rows.start + row, np.flatnonzero(tied[row])
