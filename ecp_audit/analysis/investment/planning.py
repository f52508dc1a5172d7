"""The whole of `invest`. The answer comes first, and everything else gets what time is left."""

from fractions import Fraction
from typing import Any

from ecp_audit.analysis.diagnosis.audit import overall
from ecp_audit.analysis.diagnosis.findings import audit_states
from ecp_audit.analysis.investment import choosing
from ecp_audit.analysis.investment.choosing import Pick
from ecp_audit.analysis.investment.counting import count_compliant
from ecp_audit.analysis.investment.figures import Figures
from ecp_audit.analysis.investment.proposals import with_sites
from ecp_audit.analysis.summary import Summariser
from ecp_audit.budget import Budget
from ecp_audit.model.problem import Problem
from ecp_audit.results.document import Verdict, heading
from ecp_audit.results.finding import Finding
from ecp_audit.results.investment import Estimate, Investment, Plan, Requirement
from ecp_audit.schema.city import City, NearestPolicy
from ecp_audit.solve.outcome import Feasible
from ecp_audit.solve.siting.planner import Planner
from ecp_audit.solve.siting.subproblem import BendersSubproblem
from ecp_audit.wording import number

_BUILDING = ("reduce_travel_time", "add_capacity")


def plan_investment(
    city: City,
    state: str | None,
    spend: Fraction | None,
    budget: Budget,
    estimate: Estimate | None = None,
) -> Investment:
    """`spend` is the money, and `budget` the time. `estimate` adds its sites to the candidates."""
    audited = city.state(state)
    subproblem = BendersSubproblem(
        city if estimate is None else with_sites(city, estimate), audited
    )
    today = Problem.of(subproblem.scenario(subproblem.none))
    planner, figures = Planner(subproblem), Figures(subproblem, budget)
    budget.progress("Choosing sites")
    pick = _answer(planner, spend, budget)
    found = None if pick.opened is None else figures.allocation(pick, budget.share(0.3))
    plan = figures.plan(pick, found=found) if found else None

    baseline = figures.baseline(subproblem.none, budget.share(0.3).quick())
    before = baseline.assignment if isinstance(baseline, Feasible) else None
    verdict_before, findings = _audit_today(city, subproblem, budget)
    fields: dict[str, Any] = {"corners": None, **_remaining(subproblem, pick, findings, budget)}
    fields |= figures.after(pick, found, before) if found else {}
    notices = [*_left_out(subproblem, pick), *_cautions(city, estimate)]
    fields |= _extras(planner, figures, pick, plan, spend, notices)
    named = _sites_named(plan, fields)
    return Investment(
        verdict=verdict_before
        if not subproblem.ids and pick.verdict == "undecided"
        else pick.verdict,
        requirements=requirements(findings),
        sites=plan.sites if plan else [],
        cost=plan.cost if plan else None,
        plan=plan,
        budget=None if spend is None else float(spend),
        candidates=len(subproblem.ids),
        objective=pick.objective,
        optimality_gap=pick.gap,
        tie_gap=pick.tie_gap,
        site_names={f.id: f.name for f in city.facilities if f.name and f.id in named},
        rules={rule.id: rule.phrase(city.unit) for rule in city.rules.hard},
        policies={policy.id: policy.phrase() for policy in city.policies},
        verdict_before=verdict_before,
        findings=findings,
        before=Summariser(today, before).of(baseline),
        count_before=count_compliant(today),
        estimate=estimate
        and estimate.model_copy(update={"sites": [s for s in estimate.sites if s.id in named]}),
        **fields,
        **heading(city, audited.name, *notices),
    )


def requirements(findings: list[Finding]) -> list[Requirement]:
    """The remedies that building can provide."""
    return [
        Requirement(**dict(remedy), finding=finding.id, state=finding.state, rules=finding.rules)
        for finding in findings
        for remedy in finding.remedies
        if remedy.kind in _BUILDING
    ]


def _answer(planner: Planner, spend: Fraction | None, budget: Budget) -> Pick:
    subproblem = planner.subproblem
    if spend is not None and subproblem.ids:
        return choosing.within(planner, spend, budget)
    complies = subproblem.solve(subproblem.none, budget).complies
    if complies:
        return Pick("feasible", subproblem.none, "cost", 0.0, 0.0)
    if not subproblem.ids:
        return Pick("undecided" if complies is None else "infeasible")
    return choosing.cheapest(planner, budget)


def _audit_today(
    city: City, subproblem: BendersSubproblem, budget: Budget
) -> tuple[Verdict, list[Finding]]:
    complies = subproblem.known(subproblem.none)
    if complies:
        return "feasible", []
    # With no candidates, the findings and their requirements are the answer.
    budget = budget.share(0.5).quick() if subproblem.ids else budget
    audits = audit_states(city, subproblem.audited, budget).values()
    verdict = "infeasible" if complies is False else overall(audit.verdict for audit in audits)
    return verdict, [finding for audit in audits for finding in audit.findings]


def _remaining(
    subproblem: BendersSubproblem, pick: Pick, today: list[Finding], budget: Budget
) -> dict[str, Any]:
    """Why no plan complies, and what is left when the most has been built."""
    if pick.verdict != "infeasible":
        return {}
    sites = subproblem.ids if pick.opened is None else subproblem.named(pick.opened)
    findings = today
    if sites:
        audits = audit_states(
            subproblem.city, subproblem.audited, budget.share(0.5).quick(), set(sites)
        )
        findings = [finding for audit in audits.values() for finding in audit.findings]
    shifting = {
        policy.id for policy in subproblem.city.policies if isinstance(policy, NearestPolicy)
    }
    lasting = any(shifting.isdisjoint(finding.policies) for finding in findings)
    proof = "all_open" if lasting and len(sites) == len(subproblem.ids) else "search"
    return {"proof": proof, "remaining": findings, "remaining_with": sites}


def _extras(
    planner: Planner,
    figures: Figures,
    pick: Pick,
    plan: Plan | None,
    spend: Fraction | None,
    notices: list[str],
) -> dict[str, Any]:
    """The curve, the next-best plans and, if the budget is too small, what would be enough."""
    if pick.opened is None or plan is None or not planner.subproblem.ids:
        return {}
    budget, fields = figures.budget.share(0.8).quick(), {}
    if spend is not None:
        curve = [figures.plan(p, smaller) for smaller, p in choosing.curve(planner, spend, budget)]
        fields["curve"] = [*curve, plan.model_copy(update={"budget": float(spend)})]
        if budget.expired:
            notices.append("Time ran out, so the curve of budgets may be missing some steps.")
    if pick.verdict == "feasible":
        picks = choosing.next_best(planner, pick.opened, spend, budget)
        fields["alternatives"] = [figures.plan(p) for p in picks if p.verdict == "feasible"]
        if picks and picks[-1].verdict == "undecided":
            notices.append("The search for next-best plans was cut short, so more may exist.")
    elif pick.verdict == "infeasible":
        enough = choosing.cheapest(planner, budget)
        cheapest = None if enough.opened is None else figures.plan(enough)
        return fields | {"cheapest": cheapest, "verdict_unlimited": enough.verdict}
    return fields


def _sites_named(plan: Plan | None, fields: dict[str, Any]) -> set[str]:
    plans = [
        plan,
        fields.get("cheapest"),
        *fields.get("curve", []),
        *fields.get("alternatives", []),
    ]
    return {site for each in plans if each for site in each.sites}


def _left_out(subproblem: BendersSubproblem, pick: Pick) -> list[str]:
    """Who is missing from the figures. A city that serves nobody has no figures."""
    plans = {"As the city is": subproblem.none}
    if pick.opened is not None and pick.opened.any():
        plans["With the plan built"] = pick.opened
    scenarios = {when: subproblem.scenario(opened) for when, opened in plans.items()}
    return [
        f"{when}: {notice}"
        for when, scenario in scenarios.items()
        for notice in scenario.notices()
        if len(scenario.zones)
    ]


def _cautions(city: City, estimate: Estimate | None) -> list[str]:
    if estimate is None:
        return []
    cautions = [
        "Times from proposed sites are estimates from distance, off by "
        f"{number(estimate.mean_error)} {city.unit} on average. Route the chosen sites, add them "
        "as candidates and run again before you rely on the plan."
    ]
    if (left_out := len(city.zones.ids) - estimate.proposed) > 0:
        cautions.append(
            f"No site was proposed in {left_out:,} of the zones, because they have no coordinates "
            "or the city is too large to try every one."
        )
    return cautions
