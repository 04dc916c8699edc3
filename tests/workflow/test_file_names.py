from support.projects import Project, patient

from chainwright.store.problem_file import read_problem


def test_a_data_file_whose_name_looks_like_a_pattern_is_read_and_watched(tmp_path):
    project = Project(tmp_path)
    project.add_patient_files()
    data = (tmp_path / "viral load.csv").rename(tmp_path / "plate {1} <low>.csv")
    project.configure({"models": {"mine": patient() | {"data": data.name}}})
    project.snakemake("results/mine/problem.json")
    assert len(read_problem(project.results / "mine" / "problem.json").observations[0].times) > 5
    data.write_text(data.read_text().rstrip().rpartition("\n")[0])
    assert [job.rule for job in project.planned("results/mine/problem.json")] == ["prepare"]
