"""A sheet of an xlsx workbook. Its cells become the texts that a CSV file would hold."""

import io
import re
import warnings
import zipfile
from collections.abc import Collection, Iterator
from contextlib import closing, contextmanager
from datetime import date, time, timedelta
from decimal import Decimal
from itertools import chain, islice
from typing import Any
from unicodedata import normalize

import openpyxl

from ecp_audit.errors import InputError
from ecp_audit.load import limits
from ecp_audit.load.notes import listed, quoted, refusal, suggestion
from ecp_audit.load.source import Source
from ecp_audit.load.tables.layout import SAMPLE_ROWS, even_rows, find_header, is_blank
from ecp_audit.load.tables.table import Cells, Row, Table, folded
from ecp_audit.schema.instance import TableFile

_AS_CSV = "save the sheet as CSV"
_LAST_ROW = 1_048_576  # Excel's own limit.
_LITERALS = re.compile(r'"[^"]*"|\\.')
_DOTTED = re.compile(r"\s*[1-9][0-9]{0,2}\.[0-9]{3}\s*")
_PADDED = re.compile(r"(00+)(?:\.(0+))?")
_UNCALCULATED = re.compile(
    rb'<c r="([A-Z]+)([0-9]+)"(?: s="[0-9]+")?><f[^<]*(?:</f>|/>)(?:<v ?/>|<v></v>)?</c>'
)


def read_sheet(source: Source, spec: TableFile, wanted: Collection[str]) -> Table:
    with _opened(source) as book:
        sheet = _chosen(book, source, spec.sheet, wanted)
        dotted: list[tuple[int, int]] = []
        rows = (row for row in _rows(sheet, source, dotted) if row[0] >= (spec.header_row or 1))
        sample = list(islice(rows, SAMPLE_ROWS))
        # Blank cells at the end of a row are not stored, and the first rows may be the short ones.
        width = max((len(cells) for _, cells in sample), default=0)
        padded = [(line, cells + [""] * (width - len(cells))) for line, cells in sample]
        line, header = find_header(padded, wanted, spec.header_row, source)
        body = (row for row in chain(sample, rows) if row[0] > line)
        cells = Cells.pack(_within(body, width, source), width, source.at())
        _refuse_uncalculated(sheet, source)
        several = len(book.sheetnames) > 1
        label = f"{source.label} ({sheet.title})" if several else source.label
    return Table(source.path, label, header, line, cells, dotted_texts=dotted)


def sheet_names(source: Source) -> list[str]:
    """The visible sheets that hold tables."""
    with _opened(source) as book:
        return [sheet.title for sheet in _table_sheets(book, source)]


@contextmanager
def _opened(source: Source) -> Iterator[Any]:
    try:
        with zipfile.ZipFile(io.BytesIO(source.data)) as archive:
            size = sum(member.file_size for member in archive.infolist())
        limits.enforce(size, limits.WORKBOOK_BYTES, "bytes when unpacked", source.at(), _AS_CSV)
        with warnings.catch_warnings():
            # openpyxl warns of styles and extensions that it drops. None is a value.
            warnings.simplefilter("ignore")
            stream = io.BytesIO(source.data)
            book = openpyxl.load_workbook(stream, read_only=True, data_only=True, keep_links=False)
            with closing(book):
                yield book
    except InputError:
        raise
    except Exception as error:  # A damaged workbook makes openpyxl raise nearly anything.
        message = f"is not a readable xlsx workbook: {quoted(str(error))}"
        raise refusal(message, source.at(), "save it again as xlsx or CSV; unzip a zip") from None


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


def _chosen(book: Any, source: Source, name: str | None, wanted: Collection[str]) -> Any:
    sheets = {sheet.title: sheet for sheet in book.worksheets}
    if name is not None:
        alike = [title for title in sheets if folded(title) == folded(name)]
        if name in sheets or len(alike) == 1:
            return sheets[name if name in sheets else alike[0]]
        raise refusal(f"has no sheet {quoted(name)}", source.at(), suggestion(name, sheets))
    filled = _table_sheets(book, source, wanted)
    if len(filled) > 1:
        message = f"has several sheets: {listed([sheet.title for sheet in filled], 20)}"
        raise refusal(message, source.at(), f"name one beside file, as in sheet: {filled[0].title}")
    return filled[0]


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
    if not rest and "s" not in form.lower():
        return clock
    return f"{clock}:{rest.seconds:02}" + (f".{rest.microseconds:06}" if rest.microseconds else "")


def _refuse_uncalculated(sheet: Any, source: Source) -> None:
    """A formula that a program wrote has no result until a spreadsheet saves it; it reads empty."""
    with zipfile.ZipFile(io.BytesIO(source.data)) as archive:
        found = _UNCALCULATED.search(archive.read(sheet._worksheet_path))
    if found:
        message = f"the formula in cell {(found[1] + found[2]).decode()} has no saved result"
        fix = "open the workbook in a spreadsheet program and save it again"
        raise refusal(message, source.at(int(found[2])), fix)
