"""Rechecking the allocations of a report: what they meet, their figures, and their rank."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from fractions import Fraction

from ecp_audit.results.allocation import Allocation, Impact
from ecp_audit.results.document import AssignmentById
from ecp_audit.schema.rules import Coverage
from ecp_audit.verify.demands import Demands
from ecp_audit.verify.exact import written
from ecp_audit.verify.ledger import (
    RELATIVE_TOLERANCE,
    Ledger,
    Refuted,
    Unsettled,
    require,
    same,
    same_figure,
    same_figures,
    same_names,
    shown,
)
from ecp_audit.verify.minimum import Options
from ecp_audit.verify.objectives import kolm_pollak_k, objectives
from ecp_audit.verify.rules import covered_shares, meets
from ecp_audit.verify.service import Service
from ecp_audit.verify.setting import Setting

SEARCHED = "only a search of all allocations shows it"

_SLACK = Fraction(RELATIVE_TOLERANCE)


@dataclass
class Allocations:
    """The checker of one report's allocations. `seen` holds each valid one, with its subject."""

    ledger: Ledger
    baseline: Service | None = None
    k: Mapping[str, Fraction] = field(default_factory=dict)
    seen: list[tuple[str, Service]] = field(default_factory=list)

    def witness(self, subject: str, assignment: AssignmentById, demands: Demands) -> Service | None:
        """The assignment, if it is valid and meets the demands."""
        with self.ledger.claim(subject, "the assignment meets everything that it is said to"):
            return self.read(subject, assignment, demands)
        return None

    def read(self, subject: str, assignment: AssignmentById, demands: Demands) -> Service:
        service = Service.read(demands.setting, assignment)
        self.seen.append((subject, service))
        demands.require_met_by(service)
        return service

    def check(self, subject: str, allocation: Allocation, demands: Demands) -> Service | None:
        if service := self.witness(subject, allocation.assignment, demands):
            self._figures(subject, allocation, service)
        return service

    def start(
        self, baseline: Allocation | None, setting: Setting, subject: str = "baseline"
    ) -> None:
        """Check the baseline, which other allocations are measured against."""
        demands = replace(Demands.everything(setting), rules=())
        if baseline:
            self.baseline = self.witness(subject, baseline.assignment, demands)
        self.measure_in(setting)
        if baseline and self.baseline:
            self._figures(subject, baseline, self.baseline)
            self.lowest_baseline(subject, baseline, self.baseline, demands)
        elif not baseline and setting.served.any():
            with self.ledger.claim(subject, "no allocation meets the capacities and policy"):
                if not demands.plainly_impossible:
                    raise Unsettled("the report has none, but time may have run out")

    def measure_in(self, setting: Setting) -> None:
        """Kolm-Pollak's k is taken at the baseline or, without one, at nearest dispatch here."""
        self.k = kolm_pollak_k(self.baseline or Options(setting, setting.reach).nearest)

    def stated_k(self, stated: Mapping[str, float]) -> None:
        if stated:
            with self.ledger.claim("kolm_pollak_k", "each k follows from the baseline"):
                same_figures("k", stated, self.k)

    def lowest_baseline(
        self, subject: str, allocation: Allocation, service: Service, demands: Demands
    ) -> None:
        if not demands.easy_answer:
            self.lowest(subject, allocation, service, demands)
            return
        with self.ledger.claim(subject, "it has the lowest mean, with ties settled as defined"):
            differing = service.facilities != demands.easy_answer.facilities
            if zones := service.setting.zone_names(differing):
                raise Refuted(f"{zones[0]} is not sent to the first of its nearest options")

    def lowest(
        self, subject: str, allocation: Allocation, service: Service, demands: Demands
    ) -> None:
        """Proven if the nearest options are no better; refuted by a better allocation at hand."""
        with self.ledger.claim(subject, "no lower mean is possible, to within the stated gap"):
            gap, nearest = written(allocation.optimality_gap), demands.options.nearest
            if service.mean <= nearest.mean * (1 + gap * (1 + _SLACK)):
                return
            for name, rival in [("nearest dispatch", nearest), *self.seen]:
                lower = rival.mean < service.mean * (1 - gap * (1 + _SLACK))
                if lower and rival.setting is demands.setting and not demands.breach(rival):
                    raise Refuted(f"{name} meets the same rules with a mean of {shown(rival.mean)}")
            raise Unsettled(SEARCHED)

    def counterexample(self, demands: Demands) -> str | None:
        """The name of an allocation at hand that meets the demands."""
        if demands.easy_answer:
            return "sending each zone to its nearest option"
        here = ((name, s) for name, s in self.seen if s.setting is demands.setting)
        return next((name for name, service in here if not demands.breach(service)), None)

    def _figures(self, subject: str, allocation: Allocation, service: Service) -> None:
        rules = service.setting.rules.values()
        with self.ledger.claim(subject, "every statistic follows from the assignment"):
            same_figure("the mean", allocation.mean, service.mean)
            same_figure("the worst time", allocation.worst, service.worst)
            same_figure("the gap between groups", allocation.max_gap, service.gap)
            same_figures("the group mean", allocation.group_means, service.group_means)
            same_figures("the objective", allocation.objectives, objectives(service, self.k))
            same_figures("the coverage", allocation.coverage, _coverage(service))
            broken = [rule.id for rule in rules if not meets(service, rule)]
            same_names("the list of rules broken", allocation.violates, broken)
            require(allocation.optimality_gap >= 0, "the optimality gap is negative")
            if allocation.impact:
                if self.baseline is None:
                    raise Refuted("it shows a change from the baseline, but there is no valid one")
                _check_impact(allocation.impact, self.baseline, service)


def _coverage(service: Service) -> dict[str, Fraction]:
    found = {}
    for name, rule in service.setting.rules.items():
        if isinstance(rule, Coverage) and (shares := covered_shares(service.setting, rule)):
            found[name] = min(map(service.value, shares.values()))
    return found


def _check_impact(impact: Impact, baseline: Service, service: Service) -> None:
    before, after = baseline.group_means, service.group_means
    changes = {group: after[group] - before[group] for group in before if group in after}
    same_names("the table of changes", [row.group for row in impact.groups], changes)
    for row in impact.groups:
        old, change = before[row.group], changes[row.group]
        same_figure(f"the mean of {row.group} before", row.before, old)
        same_figure(f"the mean of {row.group} after", row.after, after[row.group])
        same_figure(f"the change for {row.group}", row.change, change)
        percent = 100 * change / old if old else None
        same_figure(f"the percent change for {row.group}", row.percent, percent)
    same_figure("the change in the mean", impact.mean_change, service.mean - baseline.mean)
    same_figure("the change in the gap", impact.gap_change, service.gap - baseline.gap)
    kinds = {
        (False, False): "unchanged",
        (True, False): "harm_reduction",
        (False, True): "harm_redistribution",
        (True, True): "mixed",
    }
    moves = any(c < 0 for c in changes.values()), any(c > 0 for c in changes.values())
    same("the kind of change", impact.kind, kinds[moves])
