"""One conflict, by CPMpy's `mus`. It takes no time limit, so the harness stops it."""

import cpmpy as cp
import numpy as np
from cpmpy.expressions.core import Expression, Operator
from cpmpy.tools.explain import mus
from ortools.sat.python import cp_model  # noqa: F401 (CPMpy would import it on the clock)

from benchmarks.peers.assignment import PARTS_PER_MINUTE, Task
from benchmarks.peers.protocol import Stopwatch, answer


def build(task: Task) -> tuple[list[Expression], list[tuple[str, Expression]]]:
    """The constraints that always hold, and those that can take the blame, with their rules."""
    chosen = cp.boolvar(shape=len(task.zone))
    hard = [cp.sum(chosen[pairs]) == 1 for pairs in task.zone_pairs()]
    soft = []
    for every, timely in zip(task.zone_pairs(), task.timely_pairs(), strict=True):
        # An empty sum would fold to a constant, which `mus` cannot name.
        met = cp.any(chosen[timely]) if len(timely) else cp.sum(chosen[every]) == 0
        soft.append(("reach", met))
    if task.max_gap is not None:
        longest = int(task.time.max() + 1) * PARTS_PER_MINUTE
        lowest = cp.intvar(0, longest)
        for people in task.people:
            mean = cp.intvar(0, longest)
            hard += [Operator("wsum", [task.whole_mean(people), list(chosen)]) == mean]
            hard += [lowest <= mean]
            soft.append(("parity", mean - lowest <= round(task.max_gap * PARTS_PER_MINUTE)))
    for pairs, demand, capacity in task.loads():
        load = Operator("wsum", [np.rint(demand).astype(int).tolist(), list(chosen[pairs])])
        soft.append(("capacities", load <= int(capacity)))
    return hard, soft


def main() -> None:
    hard, soft = build(Task.received())
    with Stopwatch() as watch:
        found = mus([constraint for _, constraint in soft], hard)
    rule_of = {id(constraint): rule for rule, constraint in soft}
    answer(watch, True, conflicts=[sorted({rule_of[id(constraint)] for constraint in found})])


if __name__ == "__main__":
    main()
