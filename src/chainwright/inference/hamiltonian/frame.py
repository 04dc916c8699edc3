"""Generated code's view of the memory that it shares with Python."""

from collections.abc import Sequence

from llvmlite import ir

from chainwright.engines.native.functions import Function
from chainwright.engines.native.layout import Layout
from chainwright.engines.native.values import INT, POINTER, VOID, Pointer, Value


class Frame(Function):
    """A function whose first argument is a block of memory. A subclass gives the layout."""

    layout: Layout

    def __init__(
        self,
        module: ir.Module,
        name: str,
        width: int,
        arguments: Sequence[ir.Type] = (),
        exported: bool = False,
    ) -> None:
        super().__init__(module, name, [POINTER, *arguments], INT if exported else VOID, exported)
        self.memory, self.width = self.arguments.pop(0), width
        self.at = self.fields(self.layout, self.memory)
        self.dimension, self.padded = self.at["dimension"].value, self.at["padded"].value

    def run(self, name: str, *args: Value | Pointer) -> Value:
        return self.call(name, self.memory, *args)

    def floats(self, name: str) -> Pointer:
        return self.at[name].follow()

    def integers(self, name: str) -> Pointer:
        return self.floats(name).view(INT)

    def vectors(self, name: str) -> Pointer:
        """An array whose items have a lane for each of several points."""
        return self.floats(name).view(width=self.width)

    def accumulator(self, start: float = 0.0) -> Pointer:
        return self.variable(self.number(start).spread(self.width))

    def groups(self, count: Value) -> Value:
        """How many vectors hold `count` items."""
        return (count + (self.width - 1)) >> (self.width.bit_length() - 1)

    def members(self, group: Value, count: Value) -> list[Value]:
        """The point in each lane. Spare lanes repeat the last."""
        return [(group * self.width + lane).at_most(count - 1) for lane in range(self.width)]
