"""The dense matrix, for the code that does not read pairs yet."""

from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from ecp_audit.schema.column import Column, Floats, Indices, Mask

# Passes over the matrix go block by block, so that their temporaries stay in the cache.
_BLOCK_CELLS = 1 << 16


@dataclass(frozen=True, eq=False)
class DenseTimes:
    """One row per zone and one column per facility.

    `values` holds the nearest float to each written number, and infinity where a pair is
    unreachable. The exact number is the shortest decimal that gives that float, unless
    `long_text` has a plain decimal text for the cell: it must for every number with more digits
    than a float keeps, and is empty bytes elsewhere. A value times `scale` is in the city's unit.

    Rounding to floats keeps order, so floats settle every comparison but a tie.
    """

    values: Floats
    scale: Fraction = Fraction(1)
    long_text: NDArray[np.bytes_] | None = None

    @property
    def dense(self) -> "DenseTimes":
        return self

    def exact(self, zones: Indices, facilities: Indices) -> Column:
        """The times of these reachable pairs, in the city's unit."""
        values = self.values[zones, facilities]
        if self.long_text is None:
            return Column.of_decimals(values).scaled(self.scale)
        texts = zip(self.long_text[zones, facilities].tolist(), values.tolist(), strict=True)
        return Column.of(Decimal(text.decode() or repr(v)) for text, v in texts).scaled(self.scale)

    def at_most(self, limit: Fraction) -> Mask:
        """The pairs whose exact time is no more than `limit`, in the city's unit."""
        bound = limit / self.scale
        edge = float(bound)
        mask = self.values <= edge if Fraction(repr(edge)) <= bound else self.values < edge
        if self.long_text is not None:
            tied = np.nonzero(self.values == edge)
            mask[tied] = self.exact(*tied).scaled(1, -limit).signs <= 0
        return mask

    def least(self, zones: Indices, among: Mask | None = None, sign: int = 1) -> Indices:
        """For each of these zones, the first facility with the least exact time.

        With `sign` -1, the greatest. `among` is a mask over the whole matrix, of reachable
        pairs; a zone that it leaves nothing gets -1.
        """
        found = np.empty(len(zones), dtype=np.intp)
        step = max(1, _BLOCK_CELLS // max(1, self.values.shape[1]))
        for start in range(0, len(zones), step):
            block = zones[start : start + step]
            values = self.values[block]
            if sign < 0:
                np.negative(values, out=values)
            if among is not None:
                np.putmask(values, ~among[block], np.inf)
            first = values.argmin(axis=1)
            lowest = values[np.arange(len(block)), first]
            if self.long_text is not None:
                tied = (values == lowest[:, None]) & np.isfinite(values)
                for row in np.flatnonzero(tied.sum(axis=1) > 1):
                    first[row] = self.ranked(block[row], np.flatnonzero(tied[row]), sign)[0][1]
            found[start : start + step] = np.where(np.isfinite(lowest), first, -1)
        return found

    def ranked(self, zone: int, facilities: Indices, sign: int = 1) -> list[tuple[Fraction, int]]:
        """One zone's (exact time × sign, facility) for these facilities, in rising order."""
        times = self.exact(np.full(len(facilities), zone), facilities).scaled(sign)
        return sorted(zip(times.fractions(), facilities.tolist(), strict=True))

    def part(self, zones: Indices, facilities: Indices) -> "DenseTimes":
        """These rows and columns, both in rising order. The whole matrix is not copied."""
        if (len(zones), len(facilities)) == self.values.shape:
            return self
        cells = np.ix_(zones, facilities)
        long_text = None if self.long_text is None else self.long_text[cells]
        return DenseTimes(self.values[cells], self.scale, long_text)
