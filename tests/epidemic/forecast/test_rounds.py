"""Which week a horizon means, at a hub whose rounds are on Wednesdays and whose weeks end on Saturdays."""

from datetime import date, timedelta

import pandas as pd
import pytest
from support.hubs import ENTRY, WEEKS, model_task, optional, write_hub, write_tasks
from support.regions import campaign

from chainwright.core.errors import InputError
from chainwright.epidemic.forecast.rounds import find_round, read_calendar
from chainwright.epidemic.forecast.tasks import read_tasks

ENDS = list(map(date.fromisoformat, WEEKS))
ROUNDS = [end + timedelta(days=11) for end in ENDS[2:9]]


def hub(folder, ends=WEEKS):
    ids = {
        "reference_date": None,
        "origin_date": optional(*map(str, ROUNDS)),
        "target_end_date": optional(*ends),
    }
    (folder / "hub-config").mkdir()
    return read_tasks(
        write_tasks(folder / "hub-config", model_task(**ids), round_id="origin_date", closing=0), None, 7
    )


def write_weeks(path, zero=-11, latest=None):
    rows = [(day, h, day + timedelta(zero + 7 * h), day == latest) for day in ROUNDS for h in (0, 1, 2)]
    path.parent.mkdir(parents=True, exist_ok=True)
    pd.DataFrame(rows, columns=["origin_date", "horizon", "target_end_date", "is_latest"]).to_csv(
        path, index=False
    )
    return path


@pytest.mark.parametrize("zero", [-11, -4])
@pytest.mark.parametrize(
    "file",
    [
        "hub-config/forecasting_weeks.csv",
        "supporting-files/forecasting_weeks.csv",
        "model-output/hub-baseline/a.csv",
    ],
)
def test_the_hubs_own_files_tell_the_horizons_and_so_the_round(tmp_path, file, zero):
    tasks = hub(tmp_path)
    write_weeks(tmp_path / file, zero)
    found = find_round(tasks, read_calendar(tasks, None, None, ENDS[0]), ENDS[5], None)
    assert (found.day, found.zero) == (ENDS[5] - timedelta(zero), ENDS[5])


def test_target_dates_tell_only_if_both_their_ends_agree(tmp_path):
    assert read_calendar(hub(tmp_path, WEEKS[1:12]), None, None, None).usual == -11


def test_a_hub_that_does_not_tell_is_refused_until_the_user_does(tmp_path):
    hub(write_hub(tmp_path))
    write_weeks(tmp_path / "model-output/team-model/a.csv")
    write_weeks(tmp_path / "mine.csv")

    def planned(**keys):
        entry = ENTRY | {"location": "01", "submission": {"tasks": "hub-config/tasks.json", **keys}}
        return campaign(tmp_path, entry).problems["town"].forecasting["submission"]["calendar"]["usual"]

    with pytest.raises(InputError, match=r"on a Wednesday and its weeks end on a Saturday.*horizon_zero"):
        planned()
    with pytest.raises(InputError, match="its weeks end on a Sunday, and by its target dates on a Saturday"):
        planned(horizon_zero=-10)
    assert planned(horizon_zero=-11) == planned(calendar="mine.csv") == -11


def test_counts_that_lag_go_to_the_open_round_and_old_ones_to_their_own(tmp_path):
    tasks = hub(tmp_path)
    calendar = read_calendar(tasks, write_weeks(tmp_path / "weeks.csv", latest=ROUNDS[-1]), None, None)
    days = [find_round(tasks, calendar, ENDS[week], None).day for week in (8, 7, 3)]
    assert days == [ROUNDS[-1], ROUNDS[-1], ROUNDS[1]]


def test_a_calendar_that_contradicts_itself_and_counts_of_another_weekday_are_refused(tmp_path):
    tasks, path = hub(tmp_path), write_weeks(tmp_path / "weeks.csv")
    with pytest.raises(InputError, match="those of the counts on a Sunday"):
        read_calendar(tasks, path, None, ENDS[0] + timedelta(1))
    path.write_text(path.read_text() + f"{ROUNDS[0]},3,{ENDS[9]},False\n")
    with pytest.raises(InputError, match=r"line 23: horizon 3 .* is out of step"):
        read_calendar(tasks, path, None, None)


@pytest.mark.parametrize(("name", "target"), [("covid19", "hospital admissions"), ("ili", "ILI incidence")])
def test_respicast(shared_data, name, target):
    tasks = read_tasks(shared_data / f"hubs/respicast-{name}/tasks.json", target, 7)
    found = find_round(tasks, read_calendar(tasks, None, None, None), date(2025, 1, 12), None)
    assert (str(found.day), str(found.zero)) == ("2025-01-22", "2025-01-12")
