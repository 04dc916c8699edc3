"""Fit the renewal model to several locations as of one past date, and forecast. The draws are not kept."""

import logging

import pandas as pd

from chainwright.analysis.predictive.draws import spread_points
from chainwright.campaign.stages.run import Run, run_to_verdict
from chainwright.core.errors import InputError
from chainwright.core.progress import quietly
from chainwright.epidemic.forecast.fit_summary import fit_columns
from chainwright.epidemic.models import Series
from chainwright.store.layout import write_record
from chainwright.store.tables import write_table
from chainwright.workflow.jobs.batch import Preparer, one_by_one, sampled, say_how_read
from chainwright.workflow.jobs.job import Job, run

log = logging.getLogger(__name__)


def main(job: Job) -> None:
    members, date = job.spec["members"], job.wildcards["date"]
    forecasts, fits = (dict(zip(members, job.outputs[key], strict=True)) for key in ("forecast", "fit"))
    series, problems, refusals, prepared = {}, {}, {}, Preparer()
    for name, member in members.items():
        try:
            one = Series.as_of(member["definition"], date)
            one.require_recent_count()
            series[name], problems[name] = one, prepared(f"{name} {date}", one)
        except InputError as error:
            refusals[name] = error
    # A location that had not begun to report, or a date before any had, is no reason to score none.
    if refusals:
        names, first = ", ".join(refusals) if problems else job.spec["label"], next(iter(refusals.values()))
        log.warning("Left out of the backtest of %s: %s. The first: %s", date, names, first)
    for name, refusal in refusals.items():
        write_table(pd.DataFrame(columns=["date", "horizon"]), forecasts[name])
        write_record(fits[name], {"left_out": str(refusal)})
    say_how_read(series)
    joint: Run | None = None
    for name in one_by_one(f"{job.spec['label']} {date}", problems):
        problem, settings = problems[name], members[name]["forecast"]
        if not (fit := joint if series[name].joint else None):
            with quietly():
                task = sampled(job, problem, series[name], f"{job.spec['entry']} {date}")
                fit = run_to_verdict(*task, settings["seed"])
            joint = fit if series[name].joint else joint
        theta = spread_points(fit.draws, problem.parameter_names)
        write_table(series[name].forecast(problem, theta, series[name].fitted, **settings), forecasts[name])
        write_record(fits[name], {"fit": fit_columns(problem.parameter_names, fit.verdict or {})})


if __name__ == "__main__":
    run(main)
