"""The plan that comes nearest to meeting a rule which sets no service standard, such as parity."""

from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from ecp_audit.budget import Budget
from ecp_audit.model.constraint import Constraint
from ecp_audit.model.problem import Problem
from ecp_audit.schema.city import State
from ecp_audit.schema.column import Mask
from ecp_audit.schema.rules import HardRule
from ecp_audit.solve.engine import satisfy
from ecp_audit.solve.siting.changes import thinned, unconstrained
from ecp_audit.solve.siting.incumbent import RESOLUTION, BestPlan, BoundedPlan, Evaluation
from ecp_audit.solve.siting.nearest import NearestSearch
from ecp_audit.solve.siting.rankings import rank_all
from ecp_audit.solve.siting.subproblem import BendersSubproblem


@dataclass(frozen=True)
class Aim:
    """A rule to close in on, with each zone at its nearest option.

    `kept` has, for each state, the keys of the policies and rules that must go on holding.
    """

    rule: HardRule
    state: State
    kept: dict[State, set[tuple[str, str]]]

    @staticmethod
    def of(subproblem: BendersSubproblem, opened: Mask, budget: Budget) -> "Aim | None":
        """The first rule that no dispatch meets with this plan; None if a standard is missed."""
        rules, kept, first = {rule.id: rule for rule in subproblem.city.rules.hard}, {}, None
        for state in (each.state for each in subproblem.relaxations):
            problem = Problem.of(subproblem.scenario(opened, state))
            if len(problem.scenario.stranded) or len(problem.options.empty):
                return None
            broken = [each for each in problem.of_kind("rule") if not each.holds(problem.nearest)]
            if any(rules[each.id].standard is not None for each in broken):
                return None
            rest = problem.without(*broken, *problem.of_kind("capacities"))
            kept[state] = {each.key for each in rest.constraints}
            failing = (c for c in broken if satisfy(rest.adding(c), budget.quick()).fails)
            first = first or next(((rules[each.id], state) for each in failing), None)
        return first and Aim(*first, kept)

    def split(self, problem: Problem) -> tuple[Problem, list[Constraint]]:
        """What must hold in the problem's state, and the rule if this is its state."""
        state = problem.scenario.state
        held = problem.keeping(c for c in problem.constraints if c.key in self.kept[state])
        own = [c for c in problem.of_kind("rule") if c.id == self.rule.id and state is self.state]
        return held, own

    def excess(self, subproblem: BendersSubproblem, opened: Mask) -> float:
        """How far the rule's worst row is over its limit; infinite if anything kept is broken."""
        excess = 0.0
        for state in self.kept:
            held, own = self.split(Problem.of(subproblem.scenario(opened, state)))
            unserved = len(held.scenario.stranded) or len(held.options.empty)
            if unserved or not held.holds(held.nearest):
                return np.inf
            excess = max([excess, *(row.excess(held.nearest)[0] for c in own for row in c.rows)])
        return excess


def least_shortfall(
    subproblem: BendersSubproblem, aim: Aim, spend: Fraction, start: Mask, budget: Budget
) -> BoundedPlan:
    """`start` is within `spend`, and meets all that the aim keeps."""
    states = sorted(subproblem.relaxations, key=lambda each: each.state is not aim.state)
    splits = [aim.split(Problem.of(each.scenario)) for each in states]
    rankings = rank_all([held for held, _ in splits], states[0].sites, subproblem.moves)
    rows, first = splits[0][1][0].rows, rankings[0]
    worst = max(rows, key=lambda row: first.row(row)[first.chosen(start)[0]].sum() - row.limit)
    floor = first.at_best(first.row(worst))
    floor = replace(floor, constant=floor.constant - float(worst.limit))

    def callback(opened: Mask) -> Evaluation:
        value = aim.excess(subproblem, opened) if subproblem.affords(opened, spend) else np.inf
        return Evaluation(value, value)

    best = BestPlan(unconstrained(floor, subproblem, spend), 0.0)
    best.record(start, callback(start))
    search = NearestSearch(rankings, subproblem.today, subproblem.moves, rows)
    budget.attempt(lambda: search.search(best, callback, budget, [start]))
    found, cost = best.result(), subproblem.cost
    assert found.opened is not None
    most, ceiling = cost(found.opened), found.value * (1 + RESOLUTION)

    def as_good(plan: Mask) -> bool:
        return cost(plan) <= most and callback(plan).value <= ceiling

    return replace(found, opened=thinned(found.opened, subproblem, as_good, budget))
