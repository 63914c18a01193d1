"""Reading a formula against a frame's labels, before any value is looked at."""

import itertools
import re
from collections import ChainMap
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, cast

from hdvar._support.messages import listing
from hdvar.exceptions import FormulaError, Remarks
from hdvar.formula import typos
from hdvar.formula.components import cells, other_random_effects, random_intercepts, read_components
from hdvar.formula.errors import Span
from hdvar.formula.expressions import Compiler, Expression
from hdvar.formula.functions import PROVIDED_WHEN_CALLED
from hdvar.formula.labels import not_found, quoted
from hdvar.formula.terms import Term, TermReader, Terms, factors_of
from hdvar.formula.tokens import Token, arguments_of, refuse_typography, tokenize

_SIMPLY_BACKTICKED = re.compile(r"`[^`]*`")


@dataclass(frozen=True)
class Formula:
    """A factor is a number: a column's position, or a key of `expressions`."""

    outcome: int  # the one at hand
    outcomes: list[int]
    offsets: list[int]
    predictors: list[Term]
    covariates: list[Term]
    intercept: bool
    dot: list[int]
    labels: list[str]
    expressions: dict[int, Expression]
    text: str | None = None
    random: dict[int, str] = field(default_factory=dict)  # the factors of (1 | g), with g
    component_of: dict[Term, str] = field(default_factory=dict)
    # The positions of the columns that came in tables of their own, and not in the data.
    wide: range = range(0)  # the predictors
    adjusted: range = range(0)  # the covariates
    # Covariates such as f(x), whose x is among the predictors until its values show that f only
    # recodes it.
    may_recode: list[int] = field(default_factory=list)
    is_joint: bool = True  # Results saved before version 0.3.0 coded the covariates apart.

    @property
    def response(self) -> list[int]:
        return [self.outcome, *self.offsets]

    @cached_property
    def used_columns(self) -> list[int]:
        factors = factors_of([*self.predictors, *self.covariates, (*self.outcomes, *self.offsets)])
        inside = (self.columns(factor) for factor in factors & self.expressions.keys())
        return sorted((factors - self.expressions.keys()).union(*inside))

    @cached_property
    def nuisance(self) -> set[int]:
        """The factors of the covariates, and the groups of the random intercepts."""
        return factors_of(self.covariates) | self.random.keys()

    def evaluated(self, numeric: set[int]) -> set[int]:
        """The factors that are loaded: all but the predictors that are `numeric` columns."""
        return (
            (factors_of(self.predictors) - numeric)
            | factors_of(self.covariates)
            | {*self.outcomes, *self.offsets}
        )

    def name(self, factor: int) -> str:
        return self.expressions[factor].name if factor in self.expressions else self.labels[factor]

    def columns(self, factor: int) -> set[int]:
        if factor in self.expressions:
            return set(self.expressions[factor].columns.values())
        return {factor}


class Parser:
    def __init__(
        self,
        frame: Any,
        labels: list[str],
        namespace: Mapping[str, Any],
        remarks: Remarks,
        wide: Sequence[str] = (),
        adjusted: Sequence[str] = (),
    ) -> None:
        """The labels of tables of predictors and covariates hide the same ones in the frame."""
        self._positions = dict(zip(labels[::-1], range(len(labels) - 1, -1, -1), strict=True))
        self._wide = range(len(labels), len(labels) + len(wide))
        self._adjusted = range(self._wide.stop, self._wide.stop + len(adjusted))
        self._positions.update(zip([*wide, *adjusted], itertools.count(len(labels))))
        labels = [*labels, *wide, *adjusted]
        self._labels = labels
        self._remarks = remarks
        self._not_found = lambda name: not_found(name, labels, frame)
        self._compiler = Compiler(self._positions, namespace, self._not_found)
        # (1 | g) is coded by C(g), and (1 | a:b) by C(_cells(a, b)), whatever else C is.
        own = ChainMap({"C": PROVIDED_WHEN_CALLED["C"], "_cells": cells}, cast(Any, namespace))
        self._group_compiler = Compiler(self._positions, own, self._not_found)
        self._expressions: dict[int, Expression] = {}
        self._by_key: dict[str, int] = {}
        self._dot: list[int] | None = None  # None where a dot is not allowed
        self._dot_was_used = False
        self._left_out_of_dot: set[int] = set()
        self._groups: dict[Span, list[int]] = {}
        self._random: dict[int, str] = {}

    def parse(
        self,
        formula: str,
        covariates: Any,
        left_out: Sequence[str],
        by_row: Sequence[str],
        several: bool,
        components: Any,
    ) -> Formula:
        left, right = _sides(formula)
        outcomes = self._several_outcomes(left) if several else [self._outcome(left)]
        covariate_terms = self._covariates(covariates)

        right = self._read_random_intercepts(right)

        dropped = {self._positions[label] for label in left_out if label in self._positions}
        alone = [term[0] for term in covariate_terms if len(term) == 1]
        functions = [
            f
            for f in alone
            if f in self._expressions and self._expressions[f].marked_column is None
        ]
        named = self._columns([tuple(outcomes), tuple(self._random)]) | dropped
        named |= self._columns([tuple(set(alone).difference(functions))])
        named.update(self._positions[label] for label in by_row)
        covariate_terms += [(j,) for j in self._adjusted if j not in named]
        self._dot = sorted({j for j in self._positions.values() if j < self._wide.start} - named)
        self._left_out_of_dot = named.union(self._adjusted)
        wide = Terms.main_effects(j for j in self._wide if j not in named) if self._wide else None
        terms = TermReader(self._operand, self._check_removal).read(right, wide)
        # A term that is in both is a covariate.
        adjusted_for = {tuple(sorted(term)) for term in covariate_terms}
        for key in adjusted_for.union((position,) for position in dropped):
            terms.by_factors.pop(key, None)
        predictors, offsets = self._without_offsets(terms.in_order())

        if any(len(term) > 1 for term in predictors if self._random and self._random.keys() & term):
            raise other_random_effects(next(iter(self._groups)))
        component_of: dict[Term, str] = {}
        if isinstance(components, Mapping):
            random = [term for term in predictors if term[0] in self._random]
            fixed = [term for term in predictors if term[0] not in self._random]
            fixed, component_of = read_components(
                components, fixed, self._component, self._columns, self._name
            )
            fixed = [term for term in fixed if tuple(sorted(term)) not in adjusted_for]
            predictors = sorted(fixed + random, key=len)

        has_dot = self._dot_was_used or self._wide
        parsed = Formula(
            outcomes[0],
            outcomes,
            offsets,
            predictors,
            covariate_terms,
            terms.intercept is not False,
            self._dot if self._dot_was_used else [],
            self._labels,
            self._expressions,
            formula,
            {f: g for f, g in self._random.items() if (f,) in predictors},
            component_of,
            self._wide,
            self._adjusted,
            [f for f in functions if has_dot and len(self._columns([(f,)])) == 1],
        )
        _require_distinct_roles(parsed)
        self._report_typos(parsed, covariates)
        return parsed

    def _report_typos(self, formula: Formula, covariates: Any) -> None:
        text = f"{formula.text} ~ {covariates}" if isinstance(covariates, str) else formula.text
        typos.report_spelt_labels(text or "", self._labels, self._remarks)
        if self._expressions:
            terms = [*formula.predictors, *formula.covariates]
            others = [self._expressions[f] for f in factors_of(terms) & self._expressions.keys()]
            used = {self._labels[j] for j in self._columns(terms)}
            for outcome in formula.outcomes:
                sources = {self._labels[j] for j in formula.columns(outcome)}
                expression = self._expressions.get(outcome)
                typos.report_indirect_outcome(sources, expression, others, used, self._remarks)

    def _columns(self, terms: list[Term]) -> set[int]:
        columns: set[int] = set()
        for factor in factors_of(terms):
            expression = self._expressions.get(factor)
            columns.update(expression.columns.values() if expression else [factor])
        return columns

    def _outcome(self, span: Span) -> int:
        factor = self._factor(span)
        expression = self._expressions.get(factor)
        if expression and expression.is_sum_of_columns:
            raise span.error(
                "For more than one outcome, write cbind(a, b) with HighDimMultiOLS. For their "
                f"sum, write I({span.text})."
            )
        return factor

    def _read_random_intercepts(self, tokens: list[Token]) -> list[Token]:
        """Return the tokens, with each such term as one operand."""
        tokens, by_span = random_intercepts(tokens)
        for span, groupings in by_span.items():
            if span.text not in self._positions:
                self._groups[span] = list(map(self._random_factor, groupings))
        return tokens

    def _random_factor(self, variables: list[Span]) -> int:
        factors = list(dict.fromkeys(map(self._factor, variables)))
        name = ":".join(map(self._name, factors))
        # a:b and b:a are one grouping.
        key = f"random {sorted(factors)}"
        if key not in self._by_key:
            names = (
                self._name(f) if f in self._expressions else quoted(self._name(f)) for f in factors
            )
            text = f"C(_cells({', '.join(names)}))" if factors[1:] else f"C({next(names)})"
            expression = self._group_compiler.compile(Span(text, 0, len(text)))
            factor = self._by_key[key] = len(self._labels) + len(self._by_key)
            written = f"(1 | {name})"
            self._expressions[factor] = replace(expression, span=Span(written, 0, len(written)))
            self._random[factor] = name
        return self._by_key[key]

    def _component(self, text: Any, dot: list[Term]) -> Terms:
        if not isinstance(text, str):
            if not isinstance(text, Iterable):
                raise TypeError(
                    f'With a formula, a component is a right-hand side such as "age + sex", or a '
                    f"list of labels, and not {text!r}."
                )
            items = list(map(str, text))
            if all(item in self._positions for item in items):
                return Terms.main_effects(map(self._positions.__getitem__, items))
            text = " + ".join(map(self._listed_term, items))

        def operand(span: Span) -> Terms:
            if span.text == ".":
                return Terms({tuple(sorted(term)): term for term in dot})
            return Terms.main_effects([self._factor(span)])

        tokens = tokenize(text)
        return TermReader(operand, lambda *_: None).read(tokens) if tokens else Terms()

    def _several_outcomes(self, span: Span) -> list[int]:
        parts = arguments_of("cbind", span)
        if parts is None:
            return [self._outcome(span)]
        outcomes: dict[int, None] = {}
        for part in parts:
            if not part.text:
                raise part.error("An outcome is missing here. Name one, or remove the comma.")
            if (factor := self._factor(part)) in outcomes:
                raise part.error("This outcome is named twice. Remove one.")
            outcomes[factor] = None
        return list(outcomes)

    def _covariates(self, covariates: Any) -> list[Term]:
        if isinstance(covariates, list | tuple) and all(
            isinstance(label, str | int) for label in covariates
        ):
            covariates = " + ".join(map(self._listed_term, map(str, covariates))) or None
        if covariates is None:
            return []
        if not isinstance(covariates, str):
            raise TypeError(
                'With a formula, covariates is a right-hand side such as "age + C(sex)", or a '
                f"table, and not {type(covariates).__name__}. Name the variables, or pass a frame."
            )
        tokens = tokenize(covariates)
        tokens = tokens[1:] if tokens and tokens[0].operator == "~" else tokens
        if not tokens:
            return []
        for span in random_intercepts(tokens)[1]:
            if span.text not in self._positions:
                raise span.error(
                    "Covariates are fixed effects. Move this term to the formula, as in "
                    f'from_formula("y ~ . + ({span.text})", data). It is then a component, whose '
                    "variance is shown apart."
                )
        terms = TermReader(self._operand, self._check_removal).read(tokens)
        listed, offsets = self._without_offsets(terms.in_order())
        if offsets or terms.intercept is False:
            raise FormulaError(
                "covariates can hold neither an offset nor '- 1'. Put these in the formula."
            )
        return listed

    def _listed_term(self, item: str) -> str:
        """An entry of a list is a label, or else a term such as C(cage)."""
        is_term = item not in self._positions and re.search(r"[(:*|]", item)
        return f"({item})" if is_term else quoted(item)

    def _operand(self, span: Span) -> Terms:
        text = span.text
        if span in self._groups:
            return Terms.main_effects(self._groups[span])
        if text in ("0", "1"):
            if text in self._positions and self._positions[text] in (self._dot or []):
                self._remarks.add(
                    f"A bare {text} in a formula refers to the intercept, not to the column "
                    f"labelled {text!r}. Write `{text}` in backticks for the column."
                )
            return Terms(intercept=text == "1")
        if text != ".":
            return Terms.main_effects([self._factor(span)])
        if self._dot is None:
            raise span.error("The dot cannot be used in covariates. Name the columns.")
        self._dot_was_used = True
        return Terms.main_effects(self._dot)

    def _factor(self, span: Span) -> int:
        text = span.text
        if _SIMPLY_BACKTICKED.fullmatch(text):
            if text[1:-1] in self._positions:
                return self._positions[text[1:-1]]
        elif text in self._positions and text != "." and not set(text) & set("(`"):
            return self._positions[text]
        expression = self._compiler.compile(span)
        if expression.only_column is not None:
            return expression.only_column
        factor = self._by_key.setdefault(expression.key, len(self._labels) + len(self._by_key))
        self._expressions.setdefault(factor, expression)
        return factor

    def _check_removal(self, present: Terms, removed: Terms) -> None:
        """Object to the removal of a term that is not there, which R ignores, hiding a typo."""
        absent = []
        for key, term in removed.by_factors.items():
            expression = self._expressions.get(key[-1])
            if key in present.by_factors:
                continue
            if expression and expression.name.isidentifier():
                raise expression.span.error(self._not_found(expression.name))
            # In "y ~ . - y" the removal only repeats what the dot does anyway.
            if not (self._dot_was_used and len(key) == 1 and key[0] in self._left_out_of_dot):
                absent.append(term)
        if absent:
            names = listing((":".join(map(self._name, term)) for term in absent), quote=False)
            if any(factor in self._expressions for factor in factors_of(absent)):
                remedy = "To remove a column from the dot, write its bare name."
            else:
                remedy = "A '-' removes, and is no range: join names with '+', or write '.'."
            self._remarks.add(
                f"Removing {names} has no effect, as the formula has no such term before it. "
                + remedy
            )

    def _name(self, factor: int) -> str:
        expression = self._expressions.get(factor)
        return expression.name if expression else self._labels[factor]

    def _without_offsets(self, terms: list[Term]) -> tuple[list[Term], list[int]]:
        offsets = {f for f, expression in self._expressions.items() if expression.is_offset}
        if not offsets:
            return terms, []
        with_offset = [term for term in terms if offsets.intersection(term)]
        for term in with_offset:
            if len(term) > 1:
                span = self._expressions[min(offsets.intersection(term))].span
                raise span.error("An offset cannot be in an interaction. Add it on its own.")
        return [term for term in terms if offsets.isdisjoint(term)], [t[0] for t in with_offset]


def _sides(formula: str) -> tuple[Span, list[Token]]:
    if not isinstance(formula, str):
        raise TypeError(f'formula must be text such as "y ~ .", not {type(formula).__name__}.')
    tokens = tokenize(formula)
    tildes = [i for i, token in enumerate(tokens) if token.operator == "~"]
    if not tildes:
        whole = Span(formula, 0, len(formula))
        refuse_typography(whole)
        raise whole.error("A formula needs '~' between outcome and predictors, as in \"y ~ .\".")
    if len(tildes) > 1:
        raise tokens[tildes[1]].span.error("A formula has only one '~'. Remove this one.")
    left = tokens[: tildes[0]]
    tilde = tokens[tildes[0]].span
    right = tokens[tildes[0] + 1 :]
    if sum(t.operator == "(" for t in left) != sum(t.operator == ")" for t in left):
        raise tilde.error("The '~' cannot stand inside parentheses. Move it out.")
    if not left:
        raise tilde.error("The formula has no outcome. Name it before the '~', as in \"y ~ .\".")
    if not right:
        raise tilde.error("The formula has no predictors. Write '.' for all the other columns.")
    return Span(formula, left[0].span.start, left[-1].span.stop), right


def self_explanation_error(formula: Formula, outcome: int, factor: int) -> FormulaError:
    terms = [*formula.predictors, *formula.covariates, tuple(formula.offsets)]
    term = next(term for term in terms if factor in term)
    return FormulaError(
        f"The outcome {formula.name(outcome)!r} also appears in "
        f"{':'.join(map(formula.name, term))!r}, and would explain itself. Remove it "
        "from the right-hand side and the covariates."
    )


def _require_distinct_roles(formula: Formula) -> None:
    if not formula.predictors:
        raise FormulaError(
            "The formula leaves no predictors, so there is no signal to estimate. Name some, "
            "or write '.' for all columns other than the outcome and covariates."
        )
    # Whether a term of the outcome's column is fair, as a lag is, shows only in its values.
    right = factors_of([*formula.predictors, *formula.covariates, tuple(formula.offsets)])
    for outcome in right.intersection(formula.outcomes):
        raise self_explanation_error(formula, outcome, outcome)
