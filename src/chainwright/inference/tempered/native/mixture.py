"""The mixture's density, its gradient and its draws. See `tempered.mixture` for what they are."""

import math

from llvmlite import ir

from chainwright.engines.native.elementary import exp, ln, split
from chainwright.engines.native.values import INT, POINTER, Pointer, Value, gather
from chainwright.inference.hamiltonian.frame import Frame
from chainwright.inference.tempered.native.memory import CURVES, LAYOUT

_BOUNDS = ("lower", "upper")
_FAR = 1e15
"""No residual counts as larger, so that no density underflows. An infinite bound's image is this far."""


class MixtureFrame(Frame):
    layout = LAYOUT

    @property
    def components(self) -> Value:
        return self.at["components"].value


def define_mixture(module: ir.Module, width: int) -> None:
    _define_curves(module, width)
    _define_components(module, width)
    _define_pull(module, width)
    _define_log_joint(module, width)
    _define_place(module, width)


def _set_curves(
    code: MixtureFrame, j: Value, z: Value, curves: Pointer, slopes: Pointer | None = None
) -> None:
    """A parameter with a uniform prior acts through its value, its logarithm or its reciprocal, as a time, a
    scale or a rate does. All three level off at a bound while the logit runs on, so a ridge that was learned
    in the bulk continues correctly into the tails. Other coordinates get a line and two smooth hinges.
    """

    def store(*pairs: tuple[Value, Value]) -> None:
        for c, (value, slope) in enumerate(pairs):
            curves[c] = value
            if slopes:
                slopes[c] = slope

    is_logit = code.floats("is_logit")[j] > 0
    with code.when(is_logit):
        floor, fraction = code.floats("floor")[j], 1 / (1 + exp(-z.at_least(-200.0)))
        rise, inverse = fraction * (1 - fraction), 1 / (fraction + floor)
        reciprocal = inverse * floor
        store((fraction, rise), (-ln(inverse), rise * inverse), (reciprocal, -(rise * inverse * reciprocal)))
    with code.when(~is_logit):
        scale = 1 / code.floats("spread")[j]
        sides = [(z - code.floats("centre")[j]) * scale + shift for shift in (-1, 1)]
        hinges = [(1 + side * side).intrinsic("sqrt") for side in sides]
        store((z, code.number(1)), *((h, side * scale / h) for h, side in zip(hinges, sides, strict=True)))


def _define_curves(module: ir.Module, width: int) -> None:
    code = MixtureFrame(module, "curves", width, [INT], exported=True)
    with code.each(code.arguments[0]) as point, code.each(code.dimension) as j:
        cell = point * code.dimension + j
        _set_curves(code, j, code.floats("z")[cell], code.floats("table") + cell * CURVES)
    code.finish(code.integer(0))


def _define_components(module: ir.Module, width: int) -> None:
    """`components(group, count, stride)` leaves each component's log joint density in `joint`.

    It also leaves the derivatives of that by each regression's value and by each coordinate directly.
    """
    code = MixtureFrame(module, "components", width, [INT] * 3)
    group, count, stride = code.arguments
    d, features, own = code.dimension, code.vectors("features"), code.vectors("own_pull")
    rows = [code.floats("z") + member * stride for member in code.members(group, count)]
    with code.each(d) as j:
        own[j] = gather([row[j] for row in rows])
        _set_curves(code, j, own[j], features + j * CURVES, code.vectors("feature_slopes") + j * CURVES)
    with code.each(code.components) as k:
        with code.each(d) as rank:
            i, regression = _regression(code, k, rank, features, code.number(0).spread(width))
            code.vectors("by_regression")[k * d + i] = regression
        # A logarithm for each factor would be most of the work. The product's exponent is kept apart.
        mantissa, exponent = code.accumulator(1.0), code.accumulator()
        with code.each(d) as i:
            mantissa.value, twos = split(mantissa.value * _folded_density(code, k * d + i, i, own[i]))
            exponent.value += twos
        total = exponent.value.multiply_add(math.log(2), ln(mantissa.value))
        code.vectors("joint")[k] = total + code.floats("log_constant")[k]
        for lane, member in enumerate(code.members(group, count)):
            code.floats("log_joint")[member * code.components + k] = code.vectors("joint")[k].lane(lane)
    code.finish()


def _folded_density(code: MixtureFrame, cell: Value, i: Value, z: Value) -> Value:
    """Student's t, summed over a coordinate and its mirror images in the bounds.

    It finds the regression's value in `by_regression`, and leaves the derivatives of its logarithm.
    """
    diagonal, squarings = code.floats("diagonal")[cell], code.at["squarings"].value
    regression, (lower, upper) = code.vectors("by_regression")[cell], (code.floats(w)[i] for w in _BOUNDS)
    images = z, 2 * lower - z, 2 * upper - z
    residuals = [one.multiply_add(diagonal, regression).at_least(-_FAR).at_most(_FAR) for one in images]
    a, b, c = (residual.multiply_add(residual, 1.0) for residual in residuals)
    inverse = 1 / (a * b * c)  # one division serves the three
    terms, falls = [], []
    for base, residual in zip((b * c * inverse, a * c * inverse, a * b * inverse), residuals, strict=True):
        term = base * base
        for more in (1, 2):
            term *= (squarings > more).choose(term, 1.0)
        terms.append(term)
        falls.append(term * base * residual)
    density = terms[0] + (terms[1] + terms[2])
    scale, mirrored = -(code.at["freedom"].value + 1) / density, falls[1] + falls[2]
    code.vectors("by_regression")[cell] = (falls[0] + mirrored) * scale
    code.vectors("by_own")[cell] = (falls[0] - mirrored) * scale * diagonal
    return density


def _regression(
    code: MixtureFrame, k: Value, rank: Value, features: Pointer, zero: Value
) -> tuple[Value, Value]:
    """The coordinate that a component draws in this turn, and its regression on those before."""
    d, order = code.dimension, code.integers("order") + k * code.dimension
    cell = k * d + order[rank]
    slope, sums = code.floats("slope") + cell * d * CURVES, [code.variable(zero) for _ in range(CURVES)]
    with code.each(rank) as earlier:
        first = order[earlier] * CURVES
        for c, one in enumerate(sums):
            one.value = features[first + c].multiply_add(slope[first + c], one.value)
    return order[rank], sums[0].value + sums[1].value + sums[2].value + code.floats("offset")[cell]


def _define_pull(module: ir.Module, width: int) -> None:
    """After `components`: the gradient of the sum of weight × log joint density, into `own_pull`."""
    code = MixtureFrame(module, "pull", width, [POINTER])
    weights, d = code.arguments[0].view(width=width), code.dimension
    pull, own = code.vectors("pull"), code.vectors("own_pull")
    with code.each(d) as j:
        own[j] = 0.0
        for c in range(CURVES):
            pull[j * CURVES + c] = 0.0
    with code.each(code.components) as k, code.when((~weights[k].equals(0)).any()):
        order = code.integers("order") + k * d
        with code.each(d) as rank:
            i = order[rank]
            cell = k * d + i
            own[i] = weights[k].multiply_add(code.vectors("by_own")[cell], own[i])
            factor, slope = (
                weights[k] * code.vectors("by_regression")[cell],
                code.floats("slope") + cell * d * CURVES,
            )
            with code.each(rank) as earlier:
                first = order[earlier] * CURVES
                for c in range(CURVES):
                    pull[first + c] = factor.multiply_add(slope[first + c], pull[first + c])
    with code.each(d) as j:
        for c in range(CURVES):
            own[j] = pull[j * CURVES + c].multiply_add(code.vectors("feature_slopes")[j * CURVES + c], own[j])
    code.finish()


def _define_log_joint(module: ir.Module, width: int) -> None:
    code = MixtureFrame(module, "log_joint", width, [INT], exported=True)
    (count,) = code.arguments
    with code.each(code.groups(count)) as group:
        code.run("components", group, count, code.dimension)
    code.finish(code.integer(0))


def _define_place(module: ir.Module, width: int) -> None:
    """The points that have the given residuals, each coordinate mirrored once if it falls beyond a bound."""
    code = MixtureFrame(module, "place", width, [INT], exported=True)
    d, features = code.dimension, code.floats("features")
    with code.each(code.arguments[0]) as point:
        k = code.integers("chosen")[point]
        with code.each(d) as rank:
            i, regression = _regression(code, k, rank, features, code.number(0))
            z = (code.floats("residual")[point * d + i] - regression) / code.floats("diagonal")[k * d + i]
            lower, upper = code.floats("lower")[i], code.floats("upper")[i]
            z = (z < lower).choose(2 * lower - z, (z > upper).choose(2 * upper - z, z))
            code.floats("z")[point * d + i] = z
            _set_curves(code, i, z, features + i * CURVES)
    code.finish(code.integer(0))
