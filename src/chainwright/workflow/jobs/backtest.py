"""Jobs that score the forecasts of past dates, beside the baseline's and other models'."""

import logging
from collections import defaultdict
from pathlib import Path

import pandas as pd

from chainwright.core.errors import ChainwrightError
from chainwright.core.progress import progress
from chainwright.epidemic.forecast import hub, other_models
from chainwright.epidemic.forecast.quantiles import origin_date, row_days
from chainwright.epidemic.forecast.scores import baseline_forecast, daily_scores, mean_scores, score_summary
from chainwright.epidemic.regions.counts import WEEK
from chainwright.epidemic.regions.data import RegionData, known_data, read_region
from chainwright.epidemic.regions.locations import location_key
from chainwright.store.layout import read_record, write_record
from chainwright.store.tables import read_table, write_table
from chainwright.workflow.jobs.job import Settings

_SCORE = "the weighted interval score is {relative_wis:.2f} times {baseline}'s"
_COVERAGE = "the 50% and 95% intervals cover {coverage_50:.0%} and {coverage_95:.0%} of the counts"

log = logging.getLogger(__name__)


def compared_models(output: Path, settings: Settings) -> None:
    """Check that other models' forecasts can be read, before a backtest spends its time on fits."""
    wanted = (settings[key] for key in ("files", "dates", "target", "step", "last_known"))
    models = sorted(set(other_models.read_forecasts(*wanted)["model"]))
    write_record(
        output, {"models": models, "baseline": other_models.baseline_among(models, settings["baseline"])}
    )


def score(refits: str, scores: Path, summary: Path, model_output: Path, settings: Settings) -> None:
    """Score each refit against the counts that followed. The comparison of models goes beside the scores.

    `refits` is the folder of each, with {problem} and {date} in it: there may be too many for a command line.
    """
    regions = settings["regions"]
    folders = [
        (name, Path(refits.replace("{problem}", name).replace("{date}", date)))
        for name, region in regions.items()
        for date in region["dates"]
    ]
    truths = {name: known_data(one["data"], read_region(one["data"])) for name, one in regions.items()}
    forecasts, days, rows = defaultdict(list), [], {}
    for name, folder in folders:
        if "left_out" in (record := read_record(folder / "fit.json")):
            continue
        forecast = read_table(folder / "forecast.tsv")
        if (name, origin := origin_date(forecast)) in rows:
            log.warning("%s knew no later count on %s than before, and is scored once", name, folder.name)
            continue
        model = hub.model_id(regions[name]["model"])
        location = truths[name].location or regions[name]["location"]
        forecasts[model].append((name, forecast))
        forecasts[hub.BASELINE].append((name, baseline := baseline_forecast(forecast)))
        daily = daily_scores(name, forecast, truths[name].counts, baseline)
        days.append(daily.assign(model=model, location=location_key(location), step=row_days(forecast)))
        rows[name, origin] = {"problem": name, "origin_date": origin, **mean_scores(daily), **record["fit"]}
    if not rows:
        first = read_record(folders[0][1] / "fit.json")["left_out"]
        raise ChainwrightError(f"no region could be fitted on any of the backtest's dates: {first}")
    scored, table = pd.concat(days, ignore_index=True), pd.DataFrame(rows.values())
    _warn_of_gaps(table, truths)
    write_table(table, scores)
    write_table(score_summary(scored, by_season=bool((scored["step"] == WEEK).any())), summary)
    for model, own in forecasts.items():
        hub.write_model_output(model_output, model, own)
    unit = "weeks" if set(scored["step"]) == {WEEK} else "days"
    if settings["comparison"]:
        _compare(scored, settings["comparison"], scores.with_name("backtest_models.tsv"))
    elif len(scored):
        verdict = f"Over {{days}} {unit}, {_SCORE}, and {_COVERAGE}."
        progress.info("%s", verdict.format(**mean_scores(scored), baseline="the baseline"))
    progress.info("%d of %d fits converged. Scores: %s", table["converged"].sum(), len(table), scores)


def _warn_of_gaps(table: pd.DataFrame, truths: dict[str, RegionData]) -> None:
    for origin, part in table[table["days"] == 0].groupby("origin_date"):
        log.warning(
            "%s: no count after %s, so that forecast has no score", ", ".join(part["problem"]), origin
        )
    if summed := [name for name, one in truths.items() if (one.counts.spans > one.counts.step).any()]:
        log.warning("%s: days that were reported only as part of a sum have no score", ", ".join(summed))


def _compare(scored: pd.DataFrame, wanted: Settings, output: Path) -> None:
    if scored.empty or scored.duplicated(other_models.CASE).any():
        cause = "`backtest: {compare}` needs forecasts with scores, and one region for each location"
        raise ChainwrightError(f"{cause}; check the dates, or choose regions with `problems`")
    origins = set(scored["origin_date"])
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
    write_table(table, output)
    for row in table[(table["by"] == "season") | (table["by"] == "all")].to_dict("records"):
        if row["model"] in set(ours["model"]):
            verdict = f"On {{cases:,}} cases ({{group}}), {_SCORE}, and {_COVERAGE}."
            progress.info("%s", verdict.format(**row, baseline=baseline))
