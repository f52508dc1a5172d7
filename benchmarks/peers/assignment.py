"""The full assignment model as plain arrays, from which each peer builds its own."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from benchmarks.peers.protocol import Stopwatch, answer, receive

# How far past a limit, in minutes or as a share of a capacity, float arithmetic may go.
SLACK = 1e-5
# For solvers that take only integers: a mean is counted in these parts of a minute.
PARTS_PER_MINUTE = 10**7


@dataclass(frozen=True)
class Task:
    """One binary variable for each pair with a finite time, numbered zone by zone.

    `people` has a row per group. `capacity` is empty if there are no capacities. `max_time` is
    for peers that look for a conflict: the pairs beyond it stay, so that it can take the blame.
    """

    times: np.ndarray
    demand: np.ndarray
    people: np.ndarray
    capacity: np.ndarray
    max_gap: float | None = None
    max_time: float | None = None
    gap: float = 0
    limit: float = 0

    @classmethod
    def received(cls) -> Self:
        task, arrays = receive()
        return cls(**task, **arrays)

    def packed(self) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        arrays = {key: getattr(self, key) for key in ("times", "demand", "people", "capacity")}
        return {key: getattr(self, key) for key in ("max_gap", "max_time", "gap")}, arrays

    @cached_property
    def zone(self) -> np.ndarray:
        return np.nonzero(np.isfinite(self.times))[0]

    @cached_property
    def facility(self) -> np.ndarray:
        return np.nonzero(np.isfinite(self.times))[1]

    @cached_property
    def time(self) -> np.ndarray:
        return self.times[self.zone, self.facility]

    @property
    def size(self) -> int:
        return len(self.demand)

    def zone_pairs(self) -> list[np.ndarray]:
        return np.split(np.arange(len(self.zone)), np.flatnonzero(np.diff(self.zone)) + 1)

    def timely_pairs(self) -> list[np.ndarray]:
        return [pairs[self.time[pairs] <= self.max_time] for pairs in self.zone_pairs()]

    def loads(self) -> Iterator[tuple[np.ndarray, np.ndarray, float]]:
        """For each facility with a capacity: its pairs, their demand, and that capacity."""
        for facility, capacity in enumerate(self.capacity.tolist()):
            pairs = np.flatnonzero(self.facility == facility)
            yield pairs, self.demand[self.zone[pairs]], capacity

    def scaled_mean(self, weights: np.ndarray) -> np.ndarray:
        """Coefficients that sum to `size` times a mean, so each is about the size of a time."""
        return (weights / weights.mean())[self.zone] * self.time

    def whole_mean(self, weights: np.ndarray) -> list[int]:
        """Coefficients that sum to a mean in PARTS_PER_MINUTE."""
        parts = self.scaled_mean(weights) * (PARTS_PER_MINUTE / self.size)
        return np.rint(parts).astype(np.int64).tolist()

    def checked_mean(self, facilities: np.ndarray) -> float:
        """The mean of an allocation. Raises ValueError if it breaks a limit."""
        times = self.times[np.arange(self.size), facilities]
        spread = np.ptp(self.people @ times / self.people.sum(axis=1))
        if self.max_gap is not None and spread > self.max_gap + SLACK:
            raise ValueError(f"the groups are {spread} apart, against a limit of {self.max_gap}")
        loads = np.bincount(facilities, self.demand, len(self.capacity))
        if len(self.capacity) and (loads > self.capacity * (1 + SLACK)).any():
            raise ValueError("a facility is over its capacity")
        return float(self.demand @ times / self.demand.sum())

    def report(self, watch: Stopwatch, finished: bool, values: Any, bound: float) -> None:
        """`values` has each variable's value, or is None if no allocation was found."""
        if values is None:
            answer(watch, False)
            return
        chosen = self.facility[np.asarray(values)[: len(self.zone)] > 0.5]
        answer(watch, finished, value=self.checked_mean(chosen), bound=max(0.0, bound))
