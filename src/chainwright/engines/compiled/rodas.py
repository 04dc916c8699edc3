"""Rodas4 (Hairer and Wanner), an L-stable Rosenbrock pair of orders 4 and 3, for stiff models."""

from collections.abc import Callable

from chainwright.engines.compiled.frame import ModelKernel, Routine
from chainwright.engines.compiled.linear_systems import define_linear_systems
from chainwright.engines.native.functions import weighted_sum
from chainwright.engines.native.values import Operand, Pointer, Value

GAMMA = 0.25
NODES = (0, 0.386, 0.21, 0.63, 1, 1)
TIME_WEIGHTS = (0.25, -0.1043, 0.1035, -0.0362, 0, 0)
_FIFTH = (1.221224509226641, 6.019134481288629, 12.53708332932087, -0.6878860361058950)
WEIGHTS = (
    (),
    (1.544,),
    (0.9466785280815826, 0.2557011698983284),
    (3.314825187068521, 2.896124015972201, 0.9986419139977817),
    _FIFTH,
    (*_FIFTH, 1),
)
COUPLINGS = (
    (),
    (-5.6688,),
    (-2.430093356833875, -0.2063599157091915),
    (-0.1073529058151375, -9.594562251023355, -20.47028614809616),
    (7.496443313967647, -10.24680431464352, -33.99990352819905, 11.70890893206160),
    (8.083246795921522, -7.981132988064893, -31.52159432874371, 16.31930543123136, -6.058818238834054),
)
DENSE = (
    (10.12623508344586, -7.487995877610167, -34.80091861555747, -7.992771707568823, 1.025137723295662),
    (-0.6762803392801253, 6.087714651680015, 16.43084320892478, 24.76722511418386, -6.594389125716872),
)


class Rodas:
    error_exponent, last_error_exponent = 0.25, 0.0
    nodes, stage_count = NODES, len(NODES)

    def __init__(self, kernel: ModelKernel) -> None:
        self.size = kernel.size
        self.follows_time = bool(kernel.equations.time_derivatives)
        kernel.layout.add("stages", length=len(NODES) * self.size, width=kernel.width)
        kernel.layout.add("slope", "time_derivatives", length=self.size, width=kernel.width)

    def define_functions(self, kernel: ModelKernel) -> None:
        define_linear_systems(kernel)

    def attempt(self, code: Routine, time: Value, step: Value) -> Value:
        y, trial, stages = code.at["y"], code.at["trial"], self._stages(code)
        inverse = 1 / step
        code.run("factorise", y, code.at["coefficients"], time, inverse * (1 / GAMMA))
        for stage, increment in enumerate(stages):
            if stage:
                with code.each(self.size) as i:
                    trial[i] = weighted_sum(
                        [(w, k[i]) for w, k in zip(WEIGHTS[stage], stages, strict=False)], y[i]
                    )
            code.run("rates", trial if stage else y, step.multiply_add(NODES[stage], time), increment)
            terms = [(inverse * c, k) for c, k in zip(COUPLINGS[stage], stages, strict=False)]
            if self.follows_time and TIME_WEIGHTS[stage]:
                terms.append((step * TIME_WEIGHTS[stage], code.at["time_derivatives"]))
            if terms:
                with code.each(self.size) as i:
                    increment[i] = weighted_sum([(weight, k[i]) for weight, k in terms], increment[i])
            code.run("solve", increment)
        total = code.variable(code.number(0).spread(step.width))
        with code.each(self.size) as i:
            trial[i] += stages[-1][i]
            total.value += code.squared_error(i, stages[-1][i], y[i], trial[i])
        return total.value

    def interpolant(self, code: Routine, state: Value | int, step: Value) -> Callable[[Value], Value]:
        increments = [stage[state] for stage in self._stages(code)]
        before = code.at["y"][state]
        change = code.at["trial"][state] - before
        second, third = (weighted_sum(list(zip(row, increments, strict=False))) for row in DENSE)
        return lambda s: before + s * (change + (1 - s) * (second + s * third))

    def accept(self, code: Routine, accepted: Value) -> None:
        y, trial = code.at["y"], code.at["trial"]
        with code.each(self.size) as i:
            y[i] = accepted.choose(trial[i], y[i])

    def stage_weights(self, stage: int, step: Value) -> list[Operand]:
        return list(WEIGHTS[stage])

    def end_weights(self, step: Value) -> list[Operand]:
        return [*WEIGHTS[-1], 1]

    def dense_weights(self, s: Value, step: Value) -> list[Value]:
        return [
            s * (change + (1 - s) * (second + s * third))
            for change, second, third in zip((*WEIGHTS[-1], 1), (*DENSE[0], 0), (*DENSE[1], 0), strict=True)
        ]

    def _stages(self, code: Routine) -> list[Pointer]:
        return [code.at["stages"] + k * self.size for k in range(len(NODES))]
