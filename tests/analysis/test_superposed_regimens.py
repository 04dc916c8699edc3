"""A second regimen at steady state (SS 2) does not cut a subject's curve in two."""

import numpy as np
import pytest
from support.entries import build_entry

from chainwright.analysis.figures.facets import facets_of
from chainwright.analysis.predictive.derived import Derived

MODEL = "A -> ; k * A\nA = 0; k = 0.3\n"
RECORDS = "TIME,AMT,SS,II,DV\n0,10,1,4,.\n1,.,.,.,1\n2,6,2,4,.\n4,.,.,.,1\n"


def test_its_curve_and_area_span_both_regimens(tmp_path):
    problem = build_entry(tmp_path, RECORDS, MODEL, doses={"into": "A"})
    first, second = np.array([10, 6]) / -np.expm1(-2)
    known = [first * np.exp(-0.5), first * np.exp(-1.5) + second * np.exp(-0.5)]
    np.testing.assert_allclose(problem.simulate([0.5], [1, 3]).A[0], known, rtol=1e-5)
    assert len(facets_of(problem, 10)) == 1
    questions = {"derived": {"exposure": {"formula": "area(A)", "experiment": None}}}
    (area,) = Derived(problem, questions).of({"k": np.array([0.5])}).values()
    assert area[0] == pytest.approx(20 - 2 * second * np.expm1(-1), rel=1e-4)


def test_a_run_has_no_values_before_its_reset(tmp_path):
    table = "TIME,AMT,EVID,DV\n0,10,1,.\n1,.,0,1\n2,6,4,.\n4,.,0,1\n"
    curves = build_entry(tmp_path, table, MODEL, doses={"into": "A"}).simulate([0.5]).A[0]
    np.testing.assert_allclose(curves, [10 * np.exp([-0.5, -2]), [np.nan, 6 / np.e]], rtol=1e-5)
