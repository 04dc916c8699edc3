"""Generated code's view of the Metropolis loop's memory."""

from collections.abc import Sequence

from llvmlite import ir

from chainwright.engines.native.functions import Function
from chainwright.engines.native.values import INT, POINTER, VOID, Pointer, Value
from chainwright.inference.metropolis import memory


class MetropolisFrame(Function):
    def __init__(
        self, module: ir.Module, name: str, arguments: Sequence[ir.Type] = (), result: ir.Type = VOID
    ) -> None:
        super().__init__(module, name, [POINTER, *arguments], result, exported=True)
        self.memory = self.arguments.pop(0)
        self.at = self.fields(memory.LAYOUT, self.memory)
        self.dimension, self.learning = self.at["dimension"].value, self.at["learning"].value

    def run(self, name: str, *args: Value) -> Value:
        return self.call(name, self.memory, *args)

    def chain(self, chain: Value) -> dict[str, Pointer]:
        matrices = self._items(memory.CHAIN_MATRICES, chain * self.dimension * self.dimension)
        return self._record(chain, memory.CHAIN_NUMBERS, memory.CHAIN_COUNTS, memory.CHAIN_VECTORS) | matrices

    def row(self, chain: Value, iteration: Value) -> dict[str, Pointer]:
        """One iteration: its random numbers, and its proposal, which a rejection overwrites."""
        index = chain * self.at["iterations"].value + iteration
        return self._record(index, memory.ROW_NUMBERS, memory.ROW_COUNTS, memory.ROW_VECTORS)

    def lane(self, lane: Value) -> dict[str, Pointer]:
        """The chain (-1 for none) and the iteration that a lane is working for."""
        return self._record(lane, (), memory.LANE_COUNTS, ())

    def _record(
        self, index: Value, numbers: Sequence[str], counts: Sequence[str], vectors: Sequence[str]
    ) -> dict[str, Pointer]:
        integers = {name: item.view(INT) for name, item in self._items(counts, index).items()}
        return self._items(numbers, index) | integers | self._items(vectors, index * self.dimension)

    def _items(self, names: Sequence[str], offset: Value) -> dict[str, Pointer]:
        return {name: self.at[name].follow() + offset for name in names}
