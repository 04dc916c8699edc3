"""Leapfrog steps of many replicas at once. Python simulates before each `kick`."""

import math

from llvmlite import ir

from chainwright.engines.native.values import FLOAT, INT, VOID, Pointer, Value
from chainwright.inference.hamiltonian.frame import Frame
from chainwright.inference.hamiltonian.memory import (
    ARRIVED,
    DIVERGED,
    LAYOUT,
    MOVING,
    NUMBERS,
    STOPPED,
    VECTORS,
)

_BOUNCES_PER_COORDINATE = 4
_ENERGY_LIMIT = 50.0
"""A trajectory over which the energy ranges more widely has diverged."""


class _Frame(Frame):
    layout = LAYOUT


def generate_module(width: int) -> ir.Module:
    module = ir.Module()
    for define in (_define_forces, _define_push, _define_travel, _define_drift, _define_launch, _define_kick):
        define(module, width)
    return module


def _replica(code: Frame, r: Value) -> dict[str, Pointer]:
    return (
        {name: code.floats(name) + r * code.padded for name in VECTORS}
        | {name: code.floats(name) + r for name in NUMBERS}
        | {name: code.integers(name) + r for name in ("status", "steps_left", "simulated")}
        | {
            "tape": code.floats("tape") + r * code.at["tape_cells"].value,
            "map": (code.floats("map") + r).follow(),
        }
        | {"covariance": code.floats("covariance") + r * code.at["rows"].value * code.padded}
    )


def _define_forces(module: ir.Module, width: int) -> None:
    """Each replica's force, acceleration and potential energy, from the posterior's value and gradient."""
    code = _Frame(module, "forces", width, [INT])
    (count,), is_plain = code.arguments, code.at["potential"].value.equals(0)
    with code.when(~is_plain):
        code.call_address(code.at["potential"], INT, code.floats("potential_memory"), count)
    with code.each(count) as r:
        own = _replica(code, r)
        with code.when(own["status"].value.equals(MOVING)):
            with code.when(is_plain):
                code.copy(
                    own["force"].view(width=width),
                    own["gradient"].view(width=width),
                    code.groups(code.dimension),
                )
                own["energy"].value = -(own["log_likelihood"].value + own["log_prior"].value)
            with code.each(code.groups(code.dimension)) as group:
                variance, force = (own[name].view(width=width)[group] for name in ("variance", "force"))
                product = code.variable(variance * force)
                with code.each(code.at["rows"].value) as k:
                    row = (own["covariance"] + k * code.padded).view(width=width)
                    product.value = row[group].multiply_add(
                        own["force"][code.integers("coupled")[k]], product.value
                    )
                own["acceleration"].view(width=width)[group] = product.value
    code.finish()


def _define_push(module: ir.Module, width: int) -> None:
    """Half a step of one replica's momentum."""
    code = _Frame(module, "push", width, [INT])
    own = _replica(code, code.arguments[0])
    with code.each(code.groups(code.dimension)) as group:
        for name, rate in (("momentum", "force"), ("velocity", "acceleration")):
            vector, change = own[name].view(width=width), own[rate].view(width=width)
            vector[group] = change[group].multiply_add(0.5 * own["step"].value, vector[group])
    code.finish()


def _add_kinetic_energy(code: Frame, own: dict[str, Pointer]) -> None:
    with code.each(code.dimension) as j:
        own["energy"].value += 0.5 * own["momentum"][j] * own["velocity"][j]


def _define_travel(module: ir.Module, width: int) -> None:
    """A whole step of one replica's position, reflected at the bounds (Afshar and Domke 2015)."""
    code = _Frame(module, "travel", width, [INT])
    own = _replica(code, code.arguments[0])
    z, velocity, lower, upper = own["z"], own["velocity"], code.floats("lower"), code.floats("upper")
    left, bounces = code.variable(own["step"].value), code.variable(code.integer(0))
    with code.loop() as leave_if:
        time, bound = code.variable(left.value), code.variable(code.integer(-1))
        with code.each(code.dimension) as j:
            reached = velocity[j].multiply_add(time.value, z[j])
            with code.when((reached < lower[j]) | (reached > upper[j])):
                time.value = ((velocity[j] > 0).choose(upper[j], lower[j]) - z[j]) / velocity[j]
                bound.value = j
        with code.each(code.dimension) as j:
            z[j] = velocity[j].multiply_add(time.value, z[j]).at_least(lower[j]).at_most(upper[j])
        leave_if(bound.value < 0)
        bounces.value += 1
        trapped = bounces.value > code.dimension * _BOUNCES_PER_COORDINATE + 16
        own["status"].value = trapped.choose(code.integer(DIVERGED), own["status"].value)
        leave_if(trapped)
        left.value -= time.value
        row = own["covariance"] + code.integers("row_of")[bound.value] * code.padded
        impulse = -2 * velocity[bound.value] / row[bound.value]
        own["momentum"][bound.value] += impulse
        with code.each(code.dimension) as j:
            velocity[j] = row[j].multiply_add(impulse, velocity[j])
    code.finish()


def _define_drift(module: ir.Module, width: int) -> None:
    """Begins a step, and leaves the natural values of the `moving` replicas in `theta`."""
    code = _Frame(module, "drift", width, [INT])
    moving = code.at["moving"]
    moving.value = 0
    with code.each(code.arguments[0]) as r:
        own = _replica(code, r)
        with code.when(own["status"].value.equals(MOVING)):
            code.run("push", r)
            code.run("travel", r)
            theta = code.floats("theta") + moving.value * code.dimension
            own["log_prior"].value = code.call_address(
                code.at["locate"], FLOAT, own["map"], own["z"], theta, own["tape"]
            )
            with code.when(~(own["log_prior"].value > -math.inf)):
                own["status"].value = STOPPED
            moving.value += own["status"].value.equals(MOVING).as_count()
    code.finish()


def _define_launch(module: ir.Module, width: int) -> None:
    """Begins the trajectories. Like `kick`, it returns the number of points to simulate."""
    code = _Frame(module, "launch", width, [INT], exported=True)
    (count,) = code.arguments
    with code.each(count) as r:
        code.integers("status")[r] = MOVING
    code.run("forces", count)
    with code.each(count) as r:
        own = _replica(code, r)
        _add_kinetic_energy(code, own)
        own["lowest"].value = own["highest"].value = own["first_energy"].value = own["energy"].value
        own["status"].value = (own["energy"].value < math.inf).choose(code.integer(MOVING), STOPPED)
        own["fall"].value = -math.inf
    code.run("drift", count)
    code.finish(code.at["moving"].value)


def _define_kick(module: ir.Module, width: int) -> None:
    """Ends a step with the simulations' `values` and `gradients`, and begins the next."""
    code = _Frame(module, "kick", width, [INT], exported=True)
    (count,), simulated = code.arguments, code.variable(code.integer(0))
    with code.each(count) as r:
        own = _replica(code, r)
        with code.when(own["status"].value.equals(MOVING)):
            own["log_likelihood"].value = code.floats("values")[simulated.value]
            code.copy(
                own["by_theta"], code.floats("gradients") + simulated.value * code.dimension, code.dimension
            )
            code.call_address(
                code.at["pull_back"], VOID, own["map"], own["tape"], own["by_theta"], own["gradient"]
            )
            with code.when(~(abs(own["log_likelihood"].value) < math.inf)):
                own["status"].value = STOPPED
            own["simulated"].value += 1
            simulated.value += 1
    code.run("forces", count)
    with code.each(count) as r:
        own = _replica(code, r)
        with code.when(own["status"].value.equals(MOVING)):
            code.run("push", r)
            _add_kinetic_energy(code, own)
            energy = own["energy"].value
            own["lowest"].value = energy.at_most(own["lowest"].value)
            own["highest"].value = energy.at_least(own["highest"].value)
            own["steps_left"].value -= 1
            # The range of the energy is the same in both directions of time, so the move stays reversible.
            is_stable = own["highest"].value - own["lowest"].value < _ENERGY_LIMIT
            with code.when(~is_stable):
                own["status"].value = DIVERGED
            with code.when(is_stable & (own["steps_left"].value <= 0)):
                own["status"].value = ARRIVED
                own["fall"].value = own["first_energy"].value - energy
    code.run("drift", count)
    code.finish(code.at["moving"].value)
