"""A run's results as Markdown, with the machine that they were measured on."""

import json
import os
import platform
import re
import subprocess
from collections.abc import Iterable, Sequence
from importlib.metadata import version
from itertools import groupby
from pathlib import Path

from benchmarks.harness import PEER_PYTHON, Bench, Race, Timing

PEER_PACKAGES = ("cpmpy", "highspy", "ortools", "pandana", "pulp", "pyscipopt", "simpy", "spopt")


def describe_machine() -> dict[str, str]:
    details = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", details.read_text()) if details.exists() else None
    memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") / 2**30
    processor = model[1] if model else platform.machine()
    ours = [f"{name} {version(name)}" for name in ("ecp-audit", "numpy", "ortools")]
    listing = [PEER_PYTHON, "-m", "pip", "list", "--format=json", "--disable-pip-version-check"]
    installed = json.loads(subprocess.check_output(listing))
    peers = [f"{p['name']} {p['version']}" for p in installed if p["name"].lower() in PEER_PACKAGES]
    return {
        "Hardware": f"{processor}, {os.cpu_count()} cores, {memory:.0f} GiB, {platform.system()}",
        "Product": ", ".join([*ours, f"Python {platform.python_version()}"]),
        "Peers": ", ".join(peers),
    }


def markdown(bench: Bench) -> str:
    facts = bench.machine | {"Time limit": f"{bench.peer_limit:g} s"}
    blocks = ["\n".join(f"- {key}: {value}" for key, value in facts.items())]
    for (suite, names), races in groupby(bench.races, lambda race: (race.suite, list(race.peers))):
        header = ["Case", "ecp-audit", *names, "Ratio", "Target", "Result"]
        blocks += [f"### {suite.capitalize()}", _table(header, map(_row, races))]
    for suite, checks in groupby(bench.checks, lambda check: check.suite):
        rows = [[c.case, c.measured, c.target, _result(c.met)] for c in checks]
        header = ["Case", "Measured", "Target", "Result"]
        blocks += [f"### {suite.capitalize()}", _table(header, rows)]
    blocks += [f"**Disagreement** on {r.case}: {d}." for r in bench.races for d in r.disagreements]
    blocks += [f"Skipped in {reason}." for reason in dict.fromkeys(bench.skipped)]
    return "\n\n".join(blocks)


def _row(race: Race) -> list[str]:
    at_least = "" if any(peer.finished for peer in race.peers.values()) else "≥ "
    figure = f"{race.ratio:,.0f}" if race.ratio >= 100 else f"{race.ratio:.3g}"
    ratio = f"{at_least}{figure}×" if race.ours.finished else "none"
    times = map(_time, (race.ours, *race.peers.values()))
    return [race.case, *times, ratio, f"{race.target:g}×", _result(race.met)]


def _time(timing: Timing) -> str:
    return f"{timing.seconds:.3g} s" + (f" ({timing.note})" if timing.note else "")


def _result(met: bool) -> str:
    return "met" if met else "**missed**"


def _table(header: list[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join(f"| {' | '.join(cells)} |" for cells in lines)
