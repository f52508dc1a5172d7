"""Numbering a column's texts as they appear. A direct-mapped cache spares most cells the dict."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ecp_audit.schema.column import Indices

_CACHE_BITS = 21  # Twice as many slots as there can be zones.
_CACHED_BYTES = 64  # Longer ids are rare.
# Multiplicative hashing, by the powers of 2**64 over the golden ratio (Knuth, TAOCP 6.4).
_FACTORS = np.cumprod(np.full(_CACHED_BYTES // 8, 0x9E3779B97F4A7C15, np.uint64))
_LOW_BYTES = np.array([256**count - 1 for count in range(9)], np.uint64)


class Numbering:
    def __init__(self, data: bytes, count: int, read: Callable[[Any, Any], list[str]]) -> None:
        """`count` cells will come from `data`, and `read` decodes those between starts and ends."""
        self.read, self.data = read, data
        self.texts: dict[str, int] = {}
        self.bits = min(count.bit_length(), _CACHE_BITS)
        self.cached_words = np.zeros((_CACHED_BYTES // 8, 1 << self.bits), np.uint64)
        self.cached_lengths = np.full(1 << self.bits, -1, np.int8)
        self.cached_codes = np.zeros(1 << self.bits, np.int32)

    def codes(self, starts: Indices, lengths: Indices) -> NDArray[np.int32]:
        words = list(words_of(self.data, starts, lengths, _CACHED_BYTES))
        # A long table repeats an id for many rows on end.
        changes = np.any([word[1:] != word[:-1] for word in (lengths, *words)], axis=0)
        runs = np.flatnonzero(np.r_[True, changes] | (lengths > _CACHED_BYTES))
        if len(runs) > len(starts) // 2:
            return self._looked_up(starts, lengths, words)
        heads = self._looked_up(starts[runs], lengths[runs], [word[runs] for word in words])
        return np.repeat(heads, np.diff(runs, append=len(starts)))

    def _looked_up(self, starts: Indices, lengths: Indices, words: list[Any]) -> NDArray[np.int32]:
        hashes: Any = sum(word * factor for word, factor in zip(words, _FACTORS, strict=False))
        slots = (hashes >> np.uint64(64 - self.bits)).view(np.intp)
        found: NDArray[np.int32] = self.cached_codes[slots]
        missed = self.cached_lengths[slots] != lengths
        for word, cached in zip(words, self.cached_words, strict=False):
            missed |= cached[slots] != word
        # Of the misses in one slot, the first stands for those that are the same.
        rows = np.flatnonzero(missed)
        self.cached_codes[slots[rows[::-1]]] = rows[::-1]
        firsts = self.cached_codes[slots[rows]]
        differs = [word[rows] != word[firsts] for word in (lengths, *words)]
        own = np.any([firsts == rows, lengths[rows] > _CACHED_BYTES, *differs], axis=0)
        new, kept = rows[own], rows[firsts == rows]
        texts = self.read(starts[new], starts[new] + lengths[new])
        found[new] = [self.texts.setdefault(text, len(self.texts)) for text in texts]
        found[rows[~own]] = found[firsts[~own]]
        self.cached_codes[slots[kept]] = found[kept]
        self.cached_lengths[slots[kept]] = np.where(
            lengths[kept] > _CACHED_BYTES, -1, lengths[kept]
        )
        self.cached_words[: len(words), slots[kept]] = [word[kept] for word in words]
        return found


def words_of(data: bytes, starts: Indices, lengths: Indices, most: int) -> NDArray[np.uint64]:
    """The first `most` bytes of some cells, with zeros after each cell's end.

    Row k has bytes 8k to 8k + 7 of every cell.
    """
    width = -(-min(max(1, int(lengths.max())), most) // 8) * 8
    data = data.ljust(width)
    every: Any = np.ndarray(len(data) - width + 1, f"V{width}", data, strides=(1,))
    cells = every[np.minimum(starts, len(every) - 1)]
    for row in np.flatnonzero(starts >= len(every)).tolist():
        cells[row] = data[starts[row] :].ljust(width)
    words = cells.view("<u8").reshape(len(starts), -1).T.copy()
    for row in range(int(lengths.min()) // 8, len(words)):
        words[row] &= _LOW_BYTES.take(lengths - 8 * row, mode="clip")
    return np.asarray(words)
