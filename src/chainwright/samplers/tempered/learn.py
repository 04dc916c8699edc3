"""Learning the proposal by rounds of importance sampling from the posterior, tempered at first.

The danger is a proposal that settles on the easy bulk and never sees the thin arms. So light components
get more than their share of draws, the fit leans towards points that the proposal under-serves, and each
round's worst-served points get components of their own.
"""

from dataclasses import dataclass, replace

import numpy as np

from chainwright.arrays import Array
from chainwright.samplers.base import SamplingError
from chainwright.samplers.tempered.features import Features
from chainwright.samplers.tempered.fit import refit, seed_components
from chainwright.samplers.tempered.laplace import distinct_peaks
from chainwright.samplers.tempered.mixture import Components, Mixture, effective_size, log_sum, normalised
from chainwright.samplers.tempered.record import Table
from chainwright.samplers.tempered.search import Peaks
from chainwright.samplers.tempered.space import Posterior

_ROUNDS_KEPT = 8
_SCOUT_SHARE = 0.1
_BIRTHS = 3


@dataclass(eq=False)
class Pool(Table):
    """The points of the last rounds, thinned to those that carry weight."""

    point: Array
    log_likelihood: Array
    log_prior: Array
    log_proposal: Array
    """The density with which a point was drawn and then kept."""
    round: Array

    def log_density(self, power: float) -> Array:
        return power * self.log_likelihood + self.log_prior

    def log_weights(self, power: float) -> Array:
        return self.log_density(power) - self.log_proposal

    def cut_weights(self) -> Array:
        """The posterior's weights with the largest cut down, so that no few points decide an estimate."""
        log_weights = self.log_weights(1)
        return normalised(np.minimum(log_weights, np.sort(log_weights)[-min(150, len(self))]))


@dataclass(eq=False)
class Learner:
    mixture: Mixture
    scouts: Components
    """The Gaussians of the search's peaks. They stay as they are, so that no mode is lost to an early fit."""
    pool: Pool
    efficiencies: Array
    """Each round's effective share of its draws."""

    @classmethod
    def begin(cls, posterior: Posterior, peaks: Peaks, earlier: Mixture | None) -> "Learner":
        found = distinct_peaks(posterior, peaks, depth=15 + peaks.point.shape[1], most=16)
        scouts = Components.elliptical(found.value / 4, found.point, 2 * found.covariance)
        if earlier:
            mixture = replace(earlier, components=earlier.components.with_share(0.7) + scouts.with_share(0.3))
        else:
            features = Features.around(posterior.space.is_logit, found.point)
            mixture = Mixture(scouts.with_share(1), features)
        nothing = np.empty(0)
        return cls(mixture, scouts, Pool(found.point[:0], nothing, nothing, nothing, nothing), nothing)

    def round(self, posterior: Posterior, rng: np.random.Generator, power: float, size: int) -> None:
        """Draw `size` points and refit, to the prior times the likelihood raised to `power`."""
        components = self.mixture.components.with_share(1, power=0.5)
        if power < 1:
            components = components.with_share(1 - _SCOUT_SHARE) + self.scouts.with_share(_SCOUT_SHARE)
        proposal = replace(self.mixture, components=components)
        fresh = self._sample(posterior, proposal, rng, power, size)
        self.pool = self.pool[self.pool.round > len(self.efficiencies) - _ROUNDS_KEPT] + fresh
        self.mixture = refit(self.mixture, self.pool.point, self._emphasis(power), rng, split=True)
        if len(self.efficiencies) > 2 and len(fresh):
            neglected = fresh.point[np.argsort(-fresh.log_weights(power), kind="stable")[:_BIRTHS]]
            sources = self.mixture.components + self.scouts.with_share(0.01)
            born = seed_components(replace(self.mixture, components=sources), neglected)
            components = self.mixture.components.with_share(0.97) + born.with_share(0.03)
            self.mixture = replace(self.mixture, components=components)

    def final_proposal(self, rng: np.random.Generator) -> Mixture:
        mixture = refit(self.mixture, self.pool.point, self._emphasis(1.0), rng, split=False)
        return replace(mixture, components=mixture.components.with_share(1, power=0.7))

    def store(self) -> dict[str, Array]:
        tables = self.mixture.store("proposal") | self.scouts.store("scout") | self.pool.store("pool")
        return tables | {"efficiencies": self.efficiencies}

    @classmethod
    def load(cls, arrays: dict[str, Array]) -> "Learner":
        mixture, scouts = Mixture.load(arrays, "proposal"), Components.load(arrays, "scout")
        return cls(mixture, scouts, Pool.load(arrays, "pool"), arrays["efficiencies"])

    def _sample(
        self, posterior: Posterior, proposal: Mixture, rng: np.random.Generator, power: float, size: int
    ) -> Pool:
        z = proposal.draw(rng, size)
        values = posterior(z)
        possible = np.isfinite(values.log_density)
        if not possible.any():
            raise SamplingError(
                f"none of {size:,} points drawn around the best fits has a finite likelihood; "
                "look for simulations that fail, or for constraints that leave the parameters no room"
            )
        joint = proposal.log_joint(z)
        number = np.full(size, len(self.efficiencies) + 1.0)
        drawn = Pool(z, values.log_likelihood, values.log_prior, log_sum(joint), number)[possible]
        weights, owner = normalised(drawn.log_weights(power)), joint.argmax(axis=0)[possible]
        self.efficiencies = np.append(self.efficiencies, effective_size(weights) / size)
        # Thin by a standard of each component's own, or a light one would be left with no points.
        usual = (np.bincount(owner, weights) / np.maximum(1, np.bincount(owner)))[owner]
        low, high = np.quantile(weights, [0.7, 0.8])
        chance = np.minimum(1, weights / (np.clip(usual, low / 10, high) + 1e-300))
        kept = rng.random(len(drawn)) < chance
        return replace(drawn[kept], log_proposal=drawn.log_proposal[kept] + np.log(chance[kept]))

    def _emphasis(self, power: float) -> Array:
        """The weights to fit to. The posterior's own are among them, or a narrow mode would look light."""
        weights = 0.8 * normalised(self.pool.log_weights(power)) + 0.2 * normalised(self.pool.log_weights(1))
        if len(self.efficiencies) > 3:
            neglect = self.pool.log_density(power) - self.mixture.log_density(self.pool.point)
            weights *= np.exp(np.clip(neglect - weights @ neglect, 0, 3))
        return weights / weights.sum()
