"""Benders cuts for facility location (Fischetti, Ljubić and Sinnl, 2017), aggregated by cluster.

They bound what partly open sites can save, so the LP needs no variable for any pair.
"""

import numpy as np

from ecp_audit.budget import Budget, checkpoint
from ecp_audit.schema.column import Floats, Indices
from ecp_audit.solve.siting.lp import PATIENCE, VIOLATION, CuttingPlaneLp
from ecp_audit.solve.siting.set_function import SetFunction

# Each cluster is a variable and some rows, and GLOP slows past a few thousand.
_MOST_CLUSTERS = 800
# Cuts on a mean are long, so they leave the LP after this few idle solves.
_BRIEF = 8
# Most zones are served in full by their first few sites, so these are read first.
_FIRST_RANKS = 16
# Sorting this many savings takes a moment, after which the deadline is looked at.
_BLOCK_CELLS = 1 << 20
# Cuts that are broken by less than this share of the worst are not worth a row yet.
_WORTH_A_ROW = 0.02


class AggregatedCuts:
    """A function's zones, grouped by their best sites, with a variable for what each cluster saves.

    A variable for each zone would make a large LP, and one for all would need many rounds. The
    sites' variables must be the LP's first. Savings are counted in `unit`.
    """

    def __init__(self, function: SetFunction, lp: CuttingPlaneLp, budget: Budget) -> None:
        self._lp, self._budget = lp, budget
        self._count = len(function.linear)
        # A last site that saves nothing ends every zone's list.
        savings = np.vstack([function.savings, np.zeros_like(function.most)]).T
        width = 1 + int(np.count_nonzero(savings, axis=1).max(initial=0))
        ranked = np.empty((len(savings), width), dtype=np.intp)
        for zones in np.array_split(np.arange(len(savings)), 1 + savings.size // _BLOCK_CELLS):
            checkpoint()
            ranked[zones] = np.argsort(-savings[zones], axis=1, kind="stable")[:, :width]
        budget.sweep(20 * savings.size)
        # Cuts on coverage are few and short, so it pays to make finer ones and keep them longer.
        depth, self._patience = (3, PATIENCE) if function.counts_misses else (1, _BRIEF)
        self._cluster = _grouped(ranked[:, :depth])
        most = np.bincount(self._cluster, function.most)
        self.unit = float(max(most.sum() / max(1, len(most)), *np.abs(function.linear), 0)) or 1.0
        self._savings = np.take_along_axis(savings, ranked, axis=1) / self.unit
        self._sites = np.where(self._savings > 0, ranked, self._count)
        self.columns = lp.add_variables(np.zeros(len(most)), most / self.unit)

    def cut(self, shares: Floats, values: Floats | None) -> bool:
        """Add a cut for each cluster that `values` credits with more than the shares can save."""
        depths, clusters = self._depths(shares), len(self.columns)
        zones = np.arange(len(depths))
        held = self._savings[zones, depths]
        firsts = zones * self._savings.shape[1] - (np.cumsum(depths) - depths)
        better = np.repeat(firsts, depths) + np.arange(depths.sum())
        above = self._savings.take(better) - np.repeat(held, depths)
        cells = np.repeat(self._cluster * self._count, depths) + self._sites.take(better)
        gains = np.bincount(cells, above, clusters * self._count).reshape(clusters, self._count)
        base = np.bincount(self._cluster, held)
        self._budget.sweep(20 * len(better) + 100 * len(zones) + gains.size)
        wanted = np.arange(clusters)
        if values is not None:
            excess = values[self.columns] - base - gains @ shares
            wanted = np.flatnonzero(excess > max(VIOLATION, _WORTH_A_ROW * excess.max()))
        for cluster in wanted.tolist():
            (sites,) = gains[cluster].nonzero()
            columns = np.concatenate([sites, self.columns[cluster : cluster + 1]])
            coefficients = np.concatenate([gains[cluster, sites], [-1]])
            self._lp.add_row(columns, coefficients, -base[cluster], self._patience, breakable=False)
        return bool(len(wanted))

    def _depths(self, shares: Floats) -> Indices:
        """For each zone, the rank of the site at which it is served in full, best sites first."""
        shares = np.append(shares, 1)
        depths = np.zeros(len(self._sites), dtype=np.intp)
        zones, served = np.arange(len(depths)), np.zeros(len(depths))
        start, stop = 0, _FIRST_RANKS
        while len(zones):
            running = shares.take(self._sites[zones, start:stop]).cumsum(axis=1)
            full = running >= (1 - VIOLATION - served)[:, None]
            depths[zones] = start + full.argmax(axis=1)
            left = ~full[:, -1]
            zones, served = zones[left], served[left] + running[left, -1]
            start, stop = stop, 2 * stop
        return depths


def _grouped(ranked: Indices) -> Indices:
    """A number for each zone, shared by those with the same best sites, as far as there is room."""
    groups: Indices = np.unique(ranked[:, 0], return_inverse=True)[1]
    for sites in ranked.T[1:]:
        keys, finer = np.unique(groups * (sites.max(initial=0) + 1) + sites, return_inverse=True)
        if len(keys) > _MOST_CLUSTERS:
            break
        groups = finer
    return groups
