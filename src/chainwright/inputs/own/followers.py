"""What else changes when a value of the model does, in the middle of a run."""

from collections.abc import Collection, Mapping

from chainwright.core.expressions import Expr, resolve, substitute, symbol, symbols_in
from chainwright.core.model import Model


class Followers:
    """A constant that starts as a formula, such as `V = 0.3 * WT`, follows the names in it."""

    def __init__(
        self, model: Model, initial: Mapping[str, Expr], sizes: Mapping[str, Expr], kept: Collection[str]
    ) -> None:
        """`initial` is what the entry sets, and `sizes` are by concentration. The `kept` never follow."""
        own = {name: substitute(new, {name: model.initial[name]}) for name, new in initial.items()}
        starts = {
            name: x for name, x in (model.initial | own).items() if not x.is_number and name not in kept
        }
        states = {*model.rates, *(name for event in model.events for name in event.assignments)}
        self._constants = {name: formula for name, formula in starts.items() if name not in states}
        self._states = {name: formula for name, formula in starts.items() if name in states}
        self._assignments, self._sizes = model.assignments, sizes
        self._written: dict[frozenset[str], dict[str, Expr]] = {}

    def written_out(self, names: Collection[str]) -> dict[str, Expr]:
        """Each constant or assignment that depends on `names`, as a formula of them."""
        if (wanted := frozenset(names)) not in self._written:
            formulas = {n: x for n, x in (self._constants | self._assignments).items() if n not in wanted}
            full = resolve(formulas)
            self._written[wanted] = resolve(
                {n: x for n, x in formulas.items() if wanted & {*symbols_in(full[n])}}
            )
        return self._written[wanted]

    def changes(self, new: Mapping[str, Expr], with_states: bool = False) -> dict[str, Expr]:
        """`new`, and all that follows. A compartment that changes its size keeps its amounts."""
        after = {name: substitute(formula, new) for name, formula in self.written_out(new).items()} | dict(
            new
        )
        changes = {name: formula for name, formula in after.items() if name not in self._assignments}
        for name, size in self._sizes.items():
            if (resized := substitute(size, after)) is not size:
                changes[name] = symbol(name) * size / resized
        for name, formula in self._states.items() if with_states else ():
            if name not in new and (started := substitute(formula, after)) is not formula:
                changes[name] = started
        return changes
