"""Fit, forecast and draw several locations, each as a region's own rules would. Finished chains are kept."""

import shutil
from pathlib import Path

from chainwright.campaign.stages.run import run_method
from chainwright.core.progress import quietly
from chainwright.epidemic.charts import save_fan_chart, save_reproduction_chart
from chainwright.epidemic.models import Series
from chainwright.epidemic.outputs import write_forecast
from chainwright.files import write_atomically
from chainwright.inference.methods import DEFAULT_METHOD
from chainwright.store.layout import SUMMARY
from chainwright.store.problem_file import read_problem, write_problem
from chainwright.workflow.jobs.batch import Preparer, one_by_one, sampled, say_how_read
from chainwright.workflow.jobs.job import Job, run


def main(job: Job) -> None:
    members = job.spec["members"]
    files = {
        name: {key: paths[row] for key, paths in job.outputs.items()} for row, name in enumerate(members)
    }
    series = {name: Series.read(member["definition"]) for name, member in members.items()}
    prepared, joint = Preparer(), None
    problems = {name: prepared(name, series[name]) for name in members}
    for name, problem in problems.items():
        write_problem(problem, files[name]["problem"])
    say_how_read(series)
    for name in one_by_one(job.spec["label"], members):
        own, member, problem = files[name], members[name], problems[name]
        folder = own["problem"].with_name(DEFAULT_METHOD)
        if series[name].joint and joint:
            stage_dir = _copied(joint, folder)
        else:
            problem = read_problem(own["problem"])  # as a region's own rules would sample it
            with quietly():
                task = sampled(job, problem, series[name], job.spec["entry"])
                stage_dir = run_method(*task, member["forecast"]["seed"], folder)
            joint = stage_dir if series[name].joint else joint
        write_forecast(series[name], problem, stage_dir, member["forecast"])
        save_fan_chart(own["forecast"], own["anomalies"], stage_dir, member["title"], own["png"])
        save_reproduction_chart(own["reproduction"], member["title"], own["reproduction_png"])


def _copied(stage_dir: Path, folder: Path) -> Path:
    """All the stages of a fit, in place of another location's own."""
    if folder.exists():
        shutil.rmtree(folder)
    # A stage's summary says that it is whole, so those come last.
    shutil.copytree(
        stage_dir.parent, folder, ignore=shutil.ignore_patterns(SUMMARY), copy_function=shutil.copy
    )
    for summary in sorted(stage_dir.parent.glob(f"*/{SUMMARY}"), key=lambda path: path.stat().st_mtime_ns):
        write_atomically(folder / summary.parent.name / SUMMARY, summary.read_bytes())
    return folder / stage_dir.name


if __name__ == "__main__":
    run(main)
