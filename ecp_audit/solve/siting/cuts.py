"""Benders cuts (Benders, 1962; Hooker and Ottosson, 2003), which carry one plan's lesson to all.

Hall violators give a capacity cut, and dual prices a classical cut. A no-good cut needs neither.
"""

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
from ecp_audit.solve.siting.all_open import AllOpen
from ecp_audit.solve.siting.set_function import MARGIN, SetFunction, SiteConstraint, one_of

# A proof may blame thousands of zones, and a few cuts are enough to move the master on.
_MOST_SETS = 10


def feasibility_cuts(
    proof: Refutation, scenario: Scenario, all_open: AllOpen, opened: Mask
) -> list[SiteConstraint]:
    """Constraints that the plan breaks. `scenario` is the plan's own, and strands nobody."""
    constraints = []
    ranks = [policy.k for policy in all_open.city.policies if isinstance(policy, NearestPolicy)]
    for zones in _blamed_zones(proof):
        constraints.append(enough_capacity(all_open, zones))
        if ranks:
            constraints.append(_no_good(all_open, zones, opened, min(ranks)))
    if isinstance(proof, FarkasCertificate):
        rows = {row: float(weight) for row, weight in proof.rows.items()}
        capacities = {facility: float(weight) for facility, weight in proof.capacities.items()}
        excess = _excess(
            all_open, opened, scenario, rows, capacities, np.zeros(all_open.options.shape)
        )
        constraints.append(SiteConstraint(excess.tangent(opened), 0, excess.size))
    if not ranks:
        # With no `nearest` policy, closing a site takes options away and changes nothing else.
        constraints.append(one_of(~opened))
    return [constraint for constraint in constraints if not constraint.holds(opened)]


def enough_capacity(all_open: AllOpen, zones: Indices) -> SiteConstraint:
    """The facilities that may serve these zones must hold their demand."""
    demand = all_open.scenario.demand.floats[zones]
    room = np.minimum(demand @ all_open.options[zones], all_open.capacities)
    short = float(demand.sum() - room[all_open.existing].sum())
    useful = np.minimum(all_open.by_site(room), max(short, 0))
    return SiteConstraint(SetFunction.of_linear(-useful, short), 0, float(demand.sum()))


def optimality_cut(
    problem: Problem, all_open: AllOpen, opened: Mask, budget: Budget
) -> SetFunction | None:
    """A lower bound on every plan's mean that allows for the rows and capacities binding this one.

    It is the mean plus their excess, at the prices that are best for this plan. None if all are 0.
    """
    linear = PricingProblem(problem)
    relaxed = relax(linear, budget)
    if not isinstance(relaxed, Relaxation) or not (relaxed.prices > 0).any():
        return None
    prices = (np.maximum(relaxed.prices, 0) * linear.mean_unit / linear.units).tolist()
    rows = {row: price for row, price in zip(problem.rows, prices, strict=False) if price}
    capacities = dict(zip(linear.limited.tolist(), prices[linear.rows :], strict=True))
    return _excess(all_open, opened, problem.scenario, rows, capacities, all_open.mean_table())


def _blamed_zones(proof: Refutation) -> Iterator[Indices]:
    """Sets of zones that each cannot be served, whatever happens to the other zones."""
    if isinstance(proof, NoOption | TooLarge):
        yield from (np.array([zone]) for zone in proof.zones[:_MOST_SETS].tolist())
    elif isinstance(proof, HallViolators):
        yield from (zones for zones, _ in proof.sets[:_MOST_SETS])


def _no_good(all_open: AllOpen, zones: Indices, opened: Mask, rank: int) -> SiteConstraint:
    """These zones keep their options unless a site opens or closes among their nearest."""
    times = all_open.scenario.travel.values[zones]
    ranked = np.sort(times[:, all_open.open_with(opened)], axis=1)
    edge = ranked[:, rank - 1 : rank] if rank <= np.size(ranked, 1) else np.inf
    near: Mask = all_open.by_site((times <= edge) & np.isfinite(times)).any(axis=0).ravel()
    return SiteConstraint(
        SetFunction.of_linear(np.where(opened, 1.0, -1.0) * near), (near & opened).sum() - 1.0
    )


def _excess(
    all_open: AllOpen,
    opened: Mask,
    scenario: Scenario,
    rows: Mapping[Row, float],
    capacities: Mapping[int, float],
    table: Floats,
) -> SetFunction:
    """The least that a plan's allocation can total on `table`, plus its priced excess.

    The prices are those of one plan's `scenario`. A compliant allocation has no excess, so the
    function is never above its total on the table alone.
    """
    twins = {(row.rule, row.groups): row for row in all_open.problem.rows}
    allowance = 0.0
    for row, price in rows.items():
        twin = twins[row.rule, row.groups]
        table = table + price * all_open.table(twin)
        allowance += price * float(twin.limit)
    capacity_prices = np.zeros(len(all_open.capacities))
    limited = scenario.facilities[list(capacities)]
    capacity_prices[np.searchsorted(all_open.scenario.facilities, limited)] = list(
        capacities.values()
    )
    capacity_prices = _with_closed_sites(
        all_open, all_open.open_with(opened), table, capacity_prices
    )
    function = all_open.least(
        table + all_open.scenario.demand.floats[:, None] * capacity_prices, all_open.options
    )
    refunds = capacity_prices * np.where(capacity_prices > 0, all_open.capacities, 0)
    allowance += float(refunds[all_open.existing].sum())
    rounding = MARGIN * (abs(allowance) + float(np.abs(table).max(axis=1).sum()))
    return SetFunction(
        function.constant - allowance - rounding, -all_open.by_site(refunds), function.savings
    )


def _with_closed_sites(
    all_open: AllOpen, is_open: Mask, table: Floats, capacity_prices: Floats
) -> Floats:
    """The prices, with one for each closed site at which it would draw no more than it can hold."""
    demand, options = all_open.scenario.demand.floats, all_open.options
    rates = table / demand[:, None]
    paid = (rates + capacity_prices).min(axis=1, where=options & is_open, initial=np.inf)
    for site in np.flatnonzero(~is_open & np.isfinite(all_open.capacities)).tolist():
        drawn = np.flatnonzero(options[:, site] & (rates[:, site] < paid) & np.isfinite(paid))
        savings = paid[drawn] - rates[drawn, site]
        order = np.argsort(-savings, kind="stable")
        fits = np.searchsorted(np.cumsum(demand[drawn[order]]), all_open.capacities[site])
        capacity_prices[site] = savings[order[fits]] if fits < len(order) else 0
    return capacity_prices
