"""An incident log, from its file to a `Log`."""

from collections.abc import Sequence

import numpy as np

from ecp_audit.budget import reading
from ecp_audit.load.document import Tree
from ecp_audit.load.log import labels
from ecp_audit.load.log.calls import (
    check_receipts,
    doubt_rows_as_calls,
    earliest,
    number_calls,
    skips_ids,
)
from ecp_audit.load.log.columns import ColumnReader, Columns
from ecp_audit.load.log.moments import as_shown, check_readable, steady
from ecp_audit.load.notes import Notes, figure, quoted, refusal
from ecp_audit.load.shelf import Shelf
from ecp_audit.schema.city import Zones
from ecp_audit.schema.column import Floats
from ecp_audit.schema.incidents import IncidentTable
from ecp_audit.schema.log import HOUR, MINUTE, SECOND, TICKS, Codes, Log

_USUAL_MEDIAN = 20 * SECOND, 3 * HOUR  # A median response outside these suggests a wrong unit.


def read_log(
    spec: IncidentTable,
    tree: Tree,
    shelf: Shelf,
    unit: str,
    zones: Zones | None,
    facilities: Sequence[str],
) -> tuple[Log, list[str]]:
    """The log, and the names of its zones, which are its own if `zones` is None."""
    reading.get()("Reading the log")
    notes, reader = shelf.notes, ColumnReader(spec, tree, shelf)
    unit = spec.response_unit or (unit if unit in TICKS else "s")
    columns = reader.read(unit)
    notes.stop_if_mistaken()
    shown, scored = as_shown(reader, columns), labels.selected(reader, columns)
    received = shown.times.get("received")
    start = next(iter(shown.times.values()), None)
    call = number_calls(reader, columns, start if shown.dated else None)
    if zones is None:
        zone_names, zone = labels.own_zones(reader, columns)
    else:
        zone_names, zone = list(zones.ids), labels.city_zones(reader, columns, zones, scored)
    doubt = doubt_rows_as_calls(reader, columns, call, zone, start)
    if received is not None and spec.id:
        own = received.copy()
        _share_receipts(call, received, offset := shown.offsets.get("received"))
        if offset is None and shown.dated:
            check_receipts(reader, columns, own - received)
    moments, local = steady(reader, columns, shown)
    if spec.is_timed_by_moments:
        response, unreadable = None, shown.bad["arrived"]
        _note_coarse_times(moments["arrived"], notes)
    else:
        response = _response(reader, columns, unit)
        unreadable = response == -np.inf
        response[unreadable] = np.nan
    stations, facility = labels.stations(reader, columns, facilities)
    log = Log(
        sha256=reader.sha256,
        lines=columns.lines,
        call=call,
        call_count=int(call.max()) + 1,
        scored=scored,
        unreadable=unreadable,
        moments=moments,
        local=local,
        dated=shown.dated,
        hourly=shown.hourly,
        response=response,
        zone=zone,
        facility=facility,
        stations=stations,
        unit=labels.units(reader, columns, facility, moments),
        rows_in_doubt=doubt,
        skips_ids=bool(spec.id) and skips_ids(columns, spec.id[-1], local),
        notices=notes.notices,
    )
    return log, zone_names


def _share_receipts(call: Codes, received: Floats, offset: Floats | None) -> None:
    """Give every row its call's earliest receipt, with the offset that it was written in."""
    if offset is None:
        received[:] = earliest(call, received)
        return
    exact = received - np.nan_to_num(offset)
    is_first = exact == (first := earliest(call, exact))
    offset[:] = earliest(call, np.where(is_first, offset, np.nan))
    received[:] = first + np.nan_to_num(offset)


def _note_coarse_times(arrived: Floats, notes: Notes) -> None:
    known = (first := arrived[:1_000])[~np.isnan(first)]
    if len(known) >= 100 and not (known % MINUTE).any():
        notes.notice(
            "The log's times have no seconds, so each response may be out by up to a minute, and "
            "a share within a limit is likely to be overstated."
        )


def _response(reader: ColumnReader, columns: Columns, unit: str) -> Floats:
    spec, response = reader.spec, columns.numbers["response"]
    name, fix = spec.response or "", "write a plain number, or a duration such as 7:30"
    known = np.isfinite(response)
    check_readable(reader, columns, (name,), response == -np.inf, known, "a duration", fix)
    median = float(np.median(response[known])) if known.any() else MINUTE
    typical = f"the median of column {quoted(name)} is {figure(median / TICKS[unit])} {unit}"
    if not _USUAL_MEDIAN[0] <= median <= _USUAL_MEDIAN[1]:
        if not spec.response_unit:
            fix = "say what its numbers are, as in response_unit: s"
            raise refusal(typical, reader.tree.place("response"), fix)
        reader.notes.notice(f"Check response_unit: {typical}.")
    elif not spec.response_unit:
        reader.notes.notice(f"With no response_unit given, {typical}.")
    return response
