"""An entry's model, read with all the names that the entry gives a value or asks for."""

import re
from pathlib import Path

from chainwright.core.expressions import Expr, parse, symbols_in
from chainwright.core.model import Model
from chainwright.inputs.config.base import alphabetical
from chainwright.inputs.own.schema import OwnProblem
from chainwright.inputs.own.tables import Tables
from chainwright.inputs.readers.headings import key
from chainwright.inputs.readers.text import read_text
from chainwright.inputs.readers.units import seconds_in, spelt_unit


def formulas(texts: dict[str, str]) -> dict[str, Expr]:
    return {name: parse(texts[name]) for name in alphabetical(texts)}


def read_model(spec: OwnProblem, parameters: list[str], tables: Tables) -> tuple[Model, list[str]]:
    """Read the model, and list the covariates: columns that formulas name, which it gains as parameters."""
    if spec.model is None:
        return Model(), []
    from chainwright.core.sbml.equations import with_reaction_rates
    from chainwright.inputs.models.load import load_model

    path, define = Path(spec.model), formulas(spec.define)
    changes = [spec.set, *spec.period_changes]
    texts = [text for change in (*changes, spec.define) for text in change.values()]
    texts += spec.doses.formulas("factor", "scale") if spec.doses else []
    timings = spec.doses.formulas("lag", "rate", "duration") if spec.doses else []
    unsettable = {"time", *map(key, spec.measured_columns)}
    named = [name for name in symbols_in(*map(parse, texts + timings)) if key(name) not in unsettable]
    if covariates := [name for name in named if name not in parameters and any(t.has(name) for t in tables)]:
        own = load_model(path, {}, parameters).names
        covariates = [name for name in covariates if name not in own]
    # A column that only times the doses is used up in loading, so nothing may set it later.
    added = [*parameters, *(name for name in symbols_in(*map(parse, texts)) if name in covariates)]
    model = load_model(path, define, added)
    # A BNGL parameter that is derived from others can be set, once the reader is told.
    targets = {name for names in (*changes, spec.inputs, spec.conditions or ()) for name in names}
    if derived := alphabetical(targets & model.assignments.keys()):
        model = load_model(path, define, [*added, *derived])
    for name, one in spec.observations.items():
        texts += [one.formula or name, one.family_and_scale()[1]]
    return with_reaction_rates(model, re.findall(r"\w+", " ".join(texts))), covariates


def declared_units(model: Model, path: str) -> dict[str, str]:
    """The declared units by name, and under `time`. The seconds that SBML level 2 assumes do not count."""
    if "nits=" not in model.sbml:
        return {}
    import libsbml

    document = libsbml.readSBMLFromString(model.sbml)
    content = document.getModel()

    def spelt(name: str) -> str:
        definition = content.getUnitDefinition(name)
        if definition is None:
            return "s" if name == "second" else name
        parts = [
            (
                libsbml.UnitKind_toString(u.getKind()),
                u.getMultiplier() * 10.0 ** u.getScale(),
                u.getExponent(),
            )
            for u in definition.getListOfUnits()
        ]
        return spelt_unit(parts)

    units = {one.getId(): spelt(one.getUnits()) for one in content.getListOfParameters() if one.isSetUnits()}
    clock = content.getTimeUnits()
    if clock == "second" and Path(path).suffix.lower() in (".xml", ".sbml"):
        clock = clock if re.search(r"\btimeUnits\s*=", read_text(path)) else ""
    if seconds_in(spelt(clock)):
        units["time"] = spelt(clock)
    return {name: unit for name, unit in units.items() if unit not in ("", "dimensionless")}
