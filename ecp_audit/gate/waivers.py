"""The waiver file: findings that are accepted for now, and how large each may be."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import date
from pathlib import Path
from typing import Annotated, Literal

from pydantic import Field, PlainValidator, WithJsonSchema

from ecp_audit.errors import InputError, Mistake, Place
from ecp_audit.gate.messages import file_name
from ecp_audit.load.document import read_model
from ecp_audit.results.check import HashedFile
from ecp_audit.schema.traits import Spec


def _day(text: str) -> date:
    # Pydantic would also take a bare number, as seconds since 1970.
    with suppress(ValueError):
        if (day := date.fromisoformat(text)).isoformat() == text:
            return day
    raise ValueError("must be a date written as YYYY-MM-DD, such as 2030-06-30")


class WaiverTerms(Spec):
    """`file` is the instance, or a rule file checked alone. What is not listed is not waived."""

    finding: str
    file: str
    reason: str
    expires: Annotated[date, PlainValidator(_day), WithJsonSchema({"type": "string"})]
    zones: tuple[str, ...] = ()
    facilities: tuple[str, ...] = ()
    shortfall: dict[str, Annotated[float, Field(ge=0, allow_inf_nan=False)]] = Field(default={})


class WaiverFile(Spec):
    version: Literal[1] = 1
    waivers: tuple[WaiverTerms, ...] = ()


@dataclass(frozen=True)
class Grant:
    """A waiver, where it is written, and its file's name from the current folder."""

    terms: WaiverTerms
    place: Place
    file: str


@dataclass(frozen=True)
class Waivers:
    """`grants` is keyed by file and finding id."""

    grants: Mapping[tuple[str, str], Grant] = field(default_factory=dict)
    source: HashedFile | None = None


def read_waivers(path: Path) -> Waivers:
    loaded = read_model(path, WaiverFile)
    grants: dict[tuple[str, str], Grant] = {}
    mistakes = []
    for index, terms in enumerate(loaded.value.waivers):
        grant = Grant(terms, loaded.place("waivers", index), file_name(path.parent / terms.file))
        if (first := grants.setdefault((grant.file, terms.finding), grant)) is not grant:
            text = f"{terms.finding} of {terms.file} is also waived on line {first.place.line}"
            mistakes.append(Mistake(text, grant.place, "keep one of the two"))
    if mistakes:
        raise InputError(*mistakes)
    return Waivers(grants, HashedFile(path=file_name(path), sha256=loaded.sha256))
