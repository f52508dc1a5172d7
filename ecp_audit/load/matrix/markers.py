"""Large values that stand for no route."""

import re

import numpy as np

from ecp_audit.schema.column import Floats

_MARKER = re.compile(r"9{3,}(\.9+)?|10{4,}|32767|65535")
# The largest 32-bit counts, as engines leave them after a change of unit.
_INTEGER_LIMITS = np.outer([2**31, 2**32], 1 / np.array([10, 60, 100, 600, 1000, 3600, 60_000]))
_MOST_MARKERS = 3  # Of one table. Sums with a marker give more, but those are past a billion.


def looks_like_marker(value: float) -> bool:
    return value >= 1e9 or _is_integer_limit(value) or bool(_MARKER.fullmatch(f"{value:.15g}"))


def _is_integer_limit(value: float) -> bool:
    return bool((np.abs(_INTEGER_LIMITS - value) < 1).any())


def stands_apart(values: Floats, largest: float) -> bool:
    """Whether it is half as long again as the next time, as the longest real trip seldom is."""
    return bool(largest > 1.5 * values.max(initial=0, where=values < largest))


def least_certain_marker(values: Floats, longest_trip: float) -> float | None:
    """The value from which on all are markers, since they look it and no trip is so long."""
    # Pandana's 4,294,967.295 can be a real number of metres, but not by chance.
    large = values[values >= min(longest_trip, 2e6)]
    large = large[np.isfinite(large)]
    least = float(large[large >= 1e9].min()) if (large >= 1e9).any() else None
    for _ in range(_MOST_MARKERS):
        top = float(large.max(initial=0, where=large < (least or np.inf)))
        is_apart = _is_integer_limit(top) and stands_apart(large, top)
        if not (is_apart or (top >= longest_trip and looks_like_marker(top))):
            break
        least = top
    return least
