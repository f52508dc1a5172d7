"""Nearest dispatch as a polynomial in the closed sites (Hammer, 1968), one term for each set.

A zone's value is its first entry's, plus a step for each prefix of its list that is wholly closed.
Zones share prefixes (Cornuéjols, Nemhauser and Wolsey, 1980), so there are few terms.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from ecp_audit.budget import checkpoint
from ecp_audit.schema.column import Floats, Indices
from ecp_audit.solve.siting.mip import Mip
from ecp_audit.solve.siting.rankings import Rankings
from ecp_audit.solve.siting.tabu import Landscape


class Prefixes:
    """Each prefix is its `parent` and one more `site`. The first `count` are the single sites."""

    def __init__(self, states: Sequence[Rankings]) -> None:
        self.count = count = states[0].count
        singles = np.arange(count)
        # A set is known by the sum of its sites' random keys. Of the 100,000 sets that are ever
        # searched, two share a sum with a chance of 3e-10.
        keys = np.random.default_rng(0).integers(0, 2**64, count + 1, dtype=np.uint64)
        sums, sites, sizes = [keys[:count]], [singles], [np.ones(count, dtype=np.intp)]
        for rankings in states:
            checkpoint()
            inner, first = rankings.inner, rankings.starts[rankings.zones[rankings.inner]]
            running = np.append(np.uint64(0), np.cumsum(keys[rankings.sites]))
            sums.append(running[inner + 1] - running[first])
            sites.append(rankings.sites[inner])
            sizes.append(inner + 1 - first)
        _, seen, same = np.unique(np.concatenate(sums), return_index=True, return_inverse=True)
        same, seen = np.argsort(np.argsort(seen))[same], np.sort(seen)
        self.site: Indices = np.concatenate(sites)[seen]
        self.parent: Indices = same[seen - 1]
        self._sizes = np.concatenate(sizes)[seen]
        parts = np.split(same, np.cumsum([len(each) for each in sums]))
        self._ending_at = dict(zip(states, parts[1:], strict=False))

    def __len__(self) -> int:
        return len(self.site)

    def terms(self, rankings: Rankings, values: Floats) -> Floats:
        """The sum of the chosen entries' values, as a factor for each prefix, then a constant."""
        steps = values[rankings.inner + 1] - values[rankings.inner]
        factors = np.bincount(self._ending_at[rankings], steps, len(self))
        return np.append(factors, values[rankings.starts].sum())

    @cached_property
    def outside(self) -> Floats:
        """For each prefix and site, 0 if the site is in it and 1 if not."""
        outside = np.ones((len(self), self.count))
        for size in range(1, int(self._sizes.max(initial=0)) + 1):
            level = np.flatnonzero(self._sizes == size)
            if size > 1:
                outside[level] = outside[self.parent[level]]
            outside[level, self.site[level]] = 0
        return outside

    def linearised(self, exactly: bool) -> Mip:
        """A variable for each prefix, 1 if it is closed. Unless `exactly`, it may be 1 anyway."""
        mip = Mip()
        mip.add_variables(self.count, whole=True)
        longer = mip.add_variables(len(self) - self.count, whole=False)
        parts = self.parent[longer], self.site[longer]
        mip.add_logic([(parts[0], 1), (parts[1], 1), (longer, -1)], 1)
        for part in parts if exactly else ():
            mip.add_logic([(longer, 1), (part, -1)], 0)
        return mip

    def tabulate(self, states: Sequence[Landscape]) -> tuple[Floats, Floats, Floats]:
        """The terms of some sums, and two mixes of those: to keep at most 0, and to minimise.

        The last sum is the constant 1.
        """
        one = np.append(np.zeros(len(self)), 1)
        sums: list[Floats] = []
        blocks = []
        for state in states:
            blocks.append((len(sums), state.mix[: state.hard], state.limits[: state.hard]))
            sums += [self.terms(state.rankings, values) for values in state.values]
        for load, capacity in (each for state in states for each in self._loads(state.rankings)):
            blocks.append((len(sums), np.ones((1, 1)), np.array([capacity])))
            sums.append(load)
        aims = len(states[0].limits) - states[0].hard
        blocks.append((0, states[0].mix[-aims:], states[0].limits[-aims:]))
        mix = np.vstack(
            [
                np.c_[np.pad(part, [(0, 0), (at, len(sums) - at - part.shape[1])]), -limits]
                for at, part, limits in blocks
            ]
        )
        return np.array([*sums, one]), mix[:-aims], mix[-aims:]

    def _loads(self, rankings: Rankings) -> Iterator[tuple[Floats, float]]:
        """A zone with a tie has a choice, so it is left out: these loads are never too high."""
        scenario, capacities = rankings.problem.scenario, rankings.problem.capacities
        if capacities:
            demand = scenario.demand.floats[rankings.zones] * ~(rankings.tied | rankings.barred)
            facilities = scenario.facilities_of(rankings.pairs)
            for facility, capacity in capacities.items():
                checkpoint()
                if (load := demand * (facilities == facility)).sum() > capacity:
                    yield self.terms(rankings, load), float(capacity)
