"""An allocation of zones to facilities, with its statistics."""

from typing import Literal

from ecp_audit.results.deferred import Deferrable, LazyResult
from ecp_audit.results.document import AssignmentById, Result


class GroupChange(Result):
    group: str
    before: float
    after: float
    change: float
    percent: float | None


class Impact(Result):
    """The move from the baseline (Table 10), classed by the signs of the groups' changes."""

    kind: Literal["harm_reduction", "harm_redistribution", "mixed", "unchanged"]
    groups: list[GroupChange]
    mean_change: float
    gap_change: float


class Allocation(LazyResult):
    """`max_gap` is 0 with fewer than two groups.

    `objectives` leaves out a soft rule that applies to no served demand. `coverage` gives the
    covered share under each active `coverage` rule: the lowest group's if it is `per_group`.
    `violates` lists the active hard rules that the allocation breaks. `optimality_gap` is the
    proven relative distance from the optimum that was sought.
    """

    assignment: Deferrable[AssignmentById]
    mean: float
    worst: float
    max_gap: float
    group_means: dict[str, float]
    objectives: dict[str, float]
    optimality_gap: float
    coverage: dict[str, float] = {}
    violates: list[str] = []
    impact: Impact | None = None
