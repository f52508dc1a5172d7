"""HiGHS is stopped when it must be, and loses no limit that is met exactly."""

import threading

import numpy as np
import pytest

from ecp_audit.budget import Budget
from ecp_audit.solve.siting.highs import NO_REPLY, HighsProcess
from ecp_audit.solve.siting.mip import Mip


def market_split():
    """Cornuéjols and Dawande's problem, which takes branch and bound hours at this size."""
    mip, weights = Mip(), np.random.default_rng(0).integers(0, 100, (6, 50)).astype(float)
    columns = mip.add_variables(50, whole=True)
    for row in weights:
        mip.add_limit(columns, row, row.sum() // 2)
        mip.add_limit(columns, -row, -(row.sum() // 2))
    return mip


@pytest.fixture
def processes(monkeypatch):
    taken = []
    monkeypatch.setattr(HighsProcess, "take", lambda: taken.append(HighsProcess()) or taken[-1])
    return taken


def test_a_limit_met_exactly_is_kept_and_nothing_is_printed(capfd):
    # In floats 0.1 + 0.2 is above 0.3, and the third factor is one that HiGHS would drop.
    mip = Mip()
    mip.add_limit(mip.add_variables(3, whole=True), np.array([0.1, 0.2, -1e-12]), 0.3 - 1e-12)
    found = mip.minimise(np.array([-1.0, -1, 0, 5]), np.inf, 0, Budget.start())

    assert found.values[:2].round().tolist() == [1, 1]
    assert 3 - 1e-6 < found.bound <= 3
    assert capfd.readouterr() == ("", "")


def test_the_deadline_ends_the_process_and_proves_nothing(processes, monkeypatch):
    monkeypatch.setattr("ecp_audit.solve.siting.mip._SHARE_OF_TIME", 1e4)
    found = market_split().minimise(np.ones(51), np.inf, 0, budget := Budget.start(0.5))

    assert (found.values, found.bound, budget.timed_out) == (None, NO_REPLY[1], True)
    assert processes[0]._process.poll() is not None


def test_ctrl_c_ends_the_process(processes, monkeypatch):
    def interrupted(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(threading.Thread, "join", interrupted)
    with pytest.raises(KeyboardInterrupt):
        market_split().minimise(np.ones(51), np.inf, 0, Budget.start())

    assert processes[0]._process.wait(30) != 0


def test_a_search_that_runs_out_of_work_is_repeatable():
    budgets = [Budget.start().allowing(0.2) for _ in range(2)]
    first, again = (market_split().minimise(np.ones(51), np.inf, 0, each) for each in budgets)

    assert 1 < first.bound == again.bound < 51
    assert not budgets[0].timed_out
