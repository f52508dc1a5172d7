"""Rechecking the certificates that name zones with no way out, and overloaded facilities."""

from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from ecp_audit.results import certificate as proofs
from ecp_audit.results.finding import Finding
from ecp_audit.verify.demands import Demands
from ecp_audit.verify.exact import total
from ecp_audit.verify.ledger import Refuted, require, same_figure, same_names, shown
from ecp_audit.verify.rules import cutoffs, inequalities


def check_stranded(proof: proofs.Stranded, finding: Finding, members: Demands) -> None:
    setting = members.setting
    stranded = setting.zone_names(setting.stranded)
    same_names("the zones that nothing reaches", proof.zones, stranded)
    require(stranded, "every zone with demand can be reached")
    same_figure("their demand", proof.demand, setting.demand_in(stranded))
    blamed = finding.rules or finding.policies or finding.capacities
    require(not blamed, "no rule, policy or capacity is to blame for a zone that nothing reaches")
    require_blame(finding, stranded, ())


def check_unreachable(proof: proofs.UnreachableZones, finding: Finding, members: Demands) -> None:
    setting = members.setting
    lacking = setting.zone_names(members.options.lacking)
    same_names("the zones with no option", [row.zone for row in proof.zones], lacking)
    require(lacking, "every zone has a facility that it may use")
    limits = cutoffs(setting, members.rules)
    for row in proof.zones:
        zone = setting.zone(row.zone)
        own = (setting.limit(cutoff, zone) for cutoff, binds in limits if binds[zone])
        check_evidence(row, min(own, default=None), members)
    require_blame(finding, lacking, ())


def check_evidence(row: proofs.ZoneEvidence, limit: Fraction | None, members: Demands) -> None:
    """The times shown must be the zone's least, so that they hide no nearer facility."""
    setting = members.setting
    zone = setting.zone(row.zone)
    same_figure(f"the demand of {row.zone}", row.demand, setting.demand[zone])
    same_figure(f"the limit for {row.zone}", row.limit, limit)
    others = members.dispatchable.of(zone)
    pairs = [others.pop(setting.facility(name), -1) for name in row.times]
    require(-1 not in pairs, f"{row.zone} shows a time from a facility it cannot use")
    times = setting.clock.times(np.array([*pairs, *others.values()][: len(pairs) + 1], np.intp))
    for (name, stated), time in zip(row.times.items(), times, strict=False):
        same_figure(f"the time from {name} to {row.zone}", stated, time)
    # Times that print alike may be shown in any order. The proof does not rest on them.
    hidden = others and (not pairs or float(times[-1]) < float(max(times)))
    require(not hidden, f"the times of {row.zone} leave out a nearer facility")


def check_overload(proof: proofs.Overload, finding: Finding, members: Demands) -> None:
    setting = members.setting
    require(proof.sets, "it names no overloaded facilities")
    for found in proof.sets:
        zones = [setting.zone(name) for name in found.zones]
        facilities = [members.limited(name) for name in found.facilities]
        if outside := {f for zone in zones for f in members.options.of(zone)} - set(facilities):
            raise Refuted(f"some of the zones can also go to {setting.facilities[min(outside)]}")
        demand = total(setting.demand[zone] for zone in set(zones))
        capacity = total(members.capacity[facility] for facility in set(facilities))
        same_figure("the zones' demand", found.demand, demand)
        same_figure("the facilities' capacity", found.capacity, capacity)
        require(demand > capacity, f"a demand of {shown(demand)} fits in {shown(capacity)}")
    require_blame(
        finding,
        [zone for found in proof.sets for zone in found.zones],
        [facility for found in proof.sets for facility in found.facilities],
    )


def check_oversized(proof: proofs.Oversized, finding: Finding, members: Demands) -> None:
    setting = members.setting
    require(proof.zones, "it names no zone")
    too_small = set()
    for name in proof.zones:
        zone = setting.zone(name)
        for facility in members.options.of(zone):
            room = members.capacity.get(facility)
            fits = room is None or setting.demand[zone] <= room
            require(not fits, f"{name} fits in {setting.facilities[facility]}")
            too_small.add(setting.facilities[facility])
    require_blame(finding, proof.zones, sorted(too_small))


def check_core(proof: proofs.SolverCore, finding: Finding, members: Demands) -> None:
    """Only that the core is made of the finding's own parts. That it is infeasible is not shown."""
    setting = members.setting
    require(proof.core, "the core is empty")
    for part in proof.core:
        if part.zone is not None:
            setting.zone(part.zone)
        if part.facility is not None:
            members.limited(part.facility)
        named = [name for name in (part.rule, part.policy, part.facility) if name is not None]
        require(len(named) == 1, "each constraint must be of one rule, policy or facility")
        require(part.policy in (None, *finding.policies), f"{part.policy} is not in the finding")
        require(part.rule in (None, *finding.rules), f"{part.rule} is not in the finding")
        if part.rule is not None and part.zone is None:
            known = tuple(part.groups) in inequalities(setting, setting.rule(part.rule))
            require(known, f"{part.rule} has no inequality for the groups {part.groups}")
    require_blame(
        finding,
        [part.zone for part in proof.core if part.zone is not None],
        [part.facility for part in proof.core if part.facility is not None],
    )


def require_blame(finding: Finding, zones: Sequence[str], facilities: Sequence[str]) -> None:
    same_names("the finding's zones", finding.zones, dict.fromkeys(zones))
    same_names("the finding's facilities", finding.facilities, dict.fromkeys(facilities))
