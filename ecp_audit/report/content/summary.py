"""The first page: what fails, whose fault it is, who is affected and what to do."""

from collections.abc import Sequence

from ecp_audit.report.content import diagnosis
from ecp_audit.report.content.allocations import impact_text
from ecp_audit.report.content.blocks import Block, Facts, Headline, Paragraph, Section
from ecp_audit.report.content.findings import Folded, blame, each_conflict, fixes, fold
from ecp_audit.report.content.phrases import (
    apart,
    described,
    fixed,
    in_states,
    measured,
    sentences,
    the,
)
from ecp_audit.results.certificate import CoverageCeiling, Stranded, UnreachableZones, excess
from ecp_audit.results.deferred import zones_in_passing
from ecp_audit.results.diagnosis import Diagnosis
from ecp_audit.results.finding import Finding
from ecp_audit.schema.city import City
from ecp_audit.schema.column import Column
from ecp_audit.wording import count, listing, number


def blocks(city: City, doc: Diagnosis, plan: Headline | None = None) -> list[Block]:
    """`plan` has the answer of `invest`. It leads if it cures everything."""
    conflicts = fold(doc.findings)
    building = [Section("What building can do", [Paragraph(plan.text)], plan.tone)] if plan else []
    return [
        *diagnosis.qualifications(doc),
        *(section for section in building if section.tone == "good"),
        each_conflict(conflicts, lambda conflict: _conflict(city, doc, conflict, conflicts), "bad"),
        *(section for section in building if section.tone != "good"),
        *_dispatch(doc),
    ]


def _dispatch(doc: Diagnosis) -> list[Section]:
    """The rules that the baseline breaks and that another assignment meets, and at what price."""
    best, broken = diagnosis.proposed(doc), doc.baseline.violates if doc.baseline else []
    if best is None:
        return []
    lifted = doc.best_effort.policies_lifted if doc.best_effort else []
    if mended := [described(rule, doc.rules) for rule in broken if rule not in best.violates]:
        text = sentences(
            f"The baseline breaks {the('rule', mended)}. Another assignment of the zones meets "
            "that, with nothing built.",
            f"That is with {the('policy', lifted, 'policies')} lifted." if lifted else "",
            f"It does not meet {the('rule', best.violates)}." if best.violates else "",
            impact_text(best.impact, doc.unit) if best.impact else "",
            best.impact.shifts(doc.unit) if best.impact else "",
        )
    elif doc.verdict == "feasible":
        text = (
            f"Nothing needs to be built. Every rule of state {doc.state} can be met with a mean of "
            f"{measured(best.mean, doc.unit)}."
        )
    else:
        return []
    return [Section("What dispatch can do", [Paragraph(text)], "plain" if mended else "good")]


def failing_zones(finding: Finding) -> Sequence[str]:
    """The zones that go without, and not those that merely take part in a proof."""
    kinds = ("stranded", "unreachable_zones", "coverage_ceiling", "overload", "oversized")
    return finding.zones if finding.certificate.kind in kinds else []


def _conflict(
    city: City, doc: Diagnosis, conflict: Folded, conflicts: Sequence[Folded]
) -> list[Block]:
    finding = conflict.first
    who = _zones(city, finding) or _groups(doc, finding)
    pairs = [("What fails", finding.summary), *blame(conflict)]
    pairs += [("Who is affected", who)] if who else []
    pairs += [("By how much", size)] if (size := _size(finding, doc.unit)) else []
    pairs += fixes(finding, conflicts, "What to do")
    if len(doc.states) > 1:
        pairs.append(("When", f"In {in_states(conflict.states)}."))
    return [Facts(pairs)]


def _zones(city: City, finding: Finding) -> str:
    if not (failing := tuple(failing_zones(finding))):
        return ""
    inside = city.zones.selected(failing)

    def share(demand: Column) -> float:
        return float(100 * demand.floats[inside].sum() / demand.floats.sum())

    shares = {group: share(demand) for group, demand in city.zones.group_demand.items()}
    groups = [
        f"{fixed(shares[g], 1)}% of {g} demand" for g in sorted(shares, key=lambda g: -shares[g])
    ]
    demand = city.zones.demand.take(inside).total * city.state(finding.state).demand_factor
    partial = len(groups) > 1 and min(shares.values()) < 100
    return sentences(
        f"{count(len(failing), 'zone')} with a demand of {number(demand, 1)}, which is "
        f"{fixed(share(city.zones.demand), 1)}% of all demand.",
        f"It includes {listing(groups, 8)}." if partial else "",
    )


def _groups(doc: Diagnosis, finding: Finding) -> str:
    if doc.baseline is None or finding.state != doc.state or len(doc.baseline.group_means) < 2:
        return ""
    means = doc.baseline.group_means
    last, first = max(means, key=means.__getitem__), min(means, key=means.__getitem__)
    if means[last] == means[first]:
        return ""
    worst, best = apart(means[last], means[first])
    return (
        f"At the baseline the group served worst is {last}, with a mean of {worst} {doc.unit} "
        f"against {best} {doc.unit} for {first}."
    )


def _size(finding: Finding, unit: str) -> str:
    proof = finding.certificate
    if isinstance(proof, Stranded):
        return "They have no service at all."
    if not isinstance(proof, UnreachableZones | CoverageCeiling):
        return ""
    late = [
        (excess(zone), zone)
        for zone in zones_in_passing(proof)
        if zone.times and zone.limit is not None
    ]
    if not late:
        return ""
    most, worst = max(late, key=lambda entry: entry[0])
    mean = sum(over * zone.demand for over, zone in late) / sum(z.demand for _, z in late)
    best = "Under the policy" if finding.policies else "At best"
    text = f"{best}, zone {worst.zone} is {number(most)} {unit} over the limit"
    return (
        f"{text}. On average the demand affected is {number(mean)} {unit} over."
        if late[1:]
        else f"{text}."
    )
