"""What every question gives."""

import base64
import html
import io
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import pandas as pd

from chainwright.analysis.words import number

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_ROWS_SHOWN = 30
_SCREEN_DOTS_PER_INCH = 110


class Answer:
    """Tables, figures and a few sentences. It prints as text, and shows all three in a notebook.

    Attributes:
        findings: What the tables come to, in words.
        warnings: Why not to trust them, such as draws that have not converged.
        verdict: That of the draws that it rests on, as `chainwright.verdict` gives it; None if it needs none.
        tables: DataFrames by name, with the columns of the workflow's tables of the same names.
    """

    def __init__(
        self,
        findings: Sequence[str],
        tables: Mapping[str, pd.DataFrame],
        draw: Callable[[], dict[str, "Figure"]],
    ) -> None:
        self.findings, self.tables, self._draw = list(findings), dict(tables), draw
        self.warnings: list[str] = []
        self.verdict: Any = None

    @property
    def table(self) -> pd.DataFrame:
        """The main table, which is the first."""
        return next(iter(self.tables.values()))

    @cached_property
    def figures(self) -> dict[str, "Figure"]:
        """Matplotlib figures by name, drawn on first use."""
        from chainwright.analysis.figures.style import drawn_apart

        return drawn_apart(self.draw)

    def draw(self) -> dict[str, "Figure"]:
        """New figures. Unlike `figures`, this leaves their style in force in Matplotlib."""
        return self._draw()

    def __repr__(self) -> str:
        table = self.table.to_string(index=False, max_rows=_ROWS_SHOWN, float_format=number, na_rep="")
        return "\n".join([*self.warnings, *self.findings, "", table])

    def _repr_html_(self) -> str:
        findings = "".join(f"<li>{html.escape(finding)}</li>" for finding in (*self.warnings, *self.findings))
        with pd.option_context("display.max_colwidth", None):
            table = self.table.to_html(
                index=False, max_rows=_ROWS_SHOWN, float_format=number, na_rep="", border=0
            )
        return f"<ul>{findings}</ul>{''.join(map(_image, self.figures.values()))}{table}"


def _image(figure: "Figure") -> str:
    png = io.BytesIO()
    figure.savefig(png, format="png", dpi=_SCREEN_DOTS_PER_INCH)
    return f'<img src="data:image/png;base64,{base64.b64encode(png.getvalue()).decode()}">'
