import pandas as pd
import pytest
from support.hubs import ENTRY, TARGET, WEEKS, target_rows, write_hub
from support.regions import campaign

from chainwright.core.errors import InputError
from chainwright.epidemic.forecast import other_models
from chainwright.epidemic.forecast.quantiles import LEVELS
from chainwright.epidemic.forecast.scores import season
from chainwright.workflow.rules.regions import RegionJobs


def write_round(folder, model, week, value, locations=("01", "39")):
    """Every quantile is `value`, so the score is its distance from the count."""
    rows = [
        (WEEKS[week], target, code, WEEKS[week], "quantile", level, value)
        for code in locations
        for level in LEVELS
        for target in (TARGET, "other")
    ]
    rows += [(WEEKS[week], TARGET, "01", WEEKS[week], "pmf", "stable", 0.5)]
    rows += [(WEEKS[week], "peak", "01", "NA", "quantile", 0.5, 9)]
    columns = [
        "reference_date",
        "target",
        "location",
        "target_end_date",
        "output_type",
        "output_type_id",
        "value",
    ]
    (folder / model).mkdir(exist_ok=True)
    pd.DataFrame(rows, columns=columns).to_csv(folder / model / f"{WEEKS[week]}-{model}.csv", index=False)


def our_scores(cases):
    """From each case's location, origin, date and count."""
    table = pd.DataFrame(cases, columns=[*other_models.CASE, "cases"])
    own = {"model": "ours", "wis": 5.0, "coverage_50": True, "coverage_95": True, "horizon": 7}
    return table.assign(**own, problem=table["location"], season=table["origin_date"].map(season))


def test_only_cases_that_every_model_covers_are_scored(tmp_path):
    for week, value in ((8, 0), (9, 90), (10, 0)):
        write_round(tmp_path, "hub-baseline", week, value)
    write_round(tmp_path, "team-model", 9, 102, locations=["01"])
    ours = our_scores([(code, WEEKS[8], WEEKS[9], 100.0) for code in ("1", "39")])
    others = other_models.read_forecasts([str(tmp_path)], [WEEKS[8]], TARGET, 7)
    baseline = other_models.baseline_among(set(others["model"]), None)
    table = other_models.model_summary(other_models.common_scores(ours, others), baseline)
    overall = table[table["by"] == "all"].set_index("model")
    assert overall["relative_wis"].to_dict() == pytest.approx(
        {"team-model": 0.2, "ours": 0.5, "hub-baseline": 1}
    )
    assert overall["cases"].tolist() == [1, 1, 1]


@pytest.mark.parametrize(
    ("origin", "target", "message"),
    [(WEEKS[8], None, "name one as the region's `target`"), (WEEKS[2], TARGET, "no quantiles")],
)
def test_forecasts_that_cannot_be_matched(tmp_path, origin, target, message):
    write_round(tmp_path, "hub-baseline", 9, 90)
    with pytest.raises(InputError, match=message):
        other_models.read_forecasts([str(tmp_path)], [origin], target, 7)


def test_a_season_runs_from_august():
    assert list(map(season, ["2024-07-31", "2024-08-01", "2000-01-01"])) == ["2023-24", "2024-25", "1999-00"]


def test_the_known_scores_of_flusights_models(shared_data):
    folder = shared_data / "flusight"
    origins = pd.read_parquet(folder / "vintages.parquet")["as_of"].unique()
    truth = pd.read_csv(
        folder / "target-hospital-admissions_2025-07-05.csv", dtype={"location": str}
    ).dropna()
    cases = truth.merge(pd.DataFrame({"origin": origins}), how="cross")
    cases = cases[(pd.to_datetime(cases["date"]) - pd.to_datetime(cases["origin"])).dt.days.between(1, 28)]
    ours = our_scores(
        zip(cases["location"].str.lstrip("0"), cases["origin"], cases["date"], cases["value"], strict=True)
    )
    others = other_models.read_forecasts([str(folder / "forecasts.parquet")], origins, TARGET, 7)
    table = other_models.model_summary(other_models.common_scores(ours, others), "FluSight-baseline")
    overall = table[table["by"] == "all"].set_index("model").round(2)
    assert set(overall["cases"]) == {3322}
    assert overall["relative_wis"][["FluSight-ensemble", "UMass-flusion"]].tolist() == [0.62, 0.56]


@pytest.mark.parametrize("told_by", ["horizon", "first date", "calendar"])
def test_a_round_in_midweek_meets_our_forecast_of_the_counts_that_it_knew(tmp_path, told_by):
    """The round is 11 days after week 8, and its horizon 1 is week 9, which had ended and was not known."""
    day, first = "2023-12-13", 2 if told_by == "calendar" else 1
    rows = [
        ("hub-baseline", day, "01", h, WEEKS[8 + h], level, 5) for h in range(first, 4) for level in LEVELS
    ]
    table = pd.DataFrame(
        rows, columns=["model", "origin_date", "location", "horizon", "target_end_date", "level", "value"]
    )
    table.drop(columns=[] if told_by == "horizon" else "horizon").to_csv(tmp_path / "a.csv", index=False)
    told = {day: WEEKS[8]} if told_by == "calendar" else None
    for dates in ([WEEKS[8], WEEKS[9]], ["2023-12-08"]):
        assert set(
            other_models.read_forecasts([str(tmp_path / "a.csv")], dates, None, 7, told)["origin_date"]
        ) == {WEEKS[8]}


def test_several_targets_stop_the_plan_unless_the_counts_name_theirs(tmp_path):
    def target(**keys):
        backtest = {"dates": [WEEKS[8]], "compare": "hub-baseline"}
        planned = campaign(tmp_path, ENTRY | {"locations": "all", **keys}, backtest=backtest)
        return RegionJobs(planned).comparison["target"]

    write_round(write_hub(tmp_path), "hub-baseline", 9, 90)
    with pytest.raises(InputError, match="name one as the region's `target`"):
        target()
    assert target(submission="tasks.json") == TARGET
    target_rows().assign(target=TARGET).to_csv(tmp_path / "named.csv", index=False)
    assert target(file="named.csv") == TARGET
