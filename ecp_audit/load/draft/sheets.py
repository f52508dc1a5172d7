"""Opening the user's files, and turning a table of categories into columns."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import chain, islice
from pathlib import Path

import numpy as np

from ecp_audit.errors import InputError
from ecp_audit.load import limits
from ecp_audit.load.draft.choosing import Chooser, Option, best, points
from ecp_audit.load.draft.clues import CATEGORY_NAMES, CATEGORY_VALUES
from ecp_audit.load.draft.links import Key
from ecp_audit.load.draft.log.timeline import Timeline
from ecp_audit.load.draft.profile import Profile, Sheet
from ecp_audit.load.formats.delimited import Delimited
from ecp_audit.load.formats.jsontables import JsonFile
from ecp_audit.load.formats.slabs import Slabs, slab_count
from ecp_audit.load.notes import Notes
from ecp_audit.load.shelf import Shelf, table_from
from ecp_audit.load.tables.pivot import pivoted
from ecp_audit.load.tables.table import Cells, Row, Table
from ecp_audit.schema.tables import TableFile

_LARGE_BYTES = 32 * limits.MEGABYTE
_RUNS, _RUN_ROWS = 4, 5_000


def open_sheets(path: Path, role: str | None, folder: Path, notes: Notes) -> Iterator[Sheet]:
    """Each table of the file, named from `folder`."""
    # How the table was read is told once, when the draft is checked.
    name, spec = path_from(folder, path), TableFile(file=str(path))
    reader = Shelf(Path(), Notes()).reader(spec, None)
    if isinstance(reader, JsonFile) and not reader.is_table:
        yield Sheet(name, None, None, role, reader)
    elif isinstance(reader, Delimited) and (sample := _of_a_large_log(reader, spec, name, role)):
        yield sample
    elif len(titles := reader.sheets()) < 2:
        yield Sheet(name, None, table_from(reader, spec), role)
    else:
        for title in titles:
            try:
                table = table_from(reader, TableFile(file=spec.file, sheet=title))
            except InputError as error:
                notes.notice(f"The sheet {title!r} is not used: {error.mistakes[0].message}.")
            else:
                yield Sheet(name, title, table, role)


def sampled(sheet: Sheet) -> Sheet:
    """With enough rows to judge a log by: runs from all over it, since it may be sorted."""
    if sheet.table is None or (count := len(sheet.table.cells)) <= _RUNS * _RUN_ROWS:
        return sheet
    starts = np.linspace(0, count - _RUN_ROWS, _RUNS).astype(np.intp)
    return replace(sheet, table=sheet.table.take(np.add.outer(starts, range(_RUN_ROWS)).ravel()))


def _of_a_large_log(
    reader: Delimited, spec: TableFile, name: str, role: str | None
) -> Sheet | None:
    """Such a sample, with the rest of the file left unsplit. None for any other table."""
    if len(reader.text) < _LARGE_BYTES or role not in (None, "incidents"):
        return None
    slabs, step = Slabs(reader).each(spec, ()), max(1, slab_count(len(reader.text)) // _RUNS)
    # Reading the whole table then says what is wrong with it.
    with suppress(InputError, StopIteration):
        head = next(slabs)().take(slice(_RUN_ROWS))
        if len(head.cells) and (role or Timeline(Sheet(name, None, head)).is_log(is_alone=False)):
            later = islice(slabs, step - 1, None, step)
            runs = [_first_run(head), *(_first_run(slab()) for slab in later)]
            cells = Cells.pack(chain(*runs), len(head.header), head.at())
            return Sheet(name, None, replace(head, cells=cells), "incidents")
    return None


def _first_run(table: Table) -> list[Row]:
    cells = table.cells.take(slice(_RUN_ROWS))
    return [(int(line), cells.row(at)) for at, line in enumerate(cells.lines)]


def path_from(folder: Path, path: Path) -> str:
    """Relative, so that the files can move together, unless given in full and lying elsewhere."""
    start, target = folder.resolve(), path.parent.resolve() / path.name
    if path.is_absolute() and not target.is_relative_to(start.parent):
        return path.as_posix()
    return Shelf(start, Notes()).relative(target)


def with_a_row_each(key: Key, chooser: Chooser) -> Key:
    """The key in its table as turned, if that has a row for each id and category."""
    if key.is_unique:
        return key
    ids, table = key.texts, key.columns[0].table

    def count_with(column: Profile) -> int:
        return len(set(zip(ids, table.cells.column(column.index), strict=True)))

    others = [c for c in key.sheet.columns if c.title and c not in key.columns]
    names = best(
        Option(c.title, c, points(c.title, CATEGORY_NAMES))
        for c in others
        # Categories come again and again. A few repeated ids are a mistake for the loader to name.
        if len(c.distinct) <= min(limits.GROUPS, len(ids) / 2) and count_with(c) == len(ids)
    )
    if names is None:
        return key
    options = [
        Option(c.title, c, points(c.title, CATEGORY_VALUES))
        for c in others
        if c is not names and c.numbers is not None and count_with(c) > len(set(ids))
    ]
    question = f"Which column of {key.sheet.label} has the value for each {names.title}?"
    if (values := chooser.pick("values_from", question, options)) is None:
        return key
    sheet = replace(
        key.sheet,
        table=pivoted(table, ids, names.index, values.index, Notes()),
        pivot={"names_from": names.title, "values_from": values.title},
        categories=tuple(names.distinct),
    )
    return key.within(sheet)
