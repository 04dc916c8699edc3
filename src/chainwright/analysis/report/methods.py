"""A paragraph of methods to paste into a paper, with its references."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from chainwright.analysis.report.outlook import Outlook
from chainwright.analysis.words import counted, listed
from chainwright.core.noise import LAWS
from chainwright.core.problem import ProblemSpec
from chainwright.inference.methods import DEFAULT_METHOD

_REFERENCES = {
    "Andrieu and Thoms 2008": "Andrieu C, Thoms J (2008). A tutorial on adaptive MCMC. Statistics and "
    "Computing 18:343–373.",
    "Dormand and Prince 1980": "Dormand JR, Prince PJ (1980). A family of embedded Runge–Kutta formulae. "
    "Journal of Computational and Applied Mathematics 6:19–26.",
    "Foreman-Mackey et al. 2013": "Foreman-Mackey D, Hogg DW, Lang D, Goodman J (2013). emcee: the MCMC "
    "hammer. Publications of the Astronomical Society of the Pacific 125:306–312.",
    "Hairer and Wanner 1996": "Hairer E, Wanner G (1996). Solving Ordinary Differential Equations II: Stiff "
    "and Differential-Algebraic Problems, 2nd edition. Springer.",
    "Horowitz 1991": "Horowitz AM (1991). A generalized guided Monte Carlo algorithm. Physics Letters B "
    "268:247–252.",
    "Kleppe 2019": "Kleppe TS (2019). Dynamically rescaled Hamiltonian Monte Carlo for Bayesian hierarchical "
    "models. Journal of Computational and Graphical Statistics 28:493–507.",
    "Neal 2011": "Neal RM (2011). MCMC using Hamiltonian dynamics. In Handbook of Markov Chain Monte Carlo, "
    "113–162. Chapman and Hall/CRC.",
    "Mölder et al. 2021": "Mölder F, Jablonski KP, Letcher B, et al. (2021). Sustainable data analysis with "
    "Snakemake. F1000Research 10:33.",
    "Surjanovic et al. 2022": "Surjanovic N, Syed S, Bouchard-Côté A, Campbell T (2022). Parallel tempering "
    "with a variational reference. Advances in Neural Information Processing Systems. arXiv:2206.00080.",
    "Syed et al. 2022": "Syed S, Bouchard-Côté A, Deligiannidis G, Doucet A (2022). Non-reversible parallel "
    "tempering: a scalable highly parallel MCMC scheme. Journal of the Royal Statistical Society B "
    "84:321–350.",
    "Vehtari et al. 2021": "Vehtari A, Gelman A, Simpson D, Carpenter B, Bürkner P-C (2021). "
    "Rank-normalization, folding, and localization: an improved R-hat for assessing convergence of MCMC. "
    "Bayesian Analysis 16:667–718.",
    "Welsh et al. 2023": "Welsh C, Xu J, Smith L, König M, Choi K, Sauro HM (2023). libRoadRunner 2.0: a "
    "high performance SBML simulation and analysis library. Bioinformatics 39:btac770.",
}
_SAMPLERS = {
    "tempered": "non-reversible parallel tempering (Syed et al. 2022) from a fitted reference distribution "
    "(Surjanovic et al. 2022), with generalised Hamiltonian moves (Horowitz 1991)",
    "hmc": "Hamiltonian Monte Carlo (Neal 2011) with trajectories of random length, in coordinates that are "
    "centred as far as the data warrant (Kleppe 2019)",
    "am": "adaptive Metropolis (Andrieu and Thoms 2008)",
    "mh": "random-walk Metropolis with a fixed step",
    "reference": "the ensemble sampler emcee (Foreman-Mackey et al. 2013)",
}
_SOLVERS = {  # by a word of the engine's description
    "Dormand-Prince": "the Dormand–Prince 5(4) method (Dormand and Prince 1980)",
    "Rodas4": "the Rosenbrock method Rodas4 (Hairer and Wanner 1996)",
    "CVODE": "CVODE in libRoadRunner (Welsh et al. 2023)",
}


class Methods(NamedTuple):
    paragraph: str
    references: list[str]


def methods_of(problem: ProblemSpec, run: Mapping[Any, Any], provenance: Mapping[str, Any]) -> Methods:
    """`run` is the main method's row of `convergence`, and `provenance` the record of its analysis."""
    method, versions = run["method"], provenance["versions"]
    draws = provenance["draws"][method]
    sampler = _SAMPLERS.get("hmc" if draws.get("plain_chains") else method, method)
    software = ", ".join(f"{name} {number}" for name, number in versions.items() if name != "Snakemake")
    workflow = " ".join(filter(None, ["Snakemake", versions.get("Snakemake")]))
    sentences = [
        f"We estimated {counted(len(problem.parameter_names), 'parameter')} from {_measurements(problem)} by "
        f"Bayesian inference with chainwright {draws['version']} ({software})"
        + ("." if provenance.get("in_python") else f", run by {workflow} (Mölder et al. 2021)."),
        *_likelihood(problem),
        *(_solver(provenance) if method != "reference" else ()),  # that one solves equations of its own
        f"The posterior was sampled by {sampler}, in {counted(run['chains'], 'chain')} "
        f"of {counted(run['iterations'], 'draw')}{' each' * (run['chains'] > 1)} after warm-up, with random "
        f"seed {draws['seed']}.",
        _convergence(run),
        "Estimates are posterior medians with central 95% credible intervals.",
    ]
    return _with_references(sentences)


def forecast_methods(outlooks: Sequence[Outlook]) -> Methods:
    """The paragraph for regions that have had no analysis of their own."""
    version, seed = (
        listed(sorted({str(one.fit[key]) for one in outlooks})) for key in ("package_version", "seed")
    )
    converged = [one.fit["stopping"] for one in outlooks if one.converged]
    sentences = [
        f"We fitted {counted(len(outlooks), 'region')} by "
        f"Bayesian inference with chainwright {version}, run by Snakemake (Mölder et al. 2021).",
        f"Posteriors were sampled by {_SAMPLERS[DEFAULT_METHOD]}, with random seed {seed}.",
        f"Convergence was reached in {len(converged)} of {counted(len(outlooks), 'fit')}"
        + (f": over those, {_measures(*_worst(converged))}." if converged else "."),
        "Forecasts are medians and central intervals of the posterior predictive distribution of the counts.",
    ]
    return _with_references(sentences)


def _worst(verdicts: Sequence[Mapping[str, float]]) -> tuple[float, float]:
    return max(one["rhat"] for one in verdicts), min(
        min(one["ess_bulk"], one["ess_tail"]) for one in verdicts
    )


def _with_references(sentences: Sequence[str]) -> Methods:
    paragraph = " ".join(sentences)
    return Methods(paragraph, [full for cited, full in _REFERENCES.items() if f"({cited})" in paragraph])


def _measurements(problem: ProblemSpec) -> str:
    return counted(sum(int((~np.isnan(one.values)).sum()) for one in problem.observations), "measurement")


def _likelihood(problem: ProblemSpec) -> list[str]:
    families: dict[str, dict[str, None]] = {}
    for series in problem.observations:
        if not np.isnan(series.values).all():
            families.setdefault(LAWS[series.family].title, {})[series.name] = None
    noise = [f"{family} for {listed(list(names), 4)}" for family, names in families.items()]
    linked = list({one.name: None for one in problem.observations if one.correlation_time is not None})
    limits = sum(int((one.sides != 0).sum()) for one in problem.observations if one.sides is not None)
    censored = f"The likelihood treated {counted(limits, 'value')} beyond a detection limit as censored."
    return [
        f"Measurement noise was taken as {'' if linked else 'independent and '}"
        f"{'; '.join(noise if noise[1:] else families)}.",
        *([f"Residuals of {listed(linked, 4)} correlated exponentially in time."] if linked else []),
        *([censored] if limits else []),
        "The priors are listed with the estimates.",
    ]


def _solver(provenance: Mapping[str, Any]) -> list[str]:
    engine = provenance["engine"]
    tolerances = provenance["tolerances"].replace("rtol", "relative tolerance")
    tolerances = tolerances.replace(", atol", " and absolute tolerance")
    return [
        f"The model was integrated by {words}, with {tolerances}."
        for word, words in _SOLVERS.items()
        if word in engine
    ]


def least_ess(run: Mapping[Any, Any]) -> float:
    """The smaller of the two sizes in a row of `convergence`, or NaN if either is missing."""
    return float(np.array([run["min_ess_bulk"], run["min_ess_tail"]], dtype=float).min())


def _convergence(run: Mapping[Any, Any]) -> str:
    verdict = "converged" if run["verdict"] == "converged" else "DID NOT CONVERGE"
    if not math.isfinite(run["max_rhat"] + least_ess(run)):
        return f"The run {verdict}."
    return f"The run {verdict}: over all parameters, {_measures(run['max_rhat'], least_ess(run))}."


def _measures(rhat: float, ess: float) -> str:
    return (
        f"the largest rank-normalised split R-hat was {rhat:.3f} and the smallest bulk or tail effective "
        f"sample size was {ess:,.0f} (Vehtari et al. 2021)"
    )
