"""Telling a dispatcher who passes over a free unit from a log that lacks that unit's call.

A unit that was really free takes the next call in its area as often as ever. One that is on a call
which the file lacks is passed over again, for as long as that call lasts. So the test compares how
many of those next calls a station took with how many it takes in the same zones at other times.
"""

from typing import NamedTuple

import numpy as np

from ecp_audit.analysis.observed.duty import Duty
from ecp_audit.analysis.observed.routes import Routes
from ecp_audit.schema.column import Floats, Indices

_PRIOR_CALLS = 2  # A zone's own rate is pulled toward its station's, as by this many calls.
_FEWEST_EXPECTED = 3
# A shortfall counts if it is below this share of the expected, by these many standard deviations:
# for the whole log, and for one station among many.
_SHORT, _FOR_ALL, _FOR_ONE = 0.8, 1.64, 2.6


class Gaps(NamedTuple):
    """The stations whose free units are not to be believed, and whether the test could tell."""

    stations: list[int]
    tested: bool


def find_gaps(routes: Routes, duty: Duty) -> Gaps:
    calls, log = routes.calls, routes.calls.log
    home = np.full(len(calls), -1)
    home[routes.nearest >= 0] = routes.scenario.facilities_of(routes.nearest[routes.nearest >= 0])
    home_of_call = np.full(log.call_count + 1, -2)
    home_of_call[log.call[calls.row]] = home
    went = np.zeros(log.call_count + 1, np.bool_)
    went[log.call[log.facility == home_of_call[log.call]]] = True
    known = np.flatnonzero((home >= 0) & (calls.station >= 0) & ~np.isnan(duty.sent[calls.row]))
    known = known[np.argsort(home[known], kind="stable")]
    tallies = {}
    for own in np.split(known, np.flatnonzero(np.diff(home[known])) + 1) if len(known) else ():
        rows, station = calls.row[own], int(home[own[0]])
        rows = rows[np.argsort(duty.sent[rows], kind="stable")]
        took = went[log.call[rows]]
        chances = took.copy()
        chances[~took] = duty.status(station, rows[~took]).free > 0
        tallies[station] = _tally(duty, rows[chances], took[chances].astype(np.float64))
    total = sum(tallies.values(), np.zeros(3))
    if _is_short(total, _FOR_ALL):
        return Gaps(sorted(station for station in duty.at if station >= 0), True)
    short = [station for station, tally in tallies.items() if _is_short(tally, _FOR_ONE)]
    return Gaps(short, bool(total[1] >= _FEWEST_EXPECTED))


def _tally(duty: Duty, rows: Indices, took: Floats) -> Floats:
    """Of the calls soon after it was passed over: those taken, those expected, and the variance."""
    if len(rows) < 3:
        return np.zeros(3)
    soon = 1 + np.flatnonzero((took[:-1] == 0) & (np.diff(duty.sent[rows]) <= duty.usual_job / 2))
    zone = duty.log.zone[rows]
    # The pair itself says nothing of other times.
    is_same = zone[soon] == zone[soon - 1]
    taken, offered = np.bincount(zone, took)[zone[soon]], np.bincount(zone)[zone[soon]]
    usual = (took.sum() - took[soon]) / (len(rows) - 2)
    rate = (taken - took[soon] + _PRIOR_CALLS * usual) / (offered - 1 - is_same + _PRIOR_CALLS)
    return np.array([took[soon].sum(), rate.sum(), (rate * (1 - rate)).sum()])


def _is_short(tally: Floats, deviations: float) -> bool:
    taken, expected, variance = tally
    return bool(taken < _SHORT * expected and expected - taken - 0.5 > deviations * variance**0.5)
