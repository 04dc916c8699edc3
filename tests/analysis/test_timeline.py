import logging
import warnings

import pytest
from support.entries import build_entry

from chainwright.analysis.figures.style import save_figure
from chainwright.analysis.figures.timeline import MAX_ROWS, has_doses, timeline_figure

RECORDS = """ID,TIME,AMT,RATE,SS,II,DV
患者一,0,10,0,1,12,.
患者一,2,.,.,.,.,1
病人乙,1,20,5,0,0,.
病人乙,8,.,.,.,.,1
"""


def marks(figure, marker):
    lines = (line for line in figure.axes[0].lines if line.get_marker() == marker)
    return [(x, round(y)) for line in lines for x, y in line.get_xydata().tolist()]


def test_each_subject_has_its_own_doses_and_samples(tmp_path):
    problem = build_entry(tmp_path, RECORDS, doses={"into": "A"})
    figure = timeline_figure(problem)
    assert has_doses(problem) and not has_doses(build_entry(tmp_path, "time,A\n1,1\n"))
    assert [marks(figure, marker) for marker in "vos"] == [[(0, 0), (1, 1)], [(2, 0), (8, 1)], [(0, 0)]]
    assert figure.axes[0].collections[0].get_segments()[0][:, 0].tolist() == [1, 5]
    assert [text.get_text().strip() for text in figure.axes[0].texts] == ["10", "20"]


def test_of_many_subjects_some_are_shown(tmp_path):
    table = "ID,TIME,AMT,DV\n" + "".join(f"{i},0,10,.\n{i},1,.,1\n" for i in range(100))
    figure = timeline_figure(build_entry(tmp_path, table, doses={"into": "A"}))
    assert len(marks(figure, "v")) == MAX_ROWS and "40 of 100" in figure.get_suptitle()


def test_chinese_labels_have_their_glyphs(tmp_path, caplog):
    pytest.importorskip("noto_cjk_sans_otc")
    with warnings.catch_warnings(action="error", category=UserWarning), caplog.at_level(logging.WARNING):
        save_figure(timeline_figure(build_entry(tmp_path, RECORDS, doses={"into": "A"})), tmp_path / "f")
    assert not caplog.records and b"/Type3" in (tmp_path / "f.pdf").read_bytes()
