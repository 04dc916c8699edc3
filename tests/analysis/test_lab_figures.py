"""Limits, units, doses and subjects in the figure of predictions."""

from dataclasses import replace

import numpy as np
from matplotlib.markers import CARETDOWNBASE
from support.analysis import subject_of
from support.entries import build_entry

from chainwright.analysis.figures.facets import facets_of
from chainwright.analysis.figures.fit_plots import drift_plot
from chainwright.analysis.figures.predictions import predictions_figure
from chainwright.analysis.figures.scene import Scene, unsampled_result
from chainwright.analysis.predictive.bands import coverage_rows, predictive_bands
from chainwright.analysis.predictive.curves import smooth_curves


def drawn(problem):
    rng = np.random.default_rng(0)
    theta = rng.uniform(0.25, 0.35, (50, len(problem.parameter_names)))
    bands = predictive_bands(problem, theta, theta[:1], rng)
    figure = predictions_figure(Scene(problem, (unsampled_result("draws", problem, theta, bands),)))
    return [axes for axes in figure.axes if axes.lines], bands


def marked(axes, marker):
    points = np.concatenate([line.get_xydata() for line in axes.lines if line.get_marker() == marker])
    return points[~np.isnan(points[:, 1])].tolist()


def test_limits_are_triangles_and_units_label_the_axes(tmp_path):
    (axes,), bands = drawn(build_entry(tmp_path, "Time (h),A (mg/L)\n0,>9\n2,5\n4,3\n12,<0.5\n"))
    assert [marked(axes, marker) for marker in "^+v"] == [[[0, 9]], [[2, 5], [4, 3]], [[12, 0.5]]]
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("Time (h)", "A (mg/L)")
    assert {row["measurements"] for row in coverage_rows(bands)} == {2}


def test_noise_that_cannot_be_drawn_leaves_the_models_own_band_and_a_word(tmp_path):
    observations = {"A": {"noise": {"log_density": "-abs(value - expected)"}}}
    (axes,), _ = drawn(build_entry(tmp_path, "time,A\n1,7\n2,5\n4,3\n", observations=observations))
    assert axes.get_title() == "(without noise)" and all(
        len(band.get_paths()[0]) > 6 for band in axes.collections
    )
    assert len(axes.collections) == 10


def test_a_column_of_doses_makes_one_curve(tmp_path):
    table = "dose (mg),time,A\n1,2,0.5\n2,2,1\n3,2,1.6\n4,2,2\n"
    (axes,), _ = drawn(build_entry(tmp_path, table, "A -> ; k * A\ndose = 1; A = dose; k = 1"))
    assert (axes.get_xlabel(), marked(axes, "+")) == ("dose (mg)", [[1, 0.5], [2, 1], [3, 1.6], [4, 2]])


def test_a_new_subject_keeps_its_plot_among_many(tmp_path):
    table = "ID,time,A\n" + "".join(f"{i},1,7\n{i},2,5\n" for i in range(30))
    keys = {"parameters": {"k": {"uniform": [0, 1], "per": "ID"}}, "new_subjects": {"ID": "$next"}}
    plots, _ = drawn(build_entry(tmp_path, table, **keys))
    assert [(axes.get_xlabel(), axes.get_title()) for axes in plots] == [
        ("Measured value", ""),
        ("Time", "ID=$next"),
    ]


def test_an_experiment_of_several_periods_is_one_smooth_plot(tmp_path):
    periods = [{"duration": "steady_state"}, {"set": {"drug": 3}, "duration": 4}, {"set": {"drug": 0}}]
    model = "-> A; 1 + drug\nA -> ; k * A\nA = 0; drug = 0; k = 1"
    problem = build_entry(tmp_path, "time,A\n-1,3\n2,8\n4,11\n9,5\n", model, experiments={"washout": periods})
    (axes,), _ = drawn(problem)
    assert marked(axes, "+") == [[0, 3], [2, 8], [4, 11], [9, 5]]
    assert [(text.get_position()[0], text.get_text()) for text in axes.texts] == [
        (0, " drug = 3"),
        (4, " drug = 0"),
    ]
    (facet,) = facets_of(problem)
    (curve,) = smooth_curves(problem, [facet.series], np.array([[0.5]]))
    t = curve.times
    exact = 2 + 6 * (1 - np.exp(-0.5 * np.minimum(t, 4))) * np.exp(-0.5 * np.maximum(t - 4, 0))
    np.testing.assert_allclose(curve.expected[0], exact, rtol=1e-3)
    assert (t[0], t[-1]) == (0, 9) and np.diff(t).max() < 0.1


def test_doses_and_infusions_are_marked_and_a_measured_input_is_not(tmp_path):
    keys = {
        "doses": {"data": "time,amount,duration\n0,5,\n3,5,2\n8,5,\n20,5,\n", "into": "A"},
        "inputs": {"T": {"data": "time,T\n0,1\n1,2\n6,1\n"}},
    }
    model = "A -> ; k * T * A\nA = 0; T = 1; k = 1"
    (axes,), _ = drawn(build_entry(tmp_path, "time,A\n1,3\n10,2\n", model, **keys))
    assert [x for x, _ in marked(axes, CARETDOWNBASE)] == [0, 8]
    (bar,) = (line.get_xdata() for line in axes.lines if line.get_linewidth() == 3)
    assert bar[~np.isnan(bar)].tolist() == [3, 5]


def test_a_drifting_parameter_is_drawn_over_time_and_only_three_knots_get_panels(tmp_path):
    parameters = {"k": {"loguniform": [0.01, 2], "drift": {"every": 2, "sd": 0.1}}}
    problem = build_entry(tmp_path, "time,A\n1,7\n10,1\n", parameters=parameters)
    theta = np.tile([0.1, 0.2, 0.3, 0.4, 0.5, 0.6], (1, 10, 1))
    subject = subject_of(problem, theta)
    assert subject.parameter_names == ["k[0]", "k[6]", "k[10]"]
    (axes,) = drift_plot(subject, subject.results[0], problem.drifts[0], "", (3, 2)).axes
    assert axes.lines[0].get_xydata()[:2].tolist() == [[0, 0.1], [2, 0.2]]
    (steps,) = drift_plot(
        subject, subject.results[0], replace(problem.drifts[0], linear=False), "", (3, 2)
    ).axes
    assert steps.lines[0].get_xydata()[:4].tolist() == [[0, 0.1], [2, 0.1], [2, 0.2], [4, 0.2]]
    assert axes.get_yscale() == "log"
