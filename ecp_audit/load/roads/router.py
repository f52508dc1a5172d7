"""Points onto roads, and the quickest trips between them by Dijkstra's algorithm (1959)."""

from collections.abc import Iterator
from itertools import chain
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components, dijkstra
from scipy.spatial import KDTree

from ecp_audit.budget import checkpoint, reading
from ecp_audit.load.roads.graph import Graph
from ecp_audit.load.roads.network import Integers, Network, lengths
from ecp_audit.load.roads.turns import Turns
from ecp_audit.schema.column import Floats, Indices
from ecp_audit.schema.times import spread

_SAMPLE_METRES = 200  # Long segments are indexed at this spacing. It affects speed, never a result.
_AT_JUNCTION = 0.05  # Metres. Coordinates are written to about a centimetre.
_BLOCK_POINTS = 10_000  # Keeps the lists of nearby segments small.


class Stops(NamedTuple):
    """Points on legs, with some seconds each. A point has a row for every leg that it is on."""

    points: Indices
    legs: Integers
    seconds: Floats


class Router:
    """The main network is the longest set of roads that can all be reached from each other."""

    def __init__(self, network: Network, graph: Graph, turn_delay: float) -> None:
        self.graph, self.turns = graph, Turns(graph, turn_delay)
        self.arcs, self.edges, self.unclear = self.turns.arcs(network.restrictions)
        _, parts = connected_components(self.arcs, connection="strong")
        metres = np.where(network.is_ferry[graph.lines], 0, graph.metres)
        is_main = (
            parts == np.bincount(parts, (metres.repeat(2) * graph.is_open)[self.edges]).argmax()
        )
        self.in_main = np.zeros(len(metres), bool)
        self.in_main[self.edges[is_main] >> 1] = True
        self.in_main &= metres > 0
        self.main_share = float(metres[self.in_main].sum() / (metres.sum() or 1))

    def snap(self, points: Floats, reach: float) -> tuple[Stops, Floats]:
        """The stops of points within `reach` of the main network, and each point's metres to it.

        A stop's seconds are from the start of its edge.
        """
        segments, shares, away = (
            np.zeros(len(points), int),
            np.zeros(len(points)),
            np.full(len(points), np.inf),
        )
        for rows, *found in self._nearest(points, reach):
            segments[rows], shares[rows], away[rows] = found
        near = np.flatnonzero(away <= reach)
        rows, edges, seconds = self._stops(segments[near], shares[near])
        is_open = self.graph.is_open[edges]
        return Stops(near[rows[is_open]], edges[is_open], seconds[is_open]), away

    def seconds(self, origins: Stops, ends: Stops, shape: tuple[int, int]) -> Floats:
        """Origins by ends, with infinity for no route. The searches start from the fewer."""
        arcs = self.arcs
        rows, turns = spread(arcs.indptr[origins.legs], arcs.indptr[origins.legs + 1])
        left = np.maximum(arcs.data[turns] - origins.seconds[rows], 0)
        leaving = Stops(origins.points[rows], arcs.indices[turns], left)
        copies = np.arange(len(self.graph.tails), len(self.edges))
        rows, at = _matches(ends.legs, self.edges[copies])
        on_copies = ends.points[rows], copies[at], ends.seconds[rows]
        arriving = Stops._make(map(np.concatenate, zip(ends, on_copies, strict=True)))
        if shape[0] <= shape[1]:
            times = _search(arcs, leaving, arriving, shape)
        else:
            times = _search(arcs.T.tocsr(), arriving, leaving, shape[::-1]).T
        rows, at = _matches(origins.legs, ends.legs)
        direct = ends.seconds[at] - origins.seconds[rows]
        ahead = direct >= 0
        np.minimum.at(times, (origins.points[rows[ahead]], ends.points[at[ahead]]), direct[ahead])
        return times

    def _nearest(
        self, points: Floats, reach: float
    ) -> Iterator[tuple[Indices, Indices, Floats, Floats]]:
        """Points, each one's nearest segment, the share of it up to the point, and the metres."""
        graph, known = self.graph, np.flatnonzero(np.isfinite(points[:, 0]))
        segments, samples = self._samples()
        tree = KDTree(samples, balanced_tree=False, compact_nodes=False)
        for block in (
            np.array_split(known, 1 + len(known) // _BLOCK_POINTS)
            if len(segments) and len(known)
            else ()
        ):
            rough, closest = tree.query(points[block])
            radii = np.where(rough < reach + _SAMPLE_METRES, rough + _SAMPLE_METRES / 2, 0)
            nearby = tree.query_ball_point(points[block], radii)
            rows = np.append(block, np.repeat(block, [len(each) for each in nearby]))
            tried = segments[np.append(closest, np.fromiter(chain(*nearby), int))]
            start = graph.points[graph.vertices[tried]]
            along, offset = graph.points[graph.vertices[tried] + 1] - start, points[rows] - start
            shares = np.clip(
                (along * offset).sum(axis=1) / np.maximum(lengths(along) ** 2, 1e-12), 0, 1
            )
            away = lengths(offset - shares[:, None] * along)
            order = np.lexsort((tried, away.round(4), rows))
            best = order[np.unique(rows[order], return_index=True)[1]]
            yield rows[best], tried[best], shares[best], away[best]

    def _samples(self) -> tuple[Indices, Floats]:
        """Points along the main network, after the segment of each."""
        graph = self.graph
        segments = np.flatnonzero(self.in_main[graph.chains])
        steps = np.diff(graph.points, axis=0)
        counts = 1 + (lengths(steps)[graph.vertices[segments]] // _SAMPLE_METRES).astype(int)
        rows, numbers = spread(np.zeros_like(counts), counts)
        vertices = graph.vertices[segments[rows]]
        samples = steps[vertices]
        samples *= ((numbers + 0.5) / counts[rows])[:, None]
        samples += graph.points[vertices]
        return segments[rows], samples

    def _stops(self, segments: Indices, shares: Floats) -> tuple[Indices, Integers, Floats]:
        """A point is on both edges of its chain or, at a junction, on all edges that meet there."""
        graph, rows = self.graph, np.arange(len(segments))
        chains, vertices = graph.chains[segments], graph.vertices[segments]
        first, stop, elapsed = graph.firsts[chains], graph.firsts[chains + 1], graph.elapsed
        here = elapsed[segments] + shares[:, None] * (elapsed[segments + 1] - elapsed[segments])
        metres = lengths(graph.points[vertices + 1] - graph.points[vertices])
        at_start = (segments == first) & (shares * metres < _AT_JUNCTION)
        at_end = (segments == stop - 1) & ((1 - shares) * metres < _AT_JUNCTION)
        on = np.flatnonzero(at_start | at_end)
        which, out = _matches(graph.tails[2 * chains[on] + at_end[on]], graph.tails)
        return (
            np.concatenate([rows, rows, on[which], on[which]]),
            np.concatenate([2 * chains, 2 * chains + 1, out, out ^ 1]),
            np.concatenate([
                here[:, 0] - elapsed[first, 0], elapsed[stop, 1] - here[:, 1],
                np.zeros(len(out)), graph.seconds[out ^ 1],
            ]),
        )  # fmt: skip


def _matches(left: Integers, right: Integers) -> tuple[Indices, Indices]:
    """The positions of every two values, one from each, that are equal."""
    order = np.flatnonzero(np.isin(right, left))
    order = order[np.argsort(right[order], kind="stable")]
    rows, at = spread(
        np.searchsorted(right[order], left), np.searchsorted(right[order], left, "right")
    )
    return rows, order[at]


def _search(arcs: csr_array, sources: Stops, targets: Stops, shape: tuple[int, int]) -> Floats:
    """Each source becomes a vertex of its own, with an arc to each of its legs."""
    count, order = arcs.shape[0], np.lexsort(sources[::-1])
    order = order[np.unique(sources.points[order] * count + sources.legs[order], True)[1]]
    bounds = arcs.nnz + np.cumsum(np.bincount(sources.points[order], minlength=shape[0]))
    parts = (
        np.append(arcs.data, sources.seconds[order]),
        np.append(arcs.indices, sources.legs[order].astype(np.int32)),
        np.append(arcs.indptr, bounds.astype(np.int32)),
    )
    arcs, times = csr_array(parts, shape=(count + shape[0],) * 2), np.full(shape, np.inf)
    for source, row in enumerate(times):
        checkpoint()
        reading.get()(f"Routing from place {source + 1:,} of {shape[0]:,}")
        reached = dijkstra(arcs, indices=count + source)
        np.minimum.at(row, targets.points, reached[targets.legs] + targets.seconds)
    return times
