"""The exact test of one set of sites: every rule, in every state, by the engine."""

from collections.abc import Callable
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cached_property
from math import gcd, lcm

import numpy as np

from ecp_audit.budget import Budget
from ecp_audit.model.assignment import Assignment
from ecp_audit.model.problem import Problem
from ecp_audit.model.scenario import Scenario
from ecp_audit.schema.city import City, State
from ecp_audit.schema.column import Floats, Indices, Mask
from ecp_audit.solve.engine import minimise_mean, satisfy
from ecp_audit.solve.outcome import Feasible, Infeasible, Outcome
from ecp_audit.solve.siting.cuts import cuts_from
from ecp_audit.solve.siting.effort import Effort
from ecp_audit.solve.siting.incumbent import Ruling
from ecp_audit.solve.siting.outlook import Outlook
from ecp_audit.solve.siting.score import Limit

# No one set may take all of the time that is left.
_SHARE_PER_SET = 0.4


@dataclass
class Trial:
    """What is known of one set. `complies` is None until that is decided.

    `assignments` has a compliant allocation for each state passed. Whole scenarios are not kept, as
    each holds a copy of the matrix. The audited state's has `mean`, and none goes below `bound`.
    `care` ranks the hardest try at that mean so far: by patience, then by a smaller gap.
    """

    complies: bool | None = None
    assignments: dict[str, Indices] = field(default_factory=dict)
    limits: tuple[Limit, ...] = ()
    mean: float = np.inf
    bound: float = -np.inf
    care: tuple[bool, float] = (False, -np.inf)


class Judge:
    """A set of sites is a mask over `ids`. States that differ only in name are tried once."""

    def __init__(self, city: City, audited: State) -> None:
        self.city, self.audited = city, audited
        sites = np.flatnonzero([facility.candidate for facility in city.facilities])
        self.ids = [city.facilities[site].id for site in sites.tolist()]
        self.prices = [city.facilities[site].cost for site in sites.tolist()]
        self.costs: Floats = np.array([float(price) for price in self.prices])
        self.none: Mask = np.zeros(len(sites), dtype=bool)
        distinct: dict[object, State] = {}
        self._twins = {
            state.name: distinct.setdefault(_essence(city, state), state)
            for state in (audited, *city.states)
        }
        self.outlooks = [Outlook(city, state, sites) for state in distinct.values()]
        self._trials: dict[bytes, Trial] = {}

    @cached_property
    def step(self) -> Fraction:
        """Every plan's cost is a multiple of this."""
        above = gcd(*(price.numerator for price in self.prices)) or 1
        return Fraction(above, lcm(*(price.denominator for price in self.prices)))

    def cost(self, opened: Mask) -> Fraction:
        return sum((self.prices[site] for site in np.flatnonzero(opened).tolist()), Fraction())

    def named(self, opened: Mask) -> list[str]:
        return [self.ids[site] for site in np.flatnonzero(opened).tolist()]

    def scenario(self, opened: Mask, state: State | None = None) -> Scenario:
        return Scenario.of(self.city, state or self.audited, set(self.named(opened)))

    def witness(self, opened: Mask, state: State) -> Assignment:
        """The allocation with which a compliant set passed in a state."""
        assignments = self._trials[opened.tobytes()].assignments
        return Assignment(self.scenario(opened, state), assignments[self._twins[state.name].name])

    def known(self, opened: Mask) -> bool | None:
        """Whether a set complies, if that has been decided."""
        return self._trials.get(opened.tobytes(), Trial()).complies

    def trial(self, opened: Mask, effort: Effort) -> Trial:
        trial = self._trials.setdefault(opened.tobytes(), Trial())
        if trial.complies is None:
            for outlook in self.outlooks:
                if outlook.state.name not in trial.assignments and trial.complies is None:
                    self._try(trial, opened, outlook, effort)
            if len(trial.assignments) == len(self.outlooks):
                trial.complies = True
        return trial

    def on_cost(self, opened: Mask, effort: Effort) -> Ruling:
        trial, cost = self.trial(opened, effort), float(self.cost(opened))
        if trial.complies is False:
            return Ruling(np.inf, np.inf, trial.limits)
        return Ruling(cost if trial.complies else np.inf, cost)

    def on_mean(self, opened: Mask, effort: Effort, minimise: bool = True) -> Ruling:
        """Unless told to `minimise`, this rules by whatever allocation is already known."""
        trial = self.trial(opened, effort)
        if not trial.complies:
            return Ruling(np.inf, np.inf if trial.complies is False else 0.0, trial.limits)
        budget = effort.budget.share(_SHARE_PER_SET)
        care = budget.patient, -budget.gap
        if minimise and trial.bound < trial.mean and care > trial.care:
            hint = self.witness(opened, self.audited)
            problem = Problem.of(hint.scenario)
            self._note(trial, _counted(minimise_mean, problem, budget, effort, hint))
            trial.care = care
        return Ruling(trial.mean, min(trial.mean, trial.bound))

    def hopeless(self, effort: Effort) -> bool:
        """Whether some state fails even with every site open and no `nearest` policy."""
        budget = effort.budget.quick().share(_SHARE_PER_SET)
        return any(
            len(outlook.scenario.stranded)
            or isinstance(_counted(satisfy, outlook.problem, budget, effort), Infeasible)
            for outlook in self.outlooks
        )

    def _try(self, trial: Trial, opened: Mask, outlook: Outlook, effort: Effort) -> None:
        scenario = self.scenario(opened, outlook.state)
        if len(scenario.stranded):
            trial.complies = False
            return
        budget = effort.budget.share(_SHARE_PER_SET)
        outcome = _counted(satisfy, Problem.of(scenario), budget, effort)
        if isinstance(outcome, Feasible):
            trial.assignments[outlook.state.name] = outcome.assignment.facilities
            if outlook.state is self.audited:
                self._note(trial, outcome)
        elif isinstance(outcome, Infeasible):
            trial.complies = False
            trial.limits = tuple(cuts_from(outcome.proof, scenario, outlook, opened))

    def _note(self, trial: Trial, outcome: Outcome) -> None:
        if isinstance(outcome, Feasible):
            if outcome.assignment.mean < trial.mean:
                trial.mean = outcome.assignment.mean
                trial.assignments[self.audited.name] = outcome.assignment.facilities
            trial.bound = max(trial.bound, outcome.bound if outcome.gap else trial.mean)


def _counted(
    solve: Callable[[Problem, Budget, Assignment | None], Outcome],
    problem: Problem,
    budget: Budget,
    effort: Effort,
    hint: Assignment | None = None,
) -> Outcome:
    """Solve, and charge for it: much more where nearest dispatch was not the answer."""
    outcome, scenario = solve(problem, budget, hint), problem.scenario
    effort.spend(1e-3 + 1e-6 * len(scenario.zones))
    effort.sweep(5 * scenario.city.travel.dense.values.size)
    moved = (
        isinstance(outcome, Feasible) and (outcome.assignment.facilities != scenario.nearest).any()
    )
    if moved and not scenario.is_small:
        effort.spend(0.2 if problem.capacities else 0.05)
    return outcome


def _essence(city: City, state: State) -> object:
    rules = tuple(rule.id for rule in city.rules.active(state.name))
    return state.closed, state.travel_factor, state.demand_factor, rules
