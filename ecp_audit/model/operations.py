"""The operational side of the model: dispatch policies and capacities."""

import numpy as np

from ecp_audit.model.constraint import Constraint
from ecp_audit.model.restriction import AmongNearest, Where
from ecp_audit.model.scenario import Scenario
from ecp_audit.schema.city import ListedPolicy, NearestPolicy, Policy
from ecp_audit.schema.column import Indices, Mask

CAPACITIES = "capacities"


def lower_policy(scenario: Scenario, policy: Policy) -> Constraint:
    only = (
        AmongNearest(policy.k) if isinstance(policy, NearestPolicy) else _listed(scenario, policy)
    )
    return Constraint("policy", policy.id, only, required=policy.required)


def lower_capacities(scenario: Scenario) -> Constraint | None:
    """All capacities as one constraint; None if no open facility has one."""
    is_open = scenario.is_open.tolist()
    limits = {f: limit for f, limit in scenario.city.capacities.items() if is_open[f]}
    return Constraint("capacities", CAPACITIES, capacities=limits) if limits else None


def _listed(scenario: Scenario, policy: ListedPolicy) -> Where:
    position, index = scenario.population.position_of, scenario.city.facility_index
    listed = {
        position[name]: names for name, names in policy.facilities.items() if name in position
    }
    is_free = np.ones(len(position), dtype=bool)
    is_free[list(listed)] = False
    keys = np.sort([-1, *(zone << 32 | index[f] for zone, names in listed.items() for f in names)])

    def test(zones: Indices, facilities: Indices) -> Mask:
        wanted = zones << 32 | facilities
        found: Mask = keys[np.searchsorted(keys, wanted, side="right") - 1] == wanted
        return found | is_free[zones]

    return Where(test)
