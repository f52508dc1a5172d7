"""A node of branch and price (Barnhart et al., 1998), and the ways of narrowing its gap."""

from fractions import Fraction

import numpy as np

from ecp_audit.budget import DEFAULT_GAP, Budget
from ecp_audit.model.assignment import Assignment
from ecp_audit.model.restriction import Not, OnlyIn, Restriction, Within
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

# A core's size, on average. Dearer options than these are almost never in a good assignment.
_PAIRS_PER_ZONE = 40
# With more binding constraints than this, a fan of prices bounds too weakly to be worth trying.
_MOST_FOR_BRANCHING = 8
# The beam inverts a matrix of the constraints at each step, and the fan grows with their square.
_MOST_FOR_BEAM, _MOST_FOR_FAN = 120, 400
# A wider beam finds nothing that this one misses.
_WIDEST_BEAM = 512
# Colder than this, the smoothed prices overflow.
_COLDEST = 1e-7
# A core is a dense table of options by constraints, which past this is slow even to build.
_MOST_CELLS = 30_000_000


class Subproblem:
    """No assignment of the node has a mean below `bound`, which is infinite if there is none."""

    def __init__(
        self, pricing: PricingProblem, relaxation: Relaxation, incumbent: Incumbent, budget: Budget
    ) -> None:
        self.pricing, self.incumbent, self.budget = pricing, incumbent, budget
        self.relaxation, self.reduced = relaxation, ReducedCosts(pricing, relaxation)
        self.bound = max(self.mean_above(0.0), pricing.nearest.mean)
        self.has_few_rows = np.count_nonzero(relaxation.prices) <= _MOST_FOR_BRANCHING
        self.prices_capacity = bool(relaxation.prices[pricing.rows :].any())
        self.slack = incumbent.slack(self.bound) / pricing.mean_unit
        self.offer(self.reduced.base)

    @property
    def is_settled(self) -> bool:
        return self.incumbent.is_within_gap(self.bound) or self.budget.expired

    @property
    def useful_reduced_cost(self) -> float:
        """No pair with a higher reduced cost than the gap that is left can be of use."""
        cost, bound = self.incumbent.mean / self.pricing.mean_unit, self.reduced.bound
        # Twice what `mean_above` takes off, so that the pairs left out cannot hold the bound down.
        return cost - bound - self.slack + 2 * self.pricing.error(cost + 2 * abs(bound))

    def mean_above(self, extra: float) -> float:
        """The least mean of an assignment that costs `extra` more than the prices' bound."""
        return self._mean(self.reduced.bound, extra)

    def offer(self, pairs: Indices) -> None:
        """Try an assignment, and also what becomes of it when its overloads are moved away."""
        self.incumbent.offer(pairs)
        if self.prices_capacity:
            problem = self.pricing.problem
            self.incumbent.offer(repair(problem, Assignment(problem.scenario, pairs)).pairs)

    def select(self, zones: int, most_pairs: int) -> Selection:
        threshold = max(self.reduced.cheapest_move(zones), DEFAULT_GAP * self.reduced.bound)
        return self.reduced.select(zones, min(threshold, self.useful_reduced_cost), most_pairs)

    def search(self, zones: int, width: int) -> None:
        """Run the array searches on a core of this many zones."""
        selection = self.select(zones, 2_000 + _PAIRS_PER_ZONE * zones)
        if len(selection.pairs) * len(self.pricing.limits) > _MOST_CELLS:
            return
        base, prices = self.reduced.base, self.relaxation.prices
        core = Core.of(self.pricing, base, selection.zones, selection.pairs, prices)
        if not len(core.zones) or not len(core.room):
            return
        # Where cheap moves abound the bound is already tight, and only an assignment is missing.
        if plentiful := self.reduced.cheapest_move(zones) < self.slack / 20:
            self._beam(core, width, self.slack / 100)
        if self.has_few_rows and len(core.room) <= _MOST_FOR_FAN and not self.is_settled:
            unit, cost = self.pricing.mean_unit, core.base_cost
            found = branch(core, self.incumbent.mean / unit - cost, self.slack, width, self.budget)
            self.incumbent.offer(found.pairs)
            self.prove(self._mean(cost, found.bound), selection)
        if not plentiful:
            self._beam(core, width, self.slack / 100)
        # Where the target is out of reach, a warmer search still finds something near it.
        self._beam(
            core, width, max(self.slack, min(self.useful_reduced_cost, 10 * DEFAULT_GAP)) / 25
        )

    def solve_core(self, selection: Selection, work: float | None) -> Infeasible | None:
        """Run CP-SAT on a core. It refutes the node only if the core leaves nothing out."""
        problem, scenario, hint = self.pricing.problem, self.pricing.scenario, self.incumbent.best
        hint = hint if hint is not None and problem.holds(hint) else None
        settled = [self.reduced.base, *([hint.pairs] if hint else [])]
        pairs, first = np.unique(np.concatenate([selection.pairs, *settled]), return_index=True)
        zones = np.concatenate([selection.zones, *[scenario.every_zone] * len(settled)])
        model = AssignmentModel(problem, zones[first], pairs)
        outcome = solve_model(model, self.budget, self.incumbent.gap, hint, work)
        if isinstance(outcome, Feasible):
            self.incumbent.offer(outcome.assignment.pairs)
            self.prove(outcome.bound, selection)
        elif isinstance(outcome, Infeasible):
            self.prove(np.inf, selection)
            return outcome if selection.beyond == np.inf else None
        return None

    def prove(self, inside: float, selection: Selection) -> None:
        """An assignment lies inside the core, or pays the reduced cost of a pair outside it."""
        self.bound = max(self.bound, min(inside, self.mean_above(selection.beyond)))

    def branches(self) -> list[Restriction]:
        """The largest split zone held below, and above, the average time that the LP gives it."""
        scenario, solution = self.pricing.scenario, self.relaxation.solution
        zone = int(self.reduced.ranked[0])
        pairs, amounts = (
            each[solution.zones == zone] for each in (solution.pairs, solution.amounts)
        )
        below = Within(Fraction(float(scenario.times(pairs) @ amounts)))
        if len(set(scenario.within(pairs, below.limit).tolist())) < 2:
            return []
        return [OnlyIn(side, scenario.every_zone == zone) for side in (below, Not(below))]

    def _mean(self, cost: float, extra: float) -> float:
        """The sum of two costs as a mean, rounded down."""
        if np.isinf(extra):
            return extra
        return (cost + extra - self.pricing.error(abs(cost) + abs(extra))) * self.pricing.mean_unit

    def _beam(self, core: Core, width: int, temperature: float) -> None:
        if not self.is_settled and len(core.room) <= _MOST_FOR_BEAM and 2 * width <= _WIDEST_BEAM:
            found = beam_search(core, max(temperature, _COLDEST), 2 * width, self.budget)
            self.incumbent.offer(found)
