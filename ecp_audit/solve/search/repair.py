"""A quick allocation within capacities, for when any one will do."""

import numpy as np

from ecp_audit.model.assignment import Assignment
from ecp_audit.model.problem import Problem


def repair(problem: Problem, start: Assignment) -> Assignment:
    """Move zones out of overloaded facilities to the nearest with room, least detour first.

    What cannot be moved stays, so the result must be checked.
    """
    scenario, mask = problem.scenario, problem.options.mask
    demand, values = scenario.demand.floats, scenario.travel.values
    room = np.full(len(scenario.facilities), np.inf)
    room[list(problem.capacities)] = [float(limit) for limit in problem.capacities.values()]
    room -= start.loads
    facilities = start.facilities.copy()
    for crowded in np.argsort(room, kind="stable")[: np.count_nonzero(room < 0)].tolist():
        zones = np.flatnonzero(facilities == crowded)
        detours = np.where(mask[zones], values[zones] - values[zones, crowded, None], np.inf)
        least = np.where(room >= demand[zones, None], detours, np.inf).min(axis=1)
        for row in np.argsort(least, kind="stable")[: np.count_nonzero(least < np.inf)].tolist():
            zone = zones[row]
            possible = np.where(room >= demand[zone], detours[row], np.inf)
            if possible[target := possible.argmin()] < np.inf:
                facilities[zone] = target
                room[target] -= demand[zone]
                room[crowded] += demand[zone]
                if room[crowded] >= 0:
                    break
    return Assignment(scenario, facilities)
