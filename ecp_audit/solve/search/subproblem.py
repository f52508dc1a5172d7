"""A priced problem, and the ways of narrowing the gap on it."""

import numpy as np

from ecp_audit.budget import DEFAULT_GAP, Budget
from ecp_audit.model.assignment import Assignment
from ecp_audit.model.constraint import Constraint
from ecp_audit.model.problem import Problem
from ecp_audit.schema.column import Indices
from ecp_audit.solve.cpsat.compiler import AssignmentModel
from ecp_audit.solve.cpsat.optimise import solve_model
from ecp_audit.solve.dual.column_generation import Relaxation
from ecp_audit.solve.dual.pricing import PricingProblem
from ecp_audit.solve.dual.reduced_costs import ReducedCosts, Selection
from ecp_audit.solve.outcome import Feasible, Infeasible
from ecp_audit.solve.search.beam import beam_search
from ecp_audit.solve.search.branch_and_bound import branch
from ecp_audit.solve.search.core import Core
from ecp_audit.solve.search.incumbent import Incumbent
from ecp_audit.solve.search.repair import repair

_PAIRS_PER_ZONE = 40
# With more binding constraints than this, a fan of prices bounds too weakly to be worth trying.
_MOST_FOR_BRANCHING = 8
_MOST_FOR_BEAM = 120
_WIDEST_BEAM = 512
_COLDEST = 1e-7


class Subproblem:
    """No allocation of the region has a mean below `bound`, which is infinite if there is none."""

    def __init__(
        self, pricing: PricingProblem, relaxation: Relaxation, incumbent: Incumbent, budget: Budget
    ) -> None:
        self.pricing, self.incumbent, self.budget = pricing, incumbent, budget
        self.relaxation, self.reduced = relaxation, ReducedCosts(pricing, relaxation)
        self.bound = max(relaxation.bound * pricing.mean_unit, pricing.nearest.mean)
        self.has_few_rows = np.count_nonzero(relaxation.prices) <= _MOST_FOR_BRANCHING
        self.prices_capacity = bool(relaxation.prices[pricing.rows :].any())
        self.slack = incumbent.slack(self.bound) / pricing.mean_unit
        self.offer(self.reduced.base)

    @property
    def is_settled(self) -> bool:
        return self.incumbent.is_within_gap(self.bound) or self.budget.expired

    @property
    def useful_reduced_cost(self) -> float:
        """No pair with more regret than the gap that is left can be of use."""
        gap = self.incumbent.mean / self.pricing.mean_unit - self.relaxation.bound
        return (gap - self.slack) * (1 + 1e-9) + 1e-12

    def offer(self, facilities: Indices) -> None:
        """Try an allocation, and also what becomes of it when its overloads are moved away."""
        self.incumbent.offer(facilities)
        if self.prices_capacity:
            problem = self.pricing.problem
            self.incumbent.offer(
                repair(problem, Assignment(problem.scenario, facilities)).facilities
            )

    def select(self, zones: int, most_pairs: int) -> Selection:
        threshold = max(self.reduced.cheapest_move(zones), DEFAULT_GAP * self.relaxation.bound)
        return self.reduced.select(zones, min(threshold, self.useful_reduced_cost), most_pairs)

    def core(self, selection: Selection) -> Core:
        base, prices = self.reduced.base, self.relaxation.prices
        return Core.of(self.pricing, base, selection.zones, selection.facilities, prices)

    def search(self, zones: int, width: int) -> None:
        """Run the array searches on a core of this many zones."""
        selection = self.select(zones, 2_000 + _PAIRS_PER_ZONE * zones)
        core = self.core(selection)
        if not len(core.zones) or not len(core.room):
            return
        # Where cheap moves abound the bound is already tight, and only an allocation is missing.
        if plentiful := self.reduced.cheapest_move(zones) < self.slack / 20:
            self._beam(core, width, self.slack / 100)
        if self.has_few_rows and not self.is_settled:
            unit, base = self.pricing.mean_unit, self.pricing.totals(core.base)[0]
            found = branch(core, self.incumbent.mean / unit - base, self.slack, width, self.budget)
            self.incumbent.offer(found.facilities)
            self.prove((found.bound + base) * unit, selection)
        if not plentiful:
            self._beam(core, width, self.slack / 100)
        # Where the target is out of reach, a warmer search still finds something near it.
        self._beam(
            core, width, max(self.slack, min(self.useful_reduced_cost, 10 * DEFAULT_GAP)) / 25
        )

    def solve_core(self, selection: Selection, effort: float | None) -> Infeasible | None:
        """Run CP-SAT on a core. It refutes the region only if the core leaves nothing out."""
        pricing, width, hint = self.pricing, len(self.pricing.capacity_of), self.incumbent.best
        hint = hint if hint is not None and pricing.problem.holds(hint) else None
        settled = [self.reduced.base, *([hint.facilities] if hint else [])]
        cells = [pricing.scenario.every_zone * width + facilities for facilities in settled]
        cells.append(selection.zones * width + selection.facilities)
        zones, facilities = np.divmod(np.unique(np.concatenate(cells)), width)
        model = AssignmentModel(pricing.problem, zones, facilities)
        outcome = solve_model(model, self.budget, self.incumbent.gap, hint, effort)
        if isinstance(outcome, Feasible):
            self.incumbent.offer(outcome.assignment.facilities)
            self.prove(outcome.bound, selection)
        elif isinstance(outcome, Infeasible):
            self.prove(np.inf, selection)
            return outcome if selection.beyond == np.inf else None
        return None

    def prove(self, inside: float, selection: Selection) -> None:
        """An allocation lies inside the core, or pays the regret of a pair outside it."""
        outside = (self.relaxation.bound + selection.beyond) * self.pricing.mean_unit
        self.bound = max(self.bound, min(inside, outside))

    def halves(self) -> list[Problem]:
        """The largest split zone held below, and above, the average time that the LP gives it."""
        problem, solution = self.pricing.problem, self.relaxation.solution
        zone = int(self.reduced.ranked[0])
        times, here = problem.scenario.times[zone], solution.zones == zone
        below = times <= times[solution.facilities[here]] @ solution.amounts[here]
        if len(set(below[solution.facilities[here]].tolist())) < 2:
            return []
        masks = np.ones((2, *problem.options.mask.shape), dtype=bool)
        masks[:, zone] = below, ~below
        return [problem.adding(Constraint("rule", "", allowed=mask)) for mask in masks]

    def _beam(self, core: Core, width: int, temperature: float) -> None:
        if not self.is_settled and len(core.room) <= _MOST_FOR_BEAM and 2 * width <= _WIDEST_BEAM:
            found = beam_search(core, max(temperature, _COLDEST), 2 * width, self.budget)
            self.incumbent.offer(found)
