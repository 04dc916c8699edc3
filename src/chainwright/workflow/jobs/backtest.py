"""Score the refits' forecasts against the counts that followed, beside the baseline's and other models'."""

import logging
from collections import defaultdict

import pandas as pd

from chainwright.core.errors import ChainwrightError
from chainwright.core.progress import progress
from chainwright.epidemic.forecast import hub, other_models
from chainwright.epidemic.forecast.quantiles import origin_date, row_days
from chainwright.epidemic.forecast.score_tables import baseline_forecast, daily_scores, mean_scores, summary
from chainwright.epidemic.regions.counts import WEEK
from chainwright.epidemic.regions.data import RegionData, known_data, read_region
from chainwright.epidemic.regions.locations import location_key
from chainwright.store.layout import read_record
from chainwright.store.tables import read_table, write_table
from chainwright.workflow.jobs.job import Job, run

_SCORE = "the weighted interval score is {relative_wis:.2f} times {baseline}'s"
_COVERAGE = "the 50% and 95% intervals cover {coverage_50:.0%} and {coverage_95:.0%} of the counts"

log = logging.getLogger(__name__)


def main(job: Job) -> None:
    regions = job.spec["regions"]
    truths = {name: known_data(one["data"], read_region(one["data"])) for name, one in regions.items()}
    forecasts, days, rows = defaultdict(list), [], {}
    for path, record in zip(job.inputs["forecasts"], map(read_record, job.inputs["fits"]), strict=True):
        if "left_out" in record:
            continue
        name, forecast = path.parents[2].name, read_table(path)
        if (name, origin := origin_date(forecast)) in rows:
            log.warning(
                "%s knew no later count on %s than before, and is scored once", name, path.parent.name
            )
            continue
        model = hub.model_id(regions[name]["model"])
        location = truths[name].location or regions[name]["location"]
        forecasts[model].append((name, forecast))
        forecasts[hub.BASELINE].append((name, baseline := baseline_forecast(forecast)))
        scores = daily_scores(name, forecast, truths[name].counts, baseline)
        days.append(scores.assign(model=model, location=location_key(location), step=row_days(forecast)))
        rows[name, origin] = {"problem": name, "origin_date": origin, **mean_scores(scores), **record["fit"]}
    if not rows:
        first = read_record(job.inputs["fits"][0])["left_out"]
        raise ChainwrightError(f"no region could be fitted on any of the backtest's dates: {first}")
    scored, table = pd.concat(days, ignore_index=True), pd.DataFrame(rows.values())
    _warn_of_gaps(table, truths)
    write_table(table, job.output("scores"))
    write_table(summary(scored, by_season=bool((scored["step"] == WEEK).any())), job.output("summary"))
    for model, own in forecasts.items():
        hub.write_model_output(job.output("hub"), model, own)
    unit = "weeks" if set(scored["step"]) == {WEEK} else "days"
    if job.spec["comparison"]:
        _compare(job, scored)
    elif len(scored):
        verdict = f"Over {{days}} {unit}, {_SCORE}, and {_COVERAGE}."
        progress.info("%s", verdict.format(**mean_scores(scored), baseline="the baseline"))
    progress.info(
        "%d of %d fits converged. Scores: %s", table["converged"].sum(), len(table), job.output("scores")
    )


def _warn_of_gaps(table: pd.DataFrame, truths: dict[str, RegionData]) -> None:
    for origin, part in table[table["days"] == 0].groupby("origin_date"):
        log.warning(
            "%s: no count after %s, so that forecast has no score", ", ".join(part["problem"]), origin
        )
    if summed := [name for name, one in truths.items() if (one.counts.spans > one.counts.step).any()]:
        log.warning("%s: days that were reported only as part of a sum have no score", ", ".join(summed))


def _compare(job: Job, scored: pd.DataFrame) -> None:
    if scored.empty or scored.duplicated(other_models.CASE).any():
        cause = "`backtest: {compare}` needs forecasts with scores, and one region for each location"
        raise ChainwrightError(f"{cause}; check the dates, or choose regions with `problems`")
    wanted, origins = job.spec["comparison"], set(scored["origin_date"])
    others = other_models.read_forecasts(
        wanted["files"], origins, wanted["target"], wanted["step"], wanted["last_known"]
    )
    baseline = other_models.baseline_among(set(others["model"]), wanted["baseline"])
    ours = scored.drop(columns=[name for name in scored if name.startswith("baseline_")])
    common = other_models.common_scores(ours, others)
    if common.empty:
        models = ", ".join(sorted(set(others["model"])))
        raise ChainwrightError(f"no location and date was forecast by us and by all of {models}")
    table = other_models.model_summary(common, baseline)
    write_table(table, job.output("models"))
    for row in table[(table["by"] == "season") | (table["by"] == "all")].to_dict("records"):
        if row["model"] in set(ours["model"]):
            verdict = f"On {{cases:,}} cases ({{group}}), {_SCORE}, and {_COVERAGE}."
            progress.info("%s", verdict.format(**row, baseline=baseline))


if __name__ == "__main__":
    run(main)
