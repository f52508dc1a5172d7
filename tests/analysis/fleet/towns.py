"""Tiny cities with a workload."""

import ecp_audit
from ecp_audit.analysis.fleet.audit import system_of
from ecp_audit.analysis.fleet.ceiling import Bounder
from ecp_audit.analysis.fleet.coverage import ceiling_of
from ecp_audit.analysis.fleet.replications import Experiment
from ecp_audit.analysis.fleet.simulation import Simulator
from ecp_audit.budget import Budget


def coverage(share, within=8, **keys):
    return {"id": "reach", "kind": "coverage", "within": within, "share": share, **keys}


def town(times, rate, share=0.9, *, demand=None, units=None, rules=None, load=None, **keys):
    """`times` has a row for each station s0, s1, ..., with its time to each zone z0, z1, ..."""
    zones = [each if isinstance(each, dict) else {"demand": each} for each in demand or [1]]
    city = {
        "zones": [{"id": f"z{n}", **zone} for n, zone in enumerate(zones)],
        "facilities": [
            {"id": f"s{n}", "units": k} for n, k in enumerate(units or [1] * len(times))
        ],
        "travel_times": {f"s{n}": row for n, row in enumerate(times)},
        "workload": {"calls_per_hour": rate, "busy_minutes": 45, **(load or {})},
        "rules": {"hard": [coverage(share)] if rules is None else rules},
    }
    return ecp_audit.load_city(city | keys)


def simulated(city, seed=0, level=0):
    system = system_of(city, None)
    return Experiment.conduct(Simulator(system), system.units, level, (seed,), Budget.start())


def ceiling(city):
    system = system_of(city, None)
    today = Bounder(system, system.units > 0, system.queues)
    return float(ceiling_of(today, system.targets[0], Budget.start()).value)
