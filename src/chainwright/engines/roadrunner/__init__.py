"""The libRoadRunner engine: it runs any SBML model, and is the reference solver for the compiled engine."""

from chainwright.engines.roadrunner.engine import RoadRunnerEngine

__all__ = ["RoadRunnerEngine"]
