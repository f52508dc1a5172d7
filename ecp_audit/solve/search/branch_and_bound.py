"""Breadth-first branch and bound (Land and Doig, 1960) over the core, with Lagrangian bounds.

Any prices give a lower bound on every completion of a partial assignment. A fan of prices around
the best ones, with the undecided zones' cheapest costs added up in advance, bounds thousands of
nodes in one array operation. With few binding constraints that is nearly as tight as an LP each.
"""

from dataclasses import dataclass

import numpy as np

from ecp_audit.budget import Budget
from ecp_audit.schema.column import Floats, Indices
from ecp_audit.solve.search.core import Core, Trail, after

# The fan's distances from the best prices: deep nodes need far ones, and shallow nodes near ones.
_SPREADS = (0.004, 0.012, 0.035, 0.1, 0.25, 0.6, 2.0, 20.0)
# Directions for each binding constraint after the first. More cost more than they prune.
_DIRECTIONS = 12
# The two rows of an equality cancel. A direction with under this share of its rows' effect is one
# of those, and would only give prices too large to bound anything.
_CANCELLED = 1e-9
# Children bounded at once, which keeps their fans in the cache.
_BATCH = 1 << 9
# In cells, for each node of width. It ends a search that has too many levels to finish.
_WORK_PER_NODE = 400_000


@dataclass(frozen=True)
class Branched:
    """The best assignment below the incumbent, if any. None of the core costs under `bound`."""

    pairs: Indices | None
    bound: float


def branch(core: Core, incumbent: float, slack: float, width: int, budget: Budget) -> Branched:
    """Search for a cost more than `slack` below the incumbent's. Costs are relative to the base.

    A level keeps its `width` best nodes. The bound allows for those that it drops.
    """
    fan = _fan(core)
    priced = core.costs[:, None] + core.changes @ fan.T
    sizes = np.maximum.reduceat(np.abs(core.changes @ core.prices), core.starts)
    order = np.argsort(-sizes, kind="stable")
    later = after(np.minimum.reduceat(priced, core.starts)[order])
    later_lowest = after(np.minimum.reduceat(core.changes, core.starts)[order])

    left, costs, bound, best = core.room[None, :], np.zeros(1), np.inf, None
    trail, floors, work = Trail(core), np.array([-np.inf]), 0
    for step, zone in enumerate(order.tolist()):
        if budget.expired or work > _WORK_PER_NODE * width:
            return Branched(best, min(bound, incumbent, float(floors.min())))
        pairs = core.options_of(zone)
        nodes = costs[:, None] - left @ fan.T + later[step]
        work += nodes.size * (pairs.stop - pairs.start)
        parents, options, floors, cut = _children(nodes, priced[pairs], incumbent - slack)
        options += pairs.start
        spare = left[parents] - core.changes[options]
        possible = np.flatnonzero((spare >= later_lowest[step]).all(axis=1))
        if len(possible) > width:
            possible = possible[np.argpartition(floors[possible], width)]
            cut, possible = min(cut, floors[possible[width]]), possible[:width]
        bound = min(bound, cut)
        if not len(possible):
            break
        parents, options, left = parents[possible], options[possible], spare[possible]
        costs = costs[parents] + core.costs[options]
        trail.add(parents, options)
        # A node is itself an assignment if the undecided zones can stay as they are.
        finished = np.where((left >= 0).all(axis=1), costs, np.inf)
        if finished.min() < incumbent:
            incumbent, best = float(finished.min()), trail.assignment(int(finished.argmin()))
    return Branched(best, min(bound, incumbent))


def _children(
    nodes: Floats, options: Floats, cutoff: float
) -> tuple[Indices, Indices, Floats, float]:
    """The (node, option) pairs whose bound is below the cutoff, and the least bound of the rest."""
    # The first prices are the best ones, and alone rule out most children.
    floors = nodes[:, :1] + options[:, 0]
    parents, chosen = np.nonzero(floors < cutoff)
    for start in range(0, len(parents), _BATCH):
        batch = parents[start : start + _BATCH], chosen[start : start + _BATCH]
        bounds = nodes[batch[0]]
        bounds += options[batch[1]]
        floors[batch] = bounds.max(axis=1)
    alive = floors < cutoff
    parents, chosen = np.nonzero(alive)
    return parents, chosen, floors[alive], float(floors.min(where=~alive, initial=np.inf))


def _fan(core: Core) -> Floats:
    """The best prices, then others at several distances from them in many directions."""
    prices, count = core.prices, len(core.prices)
    binding = np.flatnonzero(prices > 0)
    directions = np.zeros((_DIRECTIONS * max(0, len(binding) - 1) + 2, count))
    directions[:, binding] = _spokes(len(directions), core.changes[:, binding])
    others = np.eye(count)[prices <= 0]
    scale = np.abs(core.costs).sum() + np.abs(core.changes @ prices).sum()

    def steps(directions: Floats, spreads: tuple[float, ...]) -> list[Floats]:
        effects = 2 * np.abs(core.changes @ directions.T).sum(axis=0)
        useful = effects > _CANCELLED * np.abs(directions) @ np.abs(core.changes).sum(axis=0)
        units = directions[useful] * (scale / effects[useful, None])
        return [prices + spread * units for spread in spreads]

    fan = [prices[None, :], *steps(directions, _SPREADS), *steps(others, _SPREADS[2::2])]
    return np.maximum(0, np.concatenate(fan))


def _spokes(count: int, changes: Floats) -> Floats:
    """Directions spread evenly in their effect, which matters as parity rows are much alike."""
    size = changes.shape[1]
    if size <= 2:
        angles = np.arange(count) * (2 * np.pi / count)
        spokes = np.column_stack([np.cos(angles), np.sin(angles)])[:, :size]
    else:
        spokes = np.random.default_rng(0).normal(size=(count, size))
    unit = changes / np.maximum(np.linalg.norm(changes, axis=1, keepdims=True), 1e-300)
    values, vectors = np.linalg.eigh(unit.T @ unit)
    even: Floats = spokes / np.sqrt(np.maximum(values, 0) + 1e-6 * values.sum() + 1e-12) @ vectors.T
    return even
