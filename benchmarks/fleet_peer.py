"""Nearest-free dispatch as a plain SimPy model: a process for each call, and a queue."""

import random
from collections import deque
from itertools import accumulate

import numpy as np

from benchmarks.peers.protocol import Stopwatch, answer, receive


def simulate(task: dict, times: list[list[float]], demand: list[float], seed: int) -> float:
    """One run's share of calls on time. Every station has one unit and reaches every zone."""
    import simpy

    env, rng = simpy.Environment(), random.Random(seed)
    zones, weights = range(len(demand)), list(accumulate(demand))
    order, free, waiting, on_time = task["order"], [True] * len(times[0]), deque(), []

    def call(zone: int):
        received = env.now
        station = next((each for each in order[zone] if free[each]), None)
        if station is None:
            waiting.append(turn := env.event())
            station = yield turn
        free[station] = False
        yield env.timeout(times[zone][station])
        on_time.append(env.now - received <= task["within"] + 1e-6)
        yield env.timeout(task["busy"])
        if waiting:
            waiting.popleft().succeed(station)
        else:
            free[station] = True

    def source():
        for _ in range(task["warm_up"] + task["calls"]):
            yield env.timeout(rng.expovariate(task["rate"]))
            env.process(call(rng.choices(zones, cum_weights=weights)[0]))

    env.process(source())
    env.run()
    return sum(on_time[task["warm_up"] :]) / task["calls"]


def main() -> None:
    task, arrays = receive()
    import simpy  # noqa: F401  Its import is not on the clock.

    with Stopwatch() as watch:
        task["order"] = np.argsort(arrays["times"], kind="stable").tolist()
        times, demand = arrays["times"].tolist(), arrays["demand"].tolist()
        shares = [simulate(task, times, demand, seed) for seed in range(task["runs"])]
    answer(watch, True, note=f"{np.mean(shares):.2%} on time")


if __name__ == "__main__":
    main()
