"""A summary as text, HTML, LaTeX and CSV.

statsmodels' renderers leave labels unescaped, so each format is written here.
"""

import csv
import html
import io
import re
import textwrap
from dataclasses import dataclass

from statsmodels.iolib import summary
from statsmodels.iolib.table import SimpleTable

WIDTH = 78
_GUTTER = 3
_HALVES = (38, WIDTH - 38 - _GUTTER)

_LATEX = str.maketrans(
    {character: "\\" + character for character in "&%$#_{}"}
    | {"\\": r"\textbackslash{}", "^": r"\textasciicircum{}", "~": r"\textasciitilde{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}"}
    # After a line break, LaTeX would read these as its options.
    | {"[": "{[}", "]": "{]}", "*": "{*}"}
)
_NUMBER = re.compile(r"-(\d+\.?\d*(e[-+]\d+)?|inf)")

Header = list[list[str]]  # label, value, label, value


@dataclass(frozen=True)
class Grid:
    """A row with fewer cells than there are headings lets its last cell span the rest."""

    headings: list[str]
    rows: list[list[str]]


class Summary(summary.Summary):
    def __init__(self, title: str, header: Header, grids: list[Grid], notes: list[str]) -> None:
        super().__init__()
        self._title, self._grids = title, grids
        self._header = [[_one_line(cell) for cell in row] for row in header]
        self.tables = [SimpleTable(self._header, title=title)]
        for grid in grids:
            padded = [row + [""] * (len(grid.headings) - len(row)) for row in grid.rows]
            stubs = [row[0] for row in padded]
            self.tables.append(SimpleTable([row[1:] for row in padded], grid.headings[1:], stubs))
        numbered = [f"[{i}] {_one_line(note)}" for i, note in enumerate(notes, 1)]
        self.extra_txt = "\n".join(["Notes:", *numbered]) if notes else None

    @property
    def _notes(self) -> list[str]:
        """Read from extra_txt, so that add_extra_txt works as in statsmodels."""
        return self.extra_txt.split("\n") if self.extra_txt else []

    def as_text(self) -> str:
        lines = [self._title.center(WIDTH).rstrip(), "=" * WIDTH]
        for row in self._header:
            lines += _header_lines(row)
        for grid in self._grids:
            headings, *rows = _grid_lines(grid)
            lines += ["=" * WIDTH, headings, "-" * WIDTH, *rows]
        lines += ["=" * WIDTH] + [""] * bool(self._notes)
        for note in self._notes:
            lines += textwrap.wrap(note, WIDTH, subsequent_indent="    ", break_on_hyphens=False)
        return "\n".join(lines)

    def as_html(self) -> str:
        def cell(tag: str, text: str, span: int = 1) -> str:
            align = "left" if tag == "label" or span > 1 else "right"
            tag = "th" if tag == "label" else tag
            spanning = f' colspan="{span}"' if span > 1 else ""
            style = f"text-align: {align}; padding: 0.1em 0.6em"
            return f'<{tag}{spanning} style="{style}">{html.escape(text)}</{tag}>'

        def table(rows: list[list[str]], caption: str = "") -> str:
            body = "\n".join(f"<tr>{''.join(row)}</tr>" for row in rows)
            return (
                f'<table class="simpletable" style="margin-bottom: 1em">\n{caption}{body}\n</table>'
            )

        header = [list(map(cell, ["label", "td"] * 2, row)) for row in self._header]
        parts = [table(header, f"<caption>{html.escape(self._title)}</caption>\n")]
        for grid in self._grids:
            first, *others = grid.headings
            rows = [[cell("label", first), *(cell("th", text) for text in others)]]
            for label, *values in grid.rows:
                span = len(others) // len(values)
                rows.append([cell("label", label), *(cell("td", text, span) for text in values)])
            parts.append(table(rows))
        return "\n".join(parts + [f"<p>{html.escape(note)}</p>" for note in self._notes])

    def as_latex(self) -> str:
        def line(row: list[str], columns: int) -> str:
            cells = [text.translate(_LATEX) for text in row]
            if len(row) < columns:
                cells[-1] = rf"\multicolumn{{{columns - len(row) + 1}}}{{l}}{{{cells[-1]}}}"
            return " & ".join(cells) + r" \\"

        def tabular(alignment: str, lines: list[str]) -> list[str]:
            opening = rf"\begin{{tabular}}{{{alignment}}}"
            return [opening, r"\toprule", *lines, r"\bottomrule", r"\end{tabular}", ""]

        lines = [r"\begin{center}", rf"\textbf{{{self._title}}}", ""]
        lines += tabular("lrlr", [line(row, 4) for row in self._header])
        for grid in self._grids:
            columns = len(grid.headings)
            headings, *rows = (line(row, columns) for row in [grid.headings, *grid.rows])
            lines += tabular("l" + "r" * (columns - 1), [headings, r"\midrule", *rows])
        lines.append(r"\end{center}")
        lines += ["\n\\noindent " + note.translate(_LATEX) for note in self._notes]
        return "\n".join(lines)

    def as_csv(self) -> str:
        rows = [[self._title], *self._header]
        for grid in self._grids:
            rows += [[], grid.headings, *grid.rows]
        rows += [[]] * bool(self._notes) + [[note] for note in self._notes]
        text = io.StringIO()
        csv.writer(text, lineterminator="\n").writerows([map(_inert, row) for row in rows])
        return text.getvalue()

    def _repr_html_(self) -> str:
        return self.as_html()

    def _repr_latex_(self) -> None:
        """Notebooks that prefer LaTeX cannot typeset tables, and must fall back on HTML."""

    def __repr__(self) -> str:
        return self.as_text()


def _one_line(text: str) -> str:
    return "".join(character if character.isprintable() else " " for character in text)


def _inert(cell: str) -> str:
    """Keep a spreadsheet from running a label as a formula."""
    cell = cell.strip()
    return "'" + cell if cell.startswith(tuple("=+-@")) and not _NUMBER.fullmatch(cell) else cell


def _header_lines(row: list[str]) -> list[str]:
    label, value, right_label, right_value = row
    left, right = _HALVES
    first, *rest = textwrap.wrap(value, left - len(label) - 1) or [""]
    line = label + first.rjust(left - len(label)) + " " * _GUTTER
    line += right_label + right_value.rjust(right - len(right_label))
    return [line.rstrip(), *(part.rjust(left) for part in rest)]


def _grid_lines(grid: Grid) -> list[str]:
    count = len(grid.headings) - 1
    everything = [grid.headings, *grid.rows]
    full = [row for row in everything if len(row) > count]
    stub = max(len(row[0]) for row in everything)
    needed = [max(len(row[j + 1]) for row in full) + 1 for j in range(count)]
    even = min((WIDTH - stub) // count, 11)
    widths = [max(width, even) for width in needed]
    if stub + sum(widths) > WIDTH:
        widths = needed
    stub = WIDTH - sum(widths)

    lines = []
    for label, *values in everything:
        cells = "".join(map(str.rjust, values, widths))
        if len(values) < count:
            lines.append(label + values[0].rjust(WIDTH - len(label)))
        elif len(label) > stub:
            lines += [label, cells.rjust(WIDTH)]
        else:
            lines.append(label.ljust(stub) + cells)
    return lines
