"""What a map or a heat map of the zones shows."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from ecp_audit.report.content.phrases import measured, sentences
from ecp_audit.report.content.service import EMPTY, Service
from ecp_audit.schema.city import City
from ecp_audit.schema.column import Mask
from ecp_audit.wording import count, listing


@dataclass(frozen=True)
class Scene:
    """`failing` has the zones to show as a `mark`, and `sites` the candidates to be opened."""

    service: Service
    failing: Collection[str]
    sites: Collection[str]
    mark: str = "failing zone"
    fade_the_rest: bool = False

    @property
    def city(self) -> City:
        return self.service.scenario.city

    @property
    def marked(self) -> Mask:
        failing = set(self.failing)
        return np.array([zone in failing for zone in self.city.zones.ids], dtype=bool)

    @property
    def text(self) -> str:
        service, ids = self.service, self.city.zones.ids
        bands = service.bands[service.bands != EMPTY]
        names = [*service.scale.labels, "with no route"]
        tally = [f"{n:,} {name}" for n, name in zip(np.bincount(bands), names, strict=False) if n]
        worst_first = np.argsort(-service.times, kind="stable")
        failing = [ids[zone] for zone in worst_first[self.marked[worst_first]]]
        served = service.assignment.times
        return sentences(
            f"Of {count(len(bands), 'zone')}: {listing(tally, len(tally))}.",
            f"The longest is {measured(served.max(), self.city.unit)}." if len(served) else "",
            f"Marked ({self.mark}), worst first: {listing(failing)}." if failing else "",
            f"Proposed: {listing(list(self.sites), 10)}." if self.sites else "",
        )
