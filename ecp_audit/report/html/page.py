"""Putting the page together."""

from collections.abc import Sequence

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
from ecp_audit.report.content.blocks import Block, Facts, Paragraph, Section, Toned, shown
from ecp_audit.report.content.phrases import fixed, quantity
from ecp_audit.report.content.service import Scale, Service
from ecp_audit.report.html.pictures import pictures
from ecp_audit.report.text import inert
from ecp_audit.results.diagnosis import Diagnosis
from ecp_audit.results.dossier import Dossier
from ecp_audit.wording import count, listing, number

_MOST_CELLS = 8_000
"""The most that one table or list unfolds to, which keeps the page small enough to send."""


def render(dossier: Dossier) -> str:
    """One HTML document, with no script and nothing to fetch."""
    city, doc = dossier.city, dossier.diagnosis
    assignment = doc.baseline.assignment if doc.baseline else None
    service = Service.of(city, doc.state, Scale.of(city, doc), assignment)
    template = _environment().get_template("page.html")
    return template.render(
        doc=doc,
        scope=_scope(service),
        headline=diagnosis.headline(doc),
        highlights=_highlights(doc),
        chapters=[chapter for chapter in _chapters(dossier) if chapter.blocks],
        pictures=pictures(dossier, service),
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
    environment.tests["toned"] = lambda cell: isinstance(cell, Toned)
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
    sections = diagnosis.standing(doc)
    for conflict in findings.fold(doc.findings):
        first = conflict.first
        proofs = [
            Section(f"Proof, in state {finding.state}", findings.evidence(finding, doc.unit))
            for finding in (first, *conflict.differing)
        ]
        facts = Facts([("What fails", first.summary), *findings.record(conflict)])
        sections.append(Section(conflict.title, [facts, *proofs]))
    return sections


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


def _scope(service: Service) -> list[str]:
    scenario = service.scenario
    demand = scenario.city.zones.demand.total * scenario.state.demand_factor
    return [
        count(len(scenario.zones) + len(scenario.stranded), "zone") + " with demand",
        count(len(scenario.facilities), "open facility", "open facilities"),
        f"total demand {number(demand, 1)}",
        f"state {scenario.state.name}",
    ]


def _highlights(doc: Diagnosis) -> list[tuple[str, str, str]]:
    """The baseline's main figures: what, how much, and the unit."""
    if (baseline := doc.baseline) is None:
        return []
    noun = quantity(doc.unit)
    figures = [(f"Mean {noun}", baseline.mean), (f"Worst {noun}", baseline.worst)]
    figures += [("Largest gap between groups", baseline.max_gap)] * (len(baseline.group_means) > 1)
    return [(name, fixed(value), doc.unit) for name, value in figures]
