"""`chainwright new`: its templates, and its drafts of a user's own files."""

import shutil
from pathlib import Path

import antimony
import libsbml
import numpy as np
import openpyxl
import pytest
from support import template_data
from support.projects import AWKWARD_NAME, ROOT

from chainwright.campaign.build import build_problem
from chainwright.campaign.config.resolve import read_config
from chainwright.workflow.cli import main
from chainwright.workflow.cli.invocation import Invocation
from chainwright.workflow.cli.project import TEMPLATES

CHAIN = "J1: A -> B; k * A\nJ2: B -> C; m * B\nA = 10; B = 0; C = 0; k = 0.3; m = 0.02\n"
TABLE = "time,A,B\n1,7.4,2.6\n2,5.5,4.4\n"


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def problem_in(folder):
    (plan,) = Invocation(["--directory", str(folder)]).campaign().problems.values()
    return build_problem(plan.name, plan.definition)


def drafted(table=TABLE, model=CHAIN, model_file="chain.ant"):
    Path(model_file).write_text(model, encoding="utf-8")
    Path("lab.csv").write_text(table, encoding="utf-8")
    assert main(["new", "project", "--from", model_file, "lab.csv"]) == 0
    (entry,) = read_config("project/config/config.yaml")["models"].values()
    return entry


def measured(problem):
    found = {}
    for series in problem.observations:
        pairs = zip(series.times.tolist(), series.values.tolist(), strict=True)
        found.setdefault(series.formula.name, []).extend(pairs)
    return {name: sorted(pairs) for name, pairs in found.items()}


@pytest.mark.parametrize("template", sorted(path.name for path in TEMPLATES.iterdir()))
def test_a_template_is_a_project_on_the_stated_data(template, capsys):
    assert main(["new", AWKWARD_NAME, "--template", template]) == 0
    assert "chainwright run" in capsys.readouterr().out
    plans = Invocation(["--directory", AWKWARD_NAME]).campaign().problems.values()
    assert len(plans) == (2 if template == "blots" else 1)  # it compares two mechanisms
    assert all(build_problem(plan.name, plan.definition).parameter_names for plan in plans)
    for path, text in template_data.simulated(template).items():
        assert Path(AWKWARD_NAME, path.name).read_text(encoding="utf-8") == text


def test_the_starter_s_model_is_the_one_that_its_data_came_from():
    main(["new", "."])
    problem, truth = problem_in("."), template_data.TRUTH["starter"]
    times = np.array([1.0, 5.0])
    curves = problem.simulate(
        [[truth[name] for name in problem.parameter_names]], times=times, outputs=["Drug"]
    )
    exact = truth["C0"] * template_data.bateman(times, truth["k_convert"], truth["k_clear"])
    np.testing.assert_allclose(curves["Drug"].squeeze(), exact, rtol=1e-3)


def test_new_overwrites_nothing(capsys):
    Path("data.csv").write_text("mine")
    assert main(["new", "."]) == 1
    assert "already has data.csv; nothing was written" in capsys.readouterr().err
    assert [path.read_text() for path in Path().iterdir()] == ["mine"]


def test_init_says_that_it_plans_the_paper(capsys):
    assert main(["init", "project"]) == 0
    said = capsys.readouterr().out
    assert "reproduces the paper" in said and "chainwright new" in said


def test_a_draft_infers_what_the_measurements_depend_on_around_the_model_s_values():
    entry = drafted("time,A\n1,7.4\n2,5.5\n")
    assert entry["parameters"] == {
        "k": {"lognormal": {"median": 0.3, "log10_sd": 1}},
        "sigma_A": {"lognormal": {"median": 0.74, "log10_sd": 1}},
    }
    assert entry["observations"] == {"A": {"noise": {"normal": "sigma_A"}}}
    Path("chain.ant").unlink()  # the project has its own copies
    assert measured(problem_in("project")) == {"A": [(1, 7.4), (2, 5.5)]}


@pytest.mark.parametrize(
    "table",
    [
        TABLE,
        "Exported on Monday\n\nHours;a (mM);B [mM];remark\n1;7,4;2,6;ok\n2;5,5;4,4;\n",
        "t,[A],B_obs,pH\n1,7.4,2.6,7\n2,5.5,4.4,7\n",
        "x,Substrate,inter-mediate\n1,7.4,2.6\n2,5.5,4.4\n",
        "time,analyte,value\n1,A,7.4\n1,b,2.6\n2,A,5.5\n2,b,4.4\n2,other,1\n",
    ],
    ids=["plain", "a lab's", "decorated", "by titles", "long"],
)
def test_columns_are_matched_with_the_model_s_names(table):
    drafted(table, CHAIN + 'A is "substrate"; B is "Intermediate"\n')
    problem = problem_in("project")
    assert measured(problem) == {"A": [(1, 7.4), (2, 5.5)], "B": [(1, 2.6), (2, 4.4)]}
    assert {"k", "m"} < set(problem.parameter_names) and len(problem.parameter_names) == 4


def test_replicates_known_sds_and_conditions_get_no_priors():
    entry = drafted("time,k,A_1,A_2,B,B (SD)\n1,0.1,9,8,1,0.2\n1,0.2,7,6,2,0.3\n")
    assert list(entry["parameters"]) == ["m", "sigma_A"]
    assert entry["observations"]["B"] == {"noise": {"normal": "B_SD"}}
    problem = problem_in("project")
    assert [value for _, value in measured(problem)["A"]] == [6, 7, 8, 9] and len(problem.experiments) == 2


def test_names_that_differ_in_case_are_kept_apart():
    entry = drafted("time,a\n1,2\n2,3\n", "A -> a; k * A\nA = 10; a = 0; k = 0.3\n")
    assert list(entry["observations"]) == ["a"]


def test_each_kind_of_constant_gets_a_prior_that_suits_it():
    model = "X' = v * X^n / (1 + X^n) + drift + off + unset / avogadro_n\nX = 1\n"
    priors = drafted("time,X\n1,2\n2,3\n", model + "v = 2; n = 2; drift = -0.5; off = 0; avogadro_n = 6e23\n")
    assert {name: prior for name, prior in priors["parameters"].items() if name != "sigma_X"} == {
        "v": {"lognormal": {"median": 2, "log10_sd": 1}},
        "n": {"lognormal": {"median": 2, "log10_sd": 0.3}},
        "drift": {"normal": {"mean": -0.5, "sd": 1}},
        "unset": {"loguniform": [0.001, 1000]},
    }


def test_guesses_about_dates_and_doses_are_marked_for_review(capsys):
    table = "ID,date,AMT,DV\n1,2024-03-01,100,.\n1,2024-03-02,.,7\n1,2024-03-04,.,3\n"
    entry = drafted(table, "Body -> ; k * Body\nBody = 0; k = 0.3\n")
    assert (entry["doses"], entry["time_unit"]) == ({"into": "Body"}, "d")
    assert measured(problem_in("project")) == {"Body": [(1, 7), (3, 3)]}
    assert capsys.readouterr().out.count("Review:") == 3
    assert Path("project/config/config.yaml").read_text().count("# REVIEW:") == 3


def test_without_a_match_the_draft_stops_at_the_formula_and_the_text_stays_text(capsys):
    title = 'OD}: "600" #é'
    entry = drafted('time,"OD}: ""600"" #é"\n1,0.1\n2,0.2\n')
    (observation,) = entry["observations"].values()
    assert (observation["column"], observation["formula"]) == (title, "???")
    assert "It needs an edit before it runs" in capsys.readouterr().out
    config = Path("project/config/config.yaml")
    config.write_text(config.read_text(encoding="utf-8").replace("???", "C"), encoding="utf-8")
    assert measured(problem_in("project")) == {"C": [(1, 0.1), (2, 0.2)]}


def test_the_local_parameters_of_sbml_become_global_in_a_copy():
    antimony.clearPreviousLoads()
    antimony.loadAntimonyString("J1: A -> B; k * A\nA = 10; B = 0; k = 99\n")
    document = libsbml.readSBMLFromString(antimony.getSBMLString(antimony.getMainModuleName()))
    local = document.getModel().getReaction("J1").getKineticLaw().createLocalParameter()
    local.setId("k")
    local.setValue(0.3)
    entry = drafted(model=libsbml.writeSBMLToString(document), model_file="chain.xml")
    assert entry["model"] == "chain_global.xml" and "k" not in entry["parameters"]
    assert entry["parameters"]["J1_k"]["lognormal"]["median"] == 0.3
    assert "J1_k" in problem_in("project").parameter_names


def test_bngl_and_a_workbook_that_lie_in_the_project_already():
    shutil.copy(ROOT / "resources" / "models" / "degranulation.bngl", "mast cell.bngl")
    book = openpyxl.Workbook()
    for row in (["Time (min)", "Secreted"], [1, 10.5], [5, 80]):
        book.active.append(row)
    book.save("plate.xlsx")
    assert main(["new", ".", "--from", "plate.xlsx", "mast cell.bngl"]) == 0
    problem = problem_in(".")
    assert problem.name == "mast_cell" and measured(problem) == {"secreted": [(1, 10.5), (5, 80)]}
    assert "kdegran" in problem.parameter_names and "avogadro" not in problem.parameter_names


@pytest.mark.parametrize("pattern", ["petab-benchmarks/Boehm*/Boehm*.yaml", "petab-v2/0001/_0001.yaml"])
def test_a_petab_problem_is_copied_whole(shared_data, pattern):
    (source,) = shared_data.glob(pattern)
    shutil.copytree(source.parent, "theirs")
    assert main(["new", "project", "--from", f"theirs/{source.name}"]) == 0
    shutil.rmtree("theirs")
    assert problem_in("project").observations


def test_a_pybnf_job_is_copied_with_the_run_that_it_continues(shared_data):
    shutil.copytree(shared_data / "pybnf-jobs/HIVdynamics_aMCMC/pt303", "theirs")
    assert main(["new", "project", "--from", "theirs/pt303.conf"]) == 0
    originals = {path.relative_to("theirs") for path in Path("theirs").rglob("*.txt")}
    shutil.rmtree("theirs")
    assert len(originals) == 3 and all(Path("project/inputs", path).is_file() for path in originals)
    assert problem_in("project").observations


@pytest.mark.parametrize(
    ("sources", "cause"),
    [
        (["chain.ant"], "give a model"),
        (["chain.ant", "chain.ant"], "give a model"),
        (["chain.ant", "absent.csv"], "absent.csv: no such file"),
        (["broken.ant", "lab.csv"], "broken.ant, line 1"),
        (["chain.ant", "words.csv"], "no column holds measurements"),
    ],
)
def test_bad_sources_are_named_and_nothing_is_written(sources, cause, capsys):
    files = {"chain.ant": CHAIN, "broken.ant": "A -> -> B", "lab.csv": TABLE, "words.csv": "time,A\n1,\n2,\n"}
    for name, text in files.items():
        Path(name).write_text(text)
    assert main(["new", "project", "--from", *sources]) == 1
    assert cause in capsys.readouterr().err and not Path("project").exists()


def test_each_gel_is_drafted_a_scale(capsys):
    entry = drafted("gel,time,A\n1,1,740\n1,2,550\n2,1,74\n2,2,55\n")
    assert list(entry["observations"]) == ["A"] and entry["observations"]["A"]["formula"] == "scale_A * A"
    assert {"scale_A[1]", "scale_A[2]"} <= set(problem_in("project").parameter_names)
    assert "may already be a fit" in capsys.readouterr().out
