"""Nearly the best prices for many capacities, by entropic smoothing (Nesterov, 2005).

Each zone is spread over its options with odds exp(−priced time ÷ blur), which makes the bound a
smooth function of the prices. Newton's method follows its maximum as the blur shrinks. The simplex
method, which would take minutes from a cold start, then has only near ties left to settle.
"""

import numpy as np

from ecp_audit.budget import Budget
from ecp_audit.schema.column import Floats, Indices
from ecp_audit.solve.dual.pricing import PricingProblem

# In units of the mean time. Each is close enough to the last for a few steps to converge.
_BLURS = (1.0, 0.3, 0.1, 0.03, 0.01, 0.004)
LAST_BLUR = _BLURS[-1]
# Of Newton's method and of its line search. The simplex method mends what is left.
_MOST_STEPS = 12


def warm_prices(pricing: PricingProblem, ceilings: Floats, budget: Budget) -> Floats:
    """Prices below these ceilings. Some press against theirs if the problem cannot be met."""
    prices = np.full(len(pricing.limits), 0.1)
    for blur in _BLURS:
        # Logarithmic barriers keep prices in range, and stand for room left or overflow.
        barrier = blur * float(pricing.demand.mean())
        value = (
            _smoothed(pricing, prices, blur) - barrier * np.log(prices * (ceilings - prices)).sum()
        )
        for _ in range(_MOST_STEPS):
            if budget.expired:
                return prices
            # Steps are relative changes of price, which keeps the system well conditioned.
            slope, curvature = _derivatives(pricing, prices, blur)
            squeeze = prices / (ceilings - prices)
            slope = slope * prices + barrier * (squeeze - 1)
            curvature = curvature * np.outer(prices, prices)
            damping = barrier * (1 + squeeze**2) + np.maximum(slope, -slope * squeeze)
            step = -np.linalg.solve(curvature + np.diag(damping), slope)
            if -(slope @ step) < barrier * len(prices) / 10:
                break
            for length in 0.4 ** np.arange(_MOST_STEPS):
                trial = prices * np.clip(
                    1 + length * step, 0.05, np.minimum(20, 1 + 0.95 / squeeze)
                )
                lower = (
                    _smoothed(pricing, trial, blur)
                    - barrier * np.log(trial * (ceilings - trial)).sum()
                )
                if lower < value:
                    prices, value = trial, lower
                    break
            else:
                break
    return prices


def _odds(matrix: Floats, scales: Floats) -> tuple[Floats, Floats]:
    """Each pair's odds against its zone's cheapest, and that cheapest cost. Spoils the matrix."""
    least = matrix.min(axis=1)
    matrix -= least[:, None]
    matrix *= (-1 / scales)[:, None]
    # Tiny odds would only slow the arithmetic down.
    odds = np.exp(np.maximum(matrix, -35, out=matrix), out=matrix)
    return odds, least


def _smoothed(pricing: PricingProblem, prices: Floats, blur: float) -> float:
    """Minus the smoothed bound."""
    value = float(prices @ pricing.limits)
    for block, matrix in pricing.priced(prices, 1):
        odds, least = _odds(matrix, scales := blur * pricing.demand[block.zones])
        value += float(scales @ np.log(odds.sum(axis=1)) - least.sum())
    return value


def _derivatives(pricing: PricingProblem, prices: Floats, blur: float) -> tuple[Floats, Floats]:
    """The room left under each limit on average, and how fast it changes with each price."""
    count, width = len(pricing.statistics), len(pricing.limited) + 1
    totals, spread = np.zeros(count + width), np.zeros((count + width, count + width))
    measures = [statistic.measure for statistic in pricing.statistics]
    # The last column stands for every facility that has no capacity.
    column_of = np.where(pricing.capacity_of < 0, width - 1, pricing.capacity_of - pricing.rows)
    shared = np.zeros((width, width))
    for block, matrix in pricing.priced(prices, 1):
        demand, shares = pricing.demand[block.zones], pricing.shares[:, block.zones]
        cells = column_of.take(block.slots) + width * np.arange(len(demand))[:, None]

        def by_column(values: Floats, cells: Indices = cells) -> Floats:
            sums = np.bincount(cells.ravel(), values.ravel(), len(cells) * width)
            return sums.reshape(-1, width).astype(np.float64, copy=False)

        chances = _odds(matrix, blur * demand)[0]
        chances /= chances.sum(axis=1, keepdims=True)
        loads = by_column(chances)
        totals[count:] += demand @ loads
        # One product in single precision is most of the work.
        unsure = np.flatnonzero(loads.max(axis=1) < 1 - 1e-5)
        weighted = (loads[unsure] * np.sqrt(demand[unsure])[:, None]).astype(np.float32)
        shared += weighted.T @ weighted
        offsets, pulls = {}, {}
        for measure in dict.fromkeys(measures):
            values = np.where(block.inside, block.measured(measure), 0.0)
            means = np.einsum("ij,ij->i", chances, values)
            offsets[measure] = values - means[:, None]
            pulls[measure] = chances * offsets[measure]
            mine = np.flatnonzero([measure == other for other in measures])
            totals[mine] += shares[mine] @ means
            spread[mine, count:] += shares[mine] @ by_column(pulls[measure])
            for other in offsets:
                theirs = np.flatnonzero([other == each for each in measures])
                joint = np.einsum("ij,ij->i", pulls[measure], offsets[other]) / demand
                spread[np.ix_(mine, theirs)] += (shares[mine] * joint) @ shares[theirs].T
                spread[np.ix_(theirs, mine)] = spread[np.ix_(mine, theirs)].T
    # Whatever the rounding, the rows of that product must sum to zero.
    spread[count:, count:] = np.diag(shared.sum(axis=1)) - shared
    spread[count:, :count] = spread[:count, count:].T
    mixing = np.zeros((len(prices), count + width))
    mixing[: pricing.rows, :count] = pricing.factors
    mixing[pricing.rows :, count:-1] = np.eye(width - 1)
    return pricing.limits - mixing @ totals, mixing @ spread @ mixing.T / blur
