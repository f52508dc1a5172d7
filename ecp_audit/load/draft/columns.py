"""Guessing what the columns of the zones' and the facilities' tables mean."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ecp_audit.load.draft.profile import Profile, first_named
from ecp_audit.load.draft.writing import DraftSection, Guess, Value
from ecp_audit.load.facilities import NO, YES
from ecp_audit.load.groups import rounding_allowance

DEMAND = (
    "demand",
    "calls|incidents|admissions|cases|visits|patients|beneficiaries|enrollees",
    "^(total )?(population|pop)( total| [0-9]+)?$|totpop",
    "population|pop|residents|people|persons|inhabitants",
    "households|weight|total",
)
_GROUP = (
    "white|black|hispanic|latin[oax]|asian|native|indigenous|minority|majority|nonwhite|"
    "poverty|poor|low income|elderly"
)
_SHARE = "%|pct|percent|percentage|share|prop|proportion"
_MOST_SEARCHED = 40  # Every run of neighbouring columns is summed, which is cubic in this.


@dataclass(eq=False)
class _Picker:
    """The columns that no guess has taken yet."""

    free: list[Profile]
    everything: list[Profile]

    @classmethod
    def of(cls, keys: list[Profile]) -> "_Picker":
        columns = [c for key in keys for c in key.sheet.columns if c.title]
        return cls([column for column in columns if column not in keys], columns)

    def take(self, column: Profile) -> str:
        """The column's name, with its file where another file has the same name."""
        self.free.remove(column)
        twins = [c for c in self.everything if c.title.lower() == column.title.lower()]
        return f"{column.table.label}:{column.title}" if len(twins) > 1 else column.title

    def named(self, key: str, among: list[Profile], *patterns: str) -> Iterator[Guess]:
        if column := first_named([c for c in among if c in self.free], *patterns):
            yield Guess(key, self.take(column))

    def numeric(self, least: float = -np.inf, most: float = np.inf) -> list[Profile]:
        return [column for column in self.free if column.within(least, most)]

    def place(self) -> Iterator[Guess]:
        lon = first_named(self.numeric(-180, 180), "lon|long|lng|longitude|intptlon", "^x$")
        lat = first_named(self.numeric(-90, 90), "lat|latitude|intptlat", "^y$")
        if lon and lat and lon is not lat:
            yield from (Guess("lon", self.take(lon)), Guess("lat", self.take(lat)))
        texts = [
            c for c in self.free if c.numbers is None and len(c.distinct) > len(c.table.cells) / 2
        ]
        yield from self.named("name", texts, "^name$", "name")

    def section(self, key: str, guesses: list[Guess]) -> DraftSection:
        return DraftSection(key, guesses, [column.title for column in self.free])


def _files(keys: list[Profile], reason: str) -> list[Guess]:
    first, *others = keys
    guesses = [*first.sheet.guesses(), Guess("id", first.title, reason)]
    joined: list[Value] = [
        {**{guess.key: guess.value for guess in key.sheet.guesses()}, "id": key.title}
        for key in others
    ]
    return [*guesses, Guess("join", joined)] if joined else guesses


def zone_section(keys: list[Profile], reason: str) -> DraftSection:
    """`keys` has each table's id column."""
    picker, guesses = _Picker.of(keys), _files(keys, reason)
    later = list(picker.place())
    later += picker.named("vulnerability", picker.numeric(), "vulnerability|vuln|svi|rpl themes")
    later += picker.named("tags", picker.free, "^tags?$")
    amounts = [column for column in picker.numeric(0) if not column.is_named(_SHARE)]
    counts = [c for c in amounts if not c.within(0, 1) and not c.is_named("id|code|rank|fid")]
    if demand := first_named(amounts, *DEMAND):
        guesses.append(Guess("demand", picker.take(demand), "It weights every mean and share."))
    elif demand := next(iter(counts), None):
        guesses.append(Guess("demand", picker.take(demand), "CHECK: the first column of amounts."))
    else:
        guesses.append(Guess("demand", "1", "CHECK: no column fits, so all zones count alike."))
    return picker.section("zones", [*guesses, *_groups(picker, demand), *later])


def _groups(picker: _Picker, demand: Profile | None) -> list[Guess]:
    wholes = [("shares", 1.0, None), ("percent", 100.0, None)]
    totals = [c for c in picker.numeric(0) if any(map(c.is_named, DEMAND[2:4]))]
    bases = [("counts", 0.0, total) for total in [demand, *totals[:1]] if total]
    for complete in (True, False):
        for form, whole, total in [*wholes, *bases]:
            if columns := _parts(picker, whole, total, complete):
                return _group_guesses(picker, columns, form, total, complete)
    kinds = [c for c in picker.free if 1 < len(c.distinct) <= 12]
    pattern = "group|decile|quintile|quartile|tercile|ethnicity|race|class|category|band"
    return list(picker.named("group_column", kinds, pattern))


def _parts(picker: _Picker, whole: float, total: Profile | None, complete: bool) -> list[Profile]:
    """Neighbouring columns that make up the whole or, short of that, ones named as groups are."""
    columns = [c for c in picker.numeric(0, whole or np.inf) if c is not total][:_MOST_SEARCHED]
    if complete:
        count = len(columns)
        runs = [columns[i : i + n] for n in range(2, count + 1) for i in range(count - n + 1)]
    else:
        named = [c for c in columns if c.is_named(_GROUP) and (whole <= 1 or c.is_named(_SHARE))]
        runs = [named or [c for c in columns if whole and c.is_named(_SHARE)]]
    for run in filter(None, runs):
        if any(column.sheet is not (total or run[0]).sheet for column in run):
            continue
        sums = np.sum([column.numbers for column in run if column.numbers is not None], axis=0)
        base = total.numbers if total and total.numbers is not None else np.full(len(sums), whole)
        known = (base > 0) & ~np.isnan(sums) & ((sums > 0) | (not complete))
        excess = sums[known] / base[known] - 1
        allowance = float(rounding_allowance(len(run))) + 1e-9
        if known.any() and (np.abs(excess) if complete else excess).max() <= allowance:
            return run
    return []


def _group_guesses(
    picker: _Picker, columns: list[Profile], form: str, total: Profile | None, complete: bool
) -> list[Guess]:
    names = [_group_name(column.title) for column in columns]
    if len(set(names)) < len(names):
        names = [column.title for column in columns]
    # YAML allows a key only so long.
    groups = {name[:200]: picker.take(column) for name, column in zip(names, columns, strict=True)}
    guesses = [
        Guess("groups", groups, "They add up to the whole." if complete else "By their names.")
    ]
    guesses += [Guess("groups_as", form)] if form != "shares" else []
    if not complete:
        if total:
            guesses.append(
                Guess("total", picker.take(total) if total in picker.free else total.title)
            )
        guesses.append(Guess("rest", "Everyone else"))
    return guesses


def _group_name(title: str) -> str:
    parts = [
        part for part in re.split(r"[\s_.()]+", title) if not re.fullmatch(_SHARE, part.lower())
    ]
    name = " ".join(parts).strip(" %")
    return name[:1].upper() + name[1:] or title


def facility_section(keys: list[Profile], reason: str) -> DraftSection:
    picker, guesses = _Picker.of(keys), _files(keys, reason)
    guesses += picker.place()
    guesses += picker.named("capacity", picker.numeric(0), "capacity")
    guesses += picker.named("cost", picker.numeric(0), "cost")
    flags = [c for c in picker.free if {text.lower() for text in c.distinct} <= YES | NO]
    guesses += picker.named("candidate", flags, "candidate|proposed|planned")
    statuses = [c for c in flags if "existing" in map(str.lower, c.distinct)]
    if statuses and statuses[0] in picker.free and guesses[-1].key != "candidate":
        guesses.append(Guess("candidate", picker.take(statuses[0])))
    return picker.section("facilities", guesses)
