"""The travel times as a table."""

from ecp_audit.report.content.blocks import Block, Grid, Numeric
from ecp_audit.report.gis import as_cell
from ecp_audit.report.text import csv_text
from ecp_audit.results.matrix import Matrix


def matrix_csv(doc: Matrix) -> str:
    rows = ([as_cell(zone), *times] for zone, times in zip(doc.zones, doc.times, strict=True))
    return csv_text([str(as_cell(name)) for name in ("id", *doc.facilities)], rows)


def matrix_blocks(doc: Matrix, full: bool) -> list[Block]:
    def cells(row: int) -> list[str]:
        return [doc.zones[row], *("" if t is None else f"{t:.3f}" for t in doc.times[row])]

    titles = [f"Zone ({doc.unit})", *map(Numeric, doc.facilities)]
    return [Grid(titles, range(len(doc.zones)), cells)]
