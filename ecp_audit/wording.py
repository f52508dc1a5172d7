"""Numbers and lists in plain words, the same in every output."""

from collections.abc import Sequence
from fractions import Fraction


def number(value: float | Fraction, decimals: int = 3) -> str:
    """With thousands separators and no trailing zeros. A small value never shows as 0."""
    text = f"{float(value):,.{decimals}f}"
    text = text.rstrip("0").rstrip(".") if "." in text else text
    return f"{float(value) + 0.0:.2g}" if text in ("0", "-0") else text


def percent(share: float | Fraction, decimals: int = 2) -> str:
    return f"{number(100 * share, decimals)}%"


def count(many: int, noun: str, plural: str | None = None) -> str:
    return f"{many:,} {noun if many == 1 else plural or noun + 's'}"


def listing(names: Sequence[str], most: int = 5) -> str:
    """`a, b and c`, or the first few and how many more."""
    shown = list(names)
    if len(shown) > most:
        shown = [*shown[: most - 1], f"{len(shown) - most + 1:,} more"]
    return " and ".join(filter(None, (", ".join(shown[:-1]), *shown[-1:])))


def amount(demand: float) -> str:
    """Demand in a sentence: whole, unless it is so small that its decimals matter."""
    return number(demand, 0 if demand >= 100 else 2)
