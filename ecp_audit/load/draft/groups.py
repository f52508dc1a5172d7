"""Guessing which columns divide the demand into groups, with nobody counted twice."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ecp_audit.load.draft import clues
from ecp_audit.load.draft.choosing import Option, best, points, ranked
from ecp_audit.load.draft.partitions import fits, miss, partitions
from ecp_audit.load.draft.picker import Picker
from ecp_audit.load.draft.profile import Profile
from ecp_audit.load.draft.writing import Guess
from ecp_audit.load.notes import listed
from ecp_audit.load.vocabulary import says
from ecp_audit.schema.column import Floats, Mask

_MOST_SEARCHED = 200  # Every run of neighbouring columns is summed.
_MOST_ROWS = 200  # Columns that add up in this many rows do not do so by chance.
_MOST_CATEGORIES = 12  # Deciles, and one or two for the unknown.
_ROUNDING = 0.003  # A set that misses by more than rounding to 0.1% does lacks a small group.
_NOT_HISPANIC = "nh|(non|not) ?(hispanic|hisp|latino)"


@dataclass(frozen=True, eq=False)
class Whole:
    """What group columns are parts of. `rows` marks the zones with demand."""

    form: str
    rows: Mask
    total: Profile | None = None

    def shares(self, columns: Sequence[Profile]) -> Floats:
        """In some of the rows that have all numbers."""
        size = _numbers(self.total) if self.total else {"shares": 1, "percent": 100}[self.form]
        rows = self.rows & (size > 0)
        found: Floats = np.array([(_numbers(c) / np.where(rows, size, 1))[rows] for c in columns]).T
        found = found[~np.isnan(found).any(axis=1)]
        return found[:: 1 + len(found) // _MOST_ROWS]

    def holds(self, columns: Sequence[Profile], complete: bool = False) -> bool:
        shares = self.shares(columns)
        return self.total not in columns and len(shares) > 0 and fits(shares, complete)


@dataclass(frozen=True, eq=False)
class Grouping:
    columns: Sequence[Profile]
    whole: Whole
    complete: bool


def _numbers(column: Profile) -> Floats:
    assert column.numbers is not None
    return column.numbers


def is_grouping(column: Profile) -> bool:
    """Whether it came from a table with a row for each zone and group of people."""
    names = column.sheet.pivot.get("names_from", "")
    return column.title in column.sheet.categories and points(names, clues.CATEGORY_NAMES) > 3


def total_among(counts: Sequence[Profile]) -> Profile | None:
    """The largest of these columns, if some of the others add up to it."""
    *others, total = sorted(counts, key=lambda column: np.nansum(_numbers(column)))
    shares = Whole("counts", _numbers(total) > 0, total).shares(others) if others else None
    return total if shares is not None and len(shares) and partitions(shares) else None


def group_guesses(picker: Picker, demand: Profile | None) -> list[Guess]:
    if picker.chooser.declined("groups"):
        return []
    numeric = picker.numeric(0)
    wholes = _wholes(numeric, demand)
    if answers := picker.chooser.answers("groups"):
        return _given(picker, answers, wholes)
    columns = list(filter(_may_be_group, numeric))[:_MOST_SEARCHED]
    if options := _complete(picker, columns, wholes):
        question = "Which columns are the groups to compare? Each set adds up to the whole."
        grouping, reason = (
            picker.chooser.pick("groups", question, options),
            "They add up to the whole.",
        )
    elif len(turned := list(filter(is_grouping, columns))) > 1 and not all(
        c.within(0, 1) for c in turned
    ):
        grouping = Grouping(turned, Whole("counts", wholes[0].rows), True)
        reason = "CHECK: counts out of their own sum."
    else:
        options = list(_by_name(picker, columns, wholes))
        grouping, reason = best(options), "CHECK: by their names alone; they must not overlap."
        if grouping and _may_count_twice(grouping.columns):
            reason = "CHECK: right only if the races leave out Hispanic people."
    if grouping is None:
        kinds = [c for c in picker.free if 1 < len(c.distinct) <= _MOST_CATEGORIES]
        kinds = [c for c in kinds if not c.is_named("block group") and not c.is_unique]
        found = picker.chosen("group_column", kinds, clues.CATEGORY)
        return [
            replace(guess, reason="CHECK: each zone's one group, by its name.") for guess in found
        ]
    names = {_group_name(column.meaning) for column in grouping.columns}
    others = [
        option.name
        for option in ranked(options)
        if names.isdisjoint(_group_name(column.meaning) for column in option.value.columns)
    ]
    return _guesses(picker, grouping, reason + f" Or: {listed(others, 2)}." * bool(others))


def _may_count_twice(columns: Sequence[Profile]) -> bool:
    races = [column for column in columns if column.is_named(clues.RACES)]
    return 0 < len(races) < len(columns) and not any(c.is_named(_NOT_HISPANIC) for c in races)


def _wholes(numeric: Sequence[Profile], demand: Profile | None) -> list[Whole]:
    size = len(_numbers(numeric[0])) if numeric else 0
    rows = _numbers(demand) > 0 if demand else np.ones(size, np.bool_)
    totals = [c for c in numeric if 5 <= points(c.meaning, *clues.DEMAND) <= 8][:3]
    counts = [Whole("counts", rows, total) for total in filter(None, [demand, *totals])]
    return [Whole("shares", rows), Whole("percent", rows), *counts]


def _may_be_group(column: Profile) -> bool:
    values = _numbers(column)
    is_flag = set(np.unique(values[~np.isnan(values)])) <= {0, 1}
    is_named = points(column.meaning, clues.GROUP_KINDS) > 0 or is_grouping(column)
    is_known = np.isnan(values).mean() < 0.5 and np.nanmax(values) > 0
    return bool(is_known and not column.is_named(clues.NOT_A_COUNT) and (is_named or not is_flag))


def _option(picker: Picker, grouping: Grouping, score: float) -> Option[Grouping]:
    return Option(",".join(map(picker.name, grouping.columns)), grouping, score)


def _complete(
    picker: Picker, columns: list[Profile], wholes: list[Whole]
) -> list[Option[Grouping]]:
    """The sets that add up, without those that share a column or repeat a better one."""
    found = []
    for whole in wholes:
        parts = [c for c in columns if whole.holds([c]) and not whole.holds([c], complete=True)]
        if len(parts) < 2 or not len(shares := whole.shares(parts)):
            continue
        kinds = np.array([points(column.meaning, clues.GROUP_KINDS) for column in parts])
        sizes = shares.mean(axis=0).round(2)
        for chosen in map(list, partitions(shares)):
            grouping = Grouping([parts[index] for index in chosen], whole, True)
            error = miss(shares[:, chosen])
            rank = (
                -int(kinds[chosen].max()),
                len({column.sheet for column in grouping.columns}),
                error > _ROUNDING,
                len({column.meaning for column in grouping.columns}) < len(chosen),
                sizes[chosen].max(),
                round(error, 9),
                len(chosen),
            )
            found.append((rank, chosen, grouping))
    kept: list[Option[Grouping]] = []
    for rank, _, grouping in sorted(found, key=lambda each: each[:2]):
        if not any(_repeats(grouping, option.value) for option in kept):
            kept.append(_option(picker, grouping, 1 - rank[0]))
    return kept


def _repeats(one: Grouping, other: Grouping) -> bool:
    """Whether they share a column, if only as a count in one and as a percentage in the other."""
    if not set(one.columns).isdisjoint(other.columns):
        return True
    # A table that crosses two questions has each set's subtotal as a column of the other.
    if any(one.whole.holds([a, b], complete=True) for a in one.columns for b in other.columns):
        return True
    a, b = (np.sort(each.whole.shares(each.columns).mean(axis=0)) for each in (one, other))
    return len(a) == len(b) and np.allclose(a, b, atol=_ROUNDING)


def _by_name(
    picker: Picker, columns: list[Profile], wholes: list[Whole]
) -> Iterator[Option[Grouping]]:
    """Groups that leave a rest: races side by side, or one group of another kind."""
    for whole in wholes:
        parts = [c for c in columns if _is_in_form(c, whole) and whole.holds([c])]
        minorities = [c for c in parts if c.is_named(f"{clues.NAMED_GROUPS[0]}|non white")]
        races = [c for c in parts if c.is_named(clues.RACES) and c not in minorities]
        hispanic = [
            c
            for c in parts
            if c.is_named(clues.HISPANIC) and not c.is_named(f"{clues.RACES}|{_NOT_HISPANIC}")
        ][:1]
        apart = [c for c in races if c.is_named(_NOT_HISPANIC)]
        beside = [c for c in hispanic if apart or not c.is_named("any race")]
        sets = [([c for c in parts if c in races + beside], 9), (apart + beside, 8), (races, 7)]
        sets += [(hispanic, 4)]
        for rank, pattern in enumerate(clues.NAMED_GROUPS):
            sets += [([column], 6 - rank) for column in parts if column.is_named(pattern)]
        shares = [c for c in parts if not whole.total and c.is_named(clues.SHARE)]
        sets += [(shares, 1)] if len(shares) == 1 else []
        for chosen, score in sets:
            if chosen and whole.holds(chosen):
                # Counts are exact, and one column says less than several.
                extra = 0.5 * bool(whole.total) - 4 * (score > 6 and chosen == hispanic)
                yield _option(picker, Grouping(chosen, whole, False), score + extra)


def _is_in_form(column: Profile, whole: Whole) -> bool:
    """Whether a column that is not part of any sum looks like shares, percentages or counts."""
    if column.within(0, 1):
        return whole.form == "shares"
    values = _numbers(column)
    # Some zone has more than 100 of any large group, unless the zones are tiny.
    is_large = column.is_named("white|minority|majority") and np.nanmax(values) > 50
    is_percent = column.is_named(clues.SHARE) or (
        column.within(0, 100) and (is_large or not column.is_whole)
    )
    return whole.form == ("percent" if is_percent else "counts")


def _given(picker: Picker, answers: Sequence[str], wholes: list[Whole]) -> list[Guess]:
    options = picker.options(picker.free)
    known = {option.name for option in options}
    names = [n for answer in answers for n in ([answer] if answer in known else answer.split(","))]
    columns = list(dict.fromkeys(picker.chooser.named("groups", name, options) for name in names))
    if any(column.numbers is None for column in columns):
        return [Guess("group_column", picker.take(columns[0]), "As given.")]
    found = [Grouping(columns, w, True) for w in wholes if w.holds(columns, complete=True)]
    found += [
        Grouping(columns, w, False)
        for w in wholes
        if _is_in_form(columns[0], w) and w.holds(columns)
    ]
    found += [Grouping(columns, w, False) for w in wholes if w.holds(columns)]
    form = next(
        w.form for w in [*wholes, Whole("counts", wholes[0].rows)] if _is_in_form(columns[0], w)
    )
    found.append(Grouping(columns, Whole(form, wholes[0].rows), True))
    return _guesses(picker, found[0], "As given.")


def _guesses(picker: Picker, grouping: Grouping, reason: str) -> list[Guess]:
    columns, whole = grouping.columns, grouping.whole
    names = [_group_name(column.meaning) for column in columns]
    if len(set(names)) < len(names):
        names = [column.title for column in columns]
    # YAML allows a key only so long.
    groups = {name[:200]: picker.take(column) for name, column in zip(names, columns, strict=True)}
    guesses = [Guess("groups", groups, reason)]
    guesses += [Guess("groups_as", whole.form)] if whole.form != "shares" else []
    if not grouping.complete:
        guesses += [Guess("total", picker.take(whole.total))] if whole.total else []
        guesses.append(Guess("rest", "Everyone else"))
    return guesses


def _group_name(title: str) -> str:
    parts = [p for p in re.split(r"[\s_.()]+", title) if not says(p, f"^({clues.SHARE}|e)$")]
    name = " ".join(parts).strip(" %")
    return name[:1].upper() + name[1:] or title
