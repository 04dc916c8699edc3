"""Relative data: conditions on several gels, their overlay, and fold changes."""

import numpy as np
import pandas as pd
import pytest
from support.analysis import subject_of
from support.entries import build_entry
from support.known import draws_of, questions

from chainwright.analysis.answers.predict import predictions
from chainwright.analysis.figures.scenarios import conditions_figure
from chainwright.analysis.predictive.conditions import FittedConditions

MODEL = "-> A; 1 + drug\nA -> ; k * A\nA = 0; drug = 0; k = 0.5; reference = 1"
DOSES = {"low": 1, "high": 200}
GELS = {"1": (2, 1), "2": (30, 5)}  # the scale and the offset
TIMES = np.array([0.0, 1, 3, 8])
TRUTH = {"k": 0.5} | {f"{name}[{gel}]": own[i] for gel, own in GELS.items() for i, name in enumerate("sb")}


def exact(dose, times=TIMES):
    return 2 + 2 * dose * (1 - np.exp(-0.5 * times))


@pytest.fixture(scope="module")
def blots(tmp_path_factory):
    rows = [
        {"gel": gel, "experiment": name, "time": time, "band": GELS[gel][0] * value + GELS[gel][1]}
        for gel, name in (("1", "low"), ("2", "low"), ("2", "high"))
        for time, value in zip(TIMES, exact(DOSES[name]), strict=True)
    ]
    by_gel = {"uniform": [0, 99], "per": "gel"}
    return build_entry(
        tmp_path_factory.mktemp("blots"),
        pd.DataFrame(rows).to_csv(index=False),
        MODEL,
        experiments={name: [{"duration": "steady_state"}, {"set": {"drug": x}}] for name, x in DOSES.items()},
        parameters={"k": [0, 1], "s": by_gel, "b": by_gel},
        observations={"band": {"formula": "s * A + b", "noise": {"normal": 1}}},
    )


def at_the_truth(problem):
    return np.tile([TRUTH[name] for name in problem.parameter_names], (8, 1))


def predicted(problem, **keys):
    return predictions(problem, draws_of(problem, at_the_truth(problem)), questions(predict=keys), {})


def drawn(axes, marker):
    """Each set of points, or with the marker "None" each curve."""
    return [line.get_xydata().T for line in axes.lines if line.get_marker() == marker]


def test_conditions_that_were_on_different_gels_are_predicted_on_one(blots):
    answer = predicted(blots, times=list(TIMES), differences=[["high", "low"]])
    means = answer.table.fillna({"versus": ""}).groupby(["scenario", "versus"])["mean"].agg(list)
    assert means["high", ""] == pytest.approx(2 * exact(200) + 1, rel=1e-3)
    assert means["high", "low"] == pytest.approx(2 * (exact(200) - exact(1)), rel=1e-3, abs=1e-3)
    assert means["high, gel=2", ""] == pytest.approx(30 * exact(200) + 5, rel=1e-3)
    assert answer.findings[-1] == "band is on the scale of gel=1 in every condition."


@pytest.mark.parametrize(("output", "scale", "offset"), [("band", 2, 1), ("A", 1, 0)])
def test_every_gels_bands_lie_on_the_predicted_curve_and_neither_curve_is_flat(blots, output, scale, offset):
    (axes,) = predicted(blots, outputs=output).figures["predictions"].axes
    assert len(drawn(axes, "None")) == 2 and axes.get_yscale() == "log"
    for (times, values), dose, count in zip(drawn(axes, "o"), (200, 1), (4, 8), strict=True):
        assert len(times) == count and values == pytest.approx(scale * exact(dose, times) + offset)


def test_a_changed_scenario_has_its_experiments_data_in_grey_and_a_formula_has_none(blots):
    scenarios = {"more": {"experiment": "low", "set": {"drug": 2}}}
    figure = predicted(blots, outputs=["band", "A^2"], scenarios=scenarios).figures["predictions"]
    assert [len(drawn(axes, "s")) for axes in figure.axes] == [1, 0] and figure.axes[
        0
    ].get_yscale() == "linear"
    assert "low, unchanged" in figure.legends[0].get_texts()[-1].get_text()


def test_a_curve_that_starts_from_nothing_keeps_its_zero_on_the_axis(blots):
    (axes,) = predicted(blots, outputs={"rise": "A - 2"}).figures["predictions"].axes
    assert axes.get_yscale() == "symlog" and axes.get_ylim()[0] <= 0


def test_the_fit_overlays_the_conditions_on_the_first_gels_scale(blots):
    scene = subject_of(blots, at_the_truth(blots)[None])
    (axes,) = conditions_figure(scene, scene.results[0]).axes
    for marker in ("None", "o"):
        for (times, values), dose in zip(drawn(axes, marker), (200, 1), strict=True):
            assert values == pytest.approx(2 * exact(dose, times) + 1, rel=1e-3)


def test_groups_whose_parameters_enter_the_model_are_not_gels(tmp_path):
    table = "mouse,experiment,time,A\na,low,1,1\nb,low,1,2\n"
    parameters = {"k": {"uniform": [0, 1], "per": "mouse"}}
    problem = build_entry(tmp_path, table, MODEL, parameters=parameters, experiments={"low": [{"set": {}}]})
    assert list(FittedConditions(problem).experiments) == ["low, mouse=a", "low, mouse=b"]


@pytest.mark.parametrize(
    ("periods", "time"),
    [
        ([{"set": {"drug": 3, "reference": "A"}}], 0),
        ([{"set": {"drug": 3}, "duration": 1}, {"set": {"reference": "A"}}], 1),
    ],
    ids=["the steady state", "a reference time"],
)
def test_a_fold_change_and_its_gradient_are_exact(tmp_path, periods, time):
    problem = build_entry(
        tmp_path,
        "time,fold\n3,2\n8,2.5\n",
        MODEL,
        experiments={"main": [{"duration": "steady_state"}, *periods]},
        observations={"fold": {"formula": "A / reference", "noise": {"normal": 1}}},
    )

    def folds(k):
        return (4 - 3 * np.exp(-k * np.array([3, 8]))) / (4 - 3 * np.exp(-k * time))

    above, below = (-0.5 * ((folds(0.4 + step) - [2, 2.5]) ** 2).sum() for step in (1e-5, -1e-5))
    assert problem.predict(np.array([[0.4]])).expected[0] == pytest.approx(folds(0.4), rel=1e-3)
    assert problem.log_likelihood_and_gradient([[0.4]])[1].item() == pytest.approx(
        (above - below) / 2e-5, rel=1e-2
    )
