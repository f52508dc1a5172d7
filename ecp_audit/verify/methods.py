"""Rechecking where the usual ways of optimising for fairness land on a frontier (Table 12)."""

from ecp_audit.results.frontier import Frontier, Method
from ecp_audit.schema.rules import Gini
from ecp_audit.verify.allocations import Allocations
from ecp_audit.verify.demands import Demands
from ecp_audit.verify.dispatch import Dispatch
from ecp_audit.verify.exact import written
from ecp_audit.verify.ledger import Unsettled, require, same
from ecp_audit.verify.optima import Objective

_GAP_WEIGHT = 2


def check_methods(
    report: Frontier,
    points: list[Dispatch],
    kept: Demands,
    axis: Objective,
    allocations: Allocations,
) -> None:
    ledger, places = allocations.ledger, [(point.mean, axis.of(point)) for point in points]
    for method in report.methods:
        subject = f"method {method.kind}"
        if not (dispatch := allocations.check(subject, method.allocation, kept)):
            continue
        with ledger.claim(subject, "it lands on the frontier where it says"):
            own = dispatch.mean, axis.of(dispatch)
            same("its point", method.point, places.index(own) if own in places else None)
            beaten = own not in places and any(m <= own[0] and v <= own[1] for m, v in places)
            same("dominated", method.dominated, beaten)
        with ledger.claim(subject, "it is that method's optimum", "optimum"):
            if method.kind == "gini":
                gini = Objective(Gini(id="gini"), {})
                allocations.least(subject, gini, method.allocation, dispatch, kept)
            else:
                _best_point(method, dispatch, report, points)


def _best_point(method: Method, own: Dispatch, report: Frontier, points: list[Dispatch]) -> None:
    """These methods prefer a lower mean and a lower gap, so a whole frontier holds their optima."""
    limit = written(report.limit or 0)

    def score(dispatch: Dispatch) -> tuple[object, ...]:
        mean, gap = dispatch.mean, dispatch.gap
        scores = {
            "constrained": (gap > limit, mean),
            "weighted_sum": (mean + _GAP_WEIGHT * gap,),
            "lexicographic": (gap, mean),
        }
        return scores.get(method.kind, (mean,))

    if not report.complete:
        raise Unsettled("the frontier is only sampled")
    require(all(score(own) <= score(point) for point in points), "a listed point does better")
