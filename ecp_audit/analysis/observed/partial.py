"""Telling a dispatcher who passes over a free unit from a log that lacks that unit's call.

A unit that was really free takes the next call in its area as often as ever. One that is on a call
which the file lacks is passed over again, for as long as that call lasts. A likelihood ratio weighs
the two, against how often the station takes calls in the same zones at other times.
"""

from typing import NamedTuple

import numpy as np

from ecp_audit.analysis.observed.calls import grouped
from ecp_audit.analysis.observed.duty import Duty
from ecp_audit.analysis.observed.routes import Routes
from ecp_audit.results.observed import Partial
from ecp_audit.schema.column import Floats, Indices
from ecp_audit.schema.log import Codes

_SUREST = 0.97  # No station is counted on to take more of its calls than this.
_HIDDEN = np.array([0.4, 0.9])  # The rival accounts: these shares of passes hide a call.
# How many times likelier an account must be to be believed. Chance often mimics the milder rival,
# and among many stations, either.
_ODDS, _ODDS_FOR_RIVALS, _ODDS_FOR_ONE = np.log(5), np.log([100, 5]), np.log(200)


class Holes(NamedTuple):
    """The stations whose free units are not believed, why, and whether the rest are shown sound."""

    stations: list[int]
    sign: Partial | None = None
    tested: bool = False


def find_holes(routes: Routes, duty: Duty) -> Holes:
    calls, log = routes.calls, routes.calls.log
    home = np.full(len(calls), -1)
    home[routes.nearest >= 0] = routes.scenario.facilities_of(routes.nearest[routes.nearest >= 0])
    home_of_call = np.full(log.call_count + 1, -2)
    home_of_call[log.call[calls.row]] = home
    went = np.zeros(log.call_count + 1, np.bool_)
    went[log.call[log.facility == home_of_call[log.call]]] = True
    known = np.flatnonzero((home >= 0) & (calls.station >= 0) & ~np.isnan(duty.sent[calls.row]))
    odds = {}
    for own in grouped(home, known):
        rows, station = calls.row[own], int(home[own[0]])
        rows = rows[np.argsort(duty.sent[rows], kind="stable")]
        took = went[log.call[rows]]
        chances = took.copy()
        chances[~took] = duty.status(station, rows[~took]).free > 0
        odds[station] = _odds(duty, rows[chances], took[chances].astype(np.float64))
    total, everywhere = sum(odds.values(), np.zeros(len(_HIDDEN))), sorted(duty.at.keys() - {-1})
    is_sound = bool(total.max() < -_ODDS)
    if (total > _ODDS_FOR_RIVALS).any():
        return Holes(everywhere, "runs", True)
    # Missing ids are common in whole logs too, so they only shift the burden of proof.
    if log.skips_ids and not is_sound:
        return Holes(everywhere, "ids")
    bar = _ODDS_FOR_RIVALS if log.skips_ids else _ODDS_FOR_ONE
    short = [station for station, own in odds.items() if (own > bar).any()]
    return Holes(short, "runs" if short else None, is_sound)


def _odds(duty: Duty, rows: Indices, took: Floats) -> Floats:
    """The log of how much likelier each rival account makes the calls that follow a pass."""
    wait = np.diff(duty.sent[rows]) / max(duty.usual_job, 1)
    soon = 1 + np.flatnonzero((took[:-1] == 0) & (wait < 1))
    if not len(soon):
        return np.zeros(len(_HIDDEN))
    zone = duty.log.zone[rows]
    # The pair itself says nothing of other times.
    taken = np.bincount(zone, took)[zone[soon]] - took[soon]
    offered = np.bincount(zone)[zone[soon]] - 1 - (zone[soon] == zone[soon - 1])
    usual, prior = (took.sum() - took[soon] + 0.5) / (len(rows) - 1), _prior_calls(zone, took)
    rate = np.minimum((taken + prior * usual) / (offered + prior), _SUREST)
    # A hidden call is as likely to end at any time within the length of a usual one.
    rival = rate * (1 - _HIDDEN[:, None] * (1 - wait[soon - 1]))
    return np.asarray(np.log(np.where(took[soon], rival / rate, (1 - rival) / (1 - rate))).sum(1))


def _prior_calls(zone: Codes, took: Floats) -> float:
    """How many calls a station's own rate counts for in each zone: few, if its zones differ.

    This is the beta-binomial's method of moments, from the correlation of calls within a zone.
    """
    off, sizes = took - took.mean(), np.bincount(zone)
    together = np.sum(np.bincount(zone, off) ** 2) - np.sum(off**2)
    return (
        max(float(took.var() * np.sum(sizes * (sizes - 1)) / together) - 1, 1)
        if together > 1e-9
        else 1e3
    )
