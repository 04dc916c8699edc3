"""The report as one HTML page, with no scripts and nothing fetched but the figures beside it."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd
from jinja2 import Environment, FileSystemLoader, StrictUndefined
from markupsafe import Markup, escape

from chainwright.analysis.diagnostics.agreement import FALSE_ALARM_RATE
from chainwright.analysis.diagnostics.columns import TABLES
from chainwright.analysis.report.estimates import arranged, filled_columns
from chainwright.analysis.report.methods import forecast_methods
from chainwright.analysis.report.model import listings
from chainwright.analysis.report.numbers import counted
from chainwright.analysis.report.outlook import TRENDS, Outlook
from chainwright.analysis.report.parts import Part
from chainwright.analysis.report.pictures import Pictures
from chainwright.analysis.report.sections import Section
from chainwright.analysis.report.terms import meanings
from chainwright.core.version import __version__
from chainwright.inference.methods import METHODS

MAX_ROWS = 300
"""Of one problem's table on the page; its file has them all."""

_FORMATS = {"rhat": ".3f", "max_rhat": ".3f", "log_likelihood": ".2f", "best_log_likelihood": ".2f"}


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
    sections: Sequence[Section],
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
        [plot.path for own in plots for plot in (*own.population, *own.fits, *own.drifts, *own.records)],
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
