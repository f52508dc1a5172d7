"""A matrix from an extract by pyosmium and Pandana's contraction hierarchies.

It does less than the product: no turn restrictions or barriers, and places go to the nearest node.
"""

from itertools import pairwise

import numpy as np

from benchmarks.peers.protocol import Stopwatch, answer, receive


def read_arcs(path: str, speeds: dict[str, float]) -> tuple[dict, list]:
    import osmium

    roads = osmium.filter.TagFilter(*(("highway", name) for name in speeds))
    ways = osmium.filter.EntityFilter(osmium.osm.WAY)
    nodes, arcs = {}, []
    for way in osmium.FileProcessor(path).with_locations().with_filter(ways).with_filter(roads):
        tags = way.tags
        if tags.get("access") in ("no", "private") and "emergency" not in tags:
            continue
        limit, oneway = tags.get("maxspeed", ""), tags.get("oneway")
        speed = 0.8 * int(limit) if limit.isdigit() else speeds[tags["highway"]]
        is_one_way = oneway == "yes" or tags.get("junction") == "roundabout"
        line = [nodes.setdefault(n.ref, (len(nodes), n.lon, n.lat))[0] for n in way.nodes]
        if oneway != "-1":
            arcs += [(a, b, speed) for a, b in pairwise(line)]
        if not is_one_way:
            arcs += [(b, a, speed) for a, b in pairwise(line)]
    return nodes, arcs


def main() -> None:
    task, places = receive()
    with Stopwatch() as watch:
        import pandana
        import pandas as pd

        nodes, arcs = read_arcs(task["extract"], task["speeds"])
        degrees, (tails, heads, speeds) = np.array([*nodes.values()])[:, 1:], np.array(arcs).T
        tails, heads = tails.astype(int), heads.astype(int)
        scale = 111_200 * np.array([np.cos(np.radians(degrees[0, 1])), 1])
        metres = degrees * scale
        seconds = 3.6 * np.hypot(*(metres[tails] - metres[heads]).T) / speeds
        columns = map(pd.Series, (*metres.T, tails, heads))
        network = pandana.Network(*columns, pd.DataFrame({"seconds": seconds}), twoway=False)
        zones, sites = (
            network.get_node_ids(*map(pd.Series, (places[key] * scale).T)).to_numpy()
            for key in ("zones", "sites")
        )
        times = network.shortest_path_lengths(np.tile(sites, len(zones)), zones.repeat(len(sites)))
    answer(watch, True, note=f"median trip {np.median(times):.0f} s")


if __name__ == "__main__":
    main()
