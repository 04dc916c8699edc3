"""The visual predictive check: the data's percentiles over time, beside those of simulated studies.

Each study has the real one's design and new subjects, from one draw of the population's parameters (Karlsson
and Holford 2008, PAGE 17, abstract 1434). So it tests the population, which the subjects' own fits do not.
"""

import warnings
from collections.abc import Mapping

import numpy as np
import pandas as pd

from chainwright.analysis.population import with_new_subjects
from chainwright.analysis.predictive.bands import describe_rows, sides_of
from chainwright.analysis.predictive.draws import add_noise, affordable_draws, spread_points
from chainwright.core import noise
from chainwright.core.arrays import Array
from chainwright.engines.problem import Problem

PERCENTILES = (10, 50, 90)

_STUDIES = 400
_MOST_BINS, _LEAST_IN_A_BIN = 12, 10
"""More bins follow the curve more closely, and leave fewer measurements for each percentile."""


def population_check(problem: Problem, draws: Mapping[str, Array], rng: np.random.Generator) -> pd.DataFrame:
    """A row for each observable, bin and percentile: the `measured` one, and 95% of the simulated ones."""
    theta = spread_points(draws, problem.parameter_names, affordable_draws(problem, _STUDIES))
    new = with_new_subjects(problem, theta, rng)
    simulated = add_noise(problem, *problem.predict(new), rng, new)
    rows = describe_rows(problem).assign(side=sides_of(problem))
    found = []
    for name, own in rows[rows["measured"].notna() & np.isfinite(rows["x"])].groupby(
        "observable", sort=False
    ):
        # Beyond a detection limit, real and simulated values alike count as that limit.
        below, above = (own.loc[own["side"] == side, "measured"] for side in (noise.BELOW, noise.ABOVE))
        limits = np.max(below.to_numpy(), initial=-np.inf), np.min(above.to_numpy(), initial=np.inf)
        for _, binned in own.groupby(_bins(own["x"].to_numpy(), own["experiment"].nunique())):
            measured = np.percentile(binned["measured"].clip(*limits), PERCENTILES)
            studies = np.percentile(simulated[:, binned.index].clip(*limits), PERCENTILES, axis=1)
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", RuntimeWarning)  # every study may have failed in this bin
                low, median, high = np.nanpercentile(studies, [2.5, 50, 97.5], axis=1)
            labels = {"observable": name, "x": binned["x"].median(), "percentile": PERCENTILES}
            found.append(
                pd.DataFrame(labels | {"measured": measured, "q2.5": low, "q50": median, "q97.5": high})
            )
    return pd.concat(found, ignore_index=True) if found else pd.DataFrame(columns=["observable"])


def _bins(x: Array, subjects: int) -> Array:
    """Each value's bin. Bins hold about equal counts, with edges in gaps so as not to split a visit."""
    visits = np.clip(round(len(x) / subjects), _MOST_BINS // 2, _MOST_BINS)
    ordered, count = np.sort(x), int(np.clip(len(x) // _LEAST_IN_A_BIN, 1, visits))
    gaps, reach, edges = np.diff(ordered), max(1, len(x) // (3 * count)), []
    for place in (index * len(x) // count for index in range(1, count)):
        near = np.arange(place - reach, min(place + reach, len(gaps)))
        edges.append(ordered[near[np.argmax(gaps[near])]])
    # Late visits are few and far apart, and would otherwise share the last bin.
    for place in np.flatnonzero(gaps > np.ptp(x) / _MOST_BINS).tolist():
        ends = np.append(np.searchsorted(ordered, edges, side="right"), [0, len(x)])
        if (np.abs(ends - place - 1) >= _LEAST_IN_A_BIN).all():
            edges.append(ordered[place])
    return np.searchsorted(np.unique(edges), x)
