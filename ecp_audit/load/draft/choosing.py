"""Ranking the candidates for a role, and asking where the best are too close to call."""

import shlex
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Generic, TypeVar

from ecp_audit.load.notes import listed, quoted, refusal, suggestion
from ecp_audit.load.tables.table import folded
from ecp_audit.load.vocabulary import says

T = TypeVar("T")
Clues = Mapping[str, float]
"""Patterns for `says`, each with its points."""
Ask = Callable[[str, Sequence[str]], str]
"""Puts a question to the user, and returns one of the answers offered."""

NONE = "none"
_CLEAR_LEAD = 1  # The points of the weakest clue that is allowed to decide.
_OWN_FLAGS = ("zones", "facilities", "travel-times", "unit")


def points(name: str, *tables: Clues) -> float:
    """The sum, over the tables, of the first clue in each that the name has."""
    return sum(next((n for clue, n in table.items() if says(name, clue)), 0) for table in tables)


@dataclass(frozen=True, eq=False)
class Option(Generic[T]):
    """One with no points is taken only if the user names it."""

    name: str
    value: T
    score: float = 1


def ranked(options: Iterable[Option[T]]) -> list[Option[T]]:
    return sorted((each for each in options if each.score > 0), key=lambda each: -each.score)


def best(options: Iterable[Option[T]]) -> T | None:
    """For a role in which a wrong guess changes no result."""
    return next((each.value for each in ranked(options)), None)


@dataclass(eq=False)
class Chooser:
    """`given` has the user's answers by key. Without `ask`, an open question is an error."""

    given: Mapping[str, Sequence[str]] = field(default_factory=dict)
    ask: Ask | None = None
    used: set[str] = field(default_factory=set)

    def answers(self, key: str) -> Sequence[str]:
        self.used.add(key)
        return self.given.get(key, ())

    def declined(self, key: str) -> bool:
        return list(self.answers(key)) == [NONE]

    def named(self, key: str, name: str, options: Sequence[Option[T]]) -> T:
        found = [each for each in options if each.name == name]
        if found := found or [each for each in options if folded(each.name) == folded(name)]:
            return found[0].value
        fix = suggestion(name, [each.name for each in options])
        raise refusal(f"{key} cannot be {quoted(name)}", None, fix)

    def pick(
        self,
        key: str,
        question: str,
        options: Sequence[Option[T]],
        same: Callable[[T, T], bool] = lambda one, other: False,
    ) -> T | None:
        """The clear winner, or None if nothing has points. Rivals that are the `same` are none."""
        if answers := self.answers(key):
            return self.named(key, answers[-1], options)
        close: list[Option[T]] = []
        for option in ranked(options):
            if close and option.score <= close[0].score - _CLEAR_LEAD:
                break
            if not any(same(option.value, other.value) for other in close):
                close.append(option)
        if len(close) < 2:
            return close[0].value if close else None
        names = [each.name for each in close]
        if self.ask:
            return self.named(key, self.ask(question, names), close)
        flags = " or ".join(flag(key, name) for name in names[:3])
        raise refusal(f"{question} It could be {listed(names, 12)}", None, f"add {flags}")

    def one_of(self, key: str, question: str, names: Iterable[T]) -> T:
        """Always asks, unless the answer was given."""
        found = self.pick(key, question, [Option(str(name), name) for name in names])
        assert found is not None
        return found


def flag(key: str, answer: str) -> str:
    """How the command line gives this answer."""
    if key in _OWN_FLAGS:
        return f"--{key} {shlex.quote(answer)}"
    return f"--choose {shlex.quote(f'{key}={answer}')}"
