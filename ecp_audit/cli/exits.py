"""Exit codes, the same in every format."""

from enum import IntEnum


class Exit(IntEnum):
    FINE = 0
    FINDINGS = 1
    BAD_INPUT = 2
    UNDECIDED = 3
    INTERNAL_ERROR = 4
    INTERRUPTED = 130


BY_VERDICT = {
    "feasible": Exit.FINE,
    "infeasible": Exit.FINDINGS,
    "undecided": Exit.UNDECIDED,
    "met": Exit.FINE,
    "missed": Exit.FINDINGS,
}
