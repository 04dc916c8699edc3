"""The explicit Runge-Kutta pair of Dormand and Prince, of orders 5 and 4, for non-stiff models."""

from collections.abc import Callable

from chainwright.engines.compiled.frame import ModelKernel, Routine
from chainwright.engines.native.functions import weighted_sum
from chainwright.engines.native.values import Operand, Pointer, Value

NODES = (0, 1 / 5, 3 / 10, 4 / 5, 8 / 9, 1, 1)
WEIGHTS = (
    (),
    (1 / 5,),
    (3 / 40, 9 / 40),
    (44 / 45, -56 / 15, 32 / 9),
    (19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729),
    (9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656),
    (35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84),
)
ERROR = (71 / 57600, 0, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40)
DENSE = (
    -12715105075 / 11282082432,
    0,
    87487479700 / 32700410799,
    -10690763975 / 1880347072,
    701980252875 / 199316789632,
    -1453857185 / 822651844,
    69997945 / 29380423,
)


class DormandPrince:
    # The memory of the last error damps the step size where stability, not accuracy, limits it.
    error_exponent, last_error_exponent = 0.17, 0.04
    nodes, stage_count = NODES, len(NODES)

    def __init__(self, kernel: ModelKernel) -> None:
        self.size = kernel.size
        kernel.layout.add("stages", length=len(NODES) * kernel.size, width=kernel.width)
        kernel.layout.fields["slope"] = kernel.layout.fields["stages"]  # the first stage

    def define_functions(self, kernel: ModelKernel) -> None:
        """This solver needs no function beyond the rates."""

    def attempt(self, code: Routine, time: Value, step: Value) -> Value:
        y, trial, slopes = code.at["y"], code.at["trial"], self._slopes(code)
        for stage in range(1, len(NODES)):
            weights = [(step * w, slope) for w, slope in zip(WEIGHTS[stage], slopes, strict=False) if w]
            with code.each(self.size) as i:
                trial[i] = weighted_sum([(weight, slope[i]) for weight, slope in weights], y[i])
            code.run("rates", trial, step.multiply_add(NODES[stage], time), slopes[stage])
        total = code.variable(code.number(0).spread(step.width))
        with code.each(self.size) as i:
            error = weighted_sum([(w, slope[i]) for w, slope in zip(ERROR, slopes, strict=True)])
            total.value += code.squared_error(i, error * step, y[i], trial[i])
        return total.value

    def interpolant(self, code: Routine, state: Value | int, step: Value) -> Callable[[Value], Value]:
        slopes = [slope[state] for slope in self._slopes(code)]
        before = code.at["y"][state]
        change = code.at["trial"][state] - before
        second = step * slopes[0] - change
        third = change - step * slopes[-1] - second
        fourth = step * weighted_sum(list(zip(DENSE, slopes, strict=True)))
        return lambda s: before + s * (change + (1 - s) * (second + s * (third + (1 - s) * fourth)))

    def accept(self, code: Routine, accepted: Value) -> None:
        y, trial, (first, *_, last) = code.at["y"], code.at["trial"], self._slopes(code)
        with code.each(self.size) as i:
            y[i] = accepted.choose(trial[i], y[i])
            first[i] = accepted.choose(last[i], first[i])

    def stage_weights(self, stage: int, step: Value) -> list[Operand]:
        return [step * w if w else 0 for w in WEIGHTS[stage]]

    def end_weights(self, step: Value) -> list[Operand]:
        return [*self.stage_weights(-1, step), 0]

    def dense_weights(self, s: Value, step: Value) -> list[Value]:
        weights = []
        for stage, (change, fourth) in enumerate(zip((*WEIGHTS[-1], 0), DENSE, strict=True)):
            second = (stage == 0) - change
            third = change - (stage == len(NODES) - 1) - second
            weights.append(step * s * (change + (1 - s) * (second + s * (third + (1 - s) * fourth))))
        return weights

    def _slopes(self, code: Routine) -> list[Pointer]:
        return [code.at["stages"] + k * self.size for k in range(len(NODES))]
