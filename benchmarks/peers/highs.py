"""The lowest mean, by HiGHS."""

import highspy
import numpy as np

from benchmarks.peers.assignment import Task
from benchmarks.peers.protocol import Stopwatch


def build(task: Task) -> highspy.Highs:
    """After the pairs come one variable for each group's mean, and one for the lowest of them."""
    model, count = highspy.Highs(), len(task.zone)
    model.silent()
    every = np.arange(count)
    model.addVars(count, np.zeros(count), np.ones(count))
    model.changeColsCost(count, every, task.scaled_mean(task.demand))
    model.changeColsIntegrality(count, every, np.ones(count, dtype=np.uint8))
    lowest = count + len(task.people)
    for _ in range(count, lowest + 1):
        model.addVar(0, highspy.kHighsInf)
    for pairs in task.zone_pairs():
        model.addRow(1, 1, len(pairs), pairs, np.ones(len(pairs)))
    for mean, people in enumerate(task.people, count):
        terms = np.append(task.scaled_mean(people), -task.size)
        model.addRow(0, 0, count + 1, np.append(every, mean), terms)
        model.addRow(0, task.max_gap, 2, np.array([mean, lowest]), np.array([1.0, -1.0]))
    unit = task.demand.mean()
    for pairs, demand, capacity in task.loads():
        model.addRow(0, capacity / unit, len(pairs), pairs, demand / unit)
    return model


def main() -> None:
    task = Task.received()
    model = build(task)
    model.setOptionValue("mip_rel_gap", task.gap)
    model.setOptionValue("time_limit", float(task.limit))
    with Stopwatch() as watch:
        model.run()
    solution = model.getSolution()
    finished = model.getModelStatus() == highspy.HighsModelStatus.kOptimal
    values = solution.col_value if solution.value_valid else None
    task.report(watch, finished, values, model.getInfo().mip_dual_bound / task.size)


if __name__ == "__main__":
    main()
