"""Table 7: which facilities reach each zone within a rule's limit."""

import numpy as np

from ecp_audit.model.scenario import Scenario
from ecp_audit.model.scope import Scope
from ecp_audit.results.diagnosis import Reach, ZoneReach
from ecp_audit.schema.rules import Coverage, MinimumService

_FACILITIES_NAMED = 5


def reach_tables(scenario: Scenario) -> list[Reach]:
    rules = scenario.city.rules.active(scenario.state.name)
    return [_table(scenario, rule) for rule in rules if isinstance(rule, MinimumService | Coverage)]


def _table(scenario: Scenario, rule: MinimumService | Coverage) -> Reach:
    limit = rule.max if isinstance(rule, MinimumService) else rule.within
    zones = Scope.of(scenario, rule).zones
    within, nearest = scenario.within(limit)[zones], scenario.nearest[zones]
    counts = np.count_nonzero(within, axis=1)
    names = np.array(scenario.facility_ids, dtype=object)
    first = np.zeros((len(zones), _FACILITIES_NAMED), dtype=np.intp)
    for rank in range(_FACILITIES_NAMED if len(zones) else 0):
        first[:, rank] = within.argmax(axis=1)
        within[np.arange(len(zones)), first[:, rank]] = False
    columns = zip(
        zones.tolist(),
        scenario.demand.floats[zones].tolist(),
        names[nearest].tolist(),
        scenario.exact_times(zones, nearest).floats.tolist(),
        counts.tolist(),
        names[first].tolist(),
        strict=True,
    )
    ids = scenario.zone_ids
    rows = [
        ZoneReach(
            zone=ids[z], demand=demand, nearest=near, time=time, count=n, facilities=named[:n]
        )
        for z, demand, near, time, n, named in columns
    ]
    return Reach(rule=rule.id, limit=float(limit), zones=rows)
