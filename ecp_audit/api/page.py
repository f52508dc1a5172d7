"""The analyses behind the page."""

from pathlib import Path

from ecp_audit.api.audit import diagnose
from ecp_audit.api.equity import bounds, pareto
from ecp_audit.api.governance import read_log, with_decisions
from ecp_audit.api.planning import invest
from ecp_audit.budget import Budget
from ecp_audit.results.diagnosis import Diagnosis
from ecp_audit.results.dossier import Dossier
from ecp_audit.schema.city import City

_DRAWING_SECONDS = 3.0


def gather(city: City, state: str | None, budget: Budget, log: Path | None = None) -> Dossier:
    """Audit a city, then use what time is left for the plan and the frontier.

    The verdict may take the whole budget. The log is read, never written.
    """
    if log is not None:
        read_log(log)  # A mistyped name should fail before the long work, not after it.
    gap, progress = budget.gap, budget.progress
    diagnosis = diagnose(city, state=state, time_limit=budget.remaining, gap=gap, progress=progress)
    if log is not None:
        diagnosis = with_decisions(log, diagnosis)
    intervals = bounds(city, state=state) if len(city.zones.group_demand) > 1 else None
    compares = intervals is not None and bool(intervals.pairs)
    investment, frontier, out_of_time = None, None, []
    if _building_may_help(diagnosis):
        if seconds := _spare(budget) / (2 if compares else 1):
            investment = invest(city, state=state, time_limit=seconds, gap=gap, progress=progress)
        else:
            out_of_time.append("the building plan")
    if compares:
        if seconds := _spare(budget):
            frontier = pareto(city, state=state, time_limit=seconds, gap=gap, progress=progress)
        else:
            out_of_time.append("the trade-off between speed and equality")
    return Dossier(city, diagnosis, intervals, frontier, investment, tuple(out_of_time))


def _building_may_help(diagnosis: Diagnosis) -> bool:
    return any(not finding.intrinsic for finding in diagnosis.findings)


def _spare(budget: Budget) -> float:
    """The time left for solving, once some is kept for drawing the page."""
    return max(budget.remaining - _DRAWING_SECONDS, budget.remaining / 2)
