"""The fast path for numbers: plain decimals, many at a time."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ecp_audit.load.tables.table import Cells
from ecp_audit.schema.column import Floats, Mask
from ecp_audit.schema.numbers import MAX_EXPONENT

# A float gives back any decimal of up to this many digits.
FLOAT_DIGITS = 15
LONGEST = 40  # Programs write at most 24 characters for a float. Longer cells are read one by one.

_POWERS = 10.0 ** np.arange(256)
_ALLOWED = b"\0.0123456789eE+-"
_IS_ALLOWED = np.isin(np.arange(256), list(_ALLOWED))


def short_decimals(
    cells: Cells, ends: NDArray[Any], lengths: NDArray[Any], mark: str
) -> tuple[Floats, Mask, NDArray[np.uint8]]:
    """Read the cells that are just digits and at most one mark, in up to 15 characters.

    Returns the values, which cells were such, and how many digits follow the mark. The digits
    make an integer that a float holds exactly, so one division rounds as `float(text)` does.
    """
    if (width := int(lengths.max(initial=0))) > FLOAT_DIGITS:
        short = np.flatnonzero(lengths <= FLOAT_DIGITS)
        found = np.zeros(len(ends)), np.zeros(len(ends), np.bool_), np.zeros(len(ends), np.uint8)
        parts = short_decimals(cells, ends[short], lengths[short], mark)
        found[0][short], found[1][short], found[2][short] = parts
        return found
    sizes = lengths.astype(np.uint8)
    whole: NDArray[Any] = np.zeros(len(ends), np.uint32 if width <= 9 else np.uint64)
    digits, marks, places = (np.zeros(len(ends), np.uint8) for _ in range(3))
    position = ends.astype(np.intp) - width
    for left in range(width, 0, -1):
        code = cells.codes.take(position, mode="wrap")
        code *= sizes >= left
        is_mark = (code == ord(mark)).view(np.uint8)
        code -= ord("0")
        is_digit = (code < 10).view(np.uint8)
        whole *= 10 - 9 * is_mark
        whole += code * is_digit
        digits += is_digit
        marks += is_mark
        places += is_mark * (left - 1)
        position += 1
    plain = (digits + marks == sizes) & (marks <= 1) & (digits > 0)
    return whole / _POWERS.take(places.astype(np.intp)), plain, places


def long_decimals(
    cells: Cells, starts: NDArray[Any], lengths: NDArray[Any], mark: str
) -> tuple[Floats, Mask, NDArray[np.bytes_]]:
    """Read cells of up to 40 characters in the form that programs write, such as `-1.5e-07`.

    Returns the values, which cells were such, and their texts with a decimal point.
    """
    windows = cells.windows(starts, lengths)
    raw = windows.tobytes()
    if mark == ",":
        raw = raw.translate(bytes.maketrans(b",.", b".,"))
    texts = np.frombuffer(raw, f"S{windows.shape[1]}")
    plain: Any = np.ones(len(texts), np.bool_)
    if raw.translate(None, _ALLOWED):
        plain = _IS_ALLOWED[np.frombuffer(raw, np.uint8).reshape(windows.shape)].all(axis=1)
        texts = np.where(plain, texts, b"0")
    try:
        values = np.fromiter(map(float, texts.tolist()), np.float64, len(texts))
    except ValueError:
        return np.zeros(len(texts)), np.zeros(len(texts), np.bool_), texts
    size = np.abs(values)
    return values, plain & (size > 10.0**-MAX_EXPONENT) & (size < 10.0**MAX_EXPONENT), texts
