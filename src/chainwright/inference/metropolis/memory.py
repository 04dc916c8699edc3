"""The memory that the Metropolis loop shares with Python."""

from enum import IntEnum

from chainwright.engines.native.layout import Layout


class Adaptation(IntEnum):
    NOTHING = 0
    MOMENTS = 1
    """The mean and covariance of the draws, while the proposal stays as it is."""
    PROPOSAL = 2


CHAIN_NUMBERS = ("log_likelihood", "log_prior", "log_scale", "moment_count", "scale_count")
CHAIN_COUNTS = ("decided", "proposed", "in_flight", "evaluations", "failures")
CHAIN_VECTORS = ("position", "theta", "mean")
CHAIN_MATRICES = ("covariance", "factor")
ROW_NUMBERS = ("threshold", "row_log_likelihood", "row_log_prior")
ROW_COUNTS = ("row_known", "row_accepted")
ROW_VECTORS = ("noise", "row_position", "row_theta")
LANE_COUNTS = ("lane_chain", "lane_row")
ARRAYS = (
    *(*CHAIN_NUMBERS, *CHAIN_COUNTS, *CHAIN_VECTORS, *CHAIN_MATRICES),
    *(*ROW_NUMBERS, *ROW_COUNTS, *ROW_VECTORS, *LANE_COUNTS),
)

LAYOUT = Layout()
LAYOUT.add("chains", "dimension", "iterations", "width", "learning", "speculates", integer=True)
LAYOUT.add("prior", "engine", "submit", "wait", "collect", *ARRAYS, integer=True)
