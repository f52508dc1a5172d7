"""Where a city's workload comes from: the instance file, or else its incident log."""

from dataclasses import replace
from fractions import Fraction

from ecp_audit.schema.city import City
from ecp_audit.schema.log import Log
from ecp_audit.schema.workload import WIDEST_SPREAD, Workload

PER_MINUTE = {"min": 1, "s": 60}


def has_workload(city: City) -> bool:
    """Whether `fleet` should be able to audit it. The log is not read to tell.

    A distance does not say how long a unit is busy.
    """
    return city.unit in PER_MINUTE and bool(city.workload or city.takes_workload_from_log)


def with_workload(city: City) -> City:
    """The city with the workload that its log shows, if it has none of its own."""
    if not (city.incidents and city.takes_workload_from_log):
        return city
    return replace(city.with_log(), workload=_fitted(city.incidents.read()))


def _fitted(log: Log) -> Workload | None:
    """None if the log does not show one. Trips are taken as fixed, which the ceiling needs."""
    from ecp_audit.analysis.observed.duty import kinds_of_unit
    from ecp_audit.analysis.observed.fit import fit_workload

    fit = fit_workload(log, kinds_of_unit(log).sure)
    if not (fit.calls_per_hour and fit.busy_minutes):
        return None
    rates = tuple(map(_rounded, fit.by_hour or [fit.calls_per_hour]))
    spread = min(_rounded(fit.busy_spread or 0), Fraction(WIDEST_SPREAD))
    return Workload(rates, _rounded(fit.busy_minutes), spread, source="log")


def _rounded(value: float) -> Fraction:
    """A short decimal, so that the report's figure is the very one that was used."""
    return Fraction(f"{value:.4g}")
