"""How a job asks to be sampled."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from chainwright.core.errors import InputError, suggest
from chainwright.core.priors import JointPrior
from chainwright.inputs.pybnf.conf import Conf, ConfLine
from chainwright.inputs.pybnf.declarations import read_declarations
from chainwright.inputs.pybnf.parameters import SEARCH_DECADES, SEARCH_FACTOR, is_unbounded, read_prior
from chainwright.inputs.pybnf.start import read_start, start_files

_SAMPLERS = {"am": "am", "mh": "mh", "bmc": "mh"} | dict.fromkeys(
    ("pt", "dream", "p_dream", "hmc"), "tempered"
)
_OTHERS = (
    *("de", "ade", "pso", "ss", "sa", "sim", "powell", "cmaes", "trf", "lbfgs", "gntr", "ms"),
    *("profile_likelihood", "check"),
)
_DEFAULT_LENGTH = 10_000
_DEFAULT_STEP = 0.2
_DEFAULT_STABILIZER = 0.001
_LONGEST_ADAPTATION = 20_000
_FEWEST_DRAWS = 4


@dataclass(frozen=True)
class JobSettings:
    prior: JointPrior
    fit_type: str
    method: str | None
    """The method is None for a job that was written for an optimiser."""
    sampling: dict[str, Any]
    """Keys of a config entry's `sampling`."""
    files: tuple[Path, ...]
    presentation: dict[str, list[str]]
    notes: tuple[str, ...]
    has_priors: bool = True
    """If a parameter has only a start, `prior` is a box to search, and must not be sampled."""
    start_files: tuple[Path, ...] = ()

    @property
    def kind(self) -> Literal["sampler", "optimiser", "check"]:
        """What the job was written for. A `check` only evaluates the objective."""
        return "sampler" if self.method else "check" if self.fit_type == "check" else "optimiser"


def settings_of(conf: Conf) -> JobSettings:
    if conf.count("edition", 1) not in (1, 2):
        raise InputError("only editions 1 and 2 of PyBNF's syntax are supported", conf.path)
    prior, fit_type = read_prior(conf), _fit_type(conf)
    method = _SAMPLERS.get(fit_type)
    notes = []
    if conf.ignored:
        notes.append(
            f"ignored, as they cannot change the posterior: {', '.join(dict.fromkeys(conf.ignored))}"
        )
    if method == "tempered":
        notes.append(f"`tempered` stands in for '{fit_type}', and chooses its own temperatures and lengths")
    sampling = _lengths(conf, method) if method in ("am", "mh") else {}
    sampling |= read_start(conf, prior, method is not None, notes)
    unbounded = [entry for entry in conf.entries if is_unbounded(entry)]
    if unbounded and method is not None:
        raise unbounded[0].error(
            f"'{unbounded[0].key}' gives a start and no prior; sampling needs one, such as uniform_var"
        )
    if unbounded:
        notes.append(
            f"a parameter that has only a start is searched within {SEARCH_DECADES} decades of it, or on a "
            f"linear scale within {SEARCH_FACTOR} times its size"
        )
    presentation = {
        entry.key: entry.value.replace(",", " ").split()
        for entry in conf.all("output_trajectory", "output_noise_trajectory")
    }
    files = tuple(dict.fromkeys([conf.path.absolute(), *read_declarations(conf).files]))
    starts = start_files(conf, method is not None)
    return JobSettings(
        prior, fit_type, method, sampling, files, presentation, tuple(notes), not unbounded, starts
    )


def _fit_type(conf: Conf) -> str:
    if (entry := conf.get("fit_type", "job_type")) is None:
        return "de"
    known = [*_SAMPLERS, *_OTHERS]
    if entry.value not in known:
        raise entry.error(f"'{entry.value}' is not a {entry.key} of PyBNF.{suggest(entry.value, known)}")
    heat = conf.get("beta_range") or conf.get("beta")
    if heat is not None and entry.value in ("mh", "bmc", "pt"):
        kept = [max(heat.numbers())] if entry.value == "pt" else heat.numbers()
        if set(kept) != {1.0}:
            raise heat.error(f"'{heat.key}' samples a power of the posterior here, which is not supported")
    return entry.value


def _lengths(conf: Conf, method: str) -> dict[str, Any]:
    burn_in = conf.count("burn_in", _DEFAULT_LENGTH)
    mixing = conf.count("adaptive", _DEFAULT_LENGTH) if method == "am" else 0
    rest = conf.count("max_iterations") - burn_in - mixing
    # PyBNF adapts to the end; here most of the run is a true Markov chain.
    adaptation = min(rest // 5, _LONGEST_ADAPTATION) if method == "am" else 0
    if rest < _FEWEST_DRAWS:
        cause = f"max_iterations leaves too few draws after the {burn_in + mixing:,} iterations of warm-up"
        raise conf.all("max_iterations")[0].error(cause)
    if not (chains := conf.count("population_size", most=1_000)):
        raise conf.all("population_size")[0].error("population_size must be at least 1")
    step = entry.positive() if (entry := conf.get("step_size")) else _DEFAULT_STEP
    lengths = {
        "burn_in": burn_in,
        "mixing": mixing,
        "adaptation": adaptation,
        "stationary": rest - adaptation,
    }
    sampling: dict[str, Any] = {"chains": chains, **lengths, "step": step}
    if method == "am":
        given = conf.get("stablizingcov")
        sampling["stabilizer"] = _DEFAULT_STABILIZER if given is None else _positive_or_none(given)
    return sampling


def _positive_or_none(entry: ConfLine) -> float | None:
    return entry.positive() if entry.number() else None
