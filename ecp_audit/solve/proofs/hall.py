"""Proofs that zones do not fit into the facilities open to them."""

import numpy as np

from ecp_audit.model.problem import Problem
from ecp_audit.schema.column import Column, Indices, Mask
from ecp_audit.solve.cpsat.scaling import scale
from ecp_audit.solve.outcome import HallViolators, TooLarge


def refute_capacities(problem: Problem) -> HallViolators | TooLarge | None:
    """Sets of facilities with more captive demand than room, or zones too large for any option."""
    limited = np.zeros(len(problem.scenario.facilities), dtype=bool)
    limited[list(problem.capacities)] = True
    captive = np.flatnonzero(~problem.options.mask[:, ~limited].any(axis=1))
    if not len(captive):
        return None
    return _overloads(problem, captive) or _too_large(problem, captive)


def _overloads(problem: Problem, captive: Indices) -> HallViolators | None:
    mask, demand = problem.options.mask, problem.scenario.demand
    behind = captive[_behind_minimum_cut(problem, captive)]
    sets = [
        (zones, facilities)
        for zones, facilities in _components(mask, behind)
        if demand.take(zones).total > sum(problem.capacities[f] for f in facilities.tolist())
    ]
    return HallViolators(tuple(sets)) if sets else None


def _behind_minimum_cut(problem: Problem, captive: Indices) -> Mask:
    """Which captive zones compete for the facilities that a maximum flow fills and still lacks."""
    from ortools.graph.python import max_flow

    mask = problem.options.mask[captive]
    packed = np.ascontiguousarray(np.packbits(mask, axis=1))
    keys = packed.view(f"V{packed.shape[1]}").ravel()
    # Zones with the same options are one node.
    _, first, kind = np.unique(keys, return_index=True, return_inverse=True)
    limited = np.array(sorted(problem.capacities))
    demand = problem.scenario.demand.take(captive)
    room = [min(problem.capacities[facility], demand.total) for facility in limited.tolist()]
    amounts = scale(Column.of([*demand.fractions(), *room])).coefficients
    supply = np.zeros(len(first), dtype=np.int64)
    np.add.at(supply, kind, amounts[: len(captive)])

    kinds, facilities = np.nonzero(mask[first])
    source = len(first) + mask.shape[1]
    flow = max_flow.SimpleMaxFlow()
    add = flow.add_arcs_with_capacity
    add(np.full(len(first), source), np.arange(len(first)), supply)
    add(kinds, len(first) + facilities, supply[kinds] + 1)
    add(len(first) + limited, np.full(len(limited), source + 1), amounts[len(captive) :])
    flow.solve(source, source + 1)
    return np.isin(kind, flow.get_source_side_min_cut())


def _components(mask: Mask, zones: Indices) -> list[tuple[Indices, Indices]]:
    """These zones with their options, split into sets that share no facility."""
    found, left = [], zones
    while len(left):
        options = mask[left]
        inside = np.arange(len(left)) == 0
        while True:
            facilities = options[inside].any(axis=0)
            wider = options[:, facilities].any(axis=1)
            if wider.sum() == inside.sum():
                break
            inside = wider
        found.append((left[inside], np.flatnonzero(facilities)))
        left = left[~inside]
    return found


def _too_large(problem: Problem, captive: Indices) -> TooLarge | None:
    demand, mask = problem.scenario.demand, problem.options.mask
    room = np.zeros(mask.shape[1])
    room[list(problem.capacities)] = [float(limit) for limit in problem.capacities.values()]
    suspects = captive[demand.floats[captive] >= room[problem.options.nearest[captive]]]
    zones = [
        zone
        for zone in suspects.tolist()
        if demand[zone] > max(problem.capacities[f] for f in np.flatnonzero(mask[zone]).tolist())
    ]
    return TooLarge(np.array(zones, dtype=np.intp)) if zones else None
