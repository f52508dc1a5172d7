"""A table of texts, packed so that tens of millions of cells fit in memory."""

import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import islice
from typing import Any, Literal

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from ecp_audit.errors import Place
from ecp_audit.load import limits
from ecp_audit.load.notes import quoted, refusal, suggestion
from ecp_audit.load.source import SMALLER
from ecp_audit.load.tables.numbering import Numbering
from ecp_audit.schema.column import Indices

Positions = NDArray[np.int32]
Row = tuple[int, list[str]]
"""A line number and the cells on it."""

# Passes go block by block, so that their temporaries stay in the cache.
BLOCK_CELLS = 1 << 15

_INVISIBLE = " \t\n\r\f\v\xa0\u2007\u2009\u202f\u200b\u200e\u200f\u2060\u3000\ufeff"


def trimmed(text: str) -> str:
    return text.strip(_INVISIBLE)


def folded(name: str) -> str:
    """A column name without the differences that people do not mean."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().replace("_", " ").split())


@dataclass(frozen=True, eq=False)
class Cells:
    """Cell (r, c) is `data[edges[r, c] + 1 : edges[r, c + 1]]`, and row r is on `lines[r]`."""

    data: bytes
    edges: Positions
    lines: Positions

    @classmethod
    def pack(cls, rows: Iterable[Row], width: int, place: Place) -> "Cells":
        """Rows must have `width` cells each."""

        def blocks() -> Iterator[tuple[bytes, Positions]]:
            rest = iter(rows)
            while block := list(islice(rest, max(1, BLOCK_CELLS // width))):
                text = "\0".join(["\0".join(cells) for _, cells in block]) + "\0"
                yield text.encode(errors="replace"), np.array([n for n, _ in block], np.int32)

        return cls.join(blocks(), width, place)

    @classmethod
    def join(cls, blocks: Iterable[tuple[bytes, Positions]], width: int, place: Place) -> "Cells":
        """Each block has its rows' cells, each ended by a zero byte, and their lines."""
        parts, edges, lines = [], [np.empty((0, width + 1), np.int32)], [np.empty(0, np.int32)]
        size = count = 0
        for part, numbers in blocks:
            ends: NDArray[Any] = np.flatnonzero(np.frombuffer(part, np.uint8) == 0)
            if len(ends) != len(numbers) * width:
                raise refusal("holds a zero byte in a value", place, "remove it")
            count += len(ends)
            limits.enforce(count, limits.TABLE_CELLS, "cells in a table", place, SMALLER)
            limits.enforce(size + len(part), limits.TABLE_BYTES, "bytes", place, SMALLER)
            ends = ends.reshape(-1, width) + size
            edges.append(np.column_stack([np.r_[size - 1, ends[:-1, -1]], ends]).astype(np.int32))
            lines.append(numbers)
            parts.append(part)
            size += len(part)
        return cls(b"".join(parts), np.concatenate(edges), np.concatenate(lines))

    def __len__(self) -> int:
        return len(self.lines)

    @cached_property
    def codes(self) -> NDArray[np.uint8]:
        return np.frombuffer(self.data, np.uint8)

    def take(self, rows: Indices | slice) -> "Cells":
        return Cells(self.data, self.edges[rows], self.lines[rows])

    def text(self, row: int, column: int) -> str:
        start, end = self.edges[row, column : column + 2].tolist()
        return trimmed(self.data[start + 1 : end].decode())

    def row(self, row: int) -> list[str]:
        return self.between(self.edges[row, :-1] + 1, self.edges[row, 1:])

    def column(self, column: int) -> list[str]:
        return self.between(self.edges[:, column] + 1, self.edges[:, column + 1])

    def between(self, starts: NDArray[Any], ends: NDArray[Any]) -> list[str]:
        data, spans = self.data, zip(starts.tolist(), ends.tolist(), strict=True)
        return [data[start:end].decode().strip(_INVISIBLE) for start, end in spans]

    def windows(self, starts: NDArray[Any], lengths: NDArray[Any]) -> NDArray[np.uint8]:
        """A row of bytes for each cell, filled out with zeros. None may be over 255 bytes long."""
        width = max(1, int(lengths.max(initial=0)))
        found: Any
        if starts.max() + width <= len(self.codes):
            found = sliding_window_view(self.codes, width)[starts]
        else:
            found = self.codes.take(starts[:, None] + np.arange(width), mode="clip")
        inside = np.arange(width, dtype=np.uint8) < lengths.astype(np.uint8)[:, None]
        np.multiply(found, inside, out=found)
        return np.asarray(found)

    def categories(self, column: int) -> tuple[list[str], Positions]:
        """The different texts of a column in order of appearance, and each row's among them."""
        codes, numbering = (
            np.empty(len(self), np.int32),
            Numbering(self.data, len(self), self.between),
        )
        for first in range(0, len(self), BLOCK_CELLS):
            rows = slice(first, first + BLOCK_CELLS)
            before, ends = (self.edges[rows, at].astype(np.intp) for at in (column, column + 1))
            codes[rows] = numbering.codes(before + 1, ends - before - 1)
        return list(numbering.texts), codes


@dataclass(frozen=True, eq=False)
class Places(Sequence[Place]):
    """Each row's place, made when asked for. It does not keep the table in memory."""

    path: str
    lines: Positions

    def __len__(self) -> int:
        return len(self.lines)

    def __getitem__(self, row: Any) -> Any:
        return Place(self.path, int(self.lines[row]))


@dataclass(frozen=True, eq=False)
class Table:
    """`delimiter` is None where the file itself tells numbers from text, as a workbook does.

    `short_rows` has the lines that end early, and `geometries` a GIS file's, row by row.
    `dotted_texts` has the line and column of each workbook cell that is a text like `1.234`.
    `labels` describe the columns, where their names are only codes. `has_lines` marks a GIS
    layer of lines, even if they were not read.
    """

    path: str
    label: str
    header: list[str]
    header_line: int
    cells: Cells
    delimiter: str | None = None
    decimal: Literal[".", ","] | None = None
    short_rows: Sequence[int] = ()
    dotted_texts: Sequence[tuple[int, int]] = ()
    geometries: Sequence[Any] = field(default=(), repr=False)
    labels: Sequence[str] = ()
    has_lines: bool = False

    def at(self, row: int | None = None) -> Place:
        """A row's place, or the header's."""
        return Place(self.path, self.header_line if row is None else int(self.cells.lines[row]))

    @property
    def places(self) -> Places:
        return Places(self.path, self.cells.lines)

    def take(self, rows: Indices | slice) -> "Table":
        return replace(self, cells=self.cells.take(rows))

    def find(self, name: str) -> int | None:
        """The column with this name, or else the one that differs only in case and spacing."""
        found = [index for index, title in enumerate(self.header) if title == name]
        found = found or [i for i, title in enumerate(self.header) if folded(title) == folded(name)]
        if len(found) > 1:
            message = f"columns {found[0] + 1} and {found[1] + 1} are both named {quoted(name)}"
            raise refusal(message, self.at(), "rename one of them")
        return found[0] if found else None

    def require(self, name: str, named_at: Place) -> int:
        if (column := self.find(name)) is None:
            message = f"{self.label} has no column {quoted(name)}"
            raise refusal(message, named_at, suggestion(name, self.header))
        return column
