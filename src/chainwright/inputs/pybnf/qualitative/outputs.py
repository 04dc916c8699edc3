"""What a name in a `.prop` file means: `X` in the file's own simulation, or `suffix.X` in any other."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from chainwright.core.errors import InputError, suggest
from chainwright.core.expressions import Expr
from chainwright.inputs.pybnf.declarations import DataSet
from chainwright.inputs.pybnf.qualitative.margins import Column
from chainwright.inputs.pybnf.simulations import Simulation


@dataclass
class Outputs:
    """Every simulation of a job. The keys are a model and a suffix."""

    formula: Callable[[str, str], Expr]
    """This gives the formula of a model's output."""
    simulations: dict[tuple[str, str], Simulation] = field(default_factory=dict)
    normalizations: dict[tuple[str, str], dict[str, str]] = field(default_factory=dict)
    """The normalization of each column."""

    def add(self, variant: DataSet, simulations: Mapping[str, Simulation]) -> None:
        if variant.fields is None:
            named = {suffix + variant.name: simulation for suffix, simulation in simulations.items()}
        else:
            # PyBNF knows an experiment by its name with that of its condition after it.
            suffix = variant.name + variant.fields.get("condition", "")
            named = dict.fromkeys((variant.name, suffix), simulations[variant.suffix])
            self.normalizations[variant.model, suffix] = self.normalizations.get(
                (variant.model, variant.name), {}
            )
        self.simulations |= {(variant.model, suffix): simulation for suffix, simulation in named.items()}

    def column(self, own_model: str, own_suffix: str, name: str | None) -> Column:
        suffix, dot, name = (name or "").rpartition(".")
        suffix = suffix if dot else own_suffix
        known = [key for key in self.simulations if dot or key[0] == own_model]
        found = [key for key in known if key[1] == suffix]
        if not found:
            hint = suggest(suffix, (key[1] for key in known))
            raise InputError(
                f"{'the job' if dot else own_model} has no simulation with the suffix '{suffix}'.{hint}"
            )
        if len(found) > 1:
            raise InputError(f"several models have the suffix '{suffix}'; give each its own")
        simulation = self.simulations[found[0]]
        if name in ("", simulation.abscissa, f"{simulation.abscissa}_0"):
            return Column(simulation, None)
        return Column(
            simulation, self.formula(found[0][0], name), self.normalizations.get(found[0], {}).get(name)
        )
