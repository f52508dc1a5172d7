"""Theorem 1's intervals against the tolerance."""

from collections.abc import Sequence

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from ecp_audit.report.content.bounds import pair_name
from ecp_audit.report.content.phrases import sentences, signed
from ecp_audit.report.figures.canvas import (
    BLUE,
    GREY,
    INK,
    Chart,
    key,
    label,
    name_rows,
    plain_ticks,
    rows_height,
)
from ecp_audit.results.allocation import Allocation
from ecp_audit.results.bounds import Bounds, PairBounds
from ecp_audit.wording import listing, number

_MOST_PAIRS = 10  # Every pair of five groups, on half of a printed page.
_DWARFED = 5  # Beside a range this many times as long, a limit or a gap is a mere line.
_ALLOWED = "#fbe3b5"
_WIDEST = "#9cc4e4"


def is_telling(doc: Bounds, baseline: Allocation | None) -> bool:
    """In a real city, trips that nobody would make stretch every range far past the limit."""
    pairs = doc.pairs
    sizes = [*(max(p.floor, p.max_gap or 0) for p in pairs), *map(abs, _gaps(pairs, baseline))]
    return bool(pairs) and max(max(-p.lower, p.upper) for p in pairs) <= _DWARFED * max(sizes)


def chart(doc: Bounds, baseline: Allocation | None) -> Chart:
    pairs = sorted(doc.pairs, key=lambda pair: -pair.floor)[:_MOST_PAIRS]
    ranges = [
        f"{pair_name(pair)} runs from {signed(pair.lower)} to {signed(pair.upper)} {doc.unit}"
        + ("" if pair.max_gap is None else f", against a limit of {number(pair.max_gap, 9)}")
        for pair in pairs
    ]
    names = [f"{pair_name(p)}: {signed(p.lower)} to {signed(p.upper)}" for p in pairs]
    limited = any(pair.max_gap is not None for pair in pairs)
    caption = sentences(
        "Each bar is the range that dispatch alone can reach.",
        "Where a bar misses the shaded band, no dispatch meets the limit." if limited else "",
        f"Shown are {len(pairs)} of {len(doc.pairs)} pairs." if len(pairs) < len(doc.pairs) else "",
    )

    def draw(axes: Axes) -> None:
        handles = [*_ranges(axes, pairs, doc.restricted_by), *_today(axes, pairs, baseline)]
        name_rows(axes, names)
        axes.use_sticky_edges = False
        axes.margins(x=0.04)
        axes.set_xlabel(f"First group's mean minus the second's ({doc.unit})")
        axes.xaxis.set_major_formatter(plain_ticks())
        key(axes, 38, handles[:2], handles[2:])

    height = rows_height(names)
    return Chart("The range of each gap", caption, "; ".join(ranges) + ".", height, draw)


def _ranges(axes: Axes, pairs: Sequence[PairBounds], rules: Sequence[str]) -> list[Artist]:
    for row, pair in enumerate(pairs):
        if pair.max_gap is not None:
            axes.barh(row, 2 * pair.max_gap, 0.4, -pair.max_gap, fc=_ALLOWED, ec="#b9822a", lw=0.7)
        for interval, colour in ((pair, _WIDEST), (pair.restricted, BLUE)):
            if interval is not None:
                length = interval.upper - interval.lower
                axes.barh(row, length, 0.18, interval.lower, fc=colour, ec=BLUE, lw=0.7)
        axes.plot([0, 0], [row - 0.2, row + 0.2], color=GREY, lw=0.8)
    handles: list[Artist] = [Patch(fc=_WIDEST, ec=BLUE, lw=0.7, label="any assignment")]
    if any(pair.restricted for pair in pairs):
        handles.append(Patch(color=BLUE, label=label(f"keeping to {listing(rules)}")))
    if any(pair.max_gap is not None for pair in pairs):
        handles.append(Patch(fc=_ALLOWED, ec="#b9822a", lw=0.7, label="gap allowed"))
    return handles


def _gaps(pairs: Sequence[PairBounds], baseline: Allocation | None) -> list[float]:
    if baseline is None:
        return []
    return [baseline.group_means[p.groups[0]] - baseline.group_means[p.groups[1]] for p in pairs]


def _today(axes: Axes, pairs: Sequence[PairBounds], baseline: Allocation | None) -> list[Line2D]:
    if baseline is None:
        return []
    gaps = _gaps(pairs, baseline)
    return axes.plot(gaps, range(len(pairs)), "o", mfc="white", mec=INK, mew=1.3, label="baseline")
