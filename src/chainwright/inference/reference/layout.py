"""What planning needs to know of the reference method, without importing numba or emcee."""

DRAWS_PER_WALKER = 200


def parameter_names(equations: str, count: int) -> list[str]:
    """The names in the order that the equations take them. Their number sets that of distancing periods."""
    if equations == "hiv":
        return ["V0", "A", "d1", "d2", "sigma"]
    periods = range(max(1, (count - 4) // 3))
    delays = [f"t_delta{period + 1}" if period else "t_delta" for period in periods]
    distancing = [f"{name}{period}" for period in periods for name in ("lambda", "p")]
    return ["t0", *delays, "beta", *distancing, "fD", "r"]
