"""The synthetic city of the README."""

import runpy
import sys


def test_its_tables_are_what_its_generator_writes(instances, tmp_path, monkeypatch):
    folder = instances / "wendmouth"
    monkeypatch.setattr(sys, "argv", ["generate.py", str(tmp_path)])
    runpy.run_path(str(folder / "generate.py"), run_name="__main__")
    written, kept = (
        {p.name: p.read_bytes() for p in f.glob("[!c]*.csv")} for f in (tmp_path, folder)
    )
    assert len(kept) == 3
    assert written == kept
