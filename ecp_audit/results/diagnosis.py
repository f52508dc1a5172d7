"""The result of `diagnose`."""

from ecp_audit.results.allocation import Allocation
from ecp_audit.results.document import AssignmentById, CityDocument, Result, Verdict
from ecp_audit.results.finding import Finding
from ecp_audit.results.tradeoffs import Tradeoffs


class ZoneReach(Result):
    """`count` open facilities are within the limit; `facilities` names the first few by id."""

    zone: str
    demand: float
    nearest: str
    time: float
    count: int
    facilities: list[str]


class Reach(Result):
    """Table 7 for one `minimum_service` or `coverage` rule, over its served zones."""

    rule: str
    limit: float
    zones: list[ZoneReach]


class BestEffort(Result):
    """The lowest mean with the rules of `set_aside` dropped, free of the `policies_lifted`."""

    set_aside: list[str]
    allocation: Allocation
    policies_lifted: list[str] = []


class Diagnosis(CityDocument):
    """`complete` is true if every minimal conflict of every state is listed.

    `rules`, `soft_rules` and `policies` state each in words. `witnesses` has a compliant
    assignment for each feasible state. `kolm_pollak_k` has the k of each such soft rule.
    """

    command: str = "diagnose"
    verdict: Verdict
    states: dict[str, Verdict]
    complete: bool
    rules: dict[str, str]
    findings: list[Finding]
    baseline: Allocation | None
    best: Allocation | None
    best_effort: BestEffort | None
    soft_rules: dict[str, str] = {}
    policies: dict[str, str] = {}
    reach: list[Reach] = []
    witnesses: dict[str, AssignmentById] = {}
    tradeoffs: Tradeoffs | None = None
    kolm_pollak_k: dict[str, float] = {}
