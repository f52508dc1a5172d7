"""The fast path for delimited text: the csv module's result, for files with nothing unusual."""

import numpy as np
from numpy.typing import NDArray

from ecp_audit.load.source import CHUNK_BYTES
from ecp_audit.load.tables.layout import is_blank
from ecp_audit.load.tables.table import Cells
from ecp_audit.schema.column import Indices

_NEWLINE, _QUOTE = b'\n"'


def occurrences(data: bytes, letter: str, step: int = CHUNK_BYTES) -> int:
    """Unlike `bytes.count`, this lets other threads run."""
    codes = np.frombuffer(data, np.uint8)
    steps = range(0, len(data), step) if letter.encode() in data else ()
    return sum(int(np.count_nonzero(codes[at : at + step] == ord(letter))) for at in steps)


def split_clean(
    data: bytes, first_line: int, delimiter: str, width: int, step: int = CHUNK_BYTES
) -> Cells | None:
    """The rows from `first_line` on. None if any is ragged or has quotes within a value."""
    start = 0
    for _ in range(first_line - 1):
        start = data.index(b"\n", start) + 1
    most = min(occurrences(data, "\n"), len(data) // width) + 1
    edges, lines = np.empty((most, width + 1), np.int32), np.empty(most, np.int32)
    # Without quotes to take out, the cells can stay where they are.
    has_quotes = data.find(b'"', start) >= 0
    parts = []
    count, size, line = 0, 0 if has_quotes else start, first_line
    while start < len(data):
        end = data.find(b"\n", start + step) + 1 or len(data)
        chunk = data[start:end] if data[end - 1] == _NEWLINE else data[start:end] + b"\n"
        if (found := _split_chunk(chunk, ord(delimiter), width)) is None:
            return None
        chunk, chunk_edges, chunk_lines, line_count = found
        rows = slice(count, count := count + len(chunk_lines))
        np.add(chunk_edges, size, out=edges[rows])
        lines[rows] = chunk_lines + line
        parts += [chunk] if has_quotes else []
        start, size, line = end, size + len(chunk), line + line_count
    text = b"".join(parts) if has_quotes else data
    return _without_blank_rows(Cells(text, edges[:count], lines[:count]))


def _split_chunk(
    chunk: bytes, delimiter: int, width: int
) -> tuple[bytes, NDArray[np.int32], Indices, int] | None:
    """The chunk without quotes, its rows' edges and lines, and how many lines it has."""
    codes = np.frombuffer(chunk, np.uint8)
    is_break = codes == _NEWLINE
    breaks = np.flatnonzero(is_break)
    is_end = is_break | (codes == delimiter)
    before = np.r_[-1, breaks[:-1]]
    filled = breaks - before > 1
    is_end[breaks[~filled]] = False
    ends = np.flatnonzero(is_end)
    before, row_ends = before[filled], breaks[filled]
    quotes = np.flatnonzero(codes == _QUOTE) if b'"' in chunk else None
    if quotes is not None:
        if not _quotes_wrap_cells(quotes, breaks, is_end | is_break):
            return None
        passed = _passed(quotes, ends)
        is_outside = passed & 1 == 0
        ends, passed = ends[is_outside], passed[is_outside]
    if len(ends) != len(row_ends) * width or (ends[width - 1 :: width] != row_ends).any():
        return None
    edges = np.empty((len(row_ends), width + 1), np.int32)
    if quotes is not None:
        before, ends = before - np.searchsorted(quotes, before), ends - passed
        chunk = chunk.replace(b'"', b"")
    edges[:, 0], edges[:, 1:] = before, ends.reshape(-1, width)
    return chunk, edges, np.flatnonzero(filled), len(breaks)


def _passed(quotes: Indices, ends: Indices) -> Indices:
    """How many quotes lie before each end. It searches for whichever are the fewer."""
    if len(quotes) > len(ends):
        return np.searchsorted(quotes, ends)
    runs = np.diff(np.searchsorted(ends, quotes), prepend=0, append=len(ends))
    return np.repeat(np.arange(len(runs)), runs)


def _quotes_wrap_cells(quotes: Indices, breaks: Indices, is_end: NDArray[np.bool_]) -> bool:
    """Whether quotes come in pairs, each around one whole cell on one line."""
    if (np.searchsorted(quotes, breaks) % 2).any():
        return False
    # Index -1 is the chunk's last line break, which stands in for the one before it.
    return bool(is_end[quotes[0::2] - 1].all() and is_end[quotes[1::2] + 1].all())


def _without_blank_rows(cells: Cells) -> Cells:
    starts = cells.edges[:, 0] + 1
    first = cells.codes[starts]
    doubtful = np.flatnonzero((cells.edges[:, 1] == starts) | (first <= ord(" ")) | (first > 127))
    bare = cells.edges[doubtful, -1] - starts[doubtful] < cells.edges.shape[1] - 1
    blank = [
        *doubtful[bare].tolist(),
        *(r for r in doubtful[~bare].tolist() if not cells.text(r, 0) and is_blank(cells.row(r))),
    ]
    return cells.take(np.delete(np.arange(len(cells)), blank)) if blank else cells
