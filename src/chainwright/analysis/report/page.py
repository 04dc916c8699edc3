"""The report as one HTML page, with no scripts and nothing fetched but the figures beside it."""

import base64
import math
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any
from urllib.parse import quote

import pandas as pd
from jinja2 import Environment, FileSystemLoader, StrictUndefined
from markupsafe import Markup, escape

from chainwright.analysis.diagnostics.agreement import FALSE_ALARM_RATE
from chainwright.analysis.diagnostics.columns import TABLES
from chainwright.analysis.report.estimates import arranged, filled_columns
from chainwright.analysis.report.methods import forecast_methods
from chainwright.analysis.report.model import listings
from chainwright.analysis.report.outlook import TRENDS, Outlook
from chainwright.analysis.report.sections import Part, ProblemSection
from chainwright.analysis.words import counted
from chainwright.core.version import __version__
from chainwright.inference.methods import METHODS

MAX_ROWS = 300
"""The page shows this many rows of one problem's table; its file has them all."""

_FORMATS = {"rhat": ".3f", "max_rhat": ".3f", "log_likelihood": ".2f", "best_log_likelihood": ".2f"}
MAX_BYTES = 8_000_000
"""The pictures in one page may take this much. More would not pass as an attachment."""
_RHAT = "compares the chains, and is 1 when they agree"
_BULK = "effective sample size: how many independent draws the run is worth for the middle of a distribution"
_TAIL = "the same for the 5th and 95th percentiles"
_LOG_LIKELIHOOD = "the log of the probability of the data; higher is a better fit"

_MEANINGS = {
    "chains": "separate runs of the sampler",
    "iterations": "of each chain",
    "rhat": f"R-hat {_RHAT}",
    "max_rhat": f"the worst parameter's R-hat, which {_RHAT}",
    "ess_bulk": _BULK,
    "min_ess_bulk": f"the worst parameter's {_BULK}",
    "ess_tail": _TAIL,
    "min_ess_tail": _TAIL,
    "ess_tfp": "an older effective sample size, which cannot see that chains disagree",
    "stopped_at": "bar if it converged, cap if it ran out of work, lost if a rival was far ahead, or length",
    "solver_error": "how far a more accurate solver would move the posterior; up to 0.1 is harmless",
    "stuck_chains": "chains that never moved",
    "thinning": "one draw in this many was used",
    "q50": "the median; q2.5 to q97.5 is the 95% interval",
    "stage": "only the stationary one gives posterior draws; the others warm up",
    "acceptance": "the share of iterations that moved",
    "evaluations": "of the likelihood, a measure of work",
    "log_likelihood": _LOG_LIKELIHOOD,
    "best_log_likelihood": _LOG_LIKELIHOOD,
    "distance": "between two distributions, from 0 (the same) to 1 (no overlap)",
    "allowance": "the distance that chance alone could give",
    "noise": "whether the interval includes measurement noise; only then should coverage match it",
    "coverage": "the share of the measurements inside the interval",
    "log_evidence": "the log of the probability of the data under the model and its priors",
    "mode": "a separate peak of the posterior; 1 is the heaviest",
    "weight": "the mode's share of the probability",
    "contraction": "how much narrower the posterior is than the prior, from 0 (not at all) to 1",
    "leans_on": "a bound of the prior that the posterior presses against",
    "prior_sensitivity": "how far the posterior moves when the prior is given more weight",
    "likelihood_sensitivity": "the same for the data",
    "pareto_k": "above about 0.7, leaving this measurement out cannot be estimated reliably",
    "elpd_difference": "in how well each measurement is predicted from the others; 0 is the best model",
    "log_bayes_factor": "the log evidence less the best model's",
}


def meanings(columns: Iterable[str]) -> dict[str, str]:
    return {column: _MEANINGS[column] for column in columns if column in _MEANINGS}


class Pictures:
    """Pictures go inside the page by tiers, the most important first. Those that do not fit stay links."""

    def __init__(self, results: Path, tiers: Sequence[Iterable[str]], whole: bool = False) -> None:
        """With `whole`, every picture goes in, whatever its size."""
        self._results, self._inside, room = results, set[str](), MAX_BYTES
        for tier in tiers:
            sizes = {path: (results / path).stat().st_size for path in tier if (results / path).is_file()}
            room -= sum(sizes.values())
            if room < 0 and not whole:
                break
            self._inside.update(path for path, size in sizes.items() if size)

    def source(self, path: str) -> str:
        """The `src` of a PNG or SVG file, given its path within the results."""
        if path not in self._inside:
            return quote(path)
        kind = "svg+xml" if path.endswith(".svg") else "png"
        return f"data:image/{kind};base64,{base64.b64encode((self._results / path).read_bytes()).decode()}"


def _cell(value: Any, column: str) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return ""
    if isinstance(value, int | float):
        whole = 1_000 <= abs(value) < 1e10 or "ess" in column.split("_")
        return format(value, _FORMATS.get(column, ",.0f" if whole else ".4g")).replace("-", "−")
    return str(value)


def _numeric_columns(table: pd.DataFrame) -> list[str]:
    return list(table.select_dtypes("number").columns)


def _with_code(text: str) -> Markup:
    """What stands between backticks is set as code. Everything is escaped."""
    parts = map(escape, text.split("`"))
    return Markup().join(
        Markup("<code>{}</code>").format(one) if i % 2 else one for i, one in enumerate(parts)
    )


def existing(files: Mapping[str, str], results: Path) -> dict[str, str]:
    return {label: path for label, path in files.items() if (results / path).exists()}


def render_page(
    results: Path,
    sections: Sequence[ProblemSection],
    comparisons: Sequence[Part],
    outlooks: Sequence[Outlook],
    links: Mapping[str, str],
    captions: Mapping[str, str],
    seed: int,
    figure_1: bool = False,
    linked: bool = True,
) -> str:
    """`outlooks` are every region's, also those with no section; `links` are results of no one problem.

    A page that is not `linked` will have no results beside it.
    """
    plots = [one.result.plots for one in sections if one.result]
    answers = [*comparisons, *(part for one in sections for part in one.answers)]
    panels = [
        f"{group.prefix}_{letter}" for one in sections for group in one.groups for letter in group.letters
    ]
    tiers = (
        [
            plot.path
            for own in plots
            for plot in (*own.population, *own.fits, *own.conditions, *own.drifts, *own.records)
        ],
        [plot.path for own in plots for plot in own.residuals],
        _paths(_figures_of(answers)),
        _paths([*panels, *["figure_1"] * figure_1]),
    )
    template = _environment(captions, seed, Pictures(results, tiers, whole=not linked), linked).get_template(
        "index.html"
    )
    return template.render(
        sections=sections,
        comparisons=comparisons,
        outlooks=outlooks,
        forecast_methods=forecast_methods,
        links=links,
        figure_1=figure_1,
        tables=[name for name in TABLES if any(name in section.tables for section in sections)],
    )


def render_answers(
    results: Path, parts: Sequence[Part], question: str, captions: Mapping[str, str], seed: int
) -> str:
    """One kind of answer for every problem, on a page that waits for nothing else."""
    environment = _environment(captions, seed, Pictures(results, [_paths(_figures_of(parts))]))
    return environment.get_template("answers.html").render(parts=parts, question=question)


def _figures_of(parts: Sequence[Part]) -> list[str]:
    return [f"{part.owner}_{name}" for part in parts for name in part.figures]


def _paths(stems: Sequence[str]) -> list[str]:
    return [f"figures/{stem}.png" for stem in stems]


def _environment(
    captions: Mapping[str, str], seed: int, pictures: Pictures, linked: bool = True
) -> Environment:
    environment = Environment(
        loader=FileSystemLoader(Path(__file__).with_name("templates")),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(
        arranged=arranged,
        cell=_cell,
        counted=counted,
        filled_columns=filled_columns,
        listings=listings,
        meanings=meanings,
        numeric_columns=_numeric_columns,
        source=pictures.source,
        whole="{:,.0f}".format,
        with_code=_with_code,
    )
    environment.globals.update(
        captions=captions,
        false_alarm_rate=FALSE_ALARM_RATE,
        linked=linked,
        max_rows=MAX_ROWS,
        samplers=METHODS,
        seed=seed,
        trends=TRENDS,
        version=__version__,
    )
    return environment
