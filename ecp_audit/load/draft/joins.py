"""Guessing which way round the travel times lie, and how their ids join the other tables'."""

from collections.abc import Iterator, Sequence

import numpy as np

from ecp_audit.load.draft import clues
from ecp_audit.load.draft.choosing import Chooser, Option
from ecp_audit.load.draft.layouts import Layout, Side
from ecp_audit.load.draft.links import Key, repairs_between
from ecp_audit.load.draft.writing import Guess
from ecp_audit.load.ids import REPAIRS, repaired
from ecp_audit.load.matrix.diagonal import has_own_pair, is_nearly_full
from ecp_audit.load.tables.numbers import Style, scan
from ecp_audit.load.tables.table import folded
from ecp_audit.load.vocabulary import says

ORIGINS = ("zones", "facilities")
DIRECTION = (
    "Which direction do {} run in: are its origins, or rows, the zones or the facilities? "
    "People travel from zones, and crews from facilities."
)


def zones_side(layout: Layout, links: Sequence[tuple[Key | None, float]], chooser: Chooser) -> int:
    """`links` are the zone table's key for each side, with its fit."""
    names = [_zone_points(side, key) for side, (key, _) in zip(layout.sides, links, strict=True)]
    options = [
        Option(ORIGINS[i], i, 5 + (fit > links[1 - i][1]) + 2 * np.sign(names[i] - names[1 - i]))
        for i, (key, fit) in enumerate(links)
        if key
    ]
    question = DIRECTION.format(f"the times of {layout.sheet.label}")
    return chooser.pick("origins", question, options, lambda *_: _is_symmetric(layout)) or 0


def _zone_points(side: Side, key: Key | None) -> int:
    title = folded(side.title)
    is_namesake = key is not None and title == folded(key.columns[0].title) and title != "id"
    return (is_namesake or says(title, clues.ZONE)) - says(title, clues.FACILITY)


def _is_symmetric(layout: Layout) -> bool:
    """Whether each trip takes as long as the trip back, so that the direction does not matter."""
    origins, destinations = layout.sides
    if origins.ids != destinations.ids or not layout.values:
        return False
    positions = {name: index for index, name in enumerate(origins.ids)}
    rows, places = (np.array([positions[repaired(t)] for t in s.texts]) for s in layout.sides)
    columns = [column.index for column in layout.values]
    values = scan(layout.values[0].table, columns, Style(signed=True, unit_seconds=1)).values
    rows = rows[origins.codes]
    if layout.is_long:
        places = places[destinations.codes]
    else:
        rows, places = np.repeat(rows, len(places)), np.tile(places, len(rows))
        values = values.reshape(-1, 1)
    out, back = rows * len(positions) + places, places * len(positions) + rows
    there, home = np.argsort(out), np.argsort(back)
    is_paired = np.array_equal(out[there], back[home])
    return is_paired and np.array_equal(values[there], values[home], equal_nan=True)


def join_guesses(layout: Layout, side: int, zones: Key, facilities: Key | None) -> Iterator[Guess]:
    own, other = layout.sides[side], layout.sides[1 - side]
    needed = {*repairs_between(own.texts, zones.distinct)}
    needed |= {*repairs_between(other.texts, facilities.distinct)} if facilities else set()
    if needed:
        repairs = [repair for repair in REPAIRS if repair in needed]
        yield Guess("repair_ids", repairs, "The ids then pair off one to one.")
    if facilities and facilities.ids < other.ids == own.ids:
        yield Guess("ignore_extra", "true", "It has all pairs of places, not only the sites'.")
    if own.codes is not None and other.codes is not None:
        shared = set(zones.distinct).intersection(other.texts)
        positions = {name: index for index, name in enumerate(own.texts)}
        is_full = is_nearly_full(len(own.codes), len(own.texts), len(other.texts), len(shared))
        is_routed = says(layout.keys[0].title, "vid")
        if (
            shared
            and (is_full or is_routed)
            and not has_own_pair(positions, other.texts, own.codes, other.codes).any()
        ):
            yield Guess("own_zone", "0", "CHECK: no row leads from a place to itself.")
