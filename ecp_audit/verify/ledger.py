"""The record of what held, what failed and what arithmetic could not settle."""

import math
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from fractions import Fraction

from ecp_audit.budget import checkpoint
from ecp_audit.results.verification import Claim, Topic
from ecp_audit.wording import listing

# A report prints exact values as floats. This allows for that alone: rules get no tolerance.
RELATIVE_TOLERANCE = 1e-9
ABSOLUTE_TOLERANCE = 1e-12


class Refuted(Exception):
    """A claim of the report is false. The message says why, in plain words."""


class Unsettled(Exception):
    """Arithmetic neither proves nor refutes a claim. The message says why."""


class Estimated(Unsettled):
    """The report marks this as an estimate, which is no claim that a strict check must prove."""


@dataclass
class Ledger:
    """`verdict_proven` is set once the checked claims alone establish the report's verdict."""

    verdict_proven: bool = False
    checked: list[Claim] = field(default_factory=list)
    failed: list[Claim] = field(default_factory=list)
    unchecked: list[Claim] = field(default_factory=list)
    _remark: str | None = None

    @contextmanager
    def claim(self, subject: str, claim: str, topic: Topic | None = None) -> Iterator[None]:
        """Count the claim as checked only if the block runs to its end."""
        checkpoint()
        try:
            yield
        except Refuted as refusal:
            self.failed.append(
                Claim(subject=subject, claim=claim, reason=str(refusal), topic=topic)
            )
        except Unsettled as doubt:
            self.leave(subject, claim, str(doubt), None if isinstance(doubt, Estimated) else topic)
        else:
            self.checked.append(
                Claim(subject=subject, claim=claim, reason=self._remark, topic=topic)
            )
        self._remark = None

    def leave(self, subject: str, claim: str, reason: str, topic: Topic | None = None) -> None:
        self.unchecked.append(Claim(subject=subject, claim=claim, reason=reason, topic=topic))

    def remark(self, text: str) -> None:
        """Qualify the claim that is being checked."""
        self._remark = text


def holds(check: Callable[[], object]) -> bool:
    try:
        check()
    except Refuted:
        return False
    return True


def require(condition: object, reason: str) -> None:
    if not condition:
        raise Refuted(reason)


def close(reported: float, actual: Fraction | float) -> bool:
    try:
        nearest = float(actual)
    except OverflowError:
        return False
    return math.isclose(reported, nearest, rel_tol=RELATIVE_TOLERANCE, abs_tol=ABSOLUTE_TOLERANCE)


def same_figure(what: str, reported: float | None, actual: Fraction | float | None) -> None:
    if reported is None or actual is None:
        agrees = reported is None and actual is None
    else:
        agrees = close(reported, actual)
    if not agrees:
        raise Refuted(f"{what} is given as {shown(reported)}, but is {shown(actual)}")


def same_figures(
    what: str, reported: Mapping[str, float], actual: Mapping[str, Fraction | float]
) -> None:
    same_names(what, reported, actual)
    for name, value in reported.items():
        same_figure(f"{what} for {name}", value, actual[name])


def same_names(what: str, reported: Collection[str], actual: Collection[str]) -> None:
    """The same names in any order, none of them twice."""
    given, true = set(reported), set(actual)
    if extra := [name for name in reported if name not in true]:
        raise Refuted(f"{what} should not include {listing(extra)}")
    if missing := [name for name in actual if name not in given]:
        raise Refuted(f"{what} should include {listing(missing)}")
    require(len(given) == len(reported), f"{what} has a name twice")


def same(what: str, reported: object, actual: object) -> None:
    if reported != actual:
        raise Refuted(f"{what} is given as {_plain(reported)}, but is {_plain(actual)}")


def shown(value: Fraction | float | None) -> str:
    try:
        return "none" if value is None else f"{float(value):,.12g}"
    except OverflowError:
        return "too large to print"


def _plain(value: object) -> str:
    if isinstance(value, list | tuple):
        return ", ".join(map(str, value)) or "none"
    return str(value).lower() if value is None or isinstance(value, bool) else str(value)
