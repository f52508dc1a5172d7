"""Finding a table among a file's rows: titles above it, blank rows in it and notes below it."""

import re
from collections.abc import Collection, Iterable, Iterator
from dataclasses import replace
from statistics import mode

from ecp_audit.load import limits
from ecp_audit.load.notes import Notes, counted, quoted, refusal
from ecp_audit.load.source import Source
from ecp_audit.load.tables.table import Row, Table, folded, trimmed

SAMPLE_ROWS = 40  # More than the titles above a table, so that its own rows are the usual ones.

_NUMERIC = re.compile(r"[-+0-9.,:% eE]*")
_REMARK = re.compile(
    r"#(?![0-9])|\*|```|(sources?|notes?|generated|exported)\b|\(?\d+ rows?\b", re.IGNORECASE
)
_TOTAL = re.compile(r"(grand |overall )?totals?:?|gesamt|summe", re.IGNORECASE)
_LONGEST_FOOTER = 10  # A total and a few notes. More would risk dropping rows of data.


def is_blank(cells: list[str]) -> bool:
    return not trimmed("".join(cells))


def find_header(
    sample: list[Row], wanted: Collection[str], line: int | None, source: Source
) -> Row:
    """The header among the first rows that are not blank. `wanted` are names expected in it."""
    if not sample:
        raise refusal("is empty", source.at(1), "save the table again, with its header row")
    rows = [(number, [trimmed(cell) for cell in cells]) for number, cells in sample]
    if line is None:
        number, header = _named(rows, wanted) or _first_full(rows)
    elif (number := line) in dict(rows):
        header = dict(rows)[line]
    else:
        fix = "set header_row to the line with the column names"
        raise refusal(f"header_row is {line}, but that line is empty", source.at(line), fix)
    fix = "keep only the columns that the audit needs"
    limits.enforce(len(header), limits.TABLE_COLUMNS, "columns", source.at(number), fix)
    below = [cells for other, cells in rows if other > number]
    # R writes no name above the row names.
    if below and all(header) and all(len(c) == len(header) + 1 and c[-1] for c in below):
        return number, header if wanted else ["", *header]
    widest = max(map(len, below), default=len(header))
    while len(header) > widest and not header[-1]:
        header.pop()
    return number, header


def _named(rows: list[Row], wanted: Collection[str]) -> Row | None:
    names = set(map(folded, wanted))
    if not names:
        return None
    scores = [(len(names & set(map(folded, cells))), _filled(cells) > 1) for _, cells in rows]
    return rows[scores.index(max(scores))] if max(scores)[0] else None


def _filled(cells: list[str]) -> int:
    """The filled cells, counting the corner, which a matrix may leave empty."""
    return 1 + sum(map(bool, cells[1:]))


def _first_full(rows: list[Row]) -> Row:
    widths = [_filled(cells) for _, cells in rows]
    usual = mode([width for width in widths if width > 1] or [1])
    for index, (_, cells) in enumerate(rows[:-1]):
        below = rows[index + 1][1]
        above_numbers = all(map(_NUMERIC.fullmatch, below[1:]))
        if widths[index] >= usual and (above_numbers or widths[index + 1] <= widths[index]):
            return rows[index]
        if above_numbers and all(cells) and len(cells) == len(below) - 1 > 1:
            return rows[index]
    return rows[widths.index(max(widths))]


def even_rows(rows: Iterable[Row], width: int, source: Source, short: list[int]) -> Iterator[Row]:
    """The rows that are not blank, each with `width` cells. Lines that end early go in `short`."""
    for line, cells in rows:
        if not (cells and trimmed(cells[0])) and is_blank(cells):
            continue
        if len(cells) < width:
            short.append(line)
            cells = cells + [""] * (width - len(cells))
        elif len(cells) > width:
            if not is_blank(cells[width:]):
                extra = next(cell for cell in cells[width:] if trimmed(cell))
                message = f"the value {quoted(extra)} lies beyond the header's {width} columns"
                fix = (
                    "put quotes around values that hold the delimiter, or name the column; "
                    "if the header was not found, set header_row"
                )
                raise refusal(message, source.at(line), fix)
            cells = cells[:width]
        yield line, cells


def without_footer(table: Table, notes: Notes) -> Table:
    """Drop the last rows if they are a total, or a lone text that reads as a remark."""
    cells, end = table.cells, len(table.cells)
    if sum(map(bool, table.header)) < 2:
        return table
    for row in range(len(cells) - 1, max(0, len(cells) - 1 - _LONGEST_FOOTER), -1):
        first, *others = cells.row(row)
        # A column can say "Total" in every row, as the census does for all ages together.
        if _says_total(cells.row(row)) and not _says_total(cells.row(row - 1)):
            end = row
        if any(others):
            break
        apart = cells.lines[row] > cells.lines[row - 1] + 1 and len(first.split()) > 3
        if apart or _REMARK.match(first):
            end = row
    if end == len(cells):
        return table
    notes.notice(
        f"{table.label}: skipped {counted(len(cells) - end, 'line')} below the table, "
        f"from {quoted(_label(cells.row(end)))} on line {cells.lines[end]}."
    )
    short = [line for line in table.short_rows if line < cells.lines[end]]
    return replace(table, cells=cells.take(slice(end)), short_rows=short)


def _label(cells: list[str]) -> str:
    """The first cell that is not a number."""
    return next((text for text in cells if not _NUMERIC.fullmatch(text)), cells[0])


def _says_total(cells: list[str]) -> bool:
    return _TOTAL.fullmatch(_label(cells)) is not None
