from datetime import datetime, timedelta

import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.regions import ORIGIN, definition, write_counts

from chainwright.core.errors import InputError
from chainwright.epidemic.build import build_region
from chainwright.epidemic.regions.data import read_region
from chainwright.epidemic.regions.problem import fitted_counts

DAILY = [0, 3, 1, 40, 31, 250, 190, 800, 1200, 1100, 2500, 1900, 3100, 12000, 2800, 2100]
TOTALS = np.cumsum([0, *DAILY])


def counts_of(path, **entry):
    settings = definition(path.parent, **{"file": path.name, "population": 10**6, **entry})
    return fitted_counts(settings, read_region(settings))


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("counts")


@given(
    order=st.permutations(range(len(TOTALS))),
    cumulative=st.booleans(),
    separator=st.sampled_from(";\t|"),
    group=st.sampled_from(["", ",", ".", " ", "'"]),
    spelling=st.sampled_from(["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%y", "%d %B %Y"]),
    encoding=st.sampled_from(["utf-8-sig", "utf-16", "cp1252"]),
    header=st.sampled_from([("date", "cases"), ("DATE", "Cases"), ("Datum", "Fälle")]),
)
def test_any_way_of_saving_gives_the_same_counts(
    folder, order, cumulative, separator, group, spelling, encoding, header
):
    values = TOTALS if cumulative else DAILY
    rows = [
        ((ORIGIN + timedelta(day)).strftime(spelling), f"{values[day]:,}".replace(",", group))
        for day in order
        if day < len(values)
    ]
    text = "Fälle je Tag\r\n\r\n" + "\r\n".join(map(separator.join, [header, *rows]))
    (folder / "saved.csv").write_bytes(text.encode(encoding))
    assert (
        counts_of(folder / "saved.csv", counts="cumulative" if cumulative else "daily").values.tolist()
        == DAILY
    )


@pytest.mark.parametrize(
    ("encoding", "header", "spelling", "keys"),
    [
        ("cp932", "日付,死亡,陽性者数", "%Y/%m/%d", {"count_column": "陽性者数"}),
        ("gbk", "date,deaths,cases", "%Y年%m月%d日", {}),
        ("cp1251", "Дата,Смерти,Случаи", "%d.%m.%Y", {"count_column": "случаи"}),
    ],
)
def test_another_code_page_is_asked_for_and_then_read(tmp_path, encoding, header, spelling, keys):
    rows = [f"{(ORIGIN + timedelta(day)).strftime(spelling)},0,{n}" for day, n in enumerate(DAILY)]
    (tmp_path / "a.csv").write_bytes("\n".join([header, *rows]).encode(encoding))
    with pytest.raises(InputError, match=r"a\.csv, line \d: .*not UTF-8.*`encoding`"):
        counts_of(tmp_path / "a.csv", **keys)
    assert counts_of(tmp_path / "a.csv", encoding=encoding, **keys).values.tolist() == DAILY


@pytest.mark.parametrize(("encoding", "header"), [("utf-8", "date,Fälle"), ("cp1252", "# Köln\ndate,cases")])
def test_the_encoding_is_not_blamed_for_another_fault(tmp_path, encoding, header):
    (tmp_path / "a.csv").write_bytes(f"{header}\n2020-01-21,many\n".encode(encoding))
    with pytest.raises(InputError, match=r"is not a number$"):
        counts_of(tmp_path / "a.csv")


@pytest.mark.parametrize("name", ["ansii", "hex"])
def test_an_unknown_encoding_is_refused(tmp_path, name):
    with pytest.raises(InputError, match="is not a text encoding"):
        counts_of(write_counts(tmp_path / "a.csv", DAILY), encoding=name)


def test_a_definition_stored_without_an_encoding_is_read(tmp_path):
    settings = definition(tmp_path, file=write_counts(tmp_path / "a.csv", DAILY).name, population=10**6)
    del settings["counts"]["encoding"]
    assert fitted_counts(settings, read_region(settings)).values.tolist() == DAILY


def test_a_workbook_and_an_exp_file(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Reported", "deaths", "New cases"])
    for day, count in enumerate(DAILY):
        book.active.append([datetime(2020, 1, 21) + timedelta(day), 0, count])
    book.save(tmp_path / "a.xlsx")
    (tmp_path / "a.exp").write_text(
        "#time x_Cum\n" + "".join(f"{day} {n}.0\n" for day, n in enumerate(DAILY))
    )
    assert (
        counts_of(tmp_path / "a.xlsx").values.tolist()
        == counts_of(tmp_path / "a.exp").values.tolist()
        == DAILY
    )


@pytest.mark.parametrize(
    ("kind", "values", "missing", "sums"),
    [("daily", DAILY, [6], []), ("cumulative", TOTALS, [5, 6], [(5, 6, 440)])],
)
def test_a_missing_day_is_missing_and_not_zero(tmp_path, kind, values, missing, sums):
    path = write_counts(tmp_path / "a.csv", values)
    path.write_text("".join(line for line in path.read_text().splitlines(True) if "01-27" not in line))
    expected = np.array(DAILY, dtype=float)
    expected[missing] = np.nan
    counts = counts_of(path, counts=kind)
    np.testing.assert_array_equal(counts.regular, expected)
    assert [report for report in zip(*counts.reports, strict=True) if report[0] < report[1]] == sums


def test_corrections_are_listed_and_add_nothing_to_the_likelihood(tmp_path):
    problems = []
    for value in (-21, np.nan):
        write_counts(tmp_path / "a.csv", [*DAILY, value, 900])
        problems.append(build_region("town", definition(tmp_path, file="a.csv", population=10**6, n=0)))
    assert "negative corrections left out of the likelihood: 2020-02-06 (-21)" in problems[0].notes
    assert "days with no count: 2020-02-06" in problems[1].notes
    first, second = (problem.log_likelihood([0.1, 10, 3, 1, 0.5, 0.5, 5]) for problem in problems)
    assert np.isfinite(first) and first == second


def test_start_and_end_keep_the_calendar(tmp_path):
    counts = counts_of(write_counts(tmp_path / "a.csv", DAILY), start="2020-01-24", end="2020-01-30")
    np.testing.assert_array_equal(counts.values, [np.nan] * 3 + DAILY[3:10])


def test_another_origin_moves_day_zero(tmp_path):
    path = write_counts(tmp_path / "a.csv", DAILY, first_day=366)
    with pytest.raises(InputError, match="367 days after the origin; set `origin`"):
        counts_of(path)
    assert counts_of(path, origin="2021-01-21").values.tolist() == DAILY


WEEKLY = np.outer([5, 40, 30, 80, 60, 90], [0, 0, 0, 0, 0, 0, 1]).ravel()


@pytest.mark.parametrize(
    ("values", "entry", "message"),
    [
        (TOTALS, {}, "looks cumulative and not daily"),
        (TOTALS[:7], {}, "looks cumulative and not daily"),
        ([*TOTALS[:8], 0, *TOTALS[9:]], {}, "looks cumulative and not daily"),
        (DAILY, {"counts": "cumulative"}, "not cumulative; set `counts: daily`"),
        (WEEKLY, {}, "weekly"),
        (np.cumsum(WEEKLY), {"counts": "cumulative"}, "weekly"),
        (DAILY, {"population": 1000}, "more cases"),
        (DAILY, {"end": "2020-03-01"}, "only until 2020-02-05"),
        (DAILY, {"end": "2020-01-24"}, "3 days with cases"),
        (DAILY, {"origin": "2020-06-01"}, "no count on or after the origin"),
        (DAILY, {"count_column": "case"}, "Did you mean 'cases'"),
    ],
)
def test_counts_that_are_not_as_declared(tmp_path, values, entry, message):
    with pytest.raises(InputError, match=message):
        counts_of(write_counts(tmp_path / "a.csv", values), **entry)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            "date,cases\n2020-03-01,1\n2020-03-02,2\n1 Mar 2020,3\n",
            "line 4: duplicate day: 2020-03-01 is on line 2",
        ),
        ("date,cases\n2020-03-01,9\n2020-03-08,2\n2020-03-15,3\n", "weekly"),
        ("date,cases\n2020-03-01,9\n2020-04-01,2\n2020-05-01,3\n", "not daily"),
        ("date,cases\n01/03/2020,9\n02/03/2020,2\n", "ambiguous"),
        ("date,cases\n2020-03-01,2.5\n", "not a whole number"),
        ("date,cases\n43891,2\n", "too large for a day number"),
        ("date,a,b\n2020-03-01,1,2\n", "Set `count_column`"),
        ("date\n2020-03-01\n", "no column of counts"),
        ("date,cases\n2020-03-01,1\n2220-03-01,1\n", "the limit is 5,000"),
    ],
)
def test_bad_files_name_the_cause(tmp_path, text, message):
    (tmp_path / "a.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        counts_of(tmp_path / "a.csv")


def test_a_short_rise_is_daily_if_its_column_says_so(tmp_path):
    rise = [1, 2, 4, 7, 12, 20]
    assert counts_of(write_counts(tmp_path / "a.csv", rise, header="date,new_cases")).values.tolist() == rise
