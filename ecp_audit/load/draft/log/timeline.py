"""Which columns of a table are dates and times, and whether that makes it a log."""

import re
from dataclasses import dataclass
from functools import cached_property
from itertools import permutations

import numpy as np

from ecp_audit.load.draft.choosing import points
from ecp_audit.load.draft.clues import DESTINATION, ORIGIN
from ecp_audit.load.draft.log import clues
from ecp_audit.load.draft.profile import Profile, Sheet
from ecp_audit.load.log.stamps import Stamps, date_parts, read_stamps
from ecp_audit.load.vocabulary import PEOPLE
from ecp_audit.schema.column import Floats
from ecp_audit.schema.log import DAY, HOUR, MINUTE, Moment

MOST_COLUMNS = 300  # A wider table is a matrix.
_NUMBER = re.compile(r"[0-9]*[.,]?[0-9]*")
_YEARS = range(1980, 2100)
_ONE_CALL = 4 * HOUR  # Most calls are over by then.
_MOST = 0.8  # A log has slips, so a test need only hold in this share of its rows.


@dataclass(frozen=True, eq=False)
class Timed:
    """A column of dates, of times of day, or of both. `is_bare` times are as in 7 or 0715."""

    column: Profile
    stamps: Stamps
    is_bare: bool = False

    @property
    def title(self) -> str:
        return self.column.title

    @cached_property
    def is_dated(self) -> bool:
        return bool(self.stamps.date.any())

    @cached_property
    def clock(self) -> Floats:
        return self.stamps.clock - np.nan_to_num(self.stamps.offset).astype(np.float64) * MINUTE

    @cached_property
    def has_clock(self) -> bool:
        """A date is often written with one time of day throughout."""
        known = self.stamps.clock[~np.isnan(self.stamps.clock)]
        return bool(known.any() and (len(known) < 10 or np.ptp(known) > 0))

    @property
    def is_duration(self) -> bool:
        """As in 00:12:30. Calls do not all come just after midnight."""
        known = self.clock[~np.isnan(self.clock)]
        return not self.is_dated and len(known) > 30 and bool((known < 2 * HOUR).mean() >= _MOST)

    def is_finer_than(self, tick: int) -> bool:
        return bool(np.nansum(self.stamps.clock % tick))

    def points(self, moment: Moment) -> float:
        return points(self.title, {clues.NO_MOMENT: -1, **clues.MOMENT[moment]})

    @cached_property
    def is_unnamed(self) -> bool:
        is_known = any(self.points(moment) > 0 for moment in clues.MOMENT)
        return not (is_known or self.column.is_named(clues.NO_MOMENT))

    def lags(self, earlier: "Timed") -> Floats:
        """By the time of day alone, so that the order of day and month need not be known."""
        lags = (self.clock - earlier.clock + DAY / 2) % DAY - DAY / 2
        return lags[~np.isnan(lags)]

    def follows(self, earlier: "Timed") -> bool:
        lags = self.lags(earlier)
        return bool(len(lags) and (lags >= 0).mean() >= _MOST and np.median(lags) < _ONE_CALL)

    def is_after(self, earlier: "Timed") -> bool:
        return self.follows(earlier) and not earlier.follows(self)

    def is_like(self, other: "Timed") -> bool:
        pairs = (self.clock, other.clock), (self.stamps.date, other.stamps.date)
        compared = pairs[: 1 + (self.is_dated and other.is_dated)]
        return all(np.array_equal(one, two, equal_nan=True) for one, two in compared)


class Timeline:
    """`times` have a time of day, and `dates` have none. `responses` are named as durations."""

    def __init__(self, sheet: Sheet) -> None:
        self.sheet = sheet
        self.columns = [c for c in sheet.columns if c.title and len(sheet.columns) <= MOST_COLUMNS]
        found = [timed for column in self.columns if (timed := _timed(column))]
        self.responses = [
            column
            for column in self.columns
            if points(column.title, *clues.RESPONSE) > 1
            and column.numbers is not None
            and not any(each.column is column and _is_moment(each, found) for each in found)
        ]
        found = [each for each in found if each.column not in self.responses]
        self.times = [each for each in found if each.has_clock and not each.is_duration]
        self.dates = [each for each in found if each.is_dated and not each.has_clock]
        self.others = [c for c in self.columns if all(each.column is not c for each in found)]

    def is_log(self, is_alone: bool) -> bool:
        """A table of places can have times too, as of its last edit, and so can a table of trips.

        One that `is_alone` can be nothing else, so any time of day will do.
        """
        has_id = any(points(column.title, clues.CALL_ID) for column in self.others)
        if is_alone and (self.times or self.responses) and (has_id or self._is_dated()):
            return True
        has_ends = all(
            any(column.is_named(f"^({end})( (id|zone|name))?$") for column in self.others)
            for end in (ORIGIN, DESTINATION)
        )
        if not has_id and (has_ends or any(column.is_named(PEOPLE) for column in self.others)):
            return False
        times = [each for each in self.times if not each.column.is_named(clues.NO_MOMENT)]
        starts: tuple[Moment, ...] = ("received", "dispatched", "en_route")
        ends = [each for each in times if each.points("arrived") > 0]
        begins = [each for each in times if any(each.points(moment) > 0 for moment in starts)]
        if any(end.is_after(begin) for end in ends for begin in begins):
            return True
        dated = [each for each in times if each.is_dated]
        if sum(one.is_after(other) for one, other in permutations(dated, 2)) >= 3:
            return True
        calls = [each for each in (*times, *self.dates) if each.points("received") > 0]
        return bool(self.responses) and any(
            has_id or (each.is_dated and len(each.column.distinct) > 1) for each in calls
        )

    def _is_dated(self) -> bool:
        named = (each.points("received") > 0 for each in (*self.times, *self.dates))
        return any(named) or sum(each.is_dated for each in self.times) > 1


def _timed(column: Profile) -> Timed | None:
    """Plain numbers need a name to be times, since any ZIP code spells a day in Excel."""
    cells = column.table.cells
    spread = cells.take(slice(None, None, 1 + len(cells) // 200)).column(column.index)
    texts = [text for text in spread if any(map(str.isdigit, text))]
    is_number = all(_NUMBER.fullmatch(text) for text in texts)
    is_named = column.is_named(clues.DATE_OR_TIME) or any(
        points(column.title, table) > 3 for table in clues.MOMENT.values()
    )
    if not texts or (is_number and (not is_named or points(column.title, clues.CALL_ID))):
        return None
    for is_bare in (False, True)[: 1 + is_number]:
        stamps = read_stamps(cells, column.index, is_bare)
        found = Timed(column, stamps, is_bare)
        read = np.count_nonzero((stamps.date > 0) | ~np.isnan(stamps.clock))
        if not read or read < _MOST * (read + stamps.bad.sum()):
            continue
        if found.is_dated:
            if (
                not is_number
                or date_parts(int(np.median(stamps.date[stamps.date > 0])))[0] in _YEARS
            ):
                return found
        elif not is_bare or found.is_finer_than(HOUR) or column.is_named(clues.HOUR):
            return found
    return None


def _is_moment(timed: Timed, every: list[Timed]) -> bool:
    """`Response time` may be when the unit set off, or how long it took."""
    others = (each for each in every if each is not timed and each.has_clock)
    is_long = np.nanmedian(timed.clock) > HOUR if timed.has_clock else False
    return timed.is_dated or bool(is_long and any(map(timed.follows, others)))
