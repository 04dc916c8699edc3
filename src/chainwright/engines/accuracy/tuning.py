"""Finding the loosest settings at which an engine is accurate, from a size for each of the model's states."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from chainwright.core.arrays import Array
from chainwright.core.expressions import substitute, symbols_in
from chainwright.core.noise import information_roots
from chainwright.core.problem import ProblemSpec, SolverOptions
from chainwright.engines.accuracy.trials import longest_run, rounded, try_out
from chainwright.engines.accuracy.truth import Truth
from chainwright.engines.base import Engine

if TYPE_CHECKING:  # sampling jobs import this package, and must not import libSBML
    from chainwright.engines.roadrunner import RoadRunnerEngine

_RTOLS = [float(f"{digit}e-{power}") for power in range(5, 14) for digit in (3, 1)][1:]
_ATOL_PER_RTOL = 1e-3
"""This ratio holds for a state of scale 1."""
_DEPTHS = (1, 1e-4, 1e-8)
"""The absolute tolerances are tried at these factors. Each costs about as much as the next rtol does."""
_STEPS_IN_A_RUN = (10_000, 3_000, 1_000, 300, 100, 30)
_SOMETHING_LOST = 10
"""An excess that tight tolerances cannot leave unless a step has passed over something."""
_SPARE_STEPS = 4
_NOISES = 1e4
"""A state's scale is at most so many times the noise. At rtol 1e-5, atol is then 1e-4 of the noise."""
_DEEPEST = 1e-60


@dataclass(frozen=True)
class Tuner:
    problem: ProblemSpec
    engine: Engine
    truth: Truth
    scales: Mapping[str, float]
    given: SolverOptions
    """The user's settings, which stay."""

    def excess(self, options: SolverOptions) -> float:
        """The largest error, as a multiple of the allowed one."""
        errors = try_out(self.problem, self.engine, options, self.truth.theta).errors(self.truth.trial)
        return float(errors[np.isfinite(self.truth.trial.values)].max() / self.truth.allowed)

    def loosest(self) -> SolverOptions | None:
        """The loosest accurate settings, or None if the user's settings rule out every one."""
        usual = self.engine.options
        capped = self.given.max_steps != SolverOptions.max_steps
        most_steps = usual.max_steps if capped else self.truth.options.max_steps
        start = replace(
            usual, longest_step=self.given.longest_step or self._step_limit(), max_steps=most_steps
        )
        candidates = list(self._tolerances(start))
        if not (capped or self.given.rtol or self.given.atol or self.given.longest_step):
            candidates.append(self.truth.options)
        options = next((options for options in candidates if self.excess(options) <= 1), None)
        return options and self._with_enough_steps(options, usual.max_steps)

    def _tolerances(self, start: SolverOptions) -> Iterator[SolverOptions]:
        """Yield the tolerances to try, the cheapest first."""
        assert start.rtol and start.atol
        rtols = [start.rtol] if self.given.rtol else [rtol for rtol in _RTOLS if rtol <= start.rtol]
        if self.given.atol:
            yield from (replace(start, rtol=rtol) for rtol in rtols)
            return
        grid = [(i + j, rtol, depth) for i, rtol in enumerate(rtols) for j, depth in enumerate(_DEPTHS)]
        for _, rtol, depth in sorted(grid):
            by_state = {name: rounded(rtol * _ATOL_PER_RTOL * depth * x) for name, x in self.scales.items()}
            atol = min(by_state.values(), default=rounded(start.atol * depth * rtol / start.rtol))
            yield replace(start, rtol=rtol, atol=atol, state_atol=by_state)

    def _step_limit(self) -> float | None:
        """If long steps lose something at any tolerance, take half the limit at which nothing is lost."""
        careful, run = self.truth.options, longest_run(self.problem)
        if not careful.longest_step or self.excess(replace(careful, longest_step=None)) <= _SOMETHING_LOST:
            return None
        limit = careful.longest_step
        for longer in (run / count for count in _STEPS_IN_A_RUN if run / count > careful.longest_step):
            if self.excess(replace(careful, longest_step=longer)) > 1:
                break
            limit = longer
        return rounded(limit / 2)

    def _with_enough_steps(self, options: SolverOptions, limit: int) -> SolverOptions:
        """A high limit makes hopeless points dear, and a low one cuts the posterior."""
        while (
            limit < options.max_steps and self.excess(replace(options, max_steps=limit // _SPARE_STEPS)) > 1
        ):
            limit *= _SPARE_STEPS
        return replace(options, max_steps=min(limit, options.max_steps))


def state_scales(problem: ProblemSpec, engine: "RoadRunnerEngine", point: Array) -> dict[str, float]:
    """A state's peak, doses and `set` values included; or less, if measurements resolve far smaller values.

    They are powers of ten, so that the last digits of a simulation do not reach the tolerances.
    """
    prediction, peaks, at_readings = engine.state_sizes(point)
    scales = dict(peaks)
    assignments = problem.model.resolved_assignments
    for series, rows in zip(problem.observations, problem.row_slices, strict=True):
        read = [name for name in symbols_in(substitute(series.formula, assignments)) if name in peaks]
        with np.errstate(all="ignore"):
            roots = information_roots(series.family, series.values, prediction.scale[0, rows], series.df)[0]
            noise = np.abs(1 / roots)[~np.isnan(series.values)]
            finest = noise[noise > 0].min(initial=math.inf) / np.abs(prediction.expected[0, rows]).max()
            resolved = finest * max((at_readings[series.experiment].get(name, 0) for name in read), default=0)
        for name in read if resolved > 0 else ():
            scales[name] = min(scales[name], max(_NOISES * resolved, _DEEPEST * peaks[name]))
    sizes = [size for size in scales.values() if 0 < size < math.inf]
    return {
        name: 10.0 ** math.floor(math.log10(size if 0 < size < math.inf else min(sizes)) + 0.01)
        for name, size in (scales.items() if sizes else ())
    }
