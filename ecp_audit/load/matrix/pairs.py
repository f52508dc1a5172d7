"""A column that names both ends of a trip, as ArcGIS's `origin - destination` does."""

from collections.abc import Container, Iterable

import numpy as np

from ecp_audit.load.tables.table import Positions

JOINT = " - "


def split_pairs(texts: Iterable[str], known: Container[str]) -> list[tuple[list[str], Positions]]:
    """The origins and the destinations, as `Cells.categories` gives a column.

    Where a name itself holds the joint, the split that gives the most `known` ids is taken.
    """
    ends: tuple[dict[str, int], dict[str, int]] = ({}, {})
    codes = []
    for text in texts:
        parts = text.split(JOINT)
        splits = [(JOINT.join(parts[:n]), JOINT.join(parts[n:])) for n in range(1, len(parts))]
        best = max(splits, key=lambda s: (s[0] in known) + (s[1] in known), default=(text, ""))
        codes.append([end.setdefault(name, len(end)) for end, name in zip(ends, best, strict=True)])
    return [
        (list(end), column) for end, column in zip(ends, np.array(codes, np.int32).T, strict=True)
    ]
