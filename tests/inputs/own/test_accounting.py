"""Every column is used, shown to be harmless, or refused with the setting that settles it."""

import numpy as np
import pandas as pd
import pytest
from support.entries import build_entry, measurements, observing
from support.records import DECAY, SIZED, close, dosed, expected

from chainwright.core.errors import InputError
from chainwright.inputs.config.layers import merge

ONE = "ID,time,A\n1,2,1\n"
TWO = "ID,time,A\n1,2,1\n2,2,1\n"
TWICE = "ID,TIME,AMT,DV,{}\n1,0,10,.,{}\n1,2,10,.,{}\n1,4,.,1,.\n"
BOTH = [10 / np.e + 10 / np.e**2]


def apart(data, doses, **keys):
    return {"data": data, "doses": {"data": doses}} | keys


@pytest.mark.parametrize(
    ("keys", "message", "settling", "known"),
    [
        ({"data": TWICE.format("FORM", 1, 2)}, "'FORM'.*between doses", {"ignore": ["FORM"]}, BOTH),
        ({"data": TWICE.format("F1", 0.5, 0.5)}, "a bioavailability",
         {"doses": {"factor": "F1"}}, [BOTH[0] / 2]),
        ({"data": "time,A,wt\n2,1,140\n", "model": SIZED, "doses": None, "set": {"A": 10}}, "the model's WT",
         {"conditions": ["WT"]}, [10 / np.e**2]),
        ({"data": TWICE.format("k", 1, 2)}, "like the model's k", {"ignore": ["k"]}, BOTH),
        (apart(TWO, "ID,time,amount\n1,0,10\n7,0,10\n"), "7 has doses and no measurements, and 2",
         {"doses": {"untreated": [2]}}, [10 / np.e, 0]),
        (apart(ONE, "ID,time,amount,pump (min)\n1,0,10,60\n", time_unit="h"), "how the doses were given",
         {"doses": {"columns": {"duration": "pump"}}}, [20 * (np.exp(-0.5) - np.exp(-1))]),
        (apart("ID,time (min),A\n1,120,1\n", "ID,time,amount\n1,60,10\n", time_unit="h"), "has no unit",
         {"units": {"time": "min"}}, [10 * np.exp(-0.5)]),
        (apart("time (m),A\n120,1\n", "time,amount\n0,10\n", time_unit="h"), "'m' is no unit",
         {"units": {"time": "min"}}, [10 / np.e]),
        (apart("ID,arm,time,A\n1,x,1,1\n1,y,4,1\n", "ID,arm,time,amount\n1,x,0,10\n1,y,2,10\n"),
         "'arm' is in both", {"ignore": ["arm"]}, [10 * np.exp(-0.5), *BOTH]),
        (apart("ID,time,A\n1,4,1\n1,2,1\n", "ID,time,amount\n1,0,10\n1,0,10\n"), "a second dose at time 0",
         {"time_runs_back": "sort"}, [20 / np.e, 20 / np.e**2]),
        (apart("ID,time,A\na,2,1\nA,2,1\n", "ID,time,amount\na,0,10\nA,0,20\n"), "differ only in case",
         {"subject": ["ID"]}, [20 / np.e, 10 / np.e]),
        (apart("Tier,time,A\nx,2,1\ny,2,1\n", "Nummer,time,amount\n1,0,10\n2,1,10\n"),
         "'Nummer'.*between doses", {"ignore": ["Nummer", "Tier"]}, [10 / np.e + 10 * np.exp(-0.5)] * 2),
        ({"data": "ID,TIME,AMT,DV\n1,0,10,.\n1,4,.,1\n1,2,.,1\n"}, "from 4 to 2", {"time_runs_back": "sort"},
         [10 / np.e, 10 / np.e**2]),
        (apart("ID,time,A\n1,1,1\n1,2,1\n1,1,1\n1,2,1\n", "ID,time,amount\n1,0,10\n1,24,10\n"),
         "count from the last dose", {"time_runs_back": "sort"}, 2 * [10 / np.e, 10 * np.exp(-0.5)]),
        ({"data": "No,TIME,AMT,DV\n1,0,10,.\n2,0,20,.\n1,2,.,1\n2,2,.,1\n"}, "'No'.*between doses",
         {"subject": ["No"]}, [10 / np.e, 20 / np.e]),
        ({"data": "Tier,TIME,AMT,DV\n1,0,10,.\n1,2,.,1\n2,3,.,1\n"}, "that no dose has",
         {"subject": ["Tier"]}, [10 / np.e, 0]),
        ({"data": TWICE.format("Weight", 140, 140), "model": SIZED}, "like the model's WT",
         {"set": {"WT": "Weight"}}, [10 / np.e**2 + 10 / np.e**4]),
        ({"data": "ID,TIME,AMT,DV,WT\n1,0,10,0,140\n1,1,0,1,0\n1,2,0,1,0\n", "model": SIZED}, "0 elsewhere",
         {"missing": {"WT": [0]}}, [10 / np.e, 10 / np.e**2]),
        (apart(ONE, "time,amount,duration (min)\n0,10,60\n"), "the times have none", {"time_unit": "h"},
         [20 * (np.exp(-0.5) - np.exp(-1))]),
        (apart(ONE, "time,amount,stop\n1,10,2\n"), "how the doses were given",
         {"doses": {"columns": {"end": "stop"}}}, [20 * (1 - np.exp(-0.5))]),
        (apart("ID,day,time,A\n1,1,2,1\n1,4,4,1\n", "time,amount\n0,10\n", time_unit="h"), "hours of the day",
         {"ignore": ["day"]}, [10 / np.e, 10 / np.e**2]),
        (apart("time,AMT,A\n1,5,\n2,,1\n", "time,amount\n0,10\n"), "seems to hold doses", {"ignore": ["AMT"]},
         [10 * np.exp(-0.5), 10 / np.e]),
        (apart("medium,time,A\nx,2,1\ny,2,1\nx,4,1\ny,4,1\n", "time,amount\n0,10\n"), "'medium'.*tells apart",
         observing(where={"medium": "x"}), [10 / np.e, 10 / np.e**2]),
        (apart("rep,time,A\n1,2,1\n2,2,3\nmean,2,2\n", "time,amount\n0,10\n"), "as summaries",
         observing(where={"rep": [1, 2]}), [10 / np.e] * 2),
        (apart("time,A,AU\n2,1,mg/L\n4,1,ng/mL\n", "time,amount\n0,10\n"), "different units",
         observing(where={"AU": "mg/L"}), [10 / np.e]),
        *((apart(ONE, f"time,amount,{name}\n0,10,1\n", time_unit="h"), f"'{name}'.*may say how they were",
           {"doses": {"columns": {"duration": name}}}, [20 * (np.exp(-0.5) - np.exp(-1))])
          for name in ("over", "pump time", "hours")),
        ({"data": "ID,TIME,AMT,DV,over\n1,0,10,.,1\n1,2,0,1,0\n"}, "'over'.*may say how",
         {"doses": {"columns": {"duration": "over"}}}, [20 * (np.exp(-0.5) - np.exp(-1))]),
        *((apart(ONE, f"time,amount,how\n0,10,{cell}\n"), "'how'.*may say how", {"ignore": ["how"]},
           [10 / np.e]) for cell in ("30 min", "IV infusion", "q12h")),
        (apart("time,A,,,SD\n2,3,9,6,9\n", "time,amount\n0,10\n"), "column 4 has no heading",
         {"ignore": ["column 4"]}, [10 / np.e] * 2),
        (apart("time,A_r1,A_r2,,S.D.\n2,3,9,5,7\n", "time,amount\n0,10\n"), "column 4 has no heading",
         {"ignore": ["column 4"]}, [10 / np.e] * 2),
        (apart("time,A,,SD\n2,7,7.5,0.71\n2,8,,\n", "time,amount\n0,10\n"), "column 3 has no heading",
         {"ignore": ["column 3"]}, [10 / np.e] * 2),
        (apart("time,A\n44256.5,1\n", "time,amount\n44256.25,10\n", time_unit="h"), "2021-03-01 06:00",
         {"units": {"time": "h"}}, [10 * np.exp(-0.125)]),
    ],
)  # fmt: skip
def test_a_refusal_names_the_setting_that_gives_the_right_value(tmp_path, keys, message, settling, known):
    keys = merge({"model": DECAY, "doses": {"into": "A"}}, keys)
    with pytest.raises(InputError, match=message) as refusal:
        build_entry(tmp_path, **keys)
    setting = "where" if "observations" in settling else next(iter(settling.get("doses", settling)))
    assert f"{setting}:" in str(refusal.value)
    assert sorted(expected(build_entry(tmp_path, **merge(keys, settling)))) == close(sorted(known))


@pytest.mark.parametrize(
    "keys",
    [
        *({"data": TWICE.format(*cells)} for cells in [
            ("AGE", 40, 41), ("VISIT", 1, 2), ("comment", "ok", "late"), ("DOSE", 10, 10), ("TAD", 0, 2),
            ("CRCL", 90, 85), ("ALAG1", 0, 0), ("DAY", 1, 2), ("II", 2, 2), ("OCC", 1, 2),
            ("ROUTE", "iv", "iv"),
        ]),
        {"data": "ID,TIME,AMT,DV\n1,4,.,1\n1,0,10,.\n1,2,10,.\n"},
        {"data": "ID,TIME,AMT,DV\n1,0,10,.\n1,2,10,.\n1,4,.,1\n2,0,10,.\n"},
        apart("ID,SEX,time,A\n1,F,4,1\n", "ID,SEX,lot,time,amount\n1,F,a,2,10\n01,,b,0,10\n9,M,a,0,5\n"),
        apart("mouse,time,A\nm1,4,1\n", "time,amount,frequency\n0,10,twice\n2,10,twice\n"),
        *(apart("time,A\n4,1\n", f"time,amount,{name}\n0,10,{cell}\n2,10,{cell}\n") for name, cell in [
            ("FED", 1), ("temperature", 37), ("day", 1), ("spare", 0), ("vehicle", "saline"), ("how", "BID"),
            ("freezer", 4),
        ]),
        apart("pH,time,A\n7,4,1\n", "pH,time,amount\n7,0,10\n7,2,10\n"),
        {"data": "ID,TIME,AMT,DV,pH\n1,0,10,.,7\n1,2,10,.,7\n1,4,.,1,7\n"},
        apart("time,A\n44260,1\n", "time,amount\n44256,10\n44258,10\n", time_unit="d"),
    ],
    ids=lambda keys: keys["data"][:30],
)  # fmt: skip
def test_what_is_harmless_causes_no_fuss(tmp_path, keys):
    assert expected(build_entry(tmp_path, **merge({"model": DECAY, "doses": {"into": "A"}}, keys))) == close(
        BOTH
    )


@pytest.mark.parametrize(
    "table",
    [
        "ID,SEX,APGAR,time,A\n1,F,7,1,7\n2,M,9,1,8\n1,F,7,2,5\n2,M,9,2,6\n",
        "time,A,B,OD,A_SD\n1,7,1,0.1,1\n1,8,2,0.2,2\n2,5,1,0.3,1\n2,6,2,0.5,2\n",
        "time,A,,\n,Rep 1,Rep 2,Mean\n1,7,8,7.5\n2,5,6,5.5\n",
        "time,A (mg/L) (mean),A rep1 (mg/L),A rep2 (mg/L)\n1,7.5,7,8\n2,5.5,5,6\n",
        "time,A,,,\n,1,2,Median,± S.E.M.\n1,7,8,7.5,1\n2,5,6,5.5,1\n",
        {"time": np.array([1, 1, 2, 2]), "A": pd.Series([7, 8, 5, 6])},
    ],
    ids=lambda table: str(table)[:30],
)
def test_replicates_beside_summaries_and_other_columns(tmp_path, table):
    assert measurements(build_entry(tmp_path, table)) == [(1, 7), (1, 8), (2, 5), (2, 6)]


@pytest.mark.parametrize(
    "spread", ["S.D.", "± SD", "+/- s.d.", "St. Dev.", "SD (mg/L)", "Std Error", "95% CI"]
)
def test_a_spread_is_no_replicate(tmp_path, spread):
    assert measurements(build_entry(tmp_path, f"time,A,\n,Mean,{spread}\n1,7,1\n2,5,1\n")) == [(1, 7), (2, 5)]


@pytest.mark.parametrize(
    ("table", "count"),
    [
        ("time,A,,,SD\n1,7.1,8.6,7.85,1.06\n2,5.2,6.9,6.05,1.2\n", 2),
        ("time,A,,,\n1,7.1,8.6,7.85,1.06\n2,5.2,6.9,6.05,1.2\n", 2),
        ("time,A,,,\n,1,2,,SD\n1,7.1,8.6,7.85,1.06\n2,5.2,6.9,6.05,1.2\n", 2),
        ("time;A rep1;A rep2;;± SEM\n1;7,1;8,6;7,85;0,75\n2;5,2;6,9;6,05;0,85\n", 2),
        ("time,A,,,SD\n1,7.1,8.6,9.3,0.5\n2,5.2,6.9,6.05,0.5\n", 3),
        ("time,A_r1,A_r2,,SD\n1,7.1,8.6,9.3,1.12\n2,5.2,6.9,4.1,1.41\n", 3),
    ],
)
def test_a_mean_without_a_heading_is_told_by_its_numbers(tmp_path, table, count):
    problem = build_entry(tmp_path, table)
    assert len(measurements(problem)) == 2 * count and (1, 8.6) in measurements(problem)
    assert ("column 4 has no heading" in " ".join(problem.notes)) == (count == 2)


def test_a_mean_is_told_though_a_replicate_was_struck_out_afterwards(tmp_path):
    rows = [
        "1,7.1,8.6,,8.33,1.12",
        "2,5.2,6.9,4.1,5.4,1.41",
        "4,2.2,3.9,3.1,3.07,0.85",
        "8,1.2,0.4,0.9,0.83,0.4",
    ]
    assert len(measurements(build_entry(tmp_path, "\n".join(["time,A,,,,SD", *rows])))) == 11


def test_serial_dates_under_a_plain_heading_need_an_origin(tmp_path):
    table = "time,A\n44256.5,7\n44257,5\n"
    for keys in ({}, {"time_unit": "d"}, {"time_unit": "h", "start": 44256}):
        with pytest.raises(InputError, match=r"may be a spreadsheet's dates.*`origin`"):
            build_entry(tmp_path, table, **keys)
    dated = build_entry(tmp_path, table, origin="2021-03-01", time_unit="h")
    assert measurements(dated) == [(12, 7), (24, 5)]
    assert measurements(build_entry(tmp_path, table, start=44256)) == [(44256.5, 7), (44257, 5)]
    assert measurements(build_entry(tmp_path, "time,A\n21600,7\n23400,5\n")) == [(21600, 7), (23400, 5)]


def test_an_unknown_column_beside_a_mean_is_refused(tmp_path):
    with pytest.raises(InputError, match="not replicates"):
        build_entry(tmp_path, "time,A,\n,Mean,Streuung\n1,7,1\n2,5,1\n")


@pytest.mark.parametrize(
    ("heading", "cell"),
    [
        *[("time_min", 90), ("TimeMin", 90), ("time (µs)", 5.4e9), ("time (us)", 5.4e9), ("Time in s", 5400)],
        *[("time (years)", 1.5 / 8766), ("time [days post infection]", 0.0625), ("time (nominal)", 1.5)],
        *[("time (10 min)", 9), ("time,time unit", "90,min")],
    ],
)
def test_units_of_time_are_converted(tmp_path, heading, cell):
    ((time, _),) = measurements(build_entry(tmp_path, f"{heading},A\n{cell},7\n", time_unit="h"))
    assert time == pytest.approx(1.5)


def test_a_models_declared_units(tmp_path):
    model = "unit time_unit = 60 second\nunit per_min = 1 / time_unit\n" + DECAY + "k has per_min"
    problem = build_entry(tmp_path, "Time (h),A\n2,7\n", model)
    assert (measurements(problem), problem.units["time"]) == ([(120, 7)], "min")
    assert {"The model declares its time in min.", "The model declares k in 1/min."} <= set(problem.notes)
    overruled = build_entry(tmp_path, "Time (h),A\n2,7\n", model, time_unit="h")
    assert measurements(overruled) == [(2, 7)] and "overrules" in " ".join(overruled.notes)


def test_a_printed_problem_says_what_was_read(tmp_path):
    printed = str(dosed(tmp_path, TWICE.format("AGE", 40, 40)))
    assert all(words in printed for words in ("A: 1 measurement", "2 doses into A", "columns not used: AGE"))
