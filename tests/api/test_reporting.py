import pytest

from ecp_audit import InputError, load_city, write_report


def test_the_page_is_the_commands(run, instances, tmp_path):
    city, ours, theirs = instances / "city.yaml", tmp_path / "a.html", tmp_path / "b.html"
    audit = write_report(city, str(ours), state="surge", budget=1, date="2030-06-30")
    run("report", city, "-o", theirs, "--state", "surge", "--budget", 1, "--date", "2030-06-30")
    assert (audit.verdict, audit.state) == ("infeasible", "surge")
    assert ours.read_bytes() == theirs.read_bytes()


@pytest.mark.parametrize(
    ("name", "text"),
    [("audit.pdf", "cannot write"), ("signed.html", "read-only"), ("rules.txt", "is an input")],
)
def test_a_wrong_path_is_refused_before_any_work(paper_with, write, instances, name, text):
    rules = (instances / "rules.yaml").read_text()
    write(rules, "rules.txt")
    city, kept = load_city(paper_with(rules="rules.txt")), write(rules, name)
    kept.chmod(0o444 if name == "signed.html" else 0o644)
    with pytest.raises(InputError, match=text):
        write_report(city, kept, progress=pytest.fail)
    assert kept.read_text() == rules
