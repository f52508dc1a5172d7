"""Reading a file's bytes: once, hashed, unpacked and turned into UTF-8."""

import codecs
import gzip
import hashlib
import io
import os
import unicodedata
import zlib
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ecp_audit.errors import Place
from ecp_audit.load import limits
from ecp_audit.load.notes import Notes, quoted, refusal, suggestion

CHUNK_BYTES = 1 << 18  # A chunk and its masks stay in the cache.
_SEPARATORS = b"\n\r,;\t|"
_UNPACKED_AT_ONCE = 100 * limits.MEGABYTE  # Harmless to hold, and spares most files a second pass.
SMALLER = "keep only the rows and columns that the audit needs"
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


@dataclass(frozen=True)
class Source:
    """`path` opens the file, `label` names it in notices, and `sha256` is of it as stored.

    `data` may be a part of the file, from `first_line` on.
    """

    path: str
    label: str
    data: bytes
    sha256: str
    first_line: int = 1

    def at(self, line: int | None = None) -> Place:
        return Place(self.path, line and line + self.first_line - 1)


def read_source(
    path: Path,
    label: str,
    limit: int,
    named_at: Place | None = None,
    most_lines: int = limits.TABLE_LINES,
) -> Source:
    """`limit` is in bytes, as stored and when unpacked."""
    place = Place(str(path))
    try:
        if named_at and path.exists() and not path.is_file():
            message = f"{quoted(str(path))} is not a file"
            raise refusal(message, named_at, "name a file, not a folder or a device")
        with path.open("rb") as stream:
            size = os.fstat(stream.fileno()).st_size
            limits.enforce(size, limit, "bytes", place, SMALLER)
            # A pipe has no size.
            data = stream.read() if size else stream.read(min(limit, limits.YAML_BYTES) + 1)
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or "not a valid path"
        message = f"cannot read {str(path)!r}: {reason}"
        raise refusal(message, named_at, _finding_fix(path, named_at)) from None
    limits.enforce(len(data), limit, "bytes", place, SMALLER)
    digest = hashlib.sha256(data).hexdigest()
    if data.startswith(b"\x1f\x8b"):
        data = _unpacked(data, limit, most_lines, place)
    return Source(str(path), label, data, digest)


def _finding_fix(path: Path, named_at: Place | None) -> str:
    try:
        if path.exists():
            return "name a file that you are allowed to read"
        neighbours = sorted(entry.name for entry in path.parent.iterdir())
    except (OSError, ValueError):
        neighbours = []
    if (guess := suggestion(path.name, neighbours)).startswith("did you mean"):
        return guess
    if named_at:
        return "check the path, which starts from the folder of the file that names it"
    return "check the path; `ecp-audit init` writes a city.yaml and a rules.yaml to start from"


def _unpacked(packed: bytes, limit: int, most_lines: int, place: Place) -> bytes:
    try:
        with gzip.GzipFile(fileobj=io.BytesIO(packed)) as stream:
            at_once = min(limit, _UNPACKED_AT_ONCE)
            if len(data := stream.read(at_once + 1)) <= at_once:
                return data
            del data
            stream.seek(0)
            # The last four bytes hold the size, less any multiple of 2**32.
            stated = int.from_bytes(packed[-4:], "little")
            limits.enforce(stated, limit, "bytes when unpacked", place, SMALLER)
            # Measuring keeps nothing, so a file past a limit costs no memory.
            size = measure(in_chunks(stream), limit, most_lines, place)
            stream.seek(0)
            return stream.read(size)
    except (OSError, EOFError, zlib.error) as error:
        message = f"is a damaged gzip file: {error}"
        raise refusal(message, place, "copy or compress it again") from None


def measure(chunks: Iterable[bytes], limit: int, most_lines: int, place: Place) -> int:
    """The size of a table's text. Raises `InputError` as soon as it passes a limit."""
    size = line = 0
    counts = np.zeros(len(_SEPARATORS), np.int64)
    for chunk in chunks:
        size += len(chunk)
        last_break = max(chunk.rfind(b"\n"), chunk.rfind(b"\r"))
        line = line + len(chunk) if last_break < 0 else len(chunk) - last_break
        codes = np.frombuffer(chunk, np.uint8)
        counts += [int(np.count_nonzero(codes == c)) if c in chunk else 0 for c in _SEPARATORS]
        lines, delimiters = int(counts[:2].max()), int(counts[2:].max())
        limits.enforce(size, limit, "bytes when unpacked", place, SMALLER)
        limits.enforce(line, limits.LINE_BYTES, "bytes in a line", place, SMALLER)
        limits.enforce(lines + delimiters, limits.TABLE_CELLS, "cells in a table", place, SMALLER)
        limits.enforce(lines, most_lines, "lines", place, SMALLER)
    return size


def in_chunks(stream: io.BufferedIOBase) -> Iterable[bytes]:
    return iter(lambda: stream.read(CHUNK_BYTES), b"")


def as_utf8(source: Source, notes: Notes, encoding: str | None, settle: str) -> bytes:
    """The text in UTF-8, with accents composed and no byte-order mark.

    `settle` tells the user how to name the encoding where it had to be guessed.
    """
    data = source.data
    marked = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if name := marked or encoding or _unmarked_utf16(data):
        data = _recoded(source, name, settle).removeprefix(codecs.BOM_UTF8)
    elif not data.isascii() and not _is_utf8(data):
        # UTF-8 with a damaged byte would pass for Windows-1252, with every accent garbled.
        text = data.decode(errors="replace")
        damaged = text.count("\ufffd")
        is_mostly_utf8 = len(text) - len(text.encode("ascii", "ignore")) > 2 * damaged
        data = _recoded(source, "utf-8" if is_mostly_utf8 else "cp1252", settle)
        notes.notice(
            f"{source.label} is not UTF-8 and was read as Windows-1252. "
            f"If its names look wrong, {settle}."
        )
    if b"\xcc" in data:  # Most combining accents start with this byte.
        data = unicodedata.normalize("NFC", data.decode()).encode()
    if (position := data.find(b"\0")) >= 0:
        place = source.at(with_line_feeds(data[:position]).count(b"\n") + 1)
        raise refusal("is not text: it holds a zero byte", place, "save it again as UTF-8 text")
    return data.removesuffix(b"\x1a")  # The end-of-file mark of old Windows programs.


def with_line_feeds(text: bytes) -> bytes:
    """With `\\n` alone between lines."""
    return text.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in text else text


def _unmarked_utf16(data: bytes) -> str | None:
    even, odd = data[0:400:2], data[1:400:2]
    if odd.count(0) > len(odd) / 2 > even.count(0):
        return "utf-16-le"
    return "utf-16-be" if even.count(0) > len(even) / 2 > odd.count(0) else None


def _is_utf8(data: bytes) -> bool:
    decoder = codecs.getincrementaldecoder("utf-8")()
    try:
        for start in range(0, len(data), CHUNK_BYTES):
            decoder.decode(data[start : start + CHUNK_BYTES])
        decoder.decode(b"", final=True)
    except UnicodeDecodeError:
        return False
    return True


def _recoded(source: Source, encoding: str, settle: str) -> bytes:
    try:
        return source.data.decode(encoding).encode()
    except UnicodeDecodeError as error:
        place = source.at(source.data.count(b"\n", 0, error.start) + 1)
        message = f"the byte 0x{source.data[error.start]:02X} is not valid {encoding} text"
        raise refusal(message, place, settle) from None
    except (LookupError, ValueError):
        fix = "write an encoding such as utf-8, cp1252 or cp1250"
        raise refusal(f"cannot be read as {quoted(encoding)}", source.at(), fix) from None
