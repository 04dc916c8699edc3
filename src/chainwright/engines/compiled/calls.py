"""Running the kernels that give derivatives."""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from ctypes import byref, c_char, c_int64, c_void_p
from threading import Lock

import numpy as np

from chainwright.core.arrays import Array
from chainwright.core.problem import Prediction, ProblemSpec
from chainwright.engines.compiled.binding import Setup, allocate, load_kernel
from chainwright.engines.compiled.program import CHECKPOINTS
from chainwright.engines.fisher import Sensitivities, SensitivityBlock
from chainwright.engines.native.cache import Library
from chainwright.engines.native.layout import Memory, aligned_zeros

TAPE_CELLS = 2**22
"""A longer tape needs checkpoints less often. Only the part that is written takes any memory."""
_LEAST_STEPS_ON_TAPE = 256


def address(array: Array) -> object:
    """The address of an array that is not empty. NumPy's own ways would cost a tenth of a small gradient."""
    return byref(c_char.from_buffer(array))  # type: ignore[arg-type]


def _allocate(setup: Setup, library: Library, copies: int) -> Memory:
    memory = allocate(setup, library, copies)
    step_cells = library.function("step_cells", c_int64)()
    limit = max(TAPE_CELLS, _LEAST_STEPS_ON_TAPE * step_cells)
    # The length is checked between steps and between segments, and the rows of a point are logged in one go.
    end = 2 * limit + 64 * setup.tables.rows.table.size
    memory.link(tape=aligned_zeros(end + limit))
    memory.set(tape_limit=limit, tape_end=end, directions=1)
    return memory


@contextmanager
def _loosened(memory: Memory, looseness: float) -> Iterator[None]:
    rtol, atol = memory["rtol"], memory["atol"]
    kept = rtol.copy(), atol.copy()
    rtol *= looseness
    atol *= looseness
    try:
        yield
    finally:
        rtol[:], atol[:] = kept


class GradientCalls:
    def __init__(self, setup: Setup) -> None:
        self._library, self._lock = load_kernel(setup, "gradients"), Lock()
        self.memory = _allocate(setup, self._library, 2 + CHECKPOINTS)
        self._batch = self._library.function(
            "batch", c_int64, c_void_p, c_void_p, c_int64, c_void_p, c_void_p
        )

    def __call__(self, theta: Array, looseness: float = 1.0) -> tuple[Array, Array, int]:
        """The values, which are NaN where a simulation failed; the gradients; and the number that did."""
        points = np.asarray(theta, dtype=float)
        values, gradients = np.empty(len(points)), np.empty(points.shape)
        if not len(points):
            return values, gradients, 0
        arguments = self.memory.address, points.tobytes(), len(points), address(values), address(gradients)
        with self._lock:
            if looseness == 1:
                return values, gradients, self._batch(*arguments)
            with _loosened(self.memory, looseness):
                return values, gradients, self._batch(*arguments)


class SensitivityCalls:
    """Parameters that never meet in a series share a direction (Curtis, Powell and Reid, 1974).

    So an experiment pays only for the parameters that reach it.
    """

    def __init__(self, problem: ProblemSpec, setup: Setup) -> None:
        self._setup, self._library, self._lock = setup, load_kernel(setup, "sensitivities"), Lock()
        reach, simulated = setup.tables.reach, setup.tables.simulated
        self._directions = _share_directions(reach, first=simulated)
        self._count = int(self._directions.max(initial=0)) + 1
        self.memory = _allocate(setup, self._library, 1 + self._count)
        self.memory.set(
            directions=self._count, moving_directions=self._directions[simulated].max(initial=-1) + 1
        )
        self.memory.copies("free")[1 + self._directions, np.arange(len(simulated))] = 1
        self._batch = self._library.function("batch", None, c_void_p, c_void_p, c_int64, *[c_void_p] * 3)
        pairs = [(series, parameter) for series, own in enumerate(reach) for parameter in sorted(own)]
        series, self._parameters = np.array(pairs, dtype=int).reshape(-1, 2).T
        self._terms = (setup.prediction_count + series) * self._count + self._directions[self._parameters]
        """Where a point's results have each series' part of the gradient in each of `_parameters`."""
        self._blocks = self._by_experiment(problem)

    def __call__(self, theta: Array, looseness: float = 1.0) -> Sensitivities:
        points, cells = np.asarray(theta, dtype=float), self._setup.prediction_count
        values, predictions = np.empty(len(points)), np.empty((len(points), cells))
        results = np.zeros((len(points), (cells + len(self._setup.tables.reach)) * self._count))
        outputs = (array.ctypes.data for array in (values, results, predictions))
        with self._lock, _loosened(self.memory, looseness):
            self._batch(self.memory.address, points.tobytes(), len(points), *outputs)
        gradients = np.empty(points.shape)
        for gradient, terms in zip(gradients, results[:, self._terms], strict=True):
            gradient[:] = np.bincount(self._parameters, terms, len(gradient))
        gradients[~np.isfinite(values)] = np.nan
        blocks = [
            SensitivityBlock(
                rows, columns, *(np.where(reached, results.take(part, axis=1), 0) for part in places)
            )
            for rows, columns, reached, places in self._blocks
        ]
        return Sensitivities(values, gradients, Prediction(*self._setup.of_rows(predictions)), blocks)

    def _by_experiment(self, problem: ProblemSpec) -> list[tuple[Array, Array, Array, list[Array]]]:
        """List each experiment's rows, its parameters, which reach which, and where the derivatives are.

        Experiments of one shape are stacked, so that a thousand subjects cost few calls of NumPy.
        """
        reach, by_name = self._setup.tables.reach, defaultdict[str, list[tuple[int, frozenset[int]]]](list)
        for series, rows, own in zip(problem.observations, problem.row_slices, reach, strict=True):
            by_name[series.experiment] += [(row, own) for row in range(rows.start, rows.stop)]
        by_shape = defaultdict(list)
        for members in by_name.values():
            columns = sorted(frozenset().union(*(own for _, own in members)))
            reached = {own: [column in own for column in columns] for _, own in members}
            by_shape[len(members), len(columns)].append(
                ([row for row, _ in members], columns, [reached[own] for _, own in members])
            )
        cells, blocks = self._setup.of_rows(np.arange(self._setup.prediction_count)[None]), []
        for shape, alike in by_shape.items():
            rows_of, columns_of, mask = (np.array(part, dtype=int) for part in zip(*alike, strict=True))
            directions = self._directions[columns_of][:, None]
            places = [part[0, rows_of, None] * self._count + directions for part in cells]
            blocks.append((rows_of, columns_of, mask.reshape(len(alike), *shape) > 0, places))
        return blocks


def _share_directions(reach: list[frozenset[int]], first: Array) -> Array:
    """Greedy colouring. The parameters in `first` get the lowest directions."""
    met: list[list[set[int]]] = [[] for _ in first]
    for own in dict.fromkeys(reach):
        taken: set[int] = set()
        for parameter in own:
            met[parameter].append(taken)
    directions = np.zeros(len(first), dtype=int)
    for parameter in np.lexsort((-np.array(list(map(len, met))), ~first)):
        used = set[int]().union(*met[parameter])
        directions[parameter] = direction = min(set(range(len(used) + 1)) - used)
        for taken in met[parameter]:
            taken.add(direction)
    return directions
