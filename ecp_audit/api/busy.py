"""Busy units."""

from ecp_audit.analysis.fleet.audit import audit_fleet
from ecp_audit.api.inputs import FileName, as_city, as_seed
from ecp_audit.budget import DEFAULT_TIME_LIMIT, Budget, Progress
from ecp_audit.results.fleet import Fleet
from ecp_audit.schema.city import City


def fleet(
    city: City | FileName = "city.yaml",
    *,
    state: str | None = None,
    seed: int = 0,
    time_limit: float = DEFAULT_TIME_LIMIT,
    progress: Progress | None = None,
) -> Fleet:
    """Simulate nearest-free dispatch, bound every other policy, and say how many units to add.

    The city needs a workload, or a log to fit one from. The same `seed` gives the same result,
    unless it is `timed_out`.
    """
    budget = Budget.start(time_limit, progress=progress)
    return audit_fleet(as_city(city), state, as_seed(seed), budget)
