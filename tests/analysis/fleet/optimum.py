"""The best share of calls on time in a tiny city, from the LP of a Markov decision process.

Jobs are exponential. A call may be sent a free unit, be lined up behind a busy one, or be put off
and so be late. Calls put off are lost, or else started whenever the policy likes, from a backlog
that is never empty. A unit's state is its jobs, by zone: none, one, or one and another waiting.
"""

import math
from collections import defaultdict
from itertools import product

from scipy.optimize import linprog
from scipy.sparse import coo_array


def best_share(trips, rates, weights, busy, within, must_answer):
    """`trips` has a row for each unit. None if no policy can answer every call."""
    zones = range(len(rates))
    loads = [(), *product(zones), *product(zones, zones)]
    rows, entries, gains = defaultdict(lambda: len(rows)), [], []

    def variable(gain, *terms):
        entries.extend((value, rows[row], len(gains)) for row, value in terms)
        gains.append(gain)

    def move(state, unit, jobs, rate=1):
        after = (*state[:unit], jobs, *state[unit + 1 :])
        return [(state, -rate), (after, rate)]

    for state in product(loads, repeat=len(trips)):
        finishing = [
            term
            for unit, jobs in enumerate(state)
            for zone in jobs[:1]
            for term in move(state, unit, jobs[1:], 1 / (trips[unit][zone] + busy))
        ]
        variable(0, ("time", 1), *finishing, *((("calls", state, z), -rates[z]) for z in zones))
        for zone in zones:
            arrival = ("calls", state, zone), 1
            variable(0, arrival, (("backlog", zone), must_answer))
            for unit, jobs in enumerate(state):
                slack = within - trips[unit][zone]
                chance = float(slack >= 0)
                if jobs:
                    chance *= 1 - math.exp(-slack / (trips[unit][jobs[0]] + busy))
                if len(jobs) < 2:
                    taken = move(state, unit, (*jobs, zone))
                    variable(chance * weights[zone] / rates[zone], arrival, *taken)
                if must_answer and not jobs:
                    variable(0, (("backlog", zone), -1), *move(state, unit, (zone,)))
    values, *places = zip(*entries, strict=True)
    sides = [float(row == "time") for row in rows]
    found = linprog([-gain for gain in gains], A_eq=coo_array((values, places)), b_eq=sides)
    return -found.fun if found.success else None
