"""Check that other models' forecasts can be read, before a backtest spends its time on fits."""

from chainwright.epidemic.forecast.other_models import baseline_among, read_forecasts
from chainwright.store.layout import write_record
from chainwright.workflow.jobs.job import Job, run


def main(job: Job) -> None:
    spec = job.spec
    forecasts = read_forecasts(spec["files"], spec["dates"], spec["target"], spec["step"], spec["last_known"])
    models = sorted(set(forecasts["model"]))
    write_record(
        job.output("models"), {"models": models, "baseline": baseline_among(models, spec["baseline"])}
    )


if __name__ == "__main__":
    run(main)
