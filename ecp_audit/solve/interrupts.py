"""Letting Ctrl-C and the deadline through while a solver runs."""

import threading
from collections.abc import Callable
from typing import TypeVar

from ecp_audit.budget import Budget

Value = TypeVar("Value")


def interruptibly(solve: Callable[[], Value], stop: Callable[[], object], budget: Budget) -> Value:
    """Solve in a thread, because Python cannot act on Ctrl-C while it waits inside C++."""
    values: list[Value] = []
    errors: list[Exception] = []

    def work() -> None:
        try:
            values.append(solve())
        except Exception as error:
            errors.append(error)

    thread = threading.Thread(target=work, daemon=True)
    try:
        thread.start()
        while thread.is_alive():
            thread.join(0.05)
            if thread.is_alive() and budget.expired:
                stop()
    except KeyboardInterrupt:
        stop()
        raise
    if errors:
        raise errors[0]
    return values[0]
