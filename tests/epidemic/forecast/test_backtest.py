"""Nothing later than a backtest's date reaches its refit."""

import json

import numpy as np
from support.regions import ONE_PERIOD, POPULATION, campaign, simulated_counts, write_counts

from chainwright.store.fingerprint import plain
from chainwright.workflow.jobs import fits
from chainwright.workflow.rules.regions import RegionJobs

DATE, LAST_DAY = "2020-03-21", 60
TOWN = {"file": "a.csv", "population": POPULATION, "tempered": {"effort": 0.25, "max_evaluations": 20_000}}


def refit_spec(folder, entry, **backtest):
    planned = campaign(folder, TOWN | entry, backtest={"max_n": 0, **backtest})
    spec = RegionJobs(planned).refit("town", DATE)
    return json.loads(json.dumps(spec, default=plain))  # as a job gets it, with the stages in order


def test_what_was_learnt_later_is_not_in_a_refits_settings(tmp_path):
    write_counts(tmp_path / "a.csv", [1])
    (tmp_path / "later_fit").mkdir()
    hindsight = {
        "n": 0,
        "max_n": 5,
        "end": "2020-07-09",
        "priors": {"t_delta": [0, 100]},
        "sampling": {"start": ONE_PERIOD},
        "tempered": TOWN["tempered"] | {"warm_start": "later_fit"},
    }
    bare = refit_spec(tmp_path, {})
    assert refit_spec(tmp_path, hindsight) == bare
    assert bare["plan"]["settings"]["warm_start"] is None
    assert (
        refit_spec(tmp_path, hindsight, keep_priors=True)["definition"]["priors"]["t_delta"]["upper"] == 100
    )


def test_altering_later_counts_changes_nothing(tmp_path, monkeypatch):
    monkeypatch.setattr("chainwright.epidemic.regions.periods.EFFORT", 0.05)
    counts = simulated_counts(ONE_PERIOD, 75)

    def outputs(name, values):
        write_counts(tmp_path / "a.csv", values)
        paths = [tmp_path / name / f"{key}.tsv" for key in ("periods", "forecast")]
        fits.refit("town", DATE, *paths, tmp_path / name / "fit.json", refit_spec(tmp_path, {}))
        return [path.read_text() for path in paths]

    original = outputs("original", counts)
    assert outputs("altered", np.concatenate([counts[: LAST_DAY + 1], [9_000, -5, 0, 40_000]])) == original
    assert f"{DATE}\t0\t{counts[LAST_DAY]:.0f}\t" in original[1]
