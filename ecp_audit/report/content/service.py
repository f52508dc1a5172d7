"""How each zone is served, sorted into bands around the service standard."""

from collections.abc import Collection
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from itertools import pairwise
from typing import Self

import numpy as np

from ecp_audit.model.assignment import Assignment
from ecp_audit.model.scenario import Scenario
from ecp_audit.results.diagnosis import Diagnosis
from ecp_audit.results.document import AssignmentById
from ecp_audit.schema.city import City
from ecp_audit.schema.column import Floats, Indices
from ecp_audit.schema.rules import Coverage, MinimumService
from ecp_audit.wording import number

Standard = MinimumService | Coverage

BANDS = 6
WITHIN = 3
"""With a standard, this many bands lie within it."""
UNREACHED = BANDS
"""The band of a zone that no facility reaches."""
EMPTY = -1
"""The band of a zone with no demand."""

_AROUND_THE_LIMIT = tuple(Fraction(quarters, 4) for quarters in (2, 3, 4, 5, 6))


@dataclass(frozen=True)
class Scale:
    """The upper ends of all bands but the last. A time on an edge is in the lower band."""

    edges: tuple[Fraction, ...]
    unit: str
    standard: Standard | None = None

    @classmethod
    def of(cls, city: City, diagnosis: Diagnosis) -> Self:
        """Around a standard in force: one that fails if any does, and one for all if any is."""
        failing = {r for f in diagnosis.findings if f.state == diagnosis.state for r in f.rules}
        standards = [
            rule
            for rule in city.rules.active(diagnosis.state)
            if isinstance(rule, Standard) and limit_of(rule) > 0
        ]
        if standards:
            rule = min(standards, key=lambda r: (r.id not in failing, bool(r.zones or r.groups)))
            return cls(tuple(limit_of(rule) * part for part in _AROUND_THE_LIMIT), city.unit, rule)
        mean = diagnosis.baseline.mean if diagnosis.baseline else _typical(city)
        step = Fraction(f"{mean / 2 or 1:.0e}")
        return cls(tuple(step * band for band in range(1, BANDS)), city.unit)

    @property
    def labels(self) -> list[str]:
        ends = [number(edge, 9) for edge in self.edges]
        between = [f"{low} to {high}" for low, high in pairwise(ends)]
        return [
            f"{text} {self.unit}" for text in (f"up to {ends[0]}", *between, f"over {ends[-1]}")
        ]


def limit_of(standard: Standard) -> Fraction:
    return standard.max if isinstance(standard, MinimumService) else standard.within


def _typical(city: City) -> float:
    nearest = city.travel.dense.values.min(axis=1, initial=np.inf)
    reached = nearest[np.isfinite(nearest)]
    return (
        float(reached.mean()) * float(city.travel.scale) + float(city.delay) if len(reached) else 0
    )


@dataclass(frozen=True)
class Service:
    """An allocation in one state. The arrays have an entry for every zone of the city."""

    assignment: Assignment
    scale: Scale

    @classmethod
    def of(
        cls,
        city: City,
        state: str,
        scale: Scale,
        assignment: AssignmentById | None,
        opened: Collection[str] = (),
    ) -> Self:
        """With no assignment, each zone goes to its nearest open facility."""
        scenario = Scenario.of(city, city.state(state), opened)
        if assignment is None:
            served = scenario.nearest if len(scenario.zones) else scenario.every_zone
            return cls(Assignment(scenario, served), scale)
        index = {facility: at for at, facility in enumerate(scenario.facility_ids)}
        chosen = [index[assignment[zone]] for zone in scenario.zone_ids]
        return cls(Assignment(scenario, np.array(chosen, dtype=np.intp)), scale)

    @property
    def scenario(self) -> Scenario:
        return self.assignment.scenario

    @cached_property
    def times(self) -> Floats:
        """Infinite for a zone that nothing reaches, and NaN for one with no demand."""
        times = np.full(len(self.scenario.city.zones.ids), np.nan)
        times[self.scenario.stranded] = np.inf
        times[self.scenario.zones] = self.assignment.times
        return times

    @cached_property
    def bands(self) -> Indices:
        bands = np.full(len(self.times), EMPTY, dtype=np.intp)
        bands[self.scenario.stranded] = UNREACHED
        exact = self.assignment.exact_times
        beyond = [exact.scaled(1, -edge).signs > 0 for edge in self.scale.edges]
        bands[self.scenario.zones] = np.sum(beyond, axis=0)
        return bands

    def shares(self, demand: Floats) -> Floats:
        """The part of this demand in each band, the unreached last."""
        counted = self.bands != EMPTY
        totals = np.bincount(self.bands[counted], demand[counted], BANDS + 1)
        return np.asarray(totals / totals.sum(), dtype=np.float64)
