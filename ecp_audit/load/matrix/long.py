"""A long table: one row for each zone and facility, with their time."""

import numpy as np

from ecp_audit.load.ids import Roster
from ecp_audit.load.matrix.diagonal import with_own_zones
from ecp_audit.load.matrix.pairs import split_pairs
from ecp_audit.load.matrix.written import (
    MatrixContext,
    MatrixIds,
    Written,
    enforce_size,
    read_times,
)
from ecp_audit.load.notes import MOST_SHOWN, Notes, quoted
from ecp_audit.load.tables.table import Positions, Table
from ecp_audit.schema.instance import MatrixTable

Axis = tuple[MatrixIds, Positions]
"""The ids of one column, and each row's among them."""


def read_long(table: Table, spec: MatrixTable, context: MatrixContext) -> Written:
    notes = context.notes
    *keys, value = _columns(table, spec, context)
    if spec.pair:
        known = {*context.zones.ids, *(context.facilities.ids if context.facilities else ())}
        ends = split_pairs(table.cells.column(keys[0]), known)
        ends = ends if spec.origins == "zones" else ends[::-1]
    else:
        ends = [table.cells.categories(column) for column in keys]
    zones, rows = _axis(table, *ends[0], context.zones, spec)
    facilities, places = _axis(table, *ends[1], context.facilities, spec)
    del ends
    if spec.ignore_extra:
        kept = np.flatnonzero((zones.found >= 0)[rows] & (facilities.found >= 0)[places])
        table, rows, places = table.take(kept), rows[kept], places[kept]
    enforce_size(len(rows), table.at())
    numbers, unit = read_times(table, [value], spec, context.unit, notes)
    cells = numbers.values, numbers.long_text
    written = Written(table.label, zones, facilities, *cells, unit, (rows, places))
    _note_repeats(table, written, rows, places, notes)
    return with_own_zones(written, spec, context)


def _columns(table: Table, spec: MatrixTable, context: MatrixContext) -> list[int]:
    lookup, columns = Notes(), []
    for key in ("pair", "value") if spec.pair else ("zone", "facility", "value"):
        with lookup.gathering():
            columns.append(table.require(getattr(spec, key), context.tree.place(key)))
    if len(set(columns)) < len(columns):
        fix = "name three different columns"
        lookup.mistake("zone, facility and value share a column", context.tree.place(), fix)
    lookup.stop_if_mistaken()
    return columns


def _axis(
    table: Table, ids: list[str], codes: Positions, known: Roster | None, spec: MatrixTable
) -> Axis:
    places = table.places
    roster = Roster(ids, lambda index: places[int((codes == index).argmax())])
    return MatrixIds.joining(roster, known, spec.repair_ids), codes


def _note_repeats(
    table: Table, written: Written, rows: Positions, places: Positions, notes: Notes
) -> None:
    pairs = rows * np.int64(len(written.facilities.found)) + places
    ranked = np.sort(pairs)
    if (ranked[1:] != ranked[:-1]).all():
        return
    order = np.argsort(pairs, kind="stable")
    for at in np.flatnonzero(np.diff(pairs[order]) == 0)[:MOST_SHOWN]:
        first, second = order[at : at + 2].tolist()
        zone = quoted(written.zones.roster.ids[rows[second]])
        facility = quoted(written.facilities.roster.ids[places[second]])
        message = f"zone {zone} and facility {facility} are also {table.at(first).within}"
        notes.mistake(message, table.at(second), "keep one row for each pair")
