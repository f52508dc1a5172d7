"""From the stamps of each row to times that can be subtracted."""

from dataclasses import dataclass

import numpy as np

from ecp_audit.load.log.columns import ColumnReader, Columns, first_line
from ecp_audit.load.log.dates import midnights
from ecp_audit.load.log.daylight import Changes, across_a_change, in_order, zone_named
from ecp_audit.load.notes import counted, quoted, refusal
from ecp_audit.schema.column import Floats, Mask
from ecp_audit.schema.log import DAY, HOUR, MINUTE, Moment

# A time of day is taken to follow the call's first moment by up to 18 hours, or else to precede it.
_BEFORE = 6 * HOUR
# Beyond both of these, bad cells are no slips but a spelling that is not understood.
_FEW_BAD, _FEW_BAD_SHARE = 5, 0.02
_SPELLING = (
    "write it as 2026-03-31 14:05:09, 3/31/2026 2:05:09 PM or 31 Mar 2026 14:05; "
    "for a date and a time in two columns, list both"
)


@dataclass(eq=False)
class Shown:
    """Each moment as written, in the order of a call. `bad` marks the cells that make no sense.

    `offsets` has those moments that are written with one.
    """

    times: dict[Moment, Floats]
    offsets: dict[Moment, Floats]
    bad: dict[Moment, Mask]
    dated: bool = False
    hourly: bool = False


def as_shown(reader: ColumnReader, columns: Columns) -> Shown:
    """The stamps are used up."""
    spec, tree, found = reader.spec, reader.tree, Shown({}, {}, {})
    starts = midnights(columns.stamps.values(), spec.dates, tree.place("file"), reader.notes)
    first = next(iter(columns.stamps), None)
    for moment in list(columns.stamps):
        date, clock, offset, bad = columns.stamps.pop(moment)
        names, has_date, has_clock = getattr(spec, moment), date > 0, ~np.isnan(clock)
        time = starts[date]
        bad |= has_date & np.isnan(time)
        check_readable(reader, columns, names, bad, has_date | has_clock, "a time", _SPELLING)
        if moment == first:
            found.dated, found.hourly = bool(has_date.any()), bool(has_clock.any())
            time[:] = time if found.dated else 0
        if has_date.any() and not has_clock.any() and (moment != first or spec.is_timed_by_moments):
            message = f"the column {quoted(names[0])} has dates with no time of day"
            fix = f"list the column of times too, as in {moment}: [{names[0]}, TIME]"
            raise refusal(message, tree.place(moment), fix)
        # Excel writes midnight as a bare date.
        time += np.where(has_date & ~has_clock, 0, clock)
        if moment != first and first:
            is_shared = len(names) > 1 and names[0] in [getattr(spec, m)[0] for m in found.times]
            rows = np.flatnonzero(has_clock & ~bad & (~has_date | is_shared | (not found.dated)))
            start = found.times[first][rows]
            time[rows] = start + (clock[rows] - start + _BEFORE) % DAY - _BEFORE
        found.times[moment], found.bad[moment] = time, bad
        if not np.isnan(offset).all():
            found.offsets[moment] = offset.astype(np.float64) * MINUTE
    return found


def check_readable(
    reader: ColumnReader,
    columns: Columns,
    names: tuple[str, ...],
    bad: Mask,
    filled: Mask,
    kind: str,
    fix: str,
) -> None:
    """A few bad cells get a notice, which does not quote them. Many are an error."""
    if not (wrong := int(bad.sum())):
        return
    line, total = first_line(columns, bad), int((filled | bad).sum())
    title = " with ".join(map(quoted, names))
    if 2 * wrong >= total or wrong > max(_FEW_BAD, _FEW_BAD_SHARE * total):
        text, place = reader.quote(line, names)
        more = f", nor are {wrong - 1:,} more of its cells" * (wrong > 1)
        raise refusal(f"{quoted(text)} in column {title} is not {kind}{more}", place, fix)
    reader.notes.notice(
        f"{columns.sample.label}: column {title} has {counted(wrong, 'cell')} that cannot be read "
        f"as {kind}, first on line {line}."
    )


def steady(
    reader: ColumnReader, columns: Columns, shown: Shown
) -> tuple[dict[Moment, Floats], Floats]:
    """The moments on one clock, and the first of them as the city's clocks showed it."""
    spec, times, offsets = reader.spec, shown.times, shown.offsets
    zone = zone_named(spec.timezone, reader.tree.place("timezone")) if spec.timezone else None
    if not times or np.isnan(first := next(iter(times.values()))).all():
        return times, np.full(len(columns.lines), np.nan)
    if zone and shown.dated:
        changes, readings = Changes.of(zone, list(times.values())), []
        for moment, time in times.items():
            early, late = changes.readings(time)
            if moment in offsets:
                exact = time - offsets[moment]
                early, late = (np.where(np.isnan(exact), each, exact) for each in (early, late))
            readings.append((early, late))
        pivot = list(times).index("arrived") if "arrived" in times else 0
        found = dict(zip(times, in_order(readings, pivot), strict=True))
        return found, changes.shown(next(iter(found.values())))
    if offsets:
        return _by_offsets(reader, columns, shown), first
    if shown.dated and spec.is_timed_by_moments:
        odd = across_a_change(times[spec.clock], times["arrived"])
        if odd.any():
            reader.notes.notice(
                f"{columns.sample.label} has {counted(int(odd.sum()), 'row')} that daylight saving "
                f"seems to put an hour out, first on line {first_line(columns, odd)}. To mend "
                "that, add the city's time zone under incidents, as in timezone: America/Chicago."
            )
    return times, first


def _by_offsets(reader: ColumnReader, columns: Columns, shown: Shown) -> dict[Moment, Floats]:
    found = {}
    for moment, time in shown.times.items():
        found[moment] = time - shown.offsets.get(moment, np.nan)
        if (bare := np.isnan(found[moment]) & ~np.isnan(time)).any():
            text, place = reader.quote(first_line(columns, bare), getattr(reader.spec, moment))
            message = f"{quoted(text)} has no offset from UTC, though other times have one"
            fix = "name its time zone under incidents, as in timezone: America/Chicago"
            raise refusal(message, place, fix)
    if not any(np.nanmax(np.abs(offset)) for offset in shown.offsets.values()):
        reader.notes.notice(
            "The log's times are in UTC, and so are the days and hours shown. For the city's own, "
            "add its time zone under incidents, as in timezone: America/Chicago."
        )
    return found
