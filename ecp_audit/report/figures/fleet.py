"""Each coverage rule on paper, at its proven ceiling, and in simulation."""

from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from ecp_audit.report.content.fleet.answer import at_most, worst_part
from ecp_audit.report.figures import canvas
from ecp_audit.report.figures.canvas import BLUE, GREY, INK, ORANGE, PALE, Chart
from ecp_audit.results.fleet import Fleet, FleetRule
from ecp_audit.wording import number, percent, rough_percent

_MOST_RULES = 8  # Half of a printed page.
# Each bar hides the start of the one before, which leaves the part that is due to it.
_BARS = (
    ("static", PALE, "lost to busy units (proven)"),
    ("ceiling", "#9cc4e4", "the most that dispatch could add"),
    ("simulated", BLUE, "nearest free unit (simulated)"),
)


def chart(doc: Fleet) -> Chart:
    rules = doc.rules[:_MOST_RULES]
    names = [_name(rule, doc.unit) for rule in rules]

    def draw(axes: Axes) -> None:
        for row, rule in enumerate(rules):
            for figure, colour, _ in _BARS:
                share = getattr(worst_part(rule), figure) or 0
                axes.barh(row, 100 * share, 0.3, fc=colour, ec=GREY, lw=0.6)
            axes.plot([100 * rule.share] * 2, [row - 0.24, row + 0.24], color=ORANGE, lw=2.5)
        canvas.name_rows(axes, names)
        axes.set_xlim(0, 101)
        axes.set_xlabel("Calls reached in time (%)", color=INK)
        bars = [Patch(fc=colour, ec=GREY, lw=0.6, label=text) for _, colour, text in _BARS[::-1]]
        canvas.key(axes, 38, bars, [Line2D([], [], color=ORANGE, lw=2.5, label="the rule")])

    return Chart(
        "What busy units cost",
        "The whole bar is the share with no unit ever busy. No dispatch gets past the blue.",
        " ".join(f"{name}: {_told(rule)}." for name, rule in zip(names, rules, strict=True)),
        canvas.rows_height(names),
        draw,
    )


def _name(rule: FleetRule, unit: str) -> str:
    group = f", group {rule.group}" if rule.group else ""
    return f"{rule.id}{group}: {percent(rule.share, 7)} within {number(rule.within, 9)} {unit}"


def _told(rule: FleetRule) -> str:
    part = worst_part(rule)
    simulated = "" if part.simulated is None else f", {rough_percent(part.simulated)} simulated"
    ceiling = at_most(part.ceiling or 0, rule.share)
    return f"{rough_percent(part.static)} if never busy, at most {ceiling}{simulated}"
