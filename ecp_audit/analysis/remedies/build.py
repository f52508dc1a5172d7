"""Sites to open: which, at what cost, and what they buy. Building helps without slowing anyone."""

from collections.abc import Iterator

from ecp_audit.analysis.investment.quick import QuickPlan, quick_plan
from ecp_audit.analysis.remedies.case import Case, Change
from ecp_audit.budget import Budget
from ecp_audit.model.assignment import Assignment
from ecp_audit.model.lowering import achieved
from ecp_audit.model.problem import Problem
from ecp_audit.model.scenario import Scenario
from ecp_audit.results.finding import Remedy
from ecp_audit.results.investment import Estimate
from ecp_audit.wording import count, listing, number, percent

# Each state's plan takes a search. `invest` plans for all states at once.
_MOST_STATES = 3


def plan_building(cases: list[Case], budget: Budget) -> tuple[dict[Case, Change], Estimate | None]:
    """A plan for each finding that building can help, and any proposed sites that they use."""
    by_state: dict[str, list[Case]] = {}
    for case in cases:
        if not case.finding.intrinsic:
            by_state.setdefault(case.finding.state, []).append(case)
    changes, estimates = {}, []
    for found in list(by_state.values())[:_MOST_STATES]:
        scenario = found[0].whole.scenario
        budget.progress(f"Looking for sites to build in state {scenario.state.name}")
        if plan := quick_plan(scenario.city, scenario.state, budget):
            for case in budget.during(found):
                if change := _change(case, plan):
                    changes[case] = change
                    estimates += [plan.estimate] if plan.estimate else []
    sites = {site.id: site for estimate in estimates for site in estimate.sites}
    return changes, estimates[0].model_copy(update={"sites": [*sites.values()]}) if sites else None


def _change(case: Case, plan: QuickPlan) -> Change | None:
    """None if the plan falls short and does nothing for this finding."""
    today, state = case.whole.scenario, case.whole.scenario.state
    built, first = (Scenario.of(plan.city, state, sites) for sites in (plan.sites, plan.sites[:1]))
    if not plan.complies and not list(_gains(case, today, built, mean=False)):
        return None
    names = [_named(plan, site) for site in plan.sites]
    sites = names[0] if len(names) == 1 else f"{count(len(names), 'site')}: {listing(names)}"
    text = f"Build {sites}, at a cost of {number(plan.cost)}."
    if gains := listing(list(_gains(case, today, built))):
        text += f" With the nearest facility serving, that takes {gains}."
    if len(names) > 1 and (gains := listing(list(_gains(case, today, first)))):
        text += f" The first alone takes {gains}."
    if plan.estimate:
        error = f"{number(plan.estimate.mean_error, 1)} {plan.city.unit}"
        text += f" Times from proposed sites are estimates, off by {error} on average."
    command = "ecp-audit invest" + " --propose-sites" * bool(plan.estimate)
    remedy = Remedy(
        kind="build",
        text=f"{text} `{command}` looks for the cheapest plan.",
        sites=plan.sites,
        cost=float(plan.cost),
        estimated=plan.estimate is not None,
        tested=False,
    )
    return Change(
        remedy, lambda other: Problem.of(Scenario.of(plan.city, other.scenario.state, plan.sites))
    )


def _named(plan: QuickPlan, site: str) -> str:
    proposed = {each.id: each.zone for each in plan.estimate.sites} if plan.estimate else {}
    if site in proposed:
        return f"one in zone {proposed[site]}"
    name = plan.city.facilities[plan.city.facility_index[site]].name
    return f"{name} ({site})" if name else site


def _gains(case: Case, today: Scenario, built: Scenario, mean: bool = True) -> Iterator[str]:
    """Each figure of the finding that gets better under nearest dispatch, and the mean."""
    before, after, unit = (
        Assignment(today, today.nearest),
        Assignment(built, built.nearest),
        today.city.unit,
    )
    if len(built.stranded) < len(today.stranded):
        yield f"the zones out of all reach from {len(today.stranded):,} to {len(built.stranded):,}"
    for rule in map(today.city.rules.rule, case.finding.rules):
        old, new = achieved(rule, before), achieved(rule, after)
        if (
            old is not None
            and new is not None
            and (new < old if rule.loosens_upward else new > old)
        ):
            move = (
                f"{percent(old)} to {percent(new)}"
                if rule.limits_share
                else f"{number(old)} to {number(new)} {unit}"
            )
            yield f"rule {rule.id}'s figure from {move}"
    if mean and len(today.zones) and after.mean < before.mean:
        yield f"the mean from {number(before.mean)} to {number(after.mean)} {unit}"
