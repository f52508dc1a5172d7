"""A conflict's proof as a certificate, narrowed to the zones and facilities that are to blame."""

from dataclasses import dataclass, field
from typing import assert_never

import numpy as np

from ecp_audit.analysis.diagnosis.narrowing import narrow
from ecp_audit.budget import Budget
from ecp_audit.model.assignment import Assignment
from ecp_audit.model.problem import Problem
from ecp_audit.model.scenario import Scenario
from ecp_audit.model.scope import Scope
from ecp_audit.results import certificate as proofs
from ecp_audit.results.certificate import Certificate
from ecp_audit.schema.column import Floats, Indices
from ecp_audit.schema.rules import Coverage, DemographicParity, Mean, MinimumService
from ecp_audit.solve.cpsat.compiler import Assumption, assumptions
from ecp_audit.solve.cpsat.iis import Subsystem, irreducible_core
from ecp_audit.solve.engine import refute
from ecp_audit.solve.outcome import (
    FarkasCertificate,
    HallViolators,
    NoOption,
    Refutation,
    SolverProof,
    TooLarge,
)

# Enough to show Eq. 12 whole for the paper's city, without copying a matrix into every report.
_TIMES_SHOWN = 5


def _none() -> Indices:
    return np.empty(0, dtype=np.intp)


@dataclass(frozen=True)
class Blame:
    certificate: Certificate
    zones: Indices = field(default_factory=_none)
    facilities: Indices = field(default_factory=_none)
    irreducible: bool = True


def blame(problem: Problem, proof: Refutation, budget: Budget) -> Blame:
    """Explain an infeasible problem, by arithmetic wherever that is enough."""
    scenario = problem.scenario
    if isinstance(proof, SolverProof) and budget.engine == "cpsat":
        proof = refute(problem, budget) or proof
    match proof:
        case NoOption(zones):
            evidence = _evidence(problem, zones, _service_limits(problem)[zones])
            return Blame(proofs.UnreachableZones(zones=evidence), zones)
        case TooLarge(zones):
            facilities = np.flatnonzero(problem.options.mask[zones].any(axis=0))
            return Blame(proofs.Oversized(zones=zone_ids(scenario, zones)), zones, facilities)
        case HallViolators(sets):
            overload = proofs.Overload(sets=[_overloaded(problem, *found) for found in sets])
            zones, facilities = (np.sort(np.concatenate(part)) for part in zip(*sets, strict=True))
            return Blame(overload, zones, facilities, irreducible=False)
        case FarkasCertificate():
            return _weighted(problem, proof, budget)
        case SolverProof():
            return _searched(problem, budget)
        case _:
            assert_never(proof)


def zone_ids(scenario: Scenario, zones: Indices) -> list[str]:
    return [scenario.zone_ids[zone] for zone in zones.tolist()]


def facility_ids(scenario: Scenario, facilities: Indices) -> list[str]:
    return [scenario.facility_ids[facility] for facility in facilities.tolist()]


def _overloaded(problem: Problem, zones: Indices, facilities: Indices) -> proofs.OverloadedSet:
    return proofs.OverloadedSet(
        zones=zone_ids(problem.scenario, zones),
        facilities=facility_ids(problem.scenario, facilities),
        demand=float(problem.scenario.demand.take(zones).total),
        capacity=float(sum(problem.capacities[facility] for facility in facilities.tolist())),
    )


def _weighted(problem: Problem, proof: FarkasCertificate, budget: Budget) -> Blame:
    certificate = _simplest(problem, proof)
    if len(problem.constraints) > 1:
        zones, irreducible = narrow(problem, proof, budget)
    else:
        zones, irreducible = _too_far(problem, proof), False
    facilities = np.array(sorted(proof.capacities), dtype=np.intp)
    return Blame(certificate, zones, facilities, irreducible or not len(zones) + len(facilities))


def _too_far(problem: Problem, proof: FarkasCertificate) -> Indices:
    """For a rule that fails alone, the zones that are beyond its limit at their nearest."""
    scenario = problem.scenario
    rule = scenario.city.rules.rule(problem.constraints[0].id) if proof.rows else None
    if not isinstance(rule, Coverage | Mean):
        return _none()
    limit = rule.within if isinstance(rule, Coverage) else rule.max
    counted = np.any([row.terms[0][1].weights.signs > 0 for row in proof.rows], axis=0)
    return np.flatnonzero(counted & ~scenario.within(limit)[scenario.every_zone, scenario.nearest])


def _simplest(problem: Problem, proof: FarkasCertificate) -> Certificate:
    """One row of a coverage or parity rule has a plainer form than weights."""
    scenario = problem.scenario
    if len(proof.rows) == 1 and not proof.capacities:
        ((row, weight),) = proof.rows.items()
        rule = scenario.city.rules.rule(row.rule)
        if isinstance(rule, Coverage):
            nearest = Assignment(scenario, problem.options.nearest)
            share = row.terms[0][1]
            covered = scenario.within(rule.within)[scenario.every_zone, nearest.facilities]
            zones = np.flatnonzero((share.weights.signs > 0) & ~covered)
            return proofs.CoverageCeiling(
                rule=rule.id,
                group=row.groups[0] if row.groups else None,
                within=float(rule.within),
                required=float(rule.share),
                attainable=float(nearest.value(share)),
                zones=_evidence(problem, zones, np.full(len(zones), float(rule.within))),
            )
        if isinstance(rule, DemographicParity):
            first, second = row.groups
            return proofs.ParityFloor(
                rule=rule.id,
                groups=(first, second),
                floor=proof.minimum / float(weight),
                max_gap=float(rule.max_gap),
            )
    rows = [
        proofs.RowWeight(rule=row.rule, groups=list(row.groups), weight=str(weight))
        for row, weight in proof.rows.items()
    ] + [
        proofs.RowWeight(facility=scenario.facility_ids[facility], weight=str(weight))
        for facility, weight in proof.capacities.items()
    ]
    return proofs.Weights(rows=rows, minimum=proof.minimum, limit=proof.limit)


def _searched(problem: Problem, budget: Budget) -> Blame:
    core = irreducible_core(problem, budget) or Subsystem(assumptions(problem), irreducible=False)
    zones = {member.zone for member in core.assumptions if member.zone is not None}
    facilities = {member.facility for member in core.assumptions if member.facility is not None}
    return Blame(
        proofs.SolverCore(core=[_named(problem.scenario, member) for member in core.assumptions]),
        np.array(sorted(zones), dtype=np.intp),
        np.array(sorted(facilities), dtype=np.intp),
        core.irreducible,
    )


def _named(scenario: Scenario, member: Assumption) -> proofs.CoreConstraint:
    return proofs.CoreConstraint(
        rule=member.constraint.id if member.constraint.kind == "rule" else None,
        policy=member.constraint.id if member.constraint.kind == "policy" else None,
        groups=list(member.row.groups) if member.row else [],
        zone=None if member.zone is None else scenario.zone_ids[member.zone],
        facility=None if member.facility is None else scenario.facility_ids[member.facility],
    )


def _service_limits(problem: Problem) -> Floats:
    """Each zone's tightest `minimum_service` limit in the problem; infinite if it has none."""
    scenario = problem.scenario
    limits = np.full(len(scenario.zones), np.inf)
    for constraint in problem.of_kind("rule"):
        if isinstance(rule := scenario.city.rules.rule(constraint.id), MinimumService):
            zones = Scope.of(scenario, rule).zones
            limits[zones] = np.minimum(limits[zones], float(rule.max))
    return limits


def _evidence(problem: Problem, zones: Indices, limits: Floats) -> list[proofs.ZoneEvidence]:
    scenario = problem.scenario
    if not len(zones):
        return []
    allowed = problem.keeping(problem.of_kind("policy")).options.mask[zones]
    values = np.where(allowed, scenario.travel.values[zones], np.inf)
    nearest = []
    for _ in range(min(_TIMES_SHOWN, values.shape[1])):
        first = values.argmin(axis=1)
        nearest.append(np.where(np.isfinite(values[np.arange(len(zones)), first]), first, -1))
        values[np.arange(len(zones)), first] = np.inf
    ranked = np.column_stack(nearest)
    rows, facilities = np.nonzero(ranked >= 0)[0], ranked[ranked >= 0]
    times: list[dict[str, float]] = [{} for _ in zones]
    exact = scenario.exact_times(zones[rows], facilities).floats.tolist()
    for row, name, time in zip(
        rows.tolist(), facility_ids(scenario, facilities), exact, strict=True
    ):
        times[row][name] = time
    demand = scenario.demand.floats[zones].tolist()
    return [
        proofs.ZoneEvidence(zone=name, demand=d, limit=None if limit == np.inf else limit, times=t)
        for name, d, limit, t in zip(
            zone_ids(scenario, zones), demand, limits.tolist(), times, strict=True
        )
    ]
