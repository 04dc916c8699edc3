"""The Metropolis loop, as generated code: in Python it would cost more than the likelihoods do.

Chains advance at their own pace, and each free vector lane takes the next proposal of the chain that is
furthest behind. With more lanes than chains, a chain also sends its later proposals, made on the guess that
the earlier ones are rejected; an acceptance withdraws them. The draws are those of the plain loop.
"""

import math

from llvmlite import ir

from chainwright.core.expressions import Expr, symbol
from chainwright.core.priors import JointPrior
from chainwright.engines.native.formulas import Emitter
from chainwright.engines.native.functions import Function
from chainwright.engines.native.values import FLOAT, INT, POINTER, VOID, Pointer, Value
from chainwright.inference.metropolis.adaptation import define_factorise, define_learn
from chainwright.inference.metropolis.frame import MetropolisFrame
from chainwright.inference.metropolis.memory import Adaptation

_POINT = ("position", "theta")
_DENSITIES = ("log_likelihood", "log_prior")


def generate_loop() -> ir.Module:
    module = ir.Module()
    for define in (define_factorise, define_learn, _decide, _settle, _propose, _deliver, _drive):
        define(module)
    return module


def generate_prior(prior: JointPrior) -> ir.Module:
    """`prior(u, theta)` fills in the natural values and returns the log density."""
    code = Function(ir.Module(), "prior", [POINTER, POINTER], FLOAT, exported=True)
    position, theta = code.arguments
    coordinates: dict[Expr, Value] = {symbol(name): position[i] for i, name in enumerate(prior.names)}
    emit = Emitter(code, coordinates.get)
    for i, formula in enumerate(prior.natural_formulas.values()):
        theta[i] = emit(formula)
    code.finish(emit(prior.density_formula))
    return code.module


def _decide(module: ir.Module) -> None:
    """Accept or reject a chain's next proposal, whose log-likelihood is known."""
    code = MetropolisFrame(module, "decide", [INT])
    (index,) = code.arguments
    chain = code.chain(index)
    row = code.row(index, chain["decided"].value)
    chain["decided"].value += 1
    log_likelihood, log_prior = row["row_log_likelihood"].value, row["row_log_prior"].value
    simulated = log_prior > -math.inf
    chain["evaluations"].value += simulated.as_count()
    chain["failures"].value += (simulated & log_likelihood.equals(-math.inf)).as_count()
    log_ratio = (log_likelihood - chain["log_likelihood"].value) + (log_prior - chain["log_prior"].value)
    accepted = row["threshold"].value < log_ratio
    row["row_accepted"].value = accepted.as_count()
    proposal = {name: row[f"row_{name}"] for name in (*_POINT, *_DENSITIES)}
    with code.when(accepted):
        _copy_point(code, chain, proposal)
        chain["proposed"].value, chain["in_flight"].value = chain["decided"].value, code.integer(0)
        with code.each(code.at["width"].value) as lane:
            owner = code.lane(lane)["lane_chain"]
            owner.value = owner.value.equals(index).choose(code.integer(-1), owner.value)
    with code.when(~accepted):
        _copy_point(code, proposal, chain)
    with code.when(code.learning > Adaptation.NOTHING):
        code.run("learn", index, log_ratio)
    code.finish()


def _copy_point(code: MetropolisFrame, target: dict[str, Pointer], source: dict[str, Pointer]) -> None:
    for name in _POINT:
        code.copy(target[name], source[name], code.dimension)
    for name in _DENSITIES:
        target[name].value = source[name].value


def _settle(module: ir.Module) -> None:
    """Decide all that a chain can, in order."""
    code = MetropolisFrame(module, "settle", [INT])
    (index,) = code.arguments
    chain = code.chain(index)
    with code.loop() as leave_if:
        leave_if(chain["decided"].value >= chain["proposed"].value)
        leave_if(code.row(index, chain["decided"].value)["row_known"].value.equals(0))
        code.run("decide", index)
    code.finish()


def _neediest_chain(code: MetropolisFrame) -> Value:
    """The chain that can propose and has the fewest proposals pending; in a tie, the furthest behind."""
    iterations = code.at["iterations"].value
    best, lowest = code.variable(code.integer(-1)), code.variable(code.integer(2**62))
    with code.each(code.at["chains"].value) as index:
        chain = code.chain(index)
        in_flight, proposed = chain["in_flight"].value, chain["proposed"].value
        able = (proposed < iterations) & (in_flight.equals(0) | (code.at["speculates"].value > 0))
        rank = in_flight * iterations + proposed
        better = able & (rank < lowest.value)
        best.value, lowest.value = better.choose(index, best.value), better.choose(rank, lowest.value)
    return best.value


def _propose(module: ir.Module) -> None:
    """Find a free lane a proposal to simulate. One outside the prior is rejected without taking a lane."""
    code = MetropolisFrame(module, "propose", [INT])
    lane, d = code.lane(code.arguments[0]), code.dimension
    with code.loop() as leave_if:
        index = _neediest_chain(code)
        leave_if(index < 0)
        chain = code.chain(index)
        iteration = chain["proposed"].value
        chain["proposed"].value = iteration + 1
        row = code.row(index, iteration)
        with code.each(d) as i:
            step = code.variable(code.number(0))
            with code.each(i + 1) as j:
                step.value += chain["factor"][i * d + j] * row["noise"][j]
            row["row_position"][i] = chain["position"][i] + step.value
        log_prior = code.call_address(code.at["prior"], FLOAT, row["row_position"], row["row_theta"])
        row["row_log_prior"].value, row["row_log_likelihood"].value = log_prior, code.number(-math.inf)
        inside = log_prior > -math.inf
        row["row_known"].value = (~inside).as_count()
        with code.when(inside):
            lane["lane_chain"].value, lane["lane_row"].value = index, iteration
            chain["in_flight"].value += 1
            code.finish()
        code.run("settle", index)
    code.finish()


def _deliver(module: ir.Module) -> None:
    """`deliver(lane, log-likelihood)` frees the lane."""
    code = MetropolisFrame(module, "deliver", [INT, FLOAT])
    lane, value = code.lane(code.arguments[0]), code.arguments[1]
    index = lane["lane_chain"].value
    with code.when(index >= 0):
        lane["lane_chain"].value = -1
        row = code.row(index, lane["lane_row"].value)
        row["row_log_likelihood"].value = (value < math.inf).choose(value, -math.inf)
        row["row_known"].value = 1
        code.chain(index)["in_flight"].value -= 1
        code.run("settle", index)
    code.finish()


def _drive(module: ir.Module) -> None:
    """Run every chain to the end on an engine's lanes and return -1, or return the first lane that fails."""
    code = MetropolisFrame(module, "drive", [], INT)
    engine = code.at["engine"].follow()
    with code.loop() as leave_if:
        busy = code.variable(code.integer(0))
        with code.each(code.at["width"].value) as index:
            lane = code.lane(index)
            with code.when(lane["lane_chain"].value < 0):
                code.run("propose", index)
                with code.when(lane["lane_chain"].value >= 0):
                    theta = code.row(lane["lane_chain"].value, lane["lane_row"].value)["row_theta"]
                    code.call_address(code.at["submit"], VOID, engine, index, theta)
            busy.value += (lane["lane_chain"].value >= 0).as_count()
        leave_if(busy.value.equals(0))
        finished = code.call_address(code.at["wait"], INT, engine)
        value = code.call_address(code.at["collect"], FLOAT, engine, finished)
        with code.when(~value.equals(value) & (code.lane(finished)["lane_chain"].value >= 0)):
            code.finish(finished)
        code.run("deliver", finished, value)
    code.finish(code.integer(-1))
