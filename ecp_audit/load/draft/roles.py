"""From the user's tables to the sections of a city.yaml."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path

from ecp_audit.errors import InputError, Place
from ecp_audit.load.draft.columns import DEMAND, facility_section, zone_section
from ecp_audit.load.draft.profile import Profile, Sheet, first_named
from ecp_audit.load.draft.times import Matrix, as_matrix, likeness, time_guesses
from ecp_audit.load.draft.writing import DraftSection
from ecp_audit.load.matrix.written import SECONDS
from ecp_audit.load.notes import Notes, refusal
from ecp_audit.load.tables.shelf import Shelf, is_json
from ecp_audit.schema.city import Unit
from ecp_audit.schema.instance import TableFile

_FACILITIES = r"\b(facilit(y|ies)|stations?|sites?|depots?|hospitals?|clinics?|shelters?|units?)\b"
_SAY_WHICH = "say which is which with --zones, --facilities and --travel-times"


def draft_sections(
    tables: Sequence[tuple[Path, str | None]], folder: Path, unit: Unit | None, notes: Notes
) -> tuple[list[DraftSection], Unit]:
    """The sections and the city's unit. Each table comes with its role, if the user gave one."""
    sheets = [
        sheet for path, role in dict(tables).items() for sheet in _open(path, role, folder, notes)
    ]
    if len(sheets) < 2:
        fix = "give a table with each zone's demand, and a table of travel times"
        raise refusal("a draft needs at least two tables", None, fix)
    matrices = [as_matrix(sheet) for sheet in sheets]
    matrix = max(matrices, key=lambda each: likeness(each, sheets))
    others = [sheet for sheet in sheets if sheet is not matrix.sheet and sheet.table]
    if matrix.sheet.role not in (None, "travel_times") or not others:
        raise refusal("these tables are not zones and travel times", None, _SAY_WHICH)
    found = _by_ids(matrix, others, notes) if matrix.sides else _by_names(matrix, others)
    zones, facilities, side = found
    reason = "It matches the travel times." if matrix.sides else "CHECK: rows are matched by order."
    sections = [zone_section(zones, reason)]
    sections += [facility_section(facilities, reason)] if facilities else []
    guesses, unit = time_guesses(matrix, side, unit)
    return [*sections, DraftSection("travel_times", guesses)], "min" if unit in SECONDS else unit


def _open(path: Path, role: str | None, folder: Path, notes: Notes) -> Iterator[Sheet]:
    # How the table was read is told once, when the draft is checked.
    shelf = Shelf(Path(), Notes())
    name, spec = _path_from(folder, path), TableFile(file=str(path))
    source = shelf.source(spec, None)
    text = shelf.text(source, spec)
    if text is None:
        from ecp_audit.load.tables.workbook import sheet_names

        if len(titles := sheet_names(source)) > 1:
            for title in titles:
                try:
                    table = shelf.parse(source, None, TableFile(file=spec.file, sheet=title))
                except InputError as error:
                    notes.notice(f"The sheet {title!r} is not used: {error.mistakes[0].message}.")
                else:
                    yield Sheet(name, title, table, role)
            return
    is_response = text is not None and is_json(source, text) and b'"features"' not in text
    yield Sheet(name, None, None if is_response else shelf.parse(source, text, spec), role)


def _path_from(folder: Path, path: Path) -> str:
    """Relative, so that the files can move together, unless given in full and lying elsewhere."""
    start, target = folder.resolve(), path.parent.resolve() / path.name
    if path.is_absolute() and not target.is_relative_to(start.parent):
        return path.as_posix()
    return Shelf(start, Notes()).relative(target)


def _zone_likeness(sheet: Sheet) -> int:
    if sheet.role:
        return 100 if sheet.role == "zones" else -100
    has_demand = first_named(sheet.columns, *DEMAND) is not None
    is_sites = first_named(sheet.columns, "capacity|candidate") or re.search(
        _FACILITIES, sheet.words
    )
    return 2 * has_demand - bool(is_sites)


def _by_ids(
    matrix: Matrix, sheets: list[Sheet], notes: Notes
) -> tuple[list[Profile], list[Profile], int]:
    """The id columns of the zones' tables and of the facilities', and the zones' side."""
    keys: tuple[list[Profile], list[Profile]] = ([], [])
    for sheet in sorted(sheets, key=_zone_likeness, reverse=True):
        links = [
            (_agreement(column, side.ids), column, index)
            for column in sheet.columns
            for index, side in enumerate(matrix.sides)
            if column.title
        ]
        if links and (best := max(links, key=lambda link: link[0]))[0][0] > 0:
            # Where both sides are numbered from 1, an equal fit goes to the side still free.
            ties = [link for link in links if link[0] == best[0] and not keys[link[2]]]
            _, column, index = ties[0] if ties else best
            keys[index].append(column)
        else:
            notes.notice(f"{sheet.label} is not used: none of its columns has the matrix's ids.")

    def score(index: int) -> tuple[int, int]:
        best = max((_zone_likeness(key.sheet) for key in keys[index]), default=-50)
        return best, len(matrix.sides[index].ids)

    side = max((0, 1), key=score)
    if not keys[side]:
        message = "looks like the travel times, but no table of zones has its ids"
        fix = f"check that the tables use the same zone ids, or {_SAY_WHICH}"
        raise refusal(message, Place(matrix.sheet.label), fix)
    return keys[side], keys[1 - side], side


def _agreement(column: Profile, ids: set[str]) -> tuple[float, bool, bool]:
    """How well a column matches these ids. A mere row counter loses a tie."""
    shared = len(column.ids & ids)
    fit = shared / len(column.ids | ids) if shared > len(ids) / 4 else 0
    is_counter = column.is_named("objectid|fid|index|row")
    return fit if column.is_unique else fit / 4, not is_counter, column.is_named("id|code")


def _by_names(matrix: Matrix, sheets: list[Sheet]) -> tuple[list[Profile], list[Profile], int]:
    if len(sheets) != 2:
        fix = "give one table of zones and one of facilities, each in the order sent to the engine"
        raise refusal("is a routing engine's response, with no ids", Place(matrix.sheet.label), fix)
    keys = []
    for sheet in sorted(sheets, key=_zone_likeness, reverse=True):
        unique = [column for column in sheet.columns if column.title and column.is_unique]
        keys.append(first_named(unique, "^id$", "id|geoid|code") or (unique or sheet.columns)[0])
    return keys[:1], keys[1:], 0
