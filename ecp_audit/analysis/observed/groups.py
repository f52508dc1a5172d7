"""The figures by group, and how much of each gap between groups each cause explains."""

from collections.abc import Mapping
from fractions import Fraction
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np

from ecp_audit.analysis.observed.bootstrap import Estimates, as_range
from ecp_audit.analysis.observed.calls import sorted_pairs
from ecp_audit.analysis.observed.tables import Lateness, intervals, main_cause
from ecp_audit.analysis.observed.weighting import Sample
from ecp_audit.results.observed import CAUSES, Cause, Cell, Difference, GroupGap
from ecp_audit.schema.column import Floats, Indices

Pair = tuple[str, str]


class GroupFigures:
    """`causes` counts each group's late calls."""

    def __init__(self, sample: Sample, late: Lateness) -> None:
        self.sample, self.weights, calls = sample, sample.groups(), sample.calls
        self.sizes = self._totals(None)
        exact, self.times = sample.means(calls.time, list(self.weights.values()))
        self.exact = dict(zip(self.weights, exact, strict=True))
        self.covered = {g: n for g, n in self._totals(late.covered).items() if n}
        judged = [self.weights[group] for group in self.covered]
        self.late = sample.means(late.cause >= 0, judged, late.covered) if judged else None
        self.causes: dict[str, dict[Cause, float]] = {group: {} for group in self.covered}
        self.excess: dict[str, dict[str, float]] = {group: {} for group in self.weights}
        rows = np.flatnonzero(late.cause >= 0)
        for index, cause in enumerate(CAUSES if judged else ()):
            own = rows[late.cause[rows] == index]
            counts = self._totals(None, own)
            for group, total in self._totals(
                calls.time[own] - calls.ticks(late.limit), own
            ).items():
                self.excess[group][cause] = total / self.sizes[group]
                self.causes.get(group, {})[cause] = counts[group]

    def _totals(self, values: Any, calls: Indices | slice = slice(None)) -> dict[str, float]:
        sums = np.bincount(self.sample.place[calls], values, len(self.sample.everyone))
        return {group: float(sums @ weights.floats) for group, weights in self.weights.items()}

    @property
    def means(self) -> dict[str, float]:
        return {group: float(mean / self.sample.calls.tick) for group, mean in self.exact.items()}

    def cells(self, min_calls: int) -> list[Cell]:
        tick, means = self.sample.calls.tick, self.means
        shares: dict[str, dict[str, Any]] = {}
        if self.late:
            for group, late, span in zip(
                self.covered, self.late[0], intervals(self.late[1], most=1), strict=True
            ):
                if self.covered[group] >= min_calls:
                    shares[group] = {
                        "on_time": float(1 - late),
                        "on_time_interval": span and (1 - span[1], 1 - span[0]),
                        "main_cause": main_cause(
                            np.array([*self.causes[group].values()]), min_calls
                        ),
                    }
        return [
            Cell(
                name=group,
                calls=self.sizes[group],
                mean=means[group],
                p90=self._p90(self.weights[group].floats) / tick,
                mean_interval=interval,
                **shares.get(group, {}),
            )
            for group, interval in zip(self.weights, intervals(self.times, tick), strict=True)
            if self.sizes[group] >= min_calls
        ]

    @cached_property
    def _quickest_first(self) -> tuple[Indices, Indices]:
        return sorted_pairs(self.sample.calls.time, self.sample.place)

    def _p90(self, weights: Floats) -> float:
        times, places = self._quickest_first
        running = np.cumsum(weights[places])
        # The margin is for rounding, where exactly nine tenths end on a call.
        return float(times[np.searchsorted(running, 0.9 * running[-1] - 1e-7)])

    def gaps(self, min_calls: int) -> list[GroupGap]:
        """The slower group comes first, and the widest gap."""
        names = [group for group in self.weights if self.sizes[group] >= min_calls]
        pairs = list(combinations(sorted(names, key=lambda group: -self.exact[group]), 2))
        for group, parts in self.excess.items():
            parts |= {"in_time": float(self.exact[group]) - sum(parts.values())} if parts else {}
        means = _differences(pairs, self.exact, self.times, self.excess, self.sample.calls.tick)
        shares = {}
        if self.late:
            judged = [p for p in pairs if all(self.covered.get(g, 0) >= min_calls for g in p)]
            rates = {
                g: {str(c): n / self.covered[g] for c, n in own.items()}
                for g, own in self.causes.items()
            }
            exact = dict(zip(self.covered, self.late[0], strict=True))
            shares = _differences(judged, exact, self.late[1], rates, 1)
        found = (
            GroupGap(groups=pair, mean=means[pair], late_share=shares.get(pair)) for pair in pairs
        )
        return sorted(found, key=lambda gap: -gap.mean.value)


def _differences(
    pairs: list[Pair],
    exact: Mapping[str, Fraction],
    estimates: Estimates,
    parts: Mapping[str, Mapping[str, float]],
    scale: int,
) -> dict[Pair, Difference]:
    """Each group's `parts` add up to its figure, so their differences add up to the gap."""
    at, found = list(exact).index, {}
    if not pairs:
        return {}
    apart = estimates.combined([at(g) for g, _ in pairs], [at(h) for _, h in pairs])
    for (g, h), reach in zip(pairs, apart.reach(together=True).tolist(), strict=True):
        gap = float(exact[g] - exact[h])
        found[g, h] = Difference(
            value=gap / scale,
            interval=as_range((gap - reach) / scale, (gap + reach) / scale),
            within_noise=not abs(gap) > reach,
            causes={cause: (parts[g][cause] - parts[h][cause]) / gap for cause in parts[g] if gap},
        )
    return found
