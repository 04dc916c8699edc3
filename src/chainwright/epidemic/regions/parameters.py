"""The COVID-19 model's parameters for n + 1 distancing periods, their published priors, and R0 and Rc."""

from collections.abc import Mapping

from chainwright.core.priors import JointPrior, Prior

MAX_N = 8
PUBLISHED_STEP = 0.01
"""The `step` of the published jobs."""


def delay_names(n: int) -> list[str]:
    """The time from the first case to the first period, and from each period to the next."""
    return ["t_delta", *(f"t_delta{period + 1}" for period in range(1, n + 1))]


def published_priors(n: int) -> dict[str, Prior]:
    """The priors stand in the order of the published jobs, which their warm starts rely on."""
    first, *later = delay_names(n)
    upper = {"t0": 60.0, first: 60.0, **dict.fromkeys(later, 200.0), "beta": 10.0}
    for period in range(n + 1):
        upper |= {f"lambda{period}": 10.0, f"p{period}": 1.0}
    upper |= {"fD": 1.0, "r": 30.0}
    return {name: Prior("uniform", 0.0, bound) for name, bound in upper.items()}


def region_prior(n: int, overrides: Mapping[str, Prior]) -> JointPrior:
    """An override of a parameter that only a larger n has is not used."""
    return JointPrior({name: overrides.get(name, prior) for name, prior in published_priors(n).items()})


_GOES_ON = "(kL / (kL + kQ))"

# There is one way into infection, so the next-generation matrix has one eigenvalue that is not 0: the sum,
# over the infectious stages, of the chance of reaching each, its infectiousness and its mean duration.
REPRODUCTION_NUMBERS = {
    # With no distancing, quarantine or self-isolation.
    "R0": "beta * (4 * weight_E / kL + fA * weight_A / leave_A + (1 - fA) / leave_I)",
    # With quarantine and self-isolation, before any distancing: it sets the growth of the first weeks.
    "Rc": (
        f"beta * (weight_E * (1 + {_GOES_ON} + {_GOES_ON}^2 + {_GOES_ON}^3) / (kL + kQ)"
        f" + {_GOES_ON}^4 * (fA * weight_A / (leave_A + kQ) + (1 - fA) / (leave_I + kQ + kQ_symptoms)))"
    ),
}
