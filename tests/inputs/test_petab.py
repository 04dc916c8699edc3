import contextlib
from pathlib import Path

import numpy as np
import petab.v1.math
import petab.v1.priors
import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from support.formats import ENGINES
from support.pybnf_jobs import sbml

from chainwright.core.errors import InputError
from chainwright.core.expressions import evaluate
from chainwright.inputs.imported_formulas import parse_petab_formula
from chainwright.inputs.petab import petab_files, read_petab
from chainwright.inputs.petab.priors import prior_of
from chainwright.inputs.petab.tables import PetabRow, parse_records

MODEL = "species x = 2; -> x; supply; x -> ; decay * x; supply = 1; k = 1; boost = 1; decay = k * boost"
INDEX = """format_version: 1
parameter_file: parameters.tsv
problems:
- {sbml_files: [model.xml], condition_files: [conditions.tsv], observable_files: [observables.tsv],
   measurement_files: [measurements.tsv]}
"""
TABLES = {
    "parameters": "parameterId|parameterScale|lowerBound|upperBound|nominalValue|estimate\n"
    "k|log10|0.01|10|0.5|1\nsd|lin|||0.3|0",
    "conditions": "conditionId|boost\nplain|",
    "observables": "observableId|observableFormula|noiseFormula\ny|x|sd",
    "measurements": "observableId|simulationConditionId|time|measurement\ny|plain|1|2.5",
}


def write(folder, model=MODEL, index=INDEX, **tables):
    (folder / "model.xml").write_text(sbml(model))
    for name, text in (TABLES | tables).items():
        (folder / f"{name}.tsv").write_text(text.replace("|", "\t") + "\n")
    (folder / "problem.yaml").write_text(index)
    return folder / "problem.yaml"


@pytest.mark.parametrize("case", [f"{number:04}" for number in range(1, 21)])
def test_each_case_of_the_test_suite_gives_its_llh(shared_data, case):
    folder = shared_data / "petab-v1" / case
    problem = read_petab(folder / f"_{case}.yaml")
    solution = yaml.safe_load((folder / f"_{case}_solution.yaml").read_text())
    for engine in ENGINES:
        found = problem.log_likelihood(list(problem.nominal.values()), engine)[0]
        assert found == pytest.approx(solution["llh"], abs=solution["tol_llh"])


@pytest.mark.parametrize("engine", ENGINES)
def test_a_model_with_events(tmp_path, engine):
    problem = read_petab(write(tmp_path, MODEL + "; at time > 0.5: x = 4"))
    found = problem.log_likelihood([0.5], engine)[0]
    assert found == pytest.approx(stats.norm(2 + 2 * np.exp(-0.25), 0.3).logpdf(2.5), abs=1e-5)
    assert len(petab_files(tmp_path / "problem.yaml")) == 5


def test_only_states_outlast_the_preequilibration(tmp_path):
    measurements = "observableId|preequilibrationConditionId|simulationConditionId|time|measurement\n"
    measurements += "y|fast|plain|0|1\ny|fast|plain|2|1\ny|fast|plain|inf|1\ny||fast|inf|1"
    path = write(tmp_path, conditions="conditionId|boost\nplain|NaN\nfast|4", measurements=measurements)
    for engine in ENGINES:
        found = read_petab(path).predict([0.5], engine).expected[0]
        np.testing.assert_allclose(found, [0.5, 2 - 1.5 / np.e, 2, 0.5], rtol=1e-4)


def test_laplace_noise_on_log10_with_overrides_and_a_name_of_the_conditions_alone(tmp_path):
    observables = "observableId|observableFormula|noiseFormula|observableTransformation|noiseDistribution\n"
    observables += "y|observableParameter1_y * x + shift**2|noiseParameter1_y * y|log10|laplace"
    measurements = (
        "observableId|simulationConditionId|time|measurement|observableParameters|noiseParameters\n"
    )
    measurements += "y|plain|0|4|3|sd\ny|plain|0|5|k|0.1"
    path = write(
        tmp_path, conditions="conditionId|shift\nplain|1", observables=observables, measurements=measurements
    )
    measured, expected = np.array([4, 5]), np.array([7, 2])
    density = stats.laplace(np.log10(expected), [0.3, 0.1] * expected).pdf(np.log10(measured))
    for engine in ENGINES:
        found = read_petab(path).log_likelihood([0.5], engine)[0]
        assert found == pytest.approx(np.log(density / measured / np.log(10)).sum())


@pytest.mark.parametrize("scale", ["lin", "log", "log10"])
@pytest.mark.parametrize("kind", [None, *petab.v1.C.PRIOR_TYPES])
def test_each_prior_is_the_petab_librarys(kind, scale):
    row = {"parameterScale": scale, "lowerBound": 0.5, "upperBound": 20.0}
    row |= {"objectivePriorType": kind, "objectivePriorParameters": "0.2;1.5"} if kind else {}
    ours = prior_of(PetabRow({key: str(value) for key, value in row.items()}, Path("p.tsv"), 2))
    levels = np.array([0.05, 0.4, 0.9])
    quantiles = 10 ** ours.quantile(levels) if ours.log_scale else ours.quantile(levels)
    theirs = petab.v1.priors.Prior.from_par_dict(row, "objective")
    np.testing.assert_allclose(theirs.distribution.cdf(quantiles), levels, rtol=1e-6)


@pytest.mark.parametrize(
    "text",
    [
        "-x^2",
        "2^x^2",
        "x^-1",
        "log(x)",
        "log(x, 3)",
        "log2(x) * sign(-x)",
        "arccot(x)",
        "piecewise(1, x > 1 || x > 5 && x > 6, 2, x > 6 && x > 5 || x > 1 && (x > 0 || x > 9), 3)",
        "piecewise(1, x > 2, 3, true, 4)",
    ],
)
def test_a_formula_means_what_it_does_in_the_petab_library(text):
    theirs = petab.v1.math.sympify_petab(text)
    expected = float(theirs.subs(dict.fromkeys(theirs.free_symbols, 1.7)))
    assert evaluate(parse_petab_formula(text), {"x": 1.7}) == pytest.approx(expected)


def changed(name, old, new):
    assert old in TABLES[name]
    return {name: TABLES[name].replace(old, new)}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"index": "a: [1\nb: 2"}, "problem.yaml, line 2: not valid YAML"),
        ({"index": "problems: []"}, "not a PEtab problem"),
        ({"index": INDEX.replace("version: 1", "version: 3.0.0")}, "only format_version 1 and 2"),
        ({"index": INDEX.replace("model.xml", "modl.xml")}, "sbml_files: there is no file .*'model.xml'"),
        ({"index": INDEX.replace("model.xml", "'file://model.xml'")}, "is an address"),
        ({"model": MODEL.replace("supply = 1; ", "")}, "model.xml: 'supply' has no value"),
        (changed("parameters", "0.5|1", "0.5|0"), "parameters.tsv: no parameter is estimated"),
        (changed("parameters", "0.01", "0"), "parameters.tsv, line 2: .*finite bounds"),
        (
            changed("parameters", "0.01", "0,01"),
            "parameters.tsv, line 2: '0,01' in 'lowerBound' is not a number",
        ),
        (changed("parameters", "log10", "Log10"), "line 2: 'parameterScale' must be .*'log10'"),
        (changed("parameters", "sd|", "k|"), "line 3: 'k' is declared on line 2"),
        (changed("parameters", "sd|", "x|"), "line 3: 'x' is not a parameter"),
        (changed("parameters", "0.3|0", "|0"), "line 3: 'nominalValue' needs a value"),
        (changed("parameters", "|", ","), "line 1: .*separated by tabs"),
        (
            changed("conditions", "boost\nplain|", "bost\nplain|2"),
            "conditions.tsv, line 2: .*'bost'.*'boost'",
        ),
        (changed("conditions", "plain|", "plain|kk"), "line 2: 'kk' under 'boost' is neither"),
        (changed("observables", "|x|", "|x +|"), "observables.tsv, line 2: the formula ends"),
        (changed("observables", "|x|", "|xx|"), "line 2: 'xx' is not in the model.*'x'"),
        (changed("observables", "|sd", "|-1"), "line 2: the noise of 'y' must be positive"),
        (
            changed("observables", "|sd", "|noiseParameter1_y"),
            "measurements.tsv, line 2: .*1 noiseParameters, not 0",
        ),
        (
            changed("observables", "Formula\n", "Formula|NoiseDistribution\n"),
            "must be spelt 'noiseDistribution'",
        ),
        (
            changed("measurements", "\ny|plain", "\n\ny|plane"),
            "measurements.tsv, line 3: there is no condition",
        ),
        (changed("measurements", "|1|", "|-1|"), "line 2: .*before time 0"),
        (changed("measurements", "2.5", "2.5|7"), "line 2: a cell has no column name"),
    ],
)
def test_a_bad_problem_names_its_file_line_and_cause(tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        read_petab(write(tmp_path, **options))


CELLS = st.text("ab1.;- ", max_size=5)


@given(st.lists(st.tuples(CELLS, CELLS, st.sampled_from(["\n", "\t\n", "\n\n"])), max_size=5))
def test_a_table_reads_back_with_each_rows_line(rows):
    text = "conditionId\tv\n" + "".join(f"{a}\t{b}{end}" for a, b, end in rows)
    records = parse_records(text, Path("c.tsv"), "condition")
    assert len(records) == sum(bool((a + b).strip()) for a, b, _ in rows)
    for record in records:
        cells = [cell.strip() for cell in text.split("\n")[record.line - 1].split("\t")[:2]]
        assert [record.text("conditionId", ""), record.text("v", "")] == cells


@given(st.sampled_from(sorted(TABLES)), st.data())
def test_a_damaged_table_is_read_or_refused(tmp_path_factory, name, data):
    folder = tmp_path_factory.mktemp("damaged")
    start = data.draw(st.integers(TABLES[name].index("\n"), len(TABLES[name])))
    patch = data.draw(st.sampled_from(["", "|", "\n", '"', ";", "-", "inf", "time", "é", "("]))
    with contextlib.suppress(InputError):
        text = TABLES[name][:start] + patch + TABLES[name][start + data.draw(st.integers(0, 3)) :]
        assert read_petab(write(folder, **{name: text})).observations
