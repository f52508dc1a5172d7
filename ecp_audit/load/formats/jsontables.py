"""JSON that holds a table: GeoJSON features, a list of records, or the Census API's rows."""

from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from ecp_audit.load.formats.geojson import read_features
from ecp_audit.load.formats.jsontext import cell_text, parse_json, table_of
from ecp_audit.load.notes import refusal
from ecp_audit.load.source import Source
from ecp_audit.load.tables.table import Table
from ecp_audit.schema.tables import TableFile


@dataclass(frozen=True, eq=False)
class JsonFile:
    source: Source
    text: bytes

    @cached_property
    def content(self) -> Any:
        return parse_json(self.source, self.text)

    @property
    def is_table(self) -> bool:
        """Anything else is taken for a routing engine's response."""
        if isinstance(self.content, dict):
            return "features" in self.content
        keys = {"originIndex", "destinationIndex", "condition", "error"}
        return isinstance(self.content, list) and not any(
            isinstance(item, dict) and keys & item.keys() for item in self.content[:2]
        )

    def sheets(self) -> list[str]:
        return []

    def table(self, spec: TableFile, wanted: Collection[str]) -> Table:
        """The items of a list are numbered from 1, in place of lines."""
        content, source = self.content, self.source
        if not isinstance(content, list) or not content:
            return read_features(source, self.text, content)
        if all(isinstance(item, dict) for item in content):
            return table_of(content, range(1, len(content) + 1), source)
        for number, row in enumerate(content, 1):
            if not isinstance(row, list) or len(row) != len(content[0]):
                message = f"its item {number} is not a list as long as the first"
                raise refusal(message, source.at(), "request or export it again")
        names = list(map(cell_text, content[0]))
        records = [dict(zip(names, row, strict=True)) for row in content[1:]]
        return table_of(records, range(2, len(content) + 1), source)
