"""What an experiment says of each rule, group, zone and station."""

from collections.abc import Iterator
from itertools import combinations

import numpy as np

from ecp_audit.analysis.fleet.replications import (
    RUNS,
    UNSEEN,
    Experiment,
    Replicates,
    margins,
    ratios,
)
from ecp_audit.analysis.fleet.system import TimeLimit, is_coverage, limit_of
from ecp_audit.model.scope import Scope
from ecp_audit.model.statistic import Statistic
from ecp_audit.results.fleet import (
    BusyGap,
    BusyStation,
    BusyZone,
    Deployment,
    OtherRule,
    SimulatedFigure,
)
from ecp_audit.schema.column import Floats
from ecp_audit.schema.rules import HardRule

# With no calls a figure can be exactly on its limit, and floats must not decide that it is over.
_TIE = 1e-12


def idle(found: Experiment) -> Experiment:
    return Experiment(found.system, found.placement)


def share_figure(found: Experiment, share: Statistic, most: float = 1.0) -> SimulatedFigure:
    """No estimate is above `most`, which is proven. A stuck queue may make any call late."""
    assert share.within is not None
    static = float(found.system.static(share, found.nearest))
    if not found.runs:
        return SimulatedFigure(static=static, simulated=static, interval=[static, static])
    values = found.share(share.shares, TimeLimit(share.within))
    ends = values.mean, 0 if found.stuck.any() else values.low, values.high
    mean, *interval = np.clip(ends, 0, min(static, most) * (not found.has_collapsed)).tolist()
    return SimulatedFigure(static=static, simulated=mean, interval=interval)


def lowest(figures: list[SimulatedFigure]) -> SimulatedFigure:
    simulated = [each.simulated for each in figures if each.simulated is not None]
    intervals = [each.interval for each in figures if each.interval]
    return SimulatedFigure(
        static=min(each.static for each in figures),
        simulated=min(simulated, default=None),
        interval=[*map(min, zip(*intervals, strict=True))] or None,
    )


def means(found: Experiment) -> tuple[SimulatedFigure | None, dict[str, SimulatedFigure]]:
    """Everyone's and each group's."""
    scope = Scope.of(found.system.scenario)
    figures = {
        name: _figure(static.mean, found.mean(mean.shares))
        for name, mean in [("", scope.mean()), *scope.means().items()]
        if mean and (static := idle(found).mean(mean.shares))
    }
    return figures.pop("", None), figures


def gaps(found: Experiment) -> list[BusyGap]:
    """Every two groups, the slower first, from the widest gap."""
    both = {
        name: (calm.mean, busy)
        for name, mean in Scope.of(found.system.scenario).means().items()
        if (calm := idle(found).mean(mean.shares)) and (busy := found.mean(mean.shares))
    }
    ranked, listed = sorted(both, key=lambda name: -both[name][1].mean), []
    for slow, quick in combinations(ranked, 2):
        static, gap = both[slow][0] - both[quick][0], both[slow][1] + both[quick][1].scaled(-1)
        figure = dict(_figure(static, gap))
        listed.append(BusyGap(groups=[slow, quick], busy=gap.mean - static, **figure))
    return sorted(listed, key=lambda gap: -(gap.simulated or 0))


def other_rules(found: Experiment) -> list[OtherRule]:
    """Those that apply to somebody whom a unit can reach."""
    rules = [rule for rule in found.system.rules if not is_coverage(rule)]
    measured = (_other(found, rule) for rule in rules if (found.nearest >= 0).any())
    return [each for each in measured if each]


def _other(found: Experiment, rule: HardRule) -> OtherRule | None:
    static, values = (list(_measures(each, rule)) for each in (idle(found), found))
    if not (calm := [each.mean for each in static if each]):
        return None
    limit = 1.0 if rule.per_zone else float(rule.limit)
    sign = 1 if rule.loosens_upward and not rule.per_zone else -1
    worst = max if sign > 0 else min
    figure, met = SimulatedFigure(static=worst(calm), simulated=None, interval=None), None
    known = [each for each, applies in zip(values, static, strict=True) if each and applies]
    if len(known) == len(calm):
        mean, *ends = (
            worst(getattr(each, end) for each in known) for end in ("mean", "low", "high")
        )
        if rule.per_zone or rule.limits_share:
            mean, *ends = np.clip([mean, *ends], 0, 1).tolist()
        figure = SimulatedFigure(static=worst(calm), simulated=mean, interval=ends)
        # One late call is enough to break a limit on every call.
        over = [sign * (end - limit) > _TIE * (1 + limit) for end in ends]
        is_missed = mean < 1 - 1e-9 if rule.per_zone else all(over)
        met = False if is_missed else None if any(over) else True
    return OtherRule(id=rule.id, limit=limit, met=met, by_call=rule.per_zone, **dict(figure))


def _measures(found: Experiment, rule: HardRule) -> Iterator[Replicates | None]:
    """For each of a rule's rows, the tightest limit that it meets."""
    system, reached = found.system, found.nearest >= 0

    def value(term: Statistic | None, limit: TimeLimit | None = None) -> Replicates | None:
        if term is None or not (weights := term.shares * reached).any():
            return None
        limit = limit if term.within is None else TimeLimit(term.within)
        return found.share(weights / weights.sum(), limit) if limit else found.mean(weights)

    if rule.per_zone:
        yield value(Scope.of(system.scenario, rule).mean(), limit_of(rule))
    for row in system.rows[rule.id]:
        terms = [(float(factor), each) for factor, term in row.terms if (each := value(term))]
        if len(terms) < len(row.terms):
            yield None
        elif rule.limit_key == "min_ratio":
            (_, below), (_, above) = terms
            doubt = (above.doubt + below.doubt) / (below.mean or 1)
            quotients = ratios(above.values, below.values) + (not below.mean)
            yield Replicates(quotients, doubt)
        else:
            first, *rest = (each.scaled(factor) for factor, each in terms)
            sign = 1 if rule.loosens_upward else -1
            yield sum(rest, first).scaled(sign, float(rule.limit - sign * row.limit))


def stations(found: Experiment) -> list[BusyStation]:
    """Every open facility. One with no unit is never busy."""
    scenario, shares = found.system.scenario, np.zeros((RUNS, len(found.placement)))
    if found.runs:
        staffed = found.table("elapsed")[:, None] * found.placement
        shares = np.where(found.table("stuck"), 1, ratios(found.table("work"), staffed))
    mean, margin = shares.mean(axis=0), margins(shares)
    rows = np.clip([mean, mean - margin, mean + margin], 0, 1).T.tolist()
    return [
        BusyStation(
            facility=scenario.city.facility_ids[at],
            units=int(found.placement[at]),
            utilisation=rows[at][0],
            interval=rows[at][1:],
        )
        for at in scenario.facilities.tolist()
    ]


def zone_means(found: Experiment) -> tuple[Floats, Floats]:
    """Each zone's mean time and half of its interval. NaN where too few calls were answered."""
    static = np.where(found.nearest >= 0, found.system.scenario.times(found.nearest), np.nan)
    if not found.runs:
        return static, np.zeros(len(static))
    answered = found.table("answered")
    excess, is_known = ratios(found.table("excess"), answered), answered.sum(axis=0) >= RUNS
    return np.where(is_known & ~found.stuck.any(), static + excess.mean(0), np.nan), margins(excess)


def zones(found: Experiment) -> list[BusyZone]:
    """Those that a unit can reach."""
    system, scenario = found.system, found.system.scenario
    static, (mean, margin) = scenario.times(found.nearest), zone_means(found)
    times = np.transpose([static, mean, np.maximum(static, mean - margin), mean + margin]).tolist()
    shares = {rule: _zone_shares(found, limit) for rule, limit in _limits(found).items()}
    ids, demand = scenario.population.ids, scenario.demand.floats.tolist()
    return [
        BusyZone(
            zone=ids[at],
            demand=demand[at],
            static=times[at][0],
            simulated=times[at][1] if is_known else None,
            interval=times[at][2:] if is_known else None,
            on_time={rule: rows[at][0] for rule, rows in shares.items()},
            on_time_intervals={rule: rows[at][1:] for rule, rows in shares.items()},
        )
        for at, is_known in zip(range(len(system.mix)), np.isfinite(mean).tolist(), strict=True)
        if found.nearest[at] >= 0
    ]


def _limits(found: Experiment) -> dict[str, TimeLimit]:
    return {target.rule: target.limit for target in found.system.targets}


def _zone_shares(found: Experiment, limit: TimeLimit) -> list[list[float]]:
    mean = static = found.system.chances(limit, found.nearest)
    margin = np.zeros(len(static))
    if found.runs:
        calls = found.table("calls")
        shares, seen = ratios(found.on_time(limit), calls), calls.sum(axis=0)
        mean = np.where(seen > 0, shares.mean(axis=0), static)
        margin = margins(shares) + UNSEEN / np.maximum(seen, 1)
    ends = [mean, np.where(found.stuck.any(), 0, mean - margin), mean + margin]
    rows: list[list[float]] = np.clip(ends, 0, static).T.tolist()
    return rows


def deployment(found: Experiment) -> Deployment:
    targets, (mean, group_means) = found.system.targets, means(found)
    return Deployment(
        shares={
            rule: lowest([share_figure(found, t.statistic) for t in targets if t.rule == rule])
            for rule in _limits(found)
        },
        meets=all(map(found.meets, targets)),
        missed=[rule.id for rule in other_rules(found) if rule.met is False],
        mean=mean,
        group_means=group_means,
        fragile=found.is_fragile,
    )


def _figure(static: float, values: Replicates | None) -> SimulatedFigure:
    if values is None:
        return SimulatedFigure(static=static, simulated=None, interval=None)
    return SimulatedFigure(static=static, simulated=values.mean, interval=[values.low, values.high])
