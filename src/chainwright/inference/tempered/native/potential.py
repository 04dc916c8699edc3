"""The potential energy of each rung of the ladder, and its force, for the integrator."""

import math

from llvmlite import ir

from chainwright.engines.native.elementary import exp, ln
from chainwright.engines.native.values import INT, Value, gather
from chainwright.inference.tempered.native.mixture import MixtureFrame, define_mixture

_NEGLIGIBLE = 1e-3
"""A component of less weight is left out of the force. That costs acceptance, and never correctness."""


def generate_module(width: int) -> ir.Module:
    module = ir.Module()
    define_mixture(module, width)
    _define_potential(module, width)
    return module


def _softmax(code: MixtureFrame, scale: Value) -> tuple[Value, Value]:
    """The largest of the scaled log joint densities, and the sum of their exponentials relative to it."""
    joint, largest, total = code.vectors("joint"), code.accumulator(-math.inf), code.accumulator()
    with code.each(code.components) as k:
        largest.value = largest.value.at_least(joint[k] * scale)
    with code.each(code.components) as k:
        total.value += exp((joint[k] * scale - largest.value).at_least(-100.0))
    return largest.value, total.value


def _define_potential(module: ir.Module, width: int) -> None:
    """Define each rung's energy and force, from the posterior's value and gradient at its replica."""
    code = MixtureFrame(module, "potential", width, [INT], exported=True)
    (count,), joint, softness = code.arguments, code.vectors("joint"), code.at["softness"].value
    with code.each(code.groups(count)) as group:
        code.run("components", group, count, code.padded)
        members = code.members(group, count)
        inverse_temperature = gather([code.floats("inverse_temperature")[r] for r in members])
        label = gather([code.integers("chosen")[r] for r in members])
        (top, total), (soft_top, soft_total) = _softmax(code, code.number(1)), _softmax(code, softness)
        log_reference = top + ln(total)
        log_posterior = gather(
            [code.floats("log_likelihood")[r] + code.floats("log_prior")[r] for r in members]
        )
        # Of the posterior's part in the defensive mixture: the log odds, and then its share. See `Rungs`.
        odds = (log_posterior - log_reference - code.at["ceiling"].value).at_least(-100.0)
        log_gain = odds.at_least(0.0) + ln(1 + exp((-abs(odds)).at_least(-100.0)))
        exponent = inverse_temperature + (1 - inverse_temperature) * exp(odds - log_gain)
        log_label = code.variable(-(soft_top + ln(soft_total)))
        with code.each(code.components) as k:
            share = exp((joint[k] - top).at_least(-100.0)) / total
            soft_share = exp((joint[k] * softness - soft_top).at_least(-100.0)) / soft_total
            log_label.value += label.equals(k).choose(joint[k] * softness, 0.0)
            weight = (1 - exponent) * share + (label.equals(k).choose(1.0, 0.0) - soft_share) * softness
            joint[k] = (abs(weight) < _NEGLIGIBLE).choose(0.0, weight)
        code.run("pull", joint)
        energy = -(
            inverse_temperature * log_posterior
            + (1 - inverse_temperature) * (log_reference + log_gain)
            + log_label.value
        )
        for lane, r in enumerate(members):
            code.floats("energy")[r] = energy.lane(lane)
            force, gradient = (code.floats(name) + r * code.padded for name in ("force", "gradient"))
            pull = code.vectors("own_pull").lane(lane)
            with code.each(code.dimension) as j:
                force[j] = gradient[j].multiply_add(exponent.lane(lane), pull[j])
    code.finish(code.integer(0))
