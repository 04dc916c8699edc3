"""Weekly counts, and a hub's files of them."""

from datetime import date

import numpy as np
import pandas as pd
import pytest
from support.hubs import COUNTS, ENTRY, TARGET, WAVE, WEEKS, target_rows, vintage_rows, write_hub
from support.regions import campaign, definition

import chainwright
from chainwright.core.errors import InputError
from chainwright.epidemic.regions.data import read_region, reading_notes
from chainwright.epidemic.series import RegionSeries
from chainwright.inputs.readers import long_table

PLAIN = {"file": "a.csv", "population": 10**6, "counts": "weekly"}


@pytest.fixture
def hub(tmp_path):
    return write_hub(tmp_path)


def write_weeks(folder, dates=WEEKS, values=WAVE, header="date,admissions"):
    rows = (f"{day},{value}" for day, value in zip(dates, values, strict=True))
    (folder / "a.csv").write_text("\n".join([header, *rows]))


def weeks_of(data):
    first, last, values = data.counts.reports
    assert (last - first == 6).all()
    return {str(data.counts.date_of(day)): value for day, value in zip(last, values, strict=True)}


@pytest.mark.parametrize("header", ["date,cases", "week,flu", "Week ending,Admissions"])
def test_two_columns_need_no_origin_and_get_the_renewal_model(tmp_path, header):
    write_weeks(tmp_path, header=header)
    settings = definition(tmp_path, **PLAIN)
    assert settings["model_kind"] == "renewal"
    assert weeks_of(read_region(settings)) == dict(zip(WEEKS, WAVE, strict=True))


def test_a_missing_week_is_no_part_of_the_next(tmp_path):
    write_weeks(tmp_path, WEEKS[:3] + WEEKS[4:], [*WAVE[:3], "NA", *WAVE[5:-1], ""])
    data = read_region(definition(tmp_path, **PLAIN))
    assert list(weeks_of(data)) == WEEKS[:3] + WEEKS[5:-1]
    assert f"weeks with no count: {WEEKS[3]}, {WEEKS[4]}" in reading_notes(data.counts)


def test_an_end_within_a_week_keeps_whole_weeks(tmp_path):
    write_weeks(tmp_path)
    counts = RegionSeries.read(definition(tmp_path, **PLAIN, end="2023-12-06")).known.counts
    days = [str(counts.date_of(day)) for day in counts.row_days(horizon=10)]
    assert (counts.date_of(counts.last_day), days) == (date(2023, 12, 2), WEEKS[:11])


@pytest.mark.parametrize(
    ("dates", "values", "message"),
    [
        (
            [*WEEKS[:3], "2023-10-29"],
            WAVE[:4],
            "line 5: 2023-10-29 is a Sunday, and the other weeks end on a Sat",
        ),
        (pd.date_range("2023-01-01", periods=16).date, WAVE, "daily, and not weekly"),
        (pd.date_range("2023-01-07", periods=32, freq="7D").date, np.tile(WAVE, 2).cumsum(), "cumulative"),
        (range(1, 17), WAVE, "line 2: '1' in column 'date' is not a date"),
        (WEEKS, [2.5, *WAVE[1:]], "line 2: '2.5' .* not a whole number"),
        ([WEEKS[0], *WEEKS[:-1]], WAVE, "line 3: duplicate day"),
    ],
    ids=range(6),
)
def test_counts_that_are_not_weekly(tmp_path, dates, values, message):
    write_weeks(tmp_path, dates, values)
    with pytest.raises(InputError, match=message):
        read_region(definition(tmp_path, **PLAIN))


@pytest.mark.parametrize("location", ["01", 1, "alabama"])
@pytest.mark.parametrize("resaved", [False, True])
def test_one_location_of_a_hubs_file(hub, location, resaved):
    if resaved:
        (hub / "target.csv").write_text((hub / "target.csv").read_text().replace(",01,", ",1,"))
    data = read_region(definition(hub, **ENTRY, location=location))
    assert (data.location, data.population, list(weeks_of(data).values())) == ("01", 5_000_000, list(WAVE))
    assert {code: list(weeks_of(other).values()) for code, other in data.others.items()} == {
        code: list(COUNTS[code]) for code in ("39", "US")
    }


def test_a_location_that_is_late_shares_the_others_last_week(hub):
    rows = target_rows()
    rows[(rows["location"] != "39") | (rows["date"] < WEEKS[-1])].to_csv(hub / "target.csv", index=False)
    data = read_region(definition(hub, **ENTRY, location="39"))
    assert (str(data.counts.date_of(data.counts.last_day)), max(weeks_of(data))) == (WEEKS[-1], WEEKS[-2])


@pytest.mark.parametrize("form", ["own file", "csv", "long csv", "parquet"])
def test_a_vintage_holds_only_what_was_known(hub, form, monkeypatch):
    entry = ENTRY | {"location": "39", "vintages": "vintages.parquet"}
    if form != "own file":
        rows = vintage_rows((8, 10, 15)).rename(columns={"date": "target_end_date", "value": "observation"})
        rows = pd.concat([rows.assign(target="share", observation=0.25), *[rows.assign(target=TARGET)] * 2])
        if form == "parquet":
            rows.assign(as_of=pd.to_datetime(rows["as_of"]).dt.date).to_parquet(hub / "series", index=False)
        else:
            rows.to_csv(hub / "series", index=False)
        monkeypatch.setattr(long_table, "_LONG_BYTES", 0 if form == "long csv" else 10**7)
        entry |= {"file": "series", "vintages": None, "target": TARGET}
    settings = definition(hub, **entry)
    for day, week in ((WEEKS[8], 8), (WEEKS[9], 8), ("2023-12-20", 10)):
        known = RegionSeries.as_of(settings, day).known
        for data, counts in ((known, COUNTS["39"]), (known.others["US"], COUNTS["US"])):
            assert list(weeks_of(data).values()) == [*counts[:week], counts[week] // 2]
    assert list(weeks_of(read_region(settings)).values())[:15] == list(COUNTS["39"][:15])


def test_without_vintages_other_locations_are_cut_at_the_date_too(hub):
    known = RegionSeries.as_of(definition(hub, **ENTRY, location="39"), WEEKS[8]).known
    assert {max(weeks_of(data)) for data in (known, *known.others.values())} == {WEEKS[8]}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"population": 9}, "choose a `location` of column 'location', or set `locations: all`"),
        ({"location": "Ohoi"}, "no location 'Ohoi' .*Did you mean 'Ohio'"),
        ({"location": "39", "populations": None, "model": "seir"}, "no population of location 39"),
        ({"location": "39", "as_of": WEEKS[8]}, "no column 'as_of'"),
        ({"location": "39", "as_of": WEEKS[2], "vintages": "vintages.parquet"}, f"first is of {WEEKS[8]}"),
        ({"location": "39", "locations": "all"}, "not both"),
        ({"location": "39", "n": 1}, "only with `model: seir`"),
        ({"location": "39", "model": "seir", "disease": "rsv"}, "only with `model: renewal`"),
        ({"locations": "all", "populations": None, "model": "seir"}, "populations: give a table"),
        ({"locations": "every"}, "all, or a list"),
        ({"locations": [False]}, "in quotes"),
        ({"locations": ["39"], "without_locations": ["Ohio"]}, "leaves no location"),
    ],
)
def test_a_wrong_entry_for_a_hubs_file(hub, keys, message):
    with pytest.raises(InputError, match=message):
        read_region(definition(hub, **ENTRY | keys))


def test_locations_without_a_population_are_listed(hub):
    (hub / "locations.csv").write_text("location;population\n39;11.800.000\n")
    with pytest.raises(InputError, match=r"no population for \['01', 'US'\]"):
        campaign(hub, ENTRY | {"locations": "all"})
    planned = campaign(hub, ENTRY | {"locations": "all", "without_locations": ["01", "US"]})
    assert read_region(planned.batched["town_39"].definition).population == 11_800_000


@pytest.mark.parametrize(
    ("problems", "alone", "batched"),
    [(None, [], ["01", "39", "US"]), (["town_39"], ["39"], []), (["town", "town_US"], ["US"], ["01", "39"])],
)
def test_an_entry_stands_for_every_location(hub, problems, alone, batched):
    planned = campaign(hub, ENTRY | {"locations": "all"}, problems=problems)
    assert [[name[5:] for name in plans] for plans in (planned.problems, planned.batched)] == [alone, batched]
    assert (planned.problems | planned.batched)["town_39"].presentation["title"] == "Ohio"


def test_an_unknown_location_among_the_problems(hub):
    with pytest.raises(InputError, match="'town_40' is not a location of town"):
        campaign(hub, ENTRY | {"locations": "all"}, problems=["town_40"])


def test_one_location_is_loaded_in_python(hub, monkeypatch):
    monkeypatch.chdir(hub)
    problem = chainwright.load_problem(ENTRY | {"location": "Ohio"})
    assert problem.observations[0].values[-1] == COUNTS["39"][-1]
    with pytest.raises(InputError, match="several locations"):
        chainwright.load_problem(ENTRY | {"locations": "all"})


def test_the_files_of_flusight_as_they_are_saved(tmp_path, shared_data):
    folder = shared_data / "flusight"
    target = folder / "target-hospital-admissions_2025-07-05.csv"
    entry = {"file": str(target), "populations": str(folder / "locations.csv"), "locations": "all"}
    plans = campaign(tmp_path, ENTRY | entry).batched
    data = read_region(plans["town_25"].definition)
    rows = pd.read_csv(target, dtype={"location": str}).dropna()
    assert len(plans) == 53
    for code, own in {"25": data, **data.others}.items():
        assert weeks_of(own) == dict(rows[rows["location"] == code][["date", "value"]].to_numpy())
