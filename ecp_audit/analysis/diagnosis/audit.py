"""The whole audit: verdicts, findings, the baseline, and the best that can be done."""

from collections.abc import Iterable
from typing import Any

from ecp_audit.analysis.baseline import find_baseline, lowest_mean
from ecp_audit.analysis.compromise import Compromise, keep_what_fits
from ecp_audit.analysis.diagnosis.findings import StateAudit, audit_states
from ecp_audit.analysis.diagnosis.outages import rank_outages
from ecp_audit.analysis.diagnosis.reach import reach_tables
from ecp_audit.analysis.diagnosis.tradeoffs import find_tradeoffs
from ecp_audit.analysis.summary import Summariser
from ecp_audit.budget import Budget
from ecp_audit.model.assignment import Assignment
from ecp_audit.model.problem import Problem
from ecp_audit.results.deferred import deferred
from ecp_audit.results.diagnosis import BestEffort, Diagnosis
from ecp_audit.results.document import Verdict, heading
from ecp_audit.schema.city import City
from ecp_audit.solve.outcome import Feasible, Outcome, Undecided


def diagnose_city(
    city: City, state: str | None, budget: Budget, outages: bool = False
) -> Diagnosis:
    audited = city.state(state)
    audits = audit_states(city, audited, budget)
    notices = [note for each in audits.values() for note in each.notices]
    if not city.rules.hard:
        notices.append("There are no hard rules, so only reach, capacities and policy were tested.")
    fields: dict[str, Any] = dict.fromkeys(("baseline", "best", "best_effort"))
    if not budget.overtime().attempt(
        lambda: _describe(audits[audited.name], outages, budget, fields, notices)
    ):
        notices.append("Time ran out before every allocation was worked out.")
    return Diagnosis(
        verdict=overall(each.verdict for each in audits.values()),
        states={each.name: audits[each.name].verdict for each in city.states},
        complete=all(each.complete for each in audits.values()),
        rules={rule.id: rule.phrase(city.unit) for rule in city.rules.hard},
        soft_rules={rule.id: rule.phrase() for rule in city.rules.soft},
        policies={policy.id: policy.phrase() for policy in city.policies},
        findings=[finding for each in audits.values() for finding in each.findings],
        witnesses={name: deferred(a.witness.by_id) for name, a in audits.items() if a.witness},
        timed_out=budget.timed_out,
        **fields,
        **heading(city, audited.name, *notices),
    )


def overall(verdicts: Iterable[Verdict]) -> Verdict:
    """One proven failure decides it. Feasible needs every state to be."""
    seen = set(verdicts)
    if "infeasible" in seen:
        return "infeasible"
    return "undecided" if "undecided" in seen else "feasible"


def _describe(
    audit: StateAudit, outages: bool, budget: Budget, fields: dict[str, Any], notices: list[str]
) -> bool:
    """Fill in the audited state's fields, the most wanted first, as the clock may end this."""
    if (problem := audit.problem) is None:
        return False
    budget.progress("Finding the baseline")
    baseline = find_baseline(problem, budget.share(0.4))
    if isinstance(baseline, Undecided):
        notices.append("Time ran out before a baseline allocation was found.")
    summariser = Summariser(
        problem, baseline.assignment if isinstance(baseline, Feasible) else None
    )
    fields |= {"kolm_pollak_k": summariser.kolm_pollak_k(), "reach": reach_tables(problem.scenario)}
    fields["baseline"] = summariser.of(baseline)
    if outages:
        part = budget.share(0.7)
        fields["outages"] = rank_outages(problem.scenario, summariser.baseline, audit.witness, part)

    budget.progress("Finding the best allocation")
    if audit.witness is not None:
        best = _best(problem, audit.witness, baseline, budget)
        fields["best"] = summariser.of(best)
        fields["tradeoffs"] = find_tradeoffs(problem, best, summariser, budget)
    elif audit.verdict == "infeasible":
        fields["best_effort"] = _best_effort(baseline, summariser, budget, notices)
    return True


def _best(problem: Problem, witness: Assignment, baseline: Outcome, budget: Budget) -> Feasible:
    """No worse than the witness, nor than a baseline that complies, however little time is left."""
    if isinstance(baseline, Feasible) and problem.holds(baseline.assignment):
        # Under the same policies the problem only adds rules to the baseline's, so it is settled.
        if len(problem.of_kind("policy")) == len(problem.scenario.city.policies):
            return baseline
        witness = baseline.assignment if baseline.assignment.beats(witness) else witness
    outcome = lowest_mean(problem, budget.share(0.9), witness)
    return outcome if isinstance(outcome, Feasible) else Feasible(witness, problem.nearest.mean)


def _best_effort(
    baseline: Outcome, summariser: Summariser, budget: Budget, notices: list[str]
) -> BestEffort | None:
    whole = summariser.problem
    base = whole.keeping(whole.of_kind("capacities"))
    kept = keep_what_fits(base, whole.of_kind("rule"), budget.share(0.7))
    if isinstance(kept, Undecided):
        notices.append("Time ran out before a best-effort allocation was found.")
    if not isinstance(kept, Compromise):
        return None
    allocation = summariser.of(_best(kept.problem, kept.witness.assignment, baseline, budget))
    if allocation is None:
        return None
    lifted = [constraint.id for constraint in whole.of_kind("policy")]
    return BestEffort(set_aside=kept.set_aside, allocation=allocation, policies_lifted=lifted)
