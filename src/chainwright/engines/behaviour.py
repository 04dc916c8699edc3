"""The version of what each engine computes.

Raise one whenever the same problem and point give another value, be it in the last bit: the draws that were
made with it are then stale. Rewording, moving and speeding up code leave it alone.
"""

ENGINE_BEHAVIOUR = {"compiled": 1, "roadrunner": 3}

SWITCHES, STEADY_STATES, KNOTS = "the location of switches", "the run to steady state", "the steps over knots"
SINGULARITIES, LOCKSTEP = "the steps near roots and poles", "the simulation of subjects in lockstep"
PART_BEHAVIOUR = {SWITCHES: 2, STEADY_STATES: 1, SINGULARITIES: 1, LOCKSTEP: 1, KNOTS: 1}
"""These versions count only for problems that use such a part of the compiled engine."""

GRADIENT_BEHAVIOUR = 1
"""The version of the derivatives on either engine. Only the methods that use them follow it."""
