"""Whether the rules fit the city. A rule that would apply to nothing must not pass unnoticed."""

from collections.abc import Iterator, Sequence

import numpy as np

from ecp_audit.errors import Mistake
from ecp_audit.load.ids import unknown_id_fix
from ecp_audit.load.notes import Notes, counted, figure, listed, quoted, suggestion
from ecp_audit.load.rules import WrittenRule
from ecp_audit.load.zones import ReadZones
from ecp_audit.schema.city import Policy, State
from ecp_audit.schema.column import Mask
from ecp_audit.schema.rules import (
    CoverageParity,
    DemographicParity,
    NoHarm,
    Priority,
    VulnerabilityWeighted,
)
from ecp_audit.schema.traits import ZoneFilter


def check_names(
    entry: WrittenRule, states: Sequence[State], policies: Sequence[Policy], notes: Notes
) -> None:
    name, known = quoted(entry.rule.id), [state.name for state in states]
    for index, state in enumerate(getattr(entry.rule, "states", None) or ()):
        if state not in known:
            message = f"rule {name} is for the state {quoted(state)}, which the instance lacks"
            fix = suggestion(state, known)
            if not fix.endswith("?"):
                fix = f"add it to the instance's states, or {fix}"
            notes.mistake(message, entry.place("states", index), fix)
    for policy in policies:
        if policy.id == entry.rule.id:
            message = f"the id {name} is also that of a rule, at {entry.place()}"
            notes.mistake(message, policy.place, "give the policy its own id")


def check_scope(entry: WrittenRule, found: ReadZones, notes: Notes) -> None:
    """Note the first thing that keeps the rule from meaning something in these zones."""
    for stage in (_unknown_zones, _unknown_groups, _unrated, _empty_scope):
        if mistakes := list(stage(entry, found)):
            notes.mistakes.update(dict.fromkeys(mistakes))
            return
    rule = entry.rule
    if isinstance(rule, DemographicParity | CoverageParity):
        present = _groups_in(_chosen_zones(entry, found), found)
        if len([name for name in present if name in (rule.groups or present)]) < 2:
            notes.notice(
                f"Rule {quoted(rule.id)} has only one group with demand to compare, "
                "so it cannot fail."
            )


def _fault(entry: WrittenRule, problem: str, fix: str, *path: str | int) -> Mistake:
    return Mistake(f"rule {quoted(entry.rule.id)} {problem}", entry.place(*path), fix)


def _unknown_zones(entry: WrittenRule, found: ReadZones) -> Iterator[Mistake]:
    selector, zones = entry.rule.zones, found.zones
    if isinstance(selector, tuple):
        known = set(zones.ids)
        for name in [name for name in selector if name not in known][:5]:
            fix = unknown_id_fix(name, zones.ids, "remove it; to pick by tag, write {tag: NAME}")
            problem = f"names {quoted(name)}, which is not a zone"
            yield _fault(entry, problem, fix, "zones", selector.index(name))
    elif selector and selector.tag is not None:
        tags = sorted(frozenset().union(*set(zones.tags)))
        if selector.tag not in tags:
            fix = suggestion(selector.tag, tags) if tags else "give the zones tags"
            yield _fault(
                entry, f"picks the tag {quoted(selector.tag)}, which no zone has", fix, "zones"
            )


def _named_groups(entry: WrittenRule) -> list[tuple[str, str]]:
    rule = entry.rule
    named = [("groups", name) for name in rule.groups or ()]
    return (
        [("group", rule.group), ("over", rule.over), *named]
        if isinstance(rule, Priority)
        else named
    )


def _unknown_groups(entry: WrittenRule, found: ReadZones) -> Iterator[Mistake]:
    rule, named = entry.rule, _named_groups(entry)
    by_group = isinstance(rule, DemographicParity | CoverageParity | NoHarm)
    if not found.groups and (named or by_group or getattr(rule, "per_group", False)):
        fix = "give the zones groups, or remove the rule"
        yield _fault(entry, "is about groups, but the zones have none", fix)
        return
    for key, name in named:
        if name not in found.groups:
            problem = f"names {quoted(name)}, which is not a group"
            yield _fault(entry, problem, suggestion(name, found.groups), key)


def _listed_zones(entry: WrittenRule, found: ReadZones) -> Mask:
    """The zones with demand that the selector picks by id or tag."""
    selector, zones = entry.rule.zones, found.zones
    chosen: Mask = zones.demand.signs > 0
    if isinstance(selector, tuple):
        names = set(selector)
        chosen &= np.array([name in names for name in zones.ids])
    elif selector and selector.tag is not None:
        chosen &= np.array([selector.tag in tags for tags in zones.tags])
    return chosen


def _unrated(entry: WrittenRule, found: ReadZones) -> Iterator[Mistake]:
    rule, zones = entry.rule, found.zones
    selects = isinstance(rule.zones, ZoneFilter) and rule.zones.vulnerability is not None
    if not selects and not isinstance(rule, VulnerabilityWeighted):
        return
    chosen = _listed_zones(entry, found)
    if len(lost := np.flatnonzero(chosen & ~found.rated)):
        problem = (
            f"reads vulnerability, which is missing for {counted(len(lost), 'zone')} with demand: "
            f"{listed([zones.ids[row] for row in lost])}"
        )
        fix = f"give each a vulnerability, starting at {zones.places[lost[0]]}, or remove the rule"
        yield _fault(entry, problem, fix)
    elif len(below := np.flatnonzero(chosen & (zones.vulnerability.signs < 0))):
        row = int(below[0])
        value = zones.vulnerability[row]
        # The CDC's index writes -999 for no data.
        if not selects or value <= -999:
            problem = (
                f"reads vulnerability, which is {figure(value)} in zone {quoted(zones.ids[row])}"
            )
            yield _fault(entry, problem, f"write a value of 0 or more at {zones.places[row]}")


def _chosen_zones(entry: WrittenRule, found: ReadZones) -> Mask:
    selector, ratings = entry.rule.zones, found.zones.vulnerability
    chosen = _listed_zones(entry, found)
    if isinstance(selector, ZoneFilter) and (ends := selector.vulnerability):
        if ends.min is not None:
            chosen = chosen & (ratings.scaled(1, -ends.min).signs >= 0)
        if ends.max is not None:
            chosen = chosen & (ratings.scaled(1, -ends.max).signs <= 0)
    return chosen


def _groups_in(chosen: Mask, found: ReadZones) -> list[str]:
    return [name for name, part in found.zones.group_demand.items() if part.signs[chosen].any()]


def _empty_scope(entry: WrittenRule, found: ReadZones) -> Iterator[Mistake]:
    rule, chosen = entry.rule, _chosen_zones(entry, found)
    if not chosen.any():
        fix = "widen zones, or remove the rule"
        if len(ratings := found.zones.vulnerability.floats[_listed_zones(entry, found)]):
            fix += f"; vulnerability runs from {figure(ratings.min())} to {figure(ratings.max())}"
        yield _fault(entry, "picks no zone that has demand", fix, "zones")
        return
    present = _groups_in(chosen, found)
    needed = [rule.group, rule.over] if isinstance(rule, Priority) else []
    if absent := [name for name in needed if name not in present]:
        problem = f"compares {listed(absent)}, with no demand in its zones"
        yield _fault(entry, problem, "choose other groups or zones, or remove the rule")
    elif rule.groups and not set(rule.groups) & set(present):
        problem = f"picks {listed(rule.groups)}, with no demand in its zones"
        yield _fault(entry, problem, "choose other groups or zones", "groups")
