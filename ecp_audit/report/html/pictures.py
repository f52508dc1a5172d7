"""Choosing the page's figures, and making them part of it."""

import re
from collections import defaultdict
from dataclasses import dataclass, replace

from markupsafe import Markup

from ecp_audit.report.content.diagnosis import proposed
from ecp_audit.report.content.scale import EMPTY, Scale
from ecp_audit.report.content.summary import failing_zones
from ecp_audit.report.figures import bands, frontier, heat_map, impact, intervals, zone_map
from ecp_audit.report.figures.canvas import Chart
from ecp_audit.report.figures.scene import Scene
from ecp_audit.report.trips import Trips
from ecp_audit.results.allocation import Allocation
from ecp_audit.results.diagnosis import Diagnosis
from ecp_audit.results.dossier import Dossier

# Matplotlib names its groups alike in every figure, and its style sheet would apply to the page.
_CLASHING = re.compile(r'(?<=<g) id="[^"]*"|<style[^>]*>.*?</style>|<metadata>.*?</metadata>', re.S)
_ROOT = re.compile(r'.*?<svg [^>]*viewBox="([^"]*)"[^>]*>', re.S)


@dataclass(frozen=True)
class Picture:
    """`drawing` is what stands inside the `svg` element."""

    chart: Chart
    view_box: str
    drawing: Markup

    @property
    def points_wide(self) -> float:
        return float(self.view_box.split()[2])


def pictures(dossier: Dossier, trips: Trips) -> dict[str, list[Picture]]:
    """By the key of the section that each belongs in."""
    return {key: [*map(_inline, charts)] for key, charts in _charts(dossier, trips).items()}


def _inline(chart: Chart) -> Picture:
    svg = chart.saved("svg").decode()
    root = _ROOT.match(svg)
    assert root is not None
    drawing = _CLASHING.sub("", svg[root.end() : svg.rindex("</svg>")])
    return Picture(chart, root[1], Markup(re.sub(r">\s+<", "><", drawing)))


def _charts(dossier: Dossier, trips: Trips) -> dict[str, list[Chart]]:
    doc, plan = dossier.diagnosis, dossier.investment
    charts: dict[str, list[Chart]] = defaultdict(list)
    basis = "at the baseline" if doc.baseline else "from its nearest open facility"
    scene = Scene(trips, Scale.of(dossier.city, doc), _failing(doc), plan.sites if plan else [])
    if (scene.bands != EMPTY).any():
        draw = zone_map.chart if zone_map.can_map(dossier.city) else heat_map.chart
        charts["summary"].append(draw(scene, "How each zone is served", basis))
    if len(trips.served):
        charts["summary"].append(bands.distribution(scene, basis.replace("its", "the")))
    charts["best"] += _moves(proposed(doc), doc.unit, "after reassignment")
    if dossier.bounds and dossier.bounds.pairs:
        charts["intervals"].append(intervals.chart(dossier.bounds, doc.baseline))
    if dossier.frontier and dossier.frontier.points:
        charts["frontier"].append(frontier.chart(dossier.frontier))
    charts["build"] += _building(dossier, scene, basis)
    return charts


def _building(dossier: Dossier, today: Scene, basis: str) -> list[Chart]:
    """The city with the plan built or, with no plan, the zones that the remedies would reach."""
    city, doc, plan = dossier.city, dossier.diagnosis, dossier.investment
    if plan and plan.sites and plan.corners:
        built, after = plan.corners.efficient, "with the plan built"
        if not zone_map.can_map(city):
            return _moves(built, doc.unit, after)
        served = Trips.of(city, doc.state, built.assignment, plan.sites)
        scene = replace(today, trips=served, failing=())
        chart = zone_map.chart(scene, "The city with the plan built", after)
        return [chart, *_moves(built, doc.unit, after)]
    audited = [finding for finding in doc.findings if finding.state == doc.state]
    needed = {zone for finding in audited for remedy in finding.remedies for zone in remedy.times}
    if needed == set(today.failing) or not (plan and needed and zone_map.can_map(city)):
        return []
    scene = replace(today, failing=needed, sites=(), mark="to be reached", fade_the_rest=True)
    return [zone_map.chart(scene, "The zones to bring within reach", basis)]


def _failing(doc: Diagnosis) -> list[str]:
    return [zone for f in doc.findings if f.state == doc.state for zone in failing_zones(f)]


def _moves(allocation: Allocation | None, unit: str, after: str) -> list[Chart]:
    move = allocation.impact if allocation else None
    return (
        [impact.chart(move, unit, after)]
        if move and move.groups and move.kind != "unchanged"
        else []
    )
