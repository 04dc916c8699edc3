"""The memory that Python shares with the generated code. Every field but the numbers is an address."""

from chainwright.engines.native.layout import Layout

CURVES = 3
"""The functions of each coordinate on which a component may regress the others."""

COUNTS = ("dimension", "padded", "components", "squarings")
NUMBERS = ("freedom", "softness", "ceiling")
BY_COORDINATE = ("lower", "upper", "is_logit", "floor", "centre", "spread")
BY_COMPONENT = ("log_constant", "order", "diagonal", "slope", "offset")
SCRATCH = ("features", "feature_slopes", "by_regression", "by_own", "joint", "pull", "own_pull")
BY_POINT = ("z", "table", "log_joint", "chosen", "residual")
BY_REPLICA = ("inverse_temperature", "log_likelihood", "log_prior", "gradient", "force", "energy")

LAYOUT = Layout()
LAYOUT.add(*NUMBERS)
LAYOUT.add(*COUNTS, *BY_COORDINATE, *BY_COMPONENT, *SCRATCH, integer=True)
LAYOUT.add(*BY_POINT, *BY_REPLICA, integer=True)
