"""SARIF 2.1.0, for code scanning."""

import json
import os
from pathlib import Path
from typing import Any
from urllib.parse import quote

from ecp_audit.report.ci.entries import CODES, Entry, entries
from ecp_audit.report.text import inert
from ecp_audit.results.check import Check, CheckedFinding, Location

_SCHEMA = (
    "https://docs.oasis-open.org/sarif/sarif/v2.1.0/errata01/os/schemas/sarif-schema-2.1.0.json"
)
# GitHub reads only the second. Left to itself it hashes the line, which many findings can share.
_FINGERPRINTS = ("ecpAudit/v1", "primaryLocationLineHash")


def sarif(check: Check) -> str:
    rules = [
        {
            "id": code,
            "shortDescription": {"text": title},
            "fullDescription": {"text": meaning},
            "help": {"text": meaning},
        }
        for code, (title, meaning) in CODES.items()
    ]
    finished = all(message.code not in ("input-error", "undecided") for message in check.messages)
    run = {
        "tool": {"driver": {"name": "ecp-audit", "version": check.tool_version, "rules": rules}},
        "invocations": [{"executionSuccessful": finished}],
        "results": [_result(entry) for entry in entries(check)],
        "properties": {"outcome": check.outcome},
    }
    text = json.dumps({"$schema": _SCHEMA, "version": "2.1.0", "runs": [run]}, indent=2)
    # The same JSON, but one that a CI runner cannot take for a command if it goes to the log.
    return text.replace("##", "#\\u0023") + "\n"


def _result(entry: Entry) -> dict[str, Any]:
    result = {
        "ruleId": entry.code,
        "ruleIndex": list(CODES).index(entry.code),
        "level": entry.level,
        "message": _message(*entry.lines),
        "locations": [_location(entry.location)],
        "partialFingerprints": dict.fromkeys(_FINGERPRINTS, entry.fingerprint),
    }
    return result | _of_finding(entry.finding) if entry.finding else result


def _of_finding(finding: CheckedFinding) -> dict[str, Any]:
    reasons = [finding.waiver.reason] if finding.waiver and finding.status == "waived" else []
    return {
        "relatedLocations": [{"id": n, **_location(at)} for n, at in enumerate(finding.related, 1)],
        "suppressions": [
            {"kind": "external", "status": "accepted", "justification": why} for why in reasons
        ],
        "properties": finding.model_dump(include={"id", "state", "source", "rules", "status"}),
    }


def _location(location: Location) -> dict[str, Any]:
    path = Path(location.file)
    uri = path.as_uri() if path.is_absolute() else quote(os.fsencode(location.file))
    # Code scanning shows no result without a line, so one about a whole file takes the first.
    physical = {"artifactLocation": {"uri": uri}, "region": {"startLine": location.line or 1}}
    label = {"message": _message(location.label)} if location.label else {}
    return {"physicalLocation": physical, **label}


def _message(*lines: str) -> dict[str, str]:
    """In a SARIF message, `[a](b)` is a link and braces are placeholders."""
    text = "\n".join(map(inert, lines)).replace("](", "] (")
    return {"text": text.replace("{", "{{").replace("}", "}}")}
