"""The deletion filter (Chinneck and Dravnieks, 1991), which is the paper's Algorithm 2.

It makes any set minimal: a conflict's rules, a proof's zones, a solver's core, a plan's sites.
"""

from collections.abc import Callable, Collection, Hashable, Iterable
from typing import TypeVar

from ecp_audit.budget import Budget

Member = TypeVar("Member", bound=Hashable)

# A test is cheap in a set this small, and trying one member at a time takes the fewest of them.
_FEW = 8


def deletion_filter(
    members: Iterable[Member],
    suffices: Callable[[list[Member]], Collection[Member] | bool | None],
    budget: Budget,
) -> tuple[list[Member], bool]:
    """Drop in turn each member that the set can do without; and whether all others are needed.

    `suffices` answers None if it cannot tell. In place of True it may name the members that were
    enough, and the rest then go too. While members keep going, ever more are tried at once.
    """
    kept: list[Member] = []
    waiting, batch, minimal = list(members), 1, True
    while waiting and not budget.expired:
        answer = suffices(kept + waiting[batch:])
        if answer is None or answer is False:
            if batch == 1:
                kept.append(waiting.pop(0))
                minimal &= answer is False
            batch = 1
            continue
        waiting = waiting[batch:]
        if answer is not True:
            enough = set(answer)
            kept, waiting = ([m for m in part if m in enough] for part in (kept, waiting))
        batch = max(1, min(2 * batch, len(waiting) - _FEW))
    return kept + waiting, minimal and not waiting
