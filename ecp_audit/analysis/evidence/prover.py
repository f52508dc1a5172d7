"""Answering the checker: a witness from the engine, or a refutation by prices or by a tree."""

from dataclasses import replace

import numpy as np

from ecp_audit.analysis.baseline import lowest_mean
from ecp_audit.analysis.evidence.lowering import lower_obligation
from ecp_audit.budget import Budget
from ecp_audit.model.problem import Problem
from ecp_audit.model.scenario import Scenario
from ecp_audit.results.evidence import Departures, ProofTree, RowName, Split
from ecp_audit.results.obligation import MEAN, Obligation
from ecp_audit.schema.city import City
from ecp_audit.solve.dual.column_generation import Relaxation, relax
from ecp_audit.solve.dual.pricing import PricingProblem
from ecp_audit.solve.engine import refute, satisfy
from ecp_audit.solve.outcome import FarkasCertificate, Feasible, HallViolators
from ecp_audit.solve.proofs.tree import Branch, Leaf, branch, whole_weights

# Up to here an LP over every option takes milliseconds, so that branching is affordable.
_MOST_PAIRS_TO_BRANCH = 2_000
# The work for all the trees of one report, in rough seconds.
_FOR_TREES = 20.0
# Enough that rounding the prices costs a bound less than the solver's own tolerance does.
_PRICE_DIGITS = 12


class SolvingProver:
    """Its work is counted, so the same questions get the same answers unless time runs out."""

    def __init__(self, city: City, budget: Budget) -> None:
        self._like, self._budget = Scenario.of(city, city.state()), budget.quick()
        self._for_trees = self._budget.allowing(_FOR_TREES)
        self._priced: tuple[Obligation, dict[RowName, int]] | None = None

    def meet(self, obligation: Obligation, lowest: bool) -> Departures | None:
        problem, _ = lower_obligation(obligation, self._like)
        outcome = (lowest_mean if lowest else satisfy)(problem, self._budget)
        if not isinstance(outcome, Feasible):
            return None
        scenario, found = problem.scenario, outcome.assignment
        zones = np.flatnonzero(found.pairs != scenario.nearest)
        facilities = scenario.facility_ids(found.facilities[zones])
        return dict(zip(scenario.zone_ids(zones), facilities, strict=True))

    def refute(self, obligation: Obligation, most_leaves: int) -> ProofTree | None:
        problem, names = lower_obligation(obligation, self._like)
        if len(problem.options.empty) or not names or not PricingProblem.fits(problem):
            return None
        affordable = problem.options.counts().sum() <= _MOST_PAIRS_TO_BRANCH
        if affordable and not self._for_trees.spent:
            nodes = branch(problem, obligation.spare, most_leaves, self._for_trees)
        elif RowName(condition=MEAN) in names and (prices := self._prices(obligation)):
            nodes = [[prices.get(name, 0) for name in names]]
        else:
            nodes = self._one_leaf(problem)
        return _named(nodes, names, problem.scenario) if nodes else None

    def _prices(self, obligation: Obligation) -> dict[RowName, int]:
        """Those of the best bound on the mean, which serve for any limit on it."""
        others = tuple(rule for rule in obligation.conditions if rule.id != MEAN)
        obligation = replace(obligation, conditions=others)
        if not self._priced or self._priced[0] != obligation:
            self._priced = obligation, {}
            problem, names = lower_obligation(obligation, self._like)
            pricing = PricingProblem(problem)
            if names and isinstance(found := relax(pricing, self._budget), Relaxation):
                prices = np.append(found.prices.clip(0) / pricing.units, 1 / pricing.mean_unit)
                weights = whole_weights(prices, _PRICE_DIGITS)
                self._priced[1].update(zip([*names, RowName(condition=MEAN)], weights, strict=True))
        return self._priced[1]

    def _one_leaf(self, problem: Problem) -> list[Branch | Leaf] | None:
        proof, limited = refute(problem, self._budget), sorted(problem.capacities)
        if isinstance(proof, HallViolators):
            full = {each for _, facilities in proof.sets for each in facilities.tolist()}
            return [[0] * len(problem.rows) + [int(each in full) for each in limited]]
        if not isinstance(proof, FarkasCertificate):
            return None
        weights = [proof.rows.get(row, 0) for row in problem.rows]
        weights += [proof.capacities.get(each, 0) for each in limited]
        return [whole_weights(np.array(weights, dtype=float), _PRICE_DIGITS)]


def _named(nodes: list[Branch | Leaf], names: list[RowName], scenario: Scenario) -> ProofTree:
    """Only the rows that some leaf weighs are listed."""
    leaves = [node for node in nodes if isinstance(node, list)]
    used = [row for row in range(len(names)) if any(leaf[row] for leaf in leaves)]

    def written(node: Branch | Leaf) -> Split | str:
        if isinstance(node, list):
            return " ".join(str(node[row]) for row in used)
        facilities = scenario.facility_ids(scenario.facilities_of(node.pairs))
        return Split(zone=scenario.population.ids[node.zone], facilities=facilities)

    return ProofTree(rows=[names[row] for row in used], nodes=[*map(written, nodes)])
