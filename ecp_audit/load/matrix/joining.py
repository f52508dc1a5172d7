"""Matching a matrix's ids with the instance's, and putting it in the city's order."""

from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ecp_audit.load.ids import Roster, closest_pair, likely_reason
from ecp_audit.load.matrix.written import Axis, Written, note_ignored
from ecp_audit.load.notes import Notes, counted, listed, quoted
from ecp_audit.schema.column import Indices, Mask
from ecp_audit.schema.instance import MatrixTable
from ecp_audit.schema.times import TravelTimes

_BLOCK_CELLS = 1 << 16


def sources_of(axis: Axis, known: Roster, noun: str, notes: Notes) -> Indices:
    """For each known id, its row or column in the matrix, or -1."""
    sources = np.full(len(known.ids), -1, np.intp)
    joined = np.flatnonzero(axis.found >= 0)
    sources[axis.found[joined]] = joined
    for index in joined[sources[axis.found[joined]] != joined][:5].tolist():
        names = (axis.roster.ids[i] for i in (index, sources[axis.found[index]]))
        message = f"{' and '.join(map(quoted, names))} are the same {noun}"
        notes.mistake(message, axis.roster.place(index), "keep only one of them")
    return sources


def check_join(
    written: Written,
    noun: str,
    known: Roster,
    lacking: Mask,
    spec: MatrixTable | None,
    notes: Notes,
) -> None:
    """Note the ids on one side only. `lacking` marks known ids that need times and have none."""
    axis = written.zones if noun == "zone" else written.facilities
    strays = np.flatnonzero(axis.found < 0).tolist()
    extra = [axis.roster.ids[index] for index in strays]
    lost = [known.ids[index] for index in np.flatnonzero(lacking).tolist()]
    reason = extra and (likely_reason(extra, lost or known.ids) or closest_pair(extra, lost))
    if extra and spec and spec.ignore_extra and not likely_reason(extra, lost):
        note_ignored(written.label, extra, notes)
    elif extra:
        message = f"{written.label} has {counted(len(extra), noun)} that the instance does not list"
        fix = "add them to the instance, or " + (
            "add ignore_extra: true" if spec else "remove them"
        )
        if spec and not "".join(extra).isascii():
            fix += "; if they look garbled, set encoding"
        notes.mistake(f"{message}: {listed(extra)}", axis.roster.place(strays[0]), reason or fix)
    if not lost:
        return
    message = f"{written.label} has no times for {counted(len(lost), noun)}"
    if written.sparse and len(lost) < len(known.ids):
        notes.notice(f"{message}, so no route is open to {listed(sorted(lost))}.")
        return
    fix = "add their times"
    if noun == "zone" and spec:
        fix += " or, to leave these zones out, add only_in_matrix: true to a table of zones"
    place = known.place(int(lacking.argmax()))
    notes.mistake(f"{message}: {listed(lost)}", place, reason or fix)


def arranged(written: Written, rows: Indices, columns: Indices, scale: Fraction) -> TravelTimes:
    """The matrix with these rows and columns. An index of -1 gives one that reaches nothing."""
    values = _gathered(written.values, rows, columns, np.inf)
    if written.long_text is None:
        return TravelTimes.of_matrix(values, scale)
    return TravelTimes.of_matrix(values, scale, _gathered(written.long_text, rows, columns, b""))


def _gathered(matrix: NDArray[Any], rows: Indices, columns: Indices, fill: Any) -> NDArray[Any]:
    shape = len(rows), len(columns)
    if not matrix.size:
        return np.full(shape, fill, matrix.dtype)
    step = max(1, _BLOCK_CELLS // max(matrix.shape[1], shape[1]))
    # With the rows in order already, the columns can be moved without a second matrix.
    in_place = matrix.shape == shape and matrix.flags.c_contiguous
    in_place = in_place and np.array_equal(rows, np.arange(len(rows)))
    if in_place and np.array_equal(columns, np.arange(len(columns))):
        return matrix
    result = matrix if in_place else np.empty(shape, matrix.dtype)
    for start in range(0, len(rows), step):
        block = matrix[rows[start : start + step]]
        block.take(columns, axis=1, out=result[start : start + step], mode="wrap")
    result[rows < 0] = fill
    result[:, columns < 0] = fill
    return result
