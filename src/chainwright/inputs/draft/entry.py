"""The drafted entry, as commented YAML."""

import json
import math
import re
from collections.abc import Iterator
from pathlib import Path

from chainwright.core.errors import InputError, suggest
from chainwright.core.model import Model
from chainwright.inputs.draft.columns import Columns, Measured
from chainwright.inputs.draft.quantities import Quantities
from chainwright.inputs.own.schema import RESERVED_NAMES
from chainwright.inputs.own.tables import distinct_texts, label_of, listed
from chainwright.inputs.own.vocabulary import SUBJECT, VALUE_COLUMNS
from chainwright.inputs.readers.headings import key
from chainwright.inputs.readers.lab_table import read_lab_table
from chainwright.inputs.readers.times import DATE_COLUMNS

_LOG10_SD, _LOG10_SD_OF_EXPONENT = 1, 0.3
"""Wider is safer from a poor value in the model, and slower to sample. An exponent of 100 only overflows."""
_LOG10_SD_OF_SCALE = 2
"""The prior of a gel's scale is wider, since its size depends on the model's units."""
_NOISE_SHARE = 0.1
"""The median of the noise's prior is this share of the largest measurement."""
_PHYSICAL_CONSTANT = 1e20
"""Avogadro's number is no rate to infer."""
_MOST_FIXED = 20
_DEPOTS = ("depot", "gut", "dose", "stomach")


def scalar(text: str) -> str:
    """Write YAML that reads back as this text."""
    is_plain = re.fullmatch(r"[A-Za-z_][\w./-]*", text, re.ASCII) and key(text) not in (
        "null",
        "true",
        "false",
    )
    return text if is_plain else json.dumps(text, ensure_ascii=not text.isprintable())


class Draft:
    def __init__(self, model: Model, data: Path) -> None:
        self._quantities = quantities = Quantities(model)
        wanted = ["time", *DATE_COLUMNS, *VALUE_COLUMNS, *quantities.outputs, *quantities.titles.values()]
        self._columns = Columns(read_lab_table(str(data), wanted), quantities)
        self._taken = {*model.names, *RESERVED_NAMES}
        self._shown = [name for name in quantities.outputs if not name.startswith("_")]
        self.doubts: list[str] = []
        """What was guessed or left open. Each is also a comment where it applies."""
        measured = self._columns.measured
        if not measured:
            raise self._columns.table.header_error("no column holds measurements")
        if not self._shown and not any(one.output for one in measured):
            raise InputError("nothing in the model changes, so no column can be a measurement of it", data)
        if len(measured) == len(self._shown) == 1 and not measured[0].output:
            measured[0] = measured[0]._replace(output=self._shown[0])
        self.matches = [(label_of(one.title), one.output) for one in measured if one.output]
        self._noises: list[str] = []
        observations = [line for one in measured for line in self._observation(one)]
        self.lines = [
            *self._design(),
            "",
            "# Each median is the model's own value, and a `log10_sd` of 1 puts 95% within a factor of 90",
            "# of it. Narrow what you know. To keep the model's value, delete the line.",
            "# If those values are a fit to these same data, such priors count the data twice.",
            "parameters:",
            *_indented([*self._priors(), *self._noises, *self._fixed()]),
            "",
            "# `normal` noise has one SD throughout. For errors that grow with the value use `lognormal`,",
            "# with a prior such as {half_normal: {sd: 0.5}}; for counts, `poisson` or `negative_binomial`.",
            "observations:",
            *_indented(observations),
        ]

    def _doubt(self, text: str) -> str:
        self.doubts.append(text := label_of(text))
        return f"# REVIEW: {text}"

    def _free_name(self, wanted: str) -> str:
        name = re.sub(r"\W+", "_", wanted, flags=re.ASCII).strip("_") or "y"
        name = f"y{name}" if name[0].isdigit() else name
        while name in self._taken:
            name += "_"
        self._taken.add(name)
        return name

    def _design(self) -> Iterator[str]:
        columns, table = self._columns, self._columns.table
        if columns.time_is_guessed:
            yield self._doubt(f"the column '{columns.time}' is taken for the time.")
        if origin := columns.first_moment:
            yield self._doubt("`origin` is the model's time 0, and `time_unit` its unit; both are guesses.")
            yield from (f"origin: {scalar(origin)}", f"time_unit: {'h' if ':' in origin else 'd'}")
        if columns.gel:
            yield self._doubt(f"each '{columns.gel}' gets a scale of its own, as its signals are relative.")
        for name in columns.conditions:
            yield f"# The column {name} sets that value of the model for its rows."
        if table.has("experiment"):
            yield self._doubt("say under `set` how the experiments differ; as written, they do not.")
            labels = dict.fromkeys(map(label_of, distinct_texts(table, table.find("experiment")[0])))
            yield from ("experiments:", *(f"  {scalar(label)}: [{{set: {{}}}}]" for label in labels))
        if table.has("AMT") and (states := list(self._quantities.model.rates)):
            into = next((name for name in states if any(word in key(name) for word in _DEPOTS)), states[0])
            yield self._doubt(f"the doses under AMT are taken to go into {into}.")
            yield f"doses: {{into: {scalar(into)}}}"
        if subject := next((name for name in table.names if name in SUBJECT), None):
            yield f"# All subjects share each parameter. `per: {subject}` in a prior gives each its own."

    def _observation(self, one: Measured) -> list[str]:
        """An unmatched column is a comment. If no column has a match, the run stops at its formula."""
        is_first = one.output and one is next(m for m in self._columns.measured if m.output == one.output)
        name = one.output if one.output and is_first else self._free_name(one.title)
        keys = [] if name == one.output else [f"formula: {scalar(one.output or '???')}"]
        if one.output and (gel := self._columns.gel):
            scale = self._free_name(f"scale_{name}")
            prior = _lognormal(one.largest or 1, _LOG10_SD_OF_SCALE, digits=2).removesuffix("}")
            self._noises.append(f"{scale}: {prior}, per: {scalar(gel)}}}")
            keys = [f"formula: {scale} * {one.output}"]
        keys += [f"column: {scalar(one.column)}"] * (one.column != name)
        keys += [f"where: {{{scalar(one.where[0])}: {scalar(one.where[1])}}}"] if one.where else []
        time = self._columns.time
        keys += [f"time: {scalar(time)}"] if time and time not in ("time", *DATE_COLUMNS) else []
        off = "# " * (bool(self.matches) and not one.output)
        if not (sd := one.sd):
            sd = self._free_name(f"sigma_{name}")
            self._noises.append(
                f"{off}{sd}: {_lognormal(_NOISE_SHARE * one.largest or 1, _LOG10_SD, digits=2)}"
            )
        line = f"{off}{scalar(name)}: {{{', '.join([*keys, f'noise: {{normal: {sd}}}'])}}}"
        if one.output is None:
            hint = suggest(one.title, self._shown) or f" It has {listed(self._shown)}."
            fate = "is left out" if off else "needs a `formula`"
            return [self._doubt(f"'{one.title}' {fate}, as the model has no such name.{hint}"), line]
        if self._quantities.output_called(one.title) is None and one.column != one.output:
            return [self._doubt(f"'{one.title}' is taken for {one.output}, the model's only quantity."), line]
        return [line]

    def _candidates(self) -> dict[str, float]:
        quantities = self._quantities
        used = quantities.influences([output for _, output in self.matches] or quantities.outputs)
        barred = {*self._columns.conditions, *RESERVED_NAMES}
        return {
            name: value
            for name, value in quantities.values.items()
            if name in used and name not in barred and not name.startswith("_")
        }

    def _is_inferred(self, name: str, value: float) -> bool:
        return math.isnan(value) or (
            name in self._quantities.parameters and 0 < abs(value) < _PHYSICAL_CONSTANT
        )

    def _prior(self, name: str, value: float) -> str:
        if value < 0:
            return f"{scalar(name)}: {{normal: {{mean: {value:.6g}, sd: {-2 * value:.3g}}}}}"
        spread = _LOG10_SD_OF_EXPONENT if name in self._quantities.exponents else _LOG10_SD
        return f"{scalar(name)}: {_lognormal(value, spread)}"

    def _priors(self) -> Iterator[str]:
        for name, value in self._candidates().items():
            if math.isnan(value):
                yield self._doubt(f"the model gives {name} no value, so its prior is a guess.")
                yield f"{scalar(name)}: {{loguniform: [0.001, 1000]}}"
            elif self._is_inferred(name, value):
                title = label_of(self._quantities.titles.get(name, name))
                yield self._prior(name, value) + f"  # {title}" * (title != name)

    def _fixed(self) -> Iterator[str]:
        fixed = [
            f"# {self._prior(name, value)}" if value else f"# {name} is 0, which gives no scale for a prior."
            for name, value in self._candidates().items()
            if not self._is_inferred(name, value) and math.isfinite(value)
            if name in self._quantities.parameters or (value and name != "default_compartment")
        ]
        if fixed:
            yield "# These keep the model's values, as starting amounts and sizes are often known:"
            yield from fixed[:_MOST_FIXED]
        if len(fixed) > _MOST_FIXED:
            yield f"# and {len(fixed) - _MOST_FIXED} more."


def _lognormal(median: float, log10_sd: float, digits: int = 6) -> str:
    return f"{{lognormal: {{median: {float(f'{median:.{digits}g}'):g}, log10_sd: {log10_sd}}}}}"


def _indented(lines: list[str]) -> list[str]:
    return [f"  {line}" for line in lines]
