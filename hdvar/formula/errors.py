"""Errors that point at a part of the formula."""

from dataclasses import dataclass

from hdvar.exceptions import FormulaError

_CONTEXT = 30


@dataclass(frozen=True)
class Span:
    formula: str
    start: int
    stop: int

    @property
    def text(self) -> str:
        return self.formula[self.start : self.stop]

    def error(self, message: str) -> FormulaError:
        """Quote the formula around this part, with carets under it."""
        stop = min(self.stop, self.start + 2 * _CONTEXT)
        left, right = max(self.start - _CONTEXT, 0), stop + _CONTEXT
        lead = "..." if left else ""
        tail = "..." if right < len(self.formula) else ""
        shown = "".join(c if c.isprintable() else " " for c in self.formula[left:right])
        carets = " " * (len(lead) + self.start - left) + "^" * max(stop - self.start, 1)
        return FormulaError(f"{message}\n    {lead}{shown}{tail}\n    {carets}")
