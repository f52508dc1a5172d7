"""Which zones' restrictions a weighted proof really needs."""

from dataclasses import replace

import numpy as np

from ecp_audit.budget import Budget
from ecp_audit.model.assignment import FLOAT_MARGIN
from ecp_audit.model.constraint import Constraint
from ecp_audit.model.problem import Problem
from ecp_audit.model.restriction import OnlyIn
from ecp_audit.schema.column import Indices
from ecp_audit.solve.deletion import deletion_filter
from ecp_audit.solve.engine import satisfy
from ecp_audit.solve.outcome import FarkasCertificate, Feasible
from ecp_audit.solve.proofs.farkas import zone_minima


def narrow(problem: Problem, proof: FarkasCertificate, budget: Budget) -> tuple[Indices, bool]:
    """Zones such that the conflict remains when restrictions bind only there.

    The flag is true if each of them, and each weighted capacity, is shown to be needed.
    """
    problem = problem.keeping(
        _with_capacities(constraint, set(proof.capacities)) for constraint in problem.constraints
    )
    zones = _enough_for_weights(problem, proof)
    if not problem.scenario.is_small:
        return zones, False

    def still_fails(kept: list[int]) -> bool | None:
        return satisfy(binding_only_in(problem, kept), budget).fails

    kept, irreducible = deletion_filter(zones.tolist(), still_fails, budget)
    narrowed = binding_only_in(problem, kept)
    for facility in proof.capacities:
        others = set(proof.capacities) - {facility}
        fewer = narrowed.keeping(
            _with_capacities(constraint, others) for constraint in narrowed.constraints
        )
        irreducible &= isinstance(satisfy(fewer, budget), Feasible)
    return np.array(kept, dtype=np.intp), irreducible


def binding_only_in(problem: Problem, zones: list[int]) -> Problem:
    bound = np.isin(problem.scenario.every_zone, zones)
    return problem.keeping(
        replace(each, restriction=OnlyIn(each.restriction, bound))
        if each.restriction and not each.required
        else each
        for each in problem.constraints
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
        *(constraint for constraint in problem.blamed if constraint.restriction)
    )
    if len(unrestricted.constraints) == len(problem.constraints):
        return np.empty(0, dtype=np.intp)
    restricted, without = zone_minima(problem, proof), zone_minima(unrestricted, proof)
    size = float(np.abs(restricted).sum() + np.abs(without).sum()) + abs(proof.limit)
    spare = proof.minimum - proof.limit - FLOAT_MARGIN * size
    if spare <= 0:
        # The proof holds by less than floats can see, so no zone can be spared on their word.
        return problem.options.binding(problem.given.options)
    order = np.argsort(restricted - without, kind="stable")
    return np.sort(order[np.cumsum((restricted - without)[order]) >= spare])
