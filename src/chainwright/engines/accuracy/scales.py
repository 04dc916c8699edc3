"""A size for each state, below which it hardly matters. Its absolute tolerance is a share of that."""

import math
from typing import TYPE_CHECKING

import numpy as np

from chainwright.core.arrays import Array
from chainwright.core.expressions import substitute, symbols_in
from chainwright.core.noise import information_roots
from chainwright.core.problem import ProblemSpec

if TYPE_CHECKING:  # sampling jobs import this package, and must not import libSBML
    from chainwright.engines.roadrunner import RoadRunnerEngine

_NOISES = 1e4
"""At most this many times the noise: at rtol 1e-5, an absolute tolerance of 1e-4 of the noise."""
_DEEPEST = 1e-60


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
