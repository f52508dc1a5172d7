"""From the user's files to the sections of a city.yaml, with or without a log among them."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from ecp_audit.errors import Place
from ecp_audit.load.draft import clues
from ecp_audit.load.draft.choosing import Chooser, Option, points
from ecp_audit.load.draft.layouts import Keys, layout_of, likeness
from ecp_audit.load.draft.links import Key, keys_of
from ecp_audit.load.draft.log.clues import NO_ZONE
from ecp_audit.load.draft.log.section import joined_shares, log_section
from ecp_audit.load.draft.log.timeline import Timeline
from ecp_audit.load.draft.profile import Sheet
from ecp_audit.load.draft.roads import is_centrelines, is_placed
from ecp_audit.load.draft.roles import (
    NEUTRAL,
    Cast,
    joined_to,
    names_places,
    own_key,
    with_times,
    zone_likeness,
)
from ecp_audit.load.draft.sheets import open_sheets, sampled
from ecp_audit.load.draft.writing import DraftSection
from ecp_audit.load.notes import Notes, listed, refusal
from ecp_audit.load.roads.files import osm_form
from ecp_audit.load.vocabulary import says
from ecp_audit.schema.city import Unit
from ecp_audit.schema.log import TICKS

_SURELY_TIMES = 17  # The likeness from which a table is travel times, whatever else it has.


def draft_sections(
    tables: Sequence[tuple[Path, str | None]],
    folder: Path,
    standard: str | None,
    chooser: Chooser,
    notes: Notes,
) -> tuple[list[DraftSection], Unit]:
    """The sections and the city's unit. Each table comes with its role, if the user gave one."""
    extracts = [path for path in dict(tables) if osm_form(path)]
    given = {path: role for path, role in tables if path not in extracts}
    sheets = [s for path, role in given.items() for s in open_sheets(path, role, folder, notes)]
    log, sheets = _log_among(sheets, len(sheets) + len(extracts) == 1, chooser, notes)
    keys = {sheet: keys_of(sheet) for sheet in sheets if sheet.table}
    if log and not extracts and all(_lists_places(sheet, keys) for sheet in sheets):
        places = _without_times(log, keys, standard, chooser)
    elif log and not extracts and len(sheets) == 1:
        message = "looks like travel times, which need a table of zones beside the log"
        fix = "add one or, if this is not travel times, give it with --zones or --facilities"
        raise refusal(message, Place(sheets[0].label), fix)
    else:
        places = with_times(sheets, extracts, keys, folder, chooser, notes)
    sections = places.sections(chooser)
    if log and places.unit not in TICKS:
        message = f"the travel times are in {places.unit}, so no rule fits both them and the log"
        raise refusal(message, None, "give times in place of distances, or leave one of them out")
    if log:
        zones = next(iter(places.zones), None)
        sections.append(log_section(log, zones, places.facility_ids, standard, chooser, notes))
    if unused := sorted(chooser.given.keys() - chooser.used):
        fix = f"remove it, or choose one of {listed(sorted(chooser.used - {'travel-times'}), 30)}"
        raise refusal(f"these tables leave no {listed(unused)} to choose", None, fix)
    return sections, places.unit


def _log_among(
    sheets: list[Sheet], is_alone: bool, chooser: Chooser, notes: Notes
) -> tuple[Timeline | None, list[Sheet]]:
    """The log, and the tables that are left for the other roles."""
    lines = [Timeline(sampled(s)) for s in sheets if s.table and s.role in (None, "incidents")]
    logs = [line for line in lines if line.is_log(is_alone)]
    if not any(line.sheet.role for line in logs):
        logs += [line for line in lines if line.sheet.role]
    if not logs:
        return None, sheets
    options = [Option(line.sheet.label, line, 1 + bool(line.sheet.role)) for line in logs]
    log = chooser.pick("incidents", "Which table is the log to audit?", options)
    assert log is not None
    rest = []
    for sheet in (sheet for sheet in sheets if sheet.label != log.sheet.label):
        if any(line.sheet.label == sheet.label for line in logs):
            notes.notice(f"{sheet.label} is not used: an instance has one log.")
        elif sheet.file == log.sheet.file and all(c.numbers is None for c in sheet.columns):
            notes.notice(f"{sheet.label} is not used: it holds only text.")
        else:
            rest.append(replace(sheet, role=None) if sheet.role == "incidents" else sheet)
    return log, rest


def _lists_places(sheet: Sheet, keys: Keys) -> bool:
    """Whether it is about zones or sites, and not about the trips or the roads between them."""
    if sheet.role or not sheet.table or is_centrelines(sheet):
        return sheet.role in ("zones", "facilities")
    layout = layout_of(sheet, keys)
    if says(sheet.name, clues.MATRIX_FILE) or names_places(layout, keys):
        return False
    has_signs = is_placed(sheet) or any(
        points(column.meaning, *clues.DEMAND) > 2
        or points(column.meaning, clues.GROUP_KINDS, clues.VULNERABILITY) > 0
        or column.is_named(clues.SITE_COLUMN)
        for column in sheet.columns
    )
    is_named = says(sheet.name, f"{clues.ZONE}|{clues.FACILITY}")
    return (has_signs or is_named) and likeness(layout, keys) < _SURELY_TIMES + 2 * is_named


def _without_times(log: Timeline, keys: Keys, standard: str | None, chooser: Chooser) -> Cast:
    """Logs are kept to the second, and standards are written in minutes."""
    units: list[Unit] = ["min", "s"] if standard else ["s", "min"]
    unit = chooser.one_of("unit", "", units) if chooser.answers("unit") else units[0]
    if empty := next((sheet for sheet in keys if not keys[sheet]), None):
        raise refusal("has no column of ids", Place(empty.label), "add one, or leave it out")
    sites = [sheet for sheet in keys if zone_likeness(sheet) < NEUTRAL]
    areas = [sheet for sheet in keys if sheet not in sites]
    lead = max(areas, key=lambda sheet: (is_placed(sheet), zone_likeness(sheet)), default=None)
    zones = [_logged_key(keys[lead], log)] if lead else []
    facilities = [_logged_key(keys[sites[0]], log)] if sites else []
    for side, sheets in ((zones, areas), (facilities, sites)):
        for sheet in sheets:
            if sheet is not side[0].sheet:
                side[:] = joined_to(side, sheet, keys, chooser)
    return Cast(zones, facilities, unit=unit)


def _logged_key(keys: Sequence[Key], log: Timeline) -> Key:
    """A table may have both codes and names, of which the log uses one."""
    columns = [c for c in log.others if not c.is_named(NO_ZONE) or c.is_named("station")]
    ids = [key for key in keys if key.is_unique and not key.is_counter and key.columns[0].is_whole]
    logged = [key for key in ids if joined_shares(columns, key.distinct)]
    return own_key(logged or keys)
