"""Figures and stock phrases, as tables and verdicts print them."""

from collections.abc import Mapping, Sequence

from ecp_audit.report.content.blocks import Paragraph, Tone, is_long
from ecp_audit.results.document import CityDocument
from ecp_audit.wording import listing

VERDICT_TONES: dict[str, Tone] = {"feasible": "good", "infeasible": "bad", "undecided": "warn"}

SOURCES = {
    "rule": "the rules",
    "algorithm": "the dispatch algorithm",
    "infrastructure": "the infrastructure",
}

NAMED_IN_A_SENTENCE = 4
"""A sentence that names more ids than this is hard to follow."""


def subject(doc: CityDocument) -> Paragraph:
    """Which city and state a result is about. Names are too varied to stand inside a sentence."""
    return Paragraph(f"{doc.name} (state {doc.state})", "quiet")


def fixed(value: float | None, decimals: int = 3) -> str:
    """A figure in a table. None is a dash."""
    return "-" if value is None else f"{round(value, decimals) + 0.0:,.{decimals}f}"


def signed(value: float | None, decimals: int = 3) -> str:
    """A change or a difference. Only zero has no sign."""
    return f"{value:+,.{decimals}f}" if value else fixed(value, decimals)


def measured(value: float, unit: str) -> str:
    """A time or a distance in a sentence."""
    return f"{fixed(value)} {unit}".rstrip()


def quantity(unit: str) -> str:
    """What the city's unit measures."""
    return "distance" if unit in ("km", "mi", "m") else "time"


def apart(first: float, second: float, decimals: int = 3) -> tuple[str, str]:
    """Two figures, with more decimals if they differ and would otherwise look the same."""
    for more in range(decimals, 16):
        if fixed(first, more) != fixed(second, more):
            return fixed(first, more), fixed(second, more)
    return fixed(first, decimals), fixed(second, decimals)


def described(name: str, phrases: Mapping[str, str]) -> str:
    """The id of a rule or policy, with what it says if that is known."""
    return f"{name} ({phrases[name]})" if name in phrases else name


def the(noun: str, ids: Sequence[str], plural: str | None = None) -> str:
    """As in `rules reach and parity`. An id is often a plain word, and would be read as one."""
    return f"{noun if len(ids) == 1 else plural or noun + 's'} {listing(ids, max(len(ids), 1))}"


def in_states(states: Sequence[str]) -> str:
    """As `the`, but a long list is cut: the verdicts state by state have the rest."""
    return f"states {listing(states)}" if is_long(states) else the("state", states)


def sentences(*parts: str) -> str:
    return " ".join(filter(None, parts))


def capitalised(text: str) -> str:
    return text[:1].upper() + text[1:]
