"""Timing the product and its peers on the same work, and keeping the results."""

import json
import subprocess
import sys
import tempfile
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, field, replace
from itertools import permutations
from pathlib import Path
from typing import Any

import numpy as np

from ecp_audit.files import write_atomically

ROOT = Path(__file__).parent.parent
PEER_PYTHON = ROOT / ".venv-peers" / "bin" / "python"
REAL_CITIES = ROOT.parent / "shared" / "data"

REPEAT_UNDER_SECONDS = 3
# A solver needs a moment after its own time limit to hand over what it has.
GRACE_SECONDS = 3
# Peers work in floats, with feasibility tolerances of their own.
TOLERANCE = 1e-5


@dataclass(frozen=True)
class Timing:
    """One run. `finished` means that it did the whole job, to the gap asked for.

    `value` is the objective reached, to be minimised, and `bound` the proven least; a finished
    run with no bound claims the optimum. `conflicts` lists the members of each conflict found.
    """

    seconds: float
    finished: bool
    value: float | None = None
    bound: float | None = None
    conflicts: list[list[str]] = field(default_factory=list)
    note: str = ""


@dataclass(frozen=True)
class Race:
    """`ratio` is the fastest peer's time over ours."""

    suite: str
    case: str
    ours: Timing
    peers: dict[str, Timing]
    ratio: float
    target: float
    disagreements: list[str]
    met: bool


@dataclass(frozen=True)
class Check:
    """A target that is not a race."""

    suite: str
    case: str
    measured: str
    target: str
    met: bool


Peer = Callable[[float], Timing]
"""Runs a peer for at most that many seconds."""


@dataclass
class Bench:
    """The results so far, which are saved to `path` after each case."""

    peer_limit: float
    path: Path
    machine: dict[str, str]
    real_cities: Path = REAL_CITIES
    only: str = ""
    suite: str = ""
    races: list[Race] = field(default_factory=list)
    checks: list[Check] = field(default_factory=list)
    skipped: list[str] = field(default_factory=list)

    def race(
        self, case: str, ours: Callable[[], Timing], peers: Mapping[str, Peer], target: float
    ) -> Race:
        """We meet the target if we finish that many times sooner than every peer, and agree."""
        self._announce(case)
        return self.record(case, median_run(ours), self.run_peers(peers), target)

    def run_peers(self, peers: Mapping[str, Peer]) -> dict[str, Timing]:
        """In turn, each for no longer than the fastest so far. Running out counts as the limit."""
        timings, limit = {}, self.peer_limit
        for name, peer in peers.items():
            timing = median_run(peer, limit)
            if not timing.finished and timing.seconds < limit / 2:
                raise RuntimeError(f"{name} gave up after {timing.seconds:.3g} s of {limit:.3g}")
            if not timing.finished or timing.seconds > limit:
                note = "time limit" if limit == self.peer_limit else "stopped"
                timing = replace(timing, seconds=limit, finished=False, note=note)
            timings[name], limit = timing, timing.seconds
        return timings

    def record(self, case: str, ours: Timing, peers: dict[str, Timing], target: float) -> Race:
        ratio = min(peer.seconds for peer in peers.values()) / ours.seconds
        faults = disagreements(ours, peers)
        met = ours.finished and ratio >= target and not faults
        self.races.append(Race(self.suite, case, ours, peers, ratio, target, faults, met))
        self.save()
        return self.races[-1]

    def check(self, case: str, measured: str, target: str, met: bool) -> None:
        self._announce(case)
        self.checks.append(Check(self.suite, case, measured, target, met))
        self.save()

    def wants(self, case: str) -> bool:
        """Whether every word of `only` is a word of this name."""
        return set(self.only.split()) <= set(case.split())

    def real_city(self, name: str) -> Path | None:
        """A real city's instance file. If it is absent, the results say so."""
        path = self.real_cities / name / "city.yaml"
        if path.is_file():
            return path
        self.skipped.append(f"{self.suite}: the data for {name} is absent")
        return None

    def save(self) -> None:
        results = {
            "machine": self.machine,
            "peer_limit": self.peer_limit,
            "races": [asdict(race) for race in self.races],
            "checks": [asdict(check) for check in self.checks],
            "skipped": self.skipped,
        }
        self.path.parent.mkdir(parents=True, exist_ok=True)
        write_atomically(self.path, json.dumps(results, indent=2))

    def _announce(self, case: str) -> None:
        print(f"{self.suite}: {case}", file=sys.stderr, flush=True)


def median_run(run: Callable[..., Timing], *arguments: Any) -> Timing:
    """A short run is noisy, so it is the median of three."""
    first = run(*arguments)
    if not first.finished or first.seconds > REPEAT_UNDER_SECONDS:
        return first
    return sorted([first, run(*arguments), run(*arguments)], key=lambda each: each.seconds)[1]


def disagreements(ours: Timing, peers: Mapping[str, Timing]) -> list[str]:
    """Nobody may beat another's bound, and a peer's conflict must contain one of ours."""
    found = []
    for (name, one), (rival, other) in permutations({"ecp-audit": ours, **peers}.items(), 2):
        bound = other.value if other.bound is None and other.finished else other.bound
        if None not in (one.value, bound) and one.value < bound - TOLERANCE * abs(bound):
            found.append(f"{name} reached {one.value}, below the bound {bound} of {rival}")
    for name, peer in peers.items():
        for theirs in peer.conflicts:
            if ours.finished and not any(set(mine) <= set(theirs) for mine in ours.conflicts):
                found.append(f"{name} found a conflict of {theirs} that we lack")
    return found


def run_peer(
    script: Path, task: Mapping[str, Any], arrays: Mapping[str, np.ndarray], limit: float
) -> Timing:
    """Run a script that follows `benchmarks.peers.protocol`. A peer that crashes is an error."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "task.json").write_text(json.dumps({**task, "limit": limit}))
        np.savez(folder / "arrays.npz", **arrays)
        module = ".".join(script.resolve().relative_to(ROOT.resolve()).with_suffix("").parts)
        command = [PEER_PYTHON, "-m", module, folder]
        with subprocess.Popen(command, cwd=ROOT, stdout=subprocess.PIPE) as process:
            try:
                process.stdout.readline()  # The peer's clock has started.
                process.communicate(timeout=limit + GRACE_SECONDS)
            except subprocess.TimeoutExpired:
                pass
            else:
                if process.returncode:
                    raise subprocess.CalledProcessError(process.returncode, command)
            finally:
                process.kill()
        answer = folder / "answer.json"
        return Timing(**json.loads(answer.read_text())) if answer.exists() else Timing(limit, False)
