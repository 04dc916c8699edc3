"""Jobs that build and check problems before any sampling."""

from pathlib import Path

from chainwright.analysis.answers.asking import check_questions
from chainwright.campaign.stages.prepare import prepare_problem
from chainwright.store.layout import write_record
from chainwright.store.problem_file import read_problem, write_problem
from chainwright.workflow.jobs.job import Settings


def prepare(output: Path, settings: Settings) -> None:
    """Build a problem from the files that its definition names, check it, and store it."""
    problem = prepare_problem(settings["name"], settings["definition"])
    check_questions(problem, settings["questions"])
    write_problem(problem, output)


def same_data(problems: list[Path], output: Path) -> None:
    """Refuse a comparison of problems whose data differ, without waiting for their draws."""
    from chainwright.analysis.answers.comparison import matching_rows

    by_name = {problem.name: problem for problem in map(read_problem, problems)}
    matching_rows(by_name)
    write_record(output, {"problems": list(by_name)})
