"""The tutorial, followed from top to bottom. In its output, `...` stands for any lines."""

import re
import shlex
from pathlib import Path

from tests.conftest import ROOT
from tests.report.pages import Page


def test_the_tutorial_as_it_is_written(run, tmp_path, monkeypatch):
    (tmp_path / "Seaton").mkdir()
    monkeypatch.chdir(tmp_path / "Seaton")
    page, codes = (ROOT / "docs" / "tutorial.md").read_text(encoding="utf-8"), {}
    for before, kind, text in re.findall(r"([^\n]*)\n\n```(\w+)\n(.*?)```", page, re.DOTALL):
        if kind in ("csv", "yaml"):
            file = Path(re.findall(r"`([\w-]+\.\w+)`", before)[-1])
            file.write_text((file.read_text() if "at the end of" in before else "") + text)
        elif kind == "console":
            command, shown = text.removeprefix("$ ecp-audit ").split("\n", 1)
            result = run(*shlex.split(command))
            pattern = "(?:.*\n)*".join(map(re.escape, shown.split("...\n")))
            assert re.fullmatch(pattern, result.stdout or result.stderr), result.output
            codes[command.split()[0]] = result.exit_code
    assert codes == {"init": 0, "diagnose": 1, "invest": 0, "report": 1}
    report = Page(Path("audit.html").read_text(encoding="utf-8")).text
    assert "Recommended: Build Cider Works and Reservoir. 2,300,000 100% of people" in report
