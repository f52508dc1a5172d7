"""A capital plan: what to build, what it changes, and what else the money could buy."""

from collections.abc import Iterator, Sequence

from ecp_audit.report.content.blocks import (
    SHORT,
    Block,
    Facts,
    Headline,
    Names,
    Paragraph,
    Section,
    Several,
)
from ecp_audit.report.content.findings import Folded, each_conflict, fold, remedy_text
from ecp_audit.report.content.phrases import (
    NAMED_IN_A_SENTENCE,
    VERDICT_TONES,
    capitalised,
    described,
    measured,
    sentences,
)
from ecp_audit.report.content.plans import (
    alternatives,
    before_and_after,
    changes_of,
    closeness,
    curve,
    share_in_reach,
)
from ecp_audit.results.finding import Finding
from ecp_audit.results.investment import Estimate, Investment, Plan
from ecp_audit.wording import count, listing, number

_BUILDING = ("reduce_travel_time", "add_capacity")
_OBJECTIVES = {"uncovered": "demand left outside", "shortfall": "shortfall on that rule"}


def blocks(doc: Investment, full: bool = False) -> list[Block]:
    sections = [
        ("The plan", _plan(doc)),
        ("How the times were estimated", _estimate(doc.estimate, doc.unit)),
        (
            f"What {'any new facility must achieve' if doc.requirements else 'must change'}",
            _needs(doc.findings),
        ),
        (_remaining_title(doc), _needs(doc.remaining if doc.remaining_with else [])),
        (f"Before and after, in state {doc.state}", before_and_after(doc)),
        ("What each budget buys", curve(doc)),
        ("Next-best plans", alternatives(doc)),
    ]
    told = [Section(title, body) for title, parts in sections if (body := list(parts))]
    return [headline(doc), *told, *_hints(doc)]


def headline(doc: Investment) -> Headline:
    if doc.verdict == "feasible":
        verb = "MOVE" if doc.closed else "BUILD"
        label, text = (verb, _success(doc)) if doc.sites else ("NOTHING TO BUILD", _no_need(doc))
    elif doc.verdict == "undecided":
        label = "UNDECIDED"
        why = "Time ran out" if doc.timed_out else "The search ended"
        text = f"{why} before a compliant plan was found or ruled out. One may still exist."
        text += " The plan shown is not known to comply." if doc.sites else ""
    else:
        label, text = "NO PLAN COMPLIES", _failure(doc)
    if doc.estimate:
        label = f"{label} (ESTIMATE)"
        text = f"{text} This rests on estimated times from the proposed sites."
    return Headline(label, text, VERDICT_TONES[doc.verdict])


def _success(doc: Investment) -> str:
    gap, cost = doc.optimality_gap or 0, number(doc.cost or 0)
    paying = "at no further cost" if doc.closed and not doc.cost else f"at a cost of {cost}"
    closing = f"Close {_sites(doc.closed, 'station')} and open" if doc.closed else "Open"
    opening = f"{closing} {_sites(doc.sites)}, {paying}, and every rule can be met"
    if doc.objective == "cost":
        quality = "No cheaper plan does that." if not gap else _cheaper(doc)
    elif doc.plan is None or doc.plan.mean is None:
        quality = "Time ran out before its mean was worked out."
    else:
        mean = measured(doc.plan.mean, doc.unit)
        best = "the lowest" if doc.plan.proven else "the lowest found"
        quality = f"The mean is {mean}, {best} for {_means(doc)}."
    return sentences(f"{opening} in every state.", quality, _harm(doc))


def _harm(doc: Investment) -> str:
    slower = doc.allocation and doc.allocation.impact and doc.allocation.impact.slower
    if not doc.sites or not slower or not slower.zones:
        return ""
    most = measured(slower.largest, doc.unit)
    return f"It makes {count(slower.zones, 'zone')} slower than today, by up to {most}."


def _cheaper(doc: Investment) -> str:
    least = f", but none below {number(doc.least_cost)}" if doc.least_cost else ""
    return f"A cheaper plan may exist{least}."


def _means(doc: Investment) -> str:
    """What the plan may use."""
    parts = [count(doc.move, "move")] if doc.move else []
    if doc.budget or not parts:
        parts.append(f"a budget of {number(doc.budget or 0)}")
    return " and ".join(parts)


def _no_need(doc: Investment) -> str:
    text = "Every rule can already be met in every state."
    if doc.objective == "mean" and doc.plan and doc.plan.proven:
        return f"{text} Nothing within {_means(doc)} lowers the mean."
    return text


def _failure(doc: Investment) -> str:
    if not doc.candidates:
        if doc.findings and not doc.requirements:
            return "The rules cannot be met today, and no building was found that would cure that."
        needs = "What any new facility must achieve is below." if doc.requirements else ""
        return sentences("The rules cannot be met today, and there is no candidate site.", needs)
    if doc.plan is None:
        which = f"No set of the {doc.candidates:,} candidates"
        which = which if doc.candidates > 1 else "Neither the city as it is nor its one candidate"
        why = "even opening them all is not enough" if doc.candidates > 1 else "a finding remains"
        why = why if doc.proof == "all_open" else "every set was ruled out"
        return f"{which} lets every rule be met in every state: {why}."
    within = f"No plan within {_means(doc)} meets every rule in every state."
    return sentences(within, _progress(doc, doc.plan), _harm(doc), _enough(doc))


def _progress(doc: Investment, plan: Plan) -> str:
    closing = f"Closing {_sites(plan.closed, 'station')} and opening" if plan.closed else "Opening"
    doing, known = f"{closing} {_sites(plan.sites)}", "found" if doc.optimality_gap else "possible"
    if (short := doc.shortfall) is None or short.after is None:
        outside = f"a demand of {number(plan.uncovered)} outside the service standards"
        least = f", the least {known}" if doc.objective == "uncovered" else ""
        return f"{doing} leaves {outside}{least}."
    rule = described(short.rule, doc.rules)
    rule += "" if short.state == doc.state else f" in state {short.state}"
    if not plan.sites:
        none = "None was found that comes" if doc.optimality_gap else "None comes"
        return f"{none} nearer to {rule} than today's {number(short.after)}."
    start = "" if short.before is None else f"from {number(short.before)} "
    return f"{doing} takes {rule} {start}to {number(short.after)}, the nearest {known}."


def _enough(doc: Investment) -> str:
    if doc.cheapest:
        found = "" if doc.cheapest.proven else " found"
        return f"The cheapest compliant plan{found} costs {number(doc.cheapest.cost)}."
    hopeless = doc.verdict_unlimited == "infeasible"
    return "No budget would be enough with these candidates." if hopeless else ""


def _sites(sites: Sequence[str], noun: str = "site") -> str:
    return count(len(sites), noun) if len(sites) > 3 else listing(sites) or "nothing"


def _plan(doc: Investment) -> Iterator[Block]:
    if (plan := doc.plan) is None or not plan.sites:
        return
    if plan.closed:
        yield Names("Close", [described(site, doc.site_names) for site in plan.closed], 3 * SHORT)
    yield Names("Open", [described(site, doc.site_names) for site in plan.sites], 3 * SHORT)
    of_budget = "" if doc.budget is None else f", of a budget of {number(doc.budget)}"
    moved = " Each station that is closed pays for one site." if plan.closed else ""
    total = plan.covered + plan.uncovered
    reach = f"{number(plan.covered)} of {number(total)} ({share_in_reach(plan)})"
    pairs = [
        ("Cost", f"{number(plan.cost)}{of_budget}.{moved}"),
        *_effects(doc),
        *[("In reach", f"A demand of {reach} has a facility within the service standards.")]
        * bool(plan.uncovered),
        ("If the estimates hold" if doc.estimate else "Proven", sentences(*_proven(doc))),
    ]
    if doc.cheapest:
        enough = doc.cheapest
        pairs.append(("To comply", f"{changes_of(enough)}, for {number(enough.cost)}."))
    yield Facts(pairs)


def _effects(doc: Investment) -> Iterator[tuple[str, str]]:
    if (impact := doc.allocation and doc.allocation.impact) and impact.slower and impact.faster:
        for label, shift in (("Slower", impact.slower), ("Faster", impact.faster)):
            yield label, f"{capitalised(shift.phrase(doc.unit))}." if shift.zones else "Nobody."


def _proven(doc: Investment) -> Iterator[str]:
    name = _OBJECTIVES.get(doc.objective or "", doc.objective)
    if doc.optimality_gap and doc.least_cost:
        yield f"No plan that complies costs less than {number(doc.least_cost)}."
    else:
        yield f"The {name} is {closeness(doc.optimality_gap or 0)}."
    if doc.tie_gap is not None:
        yield f"Among plans that tie on it, the mean is {closeness(doc.tie_gap)}."


def _estimate(estimate: Estimate | None, unit: str) -> Iterator[Block]:
    if estimate is None:
        return
    room = estimate.site_capacity
    holding = "" if room is None else f" and holding {number(room)}"
    lean = "high" if estimate.bias > 0 else "low"
    yield Paragraph(
        f"{capitalised(count(estimate.proposed, 'site'))} at zone centres were tried, each costing "
        f"{number(estimate.site_cost)}{holding}. Their times come from straight-line distance, by "
        f"a fit on {estimate.fitted_pairs:,} of the city's own, adjusted for each zone."
    )
    yield Paragraph(
        f"Held-out error, on {estimate.held_out_pairs:,} short trips from facilities that the fit "
        f"had not seen: {measured(estimate.mean_error, unit)} on average, and at most "
        f"{measured(estimate.p90_error, unit)} for nine in ten. On balance the estimates were "
        f"{measured(abs(estimate.bias), unit)} too {lean}.",
        "warn",
    )


def _remaining_title(doc: Investment) -> str:
    return f"What remains with {'the plan built' if doc.plan else 'every candidate open'}"


def _needs(findings: Sequence[Finding]) -> list[Block]:
    def others(some: Sequence[Finding]) -> Iterator[Block]:
        return (block for finding in some for block in _need(finding, [finding.state]))

    def tell(conflict: Folded) -> list[Block]:
        same = [finding.state for finding in (conflict.first, *conflict.alike)]
        return [*_need(conflict.first, same), Several(conflict.differing, others, "states", SHORT)]

    return [each_conflict(fold(findings), tell)] if findings else []


def _need(finding: Finding, states: list[str]) -> Iterator[Block]:
    building = [remedy for remedy in finding.remedies if remedy.kind in _BUILDING]
    pairs = [("State", listing(states, len(states))), ("What fails", finding.summary)]
    pairs += [("Or" if i else "Needed", remedy_text(remedy)) for i, remedy in enumerate(building)]
    if finding.intrinsic:
        pairs.append(("Needed", "Different rules. No city could meet these, whatever is built."))
    elif not building:
        others = [remedy_text(remedy) for remedy in finding.remedies]
        pairs.append(("Needed", sentences("No building was found that cures it.", *others[:1])))
    yield Facts(pairs)
    for remedy in building:
        for time in sorted(set(remedy.times.values())):
            zones = [zone for zone, limit in remedy.times.items() if limit == time]
            if len(zones) > NAMED_IN_A_SENTENCE:
                yield Names(f"To reach within {number(time, 6)}", zones)
        if len(remedy.capacity) > NAMED_IN_A_SENTENCE:
            largest = sorted(remedy.capacity.items(), key=lambda entry: -entry[1])
            yield Names("To add", [f"{number(extra)} at {name}" for name, extra in largest])


def _hints(doc: Investment) -> Iterator[Block]:
    if doc.verdict == "undecided" and doc.timed_out:
        yield Paragraph("Raise --time-limit to search for longer.", "quiet")
    elif doc.verdict == "infeasible" and not doc.cheapest and not doc.estimate and doc.requirements:
        text = (
            "To test a site, add it to the facilities with `candidate: true`. With coordinates, "
            "--propose-sites tries the centre of every zone."
        )
        yield Paragraph(text, "quiet")
