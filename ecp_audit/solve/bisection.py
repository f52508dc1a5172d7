"""Bisection: where a test that is monotone in one number turns from failing to passing."""

from collections.abc import Callable
from typing import TypeVar

from ecp_audit.budget import Budget

Number = TypeVar("Number")


def bisect(
    fails: Number,
    passes: Number,
    test: Callable[[Number], bool],
    between: Callable[[Number, Number], Number | None],
    budget: Budget,
) -> tuple[Number, Number]:
    """The closest values found to fail and to pass. Either may be the larger.

    `between` proposes the next value, and ends the search with None or with one of the two.
    """
    while (trial := between(fails, passes)) not in (None, fails, passes) and not budget.expired:
        assert trial is not None
        fails, passes = (fails, trial) if test(trial) else (trial, passes)
    return fails, passes
