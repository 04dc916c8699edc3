"""Real studies' dosing records are read as they were meant."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml
from scipy.stats import norm
from support.entries import ENGINES, build_entry, measurements, observing
from support.records import DECAY, SIZED, close, dosed, expected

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
both_engines = pytest.mark.parametrize("engine", ENGINES)


def case(name, entry=None, changes=None):
    config = yaml.safe_load((CASES / name / "config.yaml").read_text())
    return build_own(name, {"problem": merge(config["models"][entry or name], changes or {}), "seed": 1})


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
