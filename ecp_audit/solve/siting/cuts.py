"""From the reason that one set of sites fails, conditions that every compliant set meets."""

from collections.abc import Iterator, Mapping

import numpy as np

from ecp_audit.budget import Budget
from ecp_audit.model.constraint import Row
from ecp_audit.model.problem import Problem
from ecp_audit.model.scenario import Scenario
from ecp_audit.schema.city import NearestPolicy
from ecp_audit.schema.column import Floats, Indices, Mask
from ecp_audit.solve.dual.column_generation import Relaxation, relax
from ecp_audit.solve.dual.pricing import PricingProblem
from ecp_audit.solve.outcome import FarkasCertificate, HallViolators, NoOption, Refutation, TooLarge
from ecp_audit.solve.siting.outlook import Outlook
from ecp_audit.solve.siting.score import MARGIN, Limit, Score, one_of

_MOST_SETS = 10


def cuts_from(proof: Refutation, scenario: Scenario, outlook: Outlook, opened: Mask) -> list[Limit]:
    """Limits that the plan breaks. `scenario` is the plan's own, and strands nobody."""
    limits = []
    ranks = [policy.k for policy in outlook.city.policies if isinstance(policy, NearestPolicy)]
    for zones in _blamed_zones(proof):
        limits.append(enough_capacity(outlook, zones))
        if ranks:
            limits.append(_other_neighbours(outlook, zones, opened, min(ranks)))
    if isinstance(proof, FarkasCertificate):
        rows = {row: float(weight) for row, weight in proof.rows.items()}
        capacities = {facility: float(weight) for facility, weight in proof.capacities.items()}
        excess = _excess(
            outlook, opened, scenario, rows, capacities, np.zeros(outlook.options.shape)
        )
        limits.append(Limit(excess.tangent(opened), 0, excess.size))
    if not ranks:
        # With no `nearest` policy, closing a site takes options away and changes nothing else.
        limits.append(one_of(~opened))
    return [limit for limit in limits if not limit.holds(opened)]


def enough_capacity(outlook: Outlook, zones: Indices) -> Limit:
    """The facilities that may serve these zones must hold their demand."""
    demand = outlook.scenario.demand.floats[zones]
    room = np.minimum(demand @ outlook.options[zones], outlook.capacities)
    short = float(demand.sum() - room[outlook.existing].sum())
    useful = np.minimum(outlook.by_site(room), max(short, 0))
    return Limit(Score.of_linear(-useful, short), 0, float(demand.sum()))


def priced_mean(problem: Problem, outlook: Outlook, opened: Mask, budget: Budget) -> Score | None:
    """A floor under every plan's mean that allows for the rows and capacities binding this one.

    It is the mean plus their excess, at the prices that are best for this plan. None if all are 0.
    """
    linear = PricingProblem(problem)
    relaxed = relax(linear, budget)
    if not isinstance(relaxed, Relaxation) or not (relaxed.prices > 0).any():
        return None
    prices = (np.maximum(relaxed.prices, 0) * linear.mean_unit / linear.units).tolist()
    rows = {row: price for row, price in zip(problem.rows, prices, strict=False) if price}
    capacities = dict(zip(linear.limited.tolist(), prices[linear.rows :], strict=True))
    return _excess(outlook, opened, problem.scenario, rows, capacities, outlook.mean_table())


def _blamed_zones(proof: Refutation) -> Iterator[Indices]:
    """Sets of zones that each cannot be served, whatever happens to the other zones."""
    if isinstance(proof, NoOption | TooLarge):
        yield from (np.array([zone]) for zone in proof.zones[:_MOST_SETS].tolist())
    elif isinstance(proof, HallViolators):
        yield from (zones for zones, _ in proof.sets[:_MOST_SETS])


def _other_neighbours(outlook: Outlook, zones: Indices, opened: Mask, rank: int) -> Limit:
    """These zones keep their options unless a site opens or closes among their nearest."""
    times = outlook.scenario.travel.values[zones]
    ranked = np.sort(times[:, outlook.open_with(opened)], axis=1)
    edge = ranked[:, rank - 1 : rank] if rank <= np.size(ranked, 1) else np.inf
    near: Mask = outlook.by_site((times <= edge) & np.isfinite(times)).any(axis=0).ravel()
    return Limit(Score.of_linear(np.where(opened, 1.0, -1.0) * near), (near & opened).sum() - 1.0)


def _excess(
    outlook: Outlook,
    opened: Mask,
    scenario: Scenario,
    rows: Mapping[Row, float],
    capacities: Mapping[int, float],
    table: Floats,
) -> Score:
    """The least that a plan's allocation can total on `table`, plus its priced excess.

    The prices are those of one plan's `scenario`. A compliant allocation has no excess, so the
    score is never above its total on the table alone.
    """
    twins = {(row.rule, row.groups): row for row in outlook.problem.rows}
    allowance = 0.0
    for row, price in rows.items():
        twin = twins[row.rule, row.groups]
        table = table + price * outlook.table(twin)
        allowance += price * float(twin.limit)
    rents = np.zeros(len(outlook.capacities))
    limited = scenario.facilities[list(capacities)]
    rents[np.searchsorted(outlook.scenario.facilities, limited)] = list(capacities.values())
    rents = _with_closed_sites(outlook, outlook.open_with(opened), table, rents)
    score = outlook.least(table + outlook.scenario.demand.floats[:, None] * rents, outlook.options)
    refunds = rents * np.where(rents > 0, outlook.capacities, 0)
    allowance += float(refunds[outlook.existing].sum())
    rounding = MARGIN * (abs(allowance) + float(np.abs(table).max(axis=1).sum()))
    return Score(score.constant - allowance - rounding, -outlook.by_site(refunds), score.savings)


def _with_closed_sites(outlook: Outlook, is_open: Mask, table: Floats, rents: Floats) -> Floats:
    """The rents, with one for each closed site at which it would draw no more than it can hold."""
    demand, options = outlook.scenario.demand.floats, outlook.options
    rates = table / demand[:, None]
    paid = (rates + rents).min(axis=1, where=options & is_open, initial=np.inf)
    for site in np.flatnonzero(~is_open & np.isfinite(outlook.capacities)).tolist():
        drawn = np.flatnonzero(options[:, site] & (rates[:, site] < paid) & np.isfinite(paid))
        savings = paid[drawn] - rates[drawn, site]
        order = np.argsort(-savings, kind="stable")
        fits = np.searchsorted(np.cumsum(demand[drawn[order]]), outlook.capacities[site])
        rents[site] = savings[order[fits]] if fits < len(order) else 0
    return rents
