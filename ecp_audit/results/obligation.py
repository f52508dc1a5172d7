"""What the checker asks of a prover while evidence is made. It trusts no answer."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple, Protocol

from ecp_audit.results.evidence import Departures, ProofTree
from ecp_audit.schema.city import City, Policy, State
from ecp_audit.schema.column import Indices, Mask
from ecp_audit.schema.rules import HardRule, SoftRule

MEAN, TALLY = "mean", "zones"
"""The ids of the conditions on the city's mean, and on a number of zones."""


class SoftLimit(NamedTuple):
    """A soft rule's value is at most `limit`. `k` has Kolm-Pollak's k by rule."""

    id: str
    rule: SoftRule
    limit: Fraction
    k: Mapping[str, Fraction]


class Tally(NamedTuple):
    """At most `most` zones go where `counts`, given the city's zones and facilities, is true."""

    counts: Callable[[Indices, Indices], Mask]
    most: int


@dataclass(frozen=True)
class Obligation:
    """Constraints on a city in one state, with `sites` built and `moved` facilities closed.

    `spare` is further capacity, which may be shared out in any way.
    """

    city: City
    state: State
    sites: frozenset[str]
    moved: frozenset[str]
    rules: tuple[HardRule, ...]
    policies: tuple[Policy, ...]
    capacity: Mapping[int, Fraction]
    conditions: tuple[HardRule, ...]
    soft_limits: tuple[SoftLimit, ...]
    tally: Tally | None
    spare: Fraction


class Prover(Protocol):
    def meet(self, obligation: Obligation, lowest: bool) -> Departures | None:
        """An allocation that meets it; with `lowest`, the one of lowest mean."""

    def refute(self, obligation: Obligation, most_leaves: int) -> ProofTree | None:
        """A proof that no allocation meets it."""
