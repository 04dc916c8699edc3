"""What a gradient costs for a population in lockstep, beside the same solver with lanes across points."""

import time
from dataclasses import fields, replace
from pathlib import Path

import numpy as np
import pandas as pd

import chainwright
from benchmarks.measuring import Table, cpu_times, duration, rounded
from chainwright.core.arrays import Array
from chainwright.engines.compiled.engine import CompiledEngine
from chainwright.engines.problem import Problem

TIMES = np.array([0.25, 0.5, 1, 2, 3.5, 5, 7, 9, 12, 24])
TYPICAL = {"ka": 1.5, "CL": 3.0, "V": 30.0, "Q": 5.0, "V2": 50.0, "Km": 5.0, "tlag": 0.4}
LINEAR = "blood -> ; CL * blood / V"
MODELS = {
    "one compartment": (LINEAR, ("ka", "CL", "V")),
    "one compartment, with a lag": (LINEAR, ("ka", "CL", "V", "tlag")),
    "two compartments": (
        f"{LINEAR}\nblood -> tissue; Q * (blood / V - tissue / V2)",
        ("ka", "CL", "V", "Q", "V2"),
    ),
    "saturable elimination": ("blood -> ; CL * Km * blood / (Km * V + blood)", ("ka", "CL", "V", "Km")),
}
CASES = (*((model, 12) for model in MODELS), *(("one compartment", count) for count in (100, 1000)))
BATCH = 4


def population(model: str, subjects: int, folder: Path) -> Problem:
    """An oral dose and ten samples each. The measured values do not bear on the cost."""
    text, own = MODELS[model]
    values = "; ".join(f"{name} = {value}" for name, value in TYPICAL.items())
    (folder / "population.ant").write_text(f"gut -> blood; ka * gut\n{text}\n{values}\n")
    rows = [
        row
        for subject in range(subjects)
        for row in ((subject, 0, 0, 320, 1), *((subject, t, 10 * np.exp(-0.1 * t), 0, 0) for t in TIMES))
    ]
    return chainwright.load_problem(
        {
            "model": folder / "population.ant",
            "data": pd.DataFrame(rows, columns=["ID", "TIME", "DV", "AMT", "EVID"]),
            "doses": {"into": "gut"} | ({"lag": "tlag"} if "tlag" in own else {}),
            "parameters": {
                x: {"lognormal": {"median": TYPICAL[x], "log10_sd": 0.15}, "per": "ID"} for x in own
            },
            "observations": {"c": {"formula": "blood / V", "column": "DV", "noise": {"normal": 2}}},
        }
    )


def costs(engine: CompiledEngine, general: CompiledEngine, theta: Array) -> list[float]:
    """For each point."""
    actions = (
        lambda: engine.log_likelihood_and_gradient(theta),
        lambda: general.log_likelihood_and_gradient(theta),
    )
    for action in actions:
        action()
    return [seconds / len(theta) for seconds in cpu_times(*actions)]


def measure(folder: Path) -> Table:
    rows = []
    for model, subjects in CASES:
        loaded = population(model, subjects, folder)
        began = time.process_time()
        engine = loaded.engine()
        ready = time.process_time() - began
        assert isinstance(engine, CompiledEngine)
        problem = Problem(**{field.name: getattr(loaded, field.name) for field in fields(loaded)})
        setup = replace(engine.setup, tables=replace(engine.setup.tables, lockstep=None))
        theta = problem.prior.to_natural(problem.prior.draw(np.random.default_rng(1), BATCH))
        gradient, across_points = costs(engine, CompiledEngine(problem, setup, engine.options), theta)
        gain = f"{rounded(across_points / gradient)}×"
        rows.append([model, f"{subjects:,}", duration(gradient), gain, duration(ready)])
    header = ["model", "subjects", "gradient", "gain over lanes across points"]
    return Table([*header, "to the first likelihood"], rows)
