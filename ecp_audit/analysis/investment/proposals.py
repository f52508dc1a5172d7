"""Sites at zone centres, with times estimated from distance by a fit on the city's own matrix."""

from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction
from statistics import median_low

import numpy as np

from ecp_audit.errors import InputError, Mistake
from ecp_audit.results.investment import Estimate, ProposedSite
from ecp_audit.schema.city import City, Facility
from ecp_audit.schema.column import Floats, Indices, Mask
from ecp_audit.schema.numbers import exact
from ecp_audit.schema.times import TravelTimes

_EARTH_RADIUS_KM = 6371.0088
_MOST_CELLS = 6_000_000
_MOST_FITTED = 500_000
_FEWEST_PAIRS = 12
_KNOTS = 16
_FOLDS = 5
# A plan sends zones to sites nearby, so the error that matters is that on short trips.
_SHORT_TRIPS = 3
_LOCAL_TRIPS = 6

Knots = tuple[Floats, Floats]
"""Distances in km, and the usual time for each."""


def propose(city: City, cost: Fraction | None = None) -> Estimate:
    """A site for every zone that has coordinates, or in a very large city for a spread of them.

    A site costs what the median candidate does, unless `cost` is given, and holds what the median
    facility with a capacity does. Raises `InputError` if there is too little to fit.
    """
    distances, times, known = _sample(city)
    knots = _fit(distances[known], times[known])
    errors = _held_out_errors(distances, times, known)
    if cost is None:
        cost = median_low([f.cost for f in city.facilities if f.candidate] or [Fraction(1)])
    capacities = [f.capacity for f in city.facilities if f.capacity is not None]
    zones, prefix = city.zones, "new-"
    while any(facility.id.startswith(prefix) for facility in city.facilities):
        prefix = f"new-{prefix}"
    sites = [
        ProposedSite(
            id=prefix + zones.ids[z], zone=zones.ids[z], lon=zones.lon[z], lat=zones.lat[z]
        )
        for z in _centres(city).tolist()
    ]
    return Estimate(
        distances_km=knots[0].tolist(),
        times=knots[1].tolist(),
        fitted_pairs=int(known.sum()),
        held_out_pairs=len(errors),
        mean_error=float(np.abs(errors).mean()),
        p90_error=float(np.quantile(np.abs(errors), 0.9)),
        bias=float(errors.mean()),
        proposed=len(sites),
        site_cost=float(cost),
        site_capacity=float(median_low(capacities)) if capacities else None,
        sites=sites,
    )


def with_sites(city: City, estimate: Estimate) -> City:
    """The city with the estimate's sites as candidates. They reach no zone that has no position."""
    cost, room = exact(estimate.site_cost), estimate.site_capacity
    capacity = None if room is None else exact(room)
    added = [
        Facility(site.id, "times estimated", capacity, True, cost, site.lon, site.lat)
        for site in estimate.sites
    ]
    knots = np.array(estimate.distances_km), np.array(estimate.times)
    slowness = _slowness(knots, *_observed(city))
    values = np.round(
        slowness * _predict(knots, _distances(city, added)) / float(city.travel.scale), 3
    )
    values[np.isnan(values)] = np.inf
    facilities = (*city.facilities, *added)
    order = sorted(range(len(facilities)), key=lambda index: facilities[index].id)
    long_text = city.travel.dense.long_text
    if long_text is not None:
        long_text = np.hstack([long_text, np.zeros(values.shape, long_text.dtype)]).take(order, 1)
    values = np.hstack([city.travel.dense.values, values]).take(order, axis=1)
    travel = TravelTimes.of_matrix(values, city.travel.scale, long_text)
    return replace(city, facilities=tuple(facilities[index] for index in order), travel=travel)


def _observed(city: City) -> tuple[Floats, Floats, Mask]:
    """Distances and times, and which pairs have both."""
    distances = _distances(city, city.facilities)
    times = city.travel.dense.values * float(city.travel.scale)
    return distances, times, np.isfinite(distances) & np.isfinite(times)


def _sample(city: City) -> tuple[Floats, Floats, Mask]:
    """The part of that to fit on: facilities with any known pair, and not too many zones."""
    distances, times, known = _observed(city)
    stride = -(-known.size // _MOST_FITTED) or 1
    distances, times, known = distances[::stride], times[::stride], known[::stride]
    placed = known.any(axis=0)
    if placed.sum() < 2 or known.sum() < _FEWEST_PAIRS:
        message = (
            f"sites cannot be proposed: {known.sum()} travel times join a zone and a facility that "
            f"both have coordinates, and the fit needs {_FEWEST_PAIRS} from two or more facilities"
        )
        fix = "give `lon` and `lat` for the zones and the facilities"
        raise InputError(Mistake(message, city.places.get("zones"), fix))
    return distances[:, placed], times[:, placed], known[:, placed]


def _fit(distances: Floats, times: Floats) -> Knots:
    """The median time in bands of distance, never falling. Bands are narrow for short trips."""
    order = np.argsort(distances, kind="stable")
    first = min(len(order), max(5, len(order) // 1000))
    ends = np.unique(np.geomspace(first, len(order), min(_KNOTS, 1 + len(order) // 10)).round())
    bands = np.split(order, ends[:-1].astype(int))
    middles = np.array([[np.median(distances[band]), np.median(times[band])] for band in bands])
    return middles[:, 0], np.maximum.accumulate(middles[:, 1])


def _predict(knots: Knots, distances: Floats) -> Floats:
    """Nothing is quicker than the first knot, and past the last the speed stays the same."""
    along, times = knots
    beyond = np.maximum(distances / along[-1], 1) if along[-1] else 1 + 0 * distances
    predicted: Floats = np.interp(distances, along, times) * beyond
    return predicted


def _slowness(knots: Knots, distances: Floats, times: Floats, known: Mask) -> Floats:
    """A column of how each zone's trips from its closest facilities compare with the curve.

    One curve alone flatters remote zones, whose roads are worse than most.
    """
    closest = _closest(distances, known, _LOCAL_TRIPS)
    actual = times.sum(axis=1, where=closest, keepdims=True)
    usual = _predict(knots, distances).sum(axis=1, where=closest, keepdims=True)
    slowness: Floats = np.divide(actual, usual, out=np.ones_like(usual), where=actual * usual > 0)
    return slowness


def _closest(distances: Floats, known: Mask, count: int) -> Mask:
    """Each zone's shortest known trips."""
    far, last = np.where(known, distances, np.inf), min(count, np.size(known, 1)) - 1
    closest: Mask = known & (far <= np.partition(far, last, axis=1)[:, last : last + 1])
    return closest


def _held_out_errors(distances: Floats, times: Floats, known: Mask) -> Floats:
    """Estimate minus truth on short trips, each from a fit that has not seen its facility."""
    short = _closest(distances, known, _SHORT_TRIPS)
    folds, errors = np.arange(known.shape[1]) % _FOLDS, []
    for fold in np.unique(folds):
        seen, unseen = known & (folds != fold), short & (folds == fold)
        knots = _fit(distances[seen], times[seen])
        estimates = _slowness(knots, distances, times, seen) * _predict(knots, distances)
        errors.append(estimates[unseen] - times[unseen])
    return np.concatenate(errors)


def _centres(city: City) -> Indices:
    """If there are too many, each next one is where most demand is farthest from those so far."""
    zones = city.zones
    placed = np.flatnonzero(np.isfinite(zones.lon) & np.isfinite(zones.lat))
    most = max(1, _MOST_CELLS // len(zones.ids))
    if len(placed) <= most:
        return placed
    lon, lat, weight = zones.lon[placed], zones.lat[placed], np.sqrt(zones.demand.floats[placed])
    away, chosen = np.full(len(placed), 4 * _EARTH_RADIUS_KM), []
    for _ in range(most):
        chosen.append(pick := int((weight * away).argmax()))
        away = np.minimum(away, _great_circle(lon, lat, lon[pick], lat[pick]))
    return placed[np.unique(chosen)]


def _distances(city: City, facilities: Sequence[Facility]) -> Floats:
    """In km, and NaN where either end has no coordinates."""
    lon, lat = np.array([[f.lon for f in facilities], [f.lat for f in facilities]], dtype=float)
    return _great_circle(city.zones.lon[:, None], city.zones.lat[:, None], lon, lat)


def _great_circle(lon: Floats, lat: Floats, to_lon: Floats, to_lat: Floats) -> Floats:
    north, east = np.radians(to_lat - lat), np.radians(to_lon - lon)
    narrowing = np.cos(np.radians(lat)) * np.cos(np.radians(to_lat))
    haversine = np.sin(north / 2) ** 2 + narrowing * np.sin(east / 2) ** 2
    distances: Floats = 2 * _EARTH_RADIUS_KM * np.arcsin(np.sqrt(np.minimum(haversine, 1)))
    return distances
