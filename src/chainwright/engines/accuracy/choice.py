"""Choosing an engine and tolerances: the defaults if they are right, or else the loosest that are."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from textwrap import shorten
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from chainwright.core.arrays import Array
from chainwright.core.errors import ChainwrightError, InputError
from chainwright.core.problem import Accuracy, SolverOptions
from chainwright.core.progress import progress
from chainwright.engines.accuracy.points import nominal_points, relevant_points
from chainwright.engines.accuracy.trials import is_simulated
from chainwright.engines.accuracy.truth import Arbiter, Truth, spelt
from chainwright.engines.accuracy.tuning import Tuner, state_scales
from chainwright.engines.problem import Problem

if TYPE_CHECKING:
    from chainwright.engines.roadrunner import RoadRunnerEngine

_GROSS_ERROR = 100
"""Points that were found with this many times the allowed error may be the wrong ones."""
_DRAWS_OF_FORMULAS = 256
_MOST_KNOTS = 100
"""With more knots, libRoadRunner takes many seconds to load the model, and is not asked to compare."""
_MOST_RESTARTS = 500
"""Nor is it asked with more experiments, or rows of one timetable, which take it milliseconds each."""
_SLOW_SIZE = 200
"""States and parameters. From about there on the work takes seconds, so each part of it is announced."""

logger = logging.getLogger(__name__)


class UnsettledSimulation(ChainwrightError):
    """No solver setting gives a log-likelihood that can be trusted."""


def require_accuracy(problem: Problem) -> None:
    if problem.accuracy and problem.accuracy.objection:
        raise UnsettledSimulation(f"{problem.name}: {problem.accuracy.objection}")


def with_measured_accuracy(problem: Problem) -> Problem:
    """The problem with the solver settings that it needs, and with `accuracy`. The user's settings stay."""
    if problem.accuracy is not None:
        return problem
    if not is_simulated(problem):
        draws = problem.prior.to_natural(problem.prior.draw(np.random.default_rng(0), _DRAWS_OF_FORMULAS))
        theta = np.vstack([nominal_points(problem), draws])
        finite = np.isfinite(problem.log_likelihood(theta)).any()
        return _succeeding(
            problem, accuracy=Accuracy(objection="" if finite else _nothing_finite(problem, theta))
        )
    chooser = _Chooser(problem, problem.solver)
    chosen = chooser.choose()
    if chosen.solver == problem.solver:
        return chosen
    if chooser.excess > _GROSS_ERROR:
        chosen = _Chooser(chosen, problem.solver).choose()
    note = f"The solver's defaults are not accurate enough here, so it gets {chosen.engine().description}."
    return _succeeding(chosen, notes=(*chosen.notes, note))


def _announce(problem: Problem, work: str) -> None:
    if len(problem.model.rates) + len(problem.prior.marginals) >= _SLOW_SIZE:
        progress.info("%s: %s", problem.name, work)


def _succeeding(problem: Problem, **changes: Any) -> Problem:
    """A changed problem that takes over the engines, whose settings must already suit it."""
    changed = replace(problem, **changes)
    changed._engines.update(problem._engines)
    if changed.solver.engine != problem.solver.engine:
        del changed._engines["auto"]
    problem._engines.clear()
    return changed


class _Chooser:
    def __init__(self, problem: Problem, given: SolverOptions) -> None:
        _announce(problem, "compiling the model")
        self._problem, self._given, self._own = problem, given, problem.engine()
        self._scales: dict[str, float] = {}
        self.excess = 0.0
        """The error at the present settings, as a multiple of the allowed one."""

    def choose(self) -> Problem:
        problem, own, named = self._problem, self._own, self._given.engine
        _announce(problem, "looking for points that fit")
        points = relevant_points(problem, own)
        _announce(problem, "measuring the solver's error there")
        try:
            reference = self._roadrunner()
        except ChainwrightError as error:  # it reads the model otherwise
            return self._refused(str(error))
        if reference is not None:
            likeliest = points.theta[own.log_likelihood(points.theta).argmax()]
            self._scales = state_scales(problem, reference, likeliest)
        arbiter = Arbiter(problem, own, points, self._scales)
        truth = arbiter.truth(None if reference is own else reference)
        if truth is None:
            unsettled = reference.unsettled(points.theta[0]) if reference else []
            return self._refused(_nothing_finite(problem, points.theta, unsettled))
        if truth.objection or truth.engine is not own:
            if stiff := self._as_stiff():
                return stiff
            if named == "compiled":
                truth = arbiter.truth(None) or replace(
                    truth, objection=_nothing_finite(problem, points.theta)
                )
        if truth.objection:
            return self._refused(truth.objection)
        if truth.engine is not own:
            self._problem = _succeeding(problem, solver=replace(self._given, engine="roadrunner"))
            self._own = truth.engine
        return self._tuned(truth)

    def _refused(self, objection: str) -> Problem:
        return _succeeding(self._problem, accuracy=Accuracy(objection=objection))

    def _roadrunner(self) -> "RoadRunnerEngine | None":
        periods = self._problem.periods
        doses = max((len(p.timetable.within(p.start, p.end)) for p in periods if p.timetable), default=0)
        knots = sum(drift.count for drift in self._problem.drifts)
        restarts = max(doses, len(self._problem.experiments))
        if self._own.name == "compiled" and (knots > _MOST_KNOTS or restarts > _MOST_RESTARTS):
            return None
        try:
            return cast("RoadRunnerEngine", self._problem.engine("roadrunner"))
        except InputError as error:
            logger.warning("%s: the compiled engine is checked against itself: %s", self._problem.name, error)
            return None

    def _as_stiff(self) -> Problem | None:
        """The solver was chosen at prior draws. Where the posterior is, the other may be needed."""
        problem, own = self._problem, self._own
        if own.name != "compiled" or "stiff" in (own.options.method, problem.solver.method):
            return None
        if self._given.method != "auto":
            return None
        chosen = _Chooser(
            replace(problem, solver=replace(problem.solver, method="stiff")), self._given
        ).choose()
        settled = chosen.accuracy and not chosen.accuracy.objection and chosen.engine().name == "compiled"
        return chosen if settled else None

    def _tuned(self, truth: Truth) -> Problem:
        problem, usual, solver = self._problem, self._own.options, self._problem.solver
        tuner = Tuner(problem, self._own, truth, self._scales, self._given)
        self.excess = excess = tuner.excess(usual)
        if excess > 1:
            _announce(problem, "looking for tolerances that are tight enough")
        if excess > 1 and (options := tuner.loosest()):
            stiff = self._as_stiff() if options.max_steps > usual.max_steps else None
            if stiff and stiff.solver.max_steps < options.max_steps:
                return stiff
            self._own.retune(options)
            solver, excess = replace(options, engine=solver.engine), tuner.excess(options)
        error = excess * truth.allowed
        if excess > 1:
            cause = "%s: at the settings under `solver` the log-likelihood is wrong by %.2g. %s"
            logger.warning(cause, problem.name, error, "Remove them, and they are chosen by measurement.")
        if truth.reference_solver:
            problem.engine("roadrunner").retune(truth.reference_solver)
        accuracy = Accuracy(
            truth.options, truth.reference_solver, f"{truth.remark}; log-likelihood error {error:.1g}"
        )
        return _succeeding(problem, solver=solver, accuracy=accuracy)


def _nothing_finite(problem: Problem, theta: Array, unsettled: Sequence[str] = ()) -> str:
    if unsettled:
        return (
            f"the run to steady state does not settle at any point tried. At {spelt(problem, theta[0])}, "
            f"{shorten(', '.join(unsettled), 200)} never stop{'s' * (len(unsettled) == 1)} changing: "
            "the model may oscillate, or grow without bound. Give that period a fixed duration"
        )
    return (
        f"neither engine gives a finite log-likelihood at any point tried, such as "
        f"{spelt(problem, theta[0])}. Check that the noise is positive, and so are predictions "
        "under log-scale noise; then narrow the priors, or raise `max_steps` under the problem's `solver`"
    )
