"""Exact rational rows as the 64-bit integer rows that CP-SAT takes."""

from dataclasses import dataclass
from fractions import Fraction
from math import ceil, floor, gcd

import numpy as np
from numpy.typing import NDArray

from ecp_audit.schema.column import Column, Indices

# CP-SAT needs a row's coefficients to total under 2^62, and reports objectives as floats.
_EXACT_TOTAL = 2**52
_ROUNDED_TOTAL = 2**44


@dataclass(frozen=True)
class Scaled:
    """The true sum is at least offset + unit × Σ coefficients, and equal to it if `exact`.

    Rounding is always down. So an integer row admits every assignment that the true row does,
    which keeps infeasibility sound; an assignment must be checked again.
    """

    coefficients: NDArray[np.int64]
    offset: Fraction
    unit: Fraction
    exact: bool

    def limit(self, limit: Fraction, strict: bool = False) -> int:
        """The integer limit, clipped to the range that the sum can take."""
        room = (limit - self.offset) / self.unit
        return max(-1, min(int(self.coefficients.sum()), ceil(room) - 1 if strict else floor(room)))


def scale(values: Column, starts: Indices | None = None) -> Scaled:
    """Scale one coefficient for each pair.

    `starts` gives the first pair of each zone. As a zone takes exactly one of its pairs, its
    least coefficient moves into the offset. Without `starts` no value may be negative.
    """
    if isinstance(values.denominators, int):
        above, unit, exact = values.numerators, Fraction(1, values.denominators), True
    else:
        size = Fraction(float(np.abs(values.floats).max(initial=0)) or 1)
        unit, exact = size / 2**80, False
        fine = values.scaled(1 / unit)
        above = fine.numerators // fine.denominators
    offset = Fraction(0)
    if starts is not None and len(starts):
        least = np.minimum.reduceat(above, starts)
        above = above - np.repeat(least, np.diff(starts, append=len(above)))
        offset = unit * sum(least.tolist())
    divisor = gcd(*above.tolist()) or 1
    total = sum(above.tolist())
    if total // divisor > _EXACT_TOTAL:
        divisor, exact = total // _ROUNDED_TOTAL, False
    return Scaled((above // divisor).astype(np.int64), offset, unit * divisor, exact)
