"""A routing engine's table response, in the shape that OSRM and Mapbox share.

It holds no ids: rows and columns are the zones and facilities in the order they were written.
"""

from typing import Any

import numpy as np

from ecp_audit.load.matrix.written import SECONDS, MatrixContext, MatrixIds, Written, read_times
from ecp_audit.load.notes import counted, quoted, refusal
from ecp_audit.load.source import Source
from ecp_audit.load.tables.jsontext import cell_text, parse_json
from ecp_audit.load.tables.table import Cells, Table
from ecp_audit.schema.column import Floats
from ecp_audit.schema.instance import MatrixTable


def read_response(
    source: Source, text: bytes, spec: MatrixTable, context: MatrixContext
) -> Written:
    content = parse_json(source, text)
    key = "durations" if context.unit in SECONDS else "distances"
    rows = _rows(content, key, source)
    zones, facilities = context.zones, context.facilities
    if facilities is None:
        fix = "list the facilities, in the order that they were sent to the routing engine"
        raise refusal(f"{source.label} holds no facility ids", context.tree.place("file"), fix)
    zones_down = _zones_are_rows((len(rows), len(rows[0])), spec, context, source)
    down, across = (zones, facilities) if zones_down else (facilities, zones)
    header = list(across.ids)
    line = text.count(b"\n", 0, max(0, text.find(key.encode()))) + 1
    texts = ((line, [cell_text(value) or "null" for value in row]) for row in rows)
    table = Table(
        source.path, source.label, header, line, Cells.pack(texts, len(header), source.at())
    )
    unit = spec.unit or ("s" if key == "durations" else "m")
    spec = spec.model_copy(update={"unreachable": (*spec.unreachable, "null"), "unit": unit})
    numbers, unit = read_times(table, range(len(header)), spec, context.unit, context.notes)
    context.notes.notice(
        f"{source.label} holds no ids, so its {'rows' if zones_down else 'columns'} were taken "
        "to be the zones, and the others the facilities, in the order they are listed."
    )
    waypoints = _waypoints(content, "sources"), _waypoints(content, "destinations")
    axes, cells = (
        (MatrixIds.joining(down), MatrixIds.joining(across)),
        (numbers.values, numbers.long_text),
    )
    written = Written(source.label, *axes, *cells, unit, waypoints=waypoints)
    return written if zones_down else written.transposed()


def _rows(content: Any, key: str, source: Source) -> list[list[Any]]:
    content = content if isinstance(content, dict) else {}
    if (code := cell_text(content.get("code", "Ok"))).lower() != "ok":
        message = f"is a routing engine's error, not a table: {quoted(code)}"
        raise refusal(message, source.at(1), "request the table again")
    rows = content.get(key)
    if not isinstance(rows, list) or not rows:
        fix = f"save a table response with {key}, which the instance's unit calls for"
        raise refusal(f"is JSON, but has no {key}", source.at(1), fix)
    for number, row in enumerate(rows, 1):
        if not isinstance(row, list) or not row or len(row) != len(rows[0]):
            message = f"row {number} of its {key} is not a list as long as the first"
            raise refusal(message, source.at(), "request the table again")
    return rows


def _zones_are_rows(
    shape: tuple[int, int], spec: MatrixTable, context: MatrixContext, source: Source
) -> bool:
    wanted = len(context.zones.ids), len(context.facilities.ids if context.facilities else ())
    down = shape == wanted and spec.rows != "facilities"
    across = shape == wanted[::-1] and spec.rows != "zones"
    if down and across and shape != (1, 1):
        message = f"{source.label} is square, so its sources could be the zones or the facilities"
        raise refusal(message, context.tree.place(), "add rows: zones or rows: facilities")
    if not down and not across:
        message = (
            f"has {counted(shape[0], 'source')} and {counted(shape[1], 'destination')}, for "
            f"{counted(wanted[0], 'zone')} and {counted(wanted[1], 'facility')}"
        )
        fix = "request the table for exactly these zones and facilities, and check rows"
        raise refusal(message, source.at(), fix)
    return down


def _waypoints(content: dict[str, Any], key: str) -> Floats | None:
    """Where the engine says each source or destination lies, if it says."""
    try:
        points = np.array([point["location"] for point in content[key]], np.float64)
    except (KeyError, TypeError, ValueError):
        return None
    return points if points.shape[1:] == (2,) and (np.abs(points) <= 180).all() else None
