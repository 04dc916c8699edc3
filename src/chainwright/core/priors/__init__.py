"""Priors, as densities in sampling coordinates u: log10 of a log-scale parameter, else the parameter."""

from chainwright.core.priors.joint import JointPrior
from chainwright.core.priors.laws import Family
from chainwright.core.priors.marginal import Argument, Prior

__all__ = ["Argument", "Family", "JointPrior", "Prior"]
