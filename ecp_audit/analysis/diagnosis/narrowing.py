"""Which zones' restrictions a weighted proof really needs."""

from dataclasses import replace

import numpy as np

from ecp_audit.budget import Budget
from ecp_audit.model.constraint import FLOAT_MARGIN, Constraint
from ecp_audit.model.problem import Problem
from ecp_audit.schema.column import Indices
from ecp_audit.solve.engine import satisfy
from ecp_audit.solve.outcome import FarkasCertificate, Feasible, Infeasible
from ecp_audit.solve.proofs.farkas import zone_minima


def narrow(problem: Problem, proof: FarkasCertificate, budget: Budget) -> tuple[Indices, bool]:
    """Zones such that the conflict remains when per-zone items bind only there.

    The flag is true if each of them, and each weighted capacity, is shown to be needed.
    """
    problem = problem.keeping(
        _with_capacities(constraint, set(proof.capacities)) for constraint in problem.constraints
    )
    zones = _enough_for_weights(problem, proof)
    if not problem.scenario.is_small:
        return zones, False
    irreducible = True
    for zone in zones.tolist():
        outcome = satisfy(binding_only_in(problem, zones[zones != zone]), budget)
        if isinstance(outcome, Infeasible):
            zones = zones[zones != zone]
        irreducible &= isinstance(outcome, Feasible | Infeasible)
    narrowed = binding_only_in(problem, zones)
    for facility in proof.capacities:
        others = set(proof.capacities) - {facility}
        fewer = narrowed.keeping(
            _with_capacities(constraint, others) for constraint in narrowed.constraints
        )
        irreducible &= isinstance(satisfy(fewer, budget), Feasible)
    return zones, irreducible


def binding_only_in(problem: Problem, zones: Indices) -> Problem:
    free = np.ones((len(problem.scenario.zones), 1), dtype=bool)
    free[zones] = False
    return problem.keeping(
        constraint
        if constraint.allowed is None
        else replace(constraint, allowed=constraint.allowed | free)
        for constraint in problem.constraints
    )


def _with_capacities(constraint: Constraint, facilities: set[int]) -> Constraint:
    kept = {
        facility: limit
        for facility, limit in constraint.capacities.items()
        if facility in facilities
    }
    return replace(constraint, capacities=kept) if constraint.capacities else constraint


def _enough_for_weights(problem: Problem, proof: FarkasCertificate) -> Indices:
    """The fewest zones for which these weights still prove it: those that add most to the sum."""
    unrestricted = problem.without(
        *(constraint for constraint in problem.constraints if constraint.allowed is not None)
    )
    if len(unrestricted.constraints) == len(problem.constraints):
        return np.empty(0, dtype=np.intp)
    with_items, without = zone_minima(problem, proof), zone_minima(unrestricted, proof)
    size = float(np.abs(with_items).sum() + np.abs(without).sum()) + abs(proof.limit)
    spare = proof.minimum - proof.limit - FLOAT_MARGIN * size
    if spare <= 0:
        # The proof holds by less than floats can see, so no zone can be spared on their word.
        return np.flatnonzero((problem.scenario.reachable & ~problem.options.mask).any(axis=1))
    order = np.argsort(with_items - without, kind="stable")
    return np.sort(order[np.cumsum((with_items - without)[order]) >= spare])
