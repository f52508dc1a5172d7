"""A loaded city in a few lines, for a person to hold against what they know."""

import numpy as np

from ecp_audit.load.notes import counted, quoted
from ecp_audit.schema.city import City
from ecp_audit.schema.times import scan
from ecp_audit.wording import listing, number, percent


def read_back(city: City) -> dict[str, str]:
    """Each line under its heading."""
    zones, total = city.zones, city.zones.demand.floats.sum()
    shares = [f"{g} {percent(c.floats.sum() / total, 1)}" for g, c in zones.group_demand.items()]
    return {
        "Demand": f"{number(total, 1)} in {counted(len(zones.ids), 'zone')}",
        "Groups": listing(shares, 12) or "none, so no gap between groups can be audited",
        "Sites": _sites(city),
        "Nearest": _nearest(city),
    }


def _sites(city: City) -> str:
    standing = [each for each in city.facilities if not each.candidate]
    text = f"{len(standing):,} open" + f" ({listing([f.id for f in standing])})" * bool(standing)
    if count := len(city.facilities) - len(standing):
        text += f", {counted(count, 'candidate')}"
    if standing and all(each.capacity is not None for each in standing):
        text += f"; room for {number(sum(each.capacity or 0 for each in standing), 1)}"
    return text


def _nearest(city: City) -> str:
    travel, demand = city.travel, city.zones.demand.floats
    is_open = np.array([not each.candidate for each in city.facilities])
    pairs = scan(travel.starts[:-1], travel.starts[1:], lambda _, p: is_open[travel.facilities[p]])
    if not len(served := np.flatnonzero((pairs >= 0) & (demand > 0))):
        return "no open site reaches anyone"
    served = served[np.argsort(travel.values[pairs[served]], kind="stable")]
    times, weights = travel.values[pairs[served]] * float(travel.scale), np.cumsum(demand[served])
    median = times[np.searchsorted(weights, weights[-1] / 2)]
    text = (
        f"typically {number(median, 1)} {city.unit}, at worst {number(times[-1], 1)} "
        f"({quoted(city.zones.ids[served[-1]])})"
    )
    cut_off = int(np.count_nonzero(demand > 0)) - len(served)
    return f"{text}; no route to {counted(cut_off, 'zone')}" if cut_off else text
