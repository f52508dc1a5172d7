"""Where a city's workload comes from."""

from ecp_audit.schema.city import City
from ecp_audit.schema.workload import Workload


def workload_of(city: City) -> Workload | None:
    """The workload that every analysis uses, or None if nothing says what it is."""
    return city.workload
