"""Polygons as RFC 7946, section 3.1.6, wants them."""

from collections.abc import Mapping
from itertools import pairwise
from typing import Any

Ring = list[list[float]]


def rewound(geometry: Mapping[str, Any] | None) -> Mapping[str, Any] | None:
    """The geometry with every ring closed, outer rings counterclockwise and holes clockwise."""
    match geometry:
        case {"type": "Polygon", "coordinates": rings}:
            return {"type": "Polygon", "coordinates": _polygon(rings)}
        case {"type": "MultiPolygon", "coordinates": parts}:
            return {"type": "MultiPolygon", "coordinates": [_polygon(rings) for rings in parts]}
    return geometry


def _polygon(rings: list[Ring]) -> list[Ring]:
    return [_wound(ring, is_hole=index > 0) for index, ring in enumerate(rings)]


def _wound(ring: Ring, is_hole: bool) -> Ring:
    closed = ring if ring[0] == ring[-1] else [*ring, ring[0]]
    is_clockwise = sum((b[0] - a[0]) * (b[1] + a[1]) for a, b in pairwise(closed)) > 0
    return closed if is_clockwise == is_hole else closed[::-1]
