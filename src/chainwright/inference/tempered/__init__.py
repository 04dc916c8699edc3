"""`tempered` and `hmc`: a search for modes, and then Hamiltonian chains, plain or on a ladder."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

from chainwright.core.errors import InputError
from chainwright.inference.base import ChainState, Sampler, Seed, Target
from chainwright.inference.tempered.sampler import Tempered
from chainwright.inference.tempered.schedule import Schedule
from chainwright.inference.tempered.warm_start import can_start_from


def build(
    target: Target,
    seed: Seed,
    settings: Mapping[str, Any],
    earlier: Sequence[ChainState] | None = None,
    only_plain: bool = False,
) -> Sampler:
    """`settings` are those of the method's plan. `earlier` are the final states of a run to start from."""
    if not all(map(can_start_from, earlier or ())):
        cause = "this must be the `stationary` folder of a `tempered` run or an `hmc` run"
        raise InputError(cause, settings.get("warm_start"), f"{seed.method}.warm_start")
    most = settings.get("warm_up_evaluations")
    schedule = Schedule.plan(len(target.prior.names), settings.get("effort", 1.0), most, bool(earlier))
    return Tempered(target, seed, schedule, earlier or (), only_plain)


build_plain = partial(build, only_plain=True)
