"""From a row for each id and category to a row for each id, as tidyr's `pivot_wider` does."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ecp_audit.load import limits
from ecp_audit.load.notes import Notes, counted, quoted, refusal
from ecp_audit.load.source import SMALLER
from ecp_audit.load.tables.table import Cells, Table


def pivoted(table: Table, ids: Sequence[str], names: int, values: int, notes: Notes) -> Table:
    """With a column for each text of `names`, after those that are constant within an id."""
    titles, places = table.cells.categories(names)
    _, first, rows = np.unique(np.array(ids, object), return_index=True, return_inverse=True)
    size = len(first) * len(titles)
    limits.enforce(size, limits.PIVOT_CELLS, "cells from names_from", table.at(), SMALLER)
    sources = np.full((len(first), len(titles)), -1)
    sources[rows, places] = np.arange(len(rows))
    if len(repeated := np.flatnonzero(sources[rows, places] != np.arange(len(rows)))):
        row = int(repeated[0])
        message = f"{quoted(ids[row])} has more than one row for {quoted(titles[places[row]])}"
        raise refusal(message, table.at(row), "keep one row for each, or add them up")
    if absent := int(np.count_nonzero(sources < 0)):
        notes.notice(
            f"{table.label} lacks {counted(absent, 'row')} of an id and a "
            f"{quoted(table.header[names])}. Each counts as 0."
        )
    kept = [
        column
        for column in range(len(table.header))
        if column not in (names, values)
        and ((codes := table.cells.categories(column)[1]) == codes[first][rows]).all()
    ]
    texts = [*table.cells.column(values), "0"]
    lines = (
        (
            int(table.cells.lines[row]),
            [table.cells.text(row, c) for c in kept] + [texts[at] for at in sources[rows[row]]],
        )
        for row in np.sort(first).tolist()
    )
    header = [table.header[column] for column in kept] + titles
    cells = Cells.pack(lines, len(header), table.at())
    return replace(table, header=header, cells=cells, labels=(), dotted_texts=(), geometries=())
