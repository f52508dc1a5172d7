"""Warnings about rules that change nothing, each given once with the states it applies to."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

from ecp_audit.analysis.redundancy import Implication, implications, why_never_binding
from ecp_audit.gate.messages import message
from ecp_audit.results.check import ANY_STATE, Message
from ecp_audit.schema.rules import HardRule, RuleSet
from ecp_audit.wording import listing


def rule_warnings(rules: RuleSet, states: Sequence[str | None]) -> list[Message]:
    """In file order. Among `states`, None is one that no dynamic rule names."""
    active = {state: rules.active(state) for state in states}
    active_ids = {state: {rule.id for rule in present} for state, present in active.items()}
    implied: dict[str, dict[Implication, list[str | None]]] = defaultdict(lambda: defaultdict(list))
    for state, present in active.items():
        for found in implications(present):
            implied[found.weaker.id][found].append(state)

    def about(rule: HardRule) -> Iterator[Message]:
        place = rules.places[rule.id]
        in_force = [state for state, ids in active_ids.items() if rule.id in ids]
        if reason := why_never_binding(rule) if in_force else "it is replaced in every state":
            text = f"{rule.id} can never bind: {reason}."
            yield message("never-binds", rule.id, place, text, "correct the rule, or remove it")
        for found, where in implied[rule.id].items():
            text = _implied_text(found, where, everywhere=where == in_force and not rule.states)
            fix = _fix(found, always=where == in_force)
            yield message("implied-rule", f"{rule.id} by {found.stronger.id}", place, text, fix)

    return [warning for rule in rules.hard for warning in about(rule)]


def _implied_text(found: Implication, states: list[str | None], everywhere: bool) -> str:
    weaker, stronger = (f"{r.id} ({r.phrase()})" for r in (found.weaker, found.stronger))
    names = [ANY_STATE if state is None else state for state in states]
    where = "" if everywhere else f" in state{'s' * (len(names) > 1)} {listing(names)}"
    conditions = ["every zone can be reached"] * found.if_all_reached
    conditions += ["each zone's group shares add up to exactly 1"] * found.if_shares_add_up
    caveat = f", as long as {listing(conditions)}" if conditions else ""
    return f"{weaker} adds nothing{where}: {stronger} implies it{caveat}."


def _fix(found: Implication, always: bool) -> str:
    weaker, stronger = found.weaker, found.stronger
    if weaker.states and not stronger.states and not weaker.replaces:
        return f"if {weaker.id} is meant to loosen {stronger.id}, give it `replaces: {stronger.id}`"
    if stronger.states and not weaker.states and not stronger.replaces:
        return f"give {stronger.id} `replaces: {weaker.id}`"
    return f"tighten {weaker.id}, or {'remove it' if always else 'keep it to its other states'}"
