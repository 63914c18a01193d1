"""Which parameters a user means, by their labels or by their terms."""

import difflib
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from hdvar._support.messages import listing
from hdvar._support.numerics import Array
from hdvar.exceptions import FormulaError
from hdvar.formula.tokens import tokenize
from hdvar.inputs.column_terms import NamedTerm


class UnknownNameError(ValueError):
    """A name is not among those at hand."""


@dataclass(frozen=True)
class ParameterNames:
    labels: list[str]
    term: Callable[[int], NamedTerm] | None = None  # from a position, for coefficients
    aliases: dict[str, int] = field(default_factory=dict)

    def __add__(self, other: "ParameterNames") -> "ParameterNames":
        """These names and then the other's, which alone may have terms."""
        count = len(self.labels)

        def term(j: int) -> NamedTerm:
            if j < count or other.term is None:
                return NamedTerm.of_label(labels[j])
            return other.term(j - count)

        labels = self.labels + other.labels
        aliases = self.aliases | {name: count + j for name, j in other.aliases.items()}
        return ParameterNames(labels, term, aliases)

    @cached_property
    def by_label(self) -> dict[str, int]:
        return self.aliases | first_positions(self.labels)

    @cached_property
    def _by_term(self) -> dict[frozenset[str], list[int]]:
        """The columns of each term as it was written, and failing that with g for C(g)."""
        if self.term is None:
            return {}
        written: dict[frozenset[str], list[int]] = {}
        bare: dict[frozenset[str], list[int]] = {}
        for j in sorted(first_positions(self.labels).values()):
            term = self.term(j)
            written.setdefault(_spaceless(term.factors), []).append(j)
            bare.setdefault(_spaceless(term.variables), []).append(j)
        return bare | written

    def positions(self, name: str) -> list[int]:
        """The place of a label, or those of a term's columns. It is empty for any other name."""
        if name in self.by_label:
            return [self.by_label[name]]
        if found := self._by_term.get(_spaceless([name])):
            return found
        with suppress(FormulaError):
            tokens = tokenize(name)
            if [token.operator for token in tokens] == ["", ":"] * (len(tokens) // 2) + [""]:
                factors = (token.span.text for token in tokens[::2])
                return self._by_term.get(_spaceless(factors), [])
        return []

    def locate(self, names: list[str]) -> Array:
        """The positions in the order given, each once."""
        found = {name: self.positions(name) for name in names}
        if unknown := [name for name in names if not found[name]]:
            raise self.unknown_error(unknown)
        return np.array(list(dict.fromkeys(j for own in found.values() for j in own)), int)

    def unknown_error(self, names: list[str]) -> UnknownNameError:
        labels = self.labels[:10_000]
        terms = [self.term(j).name for j in range(len(labels))] if self.term else []
        lowered = {name.lower(): name for name in [*terms, *labels]}
        close = [lowered[k] for k in difflib.get_close_matches(names[0].lower()[:80], lowered)]
        nearest = f" Did you mean {' or '.join(map(repr, close))}?" if close else ""
        return UnknownNameError(
            f"There is no coefficient for {listing(names)}.{nearest} The names are "
            f"{listing(self.labels, 8)}. A constant column and a kernel have none."
        )


def _spaceless(names: Iterable[str]) -> frozenset[str]:
    return frozenset(name.replace(" ", "").replace("`", "") for name in names)


def as_list(names: Any) -> list[str]:
    is_several = isinstance(names, Iterable) and not isinstance(names, str)
    listed = list(map(str, names)) if is_several else [str(names)]
    if not listed:
        raise ValueError("names is empty. Name a coefficient, or leave it out.")
    return listed


def first_positions(labels: list[str]) -> dict[str, int]:
    """A label that is repeated means its first column, as a covariate comes before a predictor."""
    return {label: j for j, label in reversed(list(enumerate(labels)))}
