"""CSV and TSV. Clean files are split by NumPy, and all others by the csv module."""

import csv
import io
import re
from collections import Counter
from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from ecp_audit.errors import InputError
from ecp_audit.load import limits
from ecp_audit.load.formats.splitting import split_clean
from ecp_audit.load.notes import Notes, refusal
from ecp_audit.load.source import CHUNK_BYTES, Source, in_chunks, measure, with_line_feeds
from ecp_audit.load.tables.layout import (
    SAMPLE_ROWS,
    even_rows,
    find_header,
    is_blank,
    without_footer,
)
from ecp_audit.load.tables.table import Cells, Row, Table
from ecp_audit.schema.incidents import IncidentTable
from ecp_audit.schema.instance import MatrixTable
from ecp_audit.schema.tables import TableFile

# In a tie the earlier wins: commas are the likeliest to stand inside values.
_DELIMITERS = "\t;|,"
_SEARCHED_LINES = 10_000  # Excel can leave many blank rows above a table.
_SAMPLE_CELLS = 30_000  # A few rows of a very wide table show as much as many of a narrow one.
_NUMBER = re.compile(r'[ "]*-?[0-9][0-9.,:]*[ "]*')
_DECLARATION = re.compile(rb'"?sep=([,;|\t])"?[,;\t]*\r?\n', re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Delimited:
    """`text` is the source in UTF-8."""

    source: Source
    text: bytes
    notes: Notes

    def sheets(self) -> list[str]:
        return []

    def table(self, spec: TableFile, wanted: Collection[str]) -> Table:
        source, text = self.source, with_line_feeds(self.text)
        measure(in_chunks(io.BytesIO(text)), limits.TABLE_BYTES, line_limit(spec), source.at())
        data, head, body = opened(source, text, spec, wanted)
        return without_footer(filled(head, source, data, body), self.notes)


def opened(
    source: Source, data: bytes, spec: TableFile, wanted: Collection[str]
) -> tuple[bytes, Table, int]:
    """The text, its table with no rows yet, and the line of the first row, or else 0."""
    delimiter = (spec.delimiter or "").replace("tab", "\t")
    if declared := _DECLARATION.match(data):
        delimiter, data = delimiter or declared[1].decode(), data[declared.end() - 1 :]
    delimiter = delimiter or max(_DELIMITERS, key=lambda each: _evenness(source, data, each))
    sample = _sample(source, data, delimiter, spec.header_row or 1)
    line, header = find_header(sample, wanted, spec.header_row, source)
    if len(header) == 1 and not spec.delimiter:
        delimiter = ","
    cells = Cells.pack((), len(header), source.at())
    head = Table(source.path, source.label, header, line, cells, delimiter)
    return data, head, next((number for number, _ in sample if number > line), 0)


def filled(
    head: Table, source: Source, data: bytes, body: int, first: int = 1, step: int = CHUNK_BYTES
) -> Table:
    """With the rows from line `body` on. `data` starts on line `first`."""
    delimiter, width, short = head.delimiter or ",", len(head.header), list[int]()
    if body and (cells := split_clean(data, body - first + 1, delimiter, width, step)) is not None:
        np.add(cells.lines, first - 1, out=cells.lines)
    else:
        rows = (row for row in _rows(source, data, delimiter, first) if row[0] > head.header_line)
        cells = Cells.pack(even_rows(rows, width, source, short), width, source.at())
    return replace(head, cells=cells, short_rows=short)


def line_limit(spec: TableFile) -> int:
    """Only a long matrix, or a table whose role is not known yet, needs a line for each pair."""
    if isinstance(spec, IncidentTable):
        return limits.LOG_LINES
    is_long = type(spec) is TableFile or (isinstance(spec, MatrixTable) and spec.value)
    return limits.LONG_TABLE_LINES if is_long else limits.TABLE_LINES


def _rows(source: Source, data: bytes, delimiter: str, first: int = 1) -> Iterator[Row]:
    text = io.TextIOWrapper(io.BytesIO(data), encoding="utf-8", newline="\n")
    ended = False
    record: list[str] = []

    def lines() -> Iterator[str]:
        nonlocal ended
        for each in text:
            record.append(each)
            yield each
        ended = True

    reader = csv.reader(lines(), delimiter=delimiter, skipinitialspace=True)
    line = first
    fix = 'close the quote, or double it ("") if it belongs to the value'
    # A GIS can write a whole polygon into one cell.
    csv.field_size_limit(max(csv.field_size_limit(), limits.LINE_BYTES))
    try:
        for cells in reader:
            if ended:
                raise refusal('a quote (") opens here and never closes', source.at(line), fix)
            if len(record) > 1 and _swallows_rows(record, cells, delimiter):
                last = reader.line_num + first - 1
                message = f'a quote (") opens here and takes in the rows to line {last}'
                raise refusal(message, source.at(line), fix)
            record.clear()
            yield line, cells
            line = reader.line_num + first
    except csv.Error as error:
        raise refusal(f"is not valid CSV: {error}", source.at(line), fix) from None


def _swallows_rows(lines: list[str], cells: list[str], delimiter: str) -> bool:
    """Whether a value of several lines ends amid text, or its second line is like a whole row."""
    try:
        next(csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True))
    except csv.Error:
        return True
    own, below = (
        [_NUMBER.fullmatch(cell) is not None for cell in line.rstrip("\n").split(delimiter)]
        for line in lines[:2]
    )
    return any(own) and own == below and len(own) >= len(cells)


def _sample(source: Source, data: bytes, delimiter: str, first_line: int = 1) -> list[Row]:
    first = islice(
        _rows(source, data, delimiter), min(first_line, limits.TABLE_LINES) + _SEARCHED_LINES
    )
    rows = (row for row in first if row[0] >= first_line and not is_blank(row[1]))
    sample, size = [], 0
    for row in islice(rows, SAMPLE_ROWS):
        sample.append(row)
        if (size := size + len(row[1])) > _SAMPLE_CELLS and len(sample) > 3:
            break
    return sample


def _evenness(source: Source, data: bytes, delimiter: str) -> tuple[int, int]:
    """How many of the first rows this delimiter splits, and how many of them alike."""
    try:
        widths = [len(cells) for _, cells in _sample(source, data, delimiter) if len(cells) > 1]
    except InputError:
        return 0, 1
    return max(Counter(widths).values(), default=0) + len(widths), 0
