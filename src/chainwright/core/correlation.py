"""Gaussian residuals that correlate as exp(-|t1 - t2| / τ), which is an Ornstein-Uhlenbeck process.

A residual then depends on the earlier ones only through the last, so all that is here is linear in the rows.
Residuals are standardised, and of shape (points, rows).
"""

from typing import NamedTuple

import numpy as np

from chainwright.core.arrays import Array


class ResidualChain(NamedTuple):
    """The order of a series' rows. Of several at one time, each is on a curve of its own, in turn."""

    previous: Array
    """The row before on the same curve, or the row itself if there is none."""
    gaps: Array
    """The time since then; inf if there is none."""

    @classmethod
    def of(cls, times: Array, counted: Array | None = None) -> "ResidualChain":
        """Rows that are not `counted` keep their place among replicates, and are passed over."""
        order = np.argsort(times, kind="stable")
        curves = np.empty(len(times), dtype=int)
        curves[order] = np.arange(len(times)) - np.searchsorted(times[order], times[order])
        order = np.lexsort((times, curves))
        order = order[np.isfinite(times[order]) & (True if counted is None else counted[order])]
        follows = curves[order[1:]] == curves[order[:-1]]
        later, earlier = order[1:][follows], order[:-1][follows]
        previous, gaps = np.arange(len(times)), np.full(len(times), np.inf)
        previous[later], gaps[later] = earlier, times[later] - times[earlier]
        return cls(previous, gaps)

    def kept(self, tau: Array) -> Array:
        """Each row's correlation with the one before, for τ of shape (points, 1)."""
        with np.errstate(all="ignore"):
            return np.asarray(np.exp(-self.gaps / tau))

    def whitened(self, residuals: Array, tau: Array) -> Array:
        """Turn correlated residuals into independent standard normal ones."""
        kept = self.kept(tau)
        return np.asarray((residuals - kept * residuals[:, self.previous]) / np.sqrt(1 - kept**2))

    def correlated(self, independent: Array, tau: Array, times: Array) -> Array:
        """The inverse of `whitened`."""
        kept = self.kept(tau)
        residuals = independent * np.sqrt(1 - kept**2)
        for row in np.argsort(times):
            residuals[:, row] += kept[:, row] * residuals[:, self.previous[row]]
        return np.asarray(residuals)

    def given_the_others(self, residuals: Array, tau: Array) -> Array:
        """How much each log density gains from knowing all other rows, as leave-one-out scores need."""
        kept, later = self.kept(tau), np.isfinite(self.gaps)
        precision = 1 / (1 - kept**2)
        pull = (residuals - kept * residuals[:, self.previous]) * precision
        back, more = (kept * pull)[:, later], (kept**2 * precision)[:, later]
        pull[:, self.previous[later]] -= back
        precision[:, self.previous[later]] += more
        return np.asarray(0.5 * (np.log(precision) - pull**2 / precision + residuals**2))
