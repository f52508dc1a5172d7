"""Maximum-entropy prices (Jaynes, 1957): a random assignment meets the core's limits on average.

Each zone picks an option with odds exp(−priced cost ÷ temperature), and each constraint leaves an
exponential slack with mean temperature ÷ price. Newton's method finds the prices at which the
expected totals and slacks add up to the limits. They steer the beam search.
"""

import numpy as np

from ecp_audit.schema.column import Floats
from ecp_audit.solve.search.core import Core

# The prices only steer, so a small Newton decrement is close enough, and the cap is seldom met.
_MOST_STEPS, _CLOSE_ENOUGH = 30, 0.05
# Prices run away past this when the core cannot meet the limits even on average.
_RUNAWAY = 1e9


def smoothed_prices(core: Core, temperature: float) -> tuple[Floats, Floats]:
    """The prices, divided by the temperature, and each pair's probability under them."""
    costs, changes, room = core.costs / temperature, core.changes, core.room
    reach = np.abs(changes).max(axis=0)
    prices = np.maximum(core.prices / temperature, 1 / (np.abs(room) + reach))

    def evaluate(prices: Floats) -> tuple[float, Floats]:
        priced = costs + changes @ prices
        least = np.minimum.reduceat(priced, core.starts)
        odds = np.exp(np.repeat(least, core.sizes) - priced)
        totals = np.add.reduceat(odds, core.starts)
        value = (np.log(totals) - least).sum() + prices @ room - np.log(prices).sum()
        return float(value), odds / np.repeat(totals, core.sizes)

    value, chances = evaluate(prices)
    for _ in range(_MOST_STEPS):
        weighted = chances[:, None] * changes
        means = np.add.reduceat(weighted, core.starts)
        # Working in relative changes of price keeps the system well conditioned.
        slope = (room - means.sum(axis=0)) * prices - 1
        spread = (weighted.T @ changes - means.T @ means) * np.outer(prices, prices)
        spread[np.diag_indices_from(spread)] += 1 + 1e-12 * np.abs(spread).max()
        step = -np.linalg.solve(spread, slope)
        if -(slope @ step) < _CLOSE_ENOUGH or prices.max() > _RUNAWAY / temperature:
            break
        length = min(1.0, 0.9 / max(-step.min(), 1e-9), 100 / max(step.max(), 1e-9))
        for _ in range(_MOST_STEPS):
            trial = evaluate(prices * (1 + length * step))
            if trial[0] < value + 0.1 * length * (slope @ step):
                break
            length /= 3
        else:
            break
        prices, (value, chances) = prices * (1 + length * step), trial
    return prices, chances
