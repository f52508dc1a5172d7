"""Guessing what the columns of the zones' tables mean."""

import numpy as np

from ecp_audit.load.draft import clues
from ecp_audit.load.draft.choosing import Option, points, ranked
from ecp_audit.load.draft.groups import group_guesses, is_grouping, total_among
from ecp_audit.load.draft.picker import Picker
from ecp_audit.load.draft.profile import Profile
from ecp_audit.load.draft.writing import DraftSection, Guess
from ecp_audit.load.notes import listed

_UNNAMED = 2  # The most points of a column whose name does not speak for it.
_GIVE_ONE = "To give one, run init with one more table, of each zone's id and its people or calls."


def zone_section(picker: Picker, reason: str) -> DraftSection:
    later = list(picker.place())
    later += picker.chosen("vulnerability", picker.numeric(), clues.VULNERABILITY)
    later += picker.likeliest("tags", picker.free, clues.TAGS)
    guess, demand = _demand(picker)
    return picker.section("zones", reason, [guess, *group_guesses(picker, demand), *later])


def demand_points(column: Profile) -> float:
    score, values = points(column.meaning, *clues.DEMAND), column.numbers
    if values is None or not column.within(0, np.inf):
        return 0
    is_constant = len(values) > 1 and np.nanmin(values) == np.nanmax(values)
    is_counter = len(values) > 2 and bool((np.diff(values) == 1).all())
    looks_wrong = is_constant or is_counter or column.within(0, 1) or column.within(1990, 2060)
    is_category = column.title in column.sheet.categories
    return 0 if score <= _UNNAMED and (looks_wrong or is_category) else score - is_constant


def _demand(picker: Picker) -> tuple[Guess, Profile | None]:
    """The guess, and its column if it has just one."""
    numeric, chooser = picker.numeric(), picker.chooser
    options = [Option(picker.name(c), c, demand_points(c)) for c in numeric]
    if picker.chooser.declined("demand"):
        return Guess("demand", "1", "All zones count alike."), None
    if len(answers := chooser.answers("demand")) > 1:
        parts = [picker.name(chooser.named("demand", name, options)) for name in answers]
        return Guess("demand", parts, "As given: their sum."), None
    is_named = any(option.score > _UNNAMED for option in options)
    if not (is_named or answers) and (counts := _whole_population(picker)):
        if total := total_among(counts):
            return Guess("demand", picker.take(total), "Other columns add up to it."), total
        parts = list(map(picker.name, counts))
        return Guess("demand", parts, "CHECK: no column is a total, so these are added up."), None
    question = "Which column is the demand, by which zones are weighted?"
    if not is_named:
        question = f"No column is named as a demand. {_GIVE_ONE} Or is it one of the others?"
    if (column := chooser.pick("demand", question, options, Profile.is_like)) is None:
        return Guess(
            "demand", "1", f"CHECK: no column is a demand, so all zones count alike. {_GIVE_ONE}"
        ), None
    reason = "It weights every mean and share." if is_named else "CHECK: the only amounts."
    rivals = [o.name for o in ranked(options) if o.score >= 6 and not o.value.is_like(column)]
    reason += f" Or: {listed(rivals, 3)}." if rivals and not answers else ""
    return Guess("demand", picker.take(column), "As given." if answers else reason), column


def _whole_population(picker: Picker) -> list[Profile]:
    """The counts of a table that had a row for each zone and group."""
    counts = [
        column
        for column in picker.numeric(0)
        if column.title in column.sheet.categories and is_grouping(column)
    ]
    return [] if all(column.within(0, 1) for column in counts) else counts
