"""Rechecking one set of sites: its cost, whom it covers, and whether it complies."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import compress
from math import prod

import numpy as np

from ecp_audit.results.finding import Finding
from ecp_audit.results.investment import Count, Estimate, Plan
from ecp_audit.schema.city import ListedPolicy
from ecp_audit.schema.column import Mask
from ecp_audit.verify.demands import Demands
from ecp_audit.verify.exact import total, written
from ecp_audit.verify.ledger import (
    Ledger,
    Unsettled,
    close,
    require,
    same,
    same_figure,
    same_names,
    shown,
)
from ecp_audit.verify.rules import cutoffs, inequalities
from ecp_audit.verify.setting import Cutoff, Setting, named

_NO_WITNESS = "the report has no allocation for it"


@dataclass(frozen=True)
class Sites:
    """The city as it is today, and the sites that a report may open in it."""

    today: Mapping[str, Setting]
    audited: str
    estimate: Estimate | None

    @property
    def candidates(self) -> dict[str, Fraction]:
        """The instance's own, with their costs."""
        return {f.id: f.cost for f in self.today[self.audited].city.facilities if f.candidate}

    @property
    def proposed(self) -> dict[str, Fraction]:
        estimate = self.estimate
        return {site.id: written(estimate.site_cost) for site in estimate.sites} if estimate else {}

    def cost(self, sites: Sequence[str]) -> Fraction:
        same_names("the list of sites", sites, set(sites))
        costs = self.proposed | self.candidates
        return total(named("candidate", site, costs) for site in sites)

    def opening(self, sites: Sequence[str]) -> dict[str, Setting]:
        """Every state with these sites built."""
        if not set(sites) <= set(self.candidates) and self.estimate:
            raise Unsettled("it opens proposed sites, whose times are estimates and not inputs")
        self.cost(sites)
        return {state: s.variant(state, sites) if sites else s for state, s in self.today.items()}

    def none_complies(self, with_all_open: Sequence[Finding]) -> bool:
        """Whether a conflict stands with every candidate open, given some that are proven to.

        Fewer sites leave fewer options, so it then stands for every plan, unless it involves a
        policy or rule that goes by who is nearest: closing a site changes that.
        """
        if self.estimate:
            return False
        for state, setting in self.opening(list(self.candidates)).items():
            lasting = Demands.everything(setting)
            if self.candidates:
                moving = [r.id for r in lasting.rules for c, _ in cutoffs(setting, [r]) if c.rank]
                lasting = replace(lasting.without_rules(moving), policies=_listed(setting))
            rules, policies = {r.id for r in lasting.rules}, {p.id for p in lasting.policies}
            here = (finding for finding in with_all_open if finding.state == state)
            stands = any(set(f.rules) <= rules and set(f.policies) <= policies for f in here)
            if stands or setting.stranded.any() or lasting.plainly_impossible:
                return True
        return False


def _listed(setting: Setting) -> tuple[ListedPolicy, ...]:
    return tuple(p for p in setting.policies.values() if isinstance(p, ListedPolicy))


def check_plan(
    subject: str, plan: Plan, budget: float | None, sites: Sites, ledger: Ledger
) -> dict[str, Setting] | None:
    """Checks cost and coverage. Returns the states with the plan built, if its times are known."""
    with ledger.claim(subject, "its cost is that of its sites, and within any budget"):
        cost = sites.cost(plan.sites)
        same_figure("the cost", plan.cost, cost)
        affordable = budget is None or float(cost) <= budget
        require(affordable, f"it costs {shown(cost)}, over the budget of {shown(budget)}")
    settings = None
    with ledger.claim(subject, "the demand inside and outside the service standards is right"):
        settings = sites.opening(plan.sites)
        setting = settings[sites.audited]
        covered = _covered(setting)
        same_figure("the demand covered", plan.covered, covered)
        same_figure("the demand uncovered", plan.uncovered, total(setting.demand) - covered)
    return settings


def check_other_plan(
    subject: str, plan: Plan, budget: float | None, sites: Sites, ledger: Ledger
) -> None:
    """A plan that comes with no allocation, so that only nearest dispatch can bear it out."""
    settings = check_plan(subject, plan, budget, sites, ledger)
    if settings is None:
        return
    if plan.compliant:
        with ledger.claim(subject, "it meets every rule in every state"):
            require_plainly_feasible(settings)
    demands = Demands.everything(settings[sites.audited])
    demands = demands if plan.compliant else replace(demands, rules=())
    if plan.mean is not None or plan.max_gap is not None:
        with ledger.claim(subject, "its mean and gap are right"):
            _figures(plan, demands)


def plainly_feasible(settings: Mapping[str, Setting]) -> bool:
    """Whether, in every state, sending each zone to its nearest option meets everything."""
    return all(
        not s.stranded.any() and Demands.everything(s).easy_answer for s in settings.values()
    )


def require_plainly_feasible(settings: Mapping[str, Setting]) -> None:
    if plainly_feasible(settings):
        return
    for state, setting in settings.items():
        setting.require_all_served()
        reason = Demands.everything(setting).plainly_impossible
        require(not reason, f"in {state}, {reason}")
    raise Unsettled(_NO_WITNESS)


def check_count(count: Count, setting: Setting) -> None:
    demands = Demands.everything(setting)
    facilities, zones = int(setting.open.sum()), int(setting.served.sum())
    require(count.total == facilities**zones, f"the total is not {facilities} to the power {zones}")
    allowed = prod(demands.options.counts[setting.served].tolist())
    if setting.stranded.any() or demands.plainly_impossible:
        compliant = 0
    elif not demands.capacity and not any(inequalities(setting, r) for r in demands.rules):
        compliant = allowed
    elif demands.few_enough:
        compliant = sum(1 for _ in demands.compliant())
    else:
        require(0 <= count.compliant <= allowed, f"no more than {allowed:,} can comply")
        raise Unsettled("there are too many to try one by one")
    same("the number that comply", count.compliant, compliant)


def _figures(plan: Plan, demands: Demands) -> None:
    if easy := demands.easy_answer:
        same_figure("the mean", plan.mean, easy.mean)
        same_figure("the gap", plan.max_gap, easy.gap)
        return
    floor = demands.options.nearest.mean
    possible = plan.mean is not None and (plan.mean >= floor or close(plan.mean, floor))
    require(possible, f"no allocation has a mean below {shown(floor)}")
    raise Unsettled(_NO_WITNESS)


def _covered(setting: Setting) -> Fraction:
    """The demand with a permitted facility within every service time that applies to it."""
    options = Demands(setting, policies=_listed(setting)).options
    late: dict[str | None, Mask] = defaultdict(lambda: np.zeros_like(setting.served))
    for rule in setting.rules.values():
        if rule.standard is not None:
            beyond = options.nearest.beyond(Cutoff(rule.standard)) & setting.people(rule).present
            for group in [None] if rule.groups is None else rule.groups:
                late[group] |= beyond
    covered = setting.served & ~options.lacking & ~late[None]
    missed = (compress(setting.people(group=g).demand, covered & late[g]) for g in late)
    return total(compress(setting.demand, covered)) - total(map(total, missed))
