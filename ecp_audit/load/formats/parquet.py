"""Parquet and GeoParquet, through pyarrow."""

import json
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ecp_audit.load import limits
from ecp_audit.load.formats.projection import geometries_of
from ecp_audit.load.formats.reader import refusing_damage, require_libraries
from ecp_audit.load.source import SMALLER, Source
from ecp_audit.load.tables.table import BLOCK_CELLS, Cells, Positions, Table, trimmed
from ecp_audit.load.values import clock_text
from ecp_audit.schema.tables import TableFile

_PER_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}


@dataclass(frozen=True)
class Parquet:
    source: Source

    def sheets(self) -> list[str]:
        return []

    def table(self, spec: TableFile, wanted: Collection[str]) -> Table:
        """Rows are numbered from 1, in place of lines."""
        source = self.source
        require_libraries(source, "pyarrow")
        import pyarrow as pa
        import pyarrow.parquet as pq

        with refusing_damage(source, "Parquet file"):
            file = pq.ParquetFile(pa.BufferReader(source.data))
            self._enforce_size(file.metadata)
            names = _plain_columns(file.schema_arrow)
            # Repeated texts are stored once, so only decoding shows how long the table is.
            file = pq.ParquetFile(pa.BufferReader(source.data), read_dictionary=_texts(file))
            cells = Cells.join(self._blocks(file, names), len(names), source.at())
            geometries = self._geometries(file)
        # pandas saves an index with no name as the last column.
        header = ["Unnamed: 0" if name == "__index_level_0__" else trimmed(name) for name in names]
        return Table(source.path, source.label, header, 1, cells, geometries=geometries)

    def _enforce_size(self, metadata: Any) -> None:
        place, rows = self.source.at(), metadata.num_rows
        limits.enforce(rows, limits.LONG_TABLE_LINES, "rows", place, SMALLER)
        cells = rows * metadata.num_columns
        limits.enforce(cells, limits.TABLE_CELLS, "cells in a table", place, SMALLER)
        size = sum(metadata.row_group(n).total_byte_size for n in range(metadata.num_row_groups))
        limits.enforce(size, limits.TABLE_BYTES, "bytes when unpacked", place, SMALLER)

    def _blocks(self, file: Any, names: list[str]) -> Iterator[tuple[bytes, Positions]]:
        import pyarrow.compute as pc

        done = 0
        for batch in file.iter_batches(BLOCK_CELLS, columns=names):
            size = sum(map(_decoded_size, batch.columns))
            limits.enforce(size, limits.TABLE_BYTES, "bytes", self.source.at(), SMALLER)
            texts = map(_as_text, batch.columns)
            rows = pc.binary_join_element_wise(*texts, "", "\0", null_handling="replace")
            rows.validate(full=True)
            data = rows.buffers()[2][: pc.sum(pc.binary_length(rows)).as_py()]
            yield data.to_pybytes(), np.arange(done + 1, done + len(rows) + 1, dtype=np.int32)
            done += len(rows)

    def _geometries(self, file: Any) -> list[Any]:
        geo = json.loads((file.schema_arrow.metadata or {}).get(b"geo", "null"))
        # A table with more rows than there can be zones holds routes, whose lines are not needed.
        if not geo or file.metadata.num_rows > limits.ZONES:
            return []
        column = geo["columns"][geo["primary_column"]]
        if column["encoding"] != "WKB":
            return []
        shapes = file.read([geo["primary_column"]]).column(0).to_pylist()
        return geometries_of(shapes, column.get("crs"), self.source)


def _plain_columns(schema: Any) -> list[str]:
    from pyarrow import types

    unread = types.is_nested, types.is_binary, types.is_large_binary
    kinds = {field.name: getattr(field.type, "storage_type", field.type) for field in schema}
    return [name for name, kind in kinds.items() if not any(test(kind) for test in unread)]


def _texts(file: Any) -> list[str]:
    return [field.name for field in file.schema_arrow if "string" in str(field.type)]


def _decoded_size(column: Any) -> int:
    import pyarrow as pa
    import pyarrow.compute as pc

    if not pa.types.is_dictionary(column.type):
        return 0
    lengths = pc.binary_length(column.dictionary.cast(pa.string())).take(column.indices)
    return pc.sum(lengths).as_py() or 0


def _as_text(column: Any) -> Any:
    """A float becomes its shortest decimal, and a duration `h:mm:ss`."""
    import pyarrow as pa

    if pa.types.is_duration(column.type):
        ticks, scale = column.cast(pa.int64()).to_pylist(), _PER_SECOND[column.type.unit]
        return pa.array([None if n is None else clock_text(n, scale) for n in ticks], pa.string())
    if pa.types.is_floating(column.type):
        # Arrow writes 26997010100.0, a tract's code, as 2.69970101e+10.
        values = column.to_numpy(zero_copy_only=False)
        known = values[~np.isnan(values)]
        if (np.abs(known) < 2**53).all() and (known == np.rint(known)).all():
            column = pa.array(values, from_pandas=True).cast(pa.int64(), safe=False)
    return column.cast(pa.string())
