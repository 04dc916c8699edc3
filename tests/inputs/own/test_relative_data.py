import numpy as np
import pytest
from support.entries import build_entry, observing

from chainwright.core.errors import InputError

BANDS = "gel,antibody,experiment,time,signal\n1,A,low,1,1\n1,B,low,1,1\n2,A,low,2,1\n2,A,high,2,1\n"


@pytest.fixture
def problem(tmp_path):
    scaled = {n: observing(n, formula=f"s * {n}", column="signal")["observations"][n] for n in "AB"}
    return build_entry(
        tmp_path,
        BANDS,
        observations=scaled,
        parameters={"s": {"uniform": [0, 9], "per": ["gel", "antibody"]}},
        experiments={"low": [{}], "high": [{"set": {"A": 20}}]},
    )


def test_a_scale_for_each_gel_and_antibody(problem):
    assert problem.parameter_names == ["s[1 A]", "s[1 B]", "s[2 A]"]
    left = np.exp([-0.3, -0.6])
    known = [5 * 20 * left[1], 2 * 10 * left[0], 5 * 10 * left[1], 3 * 10 * (1 - left[0])]
    np.testing.assert_allclose(problem.predict([2, 3, 5]).expected[0], known, rtol=1e-4)


def test_an_experiments_plain_name_serves_beside_those_with_a_gel(problem):
    for name in ("low", "low, gel+antibody=2 A"):
        found = problem.simulate([2, 3, 5], [2], "A", experiment=name).A.item()
        assert found == pytest.approx(10 * np.exp(-0.6), rel=1e-5)
    assert problem.simulate([2, 3, 5], outputs="A", experiment="low").time.values.tolist() == [1, 2]
    with pytest.raises(InputError, match="'main' is not an experiment"):  # low and high differ
        problem.simulate([2, 3, 5], experiment="main")
