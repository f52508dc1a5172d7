"""A map of the zones by time, with the failing ones and the proposed sites marked."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import compress
from math import cos, floor, log10, radians
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import PathCollection
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.path import Path

from ecp_audit.report.content.phrases import sentences
from ecp_audit.report.content.scale import EMPTY, UNREACHED
from ecp_audit.report.figures.bands import band_key, colours, reading
from ecp_audit.report.figures.canvas import GREY, INK, WIDTH, Chart, key, label
from ecp_audit.report.figures.scene import Scene
from ecp_audit.schema.city import City, Facility
from ecp_audit.schema.column import Floats, Mask
from ecp_audit.wording import count, number

_KM_PER_DEGREE = 111.2
_NO_DEMAND = "#eceef1"
_MOST_NAMED = 15  # More names than this overprint each other.
# Past these counts a layer is embedded as a picture, to keep the page small.
_MOST_DOTS = 2_500
_MOST_VERTICES = 20_000


def can_map(city: City) -> bool:
    """Whether most zones that have demand have a place."""
    inhabited = city.zones.demand.signs > 0
    return bool(2 * (_placed(city) & inhabited).sum() > inhabited.sum())


def chart(scene: Scene, title: str, basis: str) -> Chart:
    zones = scene.city.zones
    shapes = {at: _outline(zones.shapes.get(zone)) for at, zone in enumerate(zones.ids)}
    outlines = {at: outline for at, outline in shapes.items() if outline is not None}
    dots = np.isfinite(zones.lon) & np.isfinite(zones.lat)
    dots[list(outlines)] = False
    spots = [np.column_stack([zones.lon[dots], zones.lat[dots]])]
    points = np.concatenate([*spots, *(np.asarray(each.vertices) for each in outlines.values())])
    frame = _frame(points, scene)
    drawn, hidden = _on_the_map(scene, frame)
    (west, south), (east, north) = frame
    stretch = 1 / max(0.05, cos(radians((south + north) / 2)))

    def draw(axes: Axes) -> None:
        axes.set(xlim=(west, east), ylim=(south, north), aspect=stretch)
        axes.set_axis_off()
        within, beyond = band_key(scene.scale, UNREACHED in scene.bands)
        if (scene.bands == EMPTY).any():
            within.append(Patch(color=_NO_DEMAND, label="no demand"))
        symbols = [*_areas(axes, scene, outlines), *_dots(axes, scene, dots)][:1]
        symbols += _facilities(axes, scene, drawn)
        _scale_bar(axes, frame, stretch)
        key(axes, 8, within, beyond, symbols)

    unplaced = int((~_placed(scene.city) & (scene.bands != EMPTY)).sum())
    caption = sentences(
        f"Each zone is coloured by how it is served {basis}.",
        reading(scene.scale),
        "Unmarked zones are faded." if scene.fade_the_rest else "Area says nothing of demand.",
        f"Not shown, for lack of coordinates: {count(unplaced, 'zone')}." if unplaced else "",
        f"Off the map, or without coordinates: {count(hidden, 'facility', 'facilities')}."
        if hidden
        else "",
    )
    height = min(1.15, (north - south) * stretch / (east - west)) * WIDTH
    return Chart(title, caption, scene.text, height, draw, detailed=True)


def _placed(city: City) -> Mask:
    zones = city.zones
    shaped = zones.selected(tuple(zones.shapes))
    return np.asarray(shaped | (np.isfinite(zones.lon) & np.isfinite(zones.lat)))


def _outline(geometry: Mapping[str, Any] | None) -> Path | None:
    """A GeoJSON polygon, with its holes wound against its shell so that they stay empty."""
    rings = []
    for polygon in _polygons(geometry) if geometry else ():
        for at, positions in enumerate(polygon):
            ring = np.array([position[:2] for position in positions], dtype=float)
            if len(ring) > 3:
                x, y = (ring - ring[0]).T
                anticlockwise = x[:-1] @ y[1:] > x[1:] @ y[:-1]
                rings.append(Path(ring if anticlockwise == (at == 0) else ring[::-1], closed=True))
    return Path.make_compound_path(*rings) if rings else None


def _polygons(geometry: Mapping[str, Any]) -> Iterator[Sequence[Any]]:
    if geometry.get("type") == "Polygon":
        yield geometry["coordinates"]
    elif geometry.get("type") == "MultiPolygon":
        yield from geometry["coordinates"]
    for part in geometry.get("geometries", ()):
        yield from _polygons(part)


def _frame(points: Floats, scene: Scene) -> Floats:
    """The corners of the map: the zones, the facilities in use or proposed, and a margin."""
    wanted = np.array([f.id in scene.sites for f in scene.city.facilities], dtype=bool)
    wanted[scene.trips.facilities] = True
    spots = _spots(scene.city.facilities)[wanted]
    points = np.concatenate([points, spots[np.isfinite(spots).all(axis=1)]])
    low, high = points.min(axis=0), points.max(axis=0)
    longest = float((high - low).max()) or 0.01
    half = np.maximum(high - low, longest / 2) / 2 + 0.06 * longest
    return np.array([(low + high) / 2 - half, (low + high) / 2 + half])


def _fills(scene: Scene) -> Any:
    return np.array([*colours(scene.scale), _NO_DEMAND])[scene.bands]


def _opacity(scene: Scene) -> float:
    return 0.25 if scene.fade_the_rest else 1


def _areas(axes: Axes, scene: Scene, outlines: Mapping[int, Path]) -> list[Artist]:
    fills, marked = _fills(scene), scene.marked
    heavy = sum(len(outline) for outline in outlines.values()) > _MOST_VERTICES
    looks: list[tuple[bool, dict[str, Any]]] = [
        (False, {"edgecolors": "white", "linewidths": 0.25, "alpha": _opacity(scene)}),
        (True, {"edgecolors": INK, "linewidths": 0.4, "hatch": "////"}),
    ]
    for failing, look in looks:
        if which := [at for at in outlines if marked[at] == failing]:
            layer = PathCollection([outlines[at] for at in which], facecolors=fills[which], **look)
            layer.set(transform=axes.transData, rasterized=heavy)
            axes.add_collection(layer, autolim=False)
    if not marked[list(outlines)].any():
        return []
    return [Patch(fc="white", ec=INK, lw=0.5, hatch="////", label=scene.mark)]


def _dots(axes: Axes, scene: Scene, dots: Mask) -> list[Artist]:
    zones, fills, marked = scene.city.zones, _fills(scene), scene.marked
    many = max(1, int(dots.sum()))
    size = float(np.clip(min(38_000 / many, 900 / many**0.5), 2, 130))
    for which, marker, edge in ((dots & ~marked, "o", "none"), (dots & marked, "D", INK)):
        axes.scatter(
            zones.lon[which],
            zones.lat[which],
            size if marker == "o" else size * 0.55,
            fills[which],
            marker=marker,
            alpha=_opacity(scene) if marker == "o" else 1,
            edgecolors=edge,
            linewidths=min(1.0, size / 60),
            rasterized=many > _MOST_DOTS,
        )
    if many <= _MOST_NAMED:
        for at in np.flatnonzero(dots).tolist():
            _name(axes, zones.ids[at], (zones.lon[at], zones.lat[at]), -16)
    return [_symbol("D", "white", 6, scene.mark)] if (dots & marked).any() else []


def _spots(facilities: Sequence[Facility]) -> Floats:
    """NaN stands for an unknown coordinate."""
    return np.array([(f.lon, f.lat) for f in facilities], dtype=float).reshape(-1, 2)


def _on_the_map(scene: Scene, frame: Floats) -> tuple[list[Facility], int]:
    """The facilities to draw, and how many more have no place in the frame."""
    closed = scene.trips.state.closed
    wanted = [f for f in scene.city.facilities if f.id in scene.sites or f.id not in closed]
    spots = _spots(wanted)
    inside = ((frame[0] <= spots) & (spots <= frame[1])).all(axis=1)
    return list(compress(wanted, inside)), int((~inside).sum())


def _facilities(axes: Axes, scene: Scene, drawn: Sequence[Facility]) -> list[Artist]:
    sites = [f for f in drawn if f.id in scene.sites]
    spare = [f for f in drawn if f.candidate and f.id not in scene.sites]
    heavy = len(drawn) > _MOST_DOTS
    # Symbols shrink as they multiply, or they would cover the zones.
    size = 7.5 if len(drawn) < 100 else 4.5 * min(1, (_MOST_DOTS / len(drawn)) ** 0.5)
    layers = (
        ("facility", [f for f in drawn if not f.candidate], "^", INK, "white", size),
        ("candidate site", spare, "^", "white", INK, size * 0.85),
        ("proposed site", sites, "*", "#ffe14d", INK, 15),
    )
    handles: list[Artist] = []
    for name, facilities, marker, fill, edge, points in layers:
        if facilities:
            look: dict[str, Any] = {"mew": points / 12 if heavy else 0.7, "rasterized": heavy}
            axes.plot(*_spots(facilities).T, marker, ms=points, mfc=fill, mec=edge, **look)
            handles.append(_symbol(marker, fill, min(12, max(points, 6)), name))
    for site in sites if len(sites) <= _MOST_NAMED else ():
        _name(axes, site.id, (site.lon, site.lat), 10)
    return handles


def _symbol(marker: str, fill: str, size: float, name: str) -> Line2D:
    return Line2D([], [], ls="", marker=marker, ms=size, mfc=fill, mec=INK, mew=0.7, label=name)


def _name(axes: Axes, text: str, spot: tuple[Any, Any], rise: float) -> None:
    plate = {"boxstyle": "round,pad=0.15", "fc": "white", "ec": "none", "alpha": 0.85}
    look: dict[str, Any] = {"ha": "center", "size": 8.5, "bbox": plate}
    axes.annotate(label(text), spot, (0, rise), textcoords="offset points", **look)


def _scale_bar(axes: Axes, frame: Floats, stretch: float) -> None:
    across = (frame[1, 0] - frame[0, 0]) * _KM_PER_DEGREE / stretch
    power = 10.0 ** floor(log10(across / 4))
    length = max(step * power for step in (1, 2, 5) if step * power <= across / 4)
    axes.plot(
        [0.02, 0.02 + length / across],
        [0, 0],
        color=GREY,
        lw=2,
        transform=axes.transAxes,
        clip_on=False,
    )
    axes.text(0.02, 0.018, f"{number(length)} km", transform=axes.transAxes, size=8, color=GREY)
