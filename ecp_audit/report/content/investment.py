"""A capital plan: what to build, what it changes, and what else the money could buy."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial

from ecp_audit.report.content.blocks import (
    SHORT,
    Block,
    Facts,
    Grid,
    Headline,
    Names,
    Paragraph,
    Row,
    Section,
    Several,
    columns,
)
from ecp_audit.report.content.findings import Folded, each_conflict, fold, remedy_text
from ecp_audit.report.content.phrases import (
    NAMED_IN_A_SENTENCE,
    VERDICT_TONES,
    capitalised,
    described,
    fixed,
    measured,
    sentences,
)
from ecp_audit.results.allocation import Allocation
from ecp_audit.results.finding import Finding
from ecp_audit.results.investment import Count, Estimate, Investment, Plan
from ecp_audit.wording import count, listing, number, percent

_BUILDING = ("reduce_travel_time", "add_capacity")
_OBJECTIVES = {"cost": "cost", "mean": "mean", "uncovered": "demand left outside"}


def blocks(doc: Investment, full: bool = False) -> list[Block]:
    sections = [
        ("The plan", _plan(doc)),
        ("How the times were estimated", _estimate(doc.estimate, doc.unit)),
        ("What any new facility must achieve", _needs(doc.findings)),
        (_remaining_title(doc), _needs(doc.remaining if doc.remaining_with else [])),
        (f"Before and after, in state {doc.state}", _before_and_after(doc)),
        ("What each budget buys", _curve(doc)),
        ("Next-best plans", _alternatives(doc)),
    ]
    told = [Section(title, body) for title, parts in sections if (body := list(parts))]
    return [headline(doc), *told, *_hints(doc)]


def headline(doc: Investment) -> Headline:
    if doc.verdict == "feasible":
        label, text = ("BUILD", _success(doc)) if doc.sites else ("NOTHING TO BUILD", _no_need(doc))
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
    opening = f"Open {_sites(doc.sites)}, at a cost of {cost}, and every rule can be met"
    if doc.objective == "cost":
        quality = "No cheaper plan does that." if not gap else "A cheaper plan may exist."
    elif doc.plan is None or doc.plan.mean is None:
        quality = "Time ran out before its mean was worked out."
    else:
        mean = measured(doc.plan.mean, doc.unit)
        best = "the lowest" if doc.plan.proven else "the lowest found"
        quality = f"The mean is {mean}, {best} for a budget of {number(doc.budget or 0)}."
    return f"{opening} in every state. {quality}"


def _no_need(doc: Investment) -> str:
    text = "Every rule can already be met in every state."
    if doc.objective == "mean" and doc.plan and doc.plan.proven:
        return f"{text} Nothing within a budget of {number(doc.budget or 0)} lowers the mean."
    return text


def _failure(doc: Investment) -> str:
    if not doc.candidates:
        needs = "What any new facility must achieve is below." if doc.requirements else ""
        return sentences("The rules cannot be met today, and there is no candidate site.", needs)
    if doc.plan is None:
        which = f"No set of the {doc.candidates:,} candidates"
        which = which if doc.candidates > 1 else "Neither the city as it is nor its one candidate"
        why = "even opening them all is not enough" if doc.candidates > 1 else "a finding remains"
        why = why if doc.proof == "all_open" else "every set was ruled out"
        return f"{which} lets every rule be met in every state: {why}."
    plan, least = doc.plan, "possible" if not doc.optimality_gap else "found"
    return sentences(
        f"No plan within a budget of {number(doc.budget or 0)} meets every rule in every state.",
        f"Opening {_sites(plan.sites)} leaves a demand of {number(plan.uncovered)} outside the "
        f"service standards, the least {least}.",
        _enough(doc),
    )


def _enough(doc: Investment) -> str:
    if doc.cheapest:
        found = "" if doc.cheapest.proven else " found"
        return f"The cheapest compliant plan{found} costs {number(doc.cheapest.cost)}."
    hopeless = doc.verdict_unlimited == "infeasible"
    return "No budget would be enough with these candidates." if hopeless else ""


def _sites(sites: Sequence[str]) -> str:
    return count(len(sites), "site") if len(sites) > 3 else listing(sites) or "nothing"


def _plan(doc: Investment) -> Iterator[Block]:
    if (plan := doc.plan) is None or not plan.sites:
        return
    yield Names("Open", [described(site, doc.site_names) for site in plan.sites], 3 * SHORT)
    of_budget = "" if doc.budget is None else f", of a budget of {number(doc.budget)}"
    total = plan.covered + plan.uncovered
    reach = f"{number(plan.covered)} of {number(total)} ({_share(plan)})"
    pairs = [
        ("Cost", f"{number(plan.cost)}{of_budget}."),
        ("In reach", f"A demand of {reach} has a facility within the service standards."),
        ("Proven", sentences(*_proven(doc))),
    ]
    if doc.cheapest:
        enough = doc.cheapest
        pairs.append(("To comply", f"{listing(enough.sites, SHORT)}, for {number(enough.cost)}."))
    yield Facts(pairs)


def _proven(doc: Investment) -> Iterator[str]:
    name = _OBJECTIVES[doc.objective or "cost"]
    yield f"The {name} is {_closeness(doc.optimality_gap or 0)}."
    if doc.tie_gap is not None:
        yield f"Among plans that tie on it, the mean is {_closeness(doc.tie_gap)}."


def _closeness(gap: float) -> str:
    if gap == 1:
        return "not proven to be near the least possible"
    return f"at most {percent(gap)} above the least possible" if gap else "the least possible"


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


def _before_and_after(doc: Investment) -> Iterator[Block]:
    """The paper's Table 11."""
    after = {"After": doc.after} if doc.after and doc.sites else {}
    if doc.corners:
        when = "After" if doc.sites else "Compliant"
        after = {
            f"{when}: lowest mean": doc.corners.efficient,
            f"{when}: fairest": doc.corners.fairest,
        }
    if not after:
        return
    shown, last = [doc.before, *after.values()], list(after.values())[-1]

    def row(label: str, cell: Callable[[Allocation], str]) -> Row:
        return [label, *(cell(allocation) if allocation else "-" for allocation in shown)]

    rows: list[Row] = [
        ["All rules, all states", doc.verdict_before or "-", *[doc.verdict] * len(after)]
    ]
    if doc.count_before or doc.count_after:
        counts = [doc.count_before, *[doc.count_after] * len(after)]
        rows.append(["Compliant assignments", *map(_count, counts)])
    rows.append(row(f"Mean ({doc.unit})", lambda a: fixed(a.mean)))
    if len(last.group_means) > 1:
        rows.append(row("Gap between groups", lambda a: fixed(a.max_gap)))
    for group in last.group_means:
        rows.append(row(f"Mean, {group}", partial(_group_mean, group)))
    rows.append(row("Worst zone", lambda a: fixed(a.worst)))
    rows += [row(f"Covered, {rule}", partial(_covered, rule)) for rule in last.coverage]
    yield Grid(columns("", "Before", *after), rows)
    yield Paragraph(sentences(*_table_notes(doc)), "quiet")


def _group_mean(group: str, allocation: Allocation) -> str:
    return fixed(allocation.group_means.get(group))


def _covered(rule: str, allocation: Allocation) -> str:
    return percent(allocation.coverage[rule]) if rule in allocation.coverage else "-"


def _count(counted: Count | None) -> str:
    return "-" if counted is None else f"{counted.compliant:,} of {counted.total:,}"


def _table_notes(doc: Investment) -> Iterator[str]:
    baseline = "the lowest mean under capacities and policy, rules aside"
    yield f"Before is today's baseline: {baseline}." if doc.before else "Today has no baseline."
    if doc.corners is None:
        yield "After is the baseline with the plan built."
        return
    efficient, fairest = doc.corners.efficient, doc.corners.fairest
    if efficient.optimality_gap:
        yield f"The lowest mean is proven to within {percent(efficient.optimality_gap)}."
    if fairest.optimality_gap:
        yield "The fairest is the best found, and is not proven to be the very best."
    changes = fairest.impact.groups if fairest.impact and doc.sites else []
    if slower := [change.group for change in changes if change.change > 0]:
        yield f"The fairest leaves {listing(slower)} worse off than before."


def _curve(doc: Investment) -> Iterator[Block]:
    if len(doc.curve) < 2:
        return
    figures = columns("Budget", "Sites", "In reach", f"Mean ({doc.unit})", "Gap")
    rows = [
        [number(plan.budget or 0) + _mark(plan), f"{len(plan.sites):,}", _share(plan),
         fixed(plan.mean), fixed(plan.max_gap), "yes" if plan.compliant else "no"]
        for plan in doc.curve
    ]  # fmt: skip
    yield Grid([*figures, "Complies"], rows)
    text = (
        "Each row is the best plan for its budget, and need not contain the one above. In reach is "
        "the share of demand with a facility within the service standards; gap is between groups."
    )
    yield Paragraph(sentences(text, _unproven(doc.curve)), "quiet")


def _alternatives(doc: Investment) -> Iterator[Block]:
    if not doc.alternatives:
        return
    rows = [
        [_difference(doc.sites, plan.sites) + _mark(plan), number(plan.cost), fixed(plan.mean),
         fixed(plan.max_gap)]
        for plan in doc.alternatives
    ]  # fmt: skip
    yield Grid(columns("Open", "Cost", f"Mean ({doc.unit})", "Gap"), rows)
    text = "Each complies. A plan that only adds sites to a better one is left out."
    yield Paragraph(sentences(text, _unproven(doc.alternatives)), "quiet")


def _difference(best: Sequence[str], sites: Sequence[str]) -> str:
    added, dropped = [s for s in sites if s not in best], [s for s in best if s not in sites]
    if len(added) + len(dropped) >= len(sites):
        return listing(sites, SHORT) or "nothing"
    return (
        f"{listing(added)} in place of {listing(dropped)}"
        if added
        else f"all but {listing(dropped)}"
    )


def _share(plan: Plan) -> str:
    """Only the whole demand shows as 100%."""
    share = plan.covered / ((plan.covered + plan.uncovered) or 1)
    return f"{min(share, 0.9999) if plan.uncovered else share:.2%}"


def _mark(plan: Plan) -> str:
    return "" if plan.proven else " *"


def _unproven(plans: Sequence[Plan]) -> str:
    text = "* The best found with a fixed amount of work; not proven to be the best."
    return text if not all(plan.proven for plan in plans) else ""


def _hints(doc: Investment) -> Iterator[Block]:
    if doc.verdict == "undecided" and doc.timed_out:
        yield Paragraph("Raise --time-limit to search for longer.", "quiet")
    elif doc.verdict == "infeasible" and not doc.cheapest and not doc.estimate and doc.requirements:
        text = (
            "To test a site, add it to the facilities with `candidate: true`. With coordinates, "
            "--propose-sites tries the centre of every zone."
        )
        yield Paragraph(text, "quiet")
