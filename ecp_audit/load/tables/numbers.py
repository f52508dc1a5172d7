"""A table's cells as exact numbers, with the decimal mark worked out from the cells themselves."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from decimal import Context, Decimal
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from ecp_audit.load.notes import MOST_SHOWN, Notes, quoted
from ecp_audit.load.tables.digits import FLOAT_DIGITS, LONGEST, long_decimals, short_decimals
from ecp_audit.load.tables.spelling import MISSING, Mark, Spelled, other_mark, spelled
from ecp_audit.load.tables.table import BLOCK_CELLS, Table
from ecp_audit.schema.column import Column, Floats
from ecp_audit.schema.numbers import MAX_DIGITS, is_ordinary

_EXACT = Context(prec=2 * MAX_DIGITS)
_MOST_REMEMBERED = 200_000  # Covers a day of durations in seconds, in a few tens of megabytes.
_NEAR_LARGEST_FLOAT = Decimal("1e308")  # Programs write the largest float for no value.

Cell = tuple[int, int]


@dataclass(frozen=True)
class Style:
    """What the cells hold.

    `percent` is what `45%` becomes: 0.45 for "share", 45 for "points". `small` numbers never
    reach a thousand, so any mark in them is decimal. `unit_seconds` allows durations, and is the
    length of the unit that plain numbers are in. `markers` stand for no value.
    """

    signed: bool = False
    small: bool = False
    percent: Literal["share", "points"] | None = None
    unit_seconds: int | None = None
    hours_first: bool = False
    markers: Sequence[str] = ()
    negative_fix: str = (
        "write a number that is 0 or more or, if it means no data, list it as missing"
    )


@dataclass(eq=False)
class Numbers:
    """`values` is NaN where a cell is missing, infinite at a marker, and -1 at a fault.

    `long_text` is as in `TravelTimes`. `proofs` has a cell for each decimal mark that is certainly
    in use, and `doubt` one that reads both ways, as `1,234` does; it was read with `mark`.
    """

    values: Floats
    mark: Mark
    in_seconds: bool = False
    long_text: NDArray[np.bytes_] | None = None
    proofs: dict[Mark, Cell] = field(default_factory=dict)
    doubt: Cell | None = None
    faults: dict[str, tuple[Cell, str, str]] = field(default_factory=dict)
    fault_counts: dict[str, int] = field(default_factory=dict)

    def exact(self) -> Column:
        """The first column, with 0 where there is no number."""
        values = np.nan_to_num(self.values[:, 0], posinf=0)
        if self.long_text is None:
            return Column.of_decimals(values)
        pairs = zip(self.long_text[:, 0].tolist(), values.tolist(), strict=True)
        return Column.of(Decimal(text.decode() or repr(value)) for text, value in pairs)


class _StartAgain(Exception):
    """A cell showed that the ones before it were read on a wrong assumption."""

    def __init__(self, mark: Mark, in_seconds: bool) -> None:
        self.mark, self.in_seconds = mark, in_seconds


def scan(table: Table, columns: Sequence[int], style: Style, mark: Mark | None = None) -> Numbers:
    """Read these columns with `mark`, or else with the mark that they turn out to use."""
    settled = mark is not None or table.decimal is not None or table.delimiter is None
    mark = "." if table.delimiter is None else mark or table.decimal or "."
    in_seconds = False
    while True:
        try:
            return _Scan(table, columns, style, mark, settled, in_seconds).run()
        except _StartAgain as again:
            settled = settled or again.mark != mark
            mark, in_seconds = again.mark, again.in_seconds


def report_faults(table: Table, numbers: Numbers, notes: Notes) -> None:
    for text, ((row, column), problem, fix) in numbers.faults.items():
        more = numbers.fault_counts[text] - 1
        also = f", here and in {more:,} more of its cells" if more else ""
        where = f" in column {quoted(table.header[column])}" if table.header[column] else ""
        notes.mistake(f"{quoted(text)}{where} {problem}{also}", table.at(row), fix)


class _Scan:
    def __init__(
        self,
        table: Table,
        columns: Sequence[int],
        style: Style,
        mark: Mark,
        settled: bool,
        in_seconds: bool,
    ) -> None:
        self.table, self.style, self.settled = table, style, settled
        self.columns = np.array(columns, np.intp)
        self.result = Numbers(np.empty((len(table.cells), len(columns))), mark, in_seconds)
        self.marker_texts = {text.casefold() for text in style.markers}
        readings = (spelled(text, ".") or spelled(text, ",") for text in style.markers)
        self.markers = {reading for reading in readings if reading}
        self.known: dict[str, tuple[float, bytes]] = {}

    def run(self) -> Numbers:
        edges, width = self.table.cells.edges, len(self.columns)
        lefts: Any = self.columns
        rights: Any = self.columns + 1
        if width and (np.diff(self.columns) == 1).all():
            lefts, rights = slice(lefts[0], lefts[-1] + 1), slice(rights[0], rights[-1] + 1)
        step = max(1, BLOCK_CELLS // max(1, width))
        for row in range(0, len(edges) if width else 0, step):
            block = edges[row : row + step]
            ends = block[:, rights].ravel()
            self.block(row * width, (block[:, lefts] + 1).ravel(), ends)
        return self.result

    def block(self, offset: int, starts: NDArray[Any], ends: NDArray[Any]) -> None:
        """Read the cells from `offset` on, counted along the rows."""
        cells, result, lengths = self.table.cells, self.result, ends - starts
        values, done, places = short_decimals(cells, ends, lengths, result.mark)
        if result.in_seconds:
            done[:] = False
        elif result.mark not in result.proofs:
            self.weigh_marks(offset, done & (places > 0), (places == 3) & (values >= 1), values)
        if not done.all():
            long = np.flatnonzero(~done & (lengths > 8) & (lengths <= LONGEST))
            if len(long) and not result.in_seconds:
                done[long] = self.read_long(offset, long, starts[long], lengths[long], values)
            empty = lengths == 0
            values[empty] = np.inf if "" in self.marker_texts else np.nan
            done |= empty
        for marker in self.markers:
            if marker.form == "plain":
                # Equal floats mean equal numbers only if both are short.
                same = done & (values == float(marker.value))
                is_short = len(marker.value.as_tuple().digits) <= FLOAT_DIGITS
                values[same] = np.inf
                done &= ~same | ((lengths <= FLOAT_DIGITS) & is_short)
        odd = np.flatnonzero(~done)
        if len(odd):
            texts = zip(cells.between(starts[odd], ends[odd]), (odd + offset).tolist(), strict=True)
            found = [self.known.get(text) or self.read_one(text, index) for text, index in texts]
            values[odd] = [value for value, _ in found]
            self.keep_long(odd + offset, np.array([text for _, text in found]))
        result.values.ravel()[offset : offset + len(values)] = values

    def weigh_marks(self, offset: int, marked: Any, three_places: Any, values: Floats) -> None:
        doubtful = marked & three_places & (values < 1000) & (not self.style.small)
        if (certain := marked & ~doubtful).any():
            self.result.proofs[self.result.mark] = self.cell(offset + int(certain.argmax()))
        elif self.result.doubt is None and self.table.delimiter and doubtful.any():
            self.result.doubt = self.cell(offset + int(doubtful.argmax()))

    def read_long(self, offset: int, which: Any, starts: Any, lengths: Any, values: Floats) -> Any:
        result = self.result
        found, plain, texts = long_decimals(self.table.cells, starts, lengths, result.mark)
        if not self.style.signed:
            plain &= found > 0
        values[which] = found
        if result.mark not in result.proofs:
            marked = plain & (np.strings.find(texts, b".") >= 0)
            if marked.any():
                result.proofs[result.mark] = self.cell(offset + int(which[marked.argmax()]))
        long = plain & (lengths > FLOAT_DIGITS)
        self.keep_long(offset + which[long], texts[long])
        return plain

    def keep_long(self, indices: NDArray[Any], texts: NDArray[np.bytes_]) -> None:
        result = self.result
        if result.long_text is None:
            if not (texts != b"").any():
                return
            result.long_text = np.zeros(result.values.shape, texts.dtype)
        if texts.itemsize > result.long_text.itemsize:
            result.long_text = result.long_text.astype(texts.dtype)
        result.long_text.ravel()[indices] = texts

    def cell(self, index: int) -> Cell:
        row, column = divmod(index, len(self.columns))
        return row, int(self.columns[column])

    def read_one(self, text: str, index: int) -> tuple[float, bytes]:
        """The careful path: one cell's value and long text."""
        if text in self.result.faults:
            self.result.fault_counts[text] += 1
            return -1, b""
        try:
            number = self.number(text, index)
        except ValueError as fault:
            if len(self.result.faults) < MOST_SHOWN:
                self.result.faults[text] = self.cell(index), fault.args[0], fault.args[1]
                self.result.fault_counts[text] = 1
            return -1, b""
        is_long = len(number.as_tuple().digits) > FLOAT_DIGITS
        found = float(number), format(number, "f").encode() if is_long else b""
        if len(self.known) < _MOST_REMEMBERED:
            self.known[text] = found
        return found

    def number(self, text: str, index: int) -> Decimal:
        """Raises ValueError with a problem and its fix."""
        style = self.style
        if text.casefold() in self.marker_texts:
            return Decimal("inf")
        if text.casefold() in MISSING:
            return Decimal("nan")
        reading = self.reading(text, index)
        value = reading.value
        if reading in self.markers:
            return Decimal("inf")
        if value < 0 and not style.signed:
            raise ValueError("is negative", style.negative_fix.replace("{}", text))
        if value > _NEAR_LARGEST_FLOAT:
            return Decimal("nan")
        if not is_ordinary(value):
            raise ValueError("is not a number of ordinary size", self.text_fix(text))
        if reading.form == "percent":
            if style.percent is None:
                raise ValueError("is a percentage", "write a plain number")
            return value.scaleb(-2, _EXACT) if style.percent == "share" else value
        if reading.form == "clock":
            if style.unit_seconds is None:
                raise ValueError("is a duration", "write a plain number")
            if not self.result.in_seconds:
                raise _StartAgain(self.result.mark, in_seconds=True)
            return value * 60 if style.hours_first and text.count(":") == 1 else value
        return _EXACT.multiply(value, style.unit_seconds or 1) if self.result.in_seconds else value

    def reading(self, text: str, index: int) -> Spelled:
        result, table = self.result, self.table
        mark, other = result.mark, other_mark(result.mark)
        mine, theirs = spelled(text, mark), spelled(text, other)
        if mine and theirs:
            if mine == theirs:
                return mine
            if self.style.small and not table.decimal:
                return min(mine, theirs, key=lambda reading: abs(reading.value))
            if table.delimiter is None:
                # Only text can hold a comma in a file that stores its numbers as numbers.
                if "," not in text:
                    return mine
                mine = theirs if table.decimal == "," else mine
            result.doubt = result.doubt or self.cell(index)
            return mine
        if mine:
            result.proofs.setdefault(mark, self.cell(index))
            return mine
        if theirs is None:
            raise ValueError("is not a number", self.text_fix(text))
        if table.delimiter is None:
            result.proofs.setdefault(other, self.cell(index))
            return theirs
        if not self.settled and mark not in result.proofs:
            raise _StartAgain(other, result.in_seconds)
        name = "point" if mark == "." else "comma"
        fix = "write every number of the table with the same decimal mark"
        raise ValueError(f"does not fit the decimal {name} of the other numbers", fix)

    def text_fix(self, text: str) -> str:
        if "{}" in self.style.negative_fix:
            return f"write a number or, if it means no route, add unreachable: [{quoted(text)}]"
        return "write a plain number, with no unit"
