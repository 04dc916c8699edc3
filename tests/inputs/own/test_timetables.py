import numpy as np
import pytest
from scipy.integrate import quad
from support.entries import ENGINES, build_entry, observing

from chainwright.core.errors import InputError
from chainwright.store.problem_file import read_problem, write_problem

ONE_COMPARTMENT = "compartment V = 2\nspecies A in V = 0\nA -> ; k * A * V\nk = 0.3\n"
HEATED = "A -> ; k * T * A\nA = 10; k = 0.3; T = 99\n"
TIMES = [0, 1, 2.5, 4, 7, 12]
SAMPLES = "time,A\n" + "".join(f"{time},1\n" for time in TIMES)
both_engines = pytest.mark.parametrize("engine", ENGINES)


def amount(time, doses, k=0.5):
    """For doses of (start, amount, duration)."""
    total = 0.0
    for start, size, duration in doses:
        if time > start:
            run = min(time - start, duration)
            given = size * (1 - np.exp(-k * run)) / (k * duration) if duration else size
            total += given * np.exp(-k * (time - start - run))
    return total


def predicted(problem, engine, theta=(0.5,)):
    return problem.predict([theta], engine).expected[0]


@both_engines
@pytest.mark.parametrize(("model", "volume"), [(ONE_COMPARTMENT, 2), ("A' = -k * A\nA = 0; k = 1", 1)])
def test_boluses_repeats_and_overlapping_infusions_after_storing(tmp_path, engine, model, volume):
    table = (
        "time,amount,rate,duration,interval,additional\n0,10,,,4,2\n0.5,6,,3,,\n2,8,4,,,\n4,1,,,,\n20,5,,,,\n"
    )
    write_problem(build_entry(tmp_path, SAMPLES, model, doses={"data": table, "into": "A"}), tmp_path / "p")
    doses = [(0, 10, 0), (4, 10, 0), (8, 10, 0), (0.5, 6, 3), (2, 8, 2), (4, 1, 0)]
    known = [amount(time, doses) / volume for time in TIMES]
    np.testing.assert_allclose(predicted(read_problem(tmp_path / "p"), engine), known, rtol=2e-4, atol=1e-7)


@both_engines
def test_nonmem_records_keep_their_order_and_their_subjects(tmp_path, engine):
    table = (
        "ID,TIME,AMT,RATE,DV,EVID,MDV,WT\n"
        "1,-1,.,.,0,0,0,50\n1,0,.,.,0,0,0,50\n1,0,100,0,.,1,1,50\n1,0,.,.,1,0,0,50\n1,2,.,.,1,0,0,50\n"
        "1,3,.,.,99,0,1,50\n1,4,.,.,0,2,1,50\n2,0,100,50,.,1,1,100\n2,3,.,.,1,0,0,100\n3,3,.,.,0,0,0,80\n"
    )
    problem = build_entry(tmp_path, table, ONE_COMPARTMENT, doses={"into": "A"}, set={"V": "WT / 10"})
    known = [0, 0, 20, 20 / np.e, amount(3, [(0, 100, 2)]) / 10, 0]
    np.testing.assert_allclose(predicted(problem, engine), known, rtol=2e-4, atol=1e-7)
    assert list(problem.experiments) == ["ID=1", "ID=2", "ID=3"]
    assert {"No dose is given to ID=3.", "data.csv: lines not used: 7, 8"} <= set(problem.notes)


@both_engines
def test_doses_by_compartment_and_experiment_across_periods(tmp_path, engine):
    model = "A -> ; k * A\nB -> ; k * B\nA = 0; B = 0; k = 1"
    problem = build_entry(
        tmp_path,
        "experiment,time,y\nfed,2,1\nfed,4,1\nfasted,4,1\n",
        model,
        parameters={"F": [0, 1], "k": [0, 2]},
        experiments={"fed": [{"duration": 2}, {"set": {"A": "2 * A"}}], "fasted": [{}]},
        doses={
            "data": "experiment,time,AMT,CMT\nfed,0,8,1\nfed,2,3,2\nfasted,1,5,2\n",
            "into": {"1": "A", "2": "B"},
            "factor": {"A": "F"},
        },
        **observing("y", formula="A + B"),
    )
    known = [5 * np.exp(-1.5), 2 / np.e, 4 * np.exp(-2) + 3 / np.e]
    np.testing.assert_allclose(predicted(problem, engine, (0.25, 0.5)), known, rtol=2e-4)


@both_engines
@pytest.mark.parametrize("interpolation", ["linear", "step"])
def test_a_measured_input(tmp_path, engine, interpolation):
    at, values = np.array([-1, 2, 3, 6.0]), np.array([0.1, 0.4, 0.2, 0.5])

    def temperature(time):
        if interpolation == "linear":
            return np.interp(time, at, values)
        return values[np.searchsorted(at, time) - 1]

    source = {"data": "time,temp\n3,0.2\n-1,0.1\n2,0.4\n5,\n6,0.5\n", "column": "temp"}
    observations = observing()["observations"] | observing("heat", formula="T", column="A")["observations"]
    inputs = {"T": source | {"interpolation": interpolation}}
    problem = build_entry(tmp_path, SAMPLES, HEATED, inputs=inputs, observations=observations)
    exposures = [quad(temperature, 0, time, points=at[(at > 0) & (at < time)])[0] for time in TIMES]
    known = [*10 * np.exp(-0.5 * np.array(exposures)), *map(temperature, TIMES)]
    np.testing.assert_allclose(predicted(problem, engine), known, rtol=2e-4)


def test_a_column_of_both_tables_matches_them_and_still_sets_the_model(tmp_path):
    doses = {"data": "V,time,amount\n4,0,8\n5,0,30\n", "into": "A"}
    problem = build_entry(tmp_path, "V,time,A\n4,2,1\n5,2,1\n", ONE_COMPARTMENT, doses=doses)
    np.testing.assert_allclose(predicted(problem, "auto") * np.e, [2, 6], rtol=2e-4)


def test_gradients_pass_through_doses(tmp_path):
    doses = {"data": "time,amount,duration\n0,10,\n2,6,3\n7,4,\n", "into": "A", "factor": "F"}
    parameters = {"F": [0, 1], "V": [1, 5], "k": [0, 2]}
    problem = build_entry(tmp_path, SAMPLES, ONE_COMPARTMENT, doses=doses, parameters=parameters)

    def known(share, volume, k):
        given = [(0, 10, 0), (2, 6, 3), (7, 4, 0)]
        return sum(-0.5 * (share * amount(time, given, k) / volume - 1) ** 2 for time in TIMES)

    theta = np.array([0.7, 1.5, 0.4])
    slopes = [(known(*theta + step) - known(*theta - step)) / 2e-6 for step in 1e-6 * np.eye(3)]
    np.testing.assert_allclose(
        problem.log_likelihood_and_gradient(theta, "compiled")[1][0], slopes, rtol=1e-3
    )


def test_a_new_table_needs_no_compiling(tmp_path, monkeypatch):
    monkeypatch.setenv("CHAINWRIGHT_CACHE", str(tmp_path / "cache"))

    def value(doses, heat):
        keys = {"doses": {"data": "time,amount,rate\n" + doses, "into": "A"}, "inputs": {"T": {"data": heat}}}
        return build_entry(tmp_path, SAMPLES, HEATED, **keys).log_likelihood([0.5], "compiled")[0]

    first = value("0,10,\n1,5,2\n", "time,T\n0,0.3\n5,0.6\n")
    compiled = sorted((tmp_path / "cache").iterdir())
    assert value("0.5,1,\n2,7,\n3,5,1\n6,2,9\n", "time,T\n0,0.2\n1,0.7\n4,0.1\n") != first
    assert sorted((tmp_path / "cache").iterdir()) == compiled


def dosing(table, **keys):
    return {"doses": {"data": table, "into": "A"} | keys}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"data": "TIME,AMT,DV\n0,5,.\n1,.,2\n"}, "has doses under AMT; .*`doses: {into"),
        (dosing("time,amount\n0,5\n", into="a"), r"doses\.into: 'a' is not a species.*mean 'A'"),
        (dosing("time,amount\n0,5\n", into=None), "name the species"),
        (dosing("time,amount\n0,5\n", factor="F"), r"doses\.factor: 'F' is not"),
        (dosing("time,amount\n0,5\n1,\n"), r"doses\.csv, line 3: .*needs a value"),
        (dosing("time,amount\n0,-5\n"), "line 2: .*0 or more"),
        (dosing("time,size\n0,5\n"), "no column 'amount'"),
        (dosing("time,AMT,SS\n0,5,1\n"), "line 2: a steady state needs an `interval`"),
        (dosing("time,AMT,EVID\n0,5,7\n"), "line 2: EVID must be 0, 1, 2, 3 or 4"),
        (dosing("time,AMT,EVID\n0,5,1\n1,5,0\n"), "line 3: .*EVID must be 1"),
        (dosing("time,AMT,RATE\n0,5,-2\n"), "line 2: .*model computes"),
        (dosing("time,AMT,RATE,DUR\n0,5,1,1\n"), "not the rate times the duration"),
        (dosing("time,AMT,ADDL\n0,5,3\n"), "need an `interval`"),
        (dosing("time,amount,interval\n0,5,3\n"), "column `additional`"),
        (dosing("time,AMT,ADDL,II\n0,5,1e12,1\n"), "limit of 200,000"),
        (dosing("time,AMT,CMT\n0,5,1\n1,5,2\n"), "line 3: the doses differ in 'CMT'"),
        (dosing("time,AMT,CMT\n0,5,3\n", into={"1": "A"}), "'3' in column 'CMT' names no species"),
        (dosing("ID,time,AMT\n1,0,5\n"), r"data\.csv, line 1: there is no column 'ID'"),
        (dosing("ID,time,AMT\nP1,0,5\n") | {"data": "ID,time,A\n1,1,1\n"}, "no ID here is one of .*: P1"),
        (dosing("time,AMT\n-1,5\n") | {"start": 0}, "before.*`start`"),
        ({"inputs": {"A": {"data": "time,A\n0,1\n"}}}, "the model computes 'A'"),
        ({"inputs": {"T": {"data": "time,T\n0,1\n0,2\n"}}}, "line 3: 'T' is already 1 at time 0"),
        (
            {"inputs": {"T": {"data": "run,time,T\na,0,1\n"}}, "data": "run,time,A\na,1,1\nb,1,1\n"},
            "no value of 'T' for run=b",
        ),
    ],
)
def test_a_mistake_is_refused_with_its_place(tmp_path, keys, message):
    with pytest.raises(InputError, match=message):
        build_entry(tmp_path, **{"data": SAMPLES, "model": HEATED} | keys)
