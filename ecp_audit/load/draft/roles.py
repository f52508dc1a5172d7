"""Which tables are the zones, the facilities and the travel times."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from pathlib import Path

from ecp_audit.errors import Place
from ecp_audit.load.draft import clues
from ecp_audit.load.draft.choosing import Chooser, Option, best, points
from ecp_audit.load.draft.facilities import facility_section, notice_status
from ecp_audit.load.draft.joins import join_guesses, zones_side
from ecp_audit.load.draft.layouts import Keys, Layout, layout_of, likeness
from ecp_audit.load.draft.links import Key, best_key, lined_up
from ecp_audit.load.draft.picker import Picker
from ecp_audit.load.draft.profile import Sheet
from ecp_audit.load.draft.roads import (
    centreline_guesses,
    extract_guesses,
    is_centrelines,
    is_placed,
)
from ecp_audit.load.draft.sheets import with_a_row_each
from ecp_audit.load.draft.times import response_guesses, time_guesses
from ecp_audit.load.draft.writing import DraftSection, Guess
from ecp_audit.load.draft.zones import zone_section
from ecp_audit.load.notes import Notes, refusal
from ecp_audit.load.tables.table import folded
from ecp_audit.load.vocabulary import says
from ecp_audit.schema.city import Unit
from ecp_audit.schema.instance import TableUnit

_SAY_WHICH = "say which is which with --zones, --facilities and --travel-times"
NEUTRAL = 10  # The points of a table with no sign of being about zones, or about sites.
_CITY_UNITS: dict[TableUnit, Unit] = {"km": "km", "mi": "mi", "m": "m", "ft": "mi"}


@dataclass(frozen=True, eq=False)
class Cast:
    """The tables in each role, by their keys, and the guesses for the travel times if any.

    `reason` is that for the ids. `wanted` are the zones that the times name, and `sites` the rest.
    """

    zones: list[Key]
    facilities: list[Key]
    times: Sequence[Guess] = ()
    unit: Unit = "min"
    reason: str = ""
    wanted: set[str] | None = None
    sites: Collection[str] = ()

    @property
    def facility_ids(self) -> Collection[str]:
        return self.facilities[0].distinct if self.facilities else self.sites

    def sections(self, chooser: Chooser) -> list[DraftSection]:
        found = []
        if self.zones:
            found.append(zone_section(Picker(self.zones, self.wanted, chooser), self.reason))
        if self.facilities:
            found.append(facility_section(Picker(self.facilities, None, chooser), self.reason))
        return [*found, DraftSection("travel_times", self.times)] if self.times else found


def with_times(
    sheets: list[Sheet],
    extracts: Sequence[Path],
    keys: Keys,
    folder: Path,
    chooser: Chooser,
    notes: Notes,
) -> Cast:
    """One of the tables has the travel times, or else there is a road map."""
    streets = [sheet for sheet in keys if is_centrelines(sheet)]
    if extracts or (streets and _lack_times(sheets, streets, keys)):
        maps = [extract_guesses(path, folder) for path in extracts]
        maps += map(centreline_guesses, streets)
        return _with_roads(maps, {s: keys[s] for s in keys if s not in streets}, chooser)
    if len(sheets) < 2:
        fix = "give a table with each zone's demand, and a table of travel times"
        fix += ", or name a dispatch log with --incidents"
        raise refusal("a draft needs at least two tables", None, fix)
    layout, rest = _matrix(sheets, keys, chooser, notes)
    keys = {sheet: keys[sheet] for sheet in rest}
    if layout.sides:
        zones, facilities, side = _by_ids(layout, keys, chooser, notes)
        reason, wanted = "It matches the travel times.", layout.sides[side].ids
        sites = layout.sides[1 - side].texts
        guesses, unit = time_guesses(layout, side, chooser)
        guesses += join_guesses(layout, side, zones[0], facilities[0] if facilities else None)
        if not facilities:
            notice_status(layout, notes)
    else:
        zones, facilities = _by_names(layout, keys, chooser)
        reason, wanted, sites = "CHECK: rows are matched by order.", None, ()
        is_square = len(zones[0].texts) == len(facilities[0].texts) > 1
        guesses, unit = response_guesses(layout.sheet, is_square, chooser)
    return Cast(zones, facilities, guesses, _CITY_UNITS.get(unit, "min"), reason, wanted, sites)


def _lack_times(sheets: list[Sheet], streets: list[Sheet], keys: Keys) -> bool:
    """Whether there are places to route between, and no table of their times."""
    others = [sheet for sheet in sheets if sheet not in streets]
    if any(sheet.role == "travel_times" or not sheet.table for sheet in others):
        return False
    layouts = (layout_of(sheet, keys) for sheet in sheets)
    return sum(map(is_placed, others)) > 1 and not any(names_places(each, keys) for each in layouts)


def names_places(layout: Layout, keys: Keys) -> bool:
    """Whether it has the ids of other tables on both sides, as travel times have."""
    others = [keys[other] for other in keys if other is not layout.sheet]
    return bool(layout.sides) and all(
        any(best_key(k, side.ids)[1] > 0.5 for k in others) for side in layout.sides
    )


def _with_roads(maps: list[list[Guess]], keys: Keys, chooser: Chooser) -> Cast:
    """Two tables are the zones and the facilities. Any more are joined to the one they match."""
    sheets = [sheet for sheet in keys if keys[sheet]]
    placed = [sheet for sheet in sheets if is_placed(sheet)]
    if len(maps) > 1 or len(placed) != 2:
        message = (
            f"a draft needs 1 road map and 2 located tables, not {len(maps)} and {len(placed)}"
        )
        fix = "give the zones and the facilities, each as a GIS layer or with columns lon and lat"
        raise refusal(message, None, fix)
    lead = _zone_table(placed, chooser)
    zones, facilities = ([own_key(keys[s])] for s in sorted(placed, key=lambda s: s is not lead))
    for sheet in (sheet for sheet in sheets if sheet not in placed):
        side = facilities if sheet.role == "facilities" else zones
        side[:] = joined_to(side, sheet, keys, chooser)
    return Cast(zones, facilities, maps[0])


def joined_to(side: list[Key], sheet: Sheet, keys: Keys, chooser: Chooser) -> list[Key]:
    """The keys of one role's tables, with this table's added."""
    links = [(own, *best_key(keys[sheet], own.ids)) for own in keys[side[0].sheet]]
    links = [link for link in links if link[0].is_unique and (len(side) < 2 or link[0] is side[0])]
    own, other, _ = max(
        links, key=lambda link: (link[2], link[0] is side[0]), default=(side[0], None, 0)
    )
    if other is None:
        message = f"has no column with the ids of {side[0].sheet.label}"
        raise refusal(message, Place(sheet.label), f"leave it out, or {_SAY_WHICH}")
    return [own, *side[1:], with_a_row_each(other, chooser)]


def own_key(keys: Sequence[Key]) -> Key:
    return max(keys, key=lambda k: (k.is_unique, points(k.columns[0].title, clues.KEY)))


def _matrix(
    sheets: list[Sheet], keys: Keys, chooser: Chooser, notes: Notes
) -> tuple[Layout, list[Sheet]]:
    """The travel times, and the tables that are left for the other roles."""
    layouts = [layout_of(sheet, keys) for sheet in sheets]
    options = [Option(each.sheet.label, each, likeness(each, keys)) for each in layouts]
    top = best(options)
    if top is None or not any(sheet.table for sheet in sheets if sheet is not top.sheet):
        raise refusal("these tables are not zones and travel times", None, _SAY_WHICH)
    twins = [each for each in layouts if not each.sheet.role and _are_twins(each, top)]
    if not top.sheet.role:
        # A file's name is no reason to prefer one matrix to another of the same places.
        most = max(option.score for option in options)
        options = [Option(o.name, o.value, most) if o.value in twins else o for o in options]
    layout = chooser.pick("travel-times", "Which table has the travel times to audit?", options)
    assert layout is not None
    spare = [each.sheet for each in twins if each is not layout]
    for sheet in spare:
        notes.notice(f"{sheet.label} is not used: it is another table of travel times.")
    return layout, [s for s in sheets if s.table and s is not layout.sheet and s not in spare]


def _are_twins(one: Layout, other: Layout) -> bool:
    ids = [[side.ids for side in each.sides] for each in (one, other)]
    return ids[0] in (ids[1], ids[1][::-1])


def zone_likeness(sheet: Sheet) -> float:
    if sheet.role:
        return 100 if sheet.role == "zones" else 0
    demand = max(points(column.meaning, *clues.DEMAND) for column in sheet.columns)
    has_site_column = any(column.is_named(clues.SITE_COLUMN) for column in sheet.columns)
    named = says(sheet.name, clues.ZONE) - says(sheet.name, clues.FACILITY)
    return NEUTRAL + 3 * (demand > 2) + (demand > 4) + 2 * named - 2 * has_site_column


def _zone_table(sheets: Sequence[Sheet], chooser: Chooser) -> Sheet:
    """Of tables about different things. A city has more zones than facilities, as a rule."""
    sizes = {sheet: len(sheet.columns[0].table.cells) for sheet in sheets}
    options = [
        Option(s.label, s, zone_likeness(s) + (sizes[s] > min(sizes.values()))) for s in sheets
    ]
    return chooser.pick("zones", "Which table is about the zones?", options) or sheets[0]


def _by_ids(
    layout: Layout, keys: Keys, chooser: Chooser, notes: Notes
) -> tuple[list[Key], list[Key], int]:
    """The keys of the zones' tables and of the facilities', and the zones' side."""
    links = {s: [best_key(keys[s], side.ids) for side in layout.sides] for s in keys}
    linked = [s for s in links if any(fit for _, fit in links[s])]
    linked.sort(key=zone_likeness, reverse=True)
    for sheet in [sheet for sheet in links if sheet not in linked]:
        notes.notice(f"{sheet.label} is not used: none of its columns has the matrix's ids.")
    if not linked or zone_likeness(linked[0]) < NEUTRAL - 1:
        message = "looks like the travel times, but no table of zones has its ids"
        fix = f"check that the tables use the same zone ids, or {_SAY_WHICH}"
        raise refusal(message, Place(layout.sheet.label), fix)
    leaning = {sheet: links[sheet][0][1] - links[sheet][1][1] for sheet in linked}
    opposed = [sheet for sheet in linked if leaning[sheet] * leaning[linked[0]] < 0]
    lead = _zone_table([linked[0], *opposed[:1]], chooser)
    side = zones_side(layout, links[lead], chooser)
    zones: list[Key] = []
    facilities: list[Key] = []
    for sheet in sorted(linked, key=lambda each: each is not lead):
        (own, own_fit), (other, other_fit) = links[sheet][side], links[sheet][1 - side]
        # Where both sides have the same ids, a table's other columns tell what it is about.
        is_sites = other_fit > own_fit or (other_fit == own_fit and _is_about_sites(sheet, own_fit))
        if (
            other
            and sheet is not lead
            and (sheet.role == "facilities" or (is_sites and not sheet.role))
        ):
            facilities.append(other)
        elif own:
            zones.append(with_a_row_each(own, chooser))
    zones = _without_rivals(zones, "zones", chooser, notes)
    return zones, _without_rivals(facilities, "facilities", chooser, notes), side


def _is_about_sites(sheet: Sheet, fit: float) -> bool:
    has_groups = any(points(column.meaning, clues.GROUP_KINDS) for column in sheet.columns)
    return zone_likeness(sheet) < NEUTRAL + (fit < 1 and not has_groups)


def _without_rivals(keys: list[Key], role: str, chooser: Chooser, notes: Notes) -> list[Key]:
    """Of tables that give the same columns for the same ids, but other values, only one stays."""
    for key in list(keys):
        rivals = [other for other in keys if other is key or _disagree(key, other)]
        if key not in keys or all(each.sheet.role for each in rivals):
            continue
        options = [Option(k.sheet.label, k, 1 + bool(k.sheet.role)) for k in rivals]
        question = f"Which table of {role} is meant? They have the same columns, with other values."
        kept = chooser.pick(role, question, options)
        for other in rivals:
            if other is not kept:
                keys.remove(other)
                notes.notice(f"{other.sheet.label} is not used: it is another table of {role}.")
    return keys


def _disagree(*keys: Key) -> bool:
    titles = [{folded(c.title) for c in key.sheet.columns if c not in key.columns} for key in keys]
    shared = titles[0] & titles[1]
    if len(shared) <= len(titles[0] | titles[1]) / 2:
        return False
    one, other = (
        {folded(c.title): c.table.cells.column(c.index) for c in key.sheet.columns}
        for key in lined_up(keys, None)
    )
    return any(one[title] != other[title] for title in shared)


def _by_names(layout: Layout, keys: Keys, chooser: Chooser) -> tuple[list[Key], list[Key]]:
    if len(keys) != 2 or not all(keys.values()):
        fix = "give one table of zones and one of facilities, each in the order sent to the engine"
        raise refusal("is a routing engine's response, with no ids", Place(layout.sheet.label), fix)
    lead = _zone_table(list(keys), chooser)
    zones, facilities = (own_key(keys[s]) for s in sorted(keys, key=lambda s: s is not lead))
    return [zones], [facilities]
