"""Making sure that simulations are right: tolerances chosen by measurement, and a check after sampling."""

from chainwright.engines.accuracy.choice import require_accuracy, with_measured_accuracy
from chainwright.engines.accuracy.draws import SolverError, solver_error
from chainwright.engines.accuracy.edges import Edges, probe_edges

__all__ = [
    "Edges",
    "SolverError",
    "probe_edges",
    "require_accuracy",
    "solver_error",
    "with_measured_accuracy",
]
