"""Jobs that draw a region's forecast. Each PNG file gets a PDF beside it."""

from pathlib import Path

from chainwright.analysis.figures.style import save_figure
from chainwright.epidemic.figures import fan_chart, reproduction_chart
from chainwright.store.layout import read_summary
from chainwright.store.tables import read_table
from chainwright.workflow.jobs.job import Settings


def fan(forecast: Path, anomalies: Path, fit: Path, output: Path, settings: Settings) -> None:
    """Draw the fit and the forecast as nested intervals, with the counts."""
    converged = read_summary(fit.parent)["stopping"]["converged"]
    figure = fan_chart(read_table(forecast), read_table(anomalies), settings["title"], converged)
    save_figure(figure, output.with_suffix(""))


def reproduction(table: Path, output: Path, settings: Settings) -> None:
    """Draw R(t) over the fitted days."""
    save_figure(reproduction_chart(read_table(table), settings["title"]), output.with_suffix(""))
