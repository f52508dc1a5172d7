"""Telling a file's format from its content."""

import re
from collections.abc import Callable

from ecp_audit.load.formats.archive import Archive
from ecp_audit.load.formats.delimited import Delimited
from ecp_audit.load.formats.jsontables import JsonFile
from ecp_audit.load.formats.layers import Layers, gis_suffix
from ecp_audit.load.formats.parquet import Parquet
from ecp_audit.load.formats.reader import Reader
from ecp_audit.load.formats.workbook import Workbook
from ecp_audit.load.notes import Notes, refusal
from ecp_audit.load.source import Source, as_utf8, with_line_feeds

SETTLE_ENCODING = "name its code page beside file, such as encoding: cp1250"
_JSON = re.compile(rb'\s*\{\s*["}]|\s*\[\s*[\[{]')
_UNREAD = {
    b"\xd0\xcf\x11\xe0": "an old or password-protected Excel file",
    b"\x89HDF": "an HDF5 or OMX file",
    b"ARROW1": "an Arrow or Feather file",
    b"%PDF": "a PDF file",
}


def reader_of(
    source: Source, encoding: str | None, notes: Notes, beside: Callable[[str], Source | None]
) -> Reader:
    """`beside` finds the file of the same name with another suffix."""
    data = source.data
    if data.startswith(b"PK\x03\x04"):
        archive = Archive(source, notes, reader_of)
        return Workbook(source, notes) if archive.is_workbook() else archive
    if data.startswith(b"PAR1"):
        return Parquet(source)
    if gis_suffix(source):
        return Layers(source, beside)
    for start, name in _UNREAD.items():
        if data.startswith(start):
            raise refusal(f"is {name}", source.at(), "save it as CSV, xlsx or Parquet")
    text = as_utf8(source, notes, encoding, SETTLE_ENCODING)
    if _JSON.match(text) or source.path.lower().endswith("json"):
        return JsonFile(source, with_line_feeds(text))
    return Delimited(source, text, notes)
