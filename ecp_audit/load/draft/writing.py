"""The text of the drafted files."""

import json
import re
import textwrap
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from importlib.resources import files

from ecp_audit.load.notes import listed, refusal, suggestion
from ecp_audit.schema.city import Unit
from ecp_audit.schema.standards import STANDARDS
from ecp_audit.schema.words import counted_by

Value = str | None | Sequence["Value"] | Mapping[str, "Value"]

_PLAIN = re.compile(r"-?[0-9.]+|\w(?:[\w ./()-]*[\w.)])?|[./][\w./-]*\w", re.ASCII)
_PLACEHOLDERS = {"min": (8, 2), "s": (480, 120), "km": (5, 1), "mi": (3, 1), "m": (5000, 1000)}
_ON_A_LOG = (
    "The key clock in city.yaml says which moment this standard counts from. It covers only some "
    "calls and units: select those with the key where."
)


@dataclass(frozen=True)
class Guess:
    key: str
    value: Value
    reason: str = ""


@dataclass(frozen=True)
class DraftSection:
    """A top-level key of city.yaml. `unused` are the columns that no guess took.

    `examples` are lines to be written as comments.
    """

    key: str
    guesses: Sequence[Guess]
    unused: Sequence[str] = field(default=())
    examples: Sequence[str] = ()


def example(name: str) -> str:
    """A file of the paper's case study."""
    return files("ecp_audit.load").joinpath("examples", name).read_text(encoding="utf-8")


def as_yaml(value: Value) -> str:
    """One line of YAML that reads back as this value."""
    if value is None:
        return "null"
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{as_yaml(k)}: {as_yaml(v)}" for k, v in value.items()) + "}"
    if not isinstance(value, str):
        return "[" + ", ".join(map(as_yaml, value)) + "]"
    if _PLAIN.fullmatch(value) and value.lower() != "null":
        return value
    quoted = json.dumps(value, ensure_ascii=False)
    return "".join(c if c.isprintable() else f"\\U{ord(c):08x}" for c in quoted)


def _comment(text: str, indent: str = "") -> list[str]:
    start = f"{indent}# "
    return textwrap.wrap(text, 100, initial_indent=start, subsequent_indent=start)


def city_text(name: str, unit: Unit, sections: Sequence[DraftSection]) -> str:
    demand = next((g.value for s in sections for g in s.guesses if g.key == "demand"), None)
    lines = [
        *_comment("Drafted by `ecp-audit init`. Each column below is a guess: check them all."),
        "version: 1",
        f"name: {as_yaml(name)}",
        f"unit: {unit}  # Of the rules and the output.",
    ]
    keys, noun = {section.key for section in sections}, counted_by(demand)
    if "zones" in keys:
        lines.append(f"demand_name: {noun}  # What it counts, in the plural: people, calls.")
    lines.append("rules: rules.yaml")
    for section in sections:
        lines += ["", *_section(section)]
    if "travel_times" not in keys:
        return "\n".join(lines) + "\n"
    if "facilities" not in keys:
        text = (
            "The facilities are those that the travel times name. For capacities or candidate "
            "sites, list them, or add a table:"
        )
        lines += ["", *_comment(text), "# facilities: {file: sites.csv, id: id, capacity: beds}"]
    lines += [
        "",
        "# delay: 1.5  # Added to every time: call handling and turnout.",
        "",
        "# Other conditions under which the rules must hold. The first is the one audited in full.",
        "# states:",
        "#   normal: {}",
        "#   storm: {travel_factor: 1.3}",
        "",
        "# To audit the dispatch algorithm too, say what it may choose:",
        "# policy:",
        "#   - {id: dispatch, kind: nearest}",
        "# If the closest unit always goes, by law or protocol, mark it as required. It is then",
        "# never blamed or lifted, and no advice sends a farther unit:",
        "#   - {id: closest-unit, kind: nearest, required: true}",
    ]
    return "\n".join(lines) + "\n"


def _section(section: DraftSection) -> Iterator[str]:
    yield f"{section.key}:"
    for guess in section.guesses:
        line = f"  {guess.key}: {as_yaml(guess.value)}"
        yield f"{line}  # {guess.reason}" if guess.reason else line
    yield from (f"  # {line}" for line in section.examples)
    if section.unused:
        yield from _comment(f"Columns not used: {listed(section.unused, 20)}", "  ")


def rules_text(standard: str | None, unit: Unit, has_groups: bool, has_times: bool = True) -> str:
    """Starter rules: a published standard's, or else placeholders.

    Without travel times, they are those that a log can be scored on.
    """
    within, gap = _PLACEHOLDERS[unit]
    parity = f"- {{id: parity, kind: demographic_parity, max_gap: {gap}, placeholder: true}}"
    if standard is None:
        head = _comment(
            f"These limits are placeholders, not a standard: put in your own, in {unit}. "
            "Every command says so until you remove `placeholder: true`."
        )
        head += _comment("`ecp-audit init --standard NAME` writes a published standard's.")
        reach = f"demand is within {within} {unit} of the facility that serves it"
        hard = [
            f"  # 90% of {reach if has_times else f'calls are reached within {within} {unit}'}.",
            f"  - {{id: reach, kind: coverage, within: {within}, share: 0.9, placeholder: true}}",
        ]
    else:
        head, hard = _published(standard, unit, has_times)
    if has_groups and standard is None:
        hard += [f"  # No two groups' means are more than {gap} {unit} apart.", f"  {parity}"]
    elif has_groups or has_times:
        need = "" if has_groups else ", once the zones have groups"
        hard += [f"  # To limit the gap between groups' means as well{need}:", f"  # {parity}"]
    soft = ["  - {id: inequality, kind: gini}", "  - {id: longest, kind: worst_case}"]
    lines = [*head, "version: 1", "", "hard:", *hard]
    lines += ["", "# Measured, never failed.", "soft:", *soft] if has_times else []
    return "\n".join(lines) + "\n"


def _published(name: str, unit: Unit, has_times: bool) -> tuple[list[str], list[str]]:
    if name not in STANDARDS:
        raise refusal(f"there is no standard {name!r}", None, suggestion(name, STANDARDS))
    if unit != "min":
        message = f"the standard {name} is in minutes, but the travel times are in {unit}"
        if not has_times:
            raise refusal(f"the standard {name} is in minutes", None, "leave out --unit")
        raise refusal(message, None, "give travel times, or leave out --standard")
    standard = STANDARDS[name]
    remark = standard.remark if has_times else _ON_A_LOG
    head = _comment(
        f"{remark} Check the figures against the edition that binds you. A verdict is about the "
        f"{'model' if has_times else 'log'}, never about legal compliance. Times are in minutes."
    )
    rules = [("reach", "coverage", {"within": standard.within, "share": standard.percent / 100})]
    rules += [("mean", "mean", {"max": standard.mean})] if standard.mean else []
    lines = []
    for rule_id, kind, keys in rules:
        lines += [f"  - id: {rule_id}", f"    kind: {kind}"]
        lines += [f"    {key}: {value}" for key, value in keys.items()]
        lines.append(f"    source: {as_yaml(standard.source)}")
    return head, lines
