"""Why calls were late, in all and for each group, and what that makes of the gaps."""

from collections.abc import Iterator

from ecp_audit.report.content.blocks import (
    SHORT,
    Block,
    Bullets,
    Grid,
    Paragraph,
    Row,
    Section,
    columns,
)
from ecp_audit.report.content.observed.figures import RESIDENTS, cell_table, span, time_cell
from ecp_audit.report.content.phrases import fixed, sentences
from ecp_audit.results.observed import CAUSES, Cause, Difference, Doubt, Gap, Observed
from ecp_audit.schema.city import City
from ecp_audit.wording import count, listing, percent, rough

MEANINGS: dict[Cause, tuple[str, str]] = {
    "geography": ("No station was in range", "infrastructure"),
    "busy": ("Every unit in range was on a call", "the fleet"),
    "not_sent": ("A free unit in range was not sent", "the algorithm"),
    "slow_start": ("Handling and turnout were slow", "operations"),
    "slow_travel": ("The drive was slow", "roads, or the matrix"),
    "unexplained": ("The log does not show why", "nobody's"),
}
_DOUBTS: dict[Doubt, str] = {
    "no_matrix": "the instance has no travel times",
    "no_zone": "the zone is not known",
    "no_origin": "it is not known where the unit came from",
    "no_stages": "the log's times do not show whether the start or the drive was slow",
    "no_units": "it came from out of range, and the log does not show whether those in range were "
    "free. That takes each unit's id, station, dispatch and clearing, and a unit on duty",
    "within_margin": "a unit in range was free, but the matrix is too rough to show that it was "
    "the better choice",
    "partial_log": "a unit in range looks free, but the log seems to lack some of its calls",
}


def is_explained(doc: Observed) -> bool:
    return bool(doc.late) and doc.causes["unexplained"] < (doc.late or 0)


def ranked(doc: Observed) -> list[Cause]:
    """The causes that were found, commonest first, with the unexplained last."""
    found = [cause for cause, calls in doc.causes.items() if calls]
    return sorted(found, key=lambda cause: (cause == "unexplained", -doc.causes[cause]))


def causes(city: City, doc: Observed) -> list[Section]:
    if not doc.late or not doc.standard:
        return []
    late, limit = doc.late, city.rules.rule(doc.standard).standard or 0
    lead = f"{count(late, 'call')} took over the {rough(limit)} {doc.unit} of rule {doc.standard}."
    if not city.has_times:
        text = f"{lead} To say why, the instance needs zones and travel_times."
        return [Section("Why calls were late", [Paragraph(text)])]
    rows = [
        [cause, *MEANINGS[cause], f"{calls:,}", fixed(100 * calls / late, 1)]
        for cause, calls in doc.causes.items()
    ]
    titles = ["Cause", "Meaning", *columns("Whose", "Calls", "% of late")]
    told: list[Block] = [Paragraph(lead), Grid(titles, rows), Bullets([*_grounds(city, doc)])]
    return [Section("Why calls were late", told, key="causes")]


def _grounds(city: City, doc: Observed) -> Iterator[str]:
    for doubt, calls in doc.blame.unexplained.items():
        yield f"Unexplained, {count(calls, 'call')}: {_DOUBTS[doubt]}."
    if doc.blame.margin and (doc.causes["not_sent"] or "within_margin" in doc.blame.unexplained):
        yield (
            "A free unit counts as not sent only if it would still have been the quicker with a "
            f"drive {percent(doc.blame.margin - 1, 0)} longer than the matrix says. That margin is "
            "from the matrix's error in this log."
        )
    yield from cautions(city, doc)


def cautions(city: City, doc: Observed) -> Iterator[str]:
    """What someone who quotes the causes must know."""
    blame = doc.blame
    if blame.partial_by == "runs":
        whose = f" of {city.words.facilities(blame.partial, 3)}" * (len(blame.partial) <= 3)
        yield (
            f"The log seems partial: units{whose} that look free are passed over in runs, as if "
            "on calls that it lacks. None of them is counted as not sent."
        )
    if blame.partial_by == "ids" and "partial_log" in blame.unexplained:
        yield (
            "The log may be partial: its ids skip numbers, and it is too short to show that the "
            "units which look free were so. None of them is counted as not sent."
        )
    if doc.causes.get("not_sent") and not blame.tested:
        yield (
            "The log is too short to show that it lacks no calls. If it does, a busy unit "
            "looks free. Check the not_sent calls before you blame dispatch."
        )
    if 10 * blame.queued > doc.causes.get("slow_start", 0):
        yield (
            f"In {blame.queued:,} of the slow starts, the unit was still on another call when this "
            "one came in. Those lie with the fleet, and not with the crew."
        )
    if doc.causes.get("slow_start") and not city.delay:
        yield (
            "The instance has no delay, so any time for handling and turnout counts as a slow "
            "start. Set delay to what the standard allows for them."
        )
    if (error := doc.fit.matrix) and is_explained(doc) and not 0.85 < error.ratio < 1.15:
        yield (
            f"Real drives are {rough(error.ratio)} times the matrix's, so it misjudges what is in "
            "range. Put in the fitted travel_factor, and run again."
        )


def groups(doc: Observed) -> list[Section]:
    if not doc.by_group:
        return []
    hidden = len(doc.group_means) - len(doc.by_group)
    small = f"Not shown: {count(hidden, 'group')} with under {count(doc.min_calls, 'call')}."
    told = [
        cell_table(doc, "Group", doc.by_group, str, None),
        Paragraph(sentences(RESIDENTS, small * bool(hidden))),
        *_gap_table(doc),
        *(_group_causes(doc) if is_explained(doc) else ()),
    ]
    return [Section("By group", told, key="by-group")]


def _gap_table(doc: Observed) -> list[Block]:
    def cells(gap: Gap) -> Row:
        return [
            " − ".join(gap.groups),
            time_cell(gap.mean.value, doc.unit),
            span(gap.mean.interval, lambda time: time_cell(time, doc.unit)),
            Paragraph("within noise", "quiet") if gap.mean.within_noise else "beyond noise",
        ]

    titles = [*columns("Gap", f"In the mean ({doc.unit})", "95% interval"), "It is"]
    return [Grid(titles, doc.gaps, cells, SHORT, "pairs")]


def _group_causes(doc: Observed) -> Iterator[Block]:
    found = [cause for cause in CAUSES if doc.causes[cause]]
    rows = []
    for cell in doc.by_group:
        own = doc.group_causes.get(cell.name or "", {})
        if cell.name and cell.on_time is not None and (total := sum(own.values())):
            late = 100 * (1 - cell.on_time)
            shares = (fixed(late * own[cause] / total, 1) for cause in found)
            rows.append([cell.name, fixed(late, 1), *shares])
    if rows:
        yield Paragraph("Each group's late calls by cause, in percent of its calls:")
        yield Grid(columns("Group", "Late", *found), rows)
    if gaps := real_gaps(doc):
        yield Paragraph(
            "Each gap in the share of late calls that is beyond noise, and the percent of it that "
            "each cause explains. A cause below zero works the other way."
        )
        rows = [
            [
                " − ".join(pair),
                fixed(100 * abs(gap.value), 1),
                *(fixed(100 * gap.causes[c], 0) for c in found),
            ]
            for pair, gap in gaps
        ]
        yield Grid(columns("Gap", "Points", *found), rows, most=SHORT, noun="pairs")


def real_gaps(doc: Observed) -> list[tuple[tuple[str, ...], Difference]]:
    """The gaps in the late share that are beyond noise, widest first, each later group first."""
    found = [
        (gap.groups if share.value > 0 else gap.groups[::-1], share)
        for gap in doc.gaps
        if (share := gap.late_share) and not share.within_noise
    ]
    return sorted(found, key=lambda each: -abs(each[1].value))


def why_late(doc: Observed) -> str:
    shares = [
        f"{percent(doc.causes[cause] / (doc.late or 1), 0)} {cause}"
        + f" ({MEANINGS[cause][1]})" * (cause != "unexplained")
        for cause in ranked(doc)
        if 200 * doc.causes[cause] >= (doc.late or 0)
    ]
    return f"Of {count(doc.late or 0, 'late call')}: {listing(shares, len(CAUSES))}."


def widest_gap(doc: Observed) -> str:
    """Empty if there are no groups to compare."""
    if not doc.gaps:
        return ""
    whom = "Groups are those of residents, not of callers."
    if gaps := real_gaps(doc):
        (worse, better), gap = gaps[0]
        main = max(gap.causes, key=lambda cause: gap.causes[cause])
        return sentences(
            f"Calls are late {rough(100 * abs(gap.value), small=1)} points more often for {worse} "
            f"than for {better}, which is beyond noise.",
            f"Most of all that is {main} ({percent(gap.causes[main], 0)} of the gap)."
            * (main != "unexplained"),
            whom,
        )
    widest = next((gap for gap in doc.gaps if not gap.mean.within_noise), doc.gaps[0])
    noise = "and every gap is within noise" if widest.mean.within_noise else "which is beyond noise"
    (worse, better), size = widest.groups, f"{rough(widest.mean.value)} {doc.unit}"
    return f"The mean for {worse} is {size} above that for {better}, {noise}. {whom}"
