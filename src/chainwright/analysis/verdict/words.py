"""A verdict in words, the same in Python, the terminal and the report.

Text between backticks is a command or a key of the config.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from chainwright.analysis.verdict.checks import Check, Checks
from chainwright.analysis.words import listed, number
from chainwright.inference.convergence import MAX_RHAT, MIN_ESS
from chainwright.inference.methods import DEFAULT_METHOD

Facts = Mapping[str, Any]

LABELS = {"good": "Converged", "caution": "Use with care", "bad": "Do not use yet"}
HEADLINES = {
    "good": "Converged: the estimates can be quoted.",
    "caution": "Converged, but quote the estimates with care.",
    "bad": "Do not quote these estimates yet.",
}

_RUN_DEFAULT = (
    f"Run `chainwright run converged`, or `sample` without a `method`. That uses the {DEFAULT_METHOD} "
    "sampler, which searches for every peak and goes on until it has converged."
)
_DOUBTS = {
    "evidence": "The chains' estimates of the evidence differ.",
    "best_fit": "One chain has not found fits as good as the others have.",
    "modes": "A chain has no draws of a mode that may matter.",
    "reference": "The chains stay too long in parts of the posterior that they have not learned well.",
    "round_trips": "A chain made too few round trips through the temperatures.",
    "divergences": "Too many trajectories diverged.",
}
_CAUSES = {
    "modes": "The chains have probably found different modes, or pass between them too seldom.",
    "jump": "The likelihood probably has a jump or a very sharp corner: look for a noise level that can go "
    "to zero or a solver tolerance that is too loose, and narrow the priors there.",
    "ridges": "The data probably leave those parameters on long or separate ridges: narrow their priors if "
    "you can.",
    "slow": "The chains agree but move slowly.",
}


class Words(NamedTuple):
    title: str
    finding: str
    action: str = ""

    @property
    def message(self) -> str:
        return f"{self.title}. {self.finding} {self.action}".rstrip()


def words_of(check: Check) -> Words:
    return _WORDINGS[check.name](check.passed, check.facts)


def rows_of(checks: Checks) -> Iterator[dict[str, Any]]:
    for check in checks.every:
        yield {"check": check.name, "passed": check.passed, "message": words_of(check).message}


def advice(checks: Checks) -> str:
    return " ".join(f"{one.title}. {one.action}" for one in map(words_of, checks.failed))


def shortfall(checks: Checks) -> str:
    """Why the draws are not the posterior, and what to do; empty if they are."""
    return " ".join(f"{one.finding} {one.action}" for one in map(words_of, checks.at("bad")))


def warnings_of(problem: str, checks: Checks) -> list[str]:
    """A warning if the draws have not converged, and then one for each other check that fails."""
    grave = [] if checks.converged else [f"The draws of {problem} have NOT CONVERGED. {shortfall(checks)}"]
    return [*grave, *(f"{problem}: {words_of(check).message}" for check in checks.at("caution"))]


def _convergence(passed: bool, facts: Facts) -> Words:
    rhat, *sizes = (facts[key] for key in ("rhat", "ess_bulk", "ess_tail"))
    measures = (
        "The chains, which are separate runs of the sampler, hardly moved."
        if None in (rhat, *sizes)
        else f"R-hat, which is 1 when separate runs of the sampler (chains) agree, is {rhat:.3f} at worst "
        f"and should be at most {MAX_RHAT}. The effective sample size (ESS), the number of independent draws "
        f"that the run is worth, is {min(sizes):,.0f} at worst and should be at least {MIN_ESS}."
    )
    if passed:
        return Words("The sampler has converged", measures)
    faults = {
        "high_rhat": f"R-hat is above {MAX_RHAT}",
        "low_ess": f"ESS is below {MIN_ESS}",
        "unmeasured": "There are too few distinct draws to judge",
    }
    found = [f"{facts['stuck']} of {facts['chains']} chains never moved."] if facts["stuck"] else []
    found += [
        f"{words} for {_some(facts[key], facts['parameters'])}."
        for key, words in faults.items()
        if facts[key]
    ]
    found += [_DOUBTS[key] for key in facts.get("failed", ()) if key in _DOUBTS]
    finding, title = " ".join([*found, measures]), "The sampler has not converged"
    if facts["stopped_at"] == "length":
        return Words(title, finding, _RUN_DEFAULT)
    if facts["stopped_at"] == "bar":
        settings = f"`{facts['section']}.rhat` or raise `{facts['section']}.ess`"
        return Words(title, finding, f"If these are all the run's draws, lower {settings}.")
    if facts["stopped_at"] == "lost":
        return Words(
            "The sampler was stopped early, since this model has clearly lost its comparison",
            f"Sampling stopped once the evidence was far below a rival's. {finding}",
            "If you need its estimates, take it out of `compare` and run again, or `sample` it alone.",
        )
    if not found:
        finding += " The run's own bar is stricter, and was not met."
    return Words("The sampler reached its limit of work before it converged", finding, _after_the_cap(facts))


def _some(names: Sequence[str], total: int) -> str:
    return "every parameter" if len(names) == total > 2 else listed(names, 4)


def _after_the_cap(facts: Facts) -> str:
    if "released_message" in facts:
        return f"The run ended by saying: {facts['released_message'].rstrip('.')}."
    changes = [f"`{facts['section']}.{key}` to about {value:,.12g}" for key, value in facts["advice"].items()]
    return " ".join(filter(None, [_CAUSES.get(facts["cause"]), f"Raise {listed(changes)}." * bool(changes)]))


def _solver(passed: bool, facts: Facts) -> Words:
    if passed and not facts["draws"]:
        return Words("No solver error", "The model has no equations to solve.")
    if passed:
        finding = "Tighter settings would not move the posterior, nor let it reach further."
        return Words("The equations were solved accurately enough", finding)
    found = []
    if facts["moved"]:
        how = "some draws cannot be simulated"
        how = how if facts["spread"] is None else f"a mean could shift by {facts['spread']:.2g} of its SD"
        found.append(f"Solver error may have moved the posterior: at tighter settings, {how}.")
    if facts["cut"]:
        found.append(f"Solver error keeps the sampler from points that fit well{_near(facts['at'])}.")
    settings = listed([f"`{key}: {_as_yaml(value)}`" for key, value in facts["settings"].items()])
    action = f"Under the problem's `solver`, set {settings or 'a tighter `rtol` and `atol`'}."
    return Words("The equations were not solved accurately enough", " ".join(found), action)


def _as_yaml(value: float) -> str:
    return f"{value:.0f}" if value >= 100 else f"{value:.1e}"


def _near(point: Mapping[str, float]) -> str:
    values = listed([f"{name} = {number(value, 3)}" for name, value in point.items()], 4)
    return f", near {values}" if values else ""


def _failures(passed: bool, facts: Facts) -> Words:
    if passed:
        return Words(
            "No failed simulations bound the posterior", "Where it ends, the data or the prior end it."
        )
    return Words(
        "Failed simulations cut the posterior off",
        f"The model cannot be simulated just beyond draws that fit well{_near(facts['at'])}. The sampler "
        "takes such points for impossible, so the intervals leave them out.",
        "Mend the model there, as where a state runs out or grows without limit, or rule those values out "
        "with the priors.",
    )


def _fit(passed: bool, facts: Facts) -> Words:
    if passed:
        inside, total = (sum(counts[i] for counts in facts["inside"].values()) for i in (0, 1))
        finding = f"{inside:,} of {total:,} measurements lie where the model expects 95% of them."
        return Words("No sign that the model misses the data", finding if total else "None could be judged.")
    cases = [
        "{} ({:,} of {:,} measurements in the 95% band; {} times the spread that the noise allows)".format(
            name, *facts["inside"][name], number(size, 2)
        )
        for name, size in facts["spread"].items()
    ]
    return Words(
        "The data stray further from the model than its noise allows",
        f"That is so for {listed(cases, 4)}. The intervals are probably too narrow.",
        "Look for outliers and for a missing mechanism, or let the noise level be a parameter.",
    )


def _autocorrelation(passed: bool, facts: Facts) -> Words:
    if passed:
        finding = f"In {facts['pairs']:,} pairs of neighbours, they are no more alike than chance allows."
        return Words(
            "No pattern in the residuals",
            finding if facts["pairs"] else "None could be set beside a neighbour.",
        )
    cases = listed([f"{size:.2f} for {name}" for name, size in facts["correlation"].items()], 4)
    return Words(
        "The model misses a pattern in the data",
        f"The measurements stay on one side of the curve for longer than chance allows: the correlation of "
        f"neighbouring residuals is {cases}. The intervals are probably too narrow.",
        "See where the curve leaves the data, and consider what the model lacks there. If the instrument "
        "drifts, give the noise a `correlation_time`.",
    )


def _prior(passed: bool, facts: Facts) -> Words:
    if passed:
        finding = "No estimate lies far out in its prior, or would fit much better beyond a bound."
        if names := facts["decided"]:
            finding += f" The data say little of {listed(names, 4)}, so the prior decides: quote it too."
        return Words("The priors agree with the data", finding)
    found = [
        "{} is about {}, and 95% of its prior lies from {} to {}.".format(name, *(number(x, 3) for x in ends))
        for name, ends in facts["tails"].items()
    ]
    found += [
        f"The data fit better with {name} beyond its {side} bound." for name, side in facts["bounds"].items()
    ]
    return Words(
        f"The prior is at odds with the data for {listed([*facts['tails'], *facts['bounds']], 4)}",
        " ".join(found[:4]),
        "Check that prior and the units, or widen it and see whether the answer changes.",
    )


def _modes(passed: bool, facts: Facts) -> Words:
    if passed:
        return Words("The draws show one solution", "No parameter's distribution has separate peaks.")
    name, weights = next(iter(facts["weights"].items()))
    return Words(
        "Several distinct solutions fit the data",
        f"The posterior has separate peaks, or modes, in {listed(list(facts['weights']), 4)}. Those of "
        f"{name} hold {listed([f'{weight:.0%}' for weight in weights], 5)} of the probability. A median may "
        "fall between them, where the fit is poor.",
        "Report each mode (the workflow's table `mode_fits`), or rule some out with priors or `constraints`.",
    )


def _chains(passed: bool, facts: Facts) -> Words:
    if passed:
        return Words("Several chains were run", f"R-hat compares {facts['chains']} of them.")
    finding = "It was compared with itself, which cannot reveal a solution that it never visited."
    return Words("Only one chain was run", finding, "Run four `chains` or more.")


def _minor_mode(passed: bool, facts: Facts) -> Words:
    return Words("The sampler is stuck on a minor peak", f"{facts['message']}.", _RUN_DEFAULT)


def _agreement(passed: bool, facts: Facts) -> Words:
    other = f"The sampler {facts['versus']}"
    if passed:
        return Words("A second sampler agrees", f"{other} gives the same distribution for every parameter.")
    return Words(
        f"{other} gives another answer",
        f"Both converged for {listed(facts['parameters'])}, yet they differ by more than chance allows.",
        "Compare them in panel B, under Diagnostics, and run again with another `seed`.",
    )


_WORDINGS: dict[str, Callable[[bool, Facts], Words]] = {
    "convergence": _convergence,
    "solver": _solver,
    "failures": _failures,
    "fit": _fit,
    "autocorrelation": _autocorrelation,
    "prior": _prior,
    "modes": _modes,
    "chains": _chains,
    "minor_mode": _minor_mode,
    "agreement": _agreement,
}
