"""The mixing stage: replicas spread out from the ridges by Hamiltonian moves, and a reference follows them.

Nothing is weighed or resampled yet, so a mode keeps its replicas however poorly the reference fits it.
"""

from dataclasses import replace

import numpy as np

from chainwright.core.arrays import Array
from chainwright.inference.search.peaks import Peaks
from chainwright.inference.space import Posterior
from chainwright.inference.tempered.anchors import scatter
from chainwright.inference.tempered.fit import Sample, first_fit, refit
from chainwright.inference.tempered.importance import fit_by_importance
from chainwright.inference.tempered.ladder import Tuning, scan
from chainwright.inference.tempered.learn import Learner
from chainwright.inference.tempered.local_move import Hamiltonian
from chainwright.inference.tempered.metric import Curvatures, Gradients
from chainwright.inference.tempered.points import Points, Replicas
from chainwright.inference.tempered.pool import Pool
from chainwright.inference.tempered.ridges import trace_ridges
from chainwright.inference.tempered.schedule import Rounds, Schedule
from chainwright.inference.tempered.tune import ACCEPTANCE, ceiling, paced
from chainwright.inference.tempered.weights import choose, spread_out

_REPLICAS = 32
_FIRST_STEP, _FIRST_SCANS = 0.2, 4
_GROWTH = 2
_ANCHOR_SHARE = 0.2
_POINTS_PER_COORDINATE = 150
_MIXED_VARIANCE_RATIO = 1.5
"""Replicas have mixed when, in every coordinate, all their points vary at most this much more than one's."""


def begin_exploring(
    posterior: Posterior, peaks: Peaks, inherited: Array, schedule: Schedule, rng: np.random.Generator
) -> Learner:
    """`inherited` are draws of an earlier run; there may be none."""
    space = posterior.space
    ridges = trace_ridges(posterior, peaks, schedule.ridges)
    anchors = scatter(posterior, ridges, schedule.anchors, rng)
    earlier = Pool.independent(inherited, posterior(inherited).log_density)
    anchors += earlier[earlier.log_density > np.quantile(anchors.log_density, 0.05)]
    if fitted := fit_by_importance(posterior, anchors, schedule.round_size // 2, rng):
        (mixture, pool), rounds = fitted, Rounds.one(scans=0)
        starts = pool.point[choose(pool.weight, rng.random(_REPLICAS))]
        anchors = anchors[:0]  # nothing is fitted again, and they would be most of the stored state
    else:
        mixture, pool, rounds = first_fit(space, anchors.point, rng), anchors[:0], Rounds.none()
        starts = anchors.point[spread_out(anchors.point, _REPLICAS, rng)[0]]
    replicas = Replicas.at(posterior, starts, rng)
    posterior.loosen(replicas.point)
    replicas.differentiate(posterior)
    tuning = first_tuning()
    if fitted:
        tuning.ceiling = ceiling(replicas.log_likelihood + replicas.log_prior - mixture.log_density(starts))
    gradients = Gradients(replicas.point.copy(), replicas.gradient.copy())
    return Learner(mixture, anchors, pool, gradients, replicas, tuning, rounds)


def first_tuning() -> Tuning:
    return Tuning(np.ones(_REPLICAS), np.full(_REPLICAS, _FIRST_STEP), leapfrogs=4, persistence=0.5)


def explore(learner: Learner, posterior: Posterior, allowance: float, rng: np.random.Generator) -> bool:
    """A round, longer than the last. False if no further one is wanted or affordable."""
    if learner.rounds.needed_no_moves:
        return False
    tuning, space, number = learner.tuning, posterior.space, len(learner.rounds)
    cost = tuning.scan_cost(posterior.derivatives.gradient_cost)
    wanted = round(_GROWTH * learner.rounds.scans[-1]) if number else _FIRST_SCANS
    if (scans := int(min(wanted, allowance // cost))) < _FIRST_SCANS:
        return False
    curvatures, mixture = Curvatures.fit(learner.mixture, learner.gradients, rng), learner.mixture
    hamiltonian, nothing = (
        Hamiltonian(posterior, mixture, curvatures, tuning.rungs),
        Points.drawn(posterior, mixture, 0, rng),
    )
    # Every replica is on the posterior itself, and tunes a step of its own.
    learner.replicas, trace = scan(learner.replicas, hamiltonian, tuning, nothing, scans, rng, ACCEPTANCE)
    learner.gradients = learner.gradients.renewed(trace.states.point, trace.gradient, mixture, rng)
    found = Pool.of_paths(trace.states)
    learner.pool = found[np.sort(rng.permutation(len(found))[: _POINTS_PER_COORDINATE * space.dimension])]
    learner.rounds += Rounds.one(scans)
    share = min(1 - _ANCHOR_SHARE, 2 * len(learner.pool) / (len(learner.pool) + len(learner.anchors)))
    both = learner.pool.with_total(share) + learner.anchors.with_total(1 - share)
    learner.mixture = refit(space, mixture, Sample(both.point, both.weight, both.fold), rng)
    learner.tuning = paced(tuning, hamiltonian, np.zeros(len(mixture.components)), found.point)
    within = trace.states.point.var(axis=0, ddof=1).mean(axis=0)
    return bool((found.point.var(axis=0) > _MIXED_VARIANCE_RATIO * within).any()) and scans == wanted


def end_exploring(learner: Learner) -> Learner:
    """The replicas' last paths become anchors."""
    if learner.rounds.needed_no_moves:
        return learner
    return replace(
        learner, anchors=learner.anchors + learner.pool, pool=learner.pool[:0], rounds=Rounds.none()
    )
