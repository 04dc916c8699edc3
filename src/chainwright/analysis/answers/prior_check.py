"""Is the prior sensible? What it predicts, beside the data."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from chainwright.analysis.answers.answer import Answer
from chainwright.analysis.answers.asking import Asked
from chainwright.analysis.predictive.bands import predictive_bands
from chainwright.analysis.predictive.draws import affordable_draws
from chainwright.analysis.words import number
from chainwright.core.arrays import Array
from chainwright.core.errors import ChainwrightError
from chainwright.engines.problem import Problem

_ENOUGH_COVERED = 0.8
_VAGUE = 1_000
"""A band this many times wider than the data is remarked on."""


def answer(asked: Asked) -> Answer:
    return prior_check(asked.problem, asked.generator(), asked.look)


def prior_points(problem: Problem, rng: np.random.Generator, count: int) -> Array:
    return problem.prior.to_natural(problem.prior.draw(rng, count))


def prior_check(problem: Problem, rng: np.random.Generator, look: Mapping[str, Any]) -> Answer:
    theta = prior_points(problem, rng, affordable_draws(problem))
    try:
        bands = predictive_bands(problem, theta, theta[:1], rng).drop(columns="best_fit")
    except ChainwrightError:
        raise ChainwrightError(f"{problem.name}: the simulation failed at every draw of the prior") from None
    # Noise that is only a log density cannot be drawn, and the curve's own band stands in.
    own = bands["observable"].isin([one.name for one in problem.observations if one.log_density is not None])
    measured = bands[bands["noise"] != own].dropna(subset="measured")
    table = pd.DataFrame(
        [_row(name, rows, len(theta)) for name, rows in measured.groupby("observable", sort=False)]
    )

    def draw() -> dict[str, Any]:
        from chainwright.analysis.figures.answers import prior_figure

        return {"prior": prior_figure(problem, theta, bands, look)}

    return Answer(list(_findings(table)), {"prior_check": table, "prior_bands": bands}, draw)


def _row(name: Any, rows: pd.DataFrame, draws: int) -> dict[str, Any]:
    data, low, high = rows["measured"], rows["q2.5"], rows["q97.5"]
    return {
        "observable": name,
        "measurements": len(rows),
        "covered": int(data.between(low, high).sum()),
        "below": int((data < low).sum()),
        "above": int((data > high).sum()),
        "least_measured": data.min(),
        "most_measured": data.max(),
        "least_predicted": low.min(),
        "most_predicted": high.max(),
        "failed_share": 1 - rows["draws"].min() / draws,
    }


def _findings(table: pd.DataFrame) -> Iterator[str]:
    covered, total = table["covered"].sum(), table["measurements"].sum()
    yield f"The prior's 95% bands, with measurement noise, hold {covered:,} of {total:,} measurements."
    for row in table.to_dict("records"):
        name, count = row["observable"], row["measurements"]
        if row["covered"] < _ENOUGH_COVERED * count:
            side = "above" if row["above"] >= row["below"] else "below"
            advice = "check the priors, the model and the units"
            yield f"{row[side]:,} of {count:,} measurements of {name} lie {side} its bands; {advice}."
        size = max(abs(row["least_measured"]), abs(row["most_measured"]))
        if row["most_predicted"] - row["least_predicted"] > _VAGUE * size > 0:
            span = f"from {number(row['least_predicted'], 2)} to {number(row['most_predicted'], 2)}"
            yield f"The prior lets {name} range {span}, where no measurement is beyond {number(size, 2)}."
    if (failed := table["failed_share"].max()) > 0:
        yield f"The simulation fails at {100 * failed:.2g}% of the prior's draws, which sampling will reject."
