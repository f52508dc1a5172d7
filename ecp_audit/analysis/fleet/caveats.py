"""What the figures assume, and what of the instance they leave out."""

from collections.abc import Iterator

from ecp_audit.analysis.fleet.ceiling import Bounder
from ecp_audit.analysis.fleet.system import System
from ecp_audit.schema.city import City
from ecp_audit.wording import count, listing, percent


def assumptions(today: Bounder) -> Iterator[str]:
    """Those of the ceiling."""
    workload = today.system.workload
    yield (
        "Calls come at random (Poisson), shared out by demand. Shares are long-run: one hour or "
        "one month can do better or worse."
    )
    yield (
        "A dispatcher may hold a call back or send any free unit, but cannot foresee calls. Units "
        "start from their own station: none is moved up, diverted or sent from the road."
    )
    yield (
        "Every call is answered in the end, by one of these units."
        if today.answers_all
        else "A call takes one unit. The ceiling allows for leaving calls to others, as late."
    )
    yield "Time on a call may vary in any way, but the dispatcher cannot tell which will be long."
    if workload.travel_spread:
        yield (
            "Trips vary (lognormal) around the given times, and the static share allows for that. "
            "The bound for busy units needs fixed trips, so the ceiling is only the static share."
        )
        return
    yield "Every trip takes exactly the given time."
    if len(set(workload.calls_per_hour)) > 1:
        yield (
            "The bound needs a steady rate. So it covers the calls that would come at the quietest "
            f"hour's rate, {percent(today.steady, 0)} of all, and grants the rest the static share."
        )


def notices(system: System) -> Iterator[str]:
    scenario, city = system.scenario, system.scenario.city
    yield from scenario.notices()
    if lost := int((system.nearest(system.units) < 0).sum()):
        yield (
            f"Only facilities with no units reach {count(lost, 'zone')} with demand. That demand "
            "counts as uncovered, and is left out of means and of all other rules."
        )
    if unfollowed := not_followed(city):
        yield (
            f"The simulation sends the nearest free unit, and does not follow {unfollowed}. The "
            "ceiling holds with or without."
        )


def not_followed(city: City) -> str:
    names = [f"policy {policy.id}" for policy in city.policies]
    return listing(names + ["the capacities"] * bool(city.capacities))
