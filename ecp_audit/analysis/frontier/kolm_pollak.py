"""Kolm-Pollak as an axis: ln(Σ w·exp(k·t)) ÷ k ≤ L just when Σ w·(exp(k·(t − L)) − 1) ≤ 0."""

from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from ecp_audit.analysis.frontier.axis import Axis
from ecp_audit.model.assignment import Assignment
from ecp_audit.model.constraint import Constraint
from ecp_audit.model.objectives import kolm_pollak
from ecp_audit.model.scenario import Scenario
from ecp_audit.model.statistic import Statistic
from ecp_audit.schema.column import Column, Floats, Indices, Mask

# The value is not a rational number, so two that differ by less than this share count as equal.
PRECISION = 1e-11

# Penalties become exact fractions with this many bits, which loses nothing that a float holds.
_FRACTION_BITS = 100


@dataclass(frozen=True, eq=False)
class Penalty:
    """(exp(k·(time − limit)) − 1) ÷ k, with each zone's exponent cut off at its `ceiling`."""

    k: float
    limit: float
    ceiling: Floats

    def floats(self, scenario: Scenario, zones: Indices, pairs: Indices) -> Floats:
        exponents = self.k * (scenario.times(pairs) - self.limit)
        penalties: Floats = np.expm1(np.minimum(exponents, self.ceiling[zones])) / self.k
        return penalties

    def exact(self, scenario: Scenario, zones: Indices, pairs: Indices) -> Column:
        whole = np.ldexp(self.floats(scenario, zones, pairs), _FRACTION_BITS).tolist()
        return Column(np.array(list(map(int, whole)), dtype=object), 2**_FRACTION_BITS)


@dataclass(frozen=True)
class KolmPollakAxis(Axis):
    """`mean` is the mean time over the rule's scope."""

    mean: Statistic
    k: float

    def value(self, assignment: Assignment) -> Fraction:
        shares, times = self.mean.shares[self.rising()], assignment.times[self.rising()]
        return Fraction(kolm_pollak(shares, times, self.k))

    def at_most(self, limit: Fraction, strict: bool = False) -> Constraint:
        edge = float(limit) * (1 - PRECISION if strict else 1 + PRECISION)
        # A zone whose term passes 1 breaks the limit alone, so a larger term need not be computed.
        ceiling = 1 - np.log(np.where(self.rising(), self.mean.shares, 1))
        total = Statistic(self.mean.weights, self.mean.total, Penalty(self.k, edge, ceiling))
        return Constraint.at_most(total, Fraction(0), strict)

    def admits(self, assignment: Assignment, limit: Fraction) -> bool:
        return self.value(assignment) <= limit * (1 + PRECISION)

    def rising(self) -> Mask:
        return np.greater(self.mean.shares, 0)
