"""How a race is scored. Nothing here is timed."""

import json

import numpy as np
import pytest

from benchmarks.harness import Bench, Timing
from benchmarks.peers.assignment import Task
from benchmarks.tables import markdown


@pytest.fixture
def bench(tmp_path):
    return Bench(60, tmp_path / "results.json", {"Hardware": "a test"}, tmp_path, "suite")


def needing(seconds, **answer):
    """A peer that needs this long, and overruns a shorter limit a little."""
    return lambda limit: Timing(min(seconds, limit + 1), seconds <= limit, **answer)


def test_the_ratio_is_against_the_fastest_peer(bench):
    peers = {"slow": needing(40), "fast": needing(10), "late": needing(20)}
    race = bench.race("case", lambda: Timing(0.5, True), peers, target=30)
    assert (race.ratio, race.met) == (20, False)
    assert "| 0.5 s | 40 s | 10 s | 10 s (stopped) | 20× | 30× | **missed** |" in markdown(bench)
    assert json.loads(bench.path.read_text())["races"][0]["ratio"] == 20


def test_a_peer_that_times_out_counts_as_its_limit(bench):
    assert bench.race("case", lambda: Timing(2, True), {"peer": needing(500)}, target=30).met
    assert "| 60 s (time limit) | ≥ 30× |" in markdown(bench)


def test_a_peer_that_gives_up_does_not_count_as_slow(bench):
    with pytest.raises(RuntimeError, match="gave up"):
        bench.run_peers({"peer": lambda limit: Timing(1, False)})


def test_a_quick_run_that_misses_the_gap_is_a_miss(bench):
    assert not bench.race("case", lambda: Timing(0.1, False), {"peer": needing(50)}, target=1).met


@pytest.mark.parametrize(
    ("theirs", "agrees"),
    [
        ({"value": 7.05, "bound": 6.9}, True),
        ({"value": 6.99, "bound": 6.9}, False),
        ({"value": 7.3, "bound": 7.2}, False),
        ({"value": 7.2}, False),
        ({"conflicts": [["parity", "reach"]]}, True),
        ({"conflicts": [["parity"]]}, False),
    ],
)
def test_answers_that_cannot_both_be_right_lose_the_race(bench, theirs, agrees):
    ours = Timing(1, True, value=7.1, bound=7, conflicts=[["reach"]])
    assert bench.race("case", lambda: ours, {"peer": needing(50, **theirs)}, target=1).met == agrees
    assert ("Disagreement" not in markdown(bench)) == agrees


def test_an_absent_city_is_named(bench):
    assert bench.real_city("austin") is None
    assert "austin is absent" in markdown(bench)


def test_an_allocation_is_checked_against_the_limits():
    times = np.array([[2.0, 5.0], [9.0, 6.0]])
    task = Task(times, np.array([1, 3]), np.diag([1, 3]), np.array([4, 3]), max_gap=4)
    assert task.checked_mean(np.array([0, 1])) == 5
    with pytest.raises(ValueError, match="apart"):
        task.checked_mean(np.array([0, 0]))
    with pytest.raises(ValueError, match="capacity"):
        task.checked_mean(np.array([1, 1]))
