"""Settling whether 04/07/2020 is in April or in July, from all the dates of a log."""

from collections.abc import Collection
from contextlib import suppress
from datetime import date

import numpy as np

from ecp_audit.errors import Place
from ecp_audit.load.log.stamps import DATE_CODES, KNOWN, SHORT_YEAR, Stamps, date_parts
from ecp_audit.load.notes import Notes, refusal
from ecp_audit.schema.column import Floats
from ecp_audit.schema.log import DAY

_EPOCH = date(1970, 1, 1)
_ORDERS = {"mdy": "the month first", "dmy": "the day first", "ymd": "the year first"}


def midnights(columns: Collection[Stamps], order: str | None, place: Place, notes: Notes) -> Floats:
    """For each date code in use, the start of that day. NaN if there is no such day."""
    used = np.zeros(DATE_CODES, np.bool_)
    for stamps in columns:
        used[stamps.date] = True
    codes = (np.flatnonzero(used[1:]) + 1).tolist()
    doubtful = [code for code in codes if date_parts(code)[3] != KNOWN]
    order = order or (_order(doubtful, place, notes) if doubtful else "ymd")
    table = np.full(DATE_CODES, np.nan)
    for code in codes:
        table[code] = (day - _EPOCH).days * DAY if (day := _day(code, order)) else np.nan
    return table


def _day(code: int, order: str) -> date | None:
    year, first, second, kind = date_parts(code)
    with suppress(ValueError):
        if kind == KNOWN or order == "mdy":
            return date(year, first, second)
        if order == "dmy":
            return date(year, second, first)
        if kind == SHORT_YEAR:
            return date(2000 + first, second, year % 100)
    return None


def _order(codes: list[int], place: Place, notes: Notes) -> str:
    """The order under which every date exists. Of several, that in which they lie closest."""
    days = {order: {c: day for c in codes if (day := _day(c, order))} for order in _ORDERS}
    possible = days["mdy"].keys() | days["dmy"].keys()
    if not (fitting := [order for order in _ORDERS if days[order].keys() >= possible]):
        one, other = (min(possible - days[order].keys()) for order in ("mdy", "dmy"))
        written = (f"{a}/{b}/{year}" for year, a, b, _ in map(date_parts, (one, other)))
        message = "the log has dates with the day first and with the month first: "
        fix = "export it with one spelling; Excel mixes them when it opens a foreign CSV file"
        raise refusal(message + " and ".join(written), place, fix)
    if not possible:
        return fitting[0]
    best = min(fitting, key=lambda order: max(days[order].values()) - min(days[order].values()))
    rivals = [order for order in fitting if order != "ymd" and days[order] != days[best]]
    if rivals:
        notes.notice(
            f"The log's dates could be read in two ways, and were taken to have {_ORDERS[best]}: "
            f"{min(days[best].values())} to {max(days[best].values())}. If that is wrong, add "
            f"dates: {rivals[0]} under incidents."
        )
    return best
