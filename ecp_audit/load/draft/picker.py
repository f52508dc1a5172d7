"""The columns of the zones' tables or of the facilities', as guesses take them."""

from collections.abc import Iterator, Sequence

import numpy as np

from ecp_audit.load.draft import clues
from ecp_audit.load.draft.choosing import Chooser, Clues, Option, best, points
from ecp_audit.load.draft.links import Key, lined_up, repairs_between
from ecp_audit.load.draft.profile import NO_DATA, Profile
from ecp_audit.load.draft.writing import DraftSection, Guess, Value
from ecp_audit.load.tables.table import folded


class Picker:
    """`free` are the columns that no guess has taken. Only rows with `wanted` ids are judged."""

    def __init__(self, keys: Sequence[Key], wanted: set[str] | None, chooser: Chooser) -> None:
        self.keys, self.chooser = keys, chooser
        lined = lined_up(keys, wanted)
        self.everything = [c for key in lined for c in key.sheet.columns if c.title]
        self.free = [c for c in self.everything if all(c not in key.columns for key in lined)]
        self.taken: list[Profile] = []

    def name(self, column: Profile) -> str:
        """With its file where another file has the same name."""
        title = folded(column.title)
        is_twin = any(
            c.sheet is not column.sheet and folded(c.title) == title for c in self.everything
        )
        return f"{column.table.label}:{column.title}" if is_twin else column.title

    def all_values(self, column: Profile) -> list[str]:
        """Also those of the rows that are not judged."""
        sheet = next(key.sheet for key in self.keys if key.sheet.label == column.sheet.label)
        return sheet.columns[column.index].distinct

    def take(self, column: Profile) -> str:
        if column in self.free:
            self.free.remove(column)
            self.taken.append(column)
        return self.name(column)

    def numeric(self, least: float = -np.inf, most: float = np.inf) -> list[Profile]:
        return [column for column in self.free if column.within(least, most)]

    def options(self, among: Sequence[Profile], *tables: Clues) -> list[Option[Profile]]:
        return [Option(self.name(c), c, points(c.meaning, *tables)) for c in among]

    def chosen(self, key: str, among: Sequence[Profile], table: Clues) -> Iterator[Guess]:
        """The guess for an optional key that results depend on."""
        question, options = f"Which column is the {key}?", self.options(among, table)
        if not self.chooser.declined(key) and (
            column := self.chooser.pick(key, question, options, Profile.is_like)
        ):
            yield Guess(key, self.take(column))

    def likeliest(self, key: str, among: Sequence[Profile], table: Clues) -> Iterator[Guess]:
        if column := best(self.options(among, table)):
            yield Guess(key, self.take(column))

    def place(self) -> Iterator[Guess]:
        lon = best(self.options(self.numeric(-180, 180), clues.EAST))
        lat = best(self.options(self.numeric(-90, 90), clues.NORTH))
        if lon and lat and lon is not lat:
            yield from (Guess("lon", self.take(lon)), Guess("lat", self.take(lat)))
        texts = [
            c for c in self.free if c.numbers is None and len(c.distinct) > len(c.table.cells) / 2
        ]
        yield from self.likeliest("name", texts, clues.NAME)

    def section(self, key: str, reason: str, guesses: list[Guess]) -> DraftSection:
        """`reason` is that for the id column."""
        first, *others = self.keys
        files = [*first.sheet.guesses(), Guess("id", first.titles, reason)]
        files += [Guess("join", [_joined(first, key) for key in others])] if others else []
        texts = {text.removesuffix(".0") for c in self.taken for text in self.all_values(c)}
        if markers := [marker for marker in NO_DATA if marker in texts]:
            guesses = [*guesses, Guess("missing", markers, "These look like markers for no data.")]
        return DraftSection(key, [*files, *guesses], [column.title for column in self.free])


def _joined(first: Key, key: Key) -> Value:
    keys = {guess.key: guess.value for guess in key.sheet.guesses()} | {"id": key.titles}
    repairs = repairs_between(first.distinct, key.distinct)
    return keys | {"repair_ids": repairs} if repairs else keys
