"""Fitted lags and durations across subjects, against the same as events in the general solver."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from support.derivatives import assert_lockstep_agrees
from support.entries import build_entry, observing

from chainwright.core.expressions import parse
from chainwright.core.problem import SolverOptions
from chainwright.engines.compiled.build import build_program

SUBJECTS = 6
LINEAR, SATURABLE = "k * blood", "4 * k * blood / (F + blood)"
INTO = {"into": {"1": "gut", "2": "blood"}}
CASES = {
    "a lag": (LINEAR, {"lag": {"gut": "tlag"}}, [0]),
    "two routes": (LINEAR, {"lag": {"gut": "tlag", "blood": "2 * F"}, "factor": {"gut": "F"}}, [0]),
    "saturable": (SATURABLE, {"lag": "tlag"}, [0, 3]),
    "a duration": (LINEAR, {"duration": "tlag + F"}, [0, -2]),
    "a rate after a lag": (LINEAR, {"lag": "tlag", "rate": "3 * k", "factor": "F"}, [0, -1, 2]),
    "a rate that follows the time": ("k * blood * (1 + 0.1 * time)", {"lag": "tlag"}, [0, 3]),
    "a covariate that changes": ("k * blood * WT", {"lag": "tlag * WT", "scale": "1 / WT"}, [0]),
}


def study(folder, elimination, doses, rates):
    """Doses overlap, share a time with samples or each other, and arrive after the last sample."""
    rng, rows = np.random.default_rng(0), []
    for i in range(SUBJECTS):
        samples = [(t, 0, 0, 2, 0, rng.uniform(0, 5)) for t in (0, *rng.integers(1, 9, 4), rng.uniform(0, 7))]
        times = [0, *rng.integers(0, 8, i)]
        given = [(t, 1, rng.uniform(1, 9), 1 + j % 2, rng.choice(rates), np.nan) for j, t in enumerate(times)]
        ordered = sorted(samples + given, key=lambda row: row[:2])
        rows += [(i, *row, 1 + row[0] // 3 / 4) for row in ordered]
    records = pd.DataFrame(rows, columns=["ID", "TIME", "EVID", "AMT", "CMT", "RATE", "DV", "WT"])
    values = "gut = 0; blood = 0; k = 1; tlag = 1; F = 1; WT = 1"
    own = {"uniform": [-1, 4], "per": "ID"}
    built = build_entry(
        folder,
        records.drop(columns=[] if "WT" in elimination else "WT"),
        f"gut -> blood; 1.3 * gut\nblood -> ; {elimination}\n{values}",
        doses=INTO | doses,
        parameters={"F": {"uniform": [0.3, 2]}, "k": own, "tlag": own},
        **observing("c", formula="F * blood", column="DV"),
    )
    ours = replace(built, solver=SolverOptions(method="nonstiff", rtol=1e-9, atol=1e-10))
    return ours, replace(built, solver=SolverOptions(method="stiff", rtol=1e-11, atol=1e-12))


def points(count):
    return np.random.default_rng(1).uniform(0.3, 3, (count, 1 + 2 * SUBJECTS))


@pytest.mark.parametrize("name", CASES)
def test_values_and_derivatives_are_those_of_the_events(tmp_path, name):
    (engine, other), theta = (one.engine() for one in study(tmp_path, *CASES[name])), points(3)
    assert_lockstep_agrees(engine, other, theta)


def test_ties_and_negative_lags_are_as_with_the_events(tmp_path):
    ours, theirs = study(tmp_path, LINEAR, {"lag": "tlag"}, [0])
    theta = points(5)
    theta[:, ["tlag" in name for name in ours.parameter_names]] = np.array([[0, 1, 2, 1e9, -0.5]]).T
    values = ours.log_likelihood(theta)
    assert np.isfinite(values).tolist() == [True] * 4 + [False]
    np.testing.assert_allclose(values, theirs.log_likelihood(theta), rtol=1e-7)
    for found, expected in zip(*(one.engine().information(points(2)) for one in (ours, theirs)), strict=True):
        np.testing.assert_allclose(found, expected, rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize(
    ("place", "change"),
    [
        (0, {"delay": parse("blood")}),
        (0, {"persistent": False}),
        (0, {"trigger": parse("_gut_due == 0")}),
        (1, {"trigger": parse("_gut_due > 0")}),
        (1, {"assignments": {"gut": parse("gut + _gut_arrived")}}),
    ],
)
def test_other_events_stay_with_the_general_solver(tmp_path, place, change):
    built = study(tmp_path, *CASES["a lag"])[0]
    events = list(built.model.events)
    events[place] = replace(events[place], **change)
    assert build_program(built)[1].lockstep
    assert not build_program(replace(built, model=replace(built.model, events=events)))[1].lockstep
