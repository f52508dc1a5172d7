"""Greedy repair of overloads, as for generalised assignment (Martello and Toth, 1981).

It is the quickest way to an assignment within capacities, for when any one will do.
"""

import numpy as np

from ecp_audit.budget import checkpoint
from ecp_audit.model.assignment import Assignment
from ecp_audit.model.problem import Problem


def repair(problem: Problem, start: Assignment) -> Assignment:
    """Move zones out of overloaded facilities to the nearest with room, least detour first.

    What cannot be moved stays, so the result must be checked.
    """
    scenario, options, homes = problem.scenario, problem.options, start.facilities
    demand, values = scenario.demand.floats, scenario.travel.values
    room, chosen = problem.room() - start.loads, start.pairs.copy()
    for crowded in np.argsort(room, kind="stable")[: np.count_nonzero(room < 0)].tolist():
        checkpoint()
        zones, pairs = options.listed(np.flatnonzero(homes == crowded))
        facilities = scenario.facilities_of(pairs)
        fitting = room[facilities] >= demand[zones]
        zones, pairs, facilities = zones[fitting], pairs[fitting], facilities[fitting]
        starts = np.flatnonzero(np.diff(zones, prepend=-1))
        stops = np.append(starts[1:], len(zones))
        detours = values[pairs[starts]] - values[chosen[zones[starts]]]
        for row in np.argsort(detours, kind="stable").tolist():
            zone, own = zones[starts[row]], slice(starts[row], stops[row])
            fits = room[facilities[own]] >= demand[zone]
            if fits[target := fits.argmax()]:
                chosen[zone] = pairs[own][target]
                room[facilities[own][target]] -= demand[zone]
                room[crowded] += demand[zone]
                if room[crowded] >= 0:
                    break
    return Assignment(scenario, chosen)
