"""The governance log in a terminal."""

from ecp_audit.report.content.blocks import Block, Bullets, Facts, Headline, Paragraph, Section
from ecp_audit.report.content.phrases import capitalised
from ecp_audit.results.governance import AuditEntry, DecisionEntry, Entry, History
from ecp_audit.wording import count


def blocks(history: History, full: bool = False) -> list[Block]:
    """The state of the chain, then every entry from the oldest."""
    return [*_chain(history), *map(_entry, history.entries), *_head(history)]


def receipt(history: History, full: bool = False) -> list[Block]:
    """The entry that was just added."""
    return [_entry(history.entries[-1]), *_head(history)]


def _chain(history: History) -> list[Block]:
    entries = count(len(history.entries), "entry", "entries")
    if history.intact:
        return [Headline("Intact", f"the chain holds through {entries}.", "good")]
    breaks = [f"Line {b.line}: {b.reason}" if b.line else b.reason for b in history.breaks]
    return [
        Headline("Broken", "this log is not as it was written.", "bad"),
        Bullets([f"{capitalised(text)}." for text in breaks]),
        Paragraph(f"Shown below: {entries}, as far as the chain holds."),
    ]


def _head(history: History) -> list[Block]:
    if history.head is None or not history.intact:
        return []
    advice = (
        "Keep this hash somewhere else, such as the minutes. `ecp-audit log show --expect HASH` "
        "then shows if the log was cut short or rewritten."
    )
    return [Facts([("Last hash", history.head)]), Paragraph(advice, "quiet")]


def _entry(entry: Entry) -> Section:
    title, facts = _audit(entry) if isinstance(entry, AuditEntry) else _decision(entry)
    if entry.interrupted is not None:
        facts.append(("Note", "This entry quotes, and replaced, a line that a crash cut short."))
    return Section(f"{entry.number}. {entry.time}: {title}", [Facts(facts)])


def _audit(entry: AuditEntry) -> tuple[str, list[tuple[str, str]]]:
    verdict = entry.verdict + ("" if entry.complete else "; there may be more findings")
    inputs = ", ".join(f"{file.path} ({file.sha256[:12]})" for file in entry.inputs)
    findings = [(f.id, f"{f.source}, in {f.state}. {f.summary}") for f in entry.findings]
    return f"audit of {entry.city}", [("Verdict", verdict), ("Inputs", inputs or "none"), *findings]


def _decision(entry: DecisionEntry) -> tuple[str, list[tuple[str, str]]]:
    confirmed = entry.action == "confirm"
    source = f"{entry.source}, {'as' if confirmed else f'not {entry.proposed} as'}"
    return f"{entry.finding} {'confirmed' if confirmed else 'overruled'}", [
        ("Source", f"{source} entry {entry.audit} proposed"),
        ("By", entry.name),
        ("Reason", entry.reason),
    ]
