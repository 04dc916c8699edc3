"""ESS per CPU-second on populations, beside Stan in its better form, and the growth with subjects.

CMDSTAN names an installation of CmdStan, such as conda-forge's. Neither side's compiling is timed.
"""

import json
import os
import resource
import shutil
import statistics
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import chainwright
from benchmarks.collection import chosen
from benchmarks.measuring import ROOT, Table, cpu_seconds, duration, rounded, run
from benchmarks.population_gradients import MODELS, TIMES, TYPICAL
from benchmarks.subjects import SEED, campaign
from chainwright.campaign.stages.run import run_to_verdict
from chainwright.core.arrays import Array
from chainwright.engines.problem import Problem
from chainwright.inference.convergence import measure as measure_draws
from chainwright.inputs.config.tempered import TemperedSettings

CHAINS, LEVELS, DOSE = 4, (0.1, 0.5, 0.9), 320.0
SUBJECTS = (100, 1000)


class Study(NamedTuple):
    kind: int
    """As in `peers/populations.stan`."""
    medians: dict[str, float]
    """Of the priors of the typical values, in Stan's order."""
    model: str
    formula: str


STUDIES = {
    "theophylline": Study(1, {"CL": 3, "V": 30, "ka": 1}, MODELS["one compartment"][0], "blood / V"),
    "phenobarbital": Study(2, {"CL": 0.005, "V": 1}, MODELS["one compartment"][0], "blood / (V * WT)"),
    "mavoglurant": Study(
        3, {"CL": 30, "V": 60, "Q": 30, "V2": 100}, MODELS["two compartments"][0], "1000 * blood / V"
    ),
    "saturable": Study(
        4, {"CL": 3, "V": 30, "ka": 1, "Km": 5}, MODELS["saturable elimination"][0], "blood / V"
    ),
}


class Result(NamedTuple):
    seconds: float
    ess: float
    rhat: float
    shared: Array
    """The draws of the typical values, the spreads and the noise."""

    @classmethod
    def of(cls, seconds: float, draws: Array, shared: int) -> "Result":
        rhat, bulk, _ = measure_draws(draws)
        return cls(seconds, bulk.min(), rhat.max(), draws[..., :shared].reshape(-1, shared))

    @property
    def rate(self) -> float:
        return self.ess / self.seconds

    def __str__(self) -> str:
        return f"{duration(self.seconds)}, {self.ess:,.0f}, {self.rhat:.3f}"


def problem_of(study: Study, records: pd.DataFrame, folder: Path) -> Problem:
    is_oral, parameters = "ka" in study.medians, {"sigma": {"half_normal": {"sd": 1}}}
    for name, median in study.medians.items():
        parameters[f"t{name}"] = {"lognormal": {"median": median, "log10_sd": 0.5}}
        parameters[f"om_{name}"] = {"half_normal": {"sd": 1}}
        parameters[name] = {
            "lognormal": {"median": f"t{name}", "log10_sd": f"om_{name} / ln(10)"},
            "per": "ID",
        }
    values = "; ".join(f"{name} = 1" for name in (*study.medians, "WT"))
    (folder / "model.ant").write_text(f"{'gut -> blood; ka * gut' * is_oral}\n{study.model}\n{values}\n")
    noise = {"normal" if is_oral else "lognormal": "sigma"}
    entry = {"model": folder / "model.ant", "data": records, "doses": {"into": "gut" if is_oral else "blood"}}
    observation = {"formula": study.formula, "column": "DV", "noise": noise}
    return chainwright.load_problem(entry | {"parameters": parameters, "observations": {"c": observation}})


def simulated(study: Study, subjects: int, folder: Path) -> pd.DataFrame:
    """An oral dose and ten samples each, with spreads of 0.3 and noise of 0.3."""
    rows = [(i, t, 1.0, DOSE * (t == 0), int(t == 0)) for i in range(subjects) for t in (0, *TIMES)]
    records, rng = (
        pd.DataFrame(rows, columns=["ID", "TIME", "DV", "AMT", "EVID"]),
        np.random.default_rng(SEED),
    )
    problem = problem_of(study, records, folder)
    stems = [name.partition("[")[0] for name in problem.parameter_names]
    truth = np.array([TYPICAL.get(stem, 1.0) for stem in stems]) * rng.lognormal(0, 0.3, len(stems))
    expected = problem.engine().predict(truth[None]).expected[0]
    order = np.argsort([int(series.experiment.partition("=")[2]) for series in problem.observations])
    records.loc[records["EVID"] == 0, "DV"] = rng.normal(expected.reshape(subjects, -1)[order].ravel(), 0.3)
    return records


def ours(study: Study, records: pd.DataFrame, folder: Path) -> Result:
    """With the defaults, from the search to the verdict."""
    problem = problem_of(study, records, folder).checked
    tiny = TemperedSettings(max_evaluations=1).plan(None)
    if len(problem.parameter_names) < 100:  # this compiles all that a run of any size needs
        run_to_verdict(problem, "tempered", tiny, SEED)
    problem.log_likelihood_and_gradient(
        problem.prior.to_natural(problem.prior.draw(np.random.default_rng(0), 1))
    )
    began = cpu_seconds()
    theta = run_to_verdict(problem, "tempered", TemperedSettings().plan(None), SEED).theta
    seconds, names = cpu_seconds() - began, problem.parameter_names
    shared = [*(f"{prefix}{name}" for prefix in ("t", "om_") for name in study.medians), "sigma"]
    order = [*map(names.index, shared), *(i for i, name in enumerate(names) if name not in shared)]
    return Result.of(seconds, theta[..., order], len(shared))


def stan_data(study: Study, records: pd.DataFrame) -> dict[str, Any]:
    records = records.assign(subject=pd.factorize(records["ID"])[0] + 1, place=range(len(records)))
    samples = records[(records["EVID"] == 0) & (records.get("MDV", 0) == 0)]
    samples = samples.assign(row=np.arange(len(samples)) + 1)
    pairs = samples.merge(records[records["EVID"] == 1], on="subject", suffixes=("", "_dose"))
    pairs = pairs[pairs["place_dose"] < pairs["place"]]
    factor = 1 / samples["WT"] if study.kind == 2 else np.full(len(samples), 1000 if study.kind == 3 else 1)
    columns = {
        **{"y": samples["DV"], "factor": factor, "median": list(study.medians.values()), "row": pairs["row"]},
        **{
            "subject": pairs["subject"],
            "since": pairs["TIME"] - pairs["TIME_dose"],
            "amount": pairs["AMT_dose"],
        },
        "duration": pairs["AMT_dose"] / pairs.get("RATE_dose", 1),
    }
    sizes = {"N": len(samples), "S": records["subject"].max(), "P": len(study.medians), "M": len(pairs)}
    return {
        name: np.asarray(values).tolist() for name, values in ({"kind": study.kind} | sizes | columns).items()
    }


def stans(study: Study, records: pd.DataFrame, centred: int, folder: Path) -> Result:
    """With its defaults: four chains of 1,000 draws, after as many of warm-up.

    They start at the priors' medians. From random starts, some stay where two rates are swapped.
    """
    program, data = folder / "populations", folder / "data.json"
    if not program.exists():
        shutil.copy(ROOT / "benchmarks" / "peers" / "populations.stan", folder)
        run(["make", "-C", os.environ["CMDSTAN"], program], folder / "make.log")
    given, logs = stan_data(study, records), np.log(list(study.medians.values()))
    start = {
        "log_typical": logs.tolist(),
        "om": [0.3] * len(logs),
        "z": [(centred * logs).tolist()] * given["S"],
    }
    data.write_text(json.dumps(given | {"centred": centred}))
    (folder / "start.json").write_text(json.dumps(start))
    chains = 1 if study.kind == 4 else CHAINS  # on its ODE solver a chain takes many minutes
    began, files = cpu_seconds(), [folder / f"chain{chain}.csv" for chain in range(chains)]
    for chain, file in enumerate(files):
        command = [program, "sample", f"id={chain + 1}", "data", f"file={data}", "random", f"seed={SEED}"]
        run([*command, f"init={folder / 'start.json'}", "output", f"file={file}"], folder / "stan.log")
    seconds, pattern = cpu_seconds() - began, r"^(log_typical|om|sigma|log_own)\b"
    draws = np.array([pd.read_csv(file, comment="#").filter(regex=pattern) for file in files])
    draws[..., : len(study.medians)] = np.exp(draws[..., : len(study.medians)])
    return Result.of(seconds, draws, 2 * len(study.medians) + 1)


def records_of(name: str, folder: Path) -> pd.DataFrame:
    if name == "saturable":
        return simulated(STUDIES[name], 12, folder)
    files = (Path(one, "populations", name, "data.csv") for one in campaign().options["retrieval"]["folders"])
    return pd.read_csv(next(file for file in files if file.is_file()))


def growth(folder: Path) -> Table:
    study, rows = STUDIES["theophylline"], []
    for subjects in SUBJECTS:
        found = ours(study, simulated(study, subjects, folder), folder)
        memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
        rows.append([f"{subjects:,}", found, f"{memory:.2f} GB"])
    return Table(["simulated subjects", "chainwright", "the process's peak memory"], rows)


def measure(folder: Path) -> Table:
    rows, ratios = [], []
    for name in chosen(*STUDIES):
        study, records = STUDIES[name], records_of(name, folder)
        own = ours(study, records, folder)
        both = {way: stans(study, records, way, folder) for way in (0, 1)}
        way = max(both, key=lambda one: both[one].rate)
        quantiles = np.quantile(both[way].shared, LEVELS, axis=0)
        gap = np.abs((own.shared[:, None] < quantiles).mean(axis=0).T - LEVELS).max()
        ratios += [own.rate / both[way].rate] * (study.kind != 4)
        form, ratio = "centred" if way else "non-centred", f"{rounded(own.rate / both[way].rate)}×"
        rows.append([name, own, f"{both[way]} ({form})", ratio, f"{gap:.3f}"])
        print(*rows[-1], sep=" | ", flush=True)
    if ratios:
        rows.append(["median of the closed forms", "", "", f"{rounded(statistics.median(ratios))}×", ""])
    header = [
        "CPU time, least ESS, R-hat",
        "chainwright",
        "Stan",
        "ESS per second",
        "largest gap in probability",
    ]
    return Table(header, rows, growth(folder) if chosen("growth") else None)
