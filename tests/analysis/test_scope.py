import re
from pathlib import Path

import pytest

from chainwright.analysis.report.scope import ReportScope
from chainwright.inputs.plan import Campaign, MethodPlan, ProblemPlan


def scope(results, finished=()):
    for problem, method in finished:
        (results / problem / method / "stationary").mkdir(parents=True)
        (results / problem / method / "stationary" / "_stage.json").touch()
    methods = dict.fromkeys(("am", "mh", "tempered"), MethodPlan(1, {"stationary": 1}))
    plans = [
        ProblemPlan("paper", "S01", {}, (), methods, ("am", "mh"), {"title": "T", "published_ess": {}}),
        ProblemPlan("own", "own", {}, (), methods, ("tempered",)),
    ]
    return ReportScope(Campaign(results, Path(), 1, {plan.name: plan for plan in plans}), str(results))


PAPER, TEMPERED, OWN = ("S01", ("am", "mh")), ("tempered/S01", ("tempered",)), ("own", ("tempered",))


@pytest.mark.parametrize(
    ("targets", "finished", "expected"),
    [
        ([], [], [PAPER, OWN]),
        (["converged"], [], [TEMPERED, OWN]),
        (["all", "converged"], [], [PAPER, TEMPERED, OWN]),
        ([], [("paper", "tempered")], [PAPER, TEMPERED, OWN]),
        (["converged"], [("paper", "am"), ("paper", "mh")], [PAPER, TEMPERED, OWN]),
        (["converged"], [("paper", "am")], [("am/S01", ("am",)), TEMPERED, OWN]),
    ],
)
def test_a_run_covers_what_it_asks_for_and_what_has_finished(tmp_path, targets, finished, expected):
    assert [(group.prefix, group.methods) for group in scope(tmp_path, finished).groups(targets)] == expected


def test_no_two_groups_share_a_panel_and_each_has_one_rule(tmp_path):
    found = scope(tmp_path)
    panels = [f"{group.prefix}_{letter}" for group in found.by_prefix.values() for letter in group.letters]
    assert len(panels) == len(set(panels)) == 2 * (3 * 4 + 6 * 5)
    for prefix, group in found.by_prefix.items():
        assert [n for n in (1, 2) if re.fullmatch(found.prefixes(n), prefix)] == [len(group.methods)]


def test_figures_do_not_depend_on_the_settings_of_tables(tmp_path):
    assert scope(tmp_path).look("paper") == {"title": "T"}
