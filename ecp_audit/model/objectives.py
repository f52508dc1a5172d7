"""The soft rules' values for an assignment."""

from fractions import Fraction
from typing import assert_never

import numpy as np

from ecp_audit.model.assignment import Assignment
from ecp_audit.model.scenario import Scenario
from ecp_audit.model.scope import Scope
from ecp_audit.model.statistic import Statistic, Time
from ecp_audit.schema import rules
from ecp_audit.schema.column import Floats


def objective_value(
    rule: rules.SoftRule, assignment: Assignment, baseline: Assignment
) -> float | None:
    """None if the rule applies to no served demand. `baseline` sets Kolm-Pollak's k."""
    scope = Scope.of(assignment.scenario, rule)
    if (mean := scope.mean()) is None:
        return None
    match rule:
        case rules.Gini():
            return gini(mean.shares, assignment.times)
        case rules.VulnerabilityWeighted():
            return float(assignment.value(vulnerability_weighted(assignment.scenario, scope)))
        case rules.WorstCase():
            return float(assignment.worst(scope.zones))
        case rules.KolmPollak():
            k = kolm_pollak_k(rule, baseline)
            return kolm_pollak(mean.shares[scope.zones], assignment.times[scope.zones], k)
        case _:
            assert_never(rule)


def vulnerability_weighted(scenario: Scenario, scope: Scope) -> Statistic:
    """Σ demand × vulnerability × time, with the state's demand."""
    weights = (scope.demand() * scenario.city.zones.vulnerability).take(scenario.zones)
    return Statistic(weights.scaled(scenario.state.demand_factor), Fraction(1), Time())


def gini(shares: Floats, times: Floats) -> float:
    """Σ Σ w·w'·|t − t'| ÷ (2 × mean) over demand shares w; 0 if every time is 0."""
    order = np.argsort(times, kind="stable")
    below = np.cumsum(shares[order])[:-1]
    mean = float(shares @ times)
    return max(0.0, float((below * (1 - below)) @ np.diff(times[order])) / mean) if mean else 0.0


def kolm_pollak_k(rule: rules.KolmPollak, baseline: Assignment) -> float:
    """Aversion × Σ w·t ÷ Σ w·t² at the baseline; the aversion alone if every time there is 0."""
    mean = Scope.of(baseline.scenario, rule).mean()
    squares = float(mean.shares @ baseline.times**2) if mean else 0.0
    if mean is None or not squares:
        return float(rule.aversion)
    return float(rule.aversion) * float(mean.shares @ baseline.times) / squares


def kolm_pollak(shares: Floats, times: Floats, k: float) -> float:
    """The equally distributed equivalent (Kolm, 1976; Pollak, 1971). Every share is above 0."""
    # Factoring out the longest time keeps exp from overflowing.
    exponents = k * (times - times.max())
    # A small k leaves the sum so close to 1 that its plain logarithm would be mostly noise.
    excess = shares @ np.expm1(exponents)
    log = np.log1p(excess) if excess > -0.5 else np.log(shares @ np.exp(exponents))
    return float(times.max() + log / k)
