"""Rechecking that no set of sites beats a plan, by a tree over the candidates.

Each candidate, in order of id, is opened or left closed. A branch ends once the claim holds with
all of its undecided candidates open: fewer sites only leave fewer options. A policy or rule that
goes by who is nearest breaks that, so it counts only where every candidate is decided.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from itertools import combinations

from ecp_audit.budget import checkpoint
from ecp_audit.results.investment import Plan
from ecp_audit.schema.rules import HardRule
from ecp_audit.verify.demands import Demands
from ecp_audit.verify.plans import Sites, cost_of, lasting, uncovered
from ecp_audit.verify.proofs import Proofs
from ecp_audit.verify.setting import Setting

# Each set of sites takes a few passes over the zones of each state. A claim may use this many sets,
# and this many zones in all, which is a second or two.
_MOST_SETS, _MOST_ZONES = 2_500, 500_000

Affordable = Callable[[Fraction], bool]
Hopeless = Callable[[str, dict[str, Setting], bool], bool]
"""Whether no plan within these settings' sites will do. The flag is set if it has all of them."""


@dataclass(frozen=True)
class Rivals:
    """The plans that a report could have chosen. It may close `move` existing facilities.

    Where sites were proposed, a `chosen` plan that uses none must still beat the real candidates.
    """

    sites: Sites
    move: int
    chosen: Sequence[str]
    proofs: Proofs

    def none_complies(
        self,
        key: str,
        affordable: Affordable,
        also: HardRule | None = None,
        after: Sequence[Plan] = (),
    ) -> None:
        """`also` is a further condition in the audited state.

        Plans that merely add sites to one of those in `after` do not count.
        """

        def hopeless(name: str, settings: dict[str, Setting], decided: bool) -> bool:
            if any(setting.stranded.any() for setting in settings.values()):
                return True
            states = {
                n: Demands.everything(s) if decided else lasting(s) for n, s in settings.items()
            }
            if also:
                states[self.sites.audited] = states[self.sites.audited].also(also)
            return any(each.plainly_impossible for each in states.values()) or any(
                self.proofs.rules_out(f"{name} in {state}", each) for state, each in states.items()
            )

        self.search(key, affordable, hopeless, after)

    def none_covers(self, key: str, affordable: Affordable, most: Fraction) -> None:
        """Every plan leaves more than this demand uncovered."""
        if most >= 0:
            self.search(key, affordable, lambda _, s, __: uncovered(s[self.sites.audited]) > most)

    def search(
        self, key: str, affordable: Affordable, hopeless: Hopeless, after: Sequence[Plan] = ()
    ) -> None:
        if not self.chosen or not {*self.chosen} <= self.sites.candidates.keys():
            self.sites.require_real()
        if not affordable(Fraction(0)):
            return
        self.proofs.expect(key)
        zones = sum(len(setting.zones) for setting in self.sites.today.values())
        search = _SiteTree(
            self.sites, affordable, hopeless, after, min(_MOST_SETS, _MOST_ZONES // zones)
        )
        if not all(search.closes(key, closed) for closed in self._closures()):
            raise self.proofs.lacking(key)
        self.sites.require_real()

    def _closures(self) -> Iterator[tuple[str, ...]]:
        existing = [f.id for f in self.sites.city.facilities if not f.candidate]
        for count in range(min(self.move, len(existing), len(self.sites.candidates)) + 1):
            yield from combinations(existing, count)


@dataclass
class _SiteTree:
    sites: Sites
    affordable: Affordable
    hopeless: Hopeless
    after: Sequence[Plan]
    left: int
    _tried: set[tuple[object, ...]] = field(default_factory=set)

    def closes(self, key: str, closed: tuple[str, ...]) -> bool:
        """Whether every branch ends, among the plans that close just these facilities."""
        costs = self.sites.candidates
        waiting: list[tuple[list[str], list[str]]] = [([], list(costs))]
        while waiting:
            checkpoint()
            opened, free = waiting.pop()
            free = [s for s in free if self.affordable(cost_of([*opened, s], costs, len(closed)))]
            if len(opened) + len(free) < len(closed) or self._is_listed(opened, closed):
                continue
            if self._ends(key, [*opened, *free], closed, not free):
                continue
            if not free or self.left < 0:
                return False
            waiting += [(opened, free[1:]), ([*opened, free[0]], free[1:])]
        self.left -= 1
        return self.left >= 0

    def _is_listed(self, opened: list[str], closed: tuple[str, ...]) -> bool:
        return any(
            {*plan.sites} <= {*opened} and {*plan.closed} <= {*closed} for plan in self.after
        )

    def _ends(self, key: str, opened: list[str], closed: tuple[str, ...], decided: bool) -> bool:
        if (trial := (closed, *opened, decided)) in self._tried:
            return False
        self.left -= 1
        name = f"{key}: {'just' if decided else 'within'} {', '.join(opened) or 'no site'}"
        name += f" without {', '.join(closed)}" if closed else ""
        ends = self.hopeless(name, self.sites.opening(opened, closed), decided)
        self._tried.add(trial)
        return ends
