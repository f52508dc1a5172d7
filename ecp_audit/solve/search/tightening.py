"""Constraint tightening: a first assignment where rounding the LP's solution breaks some limit.

The LP is solved again with a back-off from each broken limit, until rounding fits under the true
ones. That gives away some of the mean, which later searches win back. It proves nothing.
"""

from collections.abc import Iterator

import numpy as np

from ecp_audit.budget import Budget
from ecp_audit.model.assignment import Assignment
from ecp_audit.schema.column import Indices
from ecp_audit.solve.dual.column_generation import converge
from ecp_audit.solve.dual.masters import Master
from ecp_audit.solve.dual.reduced_costs import whole_zones
from ecp_audit.solve.search.repair import repair

# Each is a warm LP solve. If these do not fit, more back-off only makes the LP infeasible.
_ATTEMPTS = 10


def tightened(master: Master, rounded: Indices, budget: Budget) -> Iterator[Indices]:
    """Assignments, each more likely than the last to meet the problem."""
    pricing = master.pricing
    back_offs, rows = np.zeros(len(pricing.limits)), slice(pricing.rows)
    for _ in range(_ATTEMPTS):
        repaired = repair(pricing.problem, Assignment(pricing.scenario, rounded)).pairs
        yield repaired
        excess = pricing.totals(rounded)[1] - pricing.limits
        excess[rows] = np.maximum(excess, (pricing.totals(repaired)[1] - pricing.limits) / 2)[rows]
        back_offs += np.maximum(0, excess)
        master.tighten(back_offs)
        if (relaxed := converge(master, budget)) is None:
            return
        rounded = whole_zones(pricing, relaxed.solution)[0]
