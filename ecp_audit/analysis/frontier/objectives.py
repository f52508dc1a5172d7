"""Each soft rule as an axis."""

from typing import assert_never

from ecp_audit.analysis.frontier.axis import Axis, SumAxis, WorstAxis
from ecp_audit.analysis.frontier.gini import GiniAxis
from ecp_audit.analysis.frontier.kolm_pollak import KolmPollakAxis
from ecp_audit.model.assignment import Assignment
from ecp_audit.model.objectives import kolm_pollak_k, vulnerability_weighted
from ecp_audit.model.scenario import Scenario
from ecp_audit.model.scope import Scope
from ecp_audit.schema import rules


def axis_of(scenario: Scenario, rule: rules.SoftRule, baseline: Assignment) -> Axis | None:
    """None if the rule applies to no served demand. `baseline` sets Kolm-Pollak's k."""
    scope = Scope.of(scenario, rule)
    if (mean := scope.mean()) is None:
        return None
    match rule:
        case rules.Gini():
            return GiniAxis(scenario, mean)
        case rules.VulnerabilityWeighted():
            return SumAxis(vulnerability_weighted(scenario, scope))
        case rules.WorstCase():
            return WorstAxis(scope)
        case rules.KolmPollak():
            return KolmPollakAxis(mean, kolm_pollak_k(rule, baseline))
        case _:
            assert_never(rule)
