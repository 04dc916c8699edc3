from pathlib import Path

import pytest

from chainwright.core.errors import InputError
from chainwright.core.sbml.document import open_document
from chainwright.core.sbml.equations import read_equations

CASES = Path(__file__).resolve().parents[1] / "fixtures" / "simulation"
PLAIN = (CASES / "editor_annotations" / "model.xml").read_text()
LAYOUT = "http://www.sbml.org/sbml/level3/version1/layout/version1"


def with_markup(markup, text=PLAIN):
    return text.replace("<listOfCompartments>", f"{markup}<listOfCompartments>")


@pytest.mark.parametrize(
    "text",
    [
        PLAIN,
        (CASES / "layout_flag_in_level_2" / "model.xml").read_text(),
        with_markup("<notes>é, and <b>no</b>\n XHTML</notes><annotation/>"),
        with_markup(f'<d:listOfLayouts xmlns:d="{LAYOUT}"><d:layout d:id="a > b"/></d:listOfLayouts>'),
        with_markup(f"<listOfLayouts xmlns='{LAYOUT}'>\n<layout/></listOfLayouts>"),
    ],
)
def test_faulty_markup_does_not_stop_a_model_from_being_read_or_read_again(text):
    model = read_equations(open_document(text))
    assert list(model.rates) == ["A"]
    assert read_equations(open_document(model.sbml)).rates == model.rates


def test_sound_annotations_are_kept_and_a_real_fault_keeps_its_line():
    assert "urn:example:editor" in read_equations(open_document(PLAIN)).sbml
    faulty = with_markup("<notes>\n\n</notes>", PLAIN.replace('<parameter id="k"', '<parameter id="A"'))
    with pytest.raises(InputError, match="line 9"):
        open_document(faulty)
