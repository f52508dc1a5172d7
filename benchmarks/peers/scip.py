"""The lowest mean by SCIP or, given a `max_time`, one conflict by its `generateIIS`."""

import numpy as np
from pyscipopt import Expr, Model, Variable, quicksum

from benchmarks.peers.assignment import Task
from benchmarks.peers.protocol import Stopwatch, answer


def weighted(weights: np.ndarray, variables: np.ndarray) -> Expr:
    return quicksum(w * variable for w, variable in zip(weights.tolist(), variables, strict=True))


def build(task: Task) -> tuple[Model, np.ndarray]:
    """A constraint that can take the blame is named for its rule, then a colon."""
    model = Model()
    model.hideOutput()
    chosen = np.empty(len(task.zone), dtype=Variable)
    chosen[:] = [model.addVar(vtype="B") for _ in task.zone]
    for pairs in task.zone_pairs():
        model.addCons(quicksum(chosen[pairs]) == 1)
    if task.max_gap is not None:
        lowest = model.addVar()
        for group, people in enumerate(task.people):
            mean = model.addVar()
            model.addCons(weighted(task.scaled_mean(people), chosen) == task.size * mean)
            model.addCons(0 <= (mean - lowest <= task.max_gap), f"parity:{group}")  # noqa: SIM300
    unit = task.demand.mean()
    for facility, (pairs, demand, capacity) in enumerate(task.loads()):
        load = weighted(demand / unit, chosen[pairs])
        model.addCons(load <= capacity / unit, f"capacities:{facility}")
    return model, chosen


def minimise(task: Task) -> None:
    model, chosen = build(task)
    model.setObjective(weighted(task.scaled_mean(task.demand), chosen))
    model.setParams({"limits/gap": task.gap, "limits/time": task.limit})
    with Stopwatch() as watch:
        model.optimize()
    best = model.getBestSol() if model.getNSols() else None
    values = None if best is None else [best[variable] for variable in chosen]
    finished = model.getStatus() in ("optimal", "gaplimit")
    task.report(watch, finished, values, model.getDualbound() / task.size)


def explain(task: Task) -> None:
    model, chosen = build(task)
    for zone, pairs in enumerate(task.timely_pairs()):
        model.addCons(quicksum(chosen[pairs]) >= 1, f"reach:{zone}")
    model.setParams({"iis/time": task.limit, "iis/silent": True})
    with Stopwatch() as watch:
        subsystem = model.generateIIS()
    if not (subsystem.isSubscipInfeasible() and subsystem.isSubscipIrreducible()):
        answer(watch, False)
        return
    names = [constraint.name for constraint in subsystem.getSubscip().getConss()]
    answer(watch, True, conflicts=[sorted({name.split(":")[0] for name in names if ":" in name})])


if __name__ == "__main__":
    received = Task.received()
    (minimise if received.max_time is None else explain)(received)
