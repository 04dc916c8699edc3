"""Reports of given draws, made by the workflow's own jobs, and a reader for them."""

import json
from html.parser import HTMLParser

import numpy as np
import pandas as pd

from chainwright.analysis.diagnostics.columns import ANALYSIS_TABLES, TABLES, columns_of
from chainwright.analysis.figures.fit_plots import save_plots
from chainwright.analysis.figures.panels import read_scene
from chainwright.analysis.report.scope import ReportScope, main_method
from chainwright.inputs.plan import Campaign, MethodPlan, ProblemPlan
from chainwright.store.fingerprint import canonical
from chainwright.store.plots import plots_folder
from chainwright.store.problem_file import write_problem
from chainwright.store.tables import write_table
from chainwright.workflow.jobs import pages, tables
from chainwright.workflow.rules.answers import AnswerJobs
from chainwright.workflow.rules.report import page_contents
from support.analysis import analysed, formula_problem, series
from support.stores import write_stage


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.elements, self.words = [], []
        self.feed(text)
        self.text = " ".join(" ".join(self.words).split())

    def handle_starttag(self, tag, attributes):
        self.elements.append((tag, dict(attributes)))

    def handle_data(self, data):
        if self.lasttag != "style":
            self.words.append(data)

    def values(self, *names):
        return [found[name] for _, found in self.elements for name in names if name in found]


def write_report(folder, runs, look, mode_check=(), regions=None):
    """`runs` pairs each problem with its draws by method. The panels are empty files."""
    parts, plans = [], {}
    for problem, draws in runs:
        name, main = problem.name, main_method(list(draws))
        parts.append(analysed(folder, problem, draws))
        methods = dict.fromkeys(draws, MethodPlan(4, {"stationary": 500}))
        plans[name] = ProblemPlan(name, name, {}, (), methods, tuple(draws), look)
        subject = read_scene(problem, {main: folder / name / main / "stationary"}, parts[-1], look)
        save_plots(subject, subject.results[0], folder / plots_folder(name))
    inputs = [part / f"{name}.tsv" for part in parts for name in ANALYSIS_TABLES]
    written = {name: folder / "tables" / f"{name}.tsv" for name in TABLES}
    tables.join(inputs, [], list(written.values()), {"published_ess": {}})
    write_table(pd.DataFrame(mode_check, columns=columns_of("mode_check")), written["mode_check"])
    scope = ReportScope(Campaign(folder, folder, 1, plans), str(folder))
    (folder / "figures").mkdir(exist_ok=True)
    stems = (f"{one.prefix}_{letter}" for one in scope.groups([]) for letter in one.letters)
    for path in (f"{scope.results}/figures/{stem}.{kind}" for stem in stems for kind in ("png", "pdf")):
        (folder / path).touch()
    settings = page_contents(scope, AnswerJobs(scope), []) | {"regions": regions or {}}
    problems = [folder / name / "problem.json" for name in plans]
    outputs = (folder / name for name in ("index.html", "tables/overview.tsv", "tables/estimates.tsv"))
    pages.report(problems, list(written.values()), [], *outputs, json.loads(canonical(settings)))
    return folder / "index.html"


def write_region(folder, name, size, growth, converged=True):
    """Twenty weeks of counts that change by the factor `growth`, and a forecast of four more."""
    write_problem(formula_problem(series("cases", "a", [0])), folder / name / "problem.json")
    stopping = {"converged": converged, "message": "NOT converged at the cap of 9 evaluations"}
    stopping |= {"rhat": 1.002, "ess_bulk": 900, "ess_tail": 800}
    write_stage(folder / name / "tempered/stationary", np.ones((1, 2, 1)), ["a"], stopping=stopping)
    weeks = np.arange(-19, 5)
    dates, median = np.datetime64("2025-01-04") + 7 * weeks, size * float(growth) ** weeks
    spreads = {"q0.025": 0.5, "q0.25": 0.8, "q0.5": 1, "q0.75": 1.25, "q0.975": 2}
    columns = {"date": dates.astype(str), "horizon": 7 * weeks, "cases": np.where(weeks > 0, np.nan, median)}
    quantiles = {column: median * spread for column, spread in spreads.items()}
    write_table(pd.DataFrame(columns | quantiles), folder / name / "forecast.tsv")
    r = {column: growth * spread**0.1 for column, spread in spreads.items()}
    r |= {"date": dates[:20].astype(str), "share_above_1": np.clip(0.5 + 5 * (growth - 1), 0, 1)}
    write_table(pd.DataFrame(r), folder / name / "reproduction.tsv")
