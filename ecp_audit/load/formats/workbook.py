"""A sheet of an xlsx workbook. Its cells become the texts that a CSV file would hold."""

import io
import re
import warnings
import zipfile
from collections.abc import Collection, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from datetime import date, time, timedelta
from decimal import Decimal
from itertools import chain, islice
from typing import Any
from unicodedata import normalize

from ecp_audit.load import limits
from ecp_audit.load.formats.reader import chosen_sheet, refusing_damage
from ecp_audit.load.formats.worksheet import filled_merges, refuse_uncalculated
from ecp_audit.load.notes import Notes
from ecp_audit.load.source import Source
from ecp_audit.load.tables.layout import (
    SAMPLE_ROWS,
    even_rows,
    find_header,
    is_blank,
    without_footer,
)
from ecp_audit.load.tables.table import Cells, Row, Table, folded
from ecp_audit.schema.instance import MatrixTable
from ecp_audit.schema.tables import TableFile

_AS_CSV = "save the sheet as CSV"
_LAST_ROW = 1_048_576  # Excel's own limit.
_LITERALS = re.compile(r'"[^"]*"|\\.')
_DOTTED = re.compile(r"\s*[1-9][0-9]{0,2}\.[0-9]{3}\s*")
_PADDED = re.compile(r"(00+)(?:\.(0+))?")
_TYPED_CLOCK = re.compile(r"(?<!\[)\bhh?:mm?\b(?!:s)", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Workbook:
    source: Source
    notes: Notes

    def sheets(self) -> list[str]:
        """The visible sheets that hold tables."""
        with _opened(self.source) as (book, _):
            return [sheet.title for sheet in _table_sheets(book, self.source)]

    def table(self, spec: TableFile, wanted: Collection[str]) -> Table:
        source = self.source
        with _opened(source) as (book, archive):
            among = book.worksheets if spec.sheet else _table_sheets(book, source, wanted)
            sheet = book[chosen_sheet([each.title for each in among], spec.sheet, source)]
            label = f"{source.label} ({sheet.title})" if len(book.sheetnames) > 1 else source.label
            xml = archive.read(sheet._worksheet_path)
            dotted: list[tuple[int, int]] = []
            rows = filled_merges(_rows(sheet, source, dotted), xml, label, self.notes)
            line, header, cells = _header_and_cells(rows, spec, wanted, source)
            table = Table(source.path, label, header, line, cells, dotted_texts=dotted)
            table = without_footer(table, self.notes)
            is_wide = isinstance(spec, MatrixTable) and not spec.value
            refuse_uncalculated(table, xml, archive, () if is_wide else wanted)
        if spec.sheet is None and label != source.label:
            self.notes.notice(f"No sheet is named, so {label} was read.")
        return table


def _header_and_cells(
    rows: Iterator[Row], spec: TableFile, wanted: Collection[str], source: Source
) -> tuple[int, list[str], Cells]:
    rows = (row for row in rows if row[0] >= (spec.header_row or 1))
    sample = list(islice(rows, SAMPLE_ROWS))
    # Blank cells at the end of a row are not stored, and the first rows may be the short ones.
    width = max((len(cells) for _, cells in sample), default=0)
    padded = [(line, cells + [""] * (width - len(cells))) for line, cells in sample]
    line, header = find_header(padded, wanted, spec.header_row, source)
    body = (row for row in chain(sample, rows) if row[0] > line)
    return line, header, Cells.pack(_within(body, width, source), width, source.at())


@contextmanager
def _opened(source: Source) -> Iterator[tuple[Any, zipfile.ZipFile]]:
    import openpyxl

    with refusing_damage(source, "xlsx workbook"), warnings.catch_warnings():
        archive = zipfile.ZipFile(io.BytesIO(source.data))
        size = sum(member.file_size for member in archive.infolist())
        limits.enforce(size, limits.WORKBOOK_BYTES, "bytes when unpacked", source.at(), _AS_CSV)
        # openpyxl warns of styles and extensions that it drops. None is a value.
        warnings.simplefilter("ignore")
        stream = io.BytesIO(source.data)
        book = openpyxl.load_workbook(stream, read_only=True, data_only=True, keep_links=False)
        with closing(book):
            yield book, archive


def _table_sheets(book: Any, source: Source, wanted: Collection[str] = ()) -> list[Any]:
    """The visible sheets that look most like a table with these columns."""
    scores = []
    for sheet in book.worksheets:
        sample = [cells for _, cells in islice(_rows(sheet, source, []), SAMPLE_ROWS)]
        names = {folded(cell) for cells in sample for cell in cells}
        is_table = sum(sum(map(bool, cells)) > 1 for cells in sample) > 1
        has_columns = bool(wanted) and names >= set(map(folded, wanted))
        scores.append((bool(sample), sheet.sheet_state == "visible", has_columns, is_table))
    return [s for s, score in zip(book.worksheets, scores, strict=True) if score == max(scores)]


def _rows(sheet: Any, source: Source, dotted: list[tuple[int, int]]) -> Iterator[Row]:
    """The rows that are not blank. Texts like `1.234` are added to `dotted`."""
    sheet.reset_dimensions()  # Some programs write a wrong size, which would cut the table short.
    count = 0
    for line, row in enumerate(sheet.iter_rows(), 1):
        count += len(row)
        limits.enforce(count, limits.WORKBOOK_CELLS, "cells in a sheet", source.at(line), _AS_CSV)
        limits.enforce(line, _LAST_ROW, "rows in a sheet", source.at(), _AS_CSV)
        cells = [
            "" if cell.value is None else _text(cell.value, cell.number_format) for cell in row
        ]
        for column, cell in enumerate(row):
            if isinstance(cell.value, str) and _DOTTED.fullmatch(cell.value):
                dotted.append((line, column))
        if not is_blank(cells):
            while not cells[-1]:
                cells.pop()
            yield line, cells


def _within(rows: Iterator[Row], width: int, source: Source) -> Iterator[Row]:
    for count, row in enumerate(even_rows(rows, width, source, []), 1):
        limits.enforce(
            count * width, limits.WORKBOOK_CELLS, "cells in a sheet", source.at(), _AS_CSV
        )
        yield row


def _text(value: object, form: str) -> str:
    if isinstance(value, bool):
        return "true" if value else "false"
    if isinstance(value, int | float):
        return _number(value, form)
    if isinstance(value, time):
        value = timedelta(0, value.second, value.microsecond, 0, value.minute, value.hour)
    if isinstance(value, timedelta):
        return _duration(value, form)
    return value.isoformat() if isinstance(value, date) else normalize("NFC", str(value))


def _number(value: float, form: str) -> str:
    """The stored number, not the rounded one on show. Only `%` and zero padding are kept."""
    text = repr(value).removesuffix(".0")
    # A formula's 8.000000000000002 is the 8 that Excel shows, and must meet a limit of 8.
    if isinstance(value, float) and len(text) > 15 and len(shown := f"{value:.15g}") < 12:
        text = shown
    if form == "General":
        return text
    if "%" in _LITERALS.sub("", form):
        return f"{Decimal(text).scaleb(2):f}%"
    if padded := _PADDED.fullmatch(form):
        whole, _, part = text.partition(".")
        part = part.ljust(len(padded[2] or ""), "0")
        return whole.zfill(len(padded[1])) + (f".{part}" if part else "")
    return text


def _duration(value: timedelta, form: str) -> str:
    if value < timedelta(0):
        return f"-{_duration(-value, form)}"
    minutes, rest = divmod(value, timedelta(minutes=1))
    clock = f"{minutes // 60}:{minutes % 60:02}"
    # Excel takes a typed 8:30 for hours and minutes. Passing on what it shows leaves that open.
    if not rest and _TYPED_CLOCK.search(_LITERALS.sub("", form)):
        return clock
    return f"{clock}:{rest.seconds:02}" + (f".{rest.microseconds:06}" if rest.microseconds else "")
