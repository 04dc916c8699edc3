"""A hub's locations, from their files to a submission and to scores."""

import json
from datetime import date, timedelta

import pandas as pd
import pytest
from support.hubs import (
    COUNTS,
    ENTRY,
    TARGET,
    WAVE,
    WEEKS,
    model_task,
    optional,
    target_rows,
    vintage_rows,
    write_hub,
    write_tasks,
)
from support.regions import campaign, snakemake

import chainwright
from chainwright.epidemic.build import build
from chainwright.epidemic.forecast.quantiles import LEVELS
from chainwright.store.fingerprint import plain
from chainwright.store.layout import read_record
from chainwright.store.tables import read_table
from chainwright.workflow.jobs import fits
from chainwright.workflow.rules.regions import RegionJobs

FLU = ENTRY | {"locations": "all", "vintages": "vintages.parquet", "disease": "influenza"}
BRIEF = {"tempered": {"effort": 0.25, "max_evaluations": 10_000}}


def jobs_of(folder, entry, **settings):
    planned = campaign(folder, entry, **settings)
    return RegionJobs(planned)


def test_locations_share_jobs_evenly_and_every_vintage_is_a_date(tmp_path):
    jobs = jobs_of(write_hub(tmp_path), FLU, forecast={"locations_per_job": 2})
    assert list(jobs.batches(jobs.plans).values()) == [["town_01"], ["town_39", "town_US"]]
    assert jobs.each("{problem} {date}", ["town_01"]) == [f"town_01 {WEEKS[8]}", f"town_01 {WEEKS[10]}"]


def test_a_stopped_batch_keeps_its_finished_chains(tmp_path, monkeypatch):
    spec = json.loads(
        json.dumps(jobs_of(write_hub(tmp_path), FLU | BRIEF).forecast_batch(["town_39"]), default=plain)
    )
    folder, names = tmp_path / "town_39", ("problem.json", "forecast.tsv", "a.png", "b.png")
    outputs = [[folder / name] for name in names]
    fits.forecast_batch(*outputs, spec)
    first = (folder / "forecast.tsv").read_text()
    for name in (*names, "anomalies.tsv", "reproduction.tsv"):  # as Snakemake does after a failure
        (folder / name).unlink()
    (tmp_path / "town_39/tempered/stationary/_stage.json").unlink()
    monkeypatch.setattr("chainwright.campaign.stages.stage.build_sampler", None)
    fits.forecast_batch(*outputs, spec)
    assert (folder / "forecast.tsv").read_text() == first


def test_a_refit_sees_no_later_count_or_revision_and_passes_over_an_absent_location(tmp_path):
    def refit(name):
        names = ["town_01", "town_39"]
        spec = json.loads(
            json.dumps(jobs_of(tmp_path, FLU | BRIEF).refit_batch(names, WEEKS[8]), default=plain)
        )
        paths = {key: [tmp_path / name / one / key for one in names] for key in ("forecast", "fit")}
        fits.refit_batch(WEEKS[8], paths["forecast"], paths["fit"], spec)
        assert "no count of location 01" in read_record(paths["fit"][0])["left_out"]
        return read_table(paths["forecast"][1])

    vintages = vintage_rows().query(f"location != '01' or as_of > '{WEEKS[8]}'")
    vintages.to_parquet(write_hub(tmp_path) / "vintages.parquet")
    original = refit("original")
    assert original["date"].tolist() == WEEKS[:13] and original["cases"].iloc[8] == COUNTS["39"][8] // 2
    target_rows().assign(value=7).to_csv(tmp_path / "target.csv", index=False)
    later = vintages["value"].where(vintages["as_of"] == WEEKS[8], 9)
    vintages.assign(value=later).to_parquet(tmp_path / "vintages.parquet")
    pd.testing.assert_frame_equal(refit("altered"), original)


def test_a_forecast_its_submission_and_a_backtest(tmp_path):
    results, ahead = write_hub(tmp_path) / "results", range(9, 13)
    rows = [("hub-baseline", WEEKS[9], "39", WEEKS[week], level, 0) for week in ahead for level in LEVELS]
    columns = ["model", "reference_date", "location", "target_end_date", "level", "value"]
    pd.DataFrame(rows, columns=columns).to_parquet(tmp_path / "others.parquet")
    flu = FLU | BRIEF | {"locations": ["39"], "as_of": WEEKS[10], "submission": "tasks.json"}
    config = {"regions": {"flu": flu}, "backtest": {"dates": [WEEKS[8]], "compare": "others.parquet"}}
    snakemake(tmp_path, config, "forecast", "backtest")

    forecast = read_table(results / "flu_39/forecast.tsv").set_index("date")
    assert forecast.index.tolist() == WEEKS[:15] and forecast["horizon"].tolist()[-5:] == [0, 7, 14, 21, 28]
    (file,) = (results / "forecasts/submissions").rglob("*.csv")
    medians = pd.read_csv(file, dtype={"location": str}).query("output_type_id == 0.5")
    assert (file.name, set(medians["location"])) == (f"{WEEKS[11]}-chainwright-renewal.csv", {"39"})
    assert medians["value"].tolist() == forecast["q0.5"][WEEKS[11:15]].tolist()
    assert chainwright.load_posterior(results, "flu_39", "tempered").posterior.sizes["chain"] == 4

    scores = read_table(results / "tables/backtest_models.tsv").query("by == 'all'").set_index("model")
    (own,) = read_table(results / "tables/backtest.tsv")["wis"]
    baseline = COUNTS["39"][ahead].mean()
    assert scores["wis"].to_dict() == pytest.approx({"hub-baseline": baseline, "chainwright-renewal": own})
    assert scores["relative_wis"]["chainwright-renewal"] == pytest.approx(own / baseline)


@pytest.mark.slow
def test_a_location_on_its_own_keeps_the_draws_of_its_batch_and_follows_an_edit(tmp_path):
    config = {"regions": {"flu": FLU | {"locations": ["39"]}}}
    table = write_hub(tmp_path) / "results/flu_39/forecast.tsv"
    snakemake(tmp_path, config, "forecast")
    batched = table.read_text()
    snakemake(tmp_path, config | {"problems": ["flu_39"]}, "forecast")
    assert table.read_text() == batched
    config["regions"]["flu"]["as_of"] = WEEKS[10]
    snakemake(tmp_path, config, "forecast")
    assert read_table(table)["date"].iloc[-1] == WEEKS[14]


@pytest.mark.slow
@pytest.mark.parametrize("model", ["renewal", "seir"])
def test_two_columns_of_weekly_counts_give_a_row_for_each_week(tmp_path, model):
    pd.DataFrame({"date": WEEKS[:12], "cases": COUNTS["39"][:12]}).to_csv(tmp_path / "flu.csv", index=False)
    ohio = {"file": "flu.csv", "population": 11_800_000, "counts": "weekly"}
    ohio |= {"model": "seir", "origin": "2023-09-01", "n": 0, **BRIEF} if model == "seir" else {}
    snakemake(tmp_path, {"regions": {"ohio": ohio}, "forecast": {"horizon": 14}}, "forecast")
    forecast = read_table(tmp_path / "results/ohio/forecast.tsv")
    assert forecast["date"].tolist()[-14:] == WEEKS[:14]
    assert forecast["q0.01"].iloc[-3] < COUNTS["39"][11] < forecast["q0.99"].iloc[-3]


def write_states(folder):
    """Six locations without populations, whose vintages are dated by the Wednesday of their release."""
    rows = [
        (week, f"{code:02}", target, code * count * unit, str(date.fromisoformat(WEEKS[last]) + timedelta(4)))
        for last in (8, 12)
        for code in range(1, 7)
        for target, unit in ((TARGET, 1), ("visits", 1e-4))
        for week, count in zip(WEEKS[: last + 1], WAVE, strict=False)
    ]
    pd.DataFrame(rows, columns=["date", "location", "target", "value", "as_of"]).to_parquet(
        folder / "a.parquet"
    )
    return {"file": "a.parquet", "counts": "weekly", "locations": "all", "target": TARGET}


@pytest.mark.parametrize(
    ("keys", "parameter"),
    [
        ({"priors": {"noise": [0.01, 0.2]}, "derived": {"twice": "2 * noise"}}, "shared_sd"),
        ({"priors": {"level": [0.1, 10]}}, "level"),
        ({"derived": {"doubled": "2 * level"}}, "level"),
        ({"predict": {"outputs": "incidence"}}, "level"),
    ],
)
def test_an_entry_that_asks_about_a_locations_own_course_is_fitted_alone(tmp_path, keys, parameter):
    plan = campaign(tmp_path, write_states(tmp_path) | keys).batched["town_02"]
    assert parameter in build("town_02", plan.definition).parameter_names


def test_a_joint_refit_is_one_job_with_one_fit(tmp_path, monkeypatch):
    jobs, runs = jobs_of(tmp_path, write_states(tmp_path), forecast={"locations_per_job": 2}), []
    (names,) = jobs.batches(jobs.plans, refits=True).values()
    spec = json.loads(json.dumps(jobs.refit_batch(names, "2023-12-06"), default=plain))
    paths = {key: [tmp_path / one / key for one in names] for key in ("forecast", "fit")}
    sample = fits.run_to_verdict
    monkeypatch.setattr(fits, "run_to_verdict", lambda *task: runs.append(task) or sample(*task))
    fits.refit_batch("2023-12-06", paths["forecast"], paths["fit"], spec)
    medians = [read_table(path).set_index("horizon").at[7, "q0.5"] for path in paths["forecast"]]
    assert len(runs) == 1 and medians == pytest.approx(
        [code * medians[2] / 3 for code in range(1, 7)], rel=0.1
    )


@pytest.mark.slow
def test_counts_and_rates_share_a_submission(tmp_path):
    codes, visits = optional("01", "02"), model_task("visits", "proportion", location=optional("02"))
    visits["output_type"]["quantile"]["value"] = {"type": "double", "minimum": 0, "maximum": 1}
    write_tasks(tmp_path, model_task(location=codes), visits)
    flu = write_states(tmp_path) | {
        "locations": ["01", "02"],
        "as_of": "2023-12-06",
        "submission": "tasks.json",
    }
    config = {"regions": {"flu": flu, "ed": flu | {"target": "visits", "locations": ["02"]}}}
    snakemake(tmp_path, config, "forecast")
    (file,) = (tmp_path / "results/forecasts/submissions/all_targets").rglob("*.csv")
    medians = pd.read_csv(file).query("output_type_id == 0.5 and horizon == 0 and location == 2")
    count, share = medians.set_index("target")["value"][[TARGET, "visits"]]
    assert file.name.startswith(WEEKS[9]) and share == pytest.approx(count * 1e-4, rel=0.1)


@pytest.mark.slow
def test_a_named_location_has_the_draws_of_the_joint_fit(tmp_path):
    config = {"regions": {"flu": write_states(tmp_path) | {"locations": ["01", "02"]}}}
    table = tmp_path / "results/flu_02/forecast.tsv"
    snakemake(tmp_path, config, "forecast")
    batched = table.read_text()
    snakemake(tmp_path, config | {"problems": ["flu_02"]}, "forecast")
    assert table.read_text() == batched
