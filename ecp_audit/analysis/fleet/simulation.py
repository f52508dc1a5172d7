"""Nearest-free dispatch, simulated call by call.

When no unit is free, calls wait first come, first served. A call is therefore settled by the calls
before it alone: it takes the unit that comes free first. So there is no list of events, only the
time at which each unit is next free, as in the Kiefer–Wolfowitz recursion for many servers.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from heapq import heapreplace
from itertools import repeat
from math import inf

import numpy as np
from numpy.random import Generator

from ecp_audit.analysis.fleet.system import System, TimeLimit
from ecp_audit.budget import Budget, checkpoint
from ecp_audit.schema.column import Floats, Indices, Mask

Reply = tuple[list[float], float, int]
"""A station's heap of the times at which its units are free, its trip to a zone, and that pair."""

# A run is a warm-up and then four such parts, so a queue is seen to clear, or not, in the last two.
_PARTS = 4
# Calls drawn at once: their arrays stay in the cache, and the deadline is never far off.
_BATCH = 16_384
# Rough seconds for a call, and for each station that is tried when all near ones are busy.
_PER_CALL, _PER_STATION = 6e-7, 1e-7


@dataclass
class Run:
    """One run's sums after its warm-up. The first five are by zone, the next two by facility.

    `excess` is how much longer answered calls took than from the nearest station with a unit.
    A facility is `stuck` if it ends busy, and every call that it took in the second half waited.
    """

    calls: Floats
    answered: Floats
    excess: Floats
    blocked: Floats
    on_time: dict[TimeLimit, Floats]
    work: Floats
    stuck: Mask
    elapsed: float = 0.0

    @staticmethod
    def empty(system: System) -> "Run":
        zones, width = len(system.mix), len(system.units)
        calls, answered, excess, blocked = np.zeros((4, zones))
        on_time = {limit: np.zeros(zones) for limit in system.limits}
        return Run(
            calls, answered, excess, blocked, on_time, np.zeros(width), np.zeros(width, bool)
        )


@dataclass(frozen=True)
class _Calls:
    """`pairs` is -1 where nobody came. `stretch` is each trip over its mean, if trips vary."""

    zones: Indices
    pairs: Indices
    waits: Floats
    holds: Floats
    stretch: Floats | None


class Simulator:
    """It keeps each zone's replies from one placement to the next."""

    def __init__(self, system: System) -> None:
        self.system = system
        self._heaps: list[list[float]] = [[inf] for _ in system.units]
        pairs = system.nearby
        sizes = np.count_nonzero(pairs >= 0, axis=1)
        flat, ends = self._replies(pairs[pairs >= 0]), np.cumsum(sizes).tolist()
        self._near = np.empty(len(pairs), object)
        for zone, (size, end) in enumerate(zip(sizes.tolist(), ends, strict=True)):
            self._near[zone] = flat[end - size : end]
        self._is_cut = pairs.shape[1] < len(system.scenario.facilities)
        hourly = np.array(list(map(float, system.workload.calls_per_hour)))
        # The share of a day's or a week's calls that have come by the start of each hour.
        self._passed = np.append(0, hourly.cumsum()) / (hourly.sum() or 1)
        self._cycle = 60.0 * system.minute * len(hourly)

    def run(
        self, placement: Indices, calls: int, rng: Generator, phase: float, budget: Budget
    ) -> Run:
        """From an idle fleet, when `phase` of the day's or the week's calls have come."""
        for heap, units in zip(self._heaps, placement.tolist(), strict=True):
            heap[:] = [-inf] * units or [inf]
        system, found = self.system, Run.empty(self.system)
        nearest, facilities = system.nearest(placement), system.scenario.travel.facilities
        waited, prompt = np.zeros((2, len(placement)), bool)
        self._progress, start = phase, 0.0
        for part in range(1 + _PARTS):
            for size in _batches(calls // _PARTS):
                checkpoint()
                batch = self._serve(size, rng, budget)
                if part:
                    _count(system, batch, nearest, found)
                if part > _PARTS // 2:
                    waited[facilities[batch.pairs[batch.waits > 0]]] = True
                    prompt[facilities[batch.pairs[(batch.waits == 0) & (batch.pairs >= 0)]]] = True
            start = start if part else self._now
        found.stuck = waited & ~prompt & [heap[0] > self._now for heap in self._heaps]
        found.elapsed = self._now - start
        return found

    def _arrivals(self, size: int, rng: Generator) -> Floats:
        """A Poisson stream at the hourly rates, by inverting their running total."""
        per_cycle = float(self.system.rates.sum()) * self._cycle
        cycles: Floats = self._progress + rng.standard_exponential(size).cumsum() / per_cycle
        self._progress = float(cycles[-1])
        if len(self._passed) > 2:
            whole, hours = np.floor(cycles), np.linspace(0, 1, len(self._passed))
            cycles = whole + np.interp(cycles - whole, self._passed, hours)
        self._now = float(cycles[-1]) * self._cycle
        return cycles * self._cycle

    def _serve(self, size: int, rng: Generator, budget: Budget) -> _Calls:
        system = self.system
        arrivals = self._arrivals(size, rng)
        zones = np.repeat(system.scenario.every_zone, rng.multinomial(size, system.mix))
        rng.shuffle(zones)
        holds, stretch = np.full(size, float(system.busy_time)), None
        if variance := float(system.workload.busy_spread) ** 2:
            holds *= rng.gamma(1 / variance, variance, size)
        if sigma := system.travel_sigma:
            stretch = rng.lognormal(-(sigma**2) / 2, sigma, size)
        waits = np.zeros(size)
        sent: list[int] = []
        missed, queues, is_cut = 0, system.queues, self._is_cut
        wait_of, zone_of = waits.data, zones.data
        factors = repeat(1.0) if stretch is None else stretch.data
        calls = zip(arrivals.data, self._near[zones].tolist(), holds.data, factors, strict=False)
        for now, replies, hold, factor in calls:
            for heap, trip, pair in replies:
                if heap[0] <= now:
                    heapreplace(heap, now + hold + trip * factor)
                    sent.append(pair)
                    break
            else:
                missed += 1
                if is_cut:
                    replies = replies + self._farther(zone_of[len(sent)], replies[-1][2], now)
                heap, trip, pair = min(replies)
                if (begin := heap[0]) <= now:
                    begin = now
                elif queues and begin < inf:
                    wait_of[len(sent)] = begin - now
                else:
                    sent.append(-1)
                    continue
                heapreplace(heap, begin + hold + trip * factor)
                sent.append(pair)
        budget.spend(_PER_CALL * size + _PER_STATION * missed * (len(self._heaps) + 100 * is_cut))
        return _Calls(zones, np.fromiter(sent, np.intp, size), waits, holds, stretch)

    def _farther(self, zone: int, last: int, now: float) -> list[Reply]:
        """Past a zone's pair `last`: the nearest that is free, or else the first to come free."""
        scenario = self.system.scenario
        stop = scenario.travel.starts[scenario.zones[zone] + 1]
        free = [self._heaps[at][0] for at in scenario.travel.facilities[last + 1 : stop].tolist()]
        soonest = max(now, min(free, default=inf))
        first = next((at for at, time in enumerate(free) if time <= soonest), None)
        return [] if first is None else self._replies(np.array([last + 1 + first]))

    def _replies(self, pairs: Indices) -> list[Reply]:
        heaps = map(self._heaps.__getitem__, self.system.scenario.facilities_of(pairs).tolist())
        return list(zip(heaps, self.system.trips(pairs).tolist(), pairs.tolist(), strict=True))


def _batches(calls: int) -> Iterator[int]:
    return (min(_BATCH, calls - done) for done in range(0, calls, _BATCH))


def _count(system: System, calls: _Calls, nearest: Indices, run: Run) -> None:
    zones, pairs, waits, stretch = calls.zones, calls.pairs, calls.waits, calls.stretch
    holds, count = calls.holds, len(nearest)
    run.calls += (arrived := np.bincount(zones, minlength=count))
    if not (came := pairs >= 0).all():
        zones, pairs, waits, holds = zones[came], pairs[came], waits[came], holds[came]
        stretch = None if stretch is None else stretch[came]
    answered, late = np.bincount(zones, minlength=count), waits > 0
    run.answered += answered
    run.blocked += np.bincount(zones[late], minlength=count) + (arrived - answered) * (nearest >= 0)
    trips = system.trips(pairs)
    run.excess += np.bincount(zones, waits + trips, count) - answered * system.trips(nearest)
    driven = trips if stretch is None else trips * stretch
    run.work += np.bincount(system.scenario.facilities_of(pairs), holds + driven, len(run.work))
    for limit, stops in system.limits.items():
        if limit.detour:
            room = float(limit.time) + system.trips(system.scenario.nearest)[zones]
            in_time = waits + trips <= room
        else:
            in_time = waits + driven <= float(limit.time - system.scenario.city.delay)
        if stretch is None or limit.detour:
            # A call that did not wait may be exactly on the limit, which floats cannot tell.
            in_time = (pairs < stops[zones]) & (in_time | ~late)
        run.on_time[limit] += np.bincount(zones, in_time, count)
