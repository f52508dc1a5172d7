"""Signs that a matrix holds missing data or is in another unit than it says."""

import re
from collections.abc import Sequence

import numpy as np

from ecp_audit.load.matrix.written import METRES, SECONDS, Written
from ecp_audit.load.notes import Notes, counted, figure, listed
from ecp_audit.schema.city import Unit
from ecp_audit.schema.column import Floats, Mask
from ecp_audit.schema.times import TravelTimes

_BLOCK_CELLS = 1 << 16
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


def check_values(written: Written, inhabited: Mask, notes: Notes) -> None:
    """Look for zeros and large values that stand for no data. `inhabited` is by matrix row."""
    values = written.values
    if not values.size:
        return
    largest = _largest_below(values, np.inf)
    ids = written.zones.roster.ids
    rows = np.flatnonzero((largest == 0) & inhabited)
    rows = rows[np.count_nonzero(values[rows] == 0, axis=1) > 1]
    if len(rows):
        text = (
            f"{written.label} puts {counted(len(rows), 'zone')} at 0 from every facility, which "
            f"looks like missing data: {listed(sorted(ids[row] for row in rows.tolist()))}"
        )
        fix = "if 0 means no data, fill in the times or add unreachable: [0]"
        if min(len(rows), values.shape[1]) >= _TOO_MANY_ZEROS:
            notes.mistake(text, written.zones.roster.place(int(rows[0])), fix)
        else:
            notes.notice(f"{text}. The zeros were read as times; {fix}.")
    _check_zero_facilities(written, written.facilities.roster.ids, notes)
    _check_marker(written, float(largest.max()), notes)


def _largest_below(values: Floats, bound: float) -> Floats:
    """Each row's largest value under the bound, or -1."""
    largest: Floats = values.max(axis=1)
    rows = np.flatnonzero(largest >= bound)
    for part in np.array_split(rows, max(1, len(rows) * values.shape[1] // _BLOCK_CELLS)):
        block = values[part]
        largest[part] = np.where(block < bound, block, -1).max(axis=1)
    return largest


def _check_zero_facilities(written: Written, ids: Sequence[str], notes: Notes) -> None:
    values = written.values
    columns = np.flatnonzero(~values[:_TOO_MANY_ZEROS].any(axis=0))
    if len(values) > 2 and (
        names := sorted(ids[c] for c in columns.tolist() if not values[:, c].any())
    ):
        notes.notice(
            f"{written.label} puts {counted(len(names), 'facility')} at 0 from every zone, which "
            f"looks like missing data: {listed(names)}. The zeros were read as times."
        )


def looks_like_marker(value: float) -> bool:
    return value >= 1e9 or _MARKER.fullmatch(f"{value:.15g}") is not None


def _check_marker(written: Written, largest: float, notes: Notes) -> None:
    if not looks_like_marker(largest):
        return
    text = f"{largest:.15g}"
    count = np.count_nonzero(written.values == largest)
    if count > 2 or largest > 1.5 * _largest_below(written.values, largest).max():
        notes.notice(
            f"{written.label} has {text} in {counted(int(count), 'cell')}, which looks like a "
            f"marker but was read as a time. If it means no route, add unreachable: [{text}]."
        )


def check_unit(travel: TravelTimes, inhabited: Mask, written: Unit, notes: Notes) -> None:
    """Notice a usual trip that is far too long or too short for the unit it was read in."""
    nearest = travel.dense.values.min(axis=1)[inhabited]
    nearest = np.sort(nearest[np.isfinite(nearest) & (nearest > 0)])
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
