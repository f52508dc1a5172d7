"""Where a city's workload comes from."""

from ecp_audit.schema.city import City
from ecp_audit.schema.workload import Workload

PER_MINUTE = {"min": 1, "s": 60}


def workload_of(city: City) -> Workload | None:
    """The workload that every analysis uses, or None if nothing says what it is."""
    return city.workload


def has_workload(city: City) -> bool:
    """Whether `fleet` can audit it. A distance does not say how long a unit is busy."""
    return city.unit in PER_MINUTE and workload_of(city) is not None
