"""A `.prop` file as an observation, after Mitra and Hlavacek 2020 (Bioinformatics 36:3177).

A statement with the margin m is reported with the probability pmin + (pmax − pmin) Φ(m / tolerance). Each
becomes a row that counts one success in one trial, with that probability as its expected value.
"""

from collections.abc import Collection
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from chainwright.core.errors import InputError, in_file, suggest
from chainwright.core.expressions import Expr, apply, number, symbol
from chainwright.core.problem import Observation
from chainwright.core.special import log_normal_cdf
from chainwright.inputs.pybnf.conf import Conf
from chainwright.inputs.pybnf.declarations import DataSet
from chainwright.inputs.pybnf.qualitative.margins import Margins
from chainwright.inputs.pybnf.qualitative.outputs import Outputs
from chainwright.inputs.pybnf.qualitative.statements import Doubt, Statement, read_statements
from chainwright.inputs.pybnf.survey import Survey

EXPERIMENT = "qualitative data"
_LINE = "prop_line"
# PyBNF's factor between the scales of the two links: Φ(x) is near the logistic function of 1.6 x.
_PROBIT_PER_LOGIT = 1.6


class Likelihood:
    def __init__(self, conf: Conf, free: Collection[str], constraint_sets: list[DataSet]) -> None:
        self.notes: list[str] = []
        self._link = conf.text("qualitative_loss", "auto").lower()
        self._weights = entry.positive() if (entry := conf.get("constraint_scale")) else 1.0
        self._scale: Expr | None = None
        if self._link not in ("auto", "probit", "logit"):
            cause = f"qualitative_loss must be auto, probit or logit: '{self._link}' is no likelihood"
            raise conf.all("qualitative_loss")[0].error(cause)
        if (entry := conf.get("qualitative_scale")) is not None:
            verb, _, name = entry.value.partition(" ")
            if verb.lower() != "fit" or name not in free:
                raise entry.error(
                    f"write this as `qualitative_scale = fit <free parameter>`.{suggest(name, free)}"
                )
            self._scale = symbol(name)
        self._sets = [
            (one, [replace(line, doubt=self._doubt(line, path)) for line in read_statements(path)])
            for one in constraint_sets
            for path in one.files
        ]

    def observations(self, outputs: Outputs, survey: Survey) -> list[Observation]:
        """Make an observation of each file. They are read at the end of the survey, in `EXPERIMENT`."""
        found, names = [], [one.files[0].name for one, _ in self._sets]
        for (one, statements), name in zip(self._sets, names, strict=True):
            margins = Margins(survey, partial(outputs.column, one.model, one.name))
            label = f"{one.model}.{one.name}.{name}" if names.count(name) > 1 else name
            if statements:
                found.append(self._observation(label, one.files[0], statements, margins))
            else:
                self.notes.append(f"{name} holds no constraint")
        return found

    def _doubt(self, statement: Statement, path: Path) -> Doubt:
        """The statement's own, or the one that `qualitative_loss` turns it into."""
        doubt = statement.doubt
        if self._link == "auto" and doubt.link == "hinge":
            cause = "this constraint has only a penalty weight, which is no likelihood"
            raise InputError(
                f"{cause}; give it a `confidence` and a `tolerance`", path, f"line {statement.line}"
            )
        if self._link == "auto":
            return doubt
        if doubt.scale <= 0:
            cause = f"qualitative_loss = {self._link} needs a positive weight or tolerance here"
            raise InputError(cause, path, f"line {statement.line}")
        scales = {"hinge": 1 / (doubt.scale * self._weights), "probit": doubt.scale / _PROBIT_PER_LOGIT}
        scale = scales.get(doubt.link, doubt.scale)
        if self._link == "probit":
            return doubt._replace(link="probit", scale=scale * _PROBIT_PER_LOGIT)
        return doubt._replace(link="logit", scale=scale)

    def _observation(
        self, name: str, path: Path, statements: list[Statement], margins: Margins
    ) -> Observation:
        formula = number(1)
        for statement in statements:
            probability = number(1)
            with in_file(path, statement.line):
                terms = [term for term in margins.terms(statement) if not term.applies.equals(0)]
            for applies, margin in terms:
                probability *= apply("if", applies, self._probability(margin, statement), 1)
            formula = apply("if", apply("eq", symbol(_LINE), statement.line), probability, formula)
            if oddity := margins.oddity(statement, terms):
                self.notes.append(f"{path.name}, line {statement.line}: as in PyBNF, {oddity}")
        lines = np.array([float(statement.line) for statement in statements])
        zeros, columns = np.zeros(len(lines)), {_LINE: lines}
        return Observation(
            name, EXPERIMENT, formula, zeros, zeros + 1, "binomial", number(1), columns, abscissa=_LINE
        )

    def _probability(self, margin: Expr, statement: Statement) -> Expr:
        doubt = statement.doubt
        scale = self._scale or number(doubt.scale)
        if scale.equals(0):
            holds = apply("le" if statement.or_equal else "lt", 0, margin)
        elif doubt.link == "probit":
            holds = apply("exp", log_normal_cdf(margin / scale))
        else:
            odds = apply("exp", -apply("abs", margin / scale))
            holds = apply("if", apply("lt", margin / scale, 0), odds, 1) / (1 + odds)
        return doubt.floor + (doubt.ceiling - doubt.floor) * holds
