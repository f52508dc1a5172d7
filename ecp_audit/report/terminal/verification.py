"""The result of `verify` in a terminal."""

from collections.abc import Sequence

from ecp_audit.report.content.blocks import SHORT, Block, Bullets, Headline, Section, shown
from ecp_audit.report.content.phrases import NAMED_IN_A_SENTENCE, capitalised
from ecp_audit.results.verification import Claim, Verification
from ecp_audit.wording import count, listing


def blocks(result: Verification, full: bool = False) -> list[Block]:
    """The verdict, then what failed, what was not checked and what held."""
    told: list[Block] = [_headline(result)]
    if result.failed:
        told.append(Section("Failed", [_failures(result.failed, full)], "bad"))
    if result.unchecked:
        told.append(Section("Not checked", [_folded(result.unchecked, full)], "warn"))
    if result.checked and (result.accepted or full):
        told.append(Section("Checked", [_folded(result.checked, full)], "good"))
    return told


def _headline(result: Verification) -> Headline:
    report = f"this {result.report_command} report"
    if result.failed:
        failed = count(len(result.failed), "claim")
        return Headline("Rejected", f"{failed} of {report} did not hold.", "bad")
    text = (
        f"exact arithmetic confirms {count(len(result.checked), 'claim')} of {report} and refutes "
        f"none. It could not check {len(result.unchecked):,} more."
    )
    if result.verdict_proven:
        return Headline("Accepted", f"{text} The verdict is proven.", "good")
    return Headline("Accepted", f"{text} The verdict itself is not proven here.", "warn")


def _failures(claims: Sequence[Claim], full: bool) -> Bullets:
    most = shown(len(claims), None if full else SHORT)
    lines = [f"{claim.subject}: {claim.reason}. (Claimed: {claim.claim}.)" for claim in claims]
    rest = [f"{len(claims) - most:,} more (--all shows them)"] if most < len(claims) else []
    return Bullets([*lines[:most], *rest])


def _folded(claims: Sequence[Claim], full: bool) -> Bullets:
    """One line for each claim, with all the subjects that it was made of."""
    subjects: dict[tuple[str, str | None], list[str]] = {}
    for claim in claims:
        subjects.setdefault((claim.claim, claim.reason), []).append(claim.subject)
    lines = []
    for (text, reason), names in subjects.items():
        named = listing(names, len(names) if full else NAMED_IN_A_SENTENCE)
        lines.append(f"{named}: {text}." + (f" ({capitalised(reason)}.)" if reason else ""))
    return Bullets(lines)
