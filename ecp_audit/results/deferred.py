"""Parts of a result that have an entry for every zone, and are built only when they are wanted.

An audit of many states has such parts for each, and they outweigh the travel times. A field that is
`Deferrable` takes `deferred(build)` in place of its value. Users see only the real value.
"""

from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Annotated, Any, Self, TypeVar, cast

from pydantic import WrapSerializer, WrapValidator

from ecp_audit.results.document import Result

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

    def in_passing(self) -> Self:
        """A copy to read from, so that what is built goes when the copy does."""
        fields = vars(self).items()
        fresh = {name: Deferred(v.build) for name, v in fields if isinstance(v, Deferred)}
        return self.model_copy(update=fresh)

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
