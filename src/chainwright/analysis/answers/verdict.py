"""Can the estimates be quoted? The checks of one run or of several, with their bands over the data."""

from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from chainwright.analysis.answers.answer import Answer
from chainwright.analysis.diagnostics.sample import PosteriorSample, read_sample
from chainwright.analysis.predictive.bands import posterior_bands
from chainwright.analysis.verdict.checks import Checks
from chainwright.analysis.verdict.judge import stage_checks
from chainwright.analysis.verdict.words import HEADLINES, rows_of, warnings_of
from chainwright.core.arrays import Array
from chainwright.engines.problem import Problem
from chainwright.store.layout import read_summary


class Judged(NamedTuple):
    problem: Problem
    sample: PosteriorSample
    checks: Checks
    look: Mapping[str, Any]
    evidence: tuple[float, float]
    """The log evidence and its standard error, or NaN if the run has none."""

    @classmethod
    def read(cls, problem: Problem, stage_dir: Path, look: Mapping[str, Any]) -> "Judged":
        """The run whose last stage is stored in that folder."""
        stopping = read_summary(stage_dir)["stopping"] or {}
        value, error = np.array(
            [stopping.get("log_evidence"), stopping.get("standard_error")], float
        ).tolist()
        sample, checks = read_sample(stage_dir, problem.prior), stage_checks(problem, stage_dir)
        return cls(problem, sample, checks, look, (value, error))

    @property
    def draws(self) -> dict[str, Array]:
        return self.sample.columns


class Verdict(Answer):
    """Every check of some draws. Its table has `check`, `passed` and `message`; its figure is the fit.

    Attributes:
        ok: Whether every check passed.
        converged: Whether `convergence`, `solver` and `failures` did, so that the draws are the posterior.
    """

    def __init__(self, runs: Mapping[str, Judged]) -> None:
        together, self._runs = Checks([one for run in runs.values() for one in run.checks.every]), runs
        self.ok, self.converged = not together.failed, together.converged
        table = self._joined({name: pd.DataFrame(rows_of(run.checks)) for name, run in runs.items()})
        super().__init__([HEADLINES[together.level]], {"verdict": table}, self._fits)
        self.warnings = [text for name, run in runs.items() for text in warnings_of(name, run.checks)]
        self.verdict = self

    @cached_property
    def bands(self) -> pd.DataFrame:
        """Each measurement beside the quantiles of its prediction, without `noise` and with it."""
        return self._joined(self._bands)

    def __repr__(self) -> str:
        marks = self.table["passed"].map({True: "passed", False: "FAILED"})
        names = self.table.drop(columns=["passed", "message"]).agg(" ".join, axis=1)
        return "\n".join([*self.findings, *(marks + " " + names + ": " + self.table["message"])])

    @cached_property
    def _bands(self) -> dict[str, pd.DataFrame]:
        return {
            name: posterior_bands(run.problem, run.draws, run.sample.best.theta, np.random.default_rng(0))
            for name, run in self._runs.items()
        }

    @staticmethod
    def _joined(tables: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
        """Join the runs' tables, with a column `problem` if there are several."""
        joined = pd.concat(tables, names=["problem"]).reset_index(level=0, drop=len(tables) == 1)
        return joined.reset_index(drop=True)

    def _fits(self) -> dict[str, Any]:
        from chainwright.analysis.figures.panels import fit_figure
        from chainwright.analysis.figures.population import predictive_checks
        from chainwright.analysis.figures.scenarios import conditions_figure
        from chainwright.analysis.figures.scene import Result, Scene

        figures = {}
        for name, run in self._runs.items():
            result = Result(run.sample, run.checks.converged, run.sample.best.theta, self._bands[name])
            scene = Scene(run.problem, (result,), {**run.look, "panel_a": "bands"})
            figures["fit" if len(self._runs) == 1 else name] = fit_figure(scene)
            owner = "" if len(self._runs) == 1 else f"{name}, "
            if (overlay := conditions_figure(scene, result)) is not None:
                figures[f"{owner}conditions"] = overlay
            figures |= {
                f"{owner}population: {observable}": one
                for observable, one in predictive_checks(scene, result)
            }
        return figures
