"""Each remedy is applied to the city as a reader would apply it, and the city judged again."""

import math
from dataclasses import replace
from fractions import Fraction
from itertools import combinations, product

from tests.oracle.findings import members
from tests.oracle.judge import CAPACITIES, Judge

# A remedy's figure is rounded, to the safe side, at the sixth decimal.
ROUNDING = Fraction(1, 10**6)


def check_remedies(judges, finding, every_finding, gap):
    judge = judges[finding.state]
    name = f"{judge.state.name} {sorted(members(finding))}"
    order = [(not remedy.recommended, remedy.is_harmful) for remedy in finding.remedies]
    if order != sorted(order) or (False, True) in order:
        yield "order", f"{name}: {order}"
    # A required policy cannot be changed, and may keep a zone from any new facility too.
    hopeless = (
        finding.intrinsic or not judge.can_meet([]) or (judge.required and not members(finding))
    )
    if not hopeless and not any(remedy.tested for remedy in finding.remedies):
        yield "no remedy", name
    for remedy in finding.remedies:
        readings = _readings(judge, remedy)
        faults = [list(_check(judges, finding, each, every_finding, gap)) for each in readings]
        for topic, detail in min(faults, key=len):
            yield f"{remedy.kind}: {topic}", f"{name}: {detail} ({remedy.text})"


def _check(judges, finding, remedy, every_finding, gap):
    judge = judges[finding.state]
    after = {name: _applied(each, remedy, judge.state) for name, each in judges.items()}
    here = after[finding.state]
    if remedy.tested != _cured(here, finding):
        yield "tested", f"says {remedy.tested}"
    # In a large city side effects get a bounded search, which may leave them undecided.
    if remedy.leaves_others != (not here.feasible) and not (gap and remedy.leaves_others is None):
        yield "leaves_others", f"says {remedy.leaves_others}"
    others = [other for other in every_finding if other is not finding]
    remaining = [other.id for other in others if not _cured(after[other.state], other)]
    if set(remaining) - set(remedy.remaining) or (
        not gap and set(remedy.remaining) - set(remaining)
    ):
        yield "remaining", f"{remedy.remaining}; should be {remaining}"
    if remedy.least and (smaller := _smaller(judge, finding, remedy, gap)) is not None:
        yield "least", f"{smaller} would do"
    if remedy.gain and not gap:
        yield from _gain(judge, here, members(finding), remedy)


def _cured(judge, finding):
    if finding.certificate.kind == "stranded" and judge.stranded:
        return False
    return judge.can_meet(sorted(members(finding)))


def _applied(judge, remedy, origin):
    """The judge's state after a remedy that was proposed in the state `origin`."""
    city, state = judge.city, judge.state
    match remedy.kind:
        case "relax_rule":
            city = replace(city, rules=replace(city.rules, hard=_relaxed(city, remedy)))
        case "loosen_policy":
            policies = [_loosened(p, remedy) if p.id == remedy.policy else p for p in city.policies]
            city = replace(city, policies=tuple(policies))
        case "add_capacity":
            extra = {name: Fraction(repr(amount)) for name, amount in remedy.capacity.items()}
            facilities = [
                replace(f, capacity=f.capacity + extra[f.id]) if f.id in extra else f
                for f in city.facilities
            ]
            city = replace(city, facilities=tuple(facilities))
        case "build":
            return Judge(city, state.name, remedy.sites)
        case "reduce_travel_time":
            slowing = state.travel_factor / origin.travel_factor
            times = remedy.times.items()
            built = {"new": {z: (time - city.delay) * slowing + city.delay for z, time in times}}
            return Judge(city, state.name, built=built)
    return judge.amended(city, remedy.rule or remedy.policy or CAPACITIES)


def _relaxed(city, remedy):
    """A dropped rule stays in the file, about nobody, so that what it replaces stays off."""
    limit = {"zones": ()} if remedy.value is None else {remedy.key: Fraction(repr(remedy.value))}
    return tuple(r.model_copy(update=limit) if r.id == remedy.rule else r for r in city.rules.hard)


def _loosened(policy, remedy):
    if remedy.key == "k":
        return replace(policy, k=int(remedy.value))
    kept = {zone: listed for zone, listed in policy.facilities.items() if zone not in remedy.zones}
    return replace(policy, facilities=kept)


def _readings(judge, remedy):
    """The remedy with exact times. A float may stand for a limit with more digits than it holds."""
    limits = [getattr(r, key, None) for r in judge.rules.values() for key in ("max", "within")]
    floats = sorted(set(remedy.times.values()))
    meanings = [
        {Fraction(repr(time)), *(x for x in limits if x is not None and float(x) == time)}
        for time in floats
    ]
    for exact in product(*meanings):
        times = {zone: exact[floats.index(time)] for zone, time in remedy.times.items()}
        yield remedy.model_copy(update={"times": times})


def _smaller(judge, finding, remedy, gap):
    """A smaller change of the same kind that cures the finding, or None."""
    items = members(finding)
    match remedy.kind:
        case "relax_rule":
            rule = judge.rules[remedy.rule]
            sign = 1 if rule.loosens_upward else -1
            least = min(sign * judge.attained(rule, a) for a in judge.meeting(items - {rule.id}))
            if remedy.value is None:
                return least if sign * least >= ROUNDING else None
            size = 1 if "coverage" in rule.kind else judge.mean(judge.lowest_mean([]))
            excess = sign * Fraction(repr(remedy.value)) - least
            return least if excess >= ROUNDING + Fraction(gap) * size else None
        case "add_capacity":
            least = min(_overflow(judge, a) for a in judge.meeting(items - {CAPACITIES}))
            added = sum(Fraction(repr(amount)) for amount in remedy.capacity.values())
            allowed = len(remedy.capacity) * ROUNDING + Fraction(gap) * sum(judge.demand.values())
            return least if added - least >= allowed else None
        case "loosen_policy" if remedy.key == "k":
            trials = [{"value": remedy.value - 1}]
        case "loosen_policy":
            trials = [{"zones": z} for z in combinations(judge.served, len(remedy.zones) - 1)]
        case "reduce_travel_time":
            fewer = combinations(judge.index, len(remedy.zones) - 1)
            trials = [
                {"times": dict.fromkeys(zones, min(remedy.times.values()))} for zones in fewer
            ]
    for trial in trials:
        if _cured(_applied(judge, remedy.model_copy(update=trial), judge.state), finding):
            return trial
    return None


def _overflow(judge, allocation):
    return sum(max(0, load - judge.capacity[f]) for f, load in judge.loads(allocation).items())


def _gain(judge, after, items, remedy):
    """From the lowest mean under the finding's policies and capacities, to that of the cure."""
    old, new = judge.lowest_mean(items - judge.rules.keys()), after.lowest_mean(items)
    for name, gain in remedy.gain.items():
        right = getattr(after, name)(new) - getattr(judge, name)(old)
        if not math.isclose(gain, right, abs_tol=1e-12):
            yield "gain", f"{name} changes by {float(right)}, not {gain}"
