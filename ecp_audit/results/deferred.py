"""Parts of a result that have an entry for every zone, and are built only when they are wanted.

An audit of many states has such parts for each, and they outweigh the travel times. A field that is
`Deferrable` takes `deferred(build)` in place of its value. Users see only the real value.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any, TypeVar, cast

import numpy as np
from pydantic import WrapSerializer, WrapValidator

from ecp_audit.results.document import Result
from ecp_audit.schema.column import Floats, Indices

T = TypeVar("T")


class Deferred:
    """Stands for a dict or a list. It compares, prints, pickles and is deep-copied as that is."""

    def __init__(self, build: Callable[[], Any]) -> None:
        self.build = build

    def keep(self) -> Any:
        """The value, which from now on is the same object for every result that shares this."""
        value = self.build()
        self.build = lambda: value
        return value

    def __eq__(self, other: object) -> bool:
        return self is other or bool(self.build() == built(other))

    def __repr__(self) -> str:
        return repr(self.build())

    def __reduce__(self) -> tuple[type, tuple[Any]]:
        value = self.build()
        return type(value), (value,)


def deferred(build: Callable[[], T]) -> T:
    """A stand-in for a `Deferrable` field, and for nothing else.

    `build` may be called many times, and must give an equal value each time. That value is not
    validated, so it must be a plain dict or list of the field's own type.
    """
    return cast(T, Deferred(build))


@dataclass(frozen=True)
class ZoneRows(Sequence[Any]):
    """The entries at the positions in `order`, each built whenever it is read."""

    rows: Callable[[Indices], list[Any]]
    order: Indices

    def __len__(self) -> int:
        return len(self.order)

    def __getitem__(self, at: Any) -> Any:
        return (
            self.rows(self.order[at]) if isinstance(at, slice) else self.rows(self.order[[at]])[0]
        )


class DeferredZones(Deferred):
    def __init__(self, rows: Callable[[Indices], list[Any]], badness: Callable[[], Floats]) -> None:
        super().__init__(lambda: rows(np.arange(len(badness()))))
        self.rows, self.badness = rows, badness


def deferred_zones(rows: Callable[[Indices], list[T]], badness: Callable[[], Floats]) -> list[T]:
    """As `deferred`, for a list of zones of which a view can then build only the worst few.

    `rows` builds the entries at some positions. `badness` has a figure for every position: the
    `time` of a `ZoneReach`, or the `excess` of a `ZoneEvidence`.
    """
    return cast(list[T], DeferredZones(rows, badness))


def zones_in_passing(result: Result) -> Any:
    """The result's `zones`, without their being kept in it."""
    return built(vars(result)["zones"])


def worst_zones(result: Result, badness: Callable[[T], float]) -> Sequence[T]:
    """The result's `zones`, the worst first, and likewise in passing."""
    zones = vars(result)["zones"]
    if isinstance(zones, DeferredZones):
        return ZoneRows(zones.rows, np.argsort(-zones.badness(), kind="stable"))
    return sorted(built(zones), key=badness, reverse=True)


def built(value: Any) -> Any:
    """The real value, which is not kept."""
    return value.build() if isinstance(value, Deferred) else value


Deferrable = Annotated[
    T,
    WrapValidator(lambda value, check: value if isinstance(value, Deferred) else check(value)),
    WrapSerializer(lambda value, dump: dump(built(value))),
]


class LazyResult(Result):
    """A result with fields, or values of a dict field, that are built when the field is read."""

    def __iter__(self) -> Iterator[tuple[str, Any]]:  # type: ignore[override]
        return ((name, getattr(self, name)) for name, _ in super().__iter__())

    if not TYPE_CHECKING:  # A type checker would take this to allow any attribute.

        def __getattribute__(self, name):
            value = super().__getattribute__(name)
            if isinstance(value, Deferred):
                value = vars(self)[name] = value.keep()
            elif name == "witnesses" and isinstance(value, dict):
                value.update({key: v.keep() for key, v in value.items() if isinstance(v, Deferred)})
            return value
