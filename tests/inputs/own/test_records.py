"""Real studies' records: each is read as it was meant, or refused with the setting that settles it."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml
from scipy.stats import norm
from support.entries import ENGINES, build_entry, measurements, observing

from chainwright.analysis.answers.comparison import matching_rows
from chainwright.core.errors import InputError
from chainwright.inputs.config.layers import merge
from chainwright.inputs.own.build import build_own
from chainwright.store.problem_file import read_problem, write_problem

CASES = Path(__file__).parents[2] / "fixtures" / "records"
SETTLED = {
    "dose_units_by_row": {"doses": {"unit": "mg"}},
    "id_used_again": {"time_runs_back": "reset"},
    "ii_no_addl": {"doses": {"columns": {"count": "doses"}}},
    "lag_column": {"doses": {"lag": "ALAG1"}},
    "minus99": {"missing": [-99]},
    "two_routes_by_adm": {"doses": {"into": {"1": "Gut", "2": "Blood"}}},
}
DECAY = "A -> ; k * A\nA = 0; k = 0.3\n"
SIZED = "A -> ; k * WT / 70 * A\nA = 0; k = 0.3; WT = 70\n"
both_engines = pytest.mark.parametrize("engine", ENGINES)


def case(name, entry=None, changes=None):
    config = yaml.safe_load((CASES / name / "config.yaml").read_text())
    return build_own(name, {"problem": merge(config["models"][entry or name], changes or {}), "seed": 1})


def dosed(folder, data, model=DECAY, doses=None, **keys):
    return build_entry(folder, data, model, doses={"into": "A"} | (doses or {}), **keys)


def expected(problem, theta=(0.5,), engine="auto"):
    return problem.predict([theta], engine).expected[0].tolist()


def close(values):
    return pytest.approx(list(values), rel=3e-4, abs=1e-6)


@pytest.mark.parametrize("name", sorted(folder.name for folder in CASES.iterdir()))
def test_small_studies_with_known_likelihoods(monkeypatch, name):
    monkeypatch.chdir(CASES / name)
    known, changes = json.loads(Path("expected.json").read_text()), SETTLED.get(name)
    if changes:
        (setting,) = changes.get("doses", changes)
        with pytest.raises(InputError, match=rf"`(doses: {{)?{setting}\b"):
            case(name)
    problem = case(name, changes=changes)
    if "refused" in known:  # its dose into the blood adds to what is left of that by mouth
        times = problem.observations[0].times
        oral = 5 * 1.1 / 0.95 * (np.exp(-0.15 * times) - np.exp(-1.1 * times))
        assert expected(problem, [0.15]) == close(oral + 5 * np.exp(-0.15 * (times - 12)) * (times > 12))
    else:
        assert problem.log_likelihood(known["at"])[0] == pytest.approx(known["log_likelihood"], abs=1e-3)


def test_a_sample_after_a_dose_keeps_its_time(monkeypatch):
    monkeypatch.chdir(CASES / (name := "compare_sample_after_dose"))
    problems = {entry: case(name, entry) for entry in (name, "rival")}
    assert [time for time, _ in measurements(problems[name], "conc")] == [0, 2, 6, 12]
    assert len(matching_rows(problems)) == 2


@pytest.mark.parametrize("fitted", [False, True])
def test_nonmems_own_subjects(tmp_path, shared_data, fitted):
    """With `fitted`, events deliver the doses."""
    records = pd.read_csv(shared_data / "populations" / "as-published" / "nmtest.csv")
    late = records[(records.ss > 0) & (records.lagt >= records.ii)].id.unique()
    model = "depot -> central; 1.5 * depot\ncentral -> ; k * central\ndepot = 0; central = 0; k = 1; one = 1"
    doses = {"into": {"1": "depot", "2": "central"}, "factor": {"central": "bioav"}, "rate": "rat2"}
    doses |= {"lag": {"central": "one * lagt" if fitted else "lagt"}, "duration": "dur2"}
    keys = {"doses": doses, **observing("cp", formula="1000 * central / 20")}
    problem = build_entry(tmp_path, records[~records.id.isin(late)], model, **keys)
    predicted = problem.predict([1.1 / 20]).expected[0]
    highest = records.groupby("id").cp.max()
    for series, rows in zip(problem.observations, problem.row_slices, strict=True):
        subject = int(series.experiment.split(",")[0].removeprefix("ID="))
        assert np.abs(predicted[rows] - series.values).max() < 1e-3 * highest[subject], subject
    assert len(predicted) == (records[~records.id.isin(late)].evid == 0).sum() and len(late) == 7
    for subject in late:
        with pytest.raises(InputError, match=r"steady state \(SS\) needs a lag below its interval"):
            build_entry(tmp_path, records[records.id == subject], model, **keys)


def test_published_tables_load_as_they_are(tmp_path, shared_data):
    def load(name):
        text = (shared_data / "populations" / "as-published" / name).read_text()
        return dosed(tmp_path, text, parameters={"k": {"uniform": [0, 2], "per": "ID"}})

    assert len(load("pheno_sd.csv").experiments) == 59
    crossover = load("mavoglurant.csv")
    assert (len(crossover.parameter_names), len(crossover.experiments)) == (120, 198)
    with pytest.raises(InputError, match="rxode2's old code for a dose into compartment 1"):
        load("theo_sd.csv")


@both_engines
def test_the_order_of_the_records_of_one_time_after_storing(tmp_path, engine):
    table = "time,amount,A\n1,,1\n1,10,\n1,,1\n1,5,\n1,,1\n2,,1\n"
    write_problem(dosed(tmp_path, table), tmp_path / "p")
    problem = read_problem(tmp_path / "p")
    assert expected(problem, engine=engine) == close([0, 10, 15, 15 * np.exp(-0.5)])
    assert [time for time, _ in measurements(problem)] == [1, 1, 1, 2]


@both_engines
def test_emptying_a_compartment(tmp_path, engine):
    rows = ["0,8,1,1,.", "2,.,-2,0,1", "2,.,2,2,.", "4,.,2,0,1", "4,.,-2,2,.", "5,.,2,2,.", "6,.,2,0,1"]
    table = "\n".join(["TIME,AMT,CMT,EVID,DV", *rows, "7,.,-1,2,.", "9,.,2,0,1"])
    model = "A -> U; k * A\nA = 0; U = 0; k = 1"
    problem = dosed(tmp_path, table, model, {"into": {"1": "A", "2": "U"}}, **observing("U"))
    left = 8 * np.exp(-0.5 * np.arange(8))
    assert expected(problem, engine=engine) == close(left[[0, 2, 5, 5]] - left[[2, 4, 6, 7]])


@both_engines
@pytest.mark.parametrize(("carry", "exposure"), [("forward", 2 * 1 + 2 * 2), ("backward", 2 * 2 + 2 * 0.5)])
def test_a_covariate_is_carried_as_told_and_constants_follow_it(tmp_path, engine, carry, exposure):
    table = "ID,TIME,AMT,DV,wt\n1,0,10,.,70\n1,2,.,1,140\n1,2,10,.,140\n1,4,.,1,35\n"
    model = "compartment V = WT / 70\nspecies A in V = 0\nA -> ; k * c * A * V\nc = WT / 70; k = 1; WT = 70"
    problem = dosed(tmp_path, table, model, carry=carry)
    first = 2 * (1 if carry == "forward" else 2)
    amounts = 10 * np.exp(-0.5 * first), 10 * np.exp(-0.5 * exposure) + 10 * np.exp(-0.5 * (exposure - first))
    assert expected(problem, engine=engine) == close([amounts[0] / 2, amounts[1] / 0.5])
    assert any("changes within a subject" in note and "NONMEM" in note for note in problem.notes)


def test_a_covariate_from_a_row_that_is_not_measured(tmp_path):
    table = "ID,time,observable,value,WT\n1,0,B,1,35\n1,2,A,1,\n2,2,A,1,\n2,3,B,1,140\n"
    problem = build_entry(tmp_path, table, SIZED.replace("A = 0", "A = 1"))
    assert expected(problem) == close(np.exp([-0.5, -2]))


@both_engines
def test_each_dose_has_its_own_columns_beside_fitted_parameters(tmp_path, engine):
    table = "ID,TIME,AMT,DUR,DV,FED\n1,0,10,0,.,0\n1,0,10,0,.,1\n1,1,8,2,.,1\n1,2,.,.,1,0\n1,4,.,.,1,0\n"
    model = DECAY + "F := 1 - b * FED; b = 0; FED = 0"
    problem = dosed(tmp_path, table, model, {"factor": "F"}, parameters={"b": [0, 1], "k": [0, 1]})
    infused = 0.75 * 8 * np.array([1 - np.exp(-0.5), (1 - np.exp(-1)) * np.exp(-0.5)])
    assert expected(problem, (0.25, 0.5), engine) == close(17.5 * np.exp([-1, -2]) + infused)


@both_engines
def test_a_rate_from_the_model_and_lags_longer_than_the_interval(tmp_path, engine):
    table = "TIME,AMT,RATE,II,ADDL,DV\n0,10,-1,1,2,.\n3,.,.,.,.,1\n9,.,.,.,.,1\n"
    parameters = {name: [0, 9] for name in ("F", "R", "k", "tlag")}
    problem = dosed(tmp_path, table, doses={"factor": "F", "rate": "R", "lag": "tlag"}, parameters=parameters)
    known = [8 * (1 - np.exp(-0.25)), sum(8 * (1 - np.exp(-1)) * np.exp(-0.5 * (4.5 - i)) for i in range(3))]
    assert expected(problem, (0.8, 4, 0.5, 2.5), engine) == close(known)


@pytest.mark.parametrize(
    ("doses", "rate", "duration"),
    [
        ({"factor": "1 / V"}, 2.5, 2),
        ({"factor": "F / V"}, 2.5, 1),
        ({"factor": "1000"}, 5000, 2),
        ({"factor": "F", "scale": "1 / B"}, 1.25, 1),
        ({"factor": "F / B", "scale": 1}, 5, 0.25),
    ],
)
def test_a_change_of_units_scales_a_rate_and_a_bioavailability_does_not(tmp_path, doses, rate, duration):
    table, model = "TIME,AMT,RATE,DV\n0,10,5,.\n3,.,.,1\n", DECAY + "V = 2; F = 0.5; B = 4"
    known = 2 * rate * (1 - np.exp(-0.5 * duration)) * np.exp(-0.5 * (3 - duration))
    assert expected(dosed(tmp_path, table, model, doses)) == close([known])
    with pytest.raises(InputError, match="`scale`"):
        dosed(tmp_path, table, model, {"factor": "F / B"})


def test_a_sample_in_another_table_at_a_steady_state_dose_is_the_trough(tmp_path):
    problem = dosed(tmp_path, "time,A\n0,1\n1,1\n", doses={"data": "time,amount,SS,II\n0,10,1,2\n"})
    trough = 10 / np.expm1(1)
    assert expected(problem) == close([trough, (trough + 10) * np.exp(-0.5)])


def test_a_parameter_for_each_subject_that_several_columns_name(tmp_path):
    table = "STUDY,NR,TIME,AMT,DV\na,1,0,10,.\na,1,2,.,1\nb,1,0,20,.\nb,1,2,.,1\n"
    keys = {"subject": ["STUDY", "NR"], "parameters": {"k": {"uniform": [0, 2], "per": "subject"}}}
    problem = dosed(tmp_path, table, **keys)
    assert problem.parameter_names == ["k[a 1]", "k[b 1]"]
    assert expected(problem, (0.5, 1)) == close([10 / np.e, 20 / np.e**2])
    keys = {"subject": ["STUDY", "ID"], "parameters": {"k": {"uniform": [0, 2], "per": "ID"}}}
    assert "`per: subject`" in " ".join(dosed(tmp_path, table.replace("NR", "ID"), **keys).notes)


def test_labels_that_follow_each_other_are_occasions_and_those_side_by_side_are_not(tmp_path):
    keys = {"parameters": {"k": {"uniform": [0, 2], "per": "part"}}}
    doses = {"data": "ID,time,amount\n1,0,10\n1,2,10\n"}
    following = dosed(tmp_path, "ID,part,time,A\n1,a,1,1\n1,b,3,1\n", doses=doses, **keys)
    assert expected(following, (0.5, 1)) == close([10 * np.exp(-0.5), (10 / np.e + 10) / np.e])
    table = "ID,part,TIME,AMT,DV\n1,.,0,10,.\n1,a,1,.,1\n1,b,1,.,1\n1,a,2,.,1\n1,b,2,.,1\n"
    assert expected(dosed(tmp_path, table, **keys), (0.5, 1)) == close(10 * np.exp([-0.5, -1, -1, -2]))


@pytest.mark.parametrize(
    ("conditions", "more", "during"),
    [(None, {}, False), ({"dose": "start"}, {}, True), (None, {"set": {"A": "A"}}, True),
     ({"dose": "after_steady_state"}, {"set": {"A": "A"}}, False)],
)  # fmt: skip
def test_when_a_column_takes_effect_beside_a_steady_state(tmp_path, conditions, more, during):
    model, table = "A' = s - k * A\ns = 1 + dose; A = 0; k = 1; dose = 0", "dose,time,A\n0,2,1\n3,2,1\n"
    experiments = {"blot": [{"duration": "steady_state"}, more]}
    problem = build_entry(tmp_path, table, model, experiments=experiments, conditions=conditions)
    assert expected(problem) == close([2, 8 if during else 8 - 6 / np.e])
    assert f"takes effect {'during' if during else 'after'} the run" in " ".join(problem.notes)


def test_a_second_limit_above(tmp_path):
    problem = build_entry(tmp_path, "time,A,CENS,LIMIT\n0,9,-1,12\n")
    assert problem.log_likelihood([0.5])[0] == pytest.approx(np.log(norm.cdf(2) - norm.cdf(-1)))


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
