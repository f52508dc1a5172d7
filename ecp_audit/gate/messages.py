"""Locations, fingerprints, and the messages that are not findings."""

import hashlib
import json
import os
from pathlib import Path

from ecp_audit.errors import Mistake, Place
from ecp_audit.results.check import Location, Message, MessageCode

_WARNINGS = ("never-binds", "implied-rule", "levelling-down")


def file_name(path: str | Path) -> str:
    """One name for a file however it was typed: from the current folder if it lies inside."""
    if "\0" in str(path):
        return str(path)
    full, here = Path(os.path.realpath(path)), Path.cwd()
    name = (full.relative_to(here) if full.is_relative_to(here) else full).as_posix()
    # JSON cannot hold the bytes of a name that is not UTF-8.
    return name.encode(errors="backslashreplace").decode()


def located(place: Place, label: str | None = None) -> Location:
    return Location(file=file_name(place.file), line=place.line, label=label)


def fingerprint(*identity: str | None) -> str:
    """Leave lines and figures out of the identity, so that it outlasts edits."""
    return hashlib.sha256(json.dumps(identity).encode()).hexdigest()[:32]


def message(code: MessageCode, about: str, place: Place, text: str, fix: str | None) -> Message:
    """`about` tells this from the file's other messages with the same code."""
    location = located(place)
    return Message(
        code=code,
        level="warning" if code in _WARNINGS else "error",
        text=text,
        fix=fix,
        fingerprint=fingerprint(code, location.file, about),
        location=location,
    )


def input_error(mistake: Mistake, reading: Path) -> Message:
    place = mistake.place or Place(str(reading))
    return message("input-error", mistake.message, place, mistake.message, mistake.fix)


def told_apart(messages: list[Message]) -> list[Message]:
    """Drop repeats, and give the same mistake on another line a fingerprint of its own."""
    seen: dict[str, int] = {}
    distinct = []
    for each in dict.fromkeys(messages):
        earlier = seen[each.fingerprint] = seen.get(each.fingerprint, -1) + 1
        own = fingerprint(each.fingerprint, str(earlier)) if earlier else each.fingerprint
        distinct.append(each.model_copy(update={"fingerprint": own}))
    return distinct
