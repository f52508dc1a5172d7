"""Settling the claims that took a search: by plain arithmetic if that will do, or else by evidence.

The caller states the demands, from what the report claims. A key only finds the evidence for them.
"""

from collections import defaultdict
from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import lru_cache

from ecp_audit.results.evidence import CertifiedGap, Evidence
from ecp_audit.verify.demands import Demands
from ecp_audit.verify.dispatch import Dispatch
from ecp_audit.verify.exact import written
from ecp_audit.verify.ledger import Ledger, Refuted, Unsettled, holds, require, same_figure
from ecp_audit.verify.setting import Setting
from ecp_audit.verify.trees import check_tree

Fits = Callable[[Dispatch], None]
"""Refutes an allocation that lacks the figures that are claimed for it."""

Better = Callable[[Fraction], Demands | None]
"""What an allocation must meet to beat a claim by more than a gap; None if none could."""

# Prices leave real cities a gap far below this. A wider one could hide a worse answer.
WIDEST_CERTIFIED = 0.01

_STOPPED = {
    "time": "time ran out while the evidence was made",
    "size": "the city is too large for evidence to be made",
}


class Proofs:
    """Each method returns if its claim is proven, and otherwise raises `Refuted` or `Unsettled`.

    `seen` has the allocations met so far, each with its subject.
    """

    def __init__(self, ledger: Ledger, evidence: Evidence | None) -> None:
        self.ledger, self.evidence = ledger, evidence or Evidence()
        self.seen: dict[Setting, list[tuple[str, Dispatch]]] = defaultdict(list)
        self._excuse = "the report carries no evidence"
        if evidence:
            self._excuse = _STOPPED.get(evidence.stopped or "", "")

    def at_hand(self, demands: Demands) -> tuple[str, Dispatch] | None:
        """A known allocation that meets the demands, with its name."""
        if demands.easy_answer:
            return "sending each zone to its nearest option", demands.easy_answer
        known = self.seen.get(demands.setting, ())
        return next(((name, each) for name, each in known if not demands.breach(each)), None)

    def possible(self, key: str, demands: Demands) -> None:
        if not self.at_hand(demands):
            self._require_witness(key, [demands], None)

    def attained(self, key: str, choices: Sequence[Demands], fits: Fits) -> Dispatch:
        """An allocation that fits, and meets one of the choices."""
        easy = next(filter(None, (demands.easy_answer for demands in choices)), None)
        if easy and holds(lambda: fits(easy)):
            return easy
        return self._require_witness(key, choices, fits)

    def impossible(self, key: str, demands: Demands | None) -> None:
        if not self.rules_out(key, demands):
            raise self.lacking(key)

    def rules_out(self, key: str, demands: Demands | None) -> bool:
        """Whether the demands are shown to be impossible. Evidence that fails is still refuted."""
        if demands is None or demands.plainly_impossible:
            return True
        if not demands.is_linear and demands.few_enough and not self._excuse:
            return self._by_enumeration(demands)
        return self._by_tree(key, demands)

    def optimal(self, key: str, setting: Setting, better: Better, found: float = 0.0) -> None:
        """Nothing beats a claim by more than the gap `found`, or a wider one that is certified."""
        require(found >= 0, "the optimality gap is negative")
        better = lru_cache(1)(better)  # Certifying a gap has already built and screened its rivals.
        if (gap := self._certified(key, setting, better, found)) is None:
            self.impossible(key, better(written(found)))
            return
        same_figure("the gap that the evidence says was found", gap.found, found)
        require(gap.certified > found, "the certified gap is no wider than the one found")
        self.impossible(key, better(written(gap.certified)))
        text = f"certified to a gap of {gap.certified:.3g}, where the search found {found:.3g}"
        if setting.is_small or gap.certified > found + WIDEST_CERTIFIED:
            raise Unsettled(f"it is only {text}")
        self.ledger.remark(text)

    def expect(self, key: str) -> None:
        """Give up on a long check at once, if the report has nothing for it."""
        if self._excuse or key in self.evidence.unproven:
            raise self.lacking(key)

    def lacking(self, key: str) -> Exception:
        if key in self.evidence.unproven:
            return Unsettled("no evidence was found for it in bounded work")
        if self._excuse:
            return Unsettled(f"it takes a search, and {self._excuse}")
        return Refuted(f"the evidence does not support it, having nothing under {key!r}")

    def _require_witness(self, key: str, choices: Sequence[Demands], fits: Fits | None) -> Dispatch:
        if (dispatch := self._witness(key, choices, fits)) is None:
            raise self.lacking(key)
        if dispatch.setting in self.seen:
            self.seen[dispatch.setting].append((f"the witness under {key!r}", dispatch))
        return dispatch

    def _witness(self, key: str, choices: Sequence[Demands], fits: Fits | None) -> Dispatch | None:
        if key not in self.evidence.witnesses:
            return None
        dispatch = Dispatch.departing(choices[0].setting, self.evidence.witnesses[key])
        breaches = [demands.breach(dispatch) for demands in choices]
        require(not all(breaches), f"its witness is not valid: {breaches[-1]}")
        if fits:
            fits(dispatch)
        return dispatch

    def _by_tree(self, key: str, demands: Demands) -> bool:
        if tree := self.evidence.trees.get(key):
            check_tree(tree, demands)
        return tree is not None

    def _by_enumeration(self, demands: Demands) -> bool:
        require(not next(demands.compliant(), None), "trying every allocation finds a better one")
        return True

    def _certified(
        self, key: str, setting: Setting, better: Better, found: float
    ) -> CertifiedGap | None:
        return self.evidence.certified_gaps.get(key)
