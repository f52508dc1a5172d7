"""Choosing the reader for a matrix."""

from ecp_audit.load.matrix.inline import read_inline
from ecp_audit.load.matrix.long import read_long
from ecp_audit.load.matrix.wide import read_wide
from ecp_audit.load.matrix.written import MatrixContext, Written
from ecp_audit.load.notes import refusal
from ecp_audit.load.tables.shelf import Shelf, is_json
from ecp_audit.schema.instance import InlineTimes, MatrixTable


def read_matrix(spec: MatrixTable | InlineTimes, context: MatrixContext, shelf: Shelf) -> Written:
    if not isinstance(spec, MatrixTable):
        return read_inline(spec, context)
    source = shelf.source(spec, context.tree.place("file"))
    text = shelf.text(source, spec)
    if text is not None and is_json(source, text) and not (spec.zone or spec.facility):
        from ecp_audit.load.matrix.routing import read_response

        return read_response(source, text, spec, context)
    named = [name for name in (spec.zone, spec.facility, spec.value) if name]
    table = shelf.parse(source, text, spec, named)
    if table.short_rows:
        message = f"this row has fewer cells than the header's {len(table.header)}"
        fix = "fill it out, with empty cells for no route; check that the file is not cut short"
        raise refusal(message, source.at(table.short_rows[0]), fix)
    return (read_long if spec.value else read_wide)(table, spec, context)
