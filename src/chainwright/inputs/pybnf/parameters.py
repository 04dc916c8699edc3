"""A job's free parameters: their priors, in the order of declaration, and their starting values."""

import math
import re

from chainwright.core.errors import InputError, in_file, suggest
from chainwright.core.priors import JointPrior, Prior
from chainwright.inputs.imported_priors import named_prior
from chainwright.inputs.pybnf.conf import Conf, ConfLine, is_prior

_FIELDS = {
    "uniform": ("lower", "upper"),
    "normal": ("mean", "sd"),
    **dict.fromkeys(("laplace", "cauchy", "logistic", "gumbel"), ("location", "scale")),
    **dict.fromkeys(("half_normal", "half_cauchy", "exponential", "rayleigh"), ("scale",)),
    **dict.fromkeys(("gamma", "inv_gamma", "weibull"), ("shape", "scale")),
    "student_t": ("df", "location", "scale"),
    "beta": ("alpha", "beta"),
    "chisquare": ("dof",),
}
_RECORD_FIELDS = {"prior", "parameter_scale", "initial_value", *(f for row in _FIELDS.values() for f in row)}
_LOG10_PER_UNIT = {"lin": None, "linear": None, "log10": 1.0, "ln": 1 / math.log(10)}

# How far a search may go from a start that has no bounds. Wider finds more, and wastes more of its draws.
SEARCH_DECADES, SEARCH_FACTOR = 4, 100


def read_prior(conf: Conf) -> JointPrior:
    marginals: dict[str, Prior] = {}
    for entry in filter(is_prior, conf.entries):
        with in_file(conf.path, entry.line):
            name, marginal = _search_box(entry) if is_unbounded(entry) else _declared(entry)
            if not re.fullmatch(r"[A-Za-z]\w*", name, re.ASCII) or name == "time":
                raise InputError(f"{name[:40]!r} cannot name a parameter")
            if name in marginals:
                raise InputError(f"'{name}' is declared twice")
            marginals[name] = marginal
    if not marginals:
        raise InputError("the job declares no free parameter, as in `uniform_var = k__FREE 0 1`", conf.path)
    return JointPrior(marginals)


def _declared(entry: ConfLine) -> tuple[str, Prior]:
    name, fields = _record(entry) if entry.key == "parameter:" else _keyword(entry)
    return name, _prior(entry, fields)


def _record(entry: ConfLine) -> tuple[str, dict[str, str]]:
    if family := re.search(r", ?prior ?: ?(\w+)", entry.value):
        _check_family(family[1].lower())
    fields = entry.fields(_RECORD_FIELDS, named=True)
    return fields.pop(""), fields


def _keyword(entry: ConfLine) -> tuple[str, dict[str, str]]:
    """A line such as `lognormal_var = k 0 1`, as the fields of a `parameter:` line."""
    family = entry.key.removesuffix("_var")
    logarithmic = family.startswith("log") and family != "logistic"
    family = family.removeprefix("log") if logarithmic else family
    _check_family(family)
    name, *words = entry.value.split()
    if family == "uniform" and len(words) == 3 and words[2].lower() in ("u", "b"):
        words.pop()  # it tells only PyBNF's optimisers whether they may leave the box
    if len(words) != len(_FIELDS[family]):
        raise InputError(f"write this as `{entry.key} = name {' '.join(_FIELDS[family])}`")
    fields = dict(zip(_FIELDS[family], words, strict=True))
    return name, fields | {"prior": family, "parameter_scale": "log10" if logarithmic else "linear"}


def _check_family(family: str) -> None:
    if family not in _FIELDS:
        raise InputError(
            f"the prior '{family}' is not supported; use {', '.join(_FIELDS)}.{suggest(family, _FIELDS)}"
        )


def _unit(fields: dict[str, str]) -> float | None:
    if (scale := fields.get("parameter_scale", "linear").lower()) not in _LOG10_PER_UNIT:
        raise InputError(f"parameter_scale must be linear, log10 or ln, not '{scale}'")
    return _LOG10_PER_UNIT[scale]


def _prior(entry: ConfLine, fields: dict[str, str]) -> Prior:
    family, unit = fields.get("prior", "uniform").lower(), _unit(fields)
    entry.require(fields, *_FIELDS[family])
    for label in fields.keys() - {
        "prior",
        "parameter_scale",
        "initial_value",
        "lower",
        "upper",
        *_FIELDS[family],
    }:
        raise InputError(f"a {family} prior has no '{label}'")
    lower, upper = (
        entry.number(fields.get(*bound), infinite=True) for bound in (("lower", "-inf"), ("upper", "inf"))
    )
    if unit:
        if upper <= 0 or (lower <= 0 and family == "uniform"):
            raise InputError("the bounds of a log-scale prior are in natural units, so they must be positive")
        lower, upper = math.log10(lower) if lower > 0 else -math.inf, math.log10(upper)
    if family == "uniform":
        return Prior("uniform", lower, upper, log_scale=bool(unit))
    return named_prior(family, [entry.number(fields[label]) for label in _FIELDS[family]], lower, upper, unit)


def declared_start(entry: ConfLine) -> dict[str, float]:
    """The starting value in a parameter's own declaration, if it has one."""
    if entry.key == "parameter:":
        name, fields = _record(entry)
        return {name: entry.number(fields["initial_value"])} if "initial_value" in fields else {}
    name, start, _ = _start_and_step(entry)
    return {name: 10**start if entry.key == "logvar" else start}


def is_unbounded(entry: ConfLine) -> bool:
    """Whether it declares a parameter by a start alone, as jobs for PyBNF's local optimisers do."""
    if entry.key == "parameter:":
        fields = _record(entry)[1].keys()
        return "initial_value" in fields and fields <= {"initial_value", "parameter_scale"}
    return entry.key in ("var", "logvar")


def _start_and_step(entry: ConfLine) -> tuple[str, float, float]:
    name, *words = entry.value.split()
    if len(words) not in (1, 2):
        raise entry.error(f"write this as `{entry.key} = name start`, or with a step after it")
    if entry.key == "logvar" and abs(entry.number(words[0])) > 300:
        raise entry.error("the start of a logvar is log10 of the value, so it must be from -300 to 300")
    return name, entry.number(words[0]), entry.number(words[-1])


def _search_box(entry: ConfLine) -> tuple[str, Prior]:
    """Our optimiser needs to know where to look, and such a line does not say."""
    ((name, start),) = declared_start(entry).items()
    if entry.key == "parameter:":
        logarithmic, step = bool(_unit(_record(entry)[1])), 0.0
    else:
        logarithmic, step = entry.key == "logvar", _start_and_step(entry)[2]
    if not logarithmic:
        reach = SEARCH_FACTOR * (max(abs(start), abs(step)) or 1)
        return name, Prior("uniform", start - reach, start + reach)
    if start <= 0:
        raise InputError("the initial_value of a log-scale parameter must be positive")
    centre = math.log10(start)
    return name, Prior("uniform", centre - SEARCH_DECADES, centre + SEARCH_DECADES, log_scale=True)
