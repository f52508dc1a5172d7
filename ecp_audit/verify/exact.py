"""Exact sums over lists of fractions."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from fractions import Fraction
from math import lcm, nextafter
from sys import float_info

ZERO, ONE = Fraction(0), Fraction(1)

Exact = int | Fraction

# Uneven denominators have a multiple so long that whole numbers would be slower than fractions.
_LONGEST_SCALE_BITS = 256


def written(value: float) -> Fraction:
    """The decimal that a float in a report spells."""
    return Fraction(repr(value))


def loosened(value: float, upward: bool) -> Fraction:
    """A limit that admits whichever exact value was printed as this float."""
    return Fraction(nextafter(value, float_info.max if upward else -float_info.max))


def total(values: Iterable[Fraction]) -> Fraction:
    sums: defaultdict[int, int] = defaultdict(int)
    for value in values:
        above, below = value.as_integer_ratio()
        sums[below] += above
    return _combined(sums)


def dot(first: Iterable[Fraction], second: Iterable[Fraction]) -> Fraction:
    sums: defaultdict[int, int] = defaultdict(int)
    ratio = Fraction.as_integer_ratio
    for (a, b), (c, d) in zip(map(ratio, first), map(ratio, second), strict=True):
        sums[b * d] += a * c
    return _combined(sums)


def in_proportion(values: Iterable[Fraction]) -> list[Exact]:
    """The values times one positive number, which makes them whole if a short one can."""
    given, scale = list(values), 1
    for below in {value.denominator for value in given}:
        scale = lcm(scale, below)
        if scale.bit_length() > _LONGEST_SCALE_BITS:
            return list(given)
    return [value.numerator * (scale // value.denominator) for value in given]


def _combined(sums: Mapping[int, int]) -> Fraction:
    """Add numerators, keyed by denominator, as a tree: a running total would grow long early."""
    parts = [Fraction(above, below) for below, above in sums.items()]
    while len(parts) > 2:
        parts = [sum(parts[start : start + 2], ZERO) for start in range(0, len(parts), 2)]
    return sum(parts, ZERO)
