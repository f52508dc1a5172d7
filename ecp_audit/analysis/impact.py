"""Who is slower and who is faster than at the baseline: by group (Table 10), and zone by zone."""

from fractions import Fraction

import numpy as np

from ecp_audit.model.assignment import Assignment
from ecp_audit.model.scope import Scope
from ecp_audit.results.allocation import GroupChange, Impact, Shift
from ecp_audit.schema.column import Column, Indices, Mask


def impact_of(baseline: Assignment, assignment: Assignment) -> Impact | None:
    """The two are of one state, though facilities may have been built or closed in between.

    Zones are compared where both serve them. None if there is no such zone.
    """
    old, new = baseline.scenario, assignment.scenario
    ours = theirs = old.every_zone
    if old.population is not new.population:
        _, ours, theirs = np.intersect1d(old.zones, new.zones, True, return_indices=True)
    if not len(ours):
        return None
    moved = old.travel.values[baseline.pairs[ours]] != new.travel.values[assignment.pairs[theirs]]
    moved |= not (old.travel.floats_settle_ties and new.travel.floats_settle_ties)
    zones, before = ours[moved], old.exact_times(baseline.pairs[ours[moved]])
    changes = new.exact_times(assignment.pairs[theirs[moved]]) + before.scaled(-1)

    def after(group: str | None) -> Fraction | None:
        """Only the zones that moved are summed again, where the same zones are served."""
        if (mean := Scope.of(new).mean(group)) is None or old.population is not new.population:
            return assignment.value(mean) if mean else None
        return baseline.value(mean) + mean.weights.take(zones).dot(changes) / mean.total

    means = {
        g: (mean, then)
        for g, mean in baseline.group_means.items()
        if (then := after(g)) is not None
    }
    overall = (after(None) or 0) - baseline.exact_mean
    moves = [then - mean for mean, then in means.values()] or [overall]
    gains, losses = min(moves) < 0, max(moves) > 0
    ends = [then for group in Scope.of(new).groups if (then := after(group)) is not None] or [
        Fraction(0)
    ]
    return Impact(
        kind=("mixed" if losses else "harm_reduction")
        if gains
        else ("harm_redistribution" if losses else "unchanged"),
        groups=[
            GroupChange(
                group=group,
                before=float(mean),
                after=float(then),
                change=float(then - mean),
                percent=float(100 * (then - mean) / mean) if mean else None,
            )
            for group, (mean, then) in means.items()
        ],
        mean_change=float(overall),
        gap_change=float(max(ends) - min(ends) - baseline.max_gap),
        slower=_shift(baseline, zones, before, changes, changes.signs > 0),
        faster=_shift(baseline, zones, before, changes, changes.signs < 0),
    )


def _shift(
    baseline: Assignment, zones: Indices, before: Column, changes: Column, which: Mask
) -> Shift:
    if not which.any():
        return Shift()
    scenario = baseline.scenario
    most = int(np.where(which, np.abs(changes.floats), -1).argmax())
    zone, demand = scenario.zones[zones[most]], scenario.demand.take(zones[which])
    return Shift(
        zones=int(which.sum()),
        demand=float(demand.total),
        largest=float(changes[most]),
        zone=scenario.city.zones.ids[zone],
        name=scenario.city.zones.names[zone],
        before=float(before[most]),
        after=float(before[most] + changes[most]),
    )
