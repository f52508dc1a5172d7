"""Rechecking the report of `pareto`."""

from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import pairwise

from ecp_audit.results.frontier import Frontier, Method, Request
from ecp_audit.schema.rules import DemographicParity, MaxDetour, SoftRule
from ecp_audit.verify.allocations import SEARCHED, Allocations
from ecp_audit.verify.demands import Demands
from ecp_audit.verify.dispatch import Dispatch
from ecp_audit.verify.exact import ZERO, written
from ecp_audit.verify.ledger import (
    Ledger,
    Refuted,
    Unsettled,
    close,
    require,
    same,
    same_figure,
    same_names,
    shown,
)
from ecp_audit.verify.rules import objective
from ecp_audit.verify.setting import Setting, named

Value = Fraction | float


@dataclass(frozen=True)
class _Objective:
    """What is traded against the mean: a soft rule, or else the gap between groups."""

    rule: SoftRule | None
    allocations: Allocations

    def of(self, dispatch: Dispatch) -> Value:
        return objective(dispatch, self.rule, self.allocations.k) if self.rule else dispatch.gap


def check_frontier(report: Frontier, setting: Setting, ledger: Ledger) -> None:
    allocations, axis = Allocations(ledger), None
    with ledger.claim("verdict", "it follows from the points and the requests"):
        soft = {rule.id: rule for rule in setting.city.rules.soft}
        rule = None if report.objective is None else named("soft rule", report.objective, soft)
        axis = _Objective(rule, allocations)
        _consistent(report, setting)
    if axis is None:
        return
    allocations.start(report.baseline, setting)
    allocations.stated_k(report.kolm_pollak_k)
    offered = replace(Demands.everything(setting), policies=())
    if report.max_detour is not None:
        offered = offered.also(MaxDetour(id="detour", max=max(written(report.max_detour), ZERO)))
    if axis.rule is None:
        parity = [r.id for r in offered.rules if r.promise.mean_gap is not None]
        offered = offered.without_rules(parity)
    kept = offered.without_rules(report.set_aside)
    checked = [allocations.check(f"point {n}", p, kept) for n, p in enumerate(report.points)]
    allocations.set_aside("frontier", report.set_aside, offered)
    points = [point for point in checked if point]
    if len(points) < len(checked):
        return
    for method in report.methods:
        if dispatch := allocations.check(f"method {method.kind}", method.allocation, kept):
            with ledger.claim(f"method {method.kind}", "it lands on the frontier where it says"):
                _method(method, dispatch, points, axis)
            ledger.leave(f"method {method.kind}", "it is that method's optimum", SEARCHED)
    for request in report.requests:
        _request(request, report, points, kept, axis)
    _whole(report, points, kept, axis)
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
    request: Request, report: Frontier, points: list[Dispatch], kept: Demands, axis: _Objective
) -> None:
    subject, allocations, limit = f"eps {request.eps:g}", axis.allocations, written(request.eps)
    parity = DemographicParity(id="eps", max_gap=max(limit, Fraction(0)))
    limited = kept if axis.rule else replace(kept, rules=(*kept.rules, parity))
    answer = None
    with allocations.ledger.claim(subject, "it is met by its point, or cannot be met"):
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
    if answer is not None and axis.rule is None:
        allocations.lowest(subject, report.points[answer], points[answer], limited)
    elif answer is not None:
        allocations.ledger.leave(subject, "no lower mean is possible", SEARCHED)


def _unmet(request: Request, points: list[Dispatch], limited: Demands, axis: _Objective) -> None:
    if request.verdict == "undecided":
        raise Unsettled("the report leaves it undecided")
    limit = written(request.eps)
    at_hand = (*points, limited.easy_answer) if limited.setting.served.any() else ()
    for dispatch in filter(None, at_hand):
        value = axis.of(dispatch)
        beyond = value > limit or _too_close_to_tell(value, limit)
        require(beyond, f"an allocation at hand has {shown(value)}")
    if not limited.plainly_impossible:
        raise Unsettled(SEARCHED)
    axis.allocations.ledger.verdict_proven = True


def _too_close_to_tell(value: Value, limit: Value) -> bool:
    """A float is Kolm-Pollak's irrational value, which has no exact comparison."""
    return isinstance(value, float) and close(value, limit)


def _method(method: Method, dispatch: Dispatch, points: list[Dispatch], axis: _Objective) -> None:
    own, places = (dispatch.mean, axis.of(dispatch)), [(p.mean, axis.of(p)) for p in points]
    same("its point", method.point, places.index(own) if own in places else None)
    beaten = own not in places and any(m <= own[0] and v <= own[1] for m, v in places)
    same("dominated", method.dominated, beaten)


def _whole(report: Frontier, points: list[Dispatch], kept: Demands, axis: _Objective) -> None:
    allocations, ledger = axis.allocations, axis.allocations.ledger
    if len(points) > 1:
        with ledger.claim("frontier", "the points rise in mean, and none beats another"):
            for number, (first, second) in enumerate(pairwise(points)):
                before, after = axis.of(first), axis.of(second)
                falls = before > after or _too_close_to_tell(before, after)
                which = f"points {number} and {number + 1}"
                require(first.mean < second.mean and falls, f"{which} do not trade off")
    if report.requests:
        return
    if points:
        allocations.lowest("point 0", report.points[0], points[0], kept)
        whole = "no point is missing or beaten" if report.complete else "no point is beaten"
        ledger.leave("frontier", f"{whole} by any other allocation", SEARCHED)
    elif report.verdict == "infeasible" and kept.setting.served.any():
        with ledger.claim("frontier", "no allocation exists"):
            require(not allocations.counterexample(kept), "one meets the capacities")
            if not kept.plainly_impossible:
                raise Unsettled(SEARCHED)
            ledger.verdict_proven = True
