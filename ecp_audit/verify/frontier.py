"""Rechecking the report of `pareto`."""

from dataclasses import replace
from itertools import pairwise

from ecp_audit.results.frontier import Frontier, Request
from ecp_audit.verify.allocations import Allocations
from ecp_audit.verify.demands import Demands
from ecp_audit.verify.dispatch import Dispatch
from ecp_audit.verify.exact import ZERO, written
from ecp_audit.verify.ledger import (
    Refuted,
    Unsettled,
    close,
    require,
    same,
    same_figure,
    same_names,
    shown,
)
from ecp_audit.verify.methods import check_methods
from ecp_audit.verify.optima import Objective, Value, below, detour_at_most, mean_at_most
from ecp_audit.verify.proofs import Proofs
from ecp_audit.verify.setting import Setting, named


def check_frontier(report: Frontier, setting: Setting, proofs: Proofs) -> None:
    allocations, ledger = Allocations(proofs), proofs.ledger
    soft = {rule.id: rule for rule in setting.city.rules.soft}
    with ledger.claim("verdict", "it follows from the points and the requests"):
        if report.objective is not None:
            named("soft rule", report.objective, soft)
        _consistent(report, setting)
    if report.objective not in (None, *soft):
        return
    allocations.start(report.baseline, setting)
    allocations.stated_k(report.kolm_pollak_k)
    axis = Objective(None if report.objective is None else soft[report.objective], allocations.k)
    offered = replace(Demands.everything(setting), policies=())
    if report.max_detour is not None:
        offered = offered.also(detour_at_most(written(report.max_detour)))
    if axis.rule is None:
        parity = [r.id for r in offered.rules if r.promise.mean_gap is not None]
        offered = offered.without_rules(parity)
    kept = offered.without_rules(report.set_aside)
    checked = [allocations.check(f"point {n}", p, kept) for n, p in enumerate(report.points)]
    allocations.set_aside("frontier", report.set_aside, offered)
    points = [point for point in checked if point]
    if len(points) < len(checked):
        return
    check_methods(report, points, kept, axis, allocations)
    for request in report.requests:
        _request(request, report, points, kept, axis, allocations)
    _trade_off(points, axis, allocations)
    if not report.requests:
        _whole(report, points, kept, axis, allocations)
    if report.verdict != "infeasible":
        ledger.verdict_proven = report.verdict == "feasible"
    elif not setting.served.any():
        ledger.verdict_proven = True


def _consistent(report: Frontier, setting: Setting) -> None:
    soft = [rule.id for rule in setting.city.rules.soft]
    same_names("the list of rules", report.rules, setting.rules)
    same_names("the list of soft rules", report.soft_rules, soft)
    whole = [r for r in setting.rules.values() if setting.groups(r) == setting.groups()]
    limits = [gap for r in whole if r.zones is None and (gap := r.promise.mean_gap) is not None]
    same_figure("the limit on the gap", report.limit, min(limits, default=None))
    require(not (report.complete and report.sampled), "it is called both complete and sampled")
    if report.verdict == "undecided":
        require(not report.complete, "it is undecided, yet called complete")
    verdicts = {request.verdict for request in report.requests}
    if verdicts:
        same("complete", report.complete, "undecided" not in verdicts)
        require(report.verdict in verdicts, f"no request is {report.verdict}")
        require(report.verdict != "feasible" or len(verdicts) == 1, "not every request is met")
        answers = {request.point for request in report.requests}
        require(answers >= set(range(len(report.points))), "a point answers no request")
    elif report.verdict != "undecided":
        same("the verdict", report.verdict, "feasible" if report.points else "infeasible")
        require(report.complete or report.sampled, "it is neither complete, sampled nor undecided")


def _request(
    request: Request,
    report: Frontier,
    points: list[Dispatch],
    kept: Demands,
    axis: Objective,
    allocations: Allocations,
) -> None:
    subject, limit = f"eps {request.eps!r}", written(request.eps)
    limited = kept.also(axis.at_most(max(limit, ZERO)))
    answer = None
    with allocations.ledger.claim(subject, "it is met by its point, or cannot be met", "verdict"):
        if request.verdict == "feasible":
            if request.point is None or not 0 <= request.point < len(points):
                raise Refuted("it is called feasible, but names no listed point")
            value = axis.of(points[request.point])
            met = float(value) <= request.eps or _too_close_to_tell(value, limit)
            require(met, f"its point has {shown(value)}")
            answer = request.point
        else:
            require(request.point is None, f"it is {request.verdict}, but names a point")
            _unmet(request, points, limited, axis)
            if kept.setting.served.any():
                allocations.proofs.impossible(f"{subject}: cannot be met", limited)
            allocations.ledger.verdict_proven = True
    if answer is not None:
        allocations.lowest(subject, report.points[answer], points[answer], limited)


def _unmet(request: Request, points: list[Dispatch], limited: Demands, axis: Objective) -> None:
    if request.verdict == "undecided":
        raise Unsettled("the report leaves it undecided")
    limit = written(request.eps)
    at_hand = (*points, limited.easy_answer) if limited.setting.served.any() else ()
    for dispatch in filter(None, at_hand):
        value = axis.of(dispatch)
        beyond = value > limit or _too_close_to_tell(value, limit)
        require(beyond, f"an allocation at hand has {shown(value)}")


def _too_close_to_tell(value: Value, limit: Value) -> bool:
    """A float is Kolm-Pollak's irrational value, which has no exact comparison."""
    return isinstance(value, float) and close(value, limit)


def _trade_off(points: list[Dispatch], axis: Objective, allocations: Allocations) -> None:
    if len(points) > 1:
        with allocations.ledger.claim(
            "frontier", "the points rise in mean, and none beats another"
        ):
            for number, (first, second) in enumerate(pairwise(points)):
                before, after = axis.of(first), axis.of(second)
                falls = before > after or _too_close_to_tell(before, after)
                which = f"points {number} and {number + 1}"
                require(first.mean < second.mean and falls, f"{which} do not trade off")


def _whole(
    report: Frontier,
    points: list[Dispatch],
    kept: Demands,
    axis: Objective,
    allocations: Allocations,
) -> None:
    ledger, proofs = allocations.ledger, allocations.proofs
    if not points:
        if report.verdict == "infeasible" and kept.setting.served.any():
            with ledger.claim("frontier", "no allocation exists", "verdict"):
                require(not allocations.counterexample(kept), "one meets the capacities")
                proofs.impossible("frontier: none", kept)
                ledger.verdict_proven = True
        return
    allocations.lowest("point 0", report.points[0], points[0], kept)
    if report.complete or kept.setting.is_small:
        with ledger.claim("frontier", "no point is missing or beaten", "completeness"):
            exact = not any(point.optimality_gap for point in report.points)
            require(exact or not report.complete, "it is called complete, but a point has a gap")
            _none_between(points, kept, axis, proofs)
    if not report.complete:
        for number in range(1, len(points)):
            limited = kept.also(axis.no_worse_than(points[number]))
            allocations.lowest(f"point {number}", report.points[number], points[number], limited)
    if report.sampled and report.verdict == "feasible":
        with ledger.claim("last point", "no lower value is possible, to within its gap", "optimum"):
            allocations.least("last point", axis, report.points[-1], points[-1], kept)


def _none_between(points: list[Dispatch], kept: Demands, axis: Objective, proofs: Proofs) -> None:
    """Whatever has a lower value than one point has no lower mean than the next."""
    for number, point in enumerate(points):
        if (lower := axis.lower(kept, point)(ZERO)) and number + 1 < len(points):
            lower = lower.also(mean_at_most(below(points[number + 1].mean)))
        proofs.impossible(f"frontier: after point {number}", lower)
