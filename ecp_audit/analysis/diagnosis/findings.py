"""The findings of every state: the paper's Algorithm 1, carried on past the first conflict."""

from collections.abc import Collection
from dataclasses import dataclass, replace

from ecp_audit.analysis.diagnosis.attribution import attribute, describe
from ecp_audit.analysis.diagnosis.certificates import Blame, blame, facility_ids, zone_ids
from ecp_audit.analysis.diagnosis.conflicts import Conflicts, SubsetSolver, find_conflicts
from ecp_audit.analysis.intrinsic import Listing, list_contradictions
from ecp_audit.analysis.remedies.case import Case
from ecp_audit.analysis.remedies.trial import with_remedies
from ecp_audit.budget import Budget
from ecp_audit.model.assignment import Assignment
from ecp_audit.model.constraint import Constraint
from ecp_audit.model.problem import Problem
from ecp_audit.model.scenario import Scenario
from ecp_audit.model.scope import Scope
from ecp_audit.results.certificate import Contradiction, Stranded, Witness
from ecp_audit.results.document import Verdict
from ecp_audit.results.finding import Finding, finding_id
from ecp_audit.schema.city import City, State
from ecp_audit.solve.outcome import Feasible

# Verdicts matter most, but must leave time to write up their proofs.
_SHARE_FOR_VERDICTS = 0.85
_SHARE_FOR_REMEDIES = 0.5


@dataclass(frozen=True)
class StateAudit:
    """`problem` is everything in force. `witness` meets it in a feasible state."""

    verdict: Verdict
    complete: bool
    findings: list[Finding]
    problem: Problem
    witness: Assignment | None


def audit_states(
    city: City, audited: State, budget: Budget, opened: Collection[str] = (), remedies: bool = True
) -> dict[str, StateAudit]:
    """Audit every state, the audited one first, with the `opened` candidates built."""
    states = [audited, *(state for state in city.states if state.name != audited.name)]
    solvers = {
        state.name: SubsetSolver(Problem.of(Scenario.of(city, state, opened))) for state in states
    }
    conflicts = _conflicts_by_state(solvers, budget)
    budget.progress("Writing certificates")
    listings = {
        name: list_contradictions(city.rules.active(name) if found.found else (), budget)
        for name, found in conflicts.items()
    }
    cases = [
        case
        for name, solver in solvers.items()
        for case in _cases(solver, conflicts[name], listings[name], name == audited.name, budget)
    ]
    if remedies:
        findings = with_remedies(cases, budget.share(_SHARE_FOR_REMEDIES).quick())
    else:
        findings = [case.finding for case in cases]
    audits = {}
    for name, solver in solvers.items():
        here = [finding for finding in findings if finding.state == name]
        witness = None if here else conflicts[name].witness
        verdict: Verdict = "infeasible" if here else "feasible" if witness else "undecided"
        complete = conflicts[name].complete and listings[name].complete
        audits[name] = StateAudit(verdict, complete, here, solver.problem, witness)
    return audits


def _conflicts_by_state(solvers: dict[str, SubsetSolver], budget: Budget) -> dict[str, Conflicts]:
    """A quick pass over all states, then the remaining time shared among those left open."""
    budget = budget.share(_SHARE_FOR_VERDICTS)
    conflicts = {}
    for done, (name, solver) in enumerate(solvers.items()):
        budget.progress(f"Looking for conflicts in state {name}")
        part = budget.share(1 if done == len(solvers) - 1 else 0.5)
        conflicts[name] = find_conflicts(solver, part.quick())
    unsettled = [name for name, found in conflicts.items() if not found.complete and budget.patient]
    for done, name in enumerate(unsettled):
        budget.progress(f"Searching harder in state {name}")
        again = find_conflicts(solvers[name], budget.share(1 / (len(unsettled) - done)))
        if again.complete or len(again.found) >= len(conflicts[name].found):
            conflicts[name] = again
    return conflicts


def _cases(
    solver: SubsetSolver, conflicts: Conflicts, listing: Listing, audited: bool, budget: Budget
) -> list[Case]:
    whole, scenario = solver.problem, solver.problem.scenario
    cases = []
    if len(scenario.stranded):
        ids = [scenario.city.zones.ids[zone] for zone in scenario.stranded.tolist()]
        demand = scenario.city.zones.demand.take(scenario.stranded).total
        stranded = Stranded(zones=ids, demand=float(demand * scenario.state.demand_factor))
        cases.append(_case(whole, whole.keeping(()), Blame(stranded), {}, audited))
    intrinsic = _contradictions(whole, listing)
    for conflict in conflicts.found:
        if (proof := intrinsic.pop(conflict.problem.constraints, None)) is not None:
            found = Blame(proof)
        else:
            found = blame(conflict.problem, conflict.proof, budget)
        cases.append(_case(whole, conflict.problem, found, conflict.witnesses, audited))
    for constraints, proof in intrinsic.items():
        outcomes = {
            constraint: solver.decide(frozenset(constraints) - {constraint}, budget.quick())
            for constraint in constraints
        }
        witnesses = {
            constraint: o.assignment
            for constraint, o in outcomes.items()
            if isinstance(o, Feasible)
        }
        cases.append(_case(whole, whole.keeping(constraints), Blame(proof), witnesses, audited))
    return [_noting_contradictions(case, cases) for case in cases]


def _contradictions(
    whole: Problem, listing: Listing
) -> dict[tuple[Constraint, ...], Contradiction]:
    """Those that bite here: a rule about a group that has no demand in scope binds nobody."""
    scenario, found = whole.scenario, {}
    for ids, proof in listing.found:
        present = Scope.of(scenario, scenario.city.rules.rule(proof.zones_of or ids[0]))
        everyone = Scope(scenario, present.selector, None).means()
        named = {group for step in proof.steps for group in (step.left, step.right, *step.pool)}
        if named - {None} <= set(everyone):
            found[
                tuple(constraint for constraint in whole.of_kind("rule") if constraint.id in ids)
            ] = proof
    return found


def _case(
    whole: Problem,
    members: Problem,
    found: Blame,
    witnesses: dict[Constraint, Assignment],
    audited: bool,
) -> Case:
    scenario, certificate = whole.scenario, found.certificate
    rules, policies = (
        [constraint.id for constraint in members.of_kind(kind)] for kind in ("rule", "policy")
    )
    capacities = bool(members.of_kind("capacities"))
    kind, source = attribute(members)
    intrinsic = isinstance(certificate, Contradiction)
    if isinstance(certificate, Stranded):
        zones, demand = certificate.zones, certificate.demand
    else:
        zones, demand = (
            zone_ids(scenario, found.zones),
            float(scenario.demand.take(found.zones).total),
        )
    shown = [
        Witness(
            dropped=constraint.kind,
            id=None if constraint.kind == "capacities" else constraint.id,
            assignment=witnesses[constraint].by_id(),
        )
        for constraint in members.constraints
        if constraint in witnesses
    ]
    finding = Finding(
        id=finding_id(scenario.state.name, rules, policies, capacities),
        type=kind if audited else "IV",
        source="rule" if intrinsic else source,
        state=scenario.state.name,
        summary=describe(members, certificate),
        rules=rules,
        policies=policies,
        capacities=capacities,
        zones=zones,
        facilities=facility_ids(scenario, found.facilities),
        demand=demand,
        intrinsic=intrinsic,
        minimal=len(shown) == len(members.constraints),
        irreducible=found.irreducible,
        certificate=certificate.model_copy(update={"witnesses": shown}),
    )
    return Case(finding, whole, members, witnesses)


def _noting_contradictions(case: Case, cases: list[Case]) -> Case:
    finding = case.finding
    blockers = [
        other.finding
        for other in cases
        if other.finding.intrinsic and set(other.finding.rules) & set(finding.rules)
    ]
    if finding.intrinsic or not blockers:
        return case
    warning = " Building alone will not be enough, because the rules also contradict each other."
    update = {"blocked_by": [other.id for other in blockers], "summary": finding.summary + warning}
    return replace(case, finding=finding.model_copy(update=update))
