"""Beam search (Lowerre, 1976) for a good assignment of the core. It proves nothing.

Zones are decided one at a time, those that move the totals most first. A partial assignment is
ranked by its priced cost so far plus how unlikely the undecided zones are to make up the rest of
each limit, taking their total to be normally distributed. So the search steers for several limits
at once, where rounding or swapping would fix one and break another.
"""

import numpy as np

from ecp_audit.budget import Budget
from ecp_audit.schema.column import Indices
from ecp_audit.solve.search.core import Core, Trail, after
from ecp_audit.solve.search.smoothing import smoothed_prices


def beam_search(core: Core, temperature: float, width: int, budget: Budget) -> Indices | None:
    """The cheapest assignment found that meets the core's limits in floats."""
    if not len(core.zones) or not len(core.room):
        return None
    prices, chances = smoothed_prices(core, temperature)
    # In these units each constraint's slack has mean and variance 1, and costs 1 a unit.
    changes, room = core.changes * prices, core.room * prices
    priced = core.costs / temperature + changes.sum(axis=1)
    means = np.add.reduceat(chances[:, None] * changes, core.starts)
    offsets = changes - np.repeat(means, core.sizes, axis=0)
    spreads = offsets * np.sqrt(chances)[:, None]
    order = np.argsort(-np.add.reduceat((spreads**2).sum(axis=1), core.starts), kind="stable")
    lowest = np.minimum.reduceat(changes, core.starts)
    # Row k of these speaks of the zones after the k-th.
    later_means, later_lowest = (after(values[order]) for values in (means, lowest))
    later_moves = after(np.add.reduceat(changes != 0, core.starts)[order])
    covariance = spreads.T @ spreads
    slack_variance = 1 + 1e-12 * covariance.max()

    left, scores = room[None, :], np.zeros(1)
    trail = Trail(core)
    for step, zone in enumerate(order.tolist()):
        if budget.expired:
            return None
        pairs = core.options_of(zone)
        covariance = covariance - spreads[pairs].T @ spreads[pairs]
        is_open = later_moves[step] > 0
        inner = covariance[is_open][:, is_open]
        inner[np.diag_indices_from(inner)] += slack_variance
        precision = np.linalg.inv(inner)
        missing, moves = left[:, is_open] - (later_means[step, is_open] + 1), changes[pairs]
        pulled = missing @ precision
        own = ((moves[:, is_open] @ precision) * moves[:, is_open]).sum(axis=1) / 2
        own += priced[pairs] - moves[:, ~is_open].sum(axis=1)
        ranks = (scores + (pulled * missing).sum(axis=1) / 2 + left[:, ~is_open].sum(axis=1))[
            :, None
        ]
        ranks = ranks + own - pulled @ moves[:, is_open].T
        spare = left - later_lowest[step]
        for row in np.flatnonzero(moves.max(axis=0) > spare.min(axis=0)).tolist():
            ranks[spare[:, row, None] < moves[:, row]] = np.inf
        ranks = ranks.ravel()
        kept = (
            np.argpartition(ranks, width)[:width] if len(ranks) > width else np.arange(len(ranks))
        )
        kept = kept[ranks[kept] < np.inf]
        if not len(kept):
            return None
        parents, options = np.divmod(kept, len(moves))
        left, scores = left[parents] - moves[options], scores[parents] + priced[pairs][options]
        trail.add(parents, options + pairs.start)

    return trail.assignment(int((scores + left.sum(axis=1)).argmin()))
