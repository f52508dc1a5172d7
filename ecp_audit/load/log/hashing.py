"""Telling a million call ids apart without making a string of each."""

from collections.abc import Iterable
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ecp_audit.errors import Place
from ecp_audit.load import limits
from ecp_audit.load.tables.numbering import words_of
from ecp_audit.load.tables.spelling import MISSING
from ecp_audit.load.tables.table import Cells, Table

Hashes = NDArray[np.uint64]

_GOLDEN = (
    0x9E3779B97F4A7C15  # 2**64 over the golden ratio. Any odd number with mixed bits would do.
)


def hashed(words: Iterable[Any]) -> Hashes:
    """Words of zeros add nothing, so padding does not matter.

    Among two million different texts, two share a hash in about one log of ten million.
    """
    total: Any = np.uint64(0)
    for position, word in enumerate(words):
        mixed = word * np.uint64(_GOLDEN * (2 * position + 1) % 2**64)
        mixed ^= mixed >> np.uint64(32)
        mixed *= np.uint64(_GOLDEN)
        total = total + (mixed ^ mixed >> np.uint64(29))
    return np.asarray(total)


def id_hashes(table: Table, column: int) -> Hashes:
    """Whatever the case of its letters and the spaces around it. 0 where there is no id."""
    cells = table.cells
    longest = int(np.max(cells.edges[:, column + 1] - cells.edges[:, column])) - 1
    fix = "name the column of call ids"
    limits.enforce(longest, limits.ID_LENGTH, "characters in an id", table.at(), fix)
    hashes = _folded(cells, column)
    return np.where(np.isin(hashes, _missing()), np.uint64(0), hashes)


def _folded(cells: Cells, column: int) -> Hashes:
    starts, ends = (cells.edges[:, at].astype(np.intp) for at in (column, column + 1))
    starts += 1
    while (padded := (cells.codes.take(starts, mode="clip") <= 32) & (starts < ends)).any():
        starts += padded
    while (padded := (cells.codes.take(ends - 1, mode="clip") <= 32) & (starts < ends)).any():
        ends -= padded
    words = words_of(cells.data, starts, ends - starts, limits.ID_LENGTH)
    letters = words.view(np.uint8)
    letters |= (letters - np.uint8(ord("A")) < 26).view(np.uint8) << 5
    return hashed(words)


@cache
def _missing() -> Hashes:
    return _folded(Cells.pack([(0, [text]) for text in MISSING], 1, Place("")), 0)
