"""The memory that the integrator shares with its generated code. Every field is a count or an address."""

from chainwright.engines.native.layout import Layout

MOVING, ARRIVED, DIVERGED, STOPPED = range(4)
"""A replica's status. It has stopped if it left the prior or a simulation failed."""

VECTORS = ("z", "momentum", "velocity", "force", "acceleration", "gradient", "by_theta", "variance")
NUMBERS = ("step", "log_likelihood", "log_prior", "energy", "first_energy", "lowest", "highest", "fall")
INTEGERS = ("status", "steps_left", "simulated", "map")
"""Each replica has one of each of these three kinds."""

LAYOUT = Layout()
LAYOUT.add("dimension", "padded", "rows", "tape_cells", "moving", integer=True)
LAYOUT.add("locate", "pull_back", "potential", "potential_memory", integer=True)
LAYOUT.add("lower", "upper", "coupled", "row_of", "covariance", "tape", integer=True)
LAYOUT.add(*VECTORS, *NUMBERS, *INTEGERS, "theta", "values", "gradients", integer=True)
