"""A long CSV file in slabs of rows, so that only a few are ever in memory.

Slabs can be split on several threads, and an odd row sends only its own down the slow path.
"""

import hashlib
import io
import re
from collections.abc import Callable, Collection, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import BinaryIO

from ecp_audit.errors import InputError
from ecp_audit.load import limits
from ecp_audit.load.formats.delimited import Delimited, filled, line_limit, opened
from ecp_audit.load.formats.detection import SETTLE_ENCODING, reader_of
from ecp_audit.load.formats.splitting import occurrences
from ecp_audit.load.notes import Notes, refusal
from ecp_audit.load.source import CHUNK_BYTES, SMALLER, Source, as_utf8, with_line_feeds
from ecp_audit.load.tables.layout import without_footer
from ecp_audit.load.tables.table import Table
from ecp_audit.schema.tables import TableFile

# Threads wait for each other less in few, long NumPy calls.
_SLAB_BYTES, _STEP = 16 << 20, 1 << 20
_LONE_RETURN = re.compile(rb"\r[^\n]")


@dataclass(eq=False)
class Slabs:
    """With a `path`, `start` is only the beginning of that file, and the rest is read as needed.

    `sha256` is then known once every slab has been asked for.
    """

    start: Delimited
    path: Path | None = None
    sha256: str = ""

    @staticmethod
    def of_file(path: Path, spec: TableFile, notes: Notes) -> "Slabs | None":
        """For a large file of plain lines. Any other is read whole, and its faults found so."""
        with suppress(OSError, ValueError, InputError):
            if path.is_file() and _SLAB_BYTES < path.stat().st_size <= limits.TABLE_BYTES:
                with path.open("rb") as stream:
                    head = next(_blocks(stream))[0]
                source = Source(str(path), path.name, head, "")
                start = reader_of(source, spec.encoding, Notes(), lambda _: None)
                is_plain = b"\0" not in head and not _LONE_RETURN.search(head, 0, CHUNK_BYTES)
                if isinstance(start, Delimited) and is_plain:
                    return Slabs(replace(start, notes=notes), path)
        return None

    def each(self, spec: TableFile, wanted: Collection[str]) -> Iterator[Callable[[], Table]]:
        """A slab is split when it is called."""
        source, notes, text = self.start.source, self.start.notes, self.start.text
        text = with_line_feeds(text) if _LONE_RETURN.search(text, 0, CHUNK_BYTES) else text
        _, head, body = opened(source, text, spec, wanted)

        def slab(data: bytes, first: int, is_last: bool) -> Table:
            if self.path:
                part = replace(source, data=data, first_line=first)
                data = as_utf8(part, notes, spec.encoding, SETTLE_ENCODING)
            table = filled(head, source, data.replace(b"\r", b""), max(body, first), first, _STEP)
            return without_footer(table, notes) if is_last else table

        line, digest = 1, hashlib.sha256()
        try:
            with self.path.open("rb") if self.path else io.BytesIO(text) as stream:
                for data, is_last in _blocks(stream) if body else ():
                    after = line + occurrences(data, "\n", _STEP)
                    limits.enforce(after - 2, line_limit(spec), "lines", source.at(), SMALLER)
                    if after > body or is_last:
                        yield partial(slab, data, line, is_last)
                    line = after
                    digest.update(data if self.path else b"")
        except OSError as error:
            raise refusal(f"cannot be read: {error.strerror}", source.at(), "try again") from None
        self.sha256 = digest.hexdigest()


def slab_count(size: int) -> int:
    return size // _SLAB_BYTES + 1


def _blocks(stream: BinaryIO) -> Iterator[tuple[bytes, bool]]:
    """Whole lines that end outside quotes, and whether they are the last, with any footer."""
    size, start = stream.seek(0, io.SEEK_END), 0
    while start < size:
        stream.seek(start + _SLAB_BYTES)
        stream.readline(limits.LINE_BYTES)
        end = stream.tell() if stream.tell() < size - CHUNK_BYTES else size
        stream.seek(start)
        parts = [stream.read(end - start)]
        quotes = occurrences(parts[0], '"', _STEP)
        # A quote that no cell could be long enough to close is a stray one.
        while quotes % 2 and stream.tell() < min(size, end + limits.LINE_BYTES):
            parts.append(stream.readline(limits.LINE_BYTES))
            quotes += parts[-1].count(b'"')
        start = stream.tell() if parts[0] else size
        yield b"".join(parts), start >= size
