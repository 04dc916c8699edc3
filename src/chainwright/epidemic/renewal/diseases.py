"""What `disease` sets. docs/renewal.md says which counts these settings have seen."""

from typing import Literal, NamedTuple

DiseaseName = Literal["covid19", "influenza", "rsv"]

FEWEST_LOCATIONS = 6
"""A joint fit needs this many. The mean of fewer is too much each one's own to be called shared."""


class Steps(NamedTuple):
    """How a growth rate drifts from week to week."""

    sd: float
    """The prior median of the weekly change in the rate, per day. More follows turns, and noise."""
    persistence: float
    """The share that lasts into the next week. More carries a rise further, and past its peak."""
    ahead: float = 1.0
    """In a joint fit, the size of future steps over that of fitted ones, which also followed depletion."""


class Disease(NamedTuple):
    generation_time: dict[str, float]
    """The mean and SD, in days."""
    source: str
    """Where the generation time was published."""
    daily: Steps
    weekly: Steps
    """The steps of weekly counts that are fitted alone."""
    shared: Steps
    """The steps of the growth that many locations have in common."""
    local: Steps
    """The steps of one location's departure from that."""
    seasonality: float
    depletion: float
    holiday: float
    """The prior mean of how far a holiday raises ln of the count."""
    holiday_fall: float
    """How much weekly growth is lost at most, in the weeks after a holiday."""


DISEASES: dict[DiseaseName, Disease] = {
    # Its waves have kept neither to a season nor to a height, so earlier ones are no guide.
    "covid19": Disease(
        {"mean": 4.7, "sd": 2.9},
        "the serial interval of Nishiura et al. 2020, Int J Infect Dis 93:284",
        daily=Steps(0.022, 0.7),
        weekly=Steps(0.012, 0.7),
        shared=Steps(0.007, 0.8),
        local=Steps(0.01, 0.55),
        seasonality=0.0,
        depletion=0.0,
        holiday=0.35,
        holiday_fall=0.02,
    ),
    "influenza": Disease(
        {"mean": 3.2, "sd": 1.6},
        "the mean of Chan et al. 2024, PMC11370535; the SD of Cowling et al. 2009, Epidemiology 20:344",
        daily=Steps(0.021, 0.82),
        weekly=Steps(0.015, 0.9),
        shared=Steps(0.01, 0.95, ahead=0.87),
        local=Steps(0.014, 0.63, ahead=0.75),
        seasonality=0.9,
        depletion=0.09,
        holiday=0.41,
        holiday_fall=0.116,
    ),
    "rsv": Disease(
        {"mean": 7.5, "sd": 3.75},
        "the serial interval of Vink et al. 2014, Am J Epidemiol 180:865; the SD is assumed",
        daily=Steps(0.015, 0.85),
        weekly=Steps(0.009, 0.8),
        shared=Steps(0.006, 0.85),
        local=Steps(0.006, 0.7),
        seasonality=1.0,
        depletion=0.02,
        holiday=0.33,
        holiday_fall=0.05,
    ),
}
