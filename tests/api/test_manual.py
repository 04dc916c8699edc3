import re
import runpy

import pytest
from support.configs import ROOT

import chainwright


def test_the_manuals_code_runs_and_finds_what_its_data_were_made_from(tmp_path, monkeypatch):
    blocks = re.findall(r"```python\n(.*?)```", (ROOT / "docs" / "python.md").read_text(), re.DOTALL)
    (tmp_path / "page.py").write_text("\n".join(blocks))
    monkeypatch.chdir(tmp_path)
    load, brief = chainwright.load_problem, {"tempered": {"effort": 0.25}}  # the page samples five times
    monkeypatch.setattr(chainwright, "load_problem", lambda entry, **named: load(entry | brief, **named))
    names = runpy.run_path("page.py")
    assert names["fit"].parameters["k_out"] == pytest.approx(0.2, rel=0.05)
    assert "very strongly favours absorbed over instant" in names["better"].findings[0]
    assert names["verdict"].ok and list(names["next_one"].table["candidate"]) == ["late", "early"]
    written = {"page.py", "drug.ant", "runs", "split.png", "fit.png", "fit.html"}
    assert {path.name for path in tmp_path.iterdir()} == written
