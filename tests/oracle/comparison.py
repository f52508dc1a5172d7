"""A diagnosis beside brute force. Each check yields (topic, detail) for what differs."""

import math
import random
from contextlib import nullcontext
from unittest.mock import patch

import ecp_audit
from ecp_audit.analysis.diagnosis.audit import diagnose_city
from ecp_audit.budget import DEFAULT_GAP, Budget
from ecp_audit.model.scenario import Scenario
from tests.oracle.findings import check_findings
from tests.oracle.generator import random_city
from tests.oracle.judge import CAPACITIES, Judge
from tests.oracle.remedies import check_remedies

# "large" is the default engine, told that the city is too large to be solved exactly.
ENGINES = ("auto", "cpsat", "decomposed", "large")


def random_case(seed):
    """A city and the state to audit."""
    city = random_city(seed, tangled=seed % 5 == 3)
    return city, random.Random(seed).choice([None, None, city.states[-1].name])


def compare(seed, engine):
    """Every disagreement on one random case."""
    (city, state), large = random_case(seed), engine == "large"
    with patch.object(Scenario, "is_small", False) if large else nullcontext():
        diagnosis = diagnose_city(city, state, Budget.start(engine="auto" if large else engine))
    return disagreements(city, diagnosis, DEFAULT_GAP if large else 0)


def disagreements(city, diagnosis, gap=0):
    """With a `gap`, optima may be that far off and ties may go either way."""
    judges = {state.name: Judge(city, state.name) for state in city.states}
    found = [*_verdicts(judges, diagnosis), *_optima(judges[diagnosis.state], diagnosis, gap)]
    for name, judge in judges.items():
        findings = [finding for finding in diagnosis.findings if finding.state == name]
        found += check_findings(judge, findings, audited=name == diagnosis.state)
        for finding in findings:
            found += check_remedies(judges, finding, diagnosis.findings, gap)
    return found + [("verify", str(c)) for c in ecp_audit.verify_report(diagnosis, city).failed]


def _verdicts(judges, diagnosis):
    states = {name: "feasible" if j.feasible else "infeasible" for name, j in judges.items()}
    overall = "infeasible" if "infeasible" in states.values() else "feasible"
    if (diagnosis.verdict, diagnosis.states, diagnosis.complete) != (overall, states, True):
        yield "verdict", f"{diagnosis.states}, complete {diagnosis.complete}; should be {states}"
    for name, judge in judges.items():
        if judge.feasible and diagnosis.witnesses.get(name) not in judge.meeting():
            yield "state witness", f"{name}: {diagnosis.witnesses.get(name)}"


def _optima(judge, diagnosis, gap):
    if gap and diagnosis.baseline and judge.baseline:
        # Kolm-Pollak's k is taken at the baseline, whichever way its ties went.
        judge.baseline = diagnosis.baseline.assignment
    yield from _optimum("baseline", judge, diagnosis.baseline, judge.operations, gap)
    yield from _optimum("best", judge, diagnosis.best, judge.items if judge.feasible else None, gap)
    effort, kept = diagnosis.best_effort, None
    if not judge.feasible:
        kept, set_aside = judge.compromise([item for item in judge.items if item == CAPACITIES])
        if effort and effort.set_aside != set_aside:
            yield "set aside", f"{effort.set_aside}; should be {set_aside}"
    yield from _optimum("best effort", judge, effort and effort.allocation, kept, gap)


def _optimum(topic, judge, reported, items, gap):
    """`reported` should be the lowest mean under these items; with None, there should be none."""
    chosen = reported and reported.assignment
    expected = None if items is None else judge.lowest_mean(items)
    # Where no zone is served, there is nothing to allocate and no figure to give.
    if not chosen and not expected:
        return
    if chosen != expected and not (gap and expected and chosen in judge.meeting(items)):
        yield topic, f"{chosen}; should be {expected}"
        return
    claimed, mean, least = reported.optimality_gap, judge.mean(chosen), judge.mean(expected)
    if claimed > gap or mean > least * (1 + claimed + 1e-9):
        yield (
            "gap",
            f"{topic} is {float(mean)} with a gap of {claimed}; the least is {float(least)}",
        )
    yield from _figures(judge, reported)


def _figures(judge, reported):
    chosen = reported.assignment
    figures = {
        "mean": (reported.mean, judge.mean(chosen)),
        "worst": (reported.worst, judge.worst(chosen)),
        "max_gap": (reported.max_gap, judge.max_gap(chosen)),
    }
    for group, mean in judge.group_means(chosen).items():
        figures[f"mean of {group}"] = (reported.group_means.get(group, math.nan), mean)
    for rule in judge.city.rules.soft:
        if (value := judge.objective(rule, chosen)) is not None:
            figures[rule.kind] = (reported.objectives.get(rule.id, math.nan), value)
    for name, (given, right) in figures.items():
        if not math.isclose(given, right, rel_tol=1e-9, abs_tol=1e-12):
            yield "figure", f"{name} is {given}; should be {float(right)}"
    broken = [name for name in judge.rules if not judge.meets(name, chosen)]
    if reported.violates != broken:
        yield "violates", f"{reported.violates}; should be {broken}"
