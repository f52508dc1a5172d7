"""Guessing what the columns of a log mean. No address or coordinate is ever quoted."""

import re
from collections.abc import Collection, Iterable, Iterator, Sequence

import numpy as np

from ecp_audit.errors import Place
from ecp_audit.load.draft.choosing import NONE, Chooser, Clues, Option, best, points, ranked
from ecp_audit.load.draft.clues import EAST, NORTH
from ecp_audit.load.draft.links import Key
from ecp_audit.load.draft.log import clues
from ecp_audit.load.draft.log.calls import call_id
from ecp_audit.load.draft.log.moments import Timing
from ecp_audit.load.draft.log.timeline import Timeline
from ecp_audit.load.draft.profile import Profile
from ecp_audit.load.draft.roads import is_placed
from ecp_audit.load.draft.writing import DraftSection, Guess, as_yaml
from ecp_audit.load.ids import natural_order, repaired
from ecp_audit.load.log.labels import OVERLOOKED
from ecp_audit.load.notes import Notes, listed, refusal
from ecp_audit.load.vocabulary import words

_MOST_VALUES = 15  # In the example of `where`.
_FEW_ZONES = 50  # More than this, and a zone must have several calls, or it may be one house.
_FILLER = frozenset(("id", "no", "number", "name", "code"))


def log_section(
    timeline: Timeline,
    zones: Key | None,
    facilities: Collection[str],
    standard: str | None,
    chooser: Chooser,
    notes: Notes,
) -> DraftSection:
    """`zones` and `facilities` are the ids that the other tables have."""
    if any(re.search(r"\d:\d\d", each.title) for each in timeline.times):
        raise refusal("has no header", Place(timeline.sheet.label), "add a row of column names")
    timing = Timing(timeline, chooser)
    ids, call = call_id(timeline, timing.moments, chooser)
    labels = _Labeller([c for c in timeline.others if c not in (call, timing.response)], chooser)
    guesses = [*timeline.sheet.guesses(), *ids, *labels.origin(call, facilities)]
    places = list(labels.city_zone(zones) if zones else labels.own_zone())
    if zones and not places:
        notes.notice(
            f"No column of {timeline.sheet.label} was found to place its calls in the zones of "
            f"{zones.sheet.label}, so they count for no zone and no group. Name one as zone "
            "under incidents, or give both tables lon and lat."
        )
    guesses += [*places, *timing.guesses(standard)]
    values = [[g.value] if isinstance(g.value, str) else g.value or () for g in guesses]
    unused = [c.title for c in timeline.columns if all(c.title not in each for each in values)]
    examples = list(labels.where())
    if any(each.is_dated for columns in timing.moments.values() for each in columns):
        examples += ["For daylight saving, put in the city's own:", "timezone: America/Chicago"]
    return DraftSection("incidents", guesses, unused, examples)


def joined_shares(columns: Iterable[Profile], ids: Collection[str]) -> dict[Profile, float]:
    """The columns that have many of these ids, with the share of their filled rows that has one."""
    known = {repaired(name, OVERLOOKED) for name in ids}
    return {column: share for column in columns if (share := _joined_share(column, known))}


def _joined_share(column: Profile, known: set[str]) -> float:
    codes = column.codes[column.codes >= 0]
    if not len(codes):
        return 0
    fits = np.array([repaired(text, OVERLOOKED) in known for text in column.distinct])
    share = float(fits[codes].mean())
    return share if share > 0.5 and fits.sum() > min(len(known), len(codes) / 5) / 4 else 0


class _Labeller:
    def __init__(self, columns: Sequence[Profile], chooser: Chooser) -> None:
        self.chooser = chooser
        self.columns = [column for column in columns if (column.codes >= 0).any()]
        self.public = [c for c in self.columns if not (c.is_address or c.is_named(clues.PRIVATE))]
        self.station: Profile | None = None

    def _pick(
        self, key: str, question: str, scores: dict[Profile, float], asks: bool, doubt: bool = False
    ) -> Profile | None:
        """Only where it `asks` can a wrong guess change a result. In `doubt`, none is a rival."""
        options: list[Option[Profile | None]]
        options = [Option(c.title, c, scores.get(c, 0)) for c in self.columns]
        options.append(Option(NONE, None, doubt * max(scores.values(), default=0)))
        if not (self.chooser.answers(key) or asks):
            return best(options)
        return self.chooser.pick(key, question, options, _group_alike)

    def _named(self, *tables: Clues) -> dict[Profile, float]:
        return {c: score for c in self.public if (score := points(c.title, *tables)) > 0}

    def origin(self, call: Profile | None, ids: Collection[str]) -> Iterator[Guess]:
        """The unit and its station. Given facilities, they decide why a call counts as late."""
        units = {c: n for c, n in self._named(clues.UNIT).items() if not _is_sparse(c)}
        if unit := self._pick("unit_id", "Which column names the unit sent?", units, bool(ids)):
            yield Guess("unit", unit.title)
        scores = self._named(*clues.FACILITY)
        if ids:
            possible = (c for c in self.public if not c.is_named(clues.NO_FACILITY))
            scores = {
                c: max(scores.get(c, 0), (c is unit) + (c.numbers is None) / 2)
                for c in joined_shares(possible, ids)
            }
        for column in [c for c, score in scores.items() if score <= clues.BARE_STATION]:
            if call and unit and _varies_within(unit, call) and column is not unit:
                # A call's units come from several stations, but it lies in the area of one.
                scores[column] = 3 * _varies_within(column, call)
        doubt = 0 < max(scores.values(), default=0) <= clues.BARE_STATION
        doubt = doubt and max(scores, key=scores.__getitem__) is not unit
        question = (
            "Which column is the station that the unit came from, not the one nearest the call?"
        )
        self.station = self._pick("facility", question, scores, bool(ids), doubt and bool(ids))
        if self.station:
            is_sure = not doubt or ids or self.chooser.answers("facility")
            reason = "Where the unit came from."
            check = "CHECK: it must be where the unit came from, not the area of the call."
            yield Guess("facility", self.station.title, reason if is_sure else check)

    def own_zone(self) -> Iterator[Guess]:
        scores = {
            column: points(column.title, *clues.ZONE) - 3 * float((column.codes < 0).mean())
            for column in self._areas()
            if len(column.distinct) > 1 and not _is_sparse(column)
        }
        if column := self._pick("zone", "", scores, asks=False):
            rivals = ranked(Option(c.title, c, n) for c, n in scores.items() if c is not column)
            others = f" Or: {listed([each.name for each in rivals[:3]])}." * bool(rivals)
            yield Guess("zone", column.title, f"Where the call was.{others}")

    def city_zone(self, zones: Key) -> Iterator[Guess]:
        own = _words(f"{zones.columns[0].title} {zones.sheet.name}")
        # Small numbers in any column can pass for such ids.
        is_small = all(len(name) < 4 and name.isdigit() for name in zones.ids)
        scores = {}
        for column, share in joined_shares(self._areas(), zones.distinct).items():
            is_namesake, is_area = own & _words(column.title), points(column.title, *clues.ZONE) > 0
            if is_namesake or is_area or not is_small:
                scores[column] = 4 * share + is_area + 2 * bool(is_namesake)
        doubt = is_small and not any(own & _words(column.title) for column in scores)
        question = f"Which column has the zones of {zones.sheet.label}, where each call was?"
        if zone := self._pick("zone", question, scores, True, doubt):
            yield Guess("zone", zone.title, f"It has the ids of {zones.sheet.label}.")
            return
        lon, lat = (
            best(
                Option(c.title, c, points(c.title, axis) * (abs(np.nanmedian(c.numbers)) <= most))
                for c in self.columns
                if c.numbers is not None
            )
            for axis, most in ((EAST, 180), (NORTH, 90))
        )
        if lon and lat and lon is not lat and is_placed(zones.sheet):
            yield Guess("lon", lon.title, "These place each call in a zone, and are never shown.")
            yield Guess("lat", lat.title)

    def _areas(self) -> list[Profile]:
        return [c for c in self.public if c is not self.station and not c.is_named(clues.NO_ZONE)]

    def where(self) -> Iterator[str]:
        """Which calls a rule is meant for is the user's to say, so this is only an example."""
        few = [c for c in self.public if 1 < len(c.distinct) <= _MOST_VALUES]
        values = {}
        for tables in (clues.PRIORITY, (clues.UNIT_TYPE,)):
            scores = (Option(c.title, c, points(c.title, *tables)) for c in reversed(few))
            if column := best(scores):
                texts = column.distinct
                values[column.title] = [texts[at] or None for at in natural_order(texts).tolist()]
        if values:
            yield "Every row is scored. To score only some, keep the values that count:"
            yield f"where: {as_yaml(values)}"


def _words(name: str) -> set[str]:
    return {word.removesuffix("s") for word in words(name).split()} - _FILLER


def _group_alike(one: Profile | None, other: Profile | None) -> bool:
    return bool(one and other and np.array_equal(one.codes, other.codes))


def _is_sparse(column: Profile) -> bool:
    return len(column.distinct) > max(_FEW_ZONES, len(column.codes) / 5)


def _varies_within(column: Profile, call: Profile) -> bool:
    """Whether it differs between the rows of a call, in more than the odd call."""
    pairs = np.column_stack([call.codes, column.codes])[(call.codes >= 0) & (column.codes >= 0)]
    calls = len(np.unique(pairs[:, 0]))
    return len(np.unique(pairs, axis=0)) > 1.02 * calls
