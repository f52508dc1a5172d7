"""A report of `observed`: its counts, scores, causes and tables. The rest are estimates."""

from collections import Counter, defaultdict
from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction
from itertools import combinations
from math import ceil, floor, inf, isnan

from ecp_audit.results.observed import CAUSES, Cause, Cell, Difference, Durations, Observed
from ecp_audit.schema.city import City
from ecp_audit.schema.log import HOUR, TICKS
from ecp_audit.verify.ledger import Ledger, require, same, same_figure, same_figures, same_names
from ecp_audit.verify.observed.calls import LogRow, Recount, TimedCall, ZoneSums, p90
from ecp_audit.verify.observed.causes import Inquiry
from ecp_audit.verify.observed.scores import Drives, measured
from ecp_audit.verify.setting import in_force

_STAGES = {
    "handling": ("received", "dispatched"),
    "turnout": ("dispatched", "en_route"),
    "travel": ("en_route", "arrived"),
}


def check_observed(report: Observed, city: City, ledger: Ledger) -> None:
    with ledger.claim("log", "the instance has one, with times, and hides cells as reported"):
        require(city.incidents and city.unit in TICKS, "it has no log, or measures distance")
        same("min_calls", report.min_calls, city.incidents and city.incidents.min_calls)
    if not ledger.failed:
        _ObservedCheck(report, Recount(city, city.state(report.state))).run(ledger)
    ledger.leave("intervals", "they, and what is within noise", "they are estimates")
    ledger.leave("fit", "the values that fit, the margin and who was on duty", "they are estimates")


class _ObservedCheck:
    def __init__(self, report: Observed, recount: Recount) -> None:
        self.report, self.recount, self.reach = report, recount, Drives(recount)
        self.calls, self.tick = recount.calls, recount.tick
        self.rules = in_force(recount.city.rules.hard, report.state)
        self.standard = next((r for r in self.rules.values() if r.standard is not None), None)
        self.limit = (self.standard and self.standard.standard) or Fraction(0)
        self.covered = recount.pool(self.standard) if self.standard else {}
        self.causes: dict[int, Cause] = {}

    def run(self, ledger: Ledger) -> None:
        log = self.recount.log
        with ledger.claim("calls", "each counts once, and these are their times"):
            self._counts()
        if ledger.failed:
            return
        with ledger.claim("rules", "each has the figure and the result given", "verdict"):
            self._scores()
            ledger.verdict_proven = True
        with ledger.claim("causes", "the log bears out the cause of each late call"):
            self._causes()
        if ledger.failed:
            return
        with ledger.claim("groups", "their figures and gaps are right"):
            self._groups()
        hours = [f"{hour:02}:00" for hour in range(24)]
        with ledger.claim("tables", "each row is right, and has enough calls to publish"):
            self._table(self.report.by_zone, self.recount.city.zones.ids, lambda row: row.zone)
            self._table(self.report.by_station, log.stations, lambda row: row.station)
            self._table(self.report.by_hour, hours, _hour)

    def _durations(self, what: str, given: Durations | Cell, times: Sequence[float]) -> None:
        same_figure(f"the calls of {what}", given.calls, len(times))
        require(times, f"{what} has no calls")
        same_figure(
            f"the mean of {what}",
            given.mean,
            Fraction(sum(map(int, times)), len(times) * self.tick),
        )
        same_figure(f"the p90 of {what}", given.p90, p90(times) / self.tick)

    def _counts(self) -> None:
        report, untimed = self.report, +self.recount.untimed
        same("the number of rows", report.rows, len(self.recount.rows))
        same("the number of calls", report.calls, len(self.calls))
        same("no_arrival", report.no_arrival, untimed.pop("no_arrival", 0))
        same("left_out", report.left_out, untimed.total())
        same("left_out_by", report.left_out_by, dict(untimed))
        same(
            "the clock",
            report.clock,
            self.recount.clock if self.recount.log.response is None else None,
        )
        self._durations("the response", report.response, [call.time for call in self.calls])
        require(len(report.percentiles) in (0, 19), "the percentiles are not at each twentieth")
        for part, given in enumerate(report.percentiles, 1):
            time = self.calls[ceil(Fraction(part, 20) * len(self.calls)) - 1].time
            same_figure(f"percentile {5 * part}", given, Fraction(time, self.tick))
        stages = {
            stage: [
                span for _, row in self.calls if (span := getattr(row, b) - getattr(row, a)) >= 0
            ]
            for stage, (a, b) in _STAGES.items()
        }
        same_names("the stages", report.stages, [stage for stage in stages if stages[stage]])
        for stage, durations in report.stages.items():
            self._durations(stage, durations, stages[stage])

    def _scores(self) -> None:
        report = self.report
        same_names("the rules", [score.id for score in report.rules], self.rules)
        for score in report.rules:
            rule = self.rules[score.id]
            value, met, pool = (
                measured(rule, self.recount, self.reach),
                None,
                self.recount.pool(rule),
            )
            if value is not None:
                met = value <= rule.limit if rule.loosens_upward else value >= rule.limit
            same_figure(f"the value of {score.id}", score.value, value)
            same_figure(f"the limit of {score.id}", score.limit, rule.limit)
            low, high = score.interval or (-inf, inf)
            require(
                value is None or low <= float(value) <= high,
                f"{score.id} lies outside its interval",
            )
            same(f"whether {score.id} is met", score.met, met)
            same(
                f"the calls of {score.id}", score.calls, sum(c.row.zone in pool for c in self.calls)
            )
        results = [score.met for score in report.rules]
        verdict = (
            "missed" if False in results else "met" if results and all(results) else "undecided"
        )
        same("the verdict", report.verdict, verdict)

    def _causes(self) -> None:
        report, most = self.report, floor(self.limit * self.tick)
        same("the standard", report.standard, self.standard and self.standard.id)
        require((report.blame.margin or 1) >= 1, "the margin is below 1")
        inquiry = Inquiry(self.recount, self.reach, self.limit, report.blame)
        late = (call for call in self.calls if call.time > most and call.row.zone in self.covered)
        self.causes = {call.row.line: inquiry.cause(call) for call in late}
        require(not inquiry.listed, "a listed line is no late call from out of range")
        same("the number of late calls", report.late, len(self.causes) if self.standard else None)
        counts = Counter(self.causes.values())
        same_names("the causes", report.causes, CAUSES if self.standard else ())
        for cause, given in report.causes.items():
            same(f"the count of {cause}", given, counts[cause])
        same("the unexplained", sum(report.blame.unexplained.values()), counts["unexplained"])

    def _lateness(
        self, cell: Cell, covered: Fraction | int, counts: Mapping[Cause, Fraction | int]
    ) -> None:
        least = self.report.min_calls
        require(cell.calls >= least, f"the row {cell.name} has too few calls to publish")
        if cell.on_time is not None:
            require(covered, f"the standard covers no call of {cell.name}")
            on_time = 1 - Fraction(sum(counts.values())) / covered
            same_figure(f"the share on time of {cell.name}", cell.on_time, on_time)
        if cell.main_cause:
            is_main = counts.get(cell.main_cause, 0) >= max([least, *counts.values()]) - 1e-6
            require(is_main, f"{cell.main_cause} is not the main cause of {cell.name}")

    def _table(
        self, cells: Sequence[Cell], names: Sequence[str], key: Callable[[LogRow], int]
    ) -> None:
        shown = {cell.name for cell in cells}
        labels = [name if name in shown else None for name in (*names, None)]
        members: defaultdict[str | None, list[TimedCall]] = defaultdict(list)
        for call in self.calls if cells else ():
            members[labels[key(call.row)]].append(call)
        require(len(cells) == len(shown) and shown == members.keys(), "the rows are not the log's")
        for cell in cells:
            rows = [call.row for call in members[cell.name]]
            self._durations(
                cell.name or "the pool", cell, [call.time for call in members[cell.name]]
            )
            counts = Counter(self.causes[row.line] for row in rows if row.line in self.causes)
            self._lateness(cell, sum(row.zone in self.covered for row in rows), counts)

    def _groups(self) -> None:
        report, groups, most = self.report, self.recount.groups(), floor(self.limit * self.tick)
        times = ZoneSums(self.calls, lambda call: call.time)
        means = {group: mean / self.tick for group, mean in times.means(groups).items()}
        same_figures("the mean", report.group_means, means)
        covered = {
            g: times.size({z: w[z] for z in w if z in self.covered}) for g, w in groups.items()
        }
        late = {
            cause: ZoneSums(
                (c for c in self.calls if self.causes.get(c.row.line) == cause),
                lambda c: c.time - most,
            )
            for cause in (CAUSES if groups and self.standard else ())
        }
        counts = {
            g: {cause: each.size(w) for cause, each in late.items()} for g, w in groups.items()
        }
        names = [cell.name or "" for cell in report.by_group]
        require({*names, *report.group_causes} <= groups.keys(), "it has a group with no calls")
        for group, cell in zip(names, report.by_group, strict=True):
            same_figure(f"the calls of {group}", cell.calls, times.size(groups[group]))
            same_figure(f"the mean of {group}", cell.mean, means[group])
            # Nine tenths of the group are within its p90, and fewer are below it.
            edge, nine = round(cell.p90 * self.tick), times.size(groups[group]) * Fraction(9, 10)
            below, within = (
                ZoneSums(self.calls, test).sum(groups[group]) for test in _around(edge)
            )
            require(below < nine <= within + Fraction(1, 10**6), f"the p90 of {group} is wrong")
            self._lateness(cell, covered[group], counts[group])
        for group, given in report.group_causes.items():
            same_figures(f"in {group}, the count", dict(given.items()), dict(counts[group].items()))
        pairs = [" and ".join(sorted(pair)) for pair in combinations(names, 2)]
        same_names("the gaps", [" and ".join(sorted(gap.groups)) for gap in report.gaps], pairs)
        for gap in report.gaps:
            excess: list[dict[str, Fraction]] = []
            for group in gap.groups:
                size = times.size(groups[group]) * self.tick
                own: dict[str, Fraction] = {
                    c: each.sum(groups[group]) / size for c, each in late.items()
                }
                excess.append(own | {"in_time": means[group] - sum(own.values())})
            _same_difference(gap.mean, *excess)
            if gap.late_share:
                require(all(map(covered.get, gap.groups)), "the standard covers no call of a group")
                rates = ({str(c): n / covered[g] for c, n in counts[g].items()} for g in gap.groups)
                _same_difference(gap.late_share, *rates)


def _around(edge: int) -> list[Callable[[TimedCall], int]]:
    return [lambda call: call.time < edge, lambda call: call.time <= edge]


def _hour(row: LogRow) -> int:
    return -1 if isnan(row.local) else int(row.local // HOUR % 24)


def _same_difference(
    given: Difference, first: Mapping[str, Fraction], second: Mapping[str, Fraction]
) -> None:
    gap = sum(first.values()) - sum(second.values())
    same_figure("a gap", given.value, gap)
    for cause, share in given.causes.items():
        # In floats, a small gap's parts are known only to the precision of the whole figures.
        is_right = cause in first and abs(share * gap - first[cause] + second[cause]) < 1e-7
        require(is_right, f"the share of a gap that {cause} explains is wrong")
