"""The figures of a chosen plan, in the audited state."""

from dataclasses import dataclass
from fractions import Fraction
from typing import Any

from ecp_audit.analysis.baseline import find_baseline, lowest_mean
from ecp_audit.analysis.frontier.fairest import fairest
from ecp_audit.analysis.investment.choosing import Pick
from ecp_audit.analysis.investment.counting import count_compliant
from ecp_audit.analysis.summary import Summariser, exact_mean, max_gap
from ecp_audit.budget import Budget
from ecp_audit.model.assignment import Assignment
from ecp_audit.model.problem import Problem
from ecp_audit.results.investment import Corners, Plan
from ecp_audit.schema.column import Mask
from ecp_audit.solve.outcome import Feasible, Outcome, Undecided
from ecp_audit.solve.siting.subproblem import BendersSubproblem


@dataclass(frozen=True)
class Figures:
    subproblem: BendersSubproblem
    budget: Budget

    def plan(self, pick: Pick, spend: Fraction | None = None, found: Outcome | None = None) -> Plan:
        """`found` is the plan's allocation, if that is already known."""
        subproblem, opened = self.subproblem, pick.opened
        assert opened is not None
        found = found or self.allocation(pick, self.budget.quick())
        assignment = (
            found.assignment
            if isinstance(found, Feasible) and found.assignment.facilities.size
            else None
        )
        uncovered = subproblem.relaxations[0].uncovered_by(opened)
        return Plan(
            sites=subproblem.named(opened),
            cost=float(subproblem.cost(opened)),
            compliant=pick.verdict == "feasible",
            mean=float(exact_mean(assignment)) if assignment else None,
            max_gap=float(max_gap(assignment)) if assignment else None,
            uncovered=float(uncovered),
            covered=float(
                subproblem.city.zones.demand.total * subproblem.audited.demand_factor - uncovered
            ),
            budget=None if spend is None else float(spend),
            proven=pick.proven(self.budget),
        )

    def allocation(self, pick: Pick, budget: Budget) -> Outcome:
        """The lowest-mean allocation of a compliant plan, or the baseline of any other."""
        subproblem, opened = self.subproblem, pick.opened
        assert opened is not None
        if pick.verdict != "feasible":
            return self.baseline(opened, budget)
        evaluation = subproblem.minimise(opened, budget)
        found = Feasible(subproblem.witness(opened, subproblem.audited), evaluation.bound)
        if budget.patient and found.assignment.scenario.is_small:
            settled = lowest_mean(Problem.of(found.assignment.scenario), budget, found.assignment)
            return settled if isinstance(settled, Feasible) else found
        return found

    def baseline(self, opened: Mask, budget: Budget) -> Outcome:
        scenario = self.subproblem.scenario(opened)
        return find_baseline(Problem.of(scenario), budget) if len(scenario.zones) else Undecided()

    def after(self, pick: Pick, found: Outcome, before: Assignment | None) -> dict[str, Any]:
        """The fields of an `Investment` that describe the city once the plan is built."""
        if not isinstance(found, Feasible) or pick.opened is None:
            return {}
        subproblem, problem = self.subproblem, Problem.of(found.assignment.scenario)
        summariser = Summariser(problem, before)
        fields = {
            "count_after": count_compliant(problem),
            "kolm_pollak_k": summariser.kolm_pollak_k(),
        }
        if pick.verdict != "feasible":
            return fields | {"after": summariser.of(found)}
        self.budget.progress("Finding the fairest allocation")
        fair = fairest(problem, found, self.budget.share(0.5))
        corners = Corners(
            efficient=summariser.allocation(found.assignment, found.gap),
            fairest=summariser.allocation(fair.assignment, fair.gap),
        )
        witnesses = {
            s.name: subproblem.witness(pick.opened, s).by_id() for s in subproblem.city.states
        }
        return fields | {"corners": corners, "witnesses": witnesses}
