"""`matrix` from a cold start: time on a real extract, and memory on a large synthetic one."""

import json
import os
import sys
import tempfile
from functools import partial
from pathlib import Path
from unittest.mock import patch

import numpy as np
import osmium

from benchmarks.command import Usage, checker, measure
from benchmarks.harness import Bench, Timing, run_peer
from ecp_audit import load_city
from ecp_audit.load.roads.tagging import SPEEDS

# Streets each way, and segments to a block's side: 5 million segments in all.
STREETS, BENDS = 708, 5
STEP = 0.0002  # Degrees to a segment: about 22 m, so the grid is 79 km across.


def run(bench: Bench) -> None:
    if bench.wants("extract") and (instance := bench.real_city("roads/porto-alegre")):
        _race(bench, instance)
    if bench.wants("grid"):
        with tempfile.TemporaryDirectory() as folder:
            usage = cold(write_grid(Path(folder), STREETS, BENDS, 2_000, 200))
        name = "`matrix` on a synthetic grid of 5 million segments, 2,000 × 200: peak memory"
        checker(bench, [0], usage)(name, f" (in {usage.seconds:.0f} s)", usage.gigabytes, 3, " GB")


def cold(instance: Path) -> Usage:
    with tempfile.TemporaryDirectory() as cache, patch.dict(os.environ, ECP_AUDIT_CACHE=cache):
        return measure(sys.executable, "-m", "ecp_audit", "matrix", instance, runs=1, patience=900)


def _race(bench: Bench, instance: Path) -> None:
    city = load_city(instance)
    places = {
        "zones": np.column_stack([city.zones.lon, city.zones.lat]),
        "sites": np.array([(each.lon, each.lat) for each in city.facilities]),
    }
    task = {"extract": str(instance.with_name("roads.osm.pbf")), "speeds": SPEEDS}
    peer = partial(run_peer, Path(__file__).with_name("roads_peer.py"), task, places)
    note = f"median trip {60 * np.median(city.travel.values):.0f} s"

    def ours() -> Timing:
        usage = cold(instance)
        return Timing(usage.seconds, usage.codes == {0}, note=note)

    bench.race("Porto Alegre, 1,124 × 50", ours, {"Pandana": peer}, 1)


def write_grid(folder: Path, streets: int, bends: int, zones: int, sites: int) -> Path:
    """Every tenth street is primary. The places are spread over all of it, so none is cropped."""
    side = (streets - 1) * bends + 1
    with (folder / "grid.opl").open("w") as text:
        for y in range(side):
            across = range(0, side, bends if y % bends else 1)
            text.writelines(
                f"n{1 + y * side + x} x{x * STEP:.7f} y{y * STEP:.7f}\n" for x in across
            )
        for way in range(2 * streets):
            at, tag = way // 2 * bends, "residential" if way // 2 % 10 else "primary"
            nodes = range(at, side * side, side) if way % 2 else range(at * side, (at + 1) * side)
            text.write(f"w{way + 1} Thighway={tag} N{','.join(f'n{n + 1}' for n in nodes)}\n")
    with osmium.SimpleWriter(str(folder / "grid.osm.pbf")) as writer:
        osmium.apply(str(folder / "grid.opl"), writer)
    spots = np.random.default_rng(0).uniform(0, (side - 1) * STEP, (zones + sites, 2)).round(6)
    places = [{"id": f"p{n}", "lon": x, "lat": y} for n, (x, y) in enumerate(spots.tolist())]
    city = {
        "zones": [place | {"demand": 1} for place in places[:zones]],
        "facilities": places[zones:],
        "travel_times": {"roads": "grid.osm.pbf"},
    }
    (folder / "city.yaml").write_text(json.dumps(city))
    return folder / "city.yaml"
