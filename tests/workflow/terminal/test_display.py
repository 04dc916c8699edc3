"""The display, driven by records like Snakemake's and by the bulletins of real job logging."""

import io
import logging
import os
import re
from pathlib import Path

import pytest
from rich.console import Console
from support.projects import write_hub

from chainwright.campaign.config.resolve import plan_campaign
from chainwright.core.progress import PASSING, VERDICT, Position
from chainwright.workflow.jobs.bulletin import FOLDER_VARIABLE, BulletinHandler, bulletin_path
from chainwright.workflow.jobs.job import error_line
from chainwright.workflow.rules.internals import Relay
from chainwright.workflow.terminal import board
from chainwright.workflow.terminal import display as display_module
from chainwright.workflow.terminal.board import BoardRow, PlannedJob
from chainwright.workflow.terminal.display import Display
from chainwright.workflow.terminal.screens import LiveScreen, PlainScreen, board_view, screen_for


def sampling(method, stage, batch=0):
    return stage, {"problem": "hiv_303", "method": method, "batch": str(batch)}


CONFIG = {"include": ["config/paper/hiv.yaml", "config/paper/linear.yaml"]}
JOBS = [
    ("prepare", {"problem": "hiv_303"}),
    sampling("tempered", "burn_in"),
    sampling("tempered", "mixing"),
    sampling("tempered", "stationary"),
    sampling("am", "stationary"),
    ("panels", {"prefix": "tempered_vs_am/S02"}),
    ("prepare", {"problem": "linear"}),
    ("page", {}),
]
PREPARE, BURN_IN, MIXING, STATIONARY, COMPARISON, PANELS, OTHER, PAGE = range(len(JOBS))


class Recorder:
    def __init__(self):
        self.lines, self.rows = [], []

    def say(self, text, style=""):
        self.lines.append(text)

    def show(self, rows, elapsed):
        self.rows = rows

    def close(self):
        pass


def record(message="", level=logging.INFO, **fields):
    return logging.makeLogRecord({"msg": message, "levelno": level, **fields})


class Run:
    def __init__(self, folder, jobs=JOBS, config=CONFIG):
        self.jobs = [PlannedJob(i, *job, Path(f"{i}.log")) for i, job in enumerate(jobs)]
        self.screen = Recorder()
        self.display = Display(self.screen)
        self.relay = Relay(self.display)
        self.relay.take(record(event="workflow_started"))
        self.display.begin(plan_campaign(config, folder), self.jobs)

    def submit(self, number):
        job = self.jobs[number]
        fields = {"jobid": number, "rule_name": job.rule, "wildcards": job.wildcards, "log": [str(job.log)]}
        self.relay.take(record(event="job_info", **fields))

    def begin(self, number):
        return BulletinHandler(bulletin_path(Path(os.environ[FOLDER_VARIABLE]), self.jobs[number].log))

    def start(self, number, position=None):
        self.submit(number)
        job = self.begin(number)
        job._written = -1e9
        if position:
            job.watch(position)
        return job

    def finish(self, *numbers):
        for number in numbers:
            self.relay.take(record(event="job_finished", job_id=number))

    def fail(self, number, ending="returned non-zero exit status 1"):
        error = f"RuleException:\nCalledProcessError in file x:\nCommand 'exec python' {ending}."
        self.relay.take(record(error, logging.ERROR, event="error"))
        self.relay.take(
            record("", logging.ERROR, event="job_error", jobid=number, rule_msg=None, indent=False)
        )

    @property
    def rows(self):
        self.display.draw()
        return {row.problem: row for row in self.screen.rows}


@pytest.fixture
def new_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(display_module, "_SECONDS_BETWEEN_FRAMES", 3600)
    runs = []
    yield lambda *jobs: runs.append(Run(tmp_path, *jobs)) or runs[-1]
    for one in runs:
        one.display.close()


@pytest.fixture
def run(new_run):
    return new_run()


def test_a_problem_s_line_follows_its_jobs(run):
    assert {name: row.state for name, row in run.rows.items()} == {"linear": "waiting", "hiv_303": "waiting"}
    run.finish(PREPARE, BURN_IN, MIXING)
    run.start(COMPARISON, Position("", "5 of 10 iterations", 0.5, "9 s", 1.5, 12))
    assert run.rows["hiv_303"][2:] == ("am stationary", 3.5 / 6, "5 of 10 iterations", "9 s", 1.5, 12)
    run.start(STATIONARY, Position("", "512 draws", None, "", 1.004, 612))
    assert run.rows["hiv_303"][2:] == ("tempered stationary", 3.5 / 6, "512 draws", "", 1.004, 612)
    run.finish(STATIONARY, COMPARISON)
    run.start(PANELS)
    assert run.rows["hiv_303"][2:] == ("figures", 5 / 6, "", "", 1.004, 612)
    run.finish(PANELS)
    run.start(PAGE)
    assert [(row.problem, row.activity) for row in run.rows.values() if row.problem != "linear"] == [
        ("hiv_303", "done"),
        ("", "report"),
    ]


def test_one_of_several_jobs_of_a_stage_gives_neither_r_hat_nor_a_time(new_run):
    run = new_run([sampling("am", "stationary", batch) for batch in (0, 1)])
    run.start(0, Position("", "", 0.5, "9 s", 1.0, 500))
    assert run.rows["hiv_303"][3:] == (0.25, "", "", None, None)


def test_the_job_that_follows_head_starts_has_all_the_chains(new_run):
    stage = sampling("tempered", "stationary")
    run = new_run([("head_start", stage[1]), ("head_start", stage[1]), stage])
    run.start(0, Position("", "", 0.5, "9 s"))
    assert (run.rows["hiv_303"].activity, run.rows["hiv_303"].time_left) == ("tempered stationary", "")
    run.finish(0, 1)
    run.start(2, Position("", "", None, "9 s to 2 min", 1.02, 300))
    assert run.rows["hiv_303"][5:] == ("9 s to 2 min", 1.02, 300)


def test_locations_that_are_fitted_many_to_a_job_share_their_entry_s_line(new_run, tmp_path):
    run = new_run([("forecast_from_flu_01", {}), ("forecast_from_flu_02", {})], write_hub(tmp_path))
    run.start(0, Position("", "1 of 2 fits", 0.5))
    assert [row[:5] for row in run.rows.values()] == [("flu", "running", "forecast", 0.25, "1 of 2 fits")]


def test_of_a_group_on_a_cluster_the_stage_at_work_is_shown(run, monkeypatch):
    monkeypatch.setattr(board, "_SECONDS_TO_BEGIN", 0)
    for number in (MIXING, BURN_IN):
        run.submit(number)
    assert run.rows["hiv_303"][2::2][:2] == ("tempered burn_in", "not begun yet")
    run.begin(BURN_IN)
    run.begin(MIXING)
    assert run.rows["hiv_303"].activity == "tempered mixing"
    members = [{"jobid": BURN_IN}, {"jobid": MIXING}]
    run.relay.take(record("", logging.ERROR, event="group_error", job_error_info=members, aux_logs=["7.out"]))
    for member in members:
        run.relay.take(record("", logging.ERROR, event="job_error", rule_msg=None, indent=True, **member))
    assert run.screen.lines == ["Error: hiv_303: the job `mixing` failed (see 7.out). Its log is 2.log."]


def test_a_job_s_lines_are_said_once_and_verdicts_are_held_for_the_end(run):
    job = run.start(PREPARE)
    job.emit(record("row 3 is left out"))
    job.emit(record("5 of 10 iterations", **PASSING))
    job.emit(record("converged", **VERDICT))
    job.emit(record("NOT converged", logging.WARNING, **VERDICT))
    run.display.draw()
    job.emit(record("a checkpoint is damaged", logging.WARNING))
    run.finish(PREPARE)
    run.display.close()
    assert run.screen.lines == ["row 3 is left out", "a checkpoint is damaged"]
    assert run.display.held_verdicts == ["NOT converged"]
    assert FOLDER_VARIABLE not in os.environ and not list(Path("results/logs").iterdir())


def test_an_error_is_said_once_through_retries_and_snakemake_s_own_words(run):
    run.jobs[PREPARE].log.write_text("compiling\nError: loads.csv, line 3: 'lots' is not a number\n")
    for _ in range(3):
        run.start(PREPARE)
        run.fail(PREPARE)
    run.relay.take(record("Exiting because a job execution failed. Look above", logging.ERROR))
    run.relay.take(record("WorkflowError:\nAt least one job did not complete successfully.", logging.ERROR))
    assert run.screen.lines == [
        "Error: hiv_303: loads.csv, line 3: 'lots' is not a number",
        "Trying again: hiv_303 preparing.",
    ]
    assert run.rows["hiv_303"][1:3] == ("failed", "preparing failed")


def test_a_killed_job_a_bug_and_snakemake_s_own_error_are_each_explained(run):
    run.start(BURN_IN)
    run.fail(BURN_IN, "died with <Signals.SIGKILL: 9>")
    run.jobs[PAGE].log.write_text("Error: KeyError: 'x'\nTraceback (most recent call last):\n  File ...\n")
    run.start(PAGE)
    run.fail(PAGE)
    run.relay.take(record("MissingInputException: x.csv", logging.ERROR, event="error"))
    killed, bug, own = run.screen.lines
    assert "killed by SIGKILL" in killed and "memory" in killed and "1.log" in killed
    assert bug == "Error: KeyError: 'x'\n  (the traceback is in 7.log)"
    assert own == "Error: MissingInputException: x.csv"


def test_jobs_that_the_user_interrupts_are_no_errors(run):
    run.start(BURN_IN)
    run.relay.take(record("Terminating processes on user request, this might take some time."))
    run.fail(BURN_IN, "returned non-zero exit status 130")
    assert [line.split()[0] for line in run.screen.lines] == ["Terminating"]


@pytest.mark.parametrize(
    ("message", "named"),
    [
        ("pk: the solver failed", False),
        ("pk am mixing was stopped by SIGINT", False),
        ("pk, sampling.step: too long", False),
        ("pk_2.csv: is empty", True),
        ("a.csv: no column 'pk'", True),
    ],
)
def test_an_error_names_its_problem_once(message, named):
    assert error_line("pk", message) == f"Error: {'pk: ' * named}{message}"


def drawn(rows, width=80, height=24):
    console = Console(file=io.StringIO(), width=width, height=height)
    console.print(board_view(rows, 75, width, height))
    return console.file.getvalue().splitlines()


def test_a_full_line_fits_eighty_columns():
    row = BoardRow(
        "degranulation", "running", "tempered stationary", 0.5, "4,096 draws", "12 s to 10 min", 1.02, 12345
    )
    header, line, footer = drawn([row])
    assert re.fullmatch(r"degranulation +\S+ +tempered stationary +1.020 +12,345 +12 s to 10 min *", line)
    assert "R-hat" in header and footer == "1:15 elapsed, 4,096 draws"


def test_more_problems_than_lines_leave_those_at_work_in_view():
    rows = [BoardRow(f"[red]{i}", "done", "done", 1) for i in range(50)] + [
        BoardRow("last", "running", "figures", 0.9)
    ]
    lines = drawn(rows, height=12)
    assert len(lines) <= 11 and lines[1].startswith("[red]0") and lines[-2].startswith("last")
    assert lines[-1] == "1:15 elapsed, 50 done, 1 running"


@pytest.mark.parametrize(("seconds", "most"), [(60, 10), (600, 20), (86_400, 170)])
def test_plain_lines_thin_out(seconds, most):
    stream = io.StringIO()
    screen = screen_for(stream)
    assert isinstance(screen, PlainScreen)
    for second in range(seconds):
        screen.show([BoardRow("pk", "running", "tempered mixing", 0.2, f"{second} evaluations")], second)
    for _ in range(2):
        screen.show([BoardRow("pk", "done", "converged", 1, rhat=1.001, ess=4000)], seconds)
    lines = stream.getvalue().splitlines()
    assert lines[0] == "[0:05] pk: tempered mixing, 5 evaluations" and 5 < len(lines) <= most
    assert [line.partition(" ")[2] for line in lines if "converged" in line] == [
        "pk: converged, R-hat 1.001, ESS 4,000"
    ]


@pytest.mark.parametrize(("kind", "screen"), [("xterm", LiveScreen), ("dumb", PlainScreen)])
def test_only_a_terminal_that_can_redraw_gets_the_live_display(monkeypatch, kind, screen):
    monkeypatch.setenv("TERM", kind)
    ours, theirs = os.openpty()
    with os.fdopen(ours), os.fdopen(theirs, "w") as terminal:
        assert isinstance(screen_for(terminal), screen)
