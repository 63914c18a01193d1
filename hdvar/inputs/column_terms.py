"""The term of the formula that made each column."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations

from hdvar.formula.parser import Formula
from hdvar.formula.terms import Term, factors_of


@dataclass(frozen=True)
class NamedTerm:
    factors: tuple[str, ...]  # as they were written
    variables: tuple[str, ...]  # the same, with g in place of C(g, ...)
    is_marginal: bool = False  # whether it is part of an interaction in the model

    @classmethod
    def of_label(cls, label: str) -> "NamedTerm":
        """The term of a column that is a term by itself."""
        return cls((label,), (label,))

    @property
    def name(self) -> str:
        return ":".join(self.factors)

    @property
    def key(self) -> frozenset[str]:
        """Equal for any order of the factors, and any contrast."""
        return frozenset(self.variables)


@dataclass(frozen=True)
class ColumnTerms:
    """Terms are named only on request, as there may be a million."""

    of_covariate: list[Term]
    of_predictor: list[Term] | None  # None if each is a term by itself
    labels: list[str]  # of the data's columns
    expressions: Mapping[int, tuple[str, str]]  # each one's name, and its variable's

    @classmethod
    def of(
        cls, formula: Formula, of_covariate: list[Term], of_predictor: list[Term] | None
    ) -> "ColumnTerms":
        expressions = {}
        for factor, expression in formula.expressions.items():
            column = None if factor in formula.random else expression.marked_column
            expressions[factor] = (
                expression.name,
                formula.name(factor if column is None else column),
            )
        return cls(of_covariate, of_predictor, formula.labels, expressions)

    def select(self, positions: list[int]) -> "ColumnTerms":
        """Keep the predictors at these positions."""
        terms = self.of_predictor
        return replace(self, of_predictor=terms and [terms[j] for j in positions])

    def covariate(self, position: int) -> NamedTerm:
        return self._named(self.of_covariate[position])

    def predictor(self, position: int, label: str) -> NamedTerm:
        if self.of_predictor is None:
            return NamedTerm.of_label(label)
        return self._named(self.of_predictor[position])

    def _named(self, term: Term) -> NamedTerm:
        names = (self.expressions.get(f) or (self.labels[f],) * 2 for f in term)
        factors, variables = zip(*names, strict=True)
        return NamedTerm(factors, variables, frozenset(term) in self._marginal)

    @cached_property
    def _marginal(self) -> set[frozenset[int]]:
        """The factors of each interaction, and what is left of it without any one of them."""
        products = [term for term in self.of_covariate + (self.of_predictor or []) if term[1:]]
        rests = (combinations(term, len(term) - 1) for term in products if term[2:])
        singles = {frozenset([factor]) for factor in factors_of(products)}
        return singles.union(*(map(frozenset, each) for each in rests))
