"""A job's objective function as a likelihood: the noise model of each column."""

import math
import re
from dataclasses import dataclass, replace

from chainwright.core.errors import suggest
from chainwright.core.noise import NoiseFamily
from chainwright.inputs.pybnf.conf import Conf, ConfLine

_FAMILIES: dict[str, NoiseFamily] = {"normal": "normal", "gaussian": "normal", "laplace": "laplace"}
_FAMILIES |= {"lognormal": "lognormal", "lnnormal": "lognormal", "neg_bin": "negative_binomial"}
_SCALE_NAMES = {"laplace": "scale", "neg_bin": "dispersion"}
_VERBS = ("fit", "fix_at", "read_exp_file", "relative", "column_mean", "formula", "prediction_formula")

# Family, where the scale comes from, and that source's argument.
_NAMED = {
    "sos": ("normal", "fix_at", "1"),
    "norm_sos": ("normal", "relative", "1"),
    "ave_norm_sos": ("normal", "column_mean", ""),
    "chi_sq": ("normal", "read_exp_file", "_SD"),
    "chi_sq_dynamic": ("normal", "fit", "sigma__FREE"),
    "lognormal": ("lognormal", "read_exp_file", "_SD"),
    "lnnormal": ("lnnormal", "read_exp_file", "_SD"),
    "sod": ("laplace", "fix_at", "1"),
    "laplace": ("laplace", "fit", "b__FREE"),
    "neg_bin": ("neg_bin", "fix_at", "24"),
    "neg_bin_dynamic": ("neg_bin", "fit", "r__FREE"),
}


@dataclass(frozen=True)
class NoiseModel:
    family: NoiseFamily
    verb: str
    argument: str
    entry: ConfLine
    factor: float = 1.0
    """This factor turns the job's scale into ours."""
    about_mean: bool = False
    """Whether the simulation gives the measurement's mean, rather than its median."""
    cumulative: bool = False


class Objective:
    def __init__(self, conf: Conf) -> None:
        self._by_column = {entry.subject: _noise_model(entry) for entry in _distinct(conf.all("noise_model"))}
        named = conf.get("objfunc", "objective")
        self._differences_by_name = named is not None and (named.key, named.value) == (
            "objfunc",
            "neg_bin_dynamic",
        )
        if named is not None and "" in self._by_column:
            raise named.error(
                f"'{named.key}' contradicts the noise_model on line {self._by_column[''].entry.line}"
            )
        if "" not in self._by_column:
            self._by_column[""] = _named(conf, named or ConfLine("objfunc", "", "chi_sq", conf.path, 1))
        if (location := conf.get("noise_location")) is not None:
            self._by_column[""] = replace(self._by_column[""], about_mean=_is_mean(location, location.value))

    def noise_of(self, column: str) -> NoiseModel:
        noise = self._by_column.get(column, self._by_column[""])
        if noise.family == "negative_binomial" and not noise.about_mean:
            raise noise.entry.error(
                "a negative binomial about its median is not supported; use the location 'mean'"
            )
        return replace(noise, cumulative=True) if self._differences_by_name and "_Cum" in column else noise


def _distinct(entries: list[ConfLine]) -> list[ConfLine]:
    first: dict[str, ConfLine] = {}
    for entry in entries:
        if first.setdefault(entry.subject, entry) is not entry:
            raise entry.error(f"this repeats the noise_model on line {first[entry.subject].line}")
    return entries


def _noise(entry: ConfLine, family: str, verb: str, argument: str) -> NoiseModel:
    # PyBNF's lognormal has the deviation of log10 y, and ours that of ln y.
    return NoiseModel(
        _FAMILIES[family], verb, argument, entry, math.log(10) if family == "lognormal" else 1.0
    )


def _named(conf: Conf, entry: ConfLine) -> NoiseModel:
    name = entry.value.lower()
    if name not in _NAMED:
        raise entry.error(f"the objective '{entry.value}' is not supported; use {', '.join(_NAMED)}")
    noise = _noise(entry, *_NAMED[name])
    if name == "neg_bin" and (size := conf.get("neg_bin_r")) is not None:
        noise = replace(noise, argument=size.value, entry=size)
    if entry.key == "objective":
        return noise
    # The older key's sums of squares lack the half of a Gaussian's exponent.
    factor = math.sqrt(0.5) if name.endswith("sos") else noise.factor
    return replace(noise, factor=factor, about_mean=noise.family == "negative_binomial")


def _is_mean(entry: ConfLine, location: str) -> bool:
    if location.lower() not in ("mean", "median"):
        raise entry.error(f"the location must be mean or median, not '{location}'")
    return location.lower() == "mean"


def _noise_model(entry: ConfLine) -> NoiseModel:
    family, *parts = (part.strip() for part in entry.value.split(","))
    if (family := family.lower()) not in _FAMILIES:
        raise entry.error(f"the noise family '{family}' is not supported; use {', '.join(_FAMILIES)}")
    scale = _SCALE_NAMES.get(family, "sigma")
    fields = {}
    for label, _, value in (re.sub(" ?= ?", "=", part, count=1).partition("=") for part in parts):
        if label.lower() not in (scale, "location", "cumulative"):
            raise entry.error(f"'{label}' is not supported in a {family} noise_model")
        fields[label.lower()] = value
    entry.require(fields, scale)
    verb, _, argument = fields[scale].partition(" ")
    if (verb := verb.lower()) not in _VERBS:
        raise entry.error(
            f"'{verb}' is not a source of noise; use {', '.join(_VERBS)}.{suggest(verb, _VERBS)}"
        )
    if not argument and verb not in ("relative", "column_mean"):
        raise entry.error(f"'{verb}' needs an argument")
    noise = _noise(entry, family, verb, argument or "1")
    return replace(
        noise, about_mean=_is_mean(entry, fields.get("location", "median")), cumulative="cumulative" in fields
    )
