from datetime import date

import pytest
from support.hubs import ENTRY, TARGET, WEEKS, flat_forecast, model_task, optional, write_hub, write_tasks
from support.regions import campaign

from chainwright.core.errors import InputError
from chainwright.epidemic.forecast import submission
from chainwright.epidemic.forecast.quantiles import COLUMNS
from chainwright.epidemic.forecast.rounds import find_round, read_calendar
from chainwright.epidemic.forecast.tasks import read_tasks, with_columns

LAST = WEEKS[8]  # 2023-12-02, a Saturday


def rows_for(path, forecast, step=7, location="01", zero=None, target=None, rates=False, **columns):
    last = date.fromisoformat(forecast["date"][forecast["horizon"] == 0].item())
    tasks = with_columns(read_tasks(path, target, step, rates), columns)
    found = find_round(tasks, read_calendar(tasks, None, zero, last), last, None)
    table = submission.submission_rows(found, location, forecast, columns, rates)
    submission.check_submission(found.tasks, table)
    return found, found.day, table


def test_the_next_round_begins_with_the_week_after_the_counts(tmp_path):
    found, _, table = rows_for(write_tasks(tmp_path), flat_forecast(LAST))
    lines = submission.submission_text(table).splitlines()
    assert submission.submission_path(found, "a-b").as_posix() == "wk_inc_flu_hosp/a-b/2023-12-09-a-b.csv"
    assert (len(lines), lines[0], lines[1], lines[-1]) == (
        1 + 4 * 23,
        "reference_date,target,horizon,location,target_end_date,output_type,output_type_id,value",
        f"2023-12-09,{TARGET},0,01,2023-12-09,quantile,0.01,1100",
        f"2023-12-09,{TARGET},3,01,2023-12-30,quantile,0.99,4122",
    )


def test_a_hub_with_rounds_in_midweek_other_levels_and_more_columns(tmp_path):
    ids = {"reference_date": None, "origin_date": optional("2023-11-29", "2023-12-06"), "unused": optional()}
    ids |= {"horizon": {"required": [0, 1], "optional": [2]}, "age": optional("0-17", "all")}
    median = {"median": {"output_type_id": {"required": None}, "is_required": True}}
    task = model_task(levels=[0.25, 0.75], outputs=median, **ids)
    path = write_tasks(tmp_path, task, round_id="origin_date", closing=0)
    lines = submission.submission_text(
        rows_for(path, flat_forecast(LAST), zero=-4, age="all")[2]
    ).splitlines()
    assert lines[3:6] == [
        f"{TARGET},0,01,2023-12-02,2023-12-06,NA,all,median,NA,111",
        f"{TARGET},1,01,2023-12-09,2023-12-06,NA,all,quantile,0.25,1106",
        f"{TARGET},1,01,2023-12-09,2023-12-06,NA,all,quantile,0.75,1116",
    ]


def test_a_daily_hub_without_end_dates(tmp_path):
    task = model_task(unit="day", target_end_date=None, horizon=optional(*range(-2, 15)))
    table = rows_for(write_tasks(tmp_path, task, closing=1), flat_forecast(LAST, rows=3, step=1), step=1)[2]
    medians = table[table["output_type_id"] == 0.5]
    assert medians[["reference_date", "horizon", "value"]].to_numpy().tolist() == [
        [LAST, days, 111 + 1000 * days] for days in (1, 2, 3)
    ]


def test_counts_between_seasons_have_no_round_unless_one_is_named(tmp_path):
    tasks, first = read_tasks(write_tasks(tmp_path), None, 7), date.fromisoformat(WEEKS[5])
    calendar = read_calendar(tasks, None, None, None)
    assert find_round(tasks, calendar, date(2023, 10, 28), None) is None
    assert find_round(tasks, calendar, date(2023, 10, 28), first).day == first


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda table: table.drop(columns="horizon"), "its columns are"),
        (lambda table: table.assign(location="1"), "1 is not among the values of 'location'"),
        (lambda table: table.assign(target_end_date="2023-12-10"), "dated as the hub's"),
        (lambda table: table[table["horizon"] < 3], "lacks the required horizon 3"),
        (lambda table: table[1:], "quantile levels"),
        (lambda table: table.assign(value=table["value"].to_numpy()[::-1]), "decrease"),
        (lambda table: table.assign(value=-1), "not within 0 to inf"),
        (lambda table: table.assign(value=float("nan")), "not within"),
        (lambda table: table.assign(value=0.5), "whole numbers"),
        (lambda table: table.iloc[[0, *range(len(table))]].reset_index(drop=True), "the same location"),
        (lambda table: table[:0], "none of its horizons"),
    ],
)
def test_what_the_hub_would_refuse(tmp_path, damage, message):
    path = write_tasks(tmp_path, model_task(horizon={"required": [0, 1, 2, 3]}))
    found, _, table = rows_for(path, flat_forecast(LAST))
    with pytest.raises(InputError, match=message):
        submission.check_submission(found.tasks, damage(table))


@pytest.mark.parametrize(
    ("tasks", "keys", "message"),
    [
        ([model_task(), model_task("wk inc death")], {}, "name one as `submission: {target}`"),
        ([model_task()], {"target": "wk inc"}, f"no target 'wk inc'; it has '{TARGET}'"),
        ([model_task(unit="day")], {}, "is by the day, and the counts are weekly"),
        ([model_task(outputs={"sample": {"is_required": True}})], {}, "requires the output type sample"),
        ([model_task(location=optional("01", "39"))], {}, "no location 'US'"),
        ([model_task(age=optional("young", "old"))], {}, "'age' takes one of young, old"),
        ([model_task()], {"round": "2023-12-08"}, "no round of 2023-12-08"),
        ([model_task()], {"model": "../mine"}, "team-model"),
        ([model_task()], {"model": "me-model+"}, "team-model"),
        ([model_task(age=optional("young")), model_task(age=optional("old"))], {}, "takes one of young, old"),
        ([{"task_ids": {}}], {}, "not a hub's tasks.json: a key 'target_metadata' is missing"),
    ],
)
def test_a_mismatch_stops_the_plan(tmp_path, tasks, keys, message):
    write_tasks(write_hub(tmp_path), *tasks)
    with pytest.raises(InputError, match=message):
        campaign(tmp_path, ENTRY | {"locations": "all", "submission": {"tasks": "tasks.json", **keys}})


def test_the_plan_takes_the_hubs_codes_levels_and_horizon(tmp_path):
    write_tasks(write_hub(tmp_path), model_task(levels=[0.333, 0.5], horizon=optional(*range(6))))
    plan = campaign(tmp_path, ENTRY | {"location": "Alabama", "submission": "tasks.json"}).problems["town"]
    found = plan.forecasting
    assert (found["submission"]["location"], found["levels"], found["horizon"]) == ("01", [0.333, 0.5], 42)


def test_a_submission_to_flusight(shared_data):
    found, day, table = rows_for(
        shared_data / "flusight/tasks.json", flat_forecast("2024-01-06"), location="US"
    )
    assert (found.tasks[0].target, day, sorted(set(table["horizon"]))) == (
        TARGET,
        date(2024, 1, 13),
        [0, 1, 2, 3],
    )


def test_a_target_that_is_split_by_location_and_by_horizon(tmp_path):
    national = model_task(location=optional("US"), levels=[0.5], horizon=optional(0, 1))
    soon, later = (
        model_task(location=optional("01"), horizon={"required": ahead}) for ahead in ([0, 1], [2])
    )
    samples = model_task() | {"output_type": {"sample": {"is_required": False}}}
    path, forecast = write_tasks(tmp_path, national, soon, later, samples), flat_forecast(LAST)
    found, _, state = rows_for(path, forecast)
    nation = rows_for(path, forecast, location="US")[2]
    assert state.groupby("horizon").size().to_dict() == {0: 23, 1: 23, 2: 23}
    assert nation[["horizon", "output_type_id"]].to_numpy().tolist() == [[0, 0.5], [1, 0.5]]
    with pytest.raises(InputError, match=r"none of its tasks has .*, 2, US"):
        submission.check_submission(found.tasks, state.assign(location="US"))


def test_a_target_that_is_split_by_a_further_column(tmp_path):
    path = write_tasks(tmp_path, *(model_task(age=optional(age)) for age in ("young", "old")))
    assert set(rows_for(path, flat_forecast(LAST), age="old")[2]["age"]) == {"old"}


def test_rates_go_to_the_hubs_rate_unrounded_and_in_its_units(tmp_path):
    visits = model_task("ed visits", "proportion")
    visits["output_type"]["quantile"]["value"] = {"type": "double", "minimum": 0}
    path, forecast = write_tasks(tmp_path, model_task(), visits), flat_forecast(LAST)
    shares = forecast.assign(**{name: forecast[name] / 4_110 for name in ("cases", *COLUMNS)})
    table = rows_for(path, shares, rates=True)[2]
    assert (set(table["target"]), table["value"].iloc[0], table["value"].max()) == (
        {"ed visits"},
        0.267640,
        1,
    )
    with pytest.raises(InputError, match="at most 1, and location 01 has a value of 100"):
        rows_for(path, forecast, rates=True)
    with pytest.raises(InputError, match="is a count, and the region's values are rates"):
        rows_for(path, shares, target=TARGET, rates=True)


def test_the_last_round_of_a_season_stops_at_the_hubs_last_date(tmp_path):
    path = write_tasks(tmp_path, model_task(target_end_date=optional(*WEEKS[:11])))
    assert set(rows_for(path, flat_forecast(LAST))[2]["target_end_date"]) == {WEEKS[9], WEEKS[10]}
