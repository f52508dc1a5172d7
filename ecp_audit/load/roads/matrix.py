"""A city's travel times from its road map, with what a reader must know about them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from ecp_audit.errors import Place
from ecp_audit.load import limits
from ecp_audit.load.matrix.written import SECONDS, enforce_size
from ecp_audit.load.notes import MOST_SHOWN, Notes, counted, figure, quoted, refusal
from ecp_audit.load.roads.cache import Arrays, cached
from ecp_audit.load.roads.centrelines import USUAL_SPEED
from ecp_audit.load.roads.files import RoadFile
from ecp_audit.load.roads.network import JOINED, Network
from ecp_audit.load.roads.tagging import SHARE_OF_LIMIT, Vehicle
from ecp_audit.schema.city import Facility, Roads, Unit, Zones
from ecp_audit.schema.column import Floats, Mask
from ecp_audit.schema.times import TravelTimes
from ecp_audit.version import __version__

_RULES_VERSION = 1  # Raise it with any change that can alter a time: it voids the cache.
_DECIMALS = {"min": 4, "s": 2}  # Far finer than the model, and coarser than floats' noise.
_CREDIT = "Road data © OpenStreetMap contributors, ODbL (openstreetmap.org/copyright)."
_FAR = 500  # Metres off the road: at a track's speed, a minute or two that no time includes.


@dataclass(frozen=True, eq=False)
class RoutedPlaces:
    """The zones and then the facilities. One with no demand is not `needed`: it may be at sea."""

    zones: Zones
    facilities: Sequence[Facility]

    @property
    def degrees(self) -> Floats:
        sites = np.array([(each.lon, each.lat) for each in self.facilities], float)
        return np.vstack([np.column_stack([self.zones.lon, self.zones.lat]), sites])

    @property
    def needed(self) -> Mask:
        return np.append(self.zones.demand.signs > 0, np.ones(len(self.facilities), bool))

    def name(self, row: int) -> tuple[str, Place | None]:
        if row < (count := len(self.zones.ids)):
            return f"zone {quoted(self.zones.ids[row])}", self.zones.places[row]
        return f"facility {quoted(self.facilities[row - count].id)}", self.facilities[
            row - count
        ].place


@dataclass(frozen=True, eq=False)
class SiteRouting:
    """Routes sites to the zones. `columns` has those of plans, which ask for some of them twice."""

    file: RoadFile
    places: RoutedPlaces
    unit: Unit
    columns: dict[bytes, Floats] = field(default_factory=dict)

    def times(self, sites: Floats) -> Floats:
        if new := [site for site in sites if site.tobytes() not in self.columns]:
            found = self.route(np.array(new), are_own=False)["times"].T
            self.columns.update(zip((site.tobytes() for site in new), found, strict=True))
        return np.array([self.columns[site.tobytes()] for site in sites]).T

    def route(self, sites: Floats, are_own: bool) -> Arrays:
        """Only the city's own places are refused if they are off the roads."""
        file, places, count = self.file, self.places, len(self.places.zones.ids)
        zones = places.degrees[:count]
        needed = np.append(places.needed[:count], np.full(len(sites), are_own))

        def work() -> Arrays:
            network = file.read()
            from ecp_audit.load.roads.trips import route

            check = partial(_check_snaps, file, network, places) if are_own else lambda _: None
            return route(network, file.spec, zones, sites, needed, check)

        about = _RULES_VERSION, __version__, file.form, file.spec.model_copy(update={"roads": ""})
        key = repr((about, [source.sha256 for source in file.sources], count, len(sites))).encode()
        found = cached(key + zones.tobytes() + sites.tobytes() + needed.tobytes(), work)
        times = found["seconds"] / float(SECONDS[self.unit])
        return found | {"times": times.round(_DECIMALS[self.unit])}


def road_times(
    file: RoadFile, places: RoutedPlaces, unit: Unit, notes: Notes
) -> tuple[TravelTimes, Roads]:
    """Raises `InputError` if a place that matters cannot be put on a road."""
    count, degrees, place = len(places.zones.ids), places.degrees, file.named_at
    if unit not in _DECIMALS:
        raise refusal(f"roads give times, but the unit is {unit}", place, "set unit to min or s")
    limits.enforce(len(degrees) - count, limits.FACILITIES, "facilities", place, "drop some")
    enforce_size(count * (len(degrees) - count), place)
    fix = "give its shape, or its lon and lat in degrees; check that they are not swapped"
    _refuse(places, np.isnan(degrees[:, 0]), lambda _: "has no location", fix)

    routing = SiteRouting(file, places, unit)
    found = routing.route(degrees[count:], are_own=True)
    credit = _CREDIT if file.form else ""
    roads = Roads(_model(file), credit, found["main"], int(found["facts"][0]), routing.times)
    notes.notice(f"{roads.model} {credit}".strip())
    _notice_doubts(found, file.sources[0].label, places, notes)
    return TravelTimes.of_matrix(found["times"]), roads


def with_inner_points(zones: Zones) -> Zones:
    """The centre of a bent or hollow zone may lie outside it, on another zone's roads."""
    from ecp_audit.load.tables.geometry import inner_point

    lon, lat = zones.lon.copy(), zones.lat.copy()
    for row, zone in enumerate(zones.ids):
        if zone in zones.shapes:
            lon[row], lat[row] = inner_point(zones.shapes[zone])
    return replace(zones, lon=lon, lat=lat)


def _refuse(places: RoutedPlaces, wrong: Mask, fault: Callable[[int], str], fix: str) -> None:
    notes, rows = Notes(), np.flatnonzero(wrong & places.needed).tolist()
    for row in rows[:MOST_SHOWN]:
        name, place = places.name(row)
        notes.mistake(f"{name} {fault(row)}", place, fix)
    if len(rows) > MOST_SHOWN:
        notes.mistake(f"and so for {counted(len(rows) - MOST_SHOWN, 'more place')}", None, fix)
    notes.stop_if_mistaken()


def _check_snaps(file: RoadFile, network: Network, places: RoutedPlaces, away: Floats) -> None:
    label, degrees, reach = file.sources[0].label, places.degrees, float(file.spec.max_snap)
    low, high = np.nanmin(network.degrees, axis=0), np.nanmax(network.degrees, axis=0)

    def within(points: Floats, low: Floats, high: Floats) -> Mask:
        return np.asarray(((low <= points) & (points <= high)).all(axis=1))

    # Roads that cross an extract's edge are kept whole, so they say nothing of what lies there.
    is_cut_off = ~within(degrees, *np.reshape(network.bounds, (2, 2))) & (away > _FAR)
    outside = is_cut_off | (~within(degrees, low, high) & (away > reach))
    swapped = outside & within(degrees[:, ::-1], low - 0.01, high + 0.01)
    covered = f"lon {low[0]:.3f} to {high[0]:.3f} and lat {low[1]:.3f} to {high[1]:.3f}"

    def lies(row: int) -> str:
        where = f"at lon {figure(degrees[row, 0])}, lat {figure(degrees[row, 1])}"
        metres = f"{away[row]:,.0f} m"
        if outside[row]:
            return f"{where} is outside {label}, {metres} from its roads, which span {covered}"
        return f"{where} is {metres} from the main network of {label}"

    _refuse(places, swapped, lies, "lon and lat look swapped: exchange them")
    _refuse(places, outside, lies, "use a map that covers it, correct it, or check max_snap")
    most = figure(np.ceil(away[places.needed].max()))
    fix = (
        f"correct its location, or raise max_snap from {figure(reach)} m; the farthest is {most} m"
    )
    _refuse(places, away > reach, lies, fix)


def _model(file: RoadFile) -> str:
    spec = file.spec
    if not isinstance(spec.speeds, dict) or not (file.form or spec.road_class):
        flat = USUAL_SPEED if isinstance(spec.speeds, dict) else spec.speeds
        speeds = f"{figure(flat)} km/h on every road"
    else:
        known = Vehicle(spec).class_speeds
        shown = dict.fromkeys(
            [*spec.speeds, *("motorway", "primary", "residential") * bool(file.form)]
        )
        speeds = f"km/h by class ({', '.join(f'{name} {figure(known[name])}' for name in shown)})"
        speeds = (
            f"{SHARE_OF_LIMIT:.0%} of the speed limit, or else {speeds}" if file.form else speeds
        )
    turns = f"{figure(spec.turn_delay)} s for a turn" if spec.turn_delay else "no junction delays"
    way = "from facility to zone" if spec.direction == "to_zone" else "from zone to facility"
    return (
        f"Travel times are modelled, not measured: {way} on {file.sources[0].label}, at {speeds}, "
        f"with {turns} and no traffic."
    ) + " Every street is taken as two-way." * (not file.form and spec.oneway is None)


def _notice_doubts(found: Arrays, label: str, places: RoutedPlaces, notes: Notes) -> None:
    _, joined, unclear, ferries = found["facts"].tolist()
    away = np.where(places.needed, found["away"], 0)
    if count := int(np.count_nonzero(away > _FAR)):
        farthest, _ = places.name(int(away.argmax()))
        notes.notice(
            f"No time is counted for the way from the nearest road, which is over {_FAR} m for "
            f"{counted(count, 'place')}, and {away.max():,.0f} m for {farthest}."
        )
    if joined < JOINED:
        notes.notice(
            f"Only {joined:.0%} of the roads in {label}, by length, can be reached from each "
            "other. No place was put on the rest. Check that its lines meet at junctions."
        )
    if unclear:
        notes.notice(f"Ignored {counted(int(unclear), 'turn restriction')} naming no single turn.")
    if ferries:
        notes.notice(
            "Routes may take a ferry, with no wait. To close them, set speeds: {ferry: 0}."
        )
