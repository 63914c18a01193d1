"""A whole summary as text, HTML, LaTeX and CSV."""

import html
import textwrap

from statsmodels.iolib import summary

from hdvar.report import escaping
from hdvar.report.tables import WIDTH, Grid, adopted, csv_text


class Summary(summary.Summary):
    """As in statsmodels, it shows whatever `tables` and `extra_txt` hold at the time."""

    def __init__(self, tables: list[Grid], notes: list[str]) -> None:
        super().__init__()
        self.tables = tables
        numbered = [f"[{i}] {escaping.one_line(note)}" for i, note in enumerate(notes, 1)]
        self.extra_txt = "\n".join(["Notes:", *numbered]) if notes else None

    @property
    def _grids(self) -> list[Grid]:
        return list(map(adopted, self.tables))

    @property
    def _notes(self) -> list[str]:
        return self.extra_txt.split("\n") if self.extra_txt else []

    def as_text(self) -> str:
        lines = []
        for grid in self._grids:
            lines += [grid.title.center(WIDTH).rstrip()] if grid.title else []
            lines += ["=" * WIDTH, *grid.lines()]
        lines += ["=" * WIDTH] + [""] * bool(self._notes)
        for note in self._notes:
            lines += textwrap.wrap(note, WIDTH, subsequent_indent="    ", break_on_hyphens=False)
        return "\n".join(lines)

    def as_html(self) -> str:
        notes = [f"<p>{html.escape(note)}</p>" for note in self._notes]
        return "\n".join([grid.as_html() for grid in self._grids] + notes)

    def as_latex(self) -> str:
        lines = [r"\begin{center}"]
        for grid in self._grids:
            lines += [rf"\textbf{{{escaping.latex(grid.title)}}}", ""] if grid.title else []
            lines += [grid.as_latex_tabular(center=False), ""]
        lines.append(r"\end{center}")
        return "\n".join(lines + ["\n\\noindent " + escaping.latex(note) for note in self._notes])

    def as_csv(self) -> str:
        notes = [csv_text([[note] for note in self._notes])] * bool(self._notes)
        return "\n".join([grid.as_csv() for grid in self._grids] + notes)

    def _repr_html_(self) -> str:
        return self.as_html()

    def _repr_latex_(self) -> None:
        """Notebooks that prefer LaTeX cannot typeset tables, and must fall back on HTML."""

    def __repr__(self) -> str:
        return self.as_text()
