"""Rechecking that each plan of a report is the best for its place."""

from collections.abc import Sequence
from fractions import Fraction

from ecp_audit.budget import DEFAULT_GAP
from ecp_audit.results.investment import Investment, Plan
from ecp_audit.verify.exact import written
from ecp_audit.verify.ledger import Unsettled, close, holds, require
from ecp_audit.verify.optima import below, mean_at_most
from ecp_audit.verify.plans import lasting, uncovered
from ecp_audit.verify.setting import Setting
from ecp_audit.verify.shortfall import check_nearest_miss, met_at_nearest
from ecp_audit.verify.siting import Affordable, Rivals


def check_ranking(report: Investment, plan: Plan, rivals: Rivals) -> None:
    ledger = rivals.proofs.ledger
    with ledger.claim("plan", "it is the best, to within the stated gap", "optimum"):
        _agrees_with_others(report, plan)
        if report.optimality_gap is None:
            raise Unsettled("the report gives no gap")
        if report.objective == "shortfall":
            check_nearest_miss(report, report.optimality_gap, rivals, within(report.budget))
        else:
            _best("plan", plan, report.budget, report.optimality_gap, rivals)
    if plan.sites and plan.mean is not None and report.tie_gap is not None:
        with ledger.claim("plan", "none that is as good has a lower mean", "optimum"):
            _tie(report, plan, written(report.tie_gap), rivals)
    small = rivals.sites.today[report.state].is_small
    if plan.sites and plan.proven and report.objective == "mean" and plan.mean and small:
        with ledger.claim("plan", "none that is cheaper has as low a mean", "optimum"):
            as_low = mean_at_most(-below(-plan.mean))
            rivals.none_complies("plan: as good for less", _cheaper(plan, 0, rivals), as_low)
    for number, other in enumerate(report.alternatives, start=1):
        earlier = [plan, *report.alternatives[: number - 1]]
        _other(f"alternative {number}", other, report.budget, rivals, earlier)
    if report.cheapest:
        _other("cheapest plan", report.cheapest, None, rivals)
    for number, step in enumerate(report.curve[:-1], start=1):
        if step.compliant or not _meets_standards(step, rivals):
            _other(f"curve step {number}", step, step.budget, rivals)
        else:
            reason = "it comes nearest to some rule, but does not say which"
            ledger.leave(f"curve step {number}", "it is the best for its place", reason)


def check_least_cost(report: Investment, least: float, rivals: Rivals) -> None:
    edge = below(least)
    with rivals.proofs.ledger.claim("least_cost", "no compliant plan costs less", "optimum"):
        if report.objective == "cost" and report.cost is not None:
            require(edge <= report.cost, "the report's own plan does")
            # The plan's gap says as much, and is checked as a claim of its own.
            gap = report.optimality_gap
            if gap is not None and edge * (1 + written(gap)) <= report.cost:
                return
        rivals.none_complies("least cost", lambda cost: cost <= edge)


def _meets_standards(plan: Plan, rivals: Rivals) -> bool:
    if rivals.sites.estimate or not holds(lambda: rivals.sites.cost(plan.sites, plan.closed)):
        return False
    setting = rivals.sites.opening(plan.sites, plan.closed)[rivals.sites.audited]
    standards = {rule.id for rule in setting.rules.values() if rule.standard is not None}
    met = met_at_nearest(setting)
    return met is not None and standards <= met


def within(budget: float | None) -> Affordable:
    return lambda cost: budget is None or float(cost) <= budget


def _other(
    subject: str, plan: Plan, budget: float | None, rivals: Rivals, after: Sequence[Plan] = ()
) -> None:
    """Such a plan states no gap of its own, and claims nothing unless it is `proven`."""
    if plan.proven:
        with rivals.proofs.ledger.claim(subject, "it is the best for its place", "optimum"):
            _best(subject, plan, budget, DEFAULT_GAP, rivals, after)
            if not plan.compliant:
                rivals.none_complies(f"{subject}: none complies", within(budget))


def _best(
    subject: str,
    plan: Plan,
    budget: float | None,
    gap: float,
    rivals: Rivals,
    after: Sequence[Plan] = (),
) -> None:
    key = f"{subject}: best"
    if not plan.compliant:
        rivals.none_covers(key, within(budget), below(written(plan.uncovered) / (1 + written(gap))))
    elif budget is None:
        rivals.none_complies(key, _cheaper(plan, gap, rivals), None, after)
    elif plan.mean and rivals.sites.candidates:
        lower = mean_at_most(below(written(plan.mean) / (1 + written(gap))))
        rivals.none_complies(key, within(budget), lower, after)


def _cheaper(plan: Plan, gap: float, rivals: Rivals) -> Affordable:
    own = rivals.sites.cost(plan.sites, plan.closed)
    return lambda cost: cost * (1 + written(gap)) < own


def _tie(report: Investment, plan: Plan, gap: Fraction, rivals: Rivals) -> None:
    """Plans that fall short are as good if they cover as much in every state, and go by nearest."""
    key = "plan: ties"
    if plan.compliant:
        lower = mean_at_most(below(written(plan.mean or 0) / (1 + gap)))
        rivals.none_complies(key, within(plan.cost), lower)
        return
    own = rivals.sites.opening(plan.sites, plan.closed)
    outside = {state: uncovered(setting) for state, setting in own.items()}
    mean = below(lasting(own[report.state]).dispatchable.nearest.mean / (1 + gap))

    def hopeless(_: str, settings: dict[str, Setting], decided: bool) -> bool:
        if any(uncovered(setting) > outside[state] for state, setting in settings.items()):
            return True
        choices = lasting(settings[report.state]).dispatchable
        alike = (choices.setting.served == own[report.state].served).all()
        return choices.nearest.mean > mean if alike and not choices.lacking.any() else decided

    rivals.search(key, within(report.budget), hopeless)


def _agrees_with_others(report: Investment, plan: Plan) -> None:
    """The plans of the report itself must not refute it."""
    budgets = [step.budget or 0 for step in report.curve]
    in_order = budgets == sorted(budgets) and budgets[-1:] in ([], [report.budget])
    require(in_order, "the budgets of the curve do not rise to the plan's")
    for step in report.curve:
        require(step.cost <= (step.budget or 0), "a step of the curve is over its budget")
    aim, gap = report.objective, report.optimality_gap
    if aim and gap is not None and (own := getattr(plan, aim, None)) is not None:
        for other in (*report.alternatives, *report.curve):
            value = getattr(other, aim)
            if value is not None and other.compliant == plan.compliant:
                beaten = value < own * (1 - gap) and not close(value, own * (1 - gap))
                require(not beaten, f"another of its plans has a lower {aim}, beyond the gap")
