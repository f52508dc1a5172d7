"""Putting the page together."""

from collections.abc import Iterator, Sequence

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from ecp_audit.report.content import (
    background,
    bounds,
    diagnosis,
    findings,
    frontier,
    investment,
    summary,
)
from ecp_audit.report.content.blocks import SHORT, Block, Paragraph, Section, Several, shown
from ecp_audit.report.content.outages import outage_sections
from ecp_audit.report.content.phrases import fixed, quantity
from ecp_audit.report.html.pictures import pictures
from ecp_audit.report.text import inert
from ecp_audit.report.trips import Trips
from ecp_audit.results.diagnosis import Diagnosis
from ecp_audit.results.dossier import Dossier
from ecp_audit.results.finding import Finding
from ecp_audit.wording import count, listing, number

_MOST_CELLS = 8_000
"""The most that one table or list unfolds to, which keeps the page small enough to send."""


def render(dossier: Dossier) -> str:
    """One HTML document, with no script and nothing to fetch."""
    city, doc = dossier.city, dossier.diagnosis
    assignment = doc.baseline.assignment if doc.baseline else None
    trips = Trips.of(city, doc.state, assignment)
    template = _environment().get_template("page.html")
    return template.render(
        doc=doc,
        scope=_scope(trips),
        headline=diagnosis.headline(doc),
        highlights=_highlights(doc),
        chapters=[chapter for chapter in _chapters(dossier) if chapter.blocks],
        pictures=pictures(dossier, trips),
    )


def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader("ecp_audit.report.html", "templates"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=_spelled_out,
    )
    environment.filters["kind"] = lambda block: type(block).__name__
    environment.globals.update(shown=shown, most_cells=_MOST_CELLS, number=number)
    return environment


def _spelled_out(value: object) -> object:
    return inert(value) if isinstance(value, str) and not isinstance(value, Markup) else value


def _chapters(dossier: Dossier) -> list[Section]:
    city, doc = dossier.city, dossier.diagnosis
    plan = investment.blocks(dossier.investment) if dossier.investment else []
    parts = (doc, dossier.bounds, dossier.frontier, dossier.investment)
    notices = list(dict.fromkeys(notice for part in parts if part for notice in part.notices))
    tried = dossier.investment if dossier.investment and dossier.investment.candidates else None
    answer = investment.headline(tried) if tried else None
    opening = [*summary.blocks(city, doc, answer), *_left_out(dossier)]
    return [
        Section("Summary", opening, key="summary"),
        Section("Findings and their proof", _findings(doc), key="findings"),
        Section(
            "How zones and groups are served", diagnosis.allocation_sections(doc), key="served"
        ),
        *outage_sections(doc),
        Section("What dispatch alone can do for equality", _equality(dossier), key="equality"),
        Section("What to build", _without_hints(plan), key="build"),
        Section("Governance decisions", background.decisions(doc), key="decisions"),
        Section("Limits and terms", background.limits(), key="limits"),
        Section("Inputs", background.inputs(city, doc, notices), key="inputs"),
    ]


def _left_out(dossier: Dossier) -> list[Block]:
    text = f"Time ran out, so this report leaves out {listing(dossier.out_of_time)}."
    return [Paragraph(text, "warn")] if dossier.out_of_time else []


def _findings(doc: Diagnosis) -> list[Block]:
    def proofs(some: Sequence[Finding]) -> Iterator[Block]:
        return (Section(f"Proof, in state {f.state}", findings.evidence(f, doc.unit)) for f in some)

    def tell(conflict: findings.Folded) -> list[Block]:
        proven = Several([conflict.first, *conflict.differing], proofs, "proofs", SHORT)
        return [*findings.record(conflict), proven]

    told = [findings.each_conflict(findings.fold(doc.findings), tell)] if doc.findings else []
    return [*diagnosis.standing(doc), *told]


def _equality(dossier: Dossier) -> list[Block]:
    found: list[Block] = []
    if dossier.bounds and dossier.bounds.pairs:
        found += [bounds.headline(dossier.bounds), *bounds.sections(dossier.bounds)]
    if points := dossier.frontier:
        found += [frontier.headline(points), *frontier.caveats(points), *frontier.sections(points)]
    return found


def _without_hints(blocks: Sequence[Block]) -> list[Block]:
    """A quiet paragraph outside any section is a hint for the command line."""
    return [b for b in blocks if not (isinstance(b, Paragraph) and b.tone == "quiet")]


def _scope(trips: Trips) -> list[str]:
    zones = trips.city.zones
    demand = zones.demand.total * trips.state.demand_factor
    return [
        count(int((zones.demand.signs > 0).sum()), "zone") + " with demand",
        count(int(trips.is_open.sum()), "open facility", "open facilities"),
        f"total demand {number(demand, 1)}",
        f"state {trips.state.name}",
    ]


def _highlights(doc: Diagnosis) -> list[tuple[str, str, str]]:
    """The baseline's main figures: what, how much, and the unit."""
    if (baseline := doc.baseline) is None:
        return []
    noun = quantity(doc.unit)
    figures = [(f"Mean {noun}", baseline.mean), (f"Worst {noun}", baseline.worst)]
    figures += [("Largest gap between groups", baseline.max_gap)] * (len(baseline.group_means) > 1)
    return [(name, fixed(value), doc.unit) for name, value in figures]
