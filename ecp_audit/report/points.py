"""The points of a frontier as a spreadsheet."""

from ecp_audit.report.content.frontier import headline
from ecp_audit.report.text import csv_text, inert
from ecp_audit.results.frontier import Frontier
from ecp_audit.wording import listing

COLUMNS = ("point", "mean", "max_gap", "worst", "optimality_gap", "move")


def points_csv(doc: Frontier) -> str:
    """A row for each point.

    Users' names appear only in headers, and after a prefix, so no cell can start a formula.
    """
    rows = [
        {
            "point": index,
            "mean": point.mean,
            "max_gap": point.max_gap,
            "worst": point.worst,
            "optimality_gap": point.optimality_gap,
            "move": point.impact.kind if point.impact else None,
            **{f"mean_{group}": mean for group, mean in point.group_means.items()},
            **{f"objective_{rule}": value for rule, value in point.objectives.items()},
            **{f"meets_{rule}": "no" if rule in point.violates else "yes" for rule in doc.rules},
            "detour": point.detour,
        }
        for index, point in enumerate(doc.points)
    ]
    return csv_text(map(inert, rows[0] if rows else COLUMNS), (row.values() for row in rows))


def remarks(doc: Frontier) -> list[str]:
    """What a reader must be told, and a file of figures or a map has no place for."""
    found = list(doc.notices)
    if doc.verdict != "feasible":
        found.append(headline(doc).text)
    if doc.set_aside:
        rules = listing(doc.set_aside, len(doc.set_aside))
        found.append(f"Set aside: {rules}, which no dispatch can meet with the rules kept.")
    if doc.sampled:
        found.append("These points are a sample of the frontier.")
    return found
