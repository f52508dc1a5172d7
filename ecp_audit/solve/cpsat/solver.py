"""Running CP-SAT safely: repeatable, interruptible, and clear of its false proofs."""

from dataclasses import dataclass
from typing import Any, Literal

from ecp_audit.budget import Budget
from ecp_audit.solve.interrupts import interruptibly

Status = Literal["optimal", "feasible", "infeasible", "unknown"]


@dataclass(frozen=True)
class Answer:
    """`solver` gives values, the bound and the core."""

    status: Status
    solver: Any

    @property
    def has_solution(self) -> bool:
        return self.status in ("optimal", "feasible")


def library() -> Any:
    """The `cp_model` module. It takes over half a second to import, and many runs never need it."""
    from ortools.sat.python import cp_model

    return cp_model


def run(model: Any, budget: Budget, *, presolve: bool = True, **parameters: Any) -> Answer:
    """Solve a model. An infeasible answer has always been reached with presolve off.

    `parameters` are CP-SAT's own, such as `max_deterministic_time`.
    """
    answer = _solve(model, budget, presolve, parameters)
    if presolve and answer.status == "infeasible":
        return _solve(model, budget, False, parameters)
    return answer


def _solve(model: Any, budget: Budget, presolve: bool, parameters: dict[str, Any]) -> Answer:
    solver = library().CpSolver()
    settings = {
        # Several workers race each other, so their answers differ from run to run.
        "num_workers": 1,
        "linearization_level": 2,
        "cp_model_presolve": presolve,
        # Inclusion presolve calls feasible models infeasible once a row totals about 2^31
        # (google/or-tools#5293), as parity rows do.
        "presolve_inclusion_work_limit": 0,
        # CP-SAT's own handler makes Ctrl-C look like a time-out.
        "catch_sigint_signal": False,
    }
    for name, value in (settings | parameters).items():
        setattr(solver.parameters, name, value)
    if budget.expired:
        return Answer("unknown", solver)
    name = solver.status_name(
        interruptibly(lambda: solver.solve(model), solver.stop_search, budget)
    )
    if name == "MODEL_INVALID":
        raise RuntimeError(f"CP-SAT rejected the model: {model.validate()}")
    return Answer(name.lower(), solver)
