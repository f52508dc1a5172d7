"""The NumPy paths against the csv module and `Fraction`."""

import csv
import io
import random
from decimal import Decimal

import numpy as np
import pytest

from ecp_audit.errors import Place
from ecp_audit.load.formats import splitting
from ecp_audit.load.tables import numbering, table
from ecp_audit.load.tables.numbers import Style, scan
from ecp_audit.load.tables.table import Cells, Table

PIECES = ["a", "é", "1.5", "", " ", '"x,y"', '""', '"q"'] * 6 + [
    '"',
    'a"b',
    '"a""b"',
    ",",
    "\n",
    ' "a"',
]


def test_the_split_is_the_csv_modules_or_declines(monkeypatch):
    monkeypatch.setattr(splitting, "CHUNK_BYTES", 8)
    rng, taken = random.Random(1), 0
    for _ in range(1500):
        width = rng.randint(1, 3)
        lines = [",".join(rng.choices(PIECES, k=width)) for _ in range(rng.randint(1, 5))]
        text = "header\n" + "\n".join(lines) + rng.choice(["\n", "\n\n", "z"])
        cells = splitting.split_clean(text.encode(), 2, ",", width)
        if cells is None:
            continue
        taken += 1
        rows = enumerate(csv.reader(io.StringIO(text), skipinitialspace=True), 1)
        expected = [
            (n, [c.strip() for c in row]) for n, row in rows if n > 1 and "".join(row).strip()
        ]
        assert [(cells.lines[r], cells.row(r)) for r in range(len(cells))] == expected, text
        names, codes = cells.categories(0)
        assert [names[code] for code in codes] == [row[0] for _, row in expected]
    assert taken > 600


@pytest.mark.parametrize("bits", [1, 4, 21])
@pytest.mark.parametrize("run", [1, 5])
def test_ids_are_numbered_as_they_appear_whatever_collides(monkeypatch, bits, run):
    monkeypatch.setattr(numbering, "_CACHE_BITS", bits)
    monkeypatch.setattr(table, "BLOCK_CELLS", 16)
    rng = random.Random(bits)
    ids = [
        " " * pad + "x" * n + end
        for pad in (0, 1)
        for n in (0, 7, 8, 63, 64)
        for end in ("", "a", "é")
    ]
    for _ in range(30):
        some = rng.sample(ids, rng.randint(1, len(ids)))
        texts = [text for text in rng.choices(some, k=200) for _ in range(run)]
        names, codes = Cells.pack([(1, [text]) for text in texts], 1, Place("t")).categories(0)
        assert names == list(dict.fromkeys(map(str.strip, texts)))
        assert [names[code] for code in codes] == list(map(str.strip, texts))


def random_number(rng, longest):
    digits = "".join(rng.choices("0123456789", k=rng.randint(1, longest)))
    point = rng.randint(0, len(digits))
    text = rng.choice([digits, f"{digits[:point]}.{digits[point:]}"])
    return text + rng.choice([""] * 8 + ["e-07", "E+3"])


@pytest.mark.parametrize("mark", ".,")
@pytest.mark.parametrize("longest", [4, 8, 9, 14, 17, 30])
def test_every_number_is_the_decimal_that_was_written(mark, longest):
    rng = random.Random(longest)
    texts = ["0.5"] + [random_number(rng, longest) for _ in range(3000)]
    rows = [(line, [text.replace(".", mark)]) for line, text in enumerate(texts)]
    numbers = scan(Table("t", "t", [""], 1, Cells.pack(rows, 1, Place("t")), ";"), [0], Style())
    assert not numbers.faults
    np.testing.assert_array_equal(numbers.values[:, 0], [float(text) for text in texts])
    assert numbers.exact().fractions() == [Decimal(text) for text in texts]
