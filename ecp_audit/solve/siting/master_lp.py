"""The LP relaxation of the master problem, in which sites may be partly open."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from ecp_audit.budget import Budget
from ecp_audit.schema.column import Floats, Mask
from ecp_audit.solve.siting.aggregated_cuts import AggregatedCuts
from ecp_audit.solve.siting.lp import VIOLATION, CuttingPlaneLp
from ecp_audit.solve.siting.master import BendersMaster
from ecp_audit.solve.siting.set_function import SetFunction, SiteConstraint

# The most broken rows usually mend the rest, and a small LP is quick.
_ROWS_PER_ROUND = 150


@dataclass(frozen=True)
class FractionalPlan:
    """`bound` is infinite if no set of sites is left. `reduced` is in the objective's unit."""

    shares: Floats
    bound: float
    reduced: Floats
    values: Floats


class MasterLp:
    def __init__(self, master: BendersMaster, budget: Budget) -> None:
        count = len(master.costs)
        self._budget, self._lp = budget, CuttingPlaneLp(budget)
        self._sites = self._lp.add_variables(np.zeros(count), np.ones(count))
        self._goal = self._lp.add_variables(np.zeros(1), np.zeros(1))
        self._lp.minimise(int(self._goal[0]))
        self._aggregated: list[AggregatedCuts] = []
        # Rows over the sites alone wait here, and enter the LP only when they are broken.
        self._waiting, self._least = master.covers.astype(np.float64), np.ones(len(master.covers))
        self._lowest, self._highest = master.objective.lowest, -np.inf
        self._unit = 0.0
        self.add((), [master.objective])
        if master.costs.sum() > master.allowance:
            self._tie(SetFunction.of_linear(master.costs), master.allowance)
        self.add(master.constraints, ())

    def add(self, constraints: Iterable[SiteConstraint], cuts: Iterable[SetFunction]) -> None:
        """Each of the optimality `cuts` is never above a plan's true value."""
        for constraint in constraints:
            function = constraint.function
            if function.savings.size:
                self._tie(function, constraint.loose)
            else:
                unit = float(np.abs(function.linear).max(initial=0)) or function.size
                self._waiting = np.vstack([self._waiting, -function.linear / unit])
                self._least = np.append(self._least, (function.constant - constraint.loose) / unit)
        for cut in cuts:
            self._highest = max(self._highest, cut.highest)
            self._tie(cut, None)
            ends = np.array([[self._lowest], [self._highest]]) / self._unit
            self._lp.confine(self._goal, *ends)

    def confine(self, opened: Mask, possible: Mask) -> None:
        self._lp.confine(self._sites, opened.astype(float), possible.astype(float))

    def solve(self) -> FractionalPlan | None:
        if (solution := self._lp.solve()) is None:
            return None
        bound = solution.bound * self._unit
        if bound > self._highest + 1e-6 * self._unit:
            bound = np.inf
        shares = np.clip(solution.values[self._sites], 0, 1)
        return FractionalPlan(
            shares, bound, solution.reduced[self._sites] * self._unit, solution.values
        )

    def tighten(self, point: FractionalPlan) -> bool:
        """Add the rows that the point breaks. False if there are none."""
        self._budget.sweep(self._waiting.size)
        short = self._least - self._waiting @ point.shares
        broken = np.flatnonzero(short > VIOLATION)
        for row in broken[np.argsort(-short[broken], kind="stable")][:_ROWS_PER_ROUND].tolist():
            sites = np.flatnonzero(self._waiting[row])
            self._lp.add_row(sites, self._waiting[row, sites], self._least[row])
        added = [clusters.cut(point.shares, point.values) for clusters in self._aggregated]
        return bool(len(broken)) or any(added)

    def seed(self, shares: Floats) -> None:
        """Add the cuts that are tight at a promising point."""
        for clusters in self._aggregated:
            clusters.cut(shares, None)

    def _tie(self, function: SetFunction, limit: float | None) -> None:
        """Hold a function at or below a limit, or below the objective's variable."""
        clusters = AggregatedCuts(function, self._lp, self._budget)
        self._aggregated += [clusters] if function.savings.size else []
        unit, sites = clusters.unit, np.flatnonzero(function.linear)
        columns = [clusters.columns, sites]
        coefficients = [np.ones(len(clusters.columns)), -function.linear[sites] / unit]
        if limit is None:
            self._unit = self._unit or unit
            columns.append(self._goal)
            coefficients.append(np.array([self._unit / unit]))
        self._lp.add_row(
            np.concatenate(columns),
            np.concatenate(coefficients),
            (function.constant - (limit or 0)) / unit,
            patience=np.inf,
            breakable=limit is not None,
        )
