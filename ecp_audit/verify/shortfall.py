"""Rechecking a plan that comes nearest to a rule which its budget cannot meet."""

from ecp_audit.results.investment import Investment, Shortfall
from ecp_audit.verify.demands import Demands
from ecp_audit.verify.dispatch import Dispatch
from ecp_audit.verify.exact import written
from ecp_audit.verify.ledger import Unsettled, same, same_figure
from ecp_audit.verify.optima import tightened
from ecp_audit.verify.plans import Sites
from ecp_audit.verify.rules import attained, meets
from ecp_audit.verify.setting import Setting, named
from ecp_audit.verify.siting import Affordable, Rivals


def check_shortfall(shortfall: Shortfall, report: Investment, sites: Sites) -> None:
    same("the objective", report.objective, "shortfall")
    today = named("state", shortfall.state, sites.today)
    rule = today.rule(shortfall.rule)
    same_figure("the rule's limit", shortfall.limit, rule.limit)
    if shortfall.before is not None:
        same_figure("the limit met today", shortfall.before, attained(_nearest(today), rule))
    if shortfall.after is not None:
        built = sites.opening(report.sites, report.closed)[shortfall.state]
        same_figure("the limit met afterwards", shortfall.after, attained(_nearest(built), rule))


def check_nearest_miss(
    report: Investment, gap: float, rivals: Rivals, affordable: Affordable
) -> None:
    """No plan comes nearer while its nearest dispatch still meets all that this one's does."""
    if (shortfall := report.shortfall) is None or shortfall.after is None:
        raise Unsettled("the report does not say how near the plan comes")
    own = rivals.sites.opening(report.sites, report.closed)
    kept = {state: met_at_nearest(setting) or set() for state, setting in own.items()}
    rule = named("state", shortfall.state, own).rule(shortfall.rule)
    nearer = rule.limit + (written(shortfall.after) - rule.limit) / (1 + written(gap))
    rival = rule.with_limit(tightened(rule, nearer))

    def hopeless(_: str, settings: dict[str, Setting], decided: bool) -> bool:
        if not decided:
            return any(setting.stranded.any() for setting in settings.values())
        met = {state: met_at_nearest(setting) for state, setting in settings.items()}
        if any(found is None or not kept[state] <= found for state, found in met.items()):
            return True
        return not meets(_nearest(settings[shortfall.state]), rival)

    rivals.search("plan: best", affordable, hopeless)


def met_at_nearest(setting: Setting) -> set[str] | None:
    """The rules met with each zone at the nearest facility it may use; None if one has none."""
    nearest = _nearest(setting)
    if setting.stranded.any() or (nearest.pairs[setting.served] < 0).any():
        return None
    return {name for name, rule in setting.rules.items() if meets(nearest, rule)}


def _nearest(setting: Setting) -> Dispatch:
    return Demands.everything(setting).dispatchable.nearest
