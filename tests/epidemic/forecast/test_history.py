import json

import pytest
from support.regions import definition, write_counts

from chainwright.epidemic.build import build_region
from chainwright.epidemic.forecast import history
from chainwright.store.layout import SUMMARY, state_path


@pytest.fixture
def describe(tmp_path):
    write_counts(tmp_path / "a.csv", [3, 1] * 10)

    def describe(end, **changes):
        entry = {"file": "a.csv", "population": 1000, "n": 0, "end": end} | changes
        return history.describe(build_region("town", definition(tmp_path, **entry)), "2020-01-21")

    stage = tmp_path / "stationary"
    state_path(stage, 0).parent.mkdir(parents=True)
    for end in ("2020-02-01", "2020-02-03", "2020-02-05"):
        for path in (stage / SUMMARY, state_path(stage, 0)):
            path.write_text(json.dumps(end))
        history.archive(tmp_path / "history" / end, describe(end), tmp_path / "a.csv", stage)
    return describe


@pytest.mark.parametrize(
    ("end", "changes", "expected"),
    [
        ("2020-02-06", {}, "2020-02-05"),
        ("2020-02-05", {}, "2020-02-03"),
        ("2020-02-01", {}, None),
        ("2020-02-06", {"n": 1}, None),
        ("2020-02-06", {"population": 2000}, None),
        ("2020-02-06", {"priors": {"beta": [0, 5]}}, None),
    ],
)
def test_a_refit_starts_from_the_last_like_fit_to_fewer_days(tmp_path, describe, end, changes, expected):
    entry = history.earlier_fit(tmp_path / "history", describe(end, **changes))
    history.copy_fit(tmp_path / "stationary", tmp_path / "start")
    history.copy_fit(entry and entry.folder, tmp_path / "start")
    copied = [json.loads(path.read_text()) for path in (tmp_path / "start").rglob("*.*")]
    assert copied == ([expected] * 2 if expected else [])
