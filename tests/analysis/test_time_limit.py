"""The clock is a counter here, so that each run is cut short at a known point."""

from dataclasses import replace
from itertools import count, permutations

import pytest

import ecp_audit
from benchmarks.cities import GROUPS, synthetic_city
from benchmarks.states import with_outages
from ecp_audit import budget
from ecp_audit.analysis.remedies import trial
from ecp_audit.schema.rules import Coverage, Priority, RuleSet
from tests.solve.test_heuristics import counting


def ticking(monkeypatch, seconds):
    """Each reading of the clock takes this long. Returns the readings' counter."""
    ticks = count()
    clock = type("Clock", (), {"monotonic": lambda: seconds * next(ticks)})
    monkeypatch.setattr(budget, "time", clock)
    return ticks


@pytest.mark.parametrize("name", ["city", "three-rules", "capacity-shortfall", "nearest-dispatch"])
def test_an_audit_cut_short_at_any_point_claims_only_what_is_true(name, instances, monkeypatch):
    city = ecp_audit.load_city(instances / f"{name}.yaml")
    whole, seen = ecp_audit.diagnose(city), set()
    assert not whole.timed_out
    for limit in (0, 0.1, 0.3, 1, 2, 4, 8, 16):
        with monkeypatch.context() as patched:
            ticking(patched, 0.01)
            audit = ecp_audit.diagnose(city, time_limit=limit, outages=True)
        seen.add(audit.verdict)
        assert all(audit.states[s] in (verdict, "undecided") for s, verdict in whole.states.items())
        assert {f.id for f in audit.findings if f.minimal} <= {f.id for f in whole.findings}
        assert audit.timed_out or audit.findings == whole.findings
        assert ecp_audit.verify_report(audit, city).failed == []
    assert seen == {"undecided", whole.verdict}


def test_forty_rules_in_conflict_end_near_the_limit_with_what_was_found(monkeypatch):
    leads = [(*pair, by) for by in (0.1, 0.2) for pair in permutations(GROUPS[:5], 2)]
    rules = [Priority(id=f"r{n}", group=a, over=b, by=by) for n, (a, b, by) in enumerate(leads)]
    ticks = ticking(monkeypatch, 0.001)
    audit = ecp_audit.diagnose(synthetic_city(200, 10, groups=5, rules=rules), time_limit=5)
    assert (audit.verdict, audit.complete, audit.timed_out) == ("infeasible", False, True)
    assert next(ticks) * 0.001 < 5 + 5


def test_remedies_take_no_more_solves_for_each_state_as_states_are_added():
    city = synthetic_city(300, 30)
    city = replace(city, rules=RuleSet(hard=(Coverage(id="reach", within=5, share="0.95"),)))

    def solves(states):
        with counting(trial, "satisfy") as calls:
            assert len(ecp_audit.diagnose(with_outages(city, states)).findings) == states
        return calls.call_count

    assert solves(30) <= 3 * solves(10)
