"""Guessing what the columns of the facilities' tables mean."""

from collections.abc import Iterator

from ecp_audit.load.draft import clues
from ecp_audit.load.draft.choosing import Option
from ecp_audit.load.draft.layouts import Layout
from ecp_audit.load.draft.picker import Picker
from ecp_audit.load.draft.profile import Profile
from ecp_audit.load.draft.writing import DraftSection, Guess, Value
from ecp_audit.load.facilities import CANDIDATE, EXISTING
from ecp_audit.load.notes import Notes, listed, quoted
from ecp_audit.load.status import standings
from ecp_audit.load.vocabulary import STANDINGS, STATUS, says


def facility_section(picker: Picker, reason: str) -> DraftSection:
    status = [] if picker.chooser.declined("status") else list(_status(picker))
    guesses = list(picker.place())
    guesses += picker.chosen("capacity", picker.numeric(0), clues.CAPACITY)
    guesses += picker.chosen("cost", picker.numeric(0), clues.COST)
    if not status and says(picker.keys[0].sheet.name, STANDINGS["candidate"]):
        reason = "CHECK: all count as open. If none is built yet, add candidate: true."
    return picker.section("facilities", reason, [*guesses, *status])


def notice_status(layout: Layout, notes: Notes) -> None:
    """The travel times may be the only table that says which sites stand."""
    for column in layout.sheet.columns:
        if column not in layout.keys and (column.numbers is None or column.within(0, 1)):
            found = standings(column.title, column.distinct)
            if values := [
                value for value, kind in found.items() if kind in ("candidate", "closed")
            ]:
                notes.notice(
                    f"Every facility counts as open, though {layout.sheet.label} has "
                    f"{listed(values)} in column {quoted(column.title)}. To mark them, add a "
                    "table of facilities."
                )


def _status(picker: Picker) -> Iterator[Guess]:
    values = {column: picker.all_values(column) for column in picker.free}
    found = {column: standings(column.title, values[column]) for column in picker.free}

    def by_row(column: Profile) -> list[str | None]:
        return [found[column][text] for text in column.table.cells.column(column.index)]

    def is_titled(column: Profile) -> bool:
        return column.is_named("|".join([STATUS, *STANDINGS.values()]))

    def score(column: Profile) -> int:
        return bool(found[column]) and 1 + any(found[column].values()) + is_titled(column)

    options = [Option(picker.name(column), column, score(column)) for column in found]
    question = "Which column says which sites are open?"
    column = picker.chooser.pick("status", question, options, lambda a, b: by_row(a) == by_row(b))
    if column is None:
        return
    kinds = _settled(picker, column, found[column] or dict.fromkeys(values[column]))
    reason = "Only open sites serve anyone." if is_titled(column) else "CHECK: by its values alone."
    words = {"candidate": CANDIDATE, "open": EXISTING}
    if all(value.lower() in words.get(kind, ()) for value, kind in kinds.items()):
        yield Guess("candidate", picker.take(column), reason)
        return
    status: dict[str, Value] = {"column": picker.take(column)}
    for kind in reversed(STANDINGS):
        if values_of_kind := [value or None for value in kinds if kinds[value] == kind]:
            status[kind] = values_of_kind
    yield Guess("status", status, reason)


def _settled(picker: Picker, column: Profile, kinds: dict[str, str | None]) -> dict[str, str]:
    """With the user's word on each value that is unclear."""
    questions, settled = Notes(), {}
    for value, kind in kinds.items():
        key = value or "empty"
        question = f"What is a site with {quoted(value)} in column {quoted(column.title)}?"
        with questions.gathering():
            is_clear = kind and not picker.chooser.answers(key)
            offered = [kind] if kind and is_clear else list(reversed(STANDINGS))
            settled[value] = picker.chooser.one_of(key, question, offered)
    questions.stop_if_mistaken()
    return settled
