"""A long table: one row for each zone and facility, with their time."""

import numpy as np

from ecp_audit.load.ids import Roster
from ecp_audit.load.matrix.written import (
    MatrixContext,
    MatrixIds,
    Written,
    enforce_size,
    read_times,
)
from ecp_audit.load.notes import MOST_SHOWN, Notes, quoted
from ecp_audit.load.tables.table import Positions, Table
from ecp_audit.schema.column import Indices
from ecp_audit.schema.instance import MatrixTable


def read_long(table: Table, spec: MatrixTable, context: MatrixContext) -> Written:
    notes, lookup = context.notes, Notes()
    columns = []
    for key in ("zone", "facility", "value"):
        with lookup.gathering():
            columns.append(table.require(getattr(spec, key), context.tree.place(key)))
    if len(set(columns)) < len(columns):
        fix = "name three different columns"
        lookup.mistake("zone, facility and value share a column", context.tree.place(), fix)
    lookup.stop_if_mistaken()
    zones, rows = _axis(table, columns[0], context.zones)
    facilities, places = _axis(table, columns[1], context.facilities)
    if spec.ignore_extra:
        kept = np.flatnonzero((zones.found >= 0)[rows] & (facilities.found >= 0)[places])
        table, rows, places = table.take(kept), rows[kept], places[kept]
    enforce_size(len(rows), table.at())
    numbers, unit = read_times(table, columns[2:], spec, context.unit, notes)
    _note_repeats(table, columns, rows * np.int64(len(facilities.found)) + places, notes)
    cells = numbers.values, numbers.long_text
    return Written(table.label, zones, facilities, *cells, unit, (rows, places))


def _axis(table: Table, column: int, known: Roster | None) -> tuple[MatrixIds, Positions]:
    ids, codes = table.cells.categories(column)
    places = table.places
    roster = Roster(ids, lambda index: places[int((codes == index).argmax())])
    return MatrixIds.joining(roster, known), codes


def _note_repeats(table: Table, columns: list[int], pairs: Indices, notes: Notes) -> None:
    ranked = np.sort(pairs, kind="stable")
    if (ranked[1:] != ranked[:-1]).all():
        return
    order = np.argsort(pairs, kind="stable")
    for at in np.flatnonzero(np.diff(pairs[order]) == 0)[:MOST_SHOWN]:
        first, second = order[at : at + 2].tolist()
        zone, facility = (quoted(table.cells.text(second, column)) for column in columns[:2])
        message = f"zone {zone} and facility {facility} are also on line {table.at(first).line}"
        notes.mistake(message, table.at(second), "keep one row for each pair")
