"""Whose times must fall, and how far: what any new facility must achieve (Eq. 13)."""

from bisect import bisect_left
from collections.abc import Mapping
from fractions import Fraction
from math import floor, log10

import numpy as np

from ecp_audit.analysis.diagnosis.attribution import zones_named
from ecp_audit.analysis.remedies.case import Case, Change, rounded
from ecp_audit.analysis.remedies.new_site import NewSite
from ecp_audit.budget import Budget
from ecp_audit.model.assignment import Assignment
from ecp_audit.model.problem import Problem
from ecp_audit.model.scenario import Scenario
from ecp_audit.model.scope import Scope
from ecp_audit.results.finding import Remedy
from ecp_audit.schema.column import Column, Indices
from ecp_audit.schema.rules import Coverage, MinimumService
from ecp_audit.solve.engine import satisfy
from ecp_audit.solve.outcome import Feasible
from ecp_audit.solve.threshold import fewest
from ecp_audit.wording import listing, number

Reach = Mapping[Fraction, Indices]


def reduce_travel_time(case: Case, budget: Budget) -> Change | None:
    """None if no facility was found that would cure the finding."""
    scenario, city = case.members.scenario, case.members.scenario.city
    rules = [city.rules.rule(constraint.id) for constraint in case.members.constraints]
    reach: Reach
    assignment, is_least = None, True
    match rules:
        case []:
            reach, is_least = _for_stranded(scenario), False
        case [MinimumService(max=limit)]:
            reach = {limit: scenario.zones[case.members.options.empty]}
        case [Coverage() as rule] if rule.within >= city.delay:
            reach, is_least = _for_coverage(case, rule, budget)
        case _:
            (reach, assignment), is_least = _for_any_rules(case, budget), False
    if not reach or min(reach) < city.delay:
        return None
    named = {time: [city.zones.ids[z] for z in zones.tolist()] for time, zones in reach.items()}
    parts = [f"{zones_named(ids)} within {number(t, 6)} {city.unit}" for t, ids in named.items()]
    delay = f", the delay of {number(city.delay)} included" if city.delay else ""
    times = {zone: float(time) for time, ids in named.items() for zone in ids}
    remedy = Remedy(
        kind="reduce_travel_time",
        text=f"Add or move facilities so as to reach {listing(parts)}{delay}.",
        value=float(min(reach)),
        zones=list(times),
        times=times,
        tested=False,
        least=is_least,
    )
    return Change(remedy, NewSite(scenario, reach).apply, None, assignment)


def _for_stranded(scenario: Scenario) -> Reach:
    """Within its service limit if a zone has one, or else no later than the worst served zone."""
    city = scenario.city
    rules = city.rules.active(scenario.state.name)
    worst = rounded(Assignment(scenario, scenario.nearest).worst(), 3, upward=True)
    fallback = min((rule.within for rule in rules if isinstance(rule, Coverage)), default=worst)
    fallback = max(fallback, city.delay)
    reach: dict[Fraction, Indices] = {}
    left = scenario.stranded
    for rule in sorted((r for r in rules if isinstance(r, MinimumService)), key=lambda r: r.max):
        inside = Scope.of(scenario, rule).demand().signs[left] > 0
        limit = max(rule.max, city.delay)
        reach[limit] = np.union1d(reach.get(limit, left[:0]), left[inside])
        left = left[~inside]
    reach[fallback] = np.union1d(reach.get(fallback, left[:0]), left)
    return {time: zones for time, zones in reach.items() if len(zones)}


def _for_coverage(case: Case, rule: Coverage, budget: Budget) -> tuple[Reach, bool]:
    """The fewest zones that close the shortfall: for one share, simply the largest."""
    scenario = case.members.scenario
    nearest, outside = Assignment(scenario, scenario.nearest), _beyond(scenario, rule.within)
    needed = []
    for row in case.members.rows:
        if not row.holds(nearest):
            demand = Scope.of(scenario, rule).demand(*row.groups)
            missing = (row.value(nearest) - row.limit) * demand.total
            needed.append(_largest_enough(demand, outside, missing))
    zones, at_least = np.unique(np.concatenate(needed)), max(map(len, needed))
    # A stranded zone has only the new site to take, so the search could not leave it out.
    if len(zones) == at_least or len(scenario.stranded):
        return {rule.within: zones}, len(zones) == at_least
    problem = _with_site(case, rule.within, outside)
    after, site = problem.scenario, len(problem.scenario.facilities) - 1
    start = Assignment(after, np.where(np.isin(after.zones, zones), site, scenario.nearest))
    chosen, is_least = _fewest_at_site(problem, start, at_least, budget)
    return {rule.within: after.zones[chosen.facilities == site]}, is_least


def _largest_enough(demand: Column, zones: Indices, missing: Fraction) -> Indices:
    largest = zones[np.argsort(-demand.floats[zones], kind="stable")]
    enough = bisect_left(range(len(zones)), missing, key=lambda n: demand.take(largest[:n]).total)
    return largest[:enough]


def _for_any_rules(case: Case, budget: Budget) -> tuple[Reach, Assignment | None]:
    """The mildest time found such that bringing the slower zones down to it ends the conflict."""
    scenario = case.members.scenario
    worst, delay = Assignment(scenario, scenario.nearest).worst(), scenario.city.delay
    if worst <= delay:
        return {}, None
    step = Fraction(10) ** (floor(log10(worst)) - 2)
    works, fails = -(-delay // step) - 1, -(-worst // step)
    found = None
    while fails - works > 1 and not budget.expired:
        trial = (works + fails) // 2
        problem = _with_site(case, trial * step, _beyond(scenario, trial * step))
        outcome = satisfy(problem, budget)
        if isinstance(outcome, Feasible):
            works, found = trial, (problem, outcome.assignment)
        else:
            fails = trial
    if found is None:
        return {}, None
    problem, assignment = found
    if scenario.is_small:
        assignment, _ = _fewest_at_site(problem, assignment, 1, budget)
    at_site = assignment.facilities == len(problem.scenario.facilities) - 1
    return {works * step: problem.scenario.zones[at_site]}, assignment


def _beyond(scenario: Scenario, time: Fraction) -> Indices:
    """The city's zones with demand that no open facility reaches in this time."""
    near = scenario.within(time)[scenario.every_zone, scenario.nearest]
    return np.union1d(scenario.zones[~near], scenario.stranded)


def _with_site(case: Case, time: Fraction, zones: Indices) -> Problem:
    return case.members_in(NewSite(case.members.scenario, {time: zones}).apply(case.whole))


def _fewest_at_site(
    problem: Problem, start: Assignment, at_least: int, budget: Budget
) -> tuple[Assignment, bool]:
    at_site = np.zeros_like(problem.scenario.reachable)
    at_site[:, -1] = True
    found = fewest(problem, at_site, start, at_least, budget)
    return found.assignment, found.value - found.bound < 1
