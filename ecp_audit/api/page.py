"""The analyses behind the page."""

from pathlib import Path

from ecp_audit.analysis.bounds import find_bounds
from ecp_audit.analysis.diagnosis.audit import diagnose_city
from ecp_audit.analysis.frontier.question import Question, trace_frontier
from ecp_audit.analysis.investment.planning import plan_investment
from ecp_audit.api.governance import read_log, with_decisions
from ecp_audit.budget import Budget
from ecp_audit.results.dossier import Dossier
from ecp_audit.schema.city import City


def gather(
    city: City, state: str | None, budget: Budget, log: Path | None = None, outages: bool = False
) -> Dossier:
    """Audit a city, then use what time is left for the plan and the frontier.

    The verdict may take the whole budget. The log is read, never written.
    """
    if log is not None:
        read_log(log)  # A mistyped name should fail before the long work, not after it.
    diagnosis = diagnose_city(city, state, budget, outages)
    if log is not None:
        diagnosis = with_decisions(log, diagnosis)
    intervals, compares = None, len(city.zones.group_demand) > 1
    if compares:
        intervals = budget.share(0.3).attempt(lambda: find_bounds(city, state))
        compares = intervals is None or bool(intervals.pairs)
    investment, frontier, out_of_time = None, None, []
    if any(not finding.intrinsic for finding in diagnosis.findings):
        if budget.expired:
            out_of_time.append("the building plan")
        else:
            investment = plan_investment(city, state, None, budget.share(0.5 if compares else 1))
    if compares and (intervals is None or budget.expired):
        out_of_time.append("the trade-off between speed and equality")
    elif compares:
        frontier = trace_frontier(city, state, Question(), budget)
    return Dossier(city, diagnosis, intervals, frontier, investment, tuple(out_of_time))
