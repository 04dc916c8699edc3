"""Learning between two rounds of the stationary stage, from all that a half of the chains has seen."""

from collections.abc import Sequence

import numpy as np

from chainwright.core.arrays import Array
from chainwright.inference.search.peaks import Gaussians, Peaks
from chainwright.inference.space import Posterior
from chainwright.inference.tempered.anchors import scatter
from chainwright.inference.tempered.explore import first_tuning
from chainwright.inference.tempered.fit import first_fit
from chainwright.inference.tempered.kernel import BLOCK, Kernel
from chainwright.inference.tempered.learn import Learner
from chainwright.inference.tempered.metric import Gradients
from chainwright.inference.tempered.points import Points, Replicas
from chainwright.inference.tempered.pool import Pool
from chainwright.inference.tempered.route import Arrays
from chainwright.inference.tempered.schedule import Rounds, Schedule
from chainwright.inference.tempered.weights import choose, spread_out

_REFITS = 3
"""More follow the round's own points too closely, and cover the other half's worse."""
_SETTLING_SCANS = 48
"""The length of the short round that places the ladder on the new reference."""
_DRAWS_PER_FOLD = 8


def remembered(scans: Array, rungs: int, room: int) -> Array:
    """Which of these scans a chain keeps: ever fewer, so that its state grows only as their logarithm."""
    return scans % _stride(scans, rungs, room) == 0


def _stride(scans: Array | int, rungs: int, room: int) -> Array:
    """Strides are powers of two, so the scans kept at a short one include those at any longer one."""
    return 2 ** np.ceil(np.log2(np.maximum(1, scans * rungs / room))).astype(int)


def _seen_in_round(arrays: Arrays, draws: int, room: int) -> Pool:
    """The states of all rungs, at scans that are evenly spaced over so many draws."""
    kernel = Kernel.load(arrays)
    scans, rungs = np.arange(draws * kernel.tuning.scans_per_draw), len(kernel.log_ratios)
    kept, stride = scans[remembered(scans, rungs, room)], int(_stride(len(scans), rungs, room))
    paths = Points.load(arrays, "seen")[np.flatnonzero(kept % stride == 0)]
    return Pool.of_round(kernel.tuning.rungs, kernel.log_ratios, paths.flattened()[:0], paths, stride)


def after_ladder(
    posterior: Posterior, half: Sequence[Arrays], draws: int, room: int, rng: np.random.Generator
) -> Learner:
    """`half` has the arrays of the chains that share, with this one's first. Each gives `room` points."""
    kernel = Kernel.load(half[0])
    pool = Pool.joined([_seen_in_round(arrays, draws, room) for arrays in half]).thinned(2 * room, rng)
    # A pool's weight is the work behind it, and so the short round that follows counts for little.
    pool = pool.with_total(sum(arrays["tally_evaluations"][draws // BLOCK - 1] for arrays in half))
    anchors = Pool.joined([Pool.load(arrays, "anchors") for arrays in half])
    tuning = kernel.tuning if len(kernel.log_ratios) > 1 else first_tuning()
    starts = pool.point[choose(pool.weight, rng.random(len(tuning.steps)))]
    return Learner(
        mixture=kernel.reference,
        anchors=anchors if len(anchors) else pool,
        pool=pool,
        gradients=Gradients(starts[:0], starts[:0]),
        replicas=Replicas.at(posterior, starts, rng),
        tuning=tuning,
        rounds=Rounds.none(),
        rejection=half[0]["rejection"],
    )


def after_plain_chains(
    posterior: Posterior, z: Array, peaks: Peaks, schedule: Schedule, rng: np.random.Generator
) -> Learner:
    """The draws become the anchors of an adaptation, with the peaks of any modes that were left out."""
    points = z.reshape(-1, z.shape[-1])
    rows = np.sort(rng.permutation(len(points))[: schedule.pool_size(posterior.space.dimension)])
    fold = rows // _DRAWS_PER_FOLD % 2 == 1
    anchors = Pool(points[rows], posterior(points[rows]).log_density, np.ones(len(rows)), fold)
    anchors += scatter(posterior, Gaussians.at(posterior, peaks), schedule.anchors // 4, rng)
    mixture, tuning = first_fit(posterior.space, anchors.point, rng), first_tuning()
    replicas = Replicas.at(
        posterior, anchors.point[spread_out(anchors.point, len(tuning.steps), rng)[0]], rng
    )
    gradients = Gradients.at(posterior, anchors.point, mixture, rng)
    return Learner(mixture, anchors, anchors[:0], gradients, replicas, tuning, Rounds.none())


def fit_again(learner: Learner, posterior: Posterior, schedule: Schedule, rng: np.random.Generator) -> None:
    """Fit the reference and the metrics to what `after_ladder` gathered."""
    for _ in range(_REFITS):
        learner.refit(posterior, rng)
    learner.gradients = Gradients.at(posterior, (learner.pool + learner.anchors).point, learner.mixture, rng)
    learner.round(posterior, _SETTLING_SCANS, schedule, rng)
