"""What only a worksheet's XML shows: merged cells, and formulas that were never calculated."""

import re
import zipfile
from collections import defaultdict
from collections.abc import Collection, Iterator

from ecp_audit.errors import Place
from ecp_audit.load.notes import Notes, refusal
from ecp_audit.load.tables.spelling import spelled
from ecp_audit.load.tables.table import Row, Table, folded

_MERGED = re.compile(rb'mergeCell ref="([A-Z]{1,3})([0-9]+):([A-Z]{1,3})([0-9]+)"')
# A formula's cell, unless its result is text, with that result if it is nothing or 0.
_UNCALCULATED = re.compile(
    rb'<c r="([A-Z]+)([0-9]+)"(?: s="[0-9]+"| t="n")*>\s*<f[^<]*(?:</f>|/>)\s*'
    rb"(?:<v ?/>|<v>(0?)(?:\.0)?</v>)?\s*</c>"
)
_ASKS_TO_CALCULATE = re.compile(rb'fullCalcOnLoad="(1|true)"')


def _column(letters: bytes) -> int:
    from openpyxl.utils import column_index_from_string

    return column_index_from_string(letters.decode()) - 1


def filled_merges(rows: Iterator[Row], xml: bytes, label: str, notes: Notes) -> Iterator[Row]:
    """Each row that a merged cell spans gets its value. Only numbers spread sideways."""
    starting = defaultdict(list)
    for left, top, right, bottom in _MERGED.findall(xml):
        starting[int(top)].append((_column(left), _column(right), int(bottom)))
    spanning: dict[int, tuple[int, str]] = {}
    for line, cells in rows:
        for first, last, bottom in starting.get(line, ()):
            if text := "".join(cells[first : first + 1]):
                is_number = first and spelled(text, ".")
                spanned = range(first, (last if is_number else first) + 1)
                spanning |= dict.fromkeys(spanned, (bottom, text))
        spanning = {column: each for column, each in spanning.items() if each[0] >= line}
        for column, (_, text) in spanning.items():
            cells += [""] * (column + 1 - len(cells))
            if not cells[column]:
                cells[column] = text
                notes.notice(f"{label} has merged cells. Each value counts for all that it spans.")
        yield line, cells


def refuse_uncalculated(
    table: Table, xml: bytes, archive: zipfile.ZipFile, wanted: Collection[str]
) -> None:
    """A formula that a program wrote has no result until a spreadsheet saves it.

    It reads as empty, or as 0 in a workbook that asks to be calculated when it is opened.
    Only the `wanted` columns matter, or all if none is given.
    """
    books = [name for name in archive.namelist() if name.endswith("/workbook.xml")]
    doubts_zero = any(_ASKS_TO_CALCULATE.search(archive.read(name)) for name in books[:1])
    names = {folded(name) for each in wanted for name in (each, each.partition(":")[2])}
    unused = {i for i, title in enumerate(table.header) if wanted and folded(title) not in names}
    last = int(table.cells.lines[-1]) if len(table.cells) else table.header_line
    for found in _UNCALCULATED.finditer(xml):
        # A row of nothing but empty formulas looks blank, so it may lie below the last.
        inside = table.header_line <= int(found[2]) <= last
        if (not found[3] or (doubts_zero and inside)) and _column(found[1]) not in unused:
            message = f"the formula in cell {(found[1] + found[2]).decode()} has no saved result"
            fix = "open the workbook in a spreadsheet program, recalculate it and save it again"
            raise refusal(message, Place(table.path, int(found[2])), fix)
