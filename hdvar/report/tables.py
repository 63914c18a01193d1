"""One table of a summary, as text, HTML, LaTeX and CSV.

statsmodels' renderers leave labels unescaped, so each format is written here.
"""

import csv
import html
import io
import textwrap
from typing import Any

from statsmodels.iolib.table import SimpleTable

from hdvar.report import escaping

WIDTH = 78
_GUTTER = 3
_HALVES = (38, WIDTH - 38 - _GUTTER)

Rows = list[list[str]]


class Grid(SimpleTable):
    """Headings above rows. A row with only a label and one cell lets that span the rest."""

    @classmethod
    def of(cls, headings: list[str], rows: Rows) -> "Grid":
        padded = [row + [""] * (len(headings) - len(row)) for row in rows]
        grid = cls([row[1:] for row in padded], headings[1:], [row[0] for row in padded])
        grid[0][0].data = headings[0]
        return grid

    def cells(self) -> Rows:
        """The text of each cell, read afresh so that edits show."""
        rows = [[escaping.one_line(str(cell.data)) for cell in row] for row in self]
        return [row[:2] if len(row) > 2 and not any(row[2:]) else row for row in rows]

    def lines(self) -> list[str]:
        everything = self.cells()
        count = max(map(len, everything)) - 1
        full = [row for row in everything if len(row) > count]
        stub = max(len(row[0]) for row in everything)
        needed = [max(len(row[j + 1]) for row in full) + 1 for j in range(count)]
        even = min((WIDTH - stub) // max(count, 1), 11)
        widths = [max(width, even) for width in needed]
        if stub + sum(widths) > WIDTH:
            widths = needed
        stub = WIDTH - sum(widths)

        lines = []
        for label, *values in everything:
            cells = "".join(map(str.rjust, values, widths))
            room = stub
            if len(values) < count:
                cells = "".join(f" {value}" for value in values)
                room = WIDTH - len(cells)
            if len(label) > room:
                lines += [*textwrap.wrap(label, WIDTH), cells.rjust(WIDTH)]
            else:
                lines.append((label.ljust(room) + cells).rstrip())
        return [lines[0], "-" * WIDTH, *lines[1:]]

    def _html_rows(self) -> Rows:
        (first, *others), *rows = self.cells()
        written = [[_html_cell("label", first), *(_html_cell("th", text) for text in others)]]
        for label, *values in rows:
            span = len(others) // max(len(values), 1)
            cells = (_html_cell("td", text, span) for text in values)
            written.append([_html_cell("label", label), *cells])
        return written

    def as_html(self, **_: Any) -> str:
        caption = f"<caption>{html.escape(self.title)}</caption>\n" if self.title else ""
        body = "\n".join(f"<tr>{''.join(row)}</tr>" for row in self._html_rows())
        return f'<table class="simpletable" style="margin-bottom: 1em">\n{caption}{body}\n</table>'

    def _latex_body(self) -> tuple[str, list[str]]:
        rows = self.cells()
        columns = max(map(len, rows))
        headings, *lines = (_latex_line(row, columns) for row in rows)
        return "l" + "r" * (columns - 1), [headings, r"\midrule", *lines]

    def as_latex_tabular(self, center: bool = True, **_: Any) -> str:
        alignment, body = self._latex_body()
        opening = rf"\begin{{tabular}}{{{alignment}}}"
        lines = [opening, r"\toprule", *body, r"\bottomrule", r"\end{tabular}"]
        return "\n".join([r"\begin{center}", *lines, r"\end{center}"] if center else lines)

    def as_csv(self, **_: Any) -> str:
        return csv_text([[self.title], *self.cells()] if self.title else self.cells())

    def _repr_html_(self, **_: Any) -> str:
        return self.as_html()

    def _repr_latex_(self, center: bool = True, **_: Any) -> str:
        return self.as_latex_tabular(center)


class Header(Grid):
    """Rows of label, value, label, value."""

    def cells(self) -> Rows:
        return [[escaping.one_line(str(cell.data)) for cell in row] for row in self]

    def lines(self) -> list[str]:
        left, right = _HALVES
        lines = []
        for label, value, right_label, right_value in self.cells():
            first, *rest = textwrap.wrap(value, left - len(label) - 1) or [""]
            line = label + first.rjust(left - len(label)) + " " * _GUTTER
            line += right_label + right_value.rjust(right - len(right_label))
            lines += [line.rstrip(), *(part.rjust(left) for part in rest)]
        return lines

    def _html_rows(self) -> Rows:
        return [list(map(_html_cell, ["label", "td"] * 2, row)) for row in self.cells()]

    def _latex_body(self) -> tuple[str, list[str]]:
        return "lrlr", [_latex_line(row, 4) for row in self.cells()]


def adopted(table: SimpleTable) -> Grid:
    """A table that someone added to a summary, with its cells as statsmodels formats them."""
    if isinstance(table, Grid):
        return table
    bare = {"align": "l", "colwidths": None}
    rows = [[cell.format(0, "txt", **bare).strip() for cell in row] for row in table]
    return Grid(rows, title=table.title)


def csv_text(rows: Rows) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([map(escaping.inert, row) for row in rows])
    return text.getvalue()


def _html_cell(tag: str, text: str, span: int = 1) -> str:
    align = "left" if tag == "label" or span > 1 else "right"
    tag = "th" if tag == "label" else tag
    spanning = f' colspan="{span}"' if span > 1 else ""
    style = f"text-align: {align}; padding: 0.1em 0.6em"
    content = "<strong>&#10006; FAILED</strong>" if text == "FAILED" else html.escape(text)
    return f'<{tag}{spanning} style="{style}">{content}</{tag}>'


def _latex_line(row: list[str], columns: int) -> str:
    cells = [escaping.latex(text) for text in row]
    if len(row) < columns:
        cells[-1] = rf"\multicolumn{{{columns - len(row) + 1}}}{{l}}{{{cells[-1]}}}"
    return " & ".join(cells) + r" \\"
