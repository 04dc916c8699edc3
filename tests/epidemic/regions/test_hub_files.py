"""The other forms in which hubs keep their target data."""

from datetime import date

import numpy as np
import pandas as pd
import pytest
from support.hubs import COUNTS, TARGET, WAVE, WEEKS, target_rows, vintage_rows
from support.regions import campaign, definition

from chainwright.core.errors import InputError
from chainwright.epidemic.regions.counts import DailyCounts
from chainwright.epidemic.regions.data import read_region, reading_notes


def read(folder, file, **keys):
    return read_region(definition(folder, file=file, **{"counts": "weekly", **keys})).counts


def series(folder, cells, dates=WEEKS, **keys):
    pd.DataFrame({"week": dates[: len(cells)], "value": cells}).to_csv(folder / "a.csv", index=False)
    return read(folder, "a.csv", **keys)


@pytest.mark.parametrize(
    "cells", [WAVE / 8, [f"{value}%" for value in WAVE / 8], [f"{value} %" for value in WAVE / 8]]
)
def test_rates_and_percentages(tmp_path, cells):
    counts = series(tmp_path, cells)
    assert counts.is_rate and counts.reports.values.tolist() == list(WAVE / 8)


def test_values_settles_what_the_cells_do_not(tmp_path):
    assert not series(tmp_path, [f"{value:,}" for value in 100 * WAVE]).is_rate
    assert series(tmp_path, WAVE, values="rates").is_rate
    with pytest.raises(InputError, match="not a whole number"):
        series(tmp_path, WAVE / 8, values="counts")
    with pytest.raises(InputError, match="the paper's model needs counts"):
        series(tmp_path, WAVE / 8, model="seir", origin="2023-09-01", population=1000)


def test_the_scatter_of_a_rate_tells_what_one_case_adds_to_it():
    cases = np.random.default_rng(1).negative_binomial(40, 0.5, 4_000)  # the variance is twice the mean
    assert DailyCounts(date(2020, 1, 1), cases * 0.003, is_rate=True).unit == pytest.approx(0.003, rel=0.2)


@pytest.mark.parametrize("form", ["{}-W{:02}", "{}W{:02}", "{}-w{}"])
def test_an_iso_week_ends_on_its_sunday(tmp_path, form):
    weeks = [form.format(*week) for week in ((2020, 52), (2020, 53), (2021, 1), (2021, 2))]
    counts = series(tmp_path, WAVE[:4], weeks)
    assert [str(counts.date_of(day)) for day in counts.reports.last[[0, -1]]] == ["2020-12-27", "2021-01-17"]


def test_a_week_that_the_year_lacks_and_weeks_taken_for_days_are_refused(tmp_path):
    with pytest.raises(InputError, match=r"line 3: '2021-W53' .* is not an ISO week"):
        series(tmp_path, [1, 2], ["2021-W52", "2021-W53"])
    with pytest.raises(InputError, match="holds weeks; set `counts: weekly`"):
        series(tmp_path, [1, 2], ["2021-W51", "2021-W52"], counts="daily", population=100)


def test_a_suppressed_count_is_fitted_as_its_middle_and_never_scored(tmp_path):
    counts = series(tmp_path, ["<5", "< 10", "≤10", 12, 0])
    assert counts.reports.values.tolist() == [2, 5, 5, 12, 0]
    assert counts.on(counts.row_days()) == pytest.approx([np.nan] * 3 + [12, 0], nan_ok=True)
    assert any(note.startswith("suppressed") and WEEKS[2] in note for note in reading_notes(counts))
    with pytest.raises(InputError, match=r"line 2: '<0' .* is not a count"):
        series(tmp_path, ["<0", 1])


def test_oracle_output_repeats_each_count_and_has_categories_too(tmp_path):
    rows = target_rows()[["date", "location", "value"]].set_axis(
        ["target_end_date", "location", "oracle_value"], axis=1
    )
    parts = [rows.assign(output_type=kind, horizon=h) for kind in ("quantile", "sample") for h in (0, 1)]
    parts.append(rows.assign(output_type="pmf", output_type_id="stable", oracle_value=1))
    pd.concat(parts).assign(target=TARGET).to_parquet(tmp_path / "oracle-output.parquet")
    assert read(tmp_path, "oracle-output.parquet", location="39").reports.values.tolist() == list(
        COUNTS["39"]
    )


@pytest.mark.parametrize("by", [["as_of"], ["target", "as_of", "location"]])
def test_a_partitioned_folder_reads_as_one_file_does(tmp_path, by):
    rows = vintage_rows().assign(target=TARGET)
    rows.to_parquet(tmp_path / "whole.parquet")
    rows.to_parquet(tmp_path / "time-series", partition_cols=by)
    (tmp_path / "time-series/README.md").write_text("About these files")
    for keys in ({}, {"as_of": WEEKS[9]}):
        whole, parts = (
            read(tmp_path, file, location="01", target=TARGET, **keys)
            for file in ("whole.parquet", "time-series")
        )
        np.testing.assert_array_equal(parts.values, whole.values)


def test_a_fault_in_a_folder_names_its_file(tmp_path):
    def write(day, text):
        (tmp_path / f"series/as_of={day}").mkdir(parents=True, exist_ok=True)
        (tmp_path / f"series/as_of={day}/part.csv").write_text(text)

    write(WEEKS[0], f"date,value\n{WEEKS[0]},3\n")
    write(WEEKS[1], f"value,date\n4,{WEEKS[0]}\nmany,{WEEKS[1]}\n")
    with pytest.raises(InputError, match=f"as_of={WEEKS[1]}/part.csv, line 3: 'many'"):
        read(tmp_path, "series")
    write(WEEKS[1], f"date,deaths\n{WEEKS[0]},3\n")
    with pytest.raises(InputError, match="has the columns date, deaths, as_of, and the files before"):
        read(tmp_path, "series")


def test_a_vintage_that_is_dated_by_its_release(tmp_path):
    rows = vintage_rows(weeks=(8, 9))
    rows.assign(as_of=pd.to_datetime(rows["as_of"]) + pd.Timedelta(days=4)).to_csv(
        tmp_path / "a.csv", index=False
    )
    released, early = (read(tmp_path, "a.csv", location="01", as_of=day) for day in ("2023-12-13", WEEKS[9]))
    assert [str(one.date_of(one.last_day)) for one in (released, early)] == [WEEKS[9], WEEKS[8]]
    assert ["came out on 2023-12-13" in " ".join(one.notes) for one in (released, early)] == [False, True]


def test_all_passes_over_a_location_that_ended_long_before_the_dates_that_are_asked_for(tmp_path):
    old = pd.DataFrame({"date": ["2022-01-01", "2022-01-08"], "location": "72", "value": 3})
    pd.concat([target_rows(), old]).to_csv(tmp_path / "a.csv", index=False)
    entry = {"file": "a.csv", "counts": "weekly", "locations": "all"}
    planned = campaign(tmp_path, entry)
    assert "town_72" not in planned.batched and "leaves out 72" in planned.notices[0]
    assert "town_72" in campaign(tmp_path, entry, backtest={"dates": ["2022-01-08"]}).batched
