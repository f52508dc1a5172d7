"""The verdict with busy units, and what to do about it, in sentences that can be quoted."""

import math
from collections.abc import Iterator

from ecp_audit.analysis.fleet.caveats import not_followed
from ecp_audit.report.content.blocks import Headline, NextStep, Takeaway
from ecp_audit.report.content.phrases import VERDICT_TONES, capitalised, next_step, sentences, the
from ecp_audit.results.fleet import (
    Attribution,
    CoveredShare,
    Deployment,
    Fleet,
    FleetRule,
    Redeployment,
    Saturation,
)
from ecp_audit.schema.city import City
from ecp_audit.schema.words import NAMED_IN_A_SENTENCE
from ecp_audit.wording import count, from_to, listing, number, percent, rough, rough_percent

_SOUNDNESS = ("infeasible", "undecided", "feasible")


def deciding(doc: Fleet) -> FleetRule | None:
    """The rule that the verdict rests on: of several, the one that falls farthest short."""
    return min(
        doc.rules,
        key=lambda rule: (_SOUNDNESS.index(rule.verdict), (rule.simulated or 0) - rule.share),
        default=None,
    )


def worst_part(rule: FleetRule) -> CoveredShare:
    return rule if rule.group is None else rule.groups[rule.group]


def headline(city: City, doc: Fleet) -> Headline:
    label, tone, rule = str(doc.verdict), VERDICT_TONES[doc.verdict], deciding(doc)
    missed = [each.id for each in doc.other_rules if each.met is False]
    unsure = [each.id for each in doc.other_rules if each.met is None]
    if rule is None:
        text = "No coverage rule is in force, and only those get a verdict here."
    elif not doc.units and rule.verdict == "infeasible":
        text = f"No open station has a unit, so rule {rule.id} cannot be met."
    elif doc.saturation and rule.verdict == "infeasible" and rule.static and not rule.ceiling:
        text = (
            f"No dispatch can answer every call and meet rule {rule.id}. The fault lies with the "
            "size of the fleet."
        )
    else:
        text = _standing(city, doc, rule)
    if doc.verdict == "feasible" and (missed or unsure or doc.saturation):
        label, tone = "feasible for coverage only", "warn"
    others = ""
    if missed:
        others = f"{the('rule', missed)} {'is' if len(missed) == 1 else 'are'} missed"
        others = f"{'But in' if doc.verdict == 'feasible' else 'In'} simulation, {others}."
    elif unsure and doc.verdict == "feasible":
        others = f"It does not settle {the('rule', unsure)}."
    label += " (placeholder rules)" * bool(city.rules.reminders)
    queue = _queue(city, doc, doc.saturation) if doc.saturation else ""
    return Headline(label, sentences(queue, text, others), tone)


def _queue(city: City, doc: Fleet, stuck: Saturation) -> str:
    where, whole = city.words.facilities(stuck.facilities, 3), stuck.units == doc.units
    if stuck.proven:
        return sentences(
            "The fleet cannot carry this load:"
            if whole
            else f"The load is too much for {where}: in the zones that no other station reaches,",
            f"the calls are work for at least {rough(stuck.load, stuck.units)} units at all times,",
            f"and there {'is' if stuck.units == 1 else 'are'} {stuck.units:,}.",
            "It is proven that the queue grows without end.",
        )
    return (
        f"Nearest-free dispatch cannot keep up{f' at {where}' * (not whole)}: the queue never "
        f"cleared in {stuck.runs} of {count(doc.runs, 'simulated run')}. Other dispatch might cope."
    )


def _standing(city: City, doc: Fleet, rule: FleetRule) -> str:
    part, asked = worst_part(rule), city.rules.rule(rule.id)
    whose = "calls" if rule.group is None else f"calls from group {rule.group}"
    if asked.zones or (asked.groups and rule.group is None):
        whose = f"the {whose} under the rule"
    calls = f"of {whose} within {number(rule.within, 9)} {doc.unit}{city.words.in_state(doc.state)}"
    asks = f"rule {rule.id} asks for {percent(rule.share, 7)}"
    if not any(doc.workload.calls_per_hour):
        calls = calls.replace("calls", "demand", 1)
    ceiling = at_most(part.ceiling or 0, rule.share)
    if rule.verdict == "infeasible":
        return sentences(
            f"It is proven that with {count(doc.units, 'unit')} based as today, no dispatch",
            f"reaches more than {ceiling} {calls}; {asks}.",
            _fault(part, rule.share),
        )
    if part.simulated is None or part.interval is None:
        return f"Time ran out before the simulation ended. No fault was proven, and {asks}."
    share = rough_percent(part.simulated, rule.share)
    if not doc.runs:
        return f"With no calls to keep it busy, the nearest unit reaches {share} {calls}; {asks}."
    seen = f"In simulation, sending the nearest free unit reaches {share} {calls}; {asks}."
    if rule.verdict == "feasible":
        return f"{seen} That is evidence, not proof."
    if part.in_reach == rule.share:
        return f"{seen} That is all that are in range, and a rush of calls can outrun any fleet."
    if part.interval[1] >= rule.share and not doc.saturation:
        return f"{seen} That is too close to call."
    return f"{seen} Better dispatch is not ruled out: the proven ceiling is {ceiling}."


def _fault(part: CoveredShare, share: float) -> str:
    if part.shortfall and part.shortfall.geography:
        reach = rough_percent(part.in_reach, share)
        return f"The fault lies with geography: only {reach} are in reach of any station."
    if part.static < share:
        return "The fault lies with the fleet: stations that are needed have no unit."
    static = rough_percent(part.static, share)
    return f"The fault lies with the fleet: with no unit ever busy it would be {static}."


def at_most(ceiling: float, share: float) -> str:
    """A ceiling is rounded up, with enough digits to stay below a rule that it is below."""
    for decimals in range(1, 10):
        shown = math.ceil(round(ceiling * 10 ** (decimals + 2), 6)) / 10 ** (decimals + 2)
        if shown < share or ceiling >= share:
            break
    return percent(shown, decimals)


def split(parts: Attribution) -> str:
    """Empty if nothing is missing."""
    told = [
        (parts.geography, "{} from geography, which no fleet makes up (proven)"),
        (parts.fleet, "{} from the fleet, which no dispatch makes up (proven)"),
        (parts.dispatch or 0, "at most {} for better dispatch to recover (simulated)"),
    ]
    texts = [text.format(rough(100 * part, small=1)) for part, text in told if part]
    total = rough(100 * sum(part for part, _ in told), small=1)
    if not (parts.geography or parts.fleet):
        return f"{total} points, which better dispatch might recover, or might not." * bool(texts)
    return f"{total} points: {'; '.join(texts)}."


def purchase(city: City, doc: Fleet) -> str:
    if (extra := doc.extra_units) is None:
        return (
            "No number of units at today's stations would do. That takes new stations, quicker "
            "trips or another rule."
        )
    if extra.enough == 0:
        return "None are needed for coverage."
    least = f"At least {extra.at_least:,} more, if today's stay put (proven)." * bool(
        extra.at_least
    )
    if extra.enough is None:
        why = "Time ran out" if doc.timed_out else "The search ended"
        return sentences(least, f"{why} before any number was shown to be enough.")
    where = f"at {count(len(extra.placement), 'station')}"
    if len(extra.placement) < NAMED_IN_A_SENTENCE:
        where = f"at {city.words.facilities([*extra.placement])}"
    return sentences(
        least,
        f"In simulation, {extra.enough:,} more, {where}, {'is' if extra.enough == 1 else 'are'}",
        f"enough{': ' + outcome(doc, extra.after) if extra.after else '.'}",
        "" if least else "It is not proven that any are needed.",
        _misses(doc, extra.after) if extra.after else "",
    )


def outcome(doc: Fleet, after: Deployment) -> str:
    """What becomes of the coverage rule with the least to spare."""
    rule = min(doc.rules, key=lambda each: (after.shares[each.id].simulated or 0) - each.share)
    before, then = (each.simulated or 0 for each in (rule, after.shares[rule.id]))
    move = f"from {rough_percent(before, then, rule.share)} to {rough_percent(then, rule.share)}"
    return f"rule {rule.id} goes {move}{', still short' * (not after.meets)}."


def _misses(doc: Fleet, after: Deployment) -> str:
    before = {each.id for each in doc.other_rules if each.met is False}
    still = "still" if before.issuperset(after.missed) else "then"
    return f"That {still} misses {the('rule', after.missed)}." if after.missed else ""


def moving(city: City, doc: Fleet, move: Redeployment) -> str:
    moved = sum(units for units in move.changes.values() if units > 0)
    harms = [f"empties {count(len(move.emptied), 'station')}"] * bool(move.emptied)
    if move.groups_worse:
        harms.append(f"leaves {the('group', move.groups_worse)} worse off")
    if move.slower.zones:
        harms.append(f"adds over a minute for {move.slower.phrase(doc.unit, city.demand_name)}")
    return sentences(
        "" if move.recommended else "Not recommended as it stands.",
        f"In simulation, with {count(moved, 'unit')} moved, {outcome(doc, move.after)}",
        f"But that {listing(harms)}." if harms else "No zone's mean rises by over a minute.",
    )


def on_gaps(doc: Fleet) -> str:
    """The widest gap and, if it is another, the one that busy units widen most."""
    if not (doc.gaps and doc.runs) or not (widest := doc.gaps[0]).simulated:
        return ""
    most = max(doc.gaps, key=lambda gap: gap.busy or 0)
    told = [widest, *[most] * (most is not widest and (most.busy or 0) > 0)]
    moves = [
        f"{' − '.join(g.groups)} {from_to(g.static, g.simulated or 0, doc.unit)}" for g in told
    ]
    return f"In simulation, busy units take the gap in mean time for {' and for '.join(moves)}."


def points(city: City, doc: Fleet) -> Iterator[Takeaway]:
    if rule := deciding(doc):
        part = worst_part(rule)
        if part.shortfall and (text := split(part.shortfall)):
            if rule.verdict == "infeasible" and part.simulated is not None:
                share = rough_percent(part.simulated, rule.share)
                text = f"Nearest-free dispatch reaches {share}, short by {text}"
            yield Takeaway("Shortfall", capitalised(text), spare=2)
        # A move that does no harm costs less than any purchase, so it comes first.
        moves = [(each, moving(city, doc, each)) for each in doc.redeployments[:1]]
        yield from (Takeaway("Moving units", text) for each, text in moves if each.recommended)
        yield Takeaway("More units", purchase(city, doc))
        if doc.verdict != "feasible":
            yield from (Takeaway("Moving units", t, 3) for each, t in moves if not each.recommended)
    if gap := on_gaps(doc):
        yield Takeaway("Groups", gap, spare=4)
    if doc.zones and (unreached := int((city.zones.demand.signs > 0).sum()) - len(doc.zones)):
        yield Takeaway(
            "Caution", f"No unit can reach {count(unreached, 'zone')} with demand at all."
        )
    if unfollowed := not_followed(city):
        yield Takeaway("Caution", f"The simulation does not follow {unfollowed}.")
    if doc.workload.source == "log":
        yield Takeaway("Workload", "It is fitted from the log, and too low if that lacks calls.")


def next_command(doc: Fleet, inputs: str) -> NextStep:
    if doc.timed_out:
        return next_step("To give it longer", "fleet", inputs, "--time-limit SECONDS")
    if not doc.rules:
        return next_step("Add a rule of kind `coverage`, and run", "fleet", inputs)
    if doc.extra_units is None:
        return next_step("To see which new stations would do", "invest", inputs)
    return next_step("To put this on a page for a council", "report", inputs)
