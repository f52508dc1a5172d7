"""A seeded synthetic region, too large for a matrix, with a long table of nearby pairs."""

import math
from pathlib import Path
from typing import Any, Literal

import numpy as np
import yaml

from benchmarks.cities import GROUPS

RowOrder = Literal["zone", "facility", "shuffled"]

MINUTES_PER_CELL = 9
RULES = [
    {"id": "reach", "kind": "coverage", "within": 6, "share": 0.9},
    {"id": "parity", "kind": "demographic_parity", "max_gap": 0.5},
]


def write_region(
    folder: Path,
    zones: int,
    facilities: int,
    pairs: int,
    order: RowOrder = "zone",
    capacity: float | None = None,
) -> Path:
    """Save city.yaml and its three tables, and return its path. Each zone has `pairs` rows.

    Facilities lie on a grid that wraps around. Zone ids have 12 digits, as the census's block
    groups do. Capacities, if asked for, are equal and add up to `capacity` times the demand.
    """
    rng = np.random.default_rng([zones, facilities])
    zone_ids = np.strings.zfill((10**10 + 1_000_003 * np.arange(zones)).astype("S12"), 12)
    facility_ids = np.strings.add(b"F", np.arange(facilities).astype("S6"))
    shares = rng.dirichlet([6, 2, 1, 1], zones)
    people = rng.multinomial(np.ceil(rng.lognormal(6.8, 0.6, zones)).astype(np.int64), shares)
    groups = dict(zip(GROUPS, people.T, strict=False))
    _write_csv(folder / "zones.csv", {"id": zone_ids, "demand": people.sum(axis=1), **groups})
    sites = {"id": facility_ids}
    if capacity is not None:
        sites["capacity"] = np.full(facilities, math.ceil(capacity * people.sum() / facilities))
    _write_csv(folder / "facilities.csv", sites)

    nearby, minutes = _nearby(rng, zones, facilities, pairs)
    rows = np.arange(nearby.size)
    if order != "zone":
        rows = np.argsort(nearby, kind="stable") if order == "facility" else rng.permutation(rows)
    hundredths = np.rint(100 * minutes[rows]).astype(np.intp)
    texts = np.array([f"{count / 100:.2f}" for count in range(hundredths.max() + 1)], "S")
    columns = zone_ids[rows // pairs], facility_ids[nearby[rows]], texts[hundredths]
    _write_csv(folder / "times.csv", dict(zip(("zone", "site", "minutes"), columns, strict=True)))

    document = {
        "name": f"Synthetic region, {zones} zones by {facilities} facilities",
        "zones": {"file": "zones.csv", "id": "id", "demand": "demand"}
        | {"groups": list(groups), "groups_as": "counts"},
        "facilities": {"file": "facilities.csv"} | {key: key for key in sites},
        "travel_times": {
            "file": "times.csv",
            "zone": "zone",
            "facility": "site",
            "value": "minutes",
        },
        "rules": {"hard": RULES},
    }
    (folder / "city.yaml").write_text(yaml.safe_dump(document, sort_keys=False), encoding="utf-8")
    return folder / "city.yaml"


def _nearby(
    rng: np.random.Generator, zones: int, facilities: int, pairs: int
) -> tuple[np.ndarray, np.ndarray]:
    """Zone after zone, the facilities of the grid cells around it, and the minutes to each."""
    reach = range(-math.isqrt(pairs), math.isqrt(pairs) + 1)
    steps = sorted(((x, y) for x in reach for y in reach), key=lambda step: math.hypot(*step))
    across, down = np.array(steps[:pairs]).T
    cells = np.arange(zones)[:, None] * facilities // zones
    x, y = rng.uniform(-0.5, 0.5, (2, zones, 1))
    minutes = 1 + MINUTES_PER_CELL * np.hypot(across - x, down - y) * rng.lognormal(0, 0.1, x.shape)
    nearby = (cells + across + down * math.isqrt(facilities)) % facilities
    return nearby.ravel(), minutes.ravel()


def _write_csv(path: Path, columns: dict[str, Any]) -> None:
    """Much quicker than the csv module, for cells that need no quotes."""
    cells = [column.astype("S").tolist() for column in columns.values()]
    with path.open("wb") as file:
        file.write(",".join(columns).encode() + b"\n")
        file.writelines(b",".join(row) + b"\n" for row in zip(*cells, strict=True))
