"""The cases in which a direct search beats Benders decomposition."""

from ecp_audit.model.problem import Problem
from ecp_audit.solve.siting.mip_search import AssignmentMip
from ecp_audit.solve.siting.nearest import NearestSearch
from ecp_audit.solve.siting.rankings import is_forced, rank_all
from ecp_audit.solve.siting.set_function import TooManyCells
from ecp_audit.solve.siting.subproblem import BendersSubproblem

# With so few sites every plan can be put to the engine before HiGHS has started.
_FEW_SITES = 5
# Past this many options, in all states together, HiGHS finds worse plans in the same time.
_MOST_OPTIONS = 12_000


def direct_search(subproblem: BendersSubproblem) -> NearestSearch | AssignmentMip | None:
    """None if the master's own constraints describe the problem well, or nothing else fits."""
    states = subproblem.relaxations
    problems = [Problem.of(each.scenario) for each in states]
    if any(len(each.scenario.stranded) or not len(each.scenario.zones) for each in states):
        return None
    if all(is_forced(each) or _is_monotone(each) for each in problems):
        if not subproblem.moves and all(map(_is_monotone, problems)):
            return None
        try:
            rankings = rank_all(problems, states[0].sites, subproblem.moves)
            return NearestSearch(rankings, subproblem.today, subproblem.moves)
        except TooManyCells:
            return None
    shifts = any(constraint.shifts for each in problems for constraint in each.constraints)
    if shifts or len(subproblem.ids) <= _FEW_SITES or not any(p.capacities for p in problems):
        return None
    fits = sum(each.options.size for each in states) <= _MOST_OPTIONS
    return AssignmentMip(subproblem) if fits else None


def _is_monotone(problem: Problem) -> bool:
    """Whether opening a site can only help, and a zone's nearest option is always its best."""
    restrictions = problem.options.restrictions
    clash = any(each.shifts for each in restrictions) and not all(r.leaning for r in restrictions)
    return not (clash or problem.capacities) and all(r.is_best_at_nearest for r in problem.rows)
