"""The whole audit: verdicts, findings, the baseline, and the best that can be done."""

from collections.abc import Iterable

from ecp_audit.analysis.baseline import find_baseline, lowest_mean
from ecp_audit.analysis.compromise import Compromise, keep_what_fits
from ecp_audit.analysis.diagnosis.findings import StateAudit, audit_states
from ecp_audit.analysis.diagnosis.reach import reach_tables
from ecp_audit.analysis.diagnosis.tradeoffs import find_tradeoffs
from ecp_audit.analysis.summary import Summariser
from ecp_audit.budget import Budget
from ecp_audit.model.assignment import Assignment
from ecp_audit.model.problem import Problem
from ecp_audit.results.diagnosis import BestEffort, Diagnosis
from ecp_audit.results.document import Verdict, heading
from ecp_audit.schema.city import City
from ecp_audit.solve.outcome import Feasible, Outcome, Undecided


def diagnose_city(city: City, state: str | None, budget: Budget) -> Diagnosis:
    audited = city.state(state)
    audits = audit_states(city, audited, budget)
    audit = audits[audited.name]
    notices = [note for each in audits.values() for note in each.problem.scenario.notices()]
    if not city.rules.hard:
        notices.append("There are no hard rules, so only reach, capacities and policy were tested.")

    budget.progress("Finding the baseline")
    baseline = find_baseline(audit.problem, budget.share(0.4))
    if isinstance(baseline, Undecided):
        notices.append("Time ran out before a baseline allocation was found.")
    before = baseline.assignment if isinstance(baseline, Feasible) else None
    summariser = Summariser(audit.problem, before)

    budget.progress("Finding the best allocation")
    best = None if audit.witness is None else _best(audit.problem, audit.witness, baseline, budget)
    return Diagnosis(
        verdict=overall(each.verdict for each in audits.values()),
        states={each.name: audits[each.name].verdict for each in city.states},
        complete=all(each.complete for each in audits.values()),
        rules={rule.id: rule.phrase(city.unit) for rule in city.rules.hard},
        soft_rules={rule.id: rule.phrase() for rule in city.rules.soft},
        policies={policy.id: policy.phrase() for policy in city.policies},
        findings=[finding for each in audits.values() for finding in each.findings],
        baseline=summariser.of(baseline),
        best=summariser.of(best) if best else None,
        best_effort=_best_effort(audit, baseline, summariser, budget, notices),
        reach=reach_tables(audit.problem.scenario),
        witnesses={name: a.witness.by_id() for name, a in audits.items() if a.witness},
        tradeoffs=find_tradeoffs(audit.problem, best, summariser, budget) if best else None,
        kolm_pollak_k=summariser.kolm_pollak_k(),
        **heading(city, audited.name, *notices),
    )


def overall(verdicts: Iterable[Verdict]) -> Verdict:
    """One proven failure decides it. Feasible needs every state to be."""
    seen = set(verdicts)
    if "infeasible" in seen:
        return "infeasible"
    return "undecided" if "undecided" in seen else "feasible"


def _best(problem: Problem, witness: Assignment, baseline: Outcome, budget: Budget) -> Feasible:
    """No worse than the witness, nor than a baseline that complies, however little time is left."""
    if isinstance(baseline, Feasible) and problem.holds(baseline.assignment):
        # Under the same policies the problem only adds rules to the baseline's, so it is settled.
        if len(problem.of_kind("policy")) == len(problem.scenario.city.policies):
            return baseline
        witness = baseline.assignment if baseline.assignment.beats(witness) else witness
    outcome = lowest_mean(problem, budget.share(0.9), witness)
    if isinstance(outcome, Feasible):
        return outcome
    return Feasible(witness, Assignment(problem.scenario, problem.options.nearest).mean)


def _best_effort(
    audit: StateAudit, baseline: Outcome, summariser: Summariser, budget: Budget, notices: list[str]
) -> BestEffort | None:
    if audit.verdict != "infeasible":
        return None
    whole = audit.problem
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
