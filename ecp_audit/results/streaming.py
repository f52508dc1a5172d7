"""A result as JSON, piece by piece, so that neither the text nor its deferred parts pile up."""

from collections.abc import Iterator, Sequence
from itertools import groupby, islice
from typing import Any

import numpy as np
from pydantic_core import to_json

from ecp_audit.results.deferred import Deferred, DeferredZones, ZoneRows, built
from ecp_audit.results.document import Result

# Enough flat entries that the cost of a call is lost among them, in well under a megabyte.
_BATCH = 2_000


def json_pieces(value: Any, margin: str = "\n") -> Iterator[str]:
    """Joined, these are the result's `model_dump_json(indent=2, ensure_ascii=True)`."""
    if isinstance(value, DeferredZones):
        value = ZoneRows(value.rows, np.arange(len(value.badness())))
    value = built(value)
    opening, closing = "{}" if isinstance(value, Result | dict) else "[]"
    members = _fields(value) if isinstance(value, Result) else _entries(value)
    lead = opening
    for text, *nested in members:
        yield lead + text.replace("\n", margin)
        for part in nested:
            yield from json_pieces(part, margin + "  ")
        lead = ","
    yield (margin if value else opening) + closing


def _fields(result: Result) -> Iterator[tuple[Any, ...]]:
    """Each member is a text and, if the text is only its label, the value to follow it."""
    for nested, fields in groupby(vars(result).items(), lambda field: _nests(field[1])):
        if nested:
            yield from ((f"\n  {_dump(name)}: ", value) for name, value in fields)
        else:
            names = {name for name, _ in fields}
            yield (result.model_dump_json(include=names, indent=2, ensure_ascii=True)[1:-2],)


def _entries(entries: Sequence[Any] | dict[str, Any]) -> Iterator[tuple[Any, ...]]:
    first = _first(entries)
    flat = not any(map(_nests, vars(first).values() if isinstance(first, Result) else [first]))
    if isinstance(entries, dict):
        pairs = iter(entries.items())
        while flat and (batch := dict(islice(pairs, _BATCH))):
            yield (_dump(batch)[1:-2],)
        yield from ((f"\n  {_dump(key)}: ", value) for key, value in pairs)
    elif flat:
        yield from (
            (_dump(entries[at : at + _BATCH])[1:-2],) for at in range(0, len(entries), _BATCH)
        )
    else:
        yield from (("\n  ", value) for value in entries)


def _nests(value: Any) -> bool:
    return isinstance(_first(value) if isinstance(value, list | dict) else value, Result | Deferred)


def _first(entries: Sequence[Any] | dict[str, Any]) -> Any:
    return next(iter(entries.values() if isinstance(entries, dict) else entries), None)


def _dump(value: Any) -> str:
    return to_json(value, indent=2, ensure_ascii=True, inf_nan_mode="null").decode()
