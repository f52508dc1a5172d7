"""The zone of each call, from its coordinates. They go no further than this."""

from typing import Any

import numpy as np

from ecp_audit.schema.city import Zones
from ecp_audit.schema.column import Floats, Indices
from ecp_audit.schema.log import Codes

# A point is outside the city if it lies beyond the zones' centres by this share of their spread,
# or by this many degrees (2 km) if that is more.
_MARGIN, _LEAST_MARGIN = 0.25, 0.02
_PAIRS_AT_ONCE = 1 << 16


def zones_at(zones: Zones, lon: Floats, lat: Floats) -> tuple[Codes, str]:
    """Each point's zone, and how it was found. With outlines, a point outside them all has none."""
    found = np.full(len(lon), -1, np.int32)
    if len(zones.shapes) == len(zones.ids):
        order = np.argsort(lon)
        found[order] = _inside(zones, lon[order], lat[order])
        return found, "whose outline holds it"
    located = np.flatnonzero(~np.isnan(zones.lon))
    squeeze = np.array([[np.cos(np.radians(zones.lat[located].mean()))], [1]])
    centres = np.array([zones.lon[located], zones.lat[located]]) * squeeze
    points = np.array([lon, lat]) * squeeze
    low, high = centres.min(axis=1, keepdims=True), centres.max(axis=1, keepdims=True)
    margin = max(_MARGIN * float((high - low).max()), _LEAST_MARGIN)
    near = np.flatnonzero(((points >= low - margin) & (points <= high + margin)).all(axis=0))
    _nearest(points[:, near], near, centres, located, found)
    return found, "with the nearest centre"


def _inside(zones: Zones, lon: Floats, lat: Floats) -> Codes:
    """The points are sorted by longitude."""
    from matplotlib.path import Path

    found = np.full(len(lon), -1, np.int32)
    for zone, name in enumerate(zones.ids):
        shape = zones.shapes[name]
        polygons: Any = shape["coordinates"]
        for rings in [polygons] if shape["type"] == "Polygon" else polygons:
            outline, *holes = (np.array(ring)[:, :2] for ring in rings)
            (west, south), (east, north) = outline.min(axis=0), outline.max(axis=0)
            start, stop = np.searchsorted(lon, west), np.searchsorted(lon, east, "right")
            rows = start + np.flatnonzero((lat[start:stop] >= south) & (lat[start:stop] <= north))
            points = np.column_stack([lon[rows], lat[rows]])
            within = Path(outline).contains_points(points)
            for hole in holes:
                within &= ~Path(hole).contains_points(points)
            found[rows[within]] = zone
    return found


def _nearest(points: Floats, rows: Indices, centres: Floats, zones: Indices, found: Codes) -> None:
    """Halve the points' box until few centres can be the nearest to anything in it."""
    if not len(rows):
        return
    low, high = points.min(axis=1), points.max(axis=1)
    away = np.hypot(*(centres - (low + high)[:, None] / 2))
    keep = away <= away.min() + np.hypot(*(high - low))
    centres, zones = centres[:, keep], zones[keep]
    axis = int((high - low).argmax())
    left = points[axis] < (low[axis] + high[axis]) / 2
    if len(rows) * len(zones) <= _PAIRS_AT_ONCE or len(zones) <= 4 or not left.any():
        x, y = (points[k][:, None] - centres[k] for k in (0, 1))
        found[rows] = zones[(x * x + y * y).argmin(axis=1)]
        return
    for half in (left, ~left):
        _nearest(points.compress(half, axis=1), rows[half], centres, zones, found)
