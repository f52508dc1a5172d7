"""The decomposed method: price the coupling constraints, fix most zones, and solve the rest.

The core widens until the gap closes. Array searches take each core first, because they answer in
milliseconds; CP-SAT takes the cores that they leave open, and in the end the whole model. Only
weights, or CP-SAT on a core that leaves nothing out, can call a problem infeasible.
"""

from collections.abc import Iterator
from itertools import count

import numpy as np

from ecp_audit.budget import Budget
from ecp_audit.model.assignment import Assignment
from ecp_audit.solve.cpsat.compiler import MAX_PAIRS
from ecp_audit.solve.cpsat.optimise import QUICK_EFFORT, solve_whole
from ecp_audit.solve.dual.column_generation import Relaxation, relax
from ecp_audit.solve.dual.knapsacks import Knapsacks
from ecp_audit.solve.dual.pricing import PricingProblem
from ecp_audit.solve.outcome import FarkasCertificate, Feasible, Infeasible, Outcome, Undecided
from ecp_audit.solve.search.incumbent import Incumbent
from ecp_audit.solve.search.neighbourhoods import NeighbourhoodSearch
from ecp_audit.solve.search.subproblem import Subproblem
from ecp_audit.solve.search.tightening import tightened

# (zones in the core, nodes kept on each level). A search that is not patient stops after these.
_QUICK_ROUNDS = ((50, 32), (150, 64), (400, 256))
_PATIENT_ROUNDS = ((1_000, 1_024), (3_000, 4_096))
_QUICK_STEPS = 30
_QUICK_FILLINGS = 12
_QUICK_PAIRS = 3_000
# A split must close this much of a region's gap to be worth having two regions.
_WORTHWHILE = 0.05
_TEMPERATURE = 0.9
_KNAPSACK_ROUNDS = 20
_STALLS_PER_ROW = 3

Steps = Iterator[list[Subproblem] | Infeasible | None]


def solve_decomposed(
    pricing: PricingProblem, budget: Budget, gap: float, hint: Assignment | None
) -> Outcome:
    """`hint`, if given, meets the problem. `gap` is infinite if any allocation will do."""
    relaxation = relax(pricing, budget)
    if isinstance(relaxation, FarkasCertificate):
        return Infeasible(relaxation)
    if relaxation is None:
        return solve_whole(pricing.problem, budget, gap, hint)
    incumbent = Incumbent(pricing.problem, gap, hint)
    whole = Subproblem(pricing, relaxation, incumbent, budget)
    patient = budget.patient
    nodes = {whole: _steps(whole, patient)}
    for _ in count() if patient else range(_QUICK_STEPS if whole.has_few_rows else _QUICK_FILLINGS):
        node = min(nodes, key=lambda node: node.bound)
        step = False if node.is_settled else next(nodes[node], False)
        if step is False:
            break
        if isinstance(step, Infeasible) and incumbent.best is None:
            return step
        if isinstance(step, list):
            del nodes[node]
            nodes |= {half: _steps(half, patient) for half in step}
    if incumbent.best is None and not patient and not budget.expired:
        selection = whole.select(_QUICK_ROUNDS[-1][0], _QUICK_PAIRS)
        if (refuted := whole.solve_core(selection, QUICK_EFFORT / 4)) is not None:
            return refuted
    if incumbent.best is None:
        return Undecided()
    if gap == 0 and not budget.expired:
        # Floats cannot tell an optimum from a near tie, so CP-SAT has the last word.
        selection = whole.select(len(whole.reduced.base), MAX_PAIRS if patient else _QUICK_PAIRS)
        whole.solve_core(selection, None if patient else QUICK_EFFORT)
    bound = max(whole.bound, min(node.bound for node in nodes))
    return Feasible(incumbent.best, min(incumbent.mean, bound))


def _steps(node: Subproblem, patient: bool) -> Steps:
    """Ever costlier work on a region. A step may replace it with its halves."""
    if node.prices_capacity and node.incumbent.best is None:
        for facilities in tightened(node.relaxation.master, node.reduced.base, node.budget):
            node.incumbent.offer(facilities)
            if node.incumbent.best is not None:
                break
        yield None
    if node.prices_capacity and not node.has_few_rows:
        yield from _fill(node, patient)
    for index, (zones, width) in enumerate(_QUICK_ROUNDS + _PATIENT_ROUNDS * patient):
        if index in (1, 3):
            yield _split(node)
        node.search(zones, width)
        yield None
        if index == 2 and node.prices_capacity and node.has_few_rows:
            yield from _fill(node, patient)
    if patient:
        yield from _cores(node)


def _fill(node: Subproblem, patient: bool) -> Steps:
    """Raise the bound by knapsacks and lower the mean by filling, for as long as either gains."""
    incumbent, relaxation = node.incumbent, node.relaxation
    knapsacks, binding = Knapsacks(node.reduced), int(np.count_nonzero(relaxation.prices))
    # A good allocation wastes about this much at each binding constraint.
    waste = max(knapsacks.gain, node.slack / 2, 1e-9) / binding
    walk, stalled = NeighbourhoodSearch(node.reduced, _TEMPERATURE * waste), 0
    while stalled < (_STALLS_PER_ROW * binding if patient else _QUICK_FILLINGS):
        before = incumbent.mean
        node.offer(walk.step())
        if incumbent.gap < np.inf:
            knapsacks.improve(_KNAPSACK_ROUNDS, node.budget)
        node.bound = max(node.bound, (relaxation.bound + knapsacks.gain) * node.pricing.mean_unit)
        stalled = 0 if incumbent.mean < before else stalled + 1
        yield None


def _cores(node: Subproblem) -> Steps:
    """Wider cores with more effort each time, and no limit on one that leaves nothing out."""
    for level in count():
        pairs = min(1_500 * 3**level, MAX_PAIRS)
        selection = node.select(100 * 3**level, pairs)
        last = selection.beyond >= node.useful_reduced_cost or pairs == MAX_PAIRS
        yield node.solve_core(selection, None if last else QUICK_EFFORT * 2**level)
        if last:
            return


def _split(node: Subproblem) -> list[Subproblem] | None:
    """One very large zone can hold the bound down. Each side of it deserves its own prices."""
    incumbent = node.incumbent
    if incumbent.best is None or not node.has_few_rows:
        return None
    enough = node.bound + _WORTHWHILE * (incumbent.mean - node.bound)
    halves = []
    for problem in node.halves():
        relaxation = relax(pricing := PricingProblem(problem), node.budget)
        if relaxation is None:
            return None
        if isinstance(relaxation, Relaxation):
            halves.append(Subproblem(pricing, relaxation, incumbent, node.budget))
    if not halves or max(half.bound for half in halves) < enough:
        return None
    for half in halves:
        half.bound = max(half.bound, node.bound)
    return halves
