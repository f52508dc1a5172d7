"""How many allocations meet everything in force (Table 11), where few enough exist to count."""

from collections.abc import Iterator
from fractions import Fraction
from math import lcm, prod

import numpy as np

from ecp_audit.budget import checkpoint
from ecp_audit.model.problem import Problem
from ecp_audit.results.investment import Count
from ecp_audit.schema.column import Column, Indices

# Trying this many assignments takes a fraction of a second for each row.
_MOST_TRIED = 300_000
# Past this a reader of JSON may round the total.
_MOST_REPORTED = 2**53


def count_compliant(problem: Problem) -> Count | None:
    """Out of every way to give each served zone an open facility. None if there are too many."""
    scenario = problem.scenario
    zones, facilities = len(scenario.zones), len(scenario.facilities)
    if not zones or zones > 53 or facilities**zones > _MOST_REPORTED:
        return None
    sizes = problem.options.counts().tolist()
    if len(scenario.stranded) or not all(sizes):
        return Count(compliant=0, total=facilities**zones)
    if not problem.rows and not problem.capacities:
        return Count(compliant=prod(sizes), total=facilities**zones)
    if prod(sizes) > _MOST_TRIED:
        return None
    meets = np.ones(prod(sizes), dtype=bool)
    for values, limit in _inequalities(problem, *problem.options.listed()):
        checkpoint()
        fractions = values.fractions()
        scale = lcm(limit.denominator, *(value.denominator for value in fractions))
        whole = np.array([int(value * scale) for value in fractions], dtype=object)
        totals = np.zeros(1, dtype=object)
        for options in np.split(whole, np.cumsum(sizes)[:-1]):
            totals = np.add.outer(totals, options).ravel()
        meets &= totals <= int(limit * scale)
    return Count(compliant=int(meets.sum()), total=facilities**zones)


def _inequalities(
    problem: Problem, zones: Indices, pairs: Indices
) -> Iterator[tuple[Column, Fraction]]:
    """For each row and capacity, what every pair adds and the limit."""
    for row in problem.rows:
        yield row.coefficients(problem.scenario, zones, pairs), row.limit
    facilities = problem.scenario.facilities_of(pairs)
    for facility, capacity in problem.capacities.items():
        yield problem.scenario.demand.take(zones).where(facilities == facility), capacity
