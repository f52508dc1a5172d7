"""Guessing how a log gives each call's response time, and the moment that it counts from."""

import re
from collections.abc import Iterator, Sequence
from typing import get_args

import numpy as np

from ecp_audit.errors import InputError, Place
from ecp_audit.load.draft.choosing import NONE, Chooser, Option, flag, points
from ecp_audit.load.draft.log import clues
from ecp_audit.load.draft.log.timeline import Timed, Timeline
from ecp_audit.load.draft.profile import Profile
from ecp_audit.load.draft.times import named_unit
from ecp_audit.load.draft.writing import Guess
from ecp_audit.load.notes import listed, quoted, refusal
from ecp_audit.load.tables.numbers import Style, scan
from ecp_audit.load.vocabulary import words
from ecp_audit.schema.log import HOUR, MINUTE, MOMENTS, TICKS, Clock, Moment

_EVENTS: dict[Moment, str] = {
    "received": "the call was received",
    "dispatched": "the unit was dispatched",
    "en_route": "the unit set off",
    "arrived": "the unit reached the scene",
    "cleared": "the unit was free again",
}
# The units that a response may be in, by the least median from which they are likely.
_BY_SIZE = {60_000: ["ms"], 3_000: ["s", "ms"], 100: ["s"], 30: ["min", "s"], 2: ["min"]}
_FRACTION_OF_A_DAY = 0.02


class Timing:
    """`moments` has each one's columns: a date and a time, or one that is enough alone."""

    def __init__(self, timeline: Timeline, chooser: Chooser) -> None:
        self.timeline, self.chooser = timeline, chooser
        self.found: dict[Moment, Timed] = {}
        self.response: Profile | None = None
        if chooser.answers("response") and not chooser.declined("response"):
            self.response = self._response()
        else:
            self._choose("arrived")
        for moment in ("received", "dispatched", "en_route", "cleared"):
            self._choose(moment)
        if not self.response and not ("arrived" in self.found and self.starts):
            self.response = self._response()
        self.moments: dict[Moment, tuple[Timed, ...]] = {}
        for moment in MOMENTS:
            if columns := self._with_date(moment):
                self.moments[moment] = columns

    @property
    def starts(self) -> list[Clock]:
        return [moment for moment in get_args(Clock) if moment in self.found]

    def guesses(self, standard: str | None) -> Iterator[Guess]:
        for moment, columns in self.moments.items():
            titles = [each.title for each in columns]
            # `Response time` is when the unit set off only if it comes after a dispatch.
            is_weak = columns[-1].points(moment) == 1 or (
                columns[-1].points(moment) == 2
                and moment == "en_route"
                and "dispatched" not in self.found
            )
            is_weak = is_weak and not self.chooser.answers(moment)
            reason = f"CHECK: is this when {_EVENTS[moment]}?" * is_weak
            yield Guess(moment, titles if len(titles) > 1 else titles[0], reason)
        if self.response:
            reason = "CHECK: rules are scored on this, whenever its clock starts."
            yield Guess("response", self.response.title, reason)
            yield _response_unit(self.response, self.chooser)
        yield from self._clock(standard)

    def _choose(self, moment: Moment) -> None:
        """Names rank the columns, and one that is out of order with those found is ruled out."""
        at = MOMENTS.index(moment)

        def is_in_order(timed: Timed) -> bool:
            # An hour tells when a call came, but is too coarse to time it.
            is_usable = timed.is_finer_than(HOUR) or (not at and "arrived" not in self.found)
            return is_usable and all(
                timed.follows(other) if MOMENTS.index(key) < at else other.follows(timed)
                for key, other in self.found.items()
            )

        free = [each for each in self.timeline.times if each not in self.found.values()]
        fitting = [each for each in free if is_in_order(each)]
        if moment == "received":
            sent = [each for each in fitting if each.points("dispatched") > 1]
            fitting = [each for each in fitting if not any(map(each.is_after, sent))]
        if any(each.is_finer_than(HOUR) and each.points(moment) > 0 for each in fitting):
            fitting = [each for each in fitting if each.is_finer_than(HOUR)]
        scores = {each: each.points(moment) for each in fitting if each.points(moment) > 0}
        top = max(scores.values(), default=0)
        doubts = self._doubts(moment, fitting, max(scores, key=scores.__getitem__, default=None))
        scores |= dict.fromkeys(doubts, top or 1)
        options: list[Option[Timed | None]] = [Option(t.title, t, scores.get(t, 0)) for t in free]
        options.append(Option(NONE, None, bool(doubts) and not top))
        question = f"Which column says when {_EVENTS[moment]}?"
        if timed := self.chooser.pick(moment, question, options, _are_alike):
            self.found[moment] = timed

    def _doubts(self, moment: Moment, fitting: list[Timed], named: Timed | None) -> list[Timed]:
        """The columns that could start or stop the clock, besides the best `named`."""
        times = self.timeline.times
        unnamed = [each for each in fitting if each.is_unnamed]
        if moment == "arrived" and not (named or self.timeline.responses):
            return [each for each in unnamed if any(map(each.is_after, times))]
        if moment != "received" or "arrived" not in self.found:
            return []
        receipts = [each for each in times if each.points(moment) > 0 and each.is_finer_than(HOUR)]
        if named is None:
            return unnamed + [each for each in receipts if each.points(moment) > 1]
        is_sure = named.points(moment) >= clues.SURE_RECEIPT
        return [] if is_sure else [each for each in unnamed + receipts if named.is_after(each)]

    def _with_date(self, moment: Moment) -> tuple[Timed, ...]:
        """A later time of day needs no date, since it is taken to follow the first moment."""
        timed, first = self.found.get(moment), next(iter(self.moments.values()), None)
        if timed is None:
            wants_day = moment == "received" and self.response and not self.found
            return (day,) if wants_day and (day := self._date()) else ()
        if timed.is_dated:
            return (timed,)
        own = (day for day in self.timeline.dates if _stem(day.title) == _stem(timed.title))
        day = next(own, None) or (None if first else self._date())
        if day is None and timed.is_bare and first and first[0].is_dated:
            day = first[0]
        return (day, timed) if day else (timed,)

    def _date(self) -> Timed | None:
        dates = self.timeline.dates
        options = [
            Option(day.title, day, max(day.points("received"), day.is_unnamed, 0)) for day in dates
        ]
        question = "Which column has the date of the call?"
        return self.chooser.pick("date", question, options, Timed.is_like)

    def _response(self) -> Profile:
        timeline = self.timeline
        options = [
            Option(c.title, c, points(c.title, *clues.RESPONSE) * (c in timeline.responses))
            for c in timeline.columns
        ]
        question = "Which column is the time that the first unit took to arrive?"
        if not self.chooser.declined("response") and (
            column := self.chooser.pick("response", question, options, Profile.is_like)
        ):
            return column
        lacking: Moment = "received" if "arrived" in self.found else "arrived"
        times = listed([each.title for each in timeline.times], 8) or "no column"
        message = (
            f"looks like a log of calls, but nothing in it says when {_EVENTS[lacking]}, or how "
            f"long the response took. Times of day were found in {times}"
        )
        fix = (
            f"export it with that time, as in 2026-03-31 14:05:09, or add --choose {lacking}=COLUMN"
            " or --choose response=COLUMN"
        )
        raise refusal(message, Place(timeline.sheet.label), fix)

    def _clock(self, standard: str | None) -> Iterator[Guess]:
        wanted, what = clues.STANDARD_CLOCKS.get((standard or "").split("-")[0], (None, ""))
        if standard and not wanted:
            message = f"the standard {standard} is about access to care, not about responses"
            raise refusal(message, None, "leave out --standard, or the log")
        says = f"{standard} times {what}"
        if self.chooser.answers("clock"):
            possible: Sequence[Clock] = get_args(Clock) if self.response else self.starts
            clock = self.chooser.one_of("clock", "", possible)
            is_other = wanted and clock != wanted
            yield Guess(
                "clock", clock, f"CHECK: as given, but {says}." if is_other else "As given."
            )
        elif wanted and (self.response or wanted not in self.starts):
            raise self._wrong_clock(wanted, says)
        elif wanted:
            yield Guess("clock", wanted, f"{says}.")
        elif not self.response and self.starts[0] != "received":
            reason = "CHECK: no column has the call's receipt, so times leave out what came before."
            yield Guess("clock", self.starts[0], reason)

    def _wrong_clock(self, wanted: Clock, says: str) -> InputError:
        if self.response:
            lack = f"does not say from when {quoted(self.response.title)} counts"
            fix = f"if it counts from then, add {flag('clock', wanted)}"
        else:
            lack = f"has no column for when {_EVENTS[wanted]}"
            fix = f"name that column with --choose {wanted}=COLUMN"
        message = f"the standard {says}, but {self.timeline.sheet.label} {lack}"
        return refusal(message, None, f"leave out --standard or, {fix}")


def _are_alike(one: Timed | None, other: Timed | None) -> bool:
    return bool(one and other and one.is_like(other))


def _stem(title: str) -> list[str]:
    """`DateOfCall` and `Call time` have the same."""
    bare = re.sub("date|datum|time|zeit", "", words(title))
    return [word for word in bare.split() if not re.fullmatch(clues.DATE_OR_TIME, word)]


def _response_unit(column: Profile, chooser: Chooser) -> Guess:
    key, title = "response_unit", quoted(column.title)
    if column.numbers is None:
        raise refusal(f"the column {title} holds no durations", None, "choose another")
    if chooser.answers(key):
        return Guess(key, chooser.one_of(key, "", TICKS), "As given.")
    usual = float(np.nanmedian(column.numbers))
    if scan(column.table, [column.index], Style(signed=True, unit_seconds=1)).in_seconds:
        if usual * TICKS["s"] < MINUTE / 2:
            message = f"the column {title} seems to be in hours and minutes, with no seconds"
            raise refusal(message, None, "export it as plain minutes, or as in 00:07:30")
        return Guess(key, "s", "The cells are durations.")
    if (unit := named_unit(column.title)) in TICKS:
        return Guess(key, unit, "The name says so.")
    if 0 < usual < _FRACTION_OF_A_DAY:
        message = f"the column {title} seems to be in days, as Excel keeps durations"
        raise refusal(message, None, "multiply it by 86400, to have seconds")
    units = next((units for least, units in _BY_SIZE.items() if usual >= least), ["min", "h"])
    size = f"a usual value is {usual:.6g}."
    chosen = chooser.one_of(key, f"What is the unit of {title}? No name says, and {size}", units)
    return Guess(key, chosen, "As given." if len(units) > 1 else f"CHECK: by size alone; {size}")
