"""Learning the proposal: Algorithm 4 of Andrieu and Thoms (2008), as generated code."""

from llvmlite import ir

from chainwright.engines.native.elementary import exp
from chainwright.engines.native.values import FLOAT, INT
from chainwright.inference.metropolis.frame import MetropolisFrame
from chainwright.inference.metropolis.memory import Adaptation

TARGET_ACCEPTANCE = 0.234
SCALE_GAIN = 10.0
"""The gain of ln f is c/(n + c). With c = 1, 10,000 iterations could shrink f only ninefold."""
RIDGE = 1e-10
"""Added to Σ in proportion to its own diagonal, since scales span many decades."""


def define_factorise(module: ir.Module) -> None:
    """`factor` becomes the Cholesky factor of f Σ."""
    code = MetropolisFrame(module, "factorise", [INT])
    chain, d = code.chain(code.arguments[0]), code.dimension
    scale = exp(chain["log_scale"].value)
    with code.each(d) as i, code.each(i + 1) as j:
        left, right = chain["factor"] + i * d, chain["factor"] + j * d
        entry = scale * chain["covariance"][i * d + j]
        rest = code.variable(entry)
        with code.each(j) as k:
            rest.value -= left[k] * right[k]
        with code.when(j < i):
            left[j] = rest.value / right[j]
        with code.when(j.equals(i)):
            left[j] = (rest.value.at_least(0.0) + RIDGE * entry).intrinsic("sqrt")
    code.finish()


def define_learn(module: ir.Module) -> None:
    """`learn(chain, ln of the posterior ratio)`, after each decision. Σ is kept in its lower triangle."""
    code = MetropolisFrame(module, "learn", [INT, FLOAT])
    index, log_ratio = code.arguments
    chain, d = code.chain(index), code.dimension
    position, mean, covariance = chain["position"], chain["mean"], chain["covariance"]
    adapting = code.learning.equals(Adaptation.PROPOSAL)
    chain["moment_count"].value += 1
    gain = 1 / chain["moment_count"].value
    weight = adapting.choose(1.0, 1 - gain)  # the second makes it the plain covariance of the draws
    with code.each(d) as i, code.each(i + 1) as j:
        product = weight * (position[i] - mean[i]) * (position[j] - mean[j])
        covariance[i * d + j] += gain * (product - covariance[i * d + j])
    with code.each(d) as i:
        mean[i] += gain * (position[i] - mean[i])
    with code.when(adapting):
        chain["scale_count"].value += 1
        excess = exp(log_ratio.at_most(0.0)) - TARGET_ACCEPTANCE
        chain["log_scale"].value += SCALE_GAIN / (chain["scale_count"].value + SCALE_GAIN) * excess
        code.run("factorise", index)
    code.finish()
