"""The lowest mean, by CP-SAT on the full model."""

import numpy as np
from ortools.sat.python import cp_model

from benchmarks.peers.assignment import PARTS_PER_MINUTE, Task
from benchmarks.peers.protocol import Stopwatch


def build(task: Task) -> cp_model.CpModel:
    model, weighted = cp_model.CpModel(), cp_model.LinearExpr.weighted_sum
    chosen = [model.new_bool_var("") for _ in task.zone]
    for pairs in task.zone_pairs():
        model.add_exactly_one(chosen[pair] for pair in pairs)
    longest = int(task.time.max() + 1) * PARTS_PER_MINUTE
    lowest = model.new_int_var(0, longest, "")
    for people in task.people:
        mean = model.new_int_var(0, longest, "")
        model.add(weighted(chosen, task.whole_mean(people)) == mean)
        model.add_linear_constraint(mean - lowest, 0, round(task.max_gap * PARTS_PER_MINUTE))
    for pairs, demand, capacity in task.loads():
        load = weighted([chosen[pair] for pair in pairs], np.rint(demand).astype(int).tolist())
        model.add(load <= int(capacity))
    model.minimize(weighted(chosen, task.whole_mean(task.demand)))
    return model


def main() -> None:
    task = Task.received()
    model, solver = build(task), cp_model.CpSolver()
    solver.parameters.relative_gap_limit = task.gap
    solver.parameters.max_time_in_seconds = task.limit
    # This step of presolve can call a model with such large coefficients infeasible, wrongly.
    solver.parameters.presolve_inclusion_work_limit = 0
    with Stopwatch() as watch:
        status = solver.solve(model)
    values = list(solver.response_proto.solution) or None
    bound = solver.best_objective_bound / PARTS_PER_MINUTE
    task.report(watch, status == cp_model.OPTIMAL, values, bound)


if __name__ == "__main__":
    main()
