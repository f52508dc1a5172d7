"""Signs that a matrix holds missing data or is in another unit than it says."""

import re

import numpy as np

from ecp_audit.load.matrix.written import METRES, SECONDS, Written
from ecp_audit.load.notes import Notes, counted, figure, listed
from ecp_audit.schema.city import Unit
from ecp_audit.schema.column import Floats, Indices, Mask
from ecp_audit.schema.times import TravelTimes

_MARKER = re.compile(r"9{3,}(\.9+)?|10{4,}|32767|65535|2147483647|4294967295")
# No town has this many zones that are each at the door of this many facilities.
_TOO_MANY_ZEROS = 10
# Each unit's plausible range for the usual trip to the nearest facility, in seconds or metres,
# and the unit to suspect below and above it.
_USUAL = {
    "min": (15, 100 * 60, "hours", "seconds"),
    "s": (30, 6 * 3600, "minutes", "milliseconds"),
    "km": (0, 300_000, "", "metres"),
    "mi": (0, 480_000, "", "metres or feet"),
    "m": (30, 1_000_000, "kilometres or miles", "a smaller unit"),
}


def check_zeros(
    travel: TravelTimes,
    written: Written,
    rows: Indices,
    columns: Indices,
    inhabited: Mask,
    notes: Notes,
) -> None:
    """Look for zeros that stand for no data. `rows` and `columns` lead back to the matrix."""
    zeros = np.flatnonzero(travel.values == 0)
    zones, counts = np.unique(travel.zones_of(zeros), return_counts=True)
    zones = zones[(counts > 1) & (travel.values[travel.starts[zones + 1] - 1] == 0)]
    if len(blank := np.sort(rows[zones[inhabited[zones]]])):
        roster = written.zones.roster
        text = (
            f"{written.label} puts {counted(len(blank), 'zone')} at 0 from every facility, which "
            f"looks like missing data: {listed(sorted(roster.at(blank)))}"
        )
        fix = "if 0 means no data, fill in the times or add unreachable: [0]"
        if min(len(blank), len(written.facilities.found)) >= _TOO_MANY_ZEROS:
            notes.mistake(text, roster.place(int(blank[0])), fix)
        else:
            notes.notice(f"{text}. The zeros were read as times; {fix}.")
    counts = np.bincount(travel.facilities[zeros], minlength=len(columns))
    if (named := np.count_nonzero(rows >= 0)) > 2 and len(blank := columns[counts == named]):
        names = sorted(written.facilities.roster.at(blank))
        notes.notice(
            f"{written.label} puts {counted(len(names), 'facility')} at 0 from every zone, which "
            f"looks like missing data: {listed(names)}. The zeros were read as times."
        )


def looks_like_marker(value: float) -> bool:
    return value >= 1e9 or _MARKER.fullmatch(f"{value:.15g}") is not None


def stands_apart(values: Floats, largest: float) -> bool:
    """Whether it is half as long again as the next time, as the longest real trip seldom is."""
    return bool(largest > 1.5 * values.max(initial=0, where=values < largest))


def check_marker(values: Floats, label: str, notes: Notes) -> None:
    """Look for a large value that stands for no route."""
    if not looks_like_marker(largest := float(values.max(initial=0))):
        return
    text, count = f"{largest:.15g}", np.count_nonzero(values == largest)
    if count > 2 or stands_apart(values, largest):
        notes.notice(
            f"{label} has {text} in {counted(int(count), 'cell')}, which looks like a "
            f"marker but was read as a time. If it means no route, add unreachable: [{text}]."
        )


def check_unit(travel: TravelTimes, inhabited: Mask, written: Unit, notes: Notes) -> None:
    """Notice a usual trip that is far too long or too short for the unit it was read in."""
    nearest = travel.values[travel.starts[:-1][inhabited & (np.diff(travel.starts) > 0)]]
    nearest = np.sort(nearest[nearest > 0])
    if not len(nearest):
        return
    usual = float(nearest[len(nearest) // 2])
    least, most, larger, smaller = _USUAL[written]
    size = usual * float(SECONDS.get(written) or METRES[written])
    if not least <= size <= most:
        notes.notice(
            f"The usual zone is {figure(round(usual, 3))} {written} from its nearest facility. "
            f"Are the travel times in {larger if size < least else smaller}? "
            "A table's own unit goes under travel_times, as in unit: s."
        )
