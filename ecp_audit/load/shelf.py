"""Opening the tables that an instance names. Each file is read once, and its hash kept."""

import os
from collections.abc import Collection, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path

from ecp_audit.errors import Place
from ecp_audit.load import limits
from ecp_audit.load.formats.delimited import line_limit
from ecp_audit.load.formats.detection import reader_of
from ecp_audit.load.formats.frames import Frame
from ecp_audit.load.formats.reader import Reader
from ecp_audit.load.notes import Notes, refusal
from ecp_audit.load.source import Source, read_source
from ecp_audit.load.tables.census import without_labels
from ecp_audit.load.tables.spelling import Mark
from ecp_audit.load.tables.table import Table
from ecp_audit.schema.tables import TableFile

_MARKS: dict[str | None, Mark] = {"point": ".", ".": ".", "comma": ",", ",": ","}


class Shelf:
    """`frames` are tables in memory, by the names that stand in for them."""

    def __init__(
        self, folder: Path, notes: Notes, frames: Mapping[str, Frame] | None = None
    ) -> None:
        self.folder, self.notes, self.frames = folder, notes, frames or {}
        self.sources: dict[Path, Source] = {}

    def only(self, sources: Collection[Source]) -> "Shelf":
        """A shelf to read these from later, which keeps no other table and adds no notice."""
        shelf = Shelf(self.folder, Notes())
        shelf.sources = {path: each for path, each in self.sources.items() if each in sources}
        return shelf

    def locate(self, name: str) -> Path:
        """Backslashes count as slashes, so that an instance written on Windows opens anywhere."""
        return self.folder / name.replace("\\", "/")

    def relative(self, path: Path) -> str:
        """The path from the instance's folder."""
        try:
            return Path(os.path.relpath(path, self.folder)).as_posix()
        except ValueError:
            return path.as_posix()

    def reader(self, spec: TableFile, named_at: Place | None) -> Reader:
        if spec.file in self.frames:
            return self.frames[spec.file]
        source = self.source(self.locate(spec.file), spec, named_at)
        return reader_of(source, spec.encoding, self.notes, partial(self.beside, spec, named_at))

    def beside(self, spec: TableFile, named_at: Place | None, suffix: str) -> Source | None:
        """The file of the same name with another suffix."""
        paths = map(self.locate(spec.file).with_suffix, (suffix, suffix.upper()))
        return next((self.source(path, spec, named_at) for path in paths if path.is_file()), None)

    def table(self, spec: TableFile, named_at: Place, wanted: Collection[str] = ()) -> Table:
        """`wanted` are the column names that help to tell the header from titles."""
        return table_from(self.reader(spec, named_at), spec, wanted)

    def source(self, path: Path, spec: TableFile, named_at: Place | None) -> Source:
        if path not in self.sources:
            is_namesake = any(other.name == path.name for other in self.sources)
            label = self.relative(path) if is_namesake else path.name
            self.sources[path] = read_source(
                path, label, limits.TABLE_BYTES, named_at, line_limit(spec)
            )
        return self.sources[path]


def table_from(reader: Reader, spec: TableFile, wanted: Collection[str] = ()) -> Table:
    """A table with at least one row."""
    table = without_labels(reader.table(spec, wanted))
    if not len(table.cells):
        fix = "add its rows or, if the header is on another line, set header_row"
        raise refusal("has no rows below its header", table.at(), fix)
    return replace(table, decimal=_MARKS.get(spec.decimal))
