import json
import subprocess
import sys

import pytest

import ecp_audit
from ecp_audit.errors import InputError

PASSING = """\
hard:
  - {id: reach, kind: minimum_service, max: 12}
  - {id: parity, kind: demographic_parity, max_gap: 2}
  - {id: lead, kind: priority, group: Majority, over: Black, by: 2}
"""
CONTRADICTORY = PASSING.replace("by: 2", "by: 3")
LOOSE = "hard:\n  - {id: reach, kind: minimum_service, max: 11}\n"


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def codes(result):
    return [(message.code, message.location.line) for message in result.messages]


def test_an_edit_into_a_contradiction_fails_at_its_line(run, write):
    assert run("check", write(PASSING, "rules.yaml")).exit_code == 0
    failed = run("check", write(CONTRADICTORY, "rules.yaml"))
    assert failed.exit_code == 1
    assert "rules.yaml:4: Rules contradict each other" in failed.stdout
    [finding] = ecp_audit.check("rules.yaml").findings
    assert (finding.rules, finding.source, finding.type) == (["parity", "lead"], "rule", "I")
    assert finding.intrinsic
    assert [str(other) for other in finding.related] == ["rules.yaml:3"]


def test_contradictions_are_found_state_by_state(write):
    dynamic = """\
dynamic:
  - {id: tight, states: [surge], kind: demographic_parity, max_gap: 1, replaces: parity}
  - {id: swap, states: [flood], kind: priority, group: Black, over: Majority, by: 1, replaces: lead}
"""
    [finding] = ecp_audit.check(write(PASSING + dynamic)).findings
    assert (finding.state, finding.rules, finding.type) == ("surge", ["lead", "tight"], "IV")
    assert finding.location.line == 6


def test_a_contradiction_of_hard_rules_is_not_repeated_for_each_state(write):
    dynamic = "dynamic: [{id: d, states: [a, b], kind: mean, max: 9}]"
    assert [f.state for f in ecp_audit.check(write(CONTRADICTORY + dynamic)).findings] == ["*"]


def test_ids_and_fingerprints_outlast_edits_and_the_way_a_path_is_typed(write):
    [before] = ecp_audit.check(write(CONTRADICTORY, "rules.yaml")).findings
    write("# A comment\n" + PASSING.replace("by: 2", "by: 4"), "rules.yaml")
    [after] = ecp_audit.check("./rules.yaml").findings
    assert (after.id, after.fingerprint) == (before.id, before.fingerprint)
    assert after.location.line == before.location.line + 1
    [other] = ecp_audit.check(write(CONTRADICTORY, "other.yaml")).findings
    assert other.fingerprint != before.fingerprint


def test_warnings_name_their_states_and_do_not_fail(write):
    rules = """\
hard:
  - {id: reach, kind: minimum_service, max: 8}
  - {id: none, kind: coverage, share: 0, within: 4}
dynamic:
  - {id: relief, states: [surge, flood], kind: minimum_service, max: 12}
  - {id: proper, states: [flood], kind: minimum_service, max: 13, replaces: reach, zones: [a]}
"""
    result = ecp_audit.check(write(rules))
    assert result.outcome == "passed"
    assert codes(result) == [("never-binds", 3), ("implied-rule", 5), ("implied-rule", 6)]
    assert "adds nothing in state surge: reach" in result.messages[1].text
    assert "`replaces: reach`" in result.messages[1].fix


def test_a_rule_replaced_in_every_state_of_the_instance_never_binds(paper_with):
    hard = [{"id": "old", "kind": "minimum_service", "max": 1}]
    dynamic = [hard[0] | {"id": "new", "max": 11, "states": ["only"], "replaces": "old"}]
    city = paper_with(states={"only": {}}, rules={"hard": hard, "dynamic": dynamic})
    result = ecp_audit.check(city)
    assert (result.outcome, [m.code for m in result.messages]) == ("passed", ["never-binds"])


def test_an_instance_gets_the_findings_of_diagnose_at_their_rules(instances, paper):
    result = ecp_audit.check(instances / "city.yaml")
    expected = ecp_audit.diagnose(paper).findings
    assert [(f.id, f.zones, f.remedies) for f in result.findings] == [
        (f.id, f.zones, f.remedies) for f in expected
    ]
    lines = (instances / "rules.yaml").read_text().splitlines()
    assert [f.rules for f in result.findings] == [["HC-MS"], ["D2"]]
    assert all(f"id: {f.rules[0]}," in lines[f.location.line - 1] for f in result.findings)


@pytest.mark.parametrize(
    ("example", "text"), [("stranded-zone", "id: island"), ("indivisible-zones", "id: gym")]
)
def test_with_no_rule_to_blame_the_instance_has_the_line(instances, example, text):
    path = instances / f"{example}.yaml"
    [finding] = ecp_audit.check(path).findings
    assert text in path.read_text().splitlines()[finding.location.line - 1]


def test_a_rule_file_replaces_the_rules_of_the_instances_named_with_it(run, write, paper_with):
    # The names mislead on purpose. The paper's city fails its own rules, but reaches all in 11.
    city, rules = paper_with().rename("rules.yaml"), write(LOOSE, "city.yaml")
    assert run("check", city).exit_code == 1
    assert run("check", city, rules).exit_code == 0
    assert run("check", rules, "--instance", city).exit_code == 0
    assert run("check", "--separately", city, rules).exit_code == 1
    assert run("check", "--separately", rules, "--instance", city).exit_code == 0
    assert run("check", rules, "--instance", rules).exit_code == 2


def test_an_instance_reached_twice_is_reported_once(instances):
    city, rules = instances / "city.yaml", instances / "rules.yaml"
    result = ecp_audit.check([city, rules, city], instances=city, separately=True)
    assert (len(result.subjects), len(result.findings)) == (1, 2)


@pytest.mark.parametrize("content", ["", "hard: []", "soft: [{id: g, kind: gini}]", "[", "- 1"])
def test_a_file_without_rules_is_an_error(run, write, paper_with, content):
    rules = write(content, "rules.yaml")
    assert run("check", rules).exit_code == 2
    assert run("check", rules, paper_with()).exit_code == 2


def test_nothing_to_check_is_an_error(run, write, paper_with):
    waivers = write("waivers: []", "waivers.yaml")
    for words in ([], ["absent.yaml"], [waivers, "--waivers", waivers], [paper_with(rules={})]):
        assert run("check", *words).exit_code == 2
    with pytest.raises(InputError, match="no files"):
        ecp_audit.check([])


def test_bad_input_is_the_worst_result_and_hides_no_other(run, write):
    bad = write(PASSING.replace("max: 12", "max: soon"), "bad.yaml")
    done = run("check", bad, write(CONTRADICTORY, "clash.yaml"), "--format", "json")
    result = json.loads(done.stdout)
    assert (done.exit_code, result["outcome"], len(result["findings"])) == (2, "error", 1)
    assert "bad.yaml:2:" in done.stderr


def test_fail_on_chooses_the_sources(run, instances):
    city = instances / "nearest-dispatch.yaml"
    assert run("check", city, "--fail-on", "rule, algorithm").exit_code == 1
    ignored = run("check", city, "--fail-on", "rule", "--fail-on", "infrastructure")
    assert ignored.exit_code == 0
    assert "--fail-on leaves out algorithm" in ignored.stdout
    assert run("check", city, "--fail-on", "rules").exit_code == 2
    assert run("check", city, "--fail-on", "").exit_code == 2


def test_a_time_out_is_no_pass_but_a_proven_failure_is_worse(run, write, instances):
    words = ("check", "--separately", instances / "indivisible-zones.yaml", "--time-limit", 0)
    assert run(*words).exit_code == 3
    assert run(*words, "--fail-on", "rule").exit_code == 3
    assert run(*words, write(CONTRADICTORY)).exit_code == 1


def test_an_unfinished_list_is_no_pass_even_if_all_of_it_is_ignored(run, write, monkeypatch):
    monkeypatch.setattr("ecp_audit.analysis.intrinsic._WORK", 0)
    assert run("check", write(CONTRADICTORY), "--fail-on", "algorithm").exit_code == 3


def test_the_output_never_replaces_an_input(run, write):
    rules = write(PASSING)
    assert run("check", rules, "--output", rules).exit_code == 2
    assert rules.read_text() == PASSING


def test_a_rule_file_alone_does_not_load_the_solver(write):
    code = "import sys, ecp_audit; ecp_audit.check(sys.argv[1]); sys.exit('ortools' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code, write(CONTRADICTORY)]).returncode == 0
