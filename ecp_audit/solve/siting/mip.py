"""A mixed-integer program for HiGHS, which works in floats: every limit gets a margin."""

from dataclasses import dataclass
from datetime import timedelta
from typing import Any, NamedTuple

import numpy as np

from ecp_audit.budget import Budget
from ecp_audit.schema.column import Floats, Indices
from ecp_audit.solve.interrupts import interruptibly
from ecp_audit.solve.siting.highs import HighsProcess

# A row is scaled so that its largest coefficient is 1, and then given this much room. That is ten
# times the solver's tolerance, so that a limit which is met exactly is never lost.
ROOM = 1e-5
# HiGHS drops coefficients below 1e-9 unasked. Those below this are dropped here, on the safe side.
_NEGLIGIBLE = 1e-8
# The objective is scaled to this size, so that the solver's tolerance of 1e-6 is a tiny share.
_OBJECTIVE_SIZE = 1e5
# The bound is lowered by thirty times that tolerance.
_BOUND_MARGIN = 3e-5
# HiGHS is asked to stop a little early, as what it has found is lost if it must be stopped.
_SHARE_OF_TIME = 0.9
_HEURISTICS = ("rins", "rens", "feasibility_jump", "root_reduced_cost")
# The work of a simplex iteration and of each entry in it, and a node's iterations, as measured.
_PER_ITERATION, _PER_ENTRY, _ITERATIONS_PER_NODE = 1e-4, 1e-8, 100


class _Rows(NamedTuple):
    rows: Indices
    columns: Indices
    coefficients: Floats
    least: Floats
    most: Floats


@dataclass(frozen=True)
class MipSolution:
    """No point goes below `bound`, which is infinite if there is none. `values` is the best."""

    values: Floats | None
    bound: float


class Mip:
    """Every variable lies between 0 and 1."""

    def __init__(self) -> None:
        self._whole: list[bool] = []
        self._blocks: list[_Rows] = []

    def copy(self, whole: int | None = None) -> "Mip":
        """With `whole`, all but that many of the first variables may be fractions."""
        other, first = Mip(), self._whole[:whole]
        other._whole = first + [False] * (self.count - len(first))
        other._blocks = self._blocks.copy()
        return other

    @property
    def count(self) -> int:
        return len(self._whole)

    @property
    def size(self) -> int:
        return sum(len(block.columns) for block in self._blocks)

    def add_variables(self, count: int, whole: bool) -> Indices:
        self._whole += [whole] * count
        return np.arange(len(self._whole) - count, len(self._whole))

    def add_logic(self, terms: list[tuple[Indices, float]], most: float) -> None:
        """Rows of whole numbers, which need no room. Each term has a column for every row."""
        count = len(terms[0][0])
        columns = np.concatenate([columns for columns, _ in terms])
        signs = np.repeat([float(sign) for _, sign in terms], count)
        rows, ends = np.tile(np.arange(count), len(terms)), np.full((2, count), [[-np.inf], [most]])
        self._blocks.append(_Rows(rows, columns, signs, *ends))

    def add_choices(self, rows: Indices, columns: Indices, count: int) -> None:
        """In each of `count` rows the variables add up to 1."""
        self._blocks.append(_Rows(rows, columns, np.ones(len(rows)), *np.ones((2, count))))

    def add_limit(self, columns: Indices, coefficients: Floats, most: float) -> None:
        unit = float(np.abs(coefficients).max(initial=0)) or 1.0
        kept = np.abs(coefficients) > _NEGLIGIBLE * unit
        most += float(np.abs(coefficients[~kept]).sum())
        rows, ends = np.zeros(kept.sum(), np.intp), np.array([[-np.inf], [most / unit + ROOM]])
        self._blocks.append(_Rows(rows, columns[kept], coefficients[kept] / unit, *ends))

    def minimise(self, objective: Floats, below: float, gap: float, budget: Budget) -> MipSolution:
        """`objective` has a factor for each variable and then a constant.

        Only points `below` a value are wanted. The search has as many nodes as the work allows.
        """
        size = below if 0 < below < np.inf else float(np.abs(objective).sum()) or 1.0
        scale, per_iteration = _OBJECTIVE_SIZE / size, _PER_ITERATION + _PER_ENTRY * self.size
        nodes = budget.allowance / (per_iteration * _ITERATIONS_PER_NODE)
        settings = {
            "relative_gap_tolerance": min(gap / (1 + gap), 1.0) if gap < np.inf else 1.0,
            "absolute_gap_tolerance": 0,
            "time_limit": timedelta(seconds=min(_SHARE_OF_TIME * budget.remaining, 1e6)),
            "node_limit": int(np.clip(nodes, 1, 1e9)),
            "highs": self._options(below * scale),
        }
        request = {"model": self._model(scale * objective), "settings": settings}
        process = HighsProcess.take()
        values, bound, iterations = interruptibly(
            lambda: process.solve(request), process.stop, budget
        )
        budget.spend(per_iteration * (iterations + 100))
        bound = min(below, (bound - _BOUND_MARGIN) / scale)
        return MipSolution(None if values is None else np.array(values), bound)

    def _options(self, below: float) -> dict[str, Any]:
        """HiGHS's defaults, less what was measured to cost more than it saves."""
        options: dict[str, Any] = {"double_options": {"objective_bound": below}}
        if below < np.inf:
            options["double_options"]["mip_heuristic_effort"] = 0.0
            options["bool_options"] = {f"mip_heuristic_run_{name}": False for name in _HEURISTICS}
        if not all(self._whole):
            options["string_options"] = {"presolve": "off"}
            options["int_options"] = {"mip_pscost_minreliable": 0}
        return options

    def _model(self, objective: Floats) -> dict[str, Any]:
        """The fields of a MathOpt `ModelProto`."""
        count, firsts = len(self._whole), np.cumsum([0, *(len(b.most) for b in self._blocks)])
        blocks = [b._replace(rows=b.rows + at) for b, at in zip(self._blocks, firsts, strict=False)]
        rows, columns, coefficients, least, most = map(np.concatenate, zip(*blocks, strict=True))
        order, costly = np.argsort(rows * count + columns), np.flatnonzero(objective[:-1])
        return {
            "variables": _bounded(np.zeros(count), np.ones(count)) | {"integers": self._whole},
            "linear_constraints": _bounded(least, most),
            "linear_constraint_matrix": {
                "row_ids": rows[order].tolist(),
                "column_ids": columns[order].tolist(),
                "coefficients": coefficients[order].tolist(),
            },
            "objective": {
                "offset": float(objective[-1]),
                "linear_coefficients": {
                    "ids": costly.tolist(),
                    "values": objective[costly].tolist(),
                },
            },
        }


def _bounded(least: Floats, most: Floats) -> dict[str, Any]:
    return {"ids": range(len(most)), "lower_bounds": least.tolist(), "upper_bounds": most.tolist()}
