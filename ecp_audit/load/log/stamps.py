"""Dates and times as dispatch systems spell them.

A column has millions of texts but few *shapes*, which are the texts with every digit made 0. Each
shape is matched once, and its fields are then cut from all of its cells together.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ecp_audit.load.log.hashing import hashed
from ecp_audit.load.tables.numbering import words_of
from ecp_audit.load.tables.spelling import MISSING
from ecp_audit.load.tables.table import Cells, trimmed
from ecp_audit.schema.column import Floats, Indices, Mask
from ecp_audit.schema.log import DAY, SECOND, Codes

# How a date's three numbers are to be taken.
KNOWN, YEAR_LAST, SHORT_YEAR = 1, 2, 3
FIRST_YEAR, _YEARS = 1900, 300
DATE_CODES = _YEARS * 32 * 32 * 4

_NO_TIME = MISSING | {"nat"}
_LONGEST, _USUAL_SHAPES = 64, 4
_MONTHS = (
    "january", "february", "march", "april", "may", "june", "july", "august", "september",
    "october", "november", "december",
)  # fmt: skip
# Hours ahead of UTC. An abbreviation that two countries share still gives true durations.
_ZONES = {
    "z": 0, "utc": 0, "gmt": 0, "bst": 1, "cet": 1, "cest": 2, "est": -5, "edt": -4,
    "cst": -6, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7,
}  # fmt: skip
_TIME = (
    r"(?:(?P<H>00?)[:.h](?P<M>00)(?:[:.](?P<S>00)(?:[.,:](?P<f>0{1,6})0*)?)?"
    r"(?:\s*(?P<half>[ap])\.? ?m\.?)?)"
)
_PACKED_TIME = r"(?P<H>00)(?P<M>00)(?P<S>00)?"
_OFFSET = rf"\s*(?P<zone>{'|'.join(_ZONES)})?(?:(?P<sign>[-+])(?P<OH>00)(?::?(?P<OM>00))?)?"
_DATES = (
    r"(?P<y>0000)[-/. ](?:(?P<m>00?)|(?P<name>[a-z]+))[-/. ](?P<d>00?)",
    r"(?P<a>00?)[-/.] ?(?P<b>00?)[-/.] ?(?P<y>0000|00)",
    r"(?P<d>00?)(?:st|nd|rd|th)?[-/. ]*(?P<name>[a-z]+)[-/., ]*(?P<y>0000|00)",
    r"(?P<name>[a-z]+)[-/. ]+(?P<d>00?)(?:st|nd|rd|th)?[-/, ]+(?P<y>0000|00)",
    r"(?P<y>(?P<a>00)(?P<b>00))(?P<tail>0000)",
)
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*[., ]+)?"
_PATTERNS = (
    *(rf"{_WEEKDAY}{date}(?:(?:[t\s,:_]+|,? at ){_TIME}{_OFFSET})?" for date in _DATES),
    rf"{_DATES[-1]}[t ]?{_PACKED_TIME}{_OFFSET}",
    r"(?P<excel>0{5})(?:[.,](?P<f>0{1,12})0*)?",
    r"(?P<unix>0{10})(?:[.,]?(?P<f>0{3}|0{6})|[.,](?P<f2>0{1,6})0*)?",
    _TIME + _OFFSET,
)
_BARE_TIMES = (r"(?P<bare>0{1,6})", r"(?P<H>00?)\s*(?P<half>[ap])m")
# Programs write a date in one of these years where they have none.
_FILLER_YEARS = (0, 1, 100, 1753, 1899, FIRST_YEAR, 9999)
_EXCEL_1970 = 25_569


class Stamps(NamedTuple):
    """`date` is a `date_code`, or 0. `clock` is the time of day, and `offset` minutes ahead of UTC.

    Both are NaN where they are not written. `bad` marks the cells that make no sense.
    """

    date: Codes
    clock: Floats
    offset: NDArray[np.float32]
    bad: Mask


_Parts = tuple[Any, Any, Any, Any]
"""The fields of `Stamps`, each an array or one value for all."""


def date_code(year: Any, first: Any, second: Any, kind: Any) -> Any:
    """Whether the day or the month comes first is settled later, from the whole log."""
    return (((year - FIRST_YEAR) * 32 + first) * 32 + second) * 4 + kind


def date_parts(code: int) -> tuple[int, int, int, int]:
    return FIRST_YEAR + (code >> 12), code >> 7 & 31, code >> 2 & 31, code & 3


def read_moment(cells: Cells, columns: Sequence[int]) -> Stamps:
    """From one column, or from a column of dates and one of times."""
    if len(columns) == 1:
        return read_stamps(cells, columns[0])
    day, time = read_stamps(cells, columns[0]), read_stamps(cells, columns[1], bare_times=True)
    has_time = ~np.isnan(time.clock)
    bad = time.bad | (has_time & (day.bad | (day.date == 0)))
    return Stamps(day.date * (has_time & ~bad), np.where(bad, np.nan, time.clock), time.offset, bad)


def read_stamps(cells: Cells, column: int, bare_times: bool = False) -> Stamps:
    """With `bare_times`, a date with no time is bad, and a plain number is a time of day.

    The longest of those numbers says whether they are hours, HHMM or HHMMSS, since a spreadsheet
    drops their leading zeros.
    """
    starts = cells.edges[:, column].astype(np.intp) + 1
    lengths, count = cells.edges[:, column + 1] - starts, len(cells)
    words = words_of(cells.data, starts, lengths, _LONGEST)
    digits = words.view(np.uint8) - np.uint8(ord("0"))
    digits *= digits < 10
    shapes = words - digits.view(np.uint64)
    found = Stamps(
        np.zeros(count, np.int32),
        np.full(count, np.nan),
        np.full(count, np.nan, np.float32),
        np.zeros(count, np.bool_),
    )
    matched = []
    for rows in _alike(shapes):
        # Latin-1 keeps one letter for each byte, and so the positions.
        shape = shapes[:, rows[0]].tobytes().rstrip(b"\0").decode("latin-1")
        if len(shape) < _LONGEST and (match := _match(shape, bare_times)):
            matched.append((rows, _Fields(match, digits.view("u8").take(rows, 1).view("u1"))))
        elif trimmed(shape.encode("latin-1").decode(errors="replace")).lower() not in _NO_TIME:
            found.bad[rows] = True
    longest = max((len(fields.text("bare")) for _, fields in matched), default=0)
    for rows, fields in matched:
        parts = fields.stamps(bare_times, 100 ** ((6 - longest) // 2))
        found.date[rows], found.clock[rows], found.offset[rows], found.bad[rows] = parts
    return found


def _alike(shapes: NDArray[np.uint64]) -> Iterator[Indices]:
    """The cells of each shape. Most columns have two or three, which need no sorting."""
    left = np.ones(shapes.shape[1], np.bool_)
    for _ in range(_USUAL_SHAPES):
        same = np.logical_and.reduce(shapes == shapes[:, [left.argmax()]])
        yield np.flatnonzero(same)
        if not (left := left & ~same).any():
            return
    rows = np.flatnonzero(left)
    order = np.argsort(keys := hashed(shapes[:, rows]))
    yield from np.split(rows[order], np.flatnonzero(np.diff(keys[order])) + 1)


@lru_cache(maxsize=1_000)
def _match(shape: str, bare_times: bool) -> re.Match[str] | None:
    # Exports set a no-break space, of two or three bytes, before AM and PM.
    text = shape.replace("\xe2\x80\xaf", "   ").replace("\xc2\xa0", "  ").lower()
    for pattern in (*_BARE_TIMES, *_PATTERNS) if bare_times else _PATTERNS:
        match = re.fullmatch(rf"\s*{pattern}\s*", text, re.ASCII)
        if match and _month(match.groupdict().get("name") or "jan"):
            return match
    return None


def _month(name: str) -> int:
    months = (n for n, month in enumerate(_MONTHS, 1) if len(name) > 2 and month.startswith(name))
    return next(months, 0)


@dataclass(frozen=True, eq=False)
class _Fields:
    """The cells of one shape. `digits` has a row for each eight bytes of the cells."""

    match: re.Match[str]
    digits: NDArray[np.uint8]

    def text(self, name: str) -> str:
        return self.match[name] or "" if name in self.match.re.groupindex else ""

    def number(self, name: str) -> Any:
        if not self.text(name):
            return 0
        start, end = self.match.span(name)
        value = self.digits[start // 8, start % 8 :: 8].astype("i8" if end - start > 4 else "i4")
        for at in range(start + 1, end):
            value *= 10
            value += self.digits[at // 8, at % 8 :: 8]
        return value

    def fraction(self, name: str) -> Any:
        return self.number(name) / 10 ** len(self.text(name))

    def stamps(self, bare_times: bool, padding: int) -> _Parts:
        """A plain number, times `padding`, is HHMMSS."""
        if self.text("excel") or self.text("unix"):
            return self.counted()
        hour, minute, second = map(self.number, "HMS")
        if self.text("bare"):
            hour, minute, second = (
                self.number("bare") * padding // 100**n % 100 for n in (2, 1, 0)
            )
        has_time = self.text("H") or self.text("bare")
        bad: Any = (hour * 100 + minute + (second > 0) > 2400) | (minute > 59) | (second > 60)
        if half := self.text("half"):
            bad = bad | ((hour > 12) & (half == "a"))
            hour = hour % 12 + 12 * (half == "p")
        clock = ((hour * 60 + minute) * 60 + second) * float(SECOND) if has_time else np.nan
        if self.text("f"):
            clock = clock + np.rint(self.fraction("f") * SECOND)
        date, is_filler = self.date()
        if np.any(is_filler) and not bare_times:
            # Excel writes 30 December 1899 before a bare time. Any other filler means no time.
            is_excel = np.isin(self.number("y"), (1899, FIRST_YEAR)) & (clock != 0)
            clock = np.where(is_filler & ~is_excel, np.nan, clock)
        bad = bad | (date < 0) | (bare_times and not has_time)
        if np.any(bad):
            date, clock = np.where(bad, 0, date), np.where(bad, np.nan, clock)
        return date, clock, self.offset(), bad

    def date(self) -> tuple[Any, Any]:
        """The code, which is -1 for nonsense, and whether the year only stands for no date."""
        if not self.text("y"):
            return 0, False
        year, is_short = self.number("y"), len(self.text("y")) == 2
        if self.text("a"):
            first, second = self.number("a"), self.number("b")
            kind: Any = SHORT_YEAR if is_short else YEAR_LAST
        else:
            first, second, kind = (
                _month(self.text("name")) or self.number("m"),
                self.number("d"),
                KNOWN,
            )
        if self.text("tail"):
            # No month is 19 or more, so YYYYMMDD cannot be taken for MMDDYYYY.
            tail = self.number("tail")
            is_last = tail >= FIRST_YEAR
            first, second = np.where(is_last, (first, second), np.divmod(tail, 100))
            year, kind = np.where(is_last, tail, year), np.where(is_last, YEAR_LAST, KNOWN)
        year = year + np.where(year < 70, 2000, 1900) if is_short else year
        code = date_code(year, first, second, kind)
        is_epoch = (code == date_code(1970, 1, 1, kind)) | (
            (year == 1969) & (first * second == 12 * 31)
        )
        is_odd = (year <= FIRST_YEAR) | (year >= FIRST_YEAR + _YEARS) | (first > 31) | (second > 31)
        if not (is_odd := is_odd | is_epoch).any():
            return code, False
        is_filler = is_epoch | np.isin(year, _FILLER_YEARS)
        return np.where(is_odd, is_filler - 1, code), is_filler

    def offset(self) -> Any:
        if sign := self.text("sign"):
            return (self.number("OH") * 60 + self.number("OM")) * (-1 if sign == "-" else 1)
        return _ZONES.get(self.text("zone"), np.nan) * 60

    def counted(self) -> _Parts:
        """Excel's days since 1900, or Unix's seconds since 1970."""
        part = self.fraction("f") + self.fraction("f2")
        if self.text("unix"):
            days, seconds = np.divmod(self.number("unix"), 86_400)
            clock, offset = seconds * SECOND + np.rint(part * SECOND), 0.0
        else:
            # Fewer than nine decimals of a day cannot spell a millisecond.
            tick = SECOND if len(self.text("f")) < 9 else SECOND // 1_000
            days, offset = self.number("excel") - _EXCEL_1970, np.nan
            clock = np.rint(part * DAY / tick) * tick if self.text("f") else np.nan
        day = days.astype("M8[D]")
        month = day.astype("M8[M]")
        year, within = np.divmod(month.astype(np.int64), 12)
        bad = (year < 1) | (year + 1970 >= FIRST_YEAR + _YEARS)
        date = date_code(year + 1970, within + 1, (day - month).astype(np.int64) + 1, KNOWN)
        return np.where(bad, 0, date), np.where(bad, np.nan, clock), offset, bad
