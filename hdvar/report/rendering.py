"""A whole summary as text, HTML, LaTeX and CSV."""

import html
import textwrap

from statsmodels.iolib import summary

from hdvar.report import escaping
from hdvar.report.tables import WIDTH, Grid, Header, adopted, csv_text
from hdvar.report.verdict import Verdict


class Summary(summary.Summary):
    """A summary. As in statsmodels, it shows what `tables` and `extra_txt` hold at the time."""

    def __init__(self, tables: list[Grid], notes: list[str], verdict: Verdict) -> None:
        super().__init__()
        self.tables = tables
        self._verdict = verdict
        numbered = [f"[{i}] {escaping.one_line(note)}" for i, note in enumerate(notes, 1)]
        self.extra_txt = "\n".join(["Notes:", *numbered]) if notes else None

    @property
    def _grids(self) -> list[Grid]:
        return list(map(adopted, self.tables))

    @property
    def _notes(self) -> list[str]:
        return self.extra_txt.split("\n") if self.extra_txt else []

    @property
    def _opening(self) -> list[str]:
        return [self._verdict.sentence, *self._verdict.details]

    def as_text(self) -> str:
        lines = []
        for place, grid in enumerate(self._grids):
            lines += [grid.title.center(WIDTH).rstrip()] if grid.title else []
            if place == 0:
                lines.append("=" * WIDTH)
                for text in self._opening:
                    lines += textwrap.wrap(text, WIDTH, break_on_hyphens=False)
            lines += ["=" * WIDTH, *grid.lines()]
        lines += ["=" * WIDTH, ""] if self._notes else ["=" * WIDTH]
        for note in self._notes:
            lines += textwrap.wrap(note, WIDTH, subsequent_indent="    ", break_on_hyphens=False)
        return "\n".join(lines)

    def as_html(self) -> str:
        notes = [f"<p>{html.escape(note)}</p>" for note in self._notes]
        return "\n".join([self._opening_html(), *(grid.as_html() for grid in self._grids), *notes])

    def _opening_html(self) -> str:
        """The verdict. A failure has a heavy frame, a mark and bold type, to need no colour."""
        failure = self._verdict.failure
        lines = [
            f"<strong>&#10006; {html.escape(text)}</strong>"
            if text == failure
            else html.escape(text)
            for text in self._opening
        ]
        frame, role = ("4px double #c22", "alert") if failure else ("1px solid #888", "status")
        style = f"border: {frame}; padding: 0.5em 0.8em; margin-bottom: 1em; max-width: 48em; "
        style += "white-space: pre-wrap"
        return f'<div role="{role}" style="{style}">{"<br/>".join(lines)}</div>'

    def as_latex(self) -> str:
        bold = self._verdict.failure or self._verdict.sentence
        opening = [
            rf"\textbf{{{escaping.latex(text)}}}" if text == bold else escaping.latex(text)
            for text in self._opening
        ]
        lines = [*(f"\\noindent {text}\n" for text in opening), r"\begin{center}"]
        for grid in self._grids:
            lines += [rf"\textbf{{{escaping.latex(grid.title)}}}", ""] if grid.title else []
            lines += [grid.as_latex_tabular(center=False), ""]
        lines.append(r"\end{center}")
        return "\n".join(lines + ["\n\\noindent " + escaping.latex(note) for note in self._notes])

    def as_csv(self) -> str:
        # The verdict leads the notes, so that the tables keep their rows in a spreadsheet.
        notes = csv_text([[text] for text in (*self._opening, *self._notes)])
        return "\n".join([*(grid.as_csv() for grid in self._grids), notes])

    def _repr_html_(self) -> str:
        return self.as_html()

    def _repr_latex_(self) -> None:
        """Notebooks that prefer LaTeX cannot typeset tables, and must fall back on HTML."""

    def __repr__(self) -> str:
        return self.as_text()


class SlimSummary(Summary):
    """A summary whose coefficients stay out of `tables`, where programs count places."""

    def __init__(self, tables: list[Grid], verdict: Verdict, coefficients: list[Grid]) -> None:
        super().__init__(tables, [], verdict)
        self._coefficients = coefficients

    @property
    def _grids(self) -> list[Grid]:
        """The tables to print. The header gives way to any coefficients."""
        kept = (k for k in super()._grids if not (self._coefficients and isinstance(k, Header)))
        return [*kept, *self._coefficients]
