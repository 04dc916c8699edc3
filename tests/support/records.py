"""A decay that is dosed from a table of records, and its predictions."""

import pytest

from support.entries import build_entry

DECAY = "A -> ; k * A\nA = 0; k = 0.3\n"
SIZED = "A -> ; k * WT / 70 * A\nA = 0; k = 0.3; WT = 70\n"


def dosed(folder, data, model=DECAY, doses=None, **keys):
    return build_entry(folder, data, model, doses={"into": "A"} | (doses or {}), **keys)


def expected(problem, theta=(0.5,), engine="auto"):
    return problem.predict([theta], engine).expected[0].tolist()


def close(values):
    return pytest.approx(list(values), rel=3e-4, abs=1e-6)
