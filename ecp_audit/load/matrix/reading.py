"""Choosing the reader for a matrix."""

from ecp_audit.errors import Place
from ecp_audit.load.formats.frames import Frame
from ecp_audit.load.formats.jsontables import JsonFile
from ecp_audit.load.matrix.inline import read_inline
from ecp_audit.load.matrix.long import read_long
from ecp_audit.load.matrix.routing import read_response
from ecp_audit.load.matrix.unlabelled import read_array, with_ids
from ecp_audit.load.matrix.wide import read_wide
from ecp_audit.load.matrix.written import MatrixContext, Written
from ecp_audit.load.notes import refusal
from ecp_audit.load.shelf import Shelf, table_from
from ecp_audit.schema.instance import InlineTimes, MatrixTable


def read_matrix(spec: MatrixTable | InlineTimes, context: MatrixContext, shelf: Shelf) -> Written:
    if not isinstance(spec, MatrixTable):
        return read_inline(spec, context)
    reader = shelf.reader(spec, context.tree.place("file"))
    named = [name for name in (spec.zone, spec.facility, spec.pair, spec.value) if name]
    if isinstance(reader, JsonFile) and not named and not reader.is_table:
        return read_response(reader, spec, context)
    if isinstance(reader, Frame) and reader.is_array and not named:
        return read_array(reader, spec, context)
    table = table_from(reader, spec, named)
    if isinstance(reader, Frame) and not named:
        table = with_ids(reader, table, context)
    if table.short_rows:
        message = f"this row has fewer cells than the header's {len(table.header)}"
        fix = "fill it out, with empty cells for no route; check that the file is not cut short"
        raise refusal(message, Place(table.path, table.short_rows[0]), fix)
    return (read_long if spec.value else read_wide)(table, spec, context)
