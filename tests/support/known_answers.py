"""The exact evidence and marginal laws of the hardest toys."""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import stats

from support import toys

LOG_2PI = np.log(2 * np.pi)
_GRID = np.linspace(-10, 10, 400_001)
_WIDE_GRID, _ARM = 2 * _GRID, [1 - toys.ARM_WEIGHT, toys.ARM_WEIGHT]


class Known(NamedTuple):
    target: object
    log_evidence: float
    laws: list
    """Pairs of a function of the parameters and its quantile function."""


def tabulated(density: np.ndarray, grid: np.ndarray = _GRID) -> tuple[object, float]:
    """The quantile function of a density on the grid, and the log of its integral."""
    mass = np.cumsum(density) * (grid[1] - grid[0])
    return (lambda level: np.interp(level * mass[-1], mass, grid)), float(np.log(mass[-1]))


@cache
def known() -> dict[str, Known]:
    normal, corner = stats.norm.ppf, toys.corner()
    modes = [
        tabulated(
            stats.norm.pdf(_GRID[:, None], toys.UNEQUAL_CENTRES[:, i], toys.UNEQUAL_WIDTHS)
            @ toys.UNEQUAL_WEIGHTS
        )
        for i in range(4)
    ]
    mirrored = [tabulated(np.exp(-(((_GRID**2 - square) / 0.2) ** 2) / 2)) for square in (1, 4, 9)]
    return {
        "unequal modes": Known(
            toys.unequal_modes(),
            2 * LOG_2PI - 4 * np.log(20),
            [(lambda x, i=i: x[..., i], law) for i, (law, _) in enumerate(modes)],
        ),
        "mirrored modes": Known(
            toys.mirrored_modes(),
            sum(log_mass for _, log_mass in mirrored) - 3 * np.log(10),
            [(lambda x, i=i: x[..., i], law) for i, (law, _) in enumerate(mirrored)],
        ),
        "corner": Known(
            corner,
            -np.log(toys.CORNER_RATES).sum(),
            [
                (lambda x, i=i: corner.prior.to_sampling(x)[..., i] * toys.CORNER_RATES[i], stats.expon.ppf)
                for i in range(4)
            ],
        ),
        "funnel": Known(
            toys.funnel(),
            5 * LOG_2PI + np.log(3 / 30) - 9 * np.log(6000),
            [(lambda x: x[..., 0] / 3, normal), (lambda x: x[..., 1] * np.exp(-x[..., 0] / 2), normal)],
        ),
        "thin arm": Known(
            toys.thin_arm(),
            2 * LOG_2PI - 4 * np.log(40),
            [
                (
                    lambda x: x[..., 0],
                    tabulated(stats.norm.pdf(_WIDE_GRID[:, None], [0, 5], [1, 2.5]) @ _ARM, _WIDE_GRID)[0],
                )
            ],
        ),
        "sheet": Known(
            toys.sheet(),
            15 * LOG_2PI + 10 * np.log(toys.SHEET_WIDTH) - 30 * np.log(20),
            [
                (lambda x: x[..., 0], normal),
                (lambda x: (x[..., 20] - 0.3 * x[..., 0] * x[..., 1]) / toys.SHEET_WIDTH, normal),
            ],
        ),
    }
