import random
from fractions import Fraction

import pytest

from ecp_audit.schema.column import Column


@pytest.mark.parametrize("largest", [6, 900])
def test_arithmetic_agrees_with_fractions(largest):
    rng = random.Random(largest)
    first, second = (
        [Fraction(rng.randint(-99, 99), rng.randint(1, largest)) for _ in range(600)] for _ in "ab"
    )
    a, b = Column.of(first), Column.of(second)
    assert isinstance(a.denominators, int) == (largest == 6)
    assert a.total == sum(first)
    assert a.dot(b) == sum(x * y for x, y in zip(first, second, strict=True))
    assert (a + b).fractions() == [x + y for x, y in zip(first, second, strict=True)]
    quotients = [x / abs(y) if y else 0 for x, y in zip(first, second, strict=True)]
    assert a.over(Column.of(map(abs, second))).fractions() == quotients
    assert a.scaled(Fraction(2, 3), 5).fractions() == [x * 2 / 3 + 5 for x in first]
