"""The operational side of the model: dispatch policies and capacities."""

import numpy as np

from ecp_audit.model.constraint import Constraint
from ecp_audit.model.scenario import Scenario
from ecp_audit.schema.city import ListedPolicy, NearestPolicy, Policy
from ecp_audit.schema.column import Mask

CAPACITIES = "capacities"


def lower_policy(scenario: Scenario, policy: Policy) -> Constraint:
    if isinstance(policy, NearestPolicy):
        return Constraint("policy", policy.id, allowed=_nearest(scenario, policy.k))
    return Constraint("policy", policy.id, allowed=_listed(scenario, policy))


def lower_capacities(scenario: Scenario) -> Constraint | None:
    """All capacities as one item; None if no open facility has one."""
    stated = [scenario.city.facilities[index].capacity for index in scenario.facilities]
    limits = {facility: limit for facility, limit in enumerate(stated) if limit is not None}
    return Constraint("capacities", CAPACITIES, capacities=limits) if limits else None


def _nearest(scenario: Scenario, k: int) -> Mask:
    travel = scenario.travel
    if k >= len(scenario.facilities):
        return scenario.reachable
    if k == 1:
        kth = travel.values[scenario.every_zone, scenario.nearest]
    else:
        kth = np.partition(travel.values, k - 1, axis=1)[:, k - 1]
    allowed: Mask = (travel.values <= kth[:, None]) & scenario.reachable
    if travel.long_text is not None:
        for zone in np.flatnonzero(allowed.sum(axis=1) > k).tolist():
            ranked = travel.ranked(zone, np.flatnonzero(allowed[zone]))
            allowed[zone, [f for time, f in ranked if time > ranked[k - 1][0]]] = False
    return allowed


def _listed(scenario: Scenario, policy: ListedPolicy) -> Mask:
    position = {name: facility for facility, name in enumerate(scenario.facility_ids)}
    allowed = np.ones(scenario.travel.values.shape, dtype=bool)
    for zone, name in enumerate(scenario.zone_ids):
        if (listed := policy.facilities.get(name)) is not None:
            allowed[zone] = False
            allowed[zone, [position[f] for f in listed if f in position]] = True
    return allowed
