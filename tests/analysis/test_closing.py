"""A run's last words, from tables as the report's job writes them."""

import os

import pandas as pd

from chainwright.analysis.report.closing import ESTIMATES, OVERVIEW, closing_lines
from chainwright.store.layout import SUMMARY
from chainwright.store.tables import write_table

HEADLINES = {"good": "Converged.", "caution": "Take care.", "bad": "Do not quote."}


def main(problem, trust="good", advice=""):
    verdict = {"role": "main", "trust": trust, "headline": HEADLINES[trust], "advice": advice}
    return {"problem": problem, "method": "tempered", "convergence": "converged", "warning": "", **verdict}


def comparison(problem, convergence="converged", agreement="agree", warning=""):
    found = {"convergence": convergence, "agreement": agreement, "warning": warning}
    return {"problem": problem, "method": "am", "role": "comparison", **found}


def estimates(problem, *names):
    words = {"estimate": "0.61", "interval": "0.58 to 0.65", "unit": "1/h"}
    return [{"problem": problem, "parameter": name, **words} for name in names]


def closing(folder, overview, rows=(), width=80):
    for row in overview:
        stage = folder / row["problem"] / row["method"] / "stationary"
        stage.mkdir(parents=True)
        (stage / SUMMARY).touch()
    write_table(pd.DataFrame(overview), folder / "tables" / OVERVIEW)
    write_table(pd.DataFrame(list(rows)), folder / "tables" / ESTIMATES)
    return [line.replace(str(folder), "results") for line in closing_lines(folder, width)]


def test_a_run_ends_with_the_estimates_the_verdict_and_the_report(tmp_path):
    assert closing(tmp_path, [main("pk"), comparison("pk")], estimates("pk", "k", "half_life")) == [
        "pk, by tempered: medians and 95% intervals",
        "  k          0.61 (0.58 to 0.65) 1/h",
        "  half_life  0.61 (0.58 to 0.65) 1/h",
        "  Converged.",
        "  For comparison only: Adaptive Metropolis (am) agrees.",
        "",
        "Report: results/index.html",
    ]


def test_estimates_that_must_not_be_quoted_give_way_to_the_advice(tmp_path):
    lines = closing(tmp_path, [main("pk", "bad", "Raise `effort`.")], estimates("pk", "k"))
    assert lines[:2] == ["pk, by tempered:", "  Do not quote. Raise `effort`."] and len(lines) == 4


def test_a_comparison_that_falls_short_is_told_as_such(tmp_path):
    rows = [main("a"), comparison("a", "not converged", "not converged", "am has NOT CONVERGED.")]
    rows += [main("b"), comparison("b", agreement="disagree", warning="am sits in a MINOR MODE: all of it.")]
    said = [line.rpartition("(am) ")[2] for line in closing(tmp_path, rows) if "For comparison only" in line]
    assert said == ["has not converged at its length.", "sits in a minor mode."]


def test_a_hundred_parameters_fit_a_screen_and_subjects_give_way_to_the_shared_ones(tmp_path):
    subjects = [f"CL[{i}]" for i in range(99)]
    lines = closing(tmp_path, [main("pk")], estimates("pk", *subjects, "mu"))
    assert lines[1].split()[0] == "mu" and "and 99 more in results/tables/estimates.tsv" in lines[2]
    lines = closing(tmp_path / "alone", [main("pk")], estimates("pk", *subjects))
    assert len(lines) == 13 and max(map(len, lines)) <= 80 and "and 83 more" in lines[9]


def test_many_problems_are_listed_by_verdict(tmp_path):
    rows = [main(f"region_{i}", "bad" if i == 7 else "good") for i in range(50)]
    lines = closing(tmp_path, rows, estimates("region_0", "k"))
    assert lines[0] == "49 of 50 problems. Converged." and len(lines) < 15
    assert lines[-5:-3] == ["1 of 50 problems. Do not quote.", "  region_7"]


def test_a_region_ends_on_its_forecast_unless_the_draws_are_newer(tmp_path):
    assert "k" in closing(tmp_path, [main("town")], estimates("town", "k"))[1].split()
    days = [
        {"date": f"day {day}", "horizon": day, "q0.025": 9, "q0.5": day, "q0.975": 3100}
        for day in range(-7, 11)
    ]
    write_table(pd.DataFrame(days), tmp_path / "town" / "forecast.tsv")
    assert closing_lines(tmp_path)[1:4] == [
        "  day 7    7 (9 to 3,100)",
        "  day 10  10 (9 to 3,100)",
        "  Converged.",
    ]
    os.utime(tmp_path / "town" / "forecast.tsv", (0, 0))
    assert "k" in closing_lines(tmp_path)[1].split()
