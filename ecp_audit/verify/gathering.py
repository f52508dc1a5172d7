"""Making a report's evidence: the checker goes through its claims, and asks a prover as it goes.

So the evidence holds just what `verify` will look for, and none of it is written unchecked.
"""

from bisect import bisect_left
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import partial

from ecp_audit.budget import checkpoint
from ecp_audit.results.evidence import CertifiedGap, Departures, Evidence
from ecp_audit.results.obligation import Prover
from ecp_audit.verify.demands import Demands
from ecp_audit.verify.dispatch import Dispatch
from ecp_audit.verify.exact import written
from ecp_audit.verify.ledger import Ledger, Refuted, holds
from ecp_audit.verify.proofs import WIDEST_CERTIFIED, Better, Fits, Proofs
from ecp_audit.verify.setting import Setting
from ecp_audit.verify.trees import check_tree

# A leaf takes about 150 bytes with its split, so no tree outgrows a megabyte or two.
_MOST_LEAVES = 10_000
# Outside small cities, a gap that prices nearly certify is worth less branching.
_MOST_LEAVES_FOR_A_GAP = 300
_GAPS = [float(f"{digit}e{power}") for power in range(-6, 1) for digit in (1, 2, 5)]


class Gathering(Proofs):
    """`evidence` grows as claims are checked."""

    def __init__(self, prover: Prover) -> None:
        super().__init__(Ledger(), Evidence())
        self._prover, self._most_leaves = prover, _MOST_LEAVES

    def lacking(self, key: str) -> Exception:
        if key not in self.evidence.unproven:
            self.evidence.unproven.append(key)
        for part in [each for each in self.evidence.trees if each.startswith(f"{key}: ")]:
            del self.evidence.trees[part]
        return super().lacking(key)

    def _witness(self, key: str, choices: Sequence[Demands], fits: Fits | None) -> Dispatch | None:
        for departures in self._offers(choices, fits):
            self.evidence.witnesses[key] = departures
            with suppress(Refuted):
                return super()._witness(key, choices, fits)
        self.evidence.witnesses.pop(key, None)
        return None

    def _offers(self, choices: Sequence[Demands], fits: Fits | None) -> Iterator[Departures]:
        """The first choice that can be met decides. Figures may be those of a tied allocation."""
        for demands in choices:
            checkpoint()
            if demands.plainly_impossible:
                continue
            if (found := self._prover.meet(demands.obligation(), bool(fits))) is None:
                continue
            yield found
            if demands.few_enough and (fits or not demands.is_linear):
                tied = (d for d in demands.compliant() if not fits or holds(partial(fits, d)))
                yield from (dispatch.departures() for dispatch in tied)
            return

    def _by_tree(self, key: str, demands: Demands) -> bool:
        checkpoint()
        if key in self.evidence.trees or key in self.evidence.unproven:
            return key in self.evidence.trees
        if not (demands.tally or demands.spare) and self.at_hand(demands):
            return False
        tree = self._prover.refute(demands.obligation(), self._most_leaves)
        if tree and holds(partial(check_tree, tree, demands)):
            self.evidence.trees[key] = tree
        return key in self.evidence.trees

    def _by_enumeration(self, demands: Demands) -> bool:
        """That takes no evidence, so it is left to `verify`."""
        return True

    def _certified(
        self, key: str, setting: Setting, better: Better, found: float
    ) -> CertifiedGap | None:
        def proves(gap: float, most_leaves: int = 1) -> bool:
            self.evidence.trees.pop(key, None)
            self._most_leaves = most_leaves
            proven = self.rules_out(key, better(written(gap)))
            self._most_leaves = _MOST_LEAVES
            return proven

        if proves(found, _MOST_LEAVES if setting.is_small else _MOST_LEAVES_FOR_A_GAP):
            return None
        wider = [gap for gap in _GAPS if gap > found]
        first = 0 if wider and proves(wider[0]) else bisect_left(wider, True, 1, key=proves)
        too_wide = first >= len(wider) or wider[first] > found + WIDEST_CERTIFIED
        if too_wide and not setting.is_small and proves(found, _MOST_LEAVES):
            return None
        if first >= len(wider) or not proves(wider[first]):
            raise self.lacking(key)
        self.evidence.certified_gaps[key] = CertifiedGap(found=found, certified=wider[first])
        return self.evidence.certified_gaps[key]
