"""With `chains_per_job`, the chains of `tempered` begin their stationary stage in jobs of their own."""

import pytest
from support.projects import Project, patient
from support.stages import assert_same_draws

ENTRY = patient() | {"methods": ["tempered"], "tempered": {"effort": 0.25, "rhat": 2, "ess": 10}}


@pytest.fixture
def project(tmp_path):
    project = Project(tmp_path)
    project.add_patient_files()
    project.configure({"chains_per_job": 2, "models": {"patient": ENTRY}})
    return project


def test_each_batch_has_a_head_start_and_one_job_judges_them(project):
    rules = [job.rule for job in project.planned("draws")]
    assert [rules.count(rule) for rule in ("adaptation", "head_start", "stationary")] == [2, 2, 1]


@pytest.mark.slow
@pytest.mark.xfail(
    strict=True,
    reason="Where draws are cheap beside the warm-up, the first check waits for a share of all chains' work, "
    "which one batch cannot know. So its head start ends a few blocks earlier.",
)
def test_head_starts_reach_the_first_check(project):
    project.snakemake("draws")
    assert project.computed("patient", "stationary", method="tempered") == 0


@pytest.mark.slow
def test_the_draws_are_those_of_one_job(project):
    project.snakemake("draws")
    assert project.computed("patient", "stationary", method="tempered") < 4 * 256  # the head starts' draws
    project.configure({"results_dir": "together", "models": {"patient": ENTRY}})
    assert "head_start" not in {job.rule for job in project.planned("draws")}
    project.snakemake("draws")
    assert_same_draws(
        *(project.folder / top / "patient/tempered/stationary" for top in ("results", "together"))
    )
