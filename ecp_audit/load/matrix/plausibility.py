"""Signs that a matrix holds missing data or is in another unit than it says."""

import numpy as np

from ecp_audit.load.matrix.markers import looks_like_marker, stands_apart
from ecp_audit.load.matrix.written import METRES, SECONDS, Written
from ecp_audit.load.notes import Notes, counted, figure, listed
from ecp_audit.schema.column import Indices, Mask
from ecp_audit.schema.instance import TableUnit
from ecp_audit.schema.times import TravelTimes

_SPIKE = 4  # No real trips tie at this many times the length of all others.
# No town has this many zones that are each at the door of this many facilities.
_TOO_MANY_ZEROS = 10
# Each unit's plausible range for the usual trip to the nearest facility, in seconds or metres,
# and the unit to suspect below and above it.
_USUAL = {
    "min": (15, 100 * 60, "hours", "seconds"),
    "s": (30, 6 * 3600, "minutes", "milliseconds"),
    "h": (0, 8 * 3600, "", "minutes"),
    "ms": (30, 6 * 3600, "seconds", "a smaller unit"),
    "ft": (30, 1_000_000, "miles", "a smaller unit"),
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


def check_marker(travel: TravelTimes, label: str, notes: Notes) -> None:
    """Look for a large value that stands for no route, or for the end of a search."""
    values, longest = travel.values, travel.starts[1:][np.diff(travel.starts) > 0] - 1
    largest = float(values[longest].max(initial=0))
    text, count = f"{largest:.15g}", np.count_nonzero(values == largest)
    if looks_like_marker(largest):
        is_odd = count > 2 or stands_apart(values, largest)
    else:
        is_odd = count > 2 and largest > _SPIKE * values.max(initial=0, where=values < largest) > 0
    if is_odd:
        notes.notice(
            f"{label} has {text} in {counted(int(count), 'cell')}, which looks like a "
            f"marker but was read as a time. If it means no route, add unreachable: [{text}]."
        )


def check_unit(travel: TravelTimes, inhabited: Mask, written: TableUnit, notes: Notes) -> None:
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
