"""PEtab v2: the cases of its test suite, and the parts of the specification that they leave out."""

import contextlib
import csv
import math

import numpy as np
import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st
from support.formats import ENGINES
from support.pybnf_jobs import sbml

from chainwright.core.errors import InputError
from chainwright.inputs.petab import petab_files, read_petab

CASES = [*range(1, 9), *range(10, 17), 18, 20, 21, 22, 24, 25, 26, 27, 29, 30, 32]
MODEL = "species x = 2; make: -> x; supply; lose: x -> ; decay * x; decay := k * boost"
MODEL += "; supply = 1; k = 1; boost = 1"
TABLES = {
    "parameter": "parameterId|lowerBound|upperBound|nominalValue|estimate\nk|0.1|10|0.5|true\nsd|||0.3|false",
    "condition": "conditionId|targetId|targetValue\nfast|boost|4\ndose|x|x + time",
    "experiment": "experimentId|time|conditionId\ne|0|fast\ne|3|dose",
    "observable": "observableId|observableFormula|noiseFormula\ny|x|sd",
    "measurement": "observableId|experimentId|time|measurement\ny|e|4|2.5",
}
BNGL = """begin model
begin parameters
k 1
boost 1
decay k*boost
end parameters
begin molecule types
X(s~u~p)
end molecule types
begin seed species
X(s~u) 2
end seed species
begin observables
Molecules x X()
end observables
begin reaction rules
X(s~u) -> X(s~p) decay
X(s~p) -> 0 decay
end reaction rules
end model
"""


def write(folder, models=None, index=None, **tables):
    content = {"format_version": "2.0.0", "model_files": {}}
    for name, text in (models or {"m": MODEL}).items():
        language = "bngl" if text.startswith("begin") else "sbml"
        file = f"{name}.{'bngl' if language == 'bngl' else 'xml'}"
        (folder / file).write_text(text if language == "bngl" or text.startswith("<") else sbml(text))
        content["model_files"][name] = {"location": file, "language": language}
    for kind, text in (TABLES | tables).items():
        (folder / f"{kind}s.tsv").write_text(text.replace("|", "\t") + "\n")
        content[f"{kind}_files"] = [f"{kind}s.tsv"]
    (folder / "problem.yaml").write_text(yaml.safe_dump(content | (index or {})))
    return folder / "problem.yaml"


def measured(*rows, columns="observableId|experimentId|time"):
    """Each row's measurement is its number, by which `check_predictions` knows it."""
    return "\n".join([f"{columns}|measurement", *(f"{row}|{i}" for i, row in enumerate(rows))])


def check_predictions(path, expected):
    problem = read_petab(path)
    order = np.argsort(np.concatenate([series.values for series in problem.observations]))
    for engine in ENGINES:
        found = problem.predict(list(problem.nominal.values()), engine).expected[0]
        np.testing.assert_allclose(found[order], expected, rtol=1e-4)


def relaxed(start, rate, time):
    return 1 / rate + (start - 1 / rate) * math.exp(-rate * time)


def test_an_experiment_of_only_an_equilibration_is_measured_from_its_steady_state(tmp_path):
    experiment = "experimentId|time|conditionId\ne|-inf|fast"
    path = write(tmp_path, experiment=experiment, measurement=measured("y|e|0", "y|e|2", "y|e|inf"))
    check_predictions(path, [0.5] * 3)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("case", [f"{number:04}" for number in CASES])
def test_each_case_of_the_test_suite_gives_its_expected_values(shared_data, case, engine):
    folder = shared_data / "petab-v2" / case
    problem = read_petab(folder / f"_{case}.yaml")
    solution = yaml.safe_load((folder / f"_{case}_solution.yaml").read_text())
    theta = np.array(list(problem.nominal.values()))
    assert problem.log_likelihood(theta, engine)[0] == pytest.approx(solution["llh"], abs=solution["tol_llh"])
    with (folder / "_simulations.tsv").open() as file:
        rows = csv.DictReader(file, delimiter="\t")
        expected = sorted((row["observableId"], float(row["time"]), float(row["simulation"])) for row in rows)
    places = [(series.name, time) for series in problem.observations for time in series.times]
    found = sorted(
        (*place, y) for place, y in zip(places, problem.predict(theta, engine).expected[0], strict=True)
    )
    assert [row[:2] for row in found] == [row[:2] for row in expected]
    np.testing.assert_allclose(
        [row[2] for row in found], [row[2] for row in expected], atol=solution["tol_simulations"]
    )
    if "log_prior" in solution:
        jacobian = np.log(theta[problem.prior.log_scale] * math.log(10)).sum()
        density = problem.prior.log_density(problem.prior.to_sampling(theta[None]))[0] - jacobian
        assert density == pytest.approx(sum(solution["log_prior"].values()), abs=1e-12)


def test_periods_in_any_order_with_a_measurement_at_a_change_taken_after_it(tmp_path):
    experiment = "experimentId|time|conditionId\ne|3|dose\ne|-2|\ne|-inf|fast\ne|3|slow"
    condition = TABLES["condition"] + "\nslow|boost|boost / 2"
    measurement = measured("y|e|-2", "y|e|2.9", "y|e|3", "y|e|4", "y|e|inf", "y||1")
    path = write(tmp_path, experiment=experiment, condition=condition, measurement=measurement)
    check_predictions(path, [0.5, 0.5, 3.5, relaxed(3.5, 1, 1), 1, relaxed(2, 0.5, 1)])
    assert len(petab_files(path)) == 6


def test_the_time_in_a_condition_after_a_steady_state_is_its_periods_start(tmp_path):
    experiment = "experimentId|time|conditionId\ne|-inf|fast\ne|5|dose"
    check_predictions(write(tmp_path, experiment=experiment, measurement=measured("y|e|5")), [5.5])


def test_changes_are_simultaneous(tmp_path):
    condition = "conditionId|targetId|targetValue\nfast|boost|4\ndose|x|boost\ndose|boost|x"
    observable = TABLES["observable"] + "\nb|boost|1\nflux|lose|1"
    measurement = measured("y|e|3", "b|e|3", "flux|e|3")
    path = write(tmp_path, condition=condition, observable=observable, measurement=measurement)
    check_predictions(path, [4, relaxed(2, 2, 3), 2 * relaxed(2, 2, 3)])


def test_the_mapping_table_reaches_a_local_parameter(tmp_path):
    local = (
        '<listOfLocalParameters><localParameter id="supply" value="9"/></listOfLocalParameters></kineticLaw>'
    )
    path = write(
        tmp_path,
        {"m": sbml(MODEL).replace("</kineticLaw>", local, 1)},
        mapping="petabEntityId|modelEntityId|name\ninflow|make.supply|\ny||A reading",
        parameter=TABLES["parameter"] + "\ninflow|0|5|3|true",
        measurement=measured("y||inf"),
    )
    check_predictions(path, [6])


def test_several_models_in_two_languages_share_only_the_parameter_table(tmp_path):
    rows = ("y|e|1|one", "y|e|1|two", "y|fresh|1|two", "y||1|three")
    path = write(
        tmp_path,
        {"one": MODEL, "two": BNGL, "three": MODEL.replace("boost = 1", "boost = 6")},
        mapping="petabEntityId|modelEntityId\nprimed|X(s~p)",
        condition=TABLES["condition"] + "\nprime|primed|5",
        experiment="experimentId|time|conditionId\ne|0|fast\nfresh|0|prime",
        measurement=measured(*rows, columns="observableId|experimentId|time|modelId"),
    )
    check_predictions(path, [relaxed(2, 2, 1), 6 * math.exp(-2), 8 * math.exp(-0.5), relaxed(2, 3, 1)])


def test_placeholders_and_a_noise_formula_of_the_observable(tmp_path):
    observable = "observableId|observableFormula|noiseFormula|observablePlaceholders|noisePlaceholders"
    observable += "|noiseDistribution\ny|gain * x + base|share * y|gain;base|share|log-laplace"
    measurement = (
        "observableId|experimentId|time|measurement|observableParameters|noiseParameters\ny||0|4|3;k|sd"
    )
    problem = read_petab(write(tmp_path, observable=observable, measurement=measurement))
    scale = 0.3 * 6.5
    assert problem.log_likelihood([0.5])[0] == pytest.approx(-math.log(6.5 / 4) / scale - math.log(8 * scale))


def test_an_output_parameter_needs_a_value_only_where_it_is_read(tmp_path):
    tables = {
        "condition": TABLES["condition"] + "\ndose|shift|7",
        "observable": TABLES["observable"] + "\nz|shift|1",
    }
    check_predictions(write(tmp_path, **tables, measurement=measured("z|e|3", "y||0")), [7, 2])
    with pytest.raises(InputError, match="'shift' has no value"):
        read_petab(write(tmp_path, **tables, measurement=measured("z|e|2")))


def test_what_is_passed_over_or_may_surprise_is_noted(tmp_path):
    index = {"extensions": {"plots": {"version": "1.0", "required": False}}}
    notes = read_petab(write(tmp_path, index=index, **changed("parameter", "0.1|10", "1e-5|1e5"))).notes
    assert "'plots' is not read" in notes[0] and "log-uniform" in notes[1]


def changed(kind, old, new):
    assert old in TABLES[kind]
    return {kind: TABLES[kind].replace(old, new, 1)}


def with_column(kind, name, cell):
    header, first, *rest = TABLES[kind].split("\n")
    return {kind: "\n".join([f"{header}|{name}", f"{first}|{cell}", *rest])}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"index": {"condition_file": []}}, "'condition_file' is not a key.*'condition_files'"),
        ({"index": {"extensions": {"sciml": {"required": True}}}}, "extension 'sciml' is not supported"),
        ({"index": {"model_files": {"m": {"location": "m.xml", "language": "pysb"}}}}, "not 'pysb'"),
        ({"models": {"a": MODEL, "b": MODEL}}, "measurements.tsv, line 2: 'modelId' needs a value"),
        ({"mapping": "petabEntityId|modelEntityId\nv|lose.v"}, "mappings.tsv, line 2: no model has 'lose.v'"),
        (changed("parameter", "true", "1"), "parameters.tsv, line 2: 'estimate' must be true or false"),
        (changed("parameter", "k|", "kk|"), "line 2: no model, formula or measurement uses 'kk'.*'k'"),
        (
            with_column("parameter", "priorParameters", "1;2"),
            "line 2: priorParameters need a priorDistribution",
        ),
        (changed("parameter", "10", "inf"), "line 2: a uniform prior needs finite bounds"),
        (changed("parameter", "sd|", "x|"), "line 3: 'x' is not a constant parameter"),
        (with_column("parameter", "priorDistribution", "gamma"), "line 2: a gamma prior needs 2"),
        (with_column("observable", "observableTransformation", "log"), "line 2: .*a column of PEtab v1"),
        (
            with_column("observable", "noisePlaceholders", "boost"),
            "line 2: the placeholder 'boost' has the id",
        ),
        (with_column("measurement", "noiseParameters", "1"), "line 2: .*0 noiseParameters, not 1"),
        (changed("observable", "|x|", "|xx|"), "observables.tsv, line 2: 'xx' is not in m.xml.*'x'"),
        (changed("condition", "boost", "bost"), "conditions.tsv, line 2: .*'bost'.*'boost'"),
        (changed("condition", "boost", "decay"), "line 2: 'decay' follows a rule"),
        (changed("condition", "boost", "k"), "line 2: 'k' is in the parameter table"),
        (
            changed("condition", "|4", "|supply"),
            "line 2: this begins an experiment, when 'supply' has no value",
        ),
        (changed("condition", "dose|x", "fast|boost"), "line 3: 'boost' is set at the same time by line 2"),
        (changed("experiment", "fast", "fest"), "experiments.tsv, line 2: there is no condition 'fest'"),
        (changed("experiment", "|3|", "|inf|"), "line 3: a period starts at a finite time"),
        (changed("measurement", "|e|", "|f|"), "measurements.tsv, line 2: there is no experiment 'f'"),
        (changed("measurement", "|4|", "|-1|"), "line 2: .*before its experiment's start, time 0"),
    ],
)
def test_a_bad_problem_names_its_file_line_and_cause(tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        read_petab(write(tmp_path, **options))


@given(st.sampled_from(sorted(TABLES)), st.data())
def test_a_damaged_table_is_read_or_refused(tmp_path_factory, kind, data):
    start = data.draw(st.integers(TABLES[kind].index("\n"), len(TABLES[kind])))
    patch = data.draw(st.sampled_from(["", "|", "\n", '"', ";", "-", "inf", "-inf", "time", "é", "("]))
    text = TABLES[kind][:start] + patch + TABLES[kind][start + data.draw(st.integers(0, 3)) :]
    with contextlib.suppress(InputError):
        assert read_petab(write(tmp_path_factory.mktemp("damaged"), **{kind: text})).observations
