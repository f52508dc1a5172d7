"""Races on optimisation: one point of the frontier, a whole frontier, and capacities."""

import time
from dataclasses import replace
from fractions import Fraction
from functools import partial

import numpy as np

import ecp_audit
from benchmarks.cities import synthetic_city
from benchmarks.harness import ROOT, Bench, Peer, Timing, median_run, run_peer
from benchmarks.peers.assignment import Task
from ecp_audit.budget import DEFAULT_GAP, Budget
from ecp_audit.model.problem import Problem
from ecp_audit.model.scenario import Scenario
from ecp_audit.schema.city import City
from ecp_audit.schema.rules import DemographicParity, RuleSet
from ecp_audit.solve.engine import minimise_mean
from ecp_audit.solve.outcome import Feasible

OPTIMISERS = {"HiGHS": "highs", "SCIP": "scip", "CP-SAT": "cpsat"}
PAPER_SIZES = [(25, 8), (50, 12), (100, 20), (200, 30)]
REAL_POINTS = [
    ("austin", "Austin", "0.5", DEFAULT_GAP),
    ("austin", "Austin", "0.25", 5e-4),
    ("austin", "Austin", "0.1", DEFAULT_GAP),
    ("washington-dc", "Washington, DC", "0.5", DEFAULT_GAP),
]
FRONTIER_POINTS = 20
# A frontier passes through the hardest of REAL_POINTS, so it is held to that one's gap.
FRONTIER_GAP = 5e-4


def points(bench: Bench) -> None:
    for folder, name, limit, gap in REAL_POINTS:
        if path := bench.real_city(folder):
            _race_point(bench, name, ecp_audit.load_city(path), Fraction(limit), gap, target=30)
    city = synthetic_city(2000, 100)
    _race_point(bench, "2,000 × 100", city, half_the_gap(city), DEFAULT_GAP, target=30)


def small(bench: Bench) -> None:
    for zones, facilities in PAPER_SIZES:
        city = synthetic_city(zones, facilities)
        name = f"{zones} × {facilities}"
        _race_point(bench, name, city, half_the_gap(city), DEFAULT_GAP, target=1)


def capacities(bench: Bench) -> None:
    city = synthetic_city(1000, 40, capacity=1.1)
    _race_point(bench, "1,000 × 40, capacities 110%", city, half_the_gap(city), 1e-3, target=3)


def frontier(bench: Bench) -> None:
    """Our whole frontier against the peers' one point, timed already if `points` has run."""
    if not (path := bench.real_city("austin")):
        return
    city, limit = ecp_audit.load_city(path), Fraction("0.5")
    one_point = _case("Austin", limit, DEFAULT_GAP)
    known = [race.peers for race in bench.races if race.case == one_point]
    task = replace(as_arrays(city), max_gap=float(limit), gap=DEFAULT_GAP)
    theirs = known[0] if known else bench.run_peers(peers(OPTIMISERS, task))
    case = f"Austin, {FRONTIER_POINTS} points against a peer's one at limit 0.5"
    bench.record(case, median_run(_our_frontier, city), theirs, target=1)


def as_arrays(city: City) -> Task:
    """The inhabited zones and existing facilities of a city with no delay and no policy."""
    inhabited = city.zones.demand.floats > 0
    existing = [not facility.candidate for facility in city.facilities]
    stated = [f.capacity for f in city.facilities if not f.candidate and f.capacity is not None]
    return Task(
        times=city.travel.matrix()[np.ix_(inhabited, existing)] * float(city.travel.scale),
        demand=city.zones.demand.floats[inhabited],
        people=np.array([group.floats[inhabited] for group in city.zones.group_demand.values()]),
        capacity=np.array(stated, dtype=float),
    )


def half_the_gap(city: City) -> Fraction:
    """Half of the gap between groups under nearest dispatch, to two decimals."""
    task = as_arrays(city)
    means = task.people @ task.times.min(axis=1) / task.people.sum(axis=1)
    return Fraction(f"{np.ptp(means) / 2:.2f}")


def peers(modules: dict[str, str], task: Task) -> dict[str, Peer]:
    folder = ROOT / "benchmarks" / "peers"
    return {
        name: partial(run_peer, folder / f"{module}.py", *task.packed())
        for name, module in modules.items()
    }


def _case(name: str, limit: Fraction, gap: float) -> str:
    return f"{name}, limit {float(limit):g}, gap {gap:g}"


def _race_point(
    bench: Bench, name: str, city: City, limit: Fraction, gap: float, target: float
) -> None:
    city = replace(city, rules=RuleSet(hard=(DemographicParity(id="parity", max_gap=limit),)))
    task = replace(as_arrays(city), max_gap=float(limit), gap=gap)
    ours = partial(_our_point, city, task, bench.peer_limit)
    bench.race(_case(name, limit, gap), ours, peers(OPTIMISERS, task), target)


def _our_point(city: City, task: Task, time_limit: float) -> Timing:
    start = time.perf_counter()
    problem = Problem.of(Scenario.of(city, city.state()))
    outcome = minimise_mean(problem, Budget.start(time_limit, task.gap))
    seconds = time.perf_counter() - start
    if not isinstance(outcome, Feasible):
        return Timing(seconds, False, note=type(outcome).__name__.lower())
    finished = outcome.gap <= task.gap
    mean = task.checked_mean(
        np.searchsorted(problem.scenario.facilities, outcome.assignment.facilities)
    )
    note = "" if finished else f"gap {outcome.gap:.1e}"
    return Timing(seconds, finished, mean, outcome.bound, note=note)


def _our_frontier(city: City) -> Timing:
    start = time.perf_counter()
    found = ecp_audit.pareto(city)
    seconds = time.perf_counter() - start
    widest = max((point.optimality_gap for point in found.points), default=1)
    finished = len(found.points) >= FRONTIER_POINTS and widest <= FRONTIER_GAP
    return Timing(seconds, finished, note=f"{len(found.points)} points, widest gap {widest:.1e}")
